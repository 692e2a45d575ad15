//! The public SHAKEN lint rules, under the names that the industry's linter gives them. Each applies
//! only to certificates issued since its source took effect.

use der::oid::{AssociatedOid, ObjectIdentifier};
use time::macros::date;
use time::{Date, Duration};
use x509_cert::Version;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, CertificatePolicies, CrlDistributionPoints, KeyUsage,
    KeyUsages, SubjectKeyIdentifier,
};

use super::{Finding, Severity};
use crate::pki::certificate::{Fields, attributes};
use crate::pki::crypto::{self, KeyKind};
use crate::pki::oid;
use crate::pki::tn_auth_list::Entry;

/// A document, the day that it took effect, and how many days more end-entity certificates were given.
#[derive(Clone, Copy)]
pub struct Source(&'static str, Date, i64);

const V3: Source = Source("ATIS-1000080 v003", date!(2020 - 09 - 04), 90);
const V4: Source = Source("ATIS-1000080 v004", date!(2021 - 10 - 18), 90);
const V5: Source = Source("ATIS-1000080 v005", date!(2022 - 12 - 12), 90);
const CP3: Source = Source("US SHAKEN CP 1.3", date!(2021 - 08 - 18), 145);
const CP4: Source = Source("US SHAKEN CP 1.4", date!(2023 - 06 - 06), 90);

/// Which certificates a rule is for. With `TWIN`, its name for a CA ends in `_ca`.
const ROOT: u8 = 1;
const INTERMEDIATE: u8 = 2;
const LEAF: u8 = 4;
const TWIN: u8 = 8;
const CA: u8 = ROOT | INTERMEDIATE;
const ALL: u8 = CA | LEAF;
const ISSUED: u8 = INTERMEDIATE | LEAF;

const ALLOWED_EXTENSIONS: [ObjectIdentifier; 7] = [
    KeyUsage::OID,
    BasicConstraints::OID,
    CertificatePolicies::OID,
    SubjectKeyIdentifier::OID,
    AuthorityKeyIdentifier::OID,
    CrlDistributionPoints::OID,
    oid::TN_AUTH_LIST,
];

/// A rule's name, whom it is for, its source, what it demands, and whether a certificate meets that.
/// The name's first letter is its severity.
pub type Rule = (&'static str, u8, Source, &'static str, fn(&Fields) -> bool);

#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    ("e_atis_version", ALL | TWIN, V3, "the version must be 3", |c| c.version() == Version::V3),
    ("e_atis_serial_number", ALL | TWIN, V3, "the serial must be positive", |c| serial_bits(c) > 0),
    ("e_atis_serial_number_size", ALL | TWIN, V5, "the serial must have at least 64 bits", |c| serial_bits(c) >= 64),
    ("e_atis_signature_algorithm", ALL | TWIN, V3, "the signature must be ECDSA with SHA-256", signature_algorithm),
    ("e_atis_subject_public_key", ALL | TWIN, V3, "the key must be P-256", |c| key(c) == KeyKind::P256 || is_tolerated_p384(c)),
    ("w_atis_subject_public_key_ca", CA, CP4, "the policy allows P-384 for a CA, and ATIS does not", |c| !is_tolerated_p384(c)),
    ("e_issuer_root", ROOT, V3, "a root's issuer must be its subject", |c| c.issuer() == c.subject()),
    ("e_atis_subject_dn", ALL | TWIN, V3, "the subject must have exactly one C and one CN",
        |c| subject(c, oid::COUNTRY).len() == 1 && subject(c, oid::COMMON_NAME).len() == 1),
    ("e_atis_subject_o_required", ALL | TWIN, V4, "the subject must have exactly one O", |c| subject(c, oid::ORGANIZATION).len() == 1),
    ("e_atis_subject_c_iso", ALL | TWIN, V5, "C must be an ISO 3166 code, in upper case",
        |c| subject(c, oid::COUNTRY).iter().all(|country| isocountry::CountryCode::for_alpha2(country).is_ok())),
    ("e_atis_subject_c_us", ALL | TWIN, CP4, "under this policy C must be US",
        |c| !policies(c).contains(&oid::US_POLICY_1_4) || subject(c, oid::COUNTRY) == ["US"]),
    ("e_atis_subject_cn", ALL | TWIN, V3, "the CN must have the word SHAKEN", |c| c.common_name().contains("SHAKEN")),
    ("e_atis_subject_cn_root", ROOT, V5, "a root's CN must have the word ROOT", |c| c.common_name().to_uppercase().contains("ROOT")),
    ("e_atis_subject_cn_spc", LEAF, V4, "the CN must have SHAKEN, a space, and the SPC",
        |c| spc(c).is_none_or(|spc| names_spc(&c.common_name(), &spc))),
    ("e_us_cp_subject_sn_shall", ALL | TWIN, CP3, "under this policy a subject with a TNAuthList must have a serialNumber",
        |c| !policies(c).contains(&oid::US_POLICY_1_3) || c.tn_auth_list().is_none() || !subject(c, oid::SERIAL_NUMBER).is_empty()),
    ("e_us_cp_subject_sn_may", ALL | TWIN, CP4, "under this policy the subject may have one serialNumber, and no more",
        |c| !policies(c).contains(&oid::US_POLICY_1_4) || subject(c, oid::SERIAL_NUMBER).len() <= 1),
    ("e_atis_ext_basic_constraints", ALL, V3, "basic constraints must be present and critical", |c| c.is_critical(BasicConstraints::OID)),
    ("e_atis_ext_key_usage", ALL, V3, "key usage must be present and critical", |c| c.is_critical(KeyUsage::OID)),
    ("e_atis_ext_key_usage_ee", LEAF, V3, "key usage must be digitalSignature alone",
        |c| c.key_usage().is_none_or(|usage| usage.0 == KeyUsages::DigitalSignature)),
    ("e_atis_ext_key_usage_ca", CA, V3, "key usage must be keyCertSign, alone under CP 1.4", ca_key_usage),
    ("e_atis_subject_key_identifier", ALL | TWIN, V3, "there must be a subject key identifier", |c| c.key_identifier().is_some()),
    ("e_atis_subject_key_identifier_size", ALL | TWIN, V4, "the subject key identifier must have 20 bytes, and since v005 be the key's SHA-1",
        |c| c.key_identifier().is_none_or(|id| id.len() == 20 && (!V5.binds(c) || id == crypto::sha1(c.key_bits())))),
    ("e_atis_ext_authority_key_identifier", ISSUED | TWIN, V3, "there must be an authority key identifier",
        |c| c.authority_key_identifier().is_some()),
    ("e_atis_ext_authority_key_identifier_root", ROOT, V3, "a root's authority key identifier must be its own",
        |c| c.authority_key_identifier().is_none_or(|id| Some(id) == c.key_identifier())),
    ("e_atis_ext_certificate_policies", ISSUED | TWIN, V3, "there must be exactly one policy, not critical",
        |c| policies(c).len() == 1 && !c.is_critical(CertificatePolicies::OID)),
    ("e_shaken_certificate_policies_id", ISSUED | TWIN, CP3, "a US policy must be 2.16.840.1.114569.1.1.3 or .4",
        |c| policies(c).iter().all(|id| !is_us(id) || [oid::US_POLICY_1_3, oid::US_POLICY_1_4].contains(id))),
    ("n_shaken_certificate_policies_us", ISSUED, CP3, "US verifiers expect the US policy, and this is another",
        |c| subject(c, oid::COUNTRY) != ["US"] || policies(c).iter().all(is_us)),
    ("e_atis_ext_certificate_policies_root", ROOT, V5, "a root must have no policies", |c| c.extension(CertificatePolicies::OID).is_none()),
    ("e_atis_ext_crl_distribution", LEAF, V3, "there must be exactly one CRL distribution point, an HTTP or HTTPS URL", one_crl_url),
    ("e_atis_ext_crl_distribution_ca", INTERMEDIATE, V4, "there must be exactly one CRL distribution point, an HTTP or HTTPS URL", one_crl_url),
    ("e_atis_ext_crl_distribution_struct", ISSUED | TWIN, V4, "a CRL distribution point must have a name and a cRLIssuer, and no reasons",
        |c| points(c).0.iter().all(|point| point.distribution_point.is_some() && point.crl_issuer.is_some() && point.reasons.is_none())),
    ("e_atis_ext_crl_distribution_root", ROOT, V5, "a root must have no CRL distribution point", |c| c.extension(CrlDistributionPoints::OID).is_none()),
    ("e_atis_tn_auth_list", LEAF, V3, "the TNAuthList must be one SPC, and not critical", |c| spc(c).is_some() && !c.is_critical(oid::TN_AUTH_LIST)),
    ("e_atis_tn_auth_list_spc_format", LEAF, V5, "the SPC must be digits and upper-case letters",
        |c| spc(c).is_none_or(|spc| !spc.is_empty() && spc.bytes().all(|byte| byte.is_ascii_digit() || byte.is_ascii_uppercase()))),
    ("e_atis_tn_auth_list_ca", CA, V3, "a CA must have no TNAuthList", |c| c.tn_auth_list().is_none()),
    ("e_atis_ext_not_specified", ALL | TWIN, V5, "there is an extension that the profile does not list",
        |c| c.all_extensions().iter().all(|extension| ALLOWED_EXTENSIONS.contains(&extension.extn_id))),
];

pub fn check(certificate: &Fields) -> impl Iterator<Item = Finding> {
    let kind = kind(certificate);
    let broken = RULES.iter().filter(move |(_, whom, source, _, holds)| {
        whom & kind != 0 && source.binds(certificate) && !holds(certificate)
    });
    broken.map(move |&(name, whom, source, message, _)| Finding {
        rule: if whom & TWIN != 0 && kind != LEAF { format!("{name}_ca") } else { name.to_owned() },
        source: source.0,
        severity: match name.as_bytes() {
            [b'w', ..] => Severity::Warning,
            [b'n', ..] => Severity::Notice,
            _ => Severity::Error,
        },
        message: message.to_owned(),
    })
}

/// Whether a common name has `SHAKEN <SPC>`, and not just the start of a longer code.
pub fn names_spc(common_name: &str, spc: &str) -> bool {
    common_name.split("SHAKEN ").skip(1).any(|rest| {
        rest.strip_prefix(spc).is_some_and(|after| !after.starts_with(char::is_alphanumeric))
    })
}

impl Source {
    fn binds(self, certificate: &Fields) -> bool {
        certificate.not_before().date()
            >= self.1 + Duration::days(if certificate.is_ca() { 0 } else { self.2 })
    }
}

/// A root is known by its name or by its own key's identifier, so that a rule can find either one wrong.
fn kind(certificate: &Fields) -> u8 {
    let names_own_key = certificate
        .authority_key_identifier()
        .is_some_and(|id| Some(id) == certificate.key_identifier());
    match (certificate.is_ca(), names_own_key || certificate.issuer() == certificate.subject()) {
        (false, _) => LEAF,
        (true, true) => ROOT,
        (true, false) => INTERMEDIATE,
    }
}

/// None, for a negative serial.
fn serial_bits(certificate: &Fields) -> usize {
    match certificate.serial_number().as_bytes() {
        serial @ [first @ ..0x80, ..] => serial.len() * 8 - first.leading_zeros() as usize,
        _ => 0,
    }
}

fn signature_algorithm(certificate: &Fields) -> bool {
    let tolerant = kind(certificate) == ROOT || policies(certificate).contains(&oid::US_POLICY_1_4);
    certificate.signature().oid == oid::ECDSA_SHA256
        || tolerant && certificate.signature().oid == oid::ECDSA_SHA384
}

fn key(certificate: &Fields) -> KeyKind {
    KeyKind::of(certificate.subject_public_key_info())
}

fn is_tolerated_p384(certificate: &Fields) -> bool {
    key(certificate) == KeyKind::P384 && certificate.is_ca() && CP4.binds(certificate)
}

fn ca_key_usage(certificate: &Fields) -> bool {
    let strict = policies(certificate).contains(&oid::US_POLICY_1_4);
    let rest = |usage: KeyUsage| {
        if strict { usage.0 } else { usage.0 - (KeyUsages::DigitalSignature | KeyUsages::CRLSign) }
    };
    certificate.key_usage().is_none_or(|usage| rest(usage) == KeyUsages::KeyCertSign)
}

fn one_crl_url(certificate: &Fields) -> bool {
    let is_web = |name: &GeneralName| matches!(name, GeneralName::UniformResourceIdentifier(url) if url.as_str().starts_with("http://") || url.as_str().starts_with("https://"));
    matches!(&points(certificate).0[..], [point] if matches!(&point.distribution_point, Some(DistributionPointName::FullName(names)) if names.len() == 1 && is_web(&names[0])))
}

fn subject(certificate: &Fields, id: ObjectIdentifier) -> Vec<String> {
    attributes(certificate.subject(), id)
}

fn policies(certificate: &Fields) -> Vec<ObjectIdentifier> {
    certificate
        .decoded::<CertificatePolicies>()
        .into_iter()
        .flat_map(|policies| policies.0)
        .map(|policy| policy.policy_identifier)
        .collect()
}

fn is_us(policy: &ObjectIdentifier) -> bool {
    policy.starts_with(oid::US_POLICY_ARC)
}

fn points(certificate: &Fields) -> CrlDistributionPoints {
    certificate.decoded().unwrap_or_default()
}

/// The SPC, when the list is that and nothing else.
fn spc(certificate: &Fields) -> Option<String> {
    match certificate.tn_auth_list()?.ok()?.entries() {
        [Entry::Spc(spc)] => Some(spc.clone()),
        _ => None,
    }
}
