//! The rules that every certificate passes before it is signed, judged on its encoded fields.

use std::collections::HashSet;
use std::fmt;

use der::oid::AssociatedOid;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};

use super::certificate::Fields;
use super::claims::ClaimConstraints;
use super::crypto::KeyKind;
use super::oid;
use super::tn_auth_list::Entry;

#[derive(Debug)]
pub struct Finding {
    pub rule: &'static str,
    pub source: &'static str,
    pub message: String,
}

/// The rules that `certificate` breaks. Those that compare it with its issuer need `issuer`.
pub fn check(certificate: &Fields, issuer: Option<&Fields>) -> Vec<Finding> {
    let alone = RULES.iter().map(|&(rule, source, check)| (rule, source, check(certificate)));
    let paired = issuer.into_iter().flat_map(|issuer| {
        ISSUER_RULES
            .iter()
            .map(move |&(rule, source, check)| (rule, source, check(certificate, issuer)))
    });
    alone
        .chain(paired)
        .filter_map(|(rule, source, verdict)| {
            Some(Finding { rule, source, message: verdict.err()? })
        })
        .collect()
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} ({}, {})", self.message, self.rule, self.source)
    }
}

type Verdict = Result<(), String>;
/// A rule's name, its source, and its test.
type Rule<Check> = (&'static str, &'static str, Check);
type Alone = fn(&Fields) -> Verdict;
type Paired = fn(&Fields, &Fields) -> Verdict;

const RULES: &[Rule<Alone>] = &[
    ("serial_number", "RFC 5280 4.1.2.2", serial_number),
    ("validity_order", "RFC 5280 4.1.2.5", validity_order),
    ("subject", "RFC 5280 4.1.2.6", subject),
    ("public_key", "RFC 8226 4", public_key),
    ("extensions_unique", "RFC 5280 4.2", extensions_unique),
    ("key_identifiers", "RFC 5280 4.2.1.1, 4.2.1.2", key_identifiers),
    ("key_usage", "RFC 5280 4.2.1.3, 4.2.1.9", key_usage),
    ("scope_stated", "RFC 8226 9", scope_stated),
    ("tn_auth_list", "RFC 8226 9", tn_auth_list),
    ("tn_list_url", "RFC 8226 10.1", tn_list_url),
    ("claim_constraints", "RFC 8226 8, RFC 9118 3", claim_constraints),
];

const ISSUER_RULES: &[Rule<Paired>] = &[
    ("issuer_matches", "RFC 5280 4.1.2.4, RFC 9060 7", issuer_matches),
    ("validity_within_issuer", "RFC 5280 6.1.3", validity_within_issuer),
    ("delegate_scope", "RFC 9060 4", delegate_scope),
];

fn require(holds: bool, otherwise: &str) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

fn serial_number(certificate: &Fields) -> Verdict {
    let serial = certificate.serial_number().as_bytes();
    require(
        matches!(serial, [..0x80, ..]) && serial.len() >= 8,
        "the serial is not a positive number of 64 bits or more",
    )
}

fn validity_order(certificate: &Fields) -> Verdict {
    require(
        certificate.not_before() < certificate.not_after(),
        "the certificate ends before it begins",
    )
}

fn subject(certificate: &Fields) -> Verdict {
    let subject = certificate.subject();
    require(
        subject.iter().all(|attribute| !attribute.value.value().is_empty()),
        "a subject attribute is empty",
    )?;
    require(matches!(subject.common_name(), Ok(Some(_))), "the subject has no common name")?;
    let known = |country: der::asn1::PrintableStringRef<'_>| {
        isocountry::CountryCode::for_alpha2(country.as_str()).is_ok()
    };
    require(
        subject.country().is_ok_and(|country| country.is_none_or(known)),
        "the country is not an ISO 3166 code",
    )
}

fn public_key(certificate: &Fields) -> Verdict {
    let kind = KeyKind::of(certificate.subject_public_key_info());
    require(
        kind == KeyKind::P256 || certificate.is_ca(),
        "a key that signs PASSporTs must be P-256",
    )
}

fn extensions_unique(certificate: &Fields) -> Verdict {
    let mut seen = HashSet::new();
    require(
        certificate.all_extensions().iter().all(|extension| seen.insert(extension.extn_id)),
        "an extension appears twice",
    )
}

fn key_identifiers(certificate: &Fields) -> Verdict {
    require(certificate.key_identifier().is_some(), "there is no subject key identifier")?;
    let self_issued = certificate.subject() == certificate.issuer();
    require(
        self_issued || certificate.authority_key_identifier().is_some(),
        "there is no authority key identifier",
    )
}

fn key_usage(certificate: &Fields) -> Verdict {
    let critical = |id| certificate.extension(id).is_some_and(|extension| extension.critical);
    require(
        critical(BasicConstraints::OID) && critical(KeyUsage::OID),
        "basic constraints and key usage must be present and critical",
    )?;
    let usage = certificate.key_usage().ok_or("key usage is malformed")?;
    require(usage.key_cert_sign() == certificate.is_ca(), "keyCertSign and the CA flag disagree")?;
    require(
        certificate.is_ca() || usage.digital_signature(),
        "an end-entity certificate lacks digitalSignature",
    )
}

fn scope_stated(certificate: &Fields) -> Verdict {
    require(
        certificate.is_ca() || states_scope(certificate),
        "there is neither a TNAuthList nor a list by reference",
    )
}

fn tn_auth_list(certificate: &Fields) -> Verdict {
    let Some(list) = certificate.tn_auth_list() else { return Ok(()) };
    let list = list.map_err(|error| format!("the TNAuthList is malformed: {error}"))?;
    require(
        certificate.extension(oid::TN_AUTH_LIST).is_some_and(|extension| !extension.critical),
        "the TNAuthList is critical",
    )?;
    let overruns =
        |entry: &Entry| matches!(entry, Entry::Range(range) if range.last().is_all_nines());
    require(
        !list.entries().iter().any(overruns),
        "a range's start plus its count reaches the next power of ten",
    )
}

fn tn_list_url(certificate: &Fields) -> Verdict {
    let urls =
        certificate.access_urls(oid::STIR_TN_LIST).map_err(|_| "the AIA extension is malformed")?;
    require(urls.iter().all(|url| url.starts_with("https://")), "the TN list's URL is not HTTPS")
}

fn claim_constraints(certificate: &Fields) -> Verdict {
    let extension = match [oid::CLAIM_CONSTRAINTS, oid::ENHANCED_CLAIM_CONSTRAINTS]
        .map(|id| certificate.extension(id))
    {
        [None, None] => return Ok(()),
        [Some(_), Some(_)] => return Err("both forms of claim constraints are present".into()),
        [Some(extension), None] | [None, Some(extension)] => extension,
    };
    require(!certificate.is_ca(), "claim constraints are for end-entity certificates only")?;
    require(!extension.critical, "the claim constraints are critical")?;
    let claims = ClaimConstraints::from_der(extension.extn_value.as_bytes())
        .map_err(|_| "the claim constraints are malformed")?;
    claims.check().map_err(|error| error.to_string())
}

fn issuer_matches(certificate: &Fields, issuer: &Fields) -> Verdict {
    require(issuer.is_ca(), "the issuer is not a CA")?;
    require(
        certificate.issuer() == issuer.subject(),
        "the issuer's name is not its certificate's subject",
    )?;
    require(
        certificate.authority_key_identifier() == issuer.key_identifier(),
        "the authority key identifier is not the issuer's",
    )
}

fn validity_within_issuer(certificate: &Fields, issuer: &Fields) -> Verdict {
    require(certificate.not_after() <= issuer.not_after(), "the certificate outlives its issuer")
}

fn delegate_scope(certificate: &Fields, issuer: &Fields) -> Verdict {
    if !states_scope(issuer) {
        return Ok(());
    }
    require(states_scope(certificate), "a delegate certificate states no scope")?;
    let names_provider = certificate
        .tn_auth_list()
        .and_then(Result::ok)
        .is_some_and(|list| list.spcs().next().is_some());
    require(!names_provider, "a delegate certificate carries an SPC")
}

fn states_scope(certificate: &Fields) -> bool {
    certificate.extension(oid::TN_AUTH_LIST).is_some()
        || certificate.access_urls(oid::STIR_TN_LIST).is_ok_and(|urls| !urls.is_empty())
}
