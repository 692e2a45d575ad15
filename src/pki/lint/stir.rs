//! The rules of RFC 5280, 8226, 9060 and 9118, which hold under every profile.

use std::collections::HashSet;

use der::oid::AssociatedOid;
use x509_cert::ext::pkix::{BasicConstraints, KeyUsage};

use super::Severity::{Error, Warning};
use super::{Severity, Verdict, require};
use crate::pki::certificate::{Fields, same_name};
use crate::pki::claims::ClaimConstraints;
use crate::pki::crypto::KeyKind;
use crate::pki::oid;
use crate::pki::tn_auth_list::Entry;

/// A rule's name, its source, how much it matters, and its test.
type Rule<Check> = (&'static str, &'static str, Severity, Check);
type Alone = fn(&Fields) -> Verdict;
type Paired = fn(&Fields, &Fields) -> Verdict;

pub const RULES: &[Rule<Alone>] = &[
    ("serial_number", "RFC 5280 4.1.2.2", Error, serial_number),
    ("validity_order", "RFC 5280 4.1.2.5", Error, validity_order),
    ("subject", "RFC 5280 4.1.2.6", Warning, subject),
    ("public_key", "RFC 8226 4", Error, public_key),
    ("extensions_unique", "RFC 5280 4.2", Error, extensions_unique),
    ("key_identifiers", "RFC 5280 4.2.1.1, 4.2.1.2", Warning, key_identifiers),
    ("key_usage", "RFC 5280 4.2.1.3, 4.2.1.9", Error, key_usage),
    ("scope_stated", "RFC 8226 9", Error, scope_stated),
    ("tn_auth_list", "RFC 8226 9", Error, tn_auth_list),
    ("tn_list_url", "RFC 8226 10.1", Error, tn_list_url),
    ("claim_constraints", "RFC 8226 8, RFC 9118 3", Error, claim_constraints),
];

pub const ISSUER_RULES: &[Rule<Paired>] = &[
    ("issuer_matches", "RFC 5280 4.1.2.4, RFC 9060 7", Error, issuer_matches),
    ("validity_within_issuer", "RFC 5280 6.1.3", Warning, validity_within_issuer),
    ("delegate_scope", "RFC 9060 4", Error, delegate_scope),
];

fn serial_number(certificate: &Fields) -> Verdict {
    let serial = certificate.serial_number().as_bytes();
    require(
        matches!(serial, [..0x80, ..]) && serial != [0] && serial.len() <= 20,
        "the serial is not a positive number of up to 20 bytes",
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
        kind == KeyKind::P256 || certificate.is_ca() || certificate.is_crl_signer(),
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
    if certificate.is_ca() {
        require(
            certificate.is_critical(BasicConstraints::OID),
            "a CA's basic constraints must be critical",
        )?;
        return require(
            certificate.key_usage().is_some_and(|usage| usage.key_cert_sign()),
            "a CA's key usage must have keyCertSign",
        );
    }
    require(
        !certificate.key_usage().is_some_and(|usage| usage.key_cert_sign()),
        "only a CA may have keyCertSign",
    )?;
    require(
        certificate.may(KeyUsage::digital_signature) || certificate.is_crl_signer(),
        "an end-entity certificate lacks digitalSignature",
    )
}

fn scope_stated(certificate: &Fields) -> Verdict {
    require(
        certificate.is_ca() || certificate.is_crl_signer() || states_scope(certificate),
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
        same_name(certificate.issuer(), issuer.subject()),
        "the issuer's name is not its certificate's subject",
    )?;
    let identifiers = certificate.authority_key_identifier().zip(issuer.key_identifier());
    require(
        identifiers.is_none_or(|(named, actual)| named == actual),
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
    let [own, above] =
        [certificate, issuer].map(|fields| fields.tn_auth_list().and_then(Result::ok));
    let has_spc = |spc| above.iter().any(|above| above.spcs().any(|other| other == spc));
    require(
        own.iter().all(|own| own.spcs().all(has_spc)),
        "a delegate certificate carries an SPC that its issuer does not",
    )?;
    let bounds = above.filter(|above| above.spcs().next().is_none());
    require(
        own.zip(bounds).is_none_or(|(own, bounds)| own.numbers().is_subset(&bounds.numbers())),
        "a delegate certificate has numbers that its issuer does not",
    )
}

fn states_scope(certificate: &Fields) -> bool {
    certificate.extension(oid::TN_AUTH_LIST).is_some()
        || certificate.access_urls(oid::STIR_TN_LIST).is_ok_and(|urls| !urls.is_empty())
}
