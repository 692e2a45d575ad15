//! What goes into a certificate. The one way to have one signed passes through the lints.

use der::Encode;
use der::asn1::Ia5String;
use der::oid::{AssociatedOid, ObjectIdentifier};
use rcgen::{
    CertificateParams, CustomExtension, DistinguishedName, DnType, DnValue, IsCa, KeyIdMethod,
    KeyUsagePurpose,
};
use time::OffsetDateTime;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{AccessDescription, AuthorityInfoAccessSyntax};

use super::certificate::{Certificate, Fields};
use super::claims::ClaimConstraints;
use super::signer::{Guarded, PublicKey, Signer};
use super::{Error, crypto, lint, oid};

/// RFC 5280 appendix A: `ub-common-name` and `ub-organization-name`.
const MAX_NAME_CHARACTERS: usize = 64;

/// A certificate, before it is signed.
pub struct Draft<'a> {
    pub serial: Serial,
    pub subject: Subject,
    pub public_key: &'a PublicKey,
    pub not_before: OffsetDateTime,
    pub not_after: OffsetDateTime,
    pub ca: bool,
    pub tn_auth_list: Option<Vec<u8>>,
    pub tn_list_url: Option<String>,
    pub claims: &'a ClaimConstraints,
    pub ocsp_url: Option<String>,
    pub crl_url: Option<String>,
}

pub struct Subject {
    pub country: String,
    pub organization: Option<String>,
    pub common_name: String,
}

/// A CA certificate with its key.
pub struct Issuer {
    pub certificate: Certificate,
    pub key: Box<dyn Signer>,
}

/// 17 bytes, of which 134 bits are random. The first two bits are fixed, so that every serial is
/// positive and has the same length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Serial(pub [u8; 17]);

impl Serial {
    pub fn random() -> Self {
        let mut bytes = crypto::random::<17>();
        bytes[0] = bytes[0] & 0x3f | 0x40;
        Self(bytes)
    }
}

impl Draft<'_> {
    pub fn sign(self, issuer: &Issuer) -> Result<Certificate, Error> {
        let (params, parent) = (self.params()?, issuer.params()?);
        let guard = |bytes: &[u8]| lint_guard(bytes, Some(&issuer.certificate));
        let signed = Guarded::run(&*issuer.key, &guard, |key| {
            params.signed_by(self.public_key, &rcgen::Issuer::new(parent, key))
        })?;
        Ok(Certificate::from_der(signed.der().to_vec())?)
    }

    pub fn self_sign(self, key: &dyn Signer) -> Result<Certificate, Error> {
        let params = self.params()?;
        let signed =
            Guarded::run(key, &|bytes| lint_guard(bytes, None), |key| params.self_signed(key))?;
        Ok(Certificate::from_der(signed.der().to_vec())?)
    }

    fn params(&self) -> Result<CertificateParams, Error> {
        let mut params = CertificateParams::default();
        params.serial_number = Some(self.serial.0.to_vec().into());
        params.distinguished_name = self.subject.name()?;
        params.not_before = self.not_before;
        params.not_after = self.not_after;
        params.key_identifier_method =
            KeyIdMethod::PreSpecified(self.public_key.identifier().to_vec());
        params.use_authority_key_identifier_extension = true;
        // An issuer needs digitalSignature too: it signs its own OCSP answers.
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.is_ca = IsCa::ExplicitNoCa;
        if self.ca {
            params.key_usages.extend([KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign]);
            params.is_ca = IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        }
        params.crl_distribution_points.extend(
            self.crl_url.clone().map(|url| rcgen::CrlDistributionPoint { uris: vec![url] }),
        );

        let mut accesses = Vec::new();
        for (access_method, url) in
            [(oid::OCSP, &self.ocsp_url), (oid::STIR_TN_LIST, &self.tn_list_url)]
        {
            if let Some(url) = url {
                let access_location = GeneralName::UniformResourceIdentifier(Ia5String::new(url)?);
                accesses.push(AccessDescription { access_method, access_location });
            }
        }
        let extensions = &mut params.custom_extensions;
        if !accesses.is_empty() {
            extensions.push(extension(
                AuthorityInfoAccessSyntax::OID,
                AuthorityInfoAccessSyntax(accesses).to_der()?,
            ));
        }
        extensions.extend(self.tn_auth_list.clone().map(|list| extension(oid::TN_AUTH_LIST, list)));
        if !self.claims.is_empty() {
            extensions.push(extension(self.claims.oid(), self.claims.to_der()?));
        }
        Ok(params)
    }
}

impl Subject {
    /// `name` followed by `suffix`, with the name cut so that both fit a common name.
    pub fn fit(name: &str, suffix: &str) -> String {
        let room = MAX_NAME_CHARACTERS.saturating_sub(suffix.chars().count());
        name.chars().take(room).collect::<String>().trim_end().to_owned() + suffix
    }

    fn name(&self) -> Result<DistinguishedName, Error> {
        let mut name = DistinguishedName::new();
        name.push(DnType::CountryName, DnValue::PrintableString(self.country.as_str().try_into()?));
        if let Some(organization) = &self.organization {
            name.push(DnType::OrganizationName, Self::fit(organization, ""));
        }
        name.push(DnType::CommonName, Self::fit(&self.common_name, ""));
        Ok(name)
    }
}

impl Issuer {
    /// What rcgen needs to know of an issuer. A name that it cannot reproduce is caught by a lint.
    pub(super) fn params(&self) -> Result<CertificateParams, Error> {
        let mut params = CertificateParams::default();
        params.distinguished_name = DistinguishedName::new();
        for attribute in self.certificate.subject().iter() {
            let text = String::from_utf8_lossy(attribute.value.value());
            let value = match der::Tagged::tag(&attribute.value) {
                der::Tag::PrintableString => DnValue::PrintableString(text.as_ref().try_into()?),
                _ => DnValue::Utf8String(text.into_owned()),
            };
            params.distinguished_name.push(DnType::from_oid(&arcs(attribute.oid)), value);
        }
        params.key_identifier_method =
            KeyIdMethod::PreSpecified(self.certificate.key_identifier().unwrap_or_default());
        Ok(params)
    }
}

fn lint_guard(to_be_signed: &[u8], issuer: Option<&Fields>) -> Result<(), Error> {
    let findings = lint::check(&Fields::from_der(to_be_signed)?, issuer);
    if findings.is_empty() { Ok(()) } else { Err(Error::Lint(findings)) }
}

fn extension(id: ObjectIdentifier, value: Vec<u8>) -> CustomExtension {
    CustomExtension::from_oid_content(&arcs(id), value)
}

fn arcs(id: ObjectIdentifier) -> Vec<u64> {
    id.arcs().map(u64::from).collect()
}

#[cfg(test)]
mod tests {
    use time::Duration;

    use super::*;
    use crate::pki::signer::{KeyAlgorithm, SoftwareKey};
    use crate::pki::tn_auth_list::encode_spc;

    /// The rules that a good leaf breaks once `spoil` has been at it.
    fn broken_rules(
        spoil: impl FnOnce(&mut Draft<'_>),
        claims: &ClaimConstraints,
    ) -> Vec<&'static str> {
        let key = SoftwareKey::generate(KeyAlgorithm::P256).unwrap();
        let (public_key, now, none) =
            (key.public_key().clone(), OffsetDateTime::now_utc(), ClaimConstraints::default());
        let draft = |ca: bool, claims| Draft {
            serial: Serial::random(),
            subject: Subject {
                country: "US".into(),
                organization: None,
                common_name: format!("ca: {ca}"),
            },
            public_key: &public_key,
            not_before: now,
            not_after: now + Duration::DAY,
            ca,
            tn_auth_list: (!ca).then(|| encode_spc("1234")),
            tn_list_url: None,
            claims,
            ocsp_url: None,
            crl_url: None,
        };
        let issuer =
            Issuer { certificate: draft(true, &none).self_sign(&key).unwrap(), key: Box::new(key) };
        let mut leaf = draft(false, claims);
        spoil(&mut leaf);
        match leaf.sign(&issuer) {
            Ok(_) => Vec::new(),
            Err(Error::Lint(findings)) => findings.iter().map(|finding| finding.rule).collect(),
            Err(other) => panic!("{other}"),
        }
    }

    #[test]
    fn a_draft_that_breaks_a_rule_is_not_signed() {
        let broken = |spoil: fn(&mut Draft<'_>)| broken_rules(spoil, &ClaimConstraints::default());
        assert_eq!(broken(|_| ()), [""; 0]);
        assert_eq!(broken(|leaf| leaf.serial = Serial([0; 17])), ["serial_number"]);
        assert_eq!(broken(|leaf| leaf.not_after += Duration::DAY), ["validity_within_issuer"]);
        assert_eq!(broken(|leaf| leaf.not_after -= Duration::WEEK), ["validity_order"]);
        assert_eq!(broken(|leaf| leaf.subject.country = "ZZ".into()), ["subject"]);
        assert_eq!(broken(|leaf| leaf.tn_auth_list = None), ["scope_stated"]);
        assert_eq!(broken(|leaf| leaf.tn_auth_list = Some(vec![0x30, 0])), ["tn_auth_list"]);
        assert_eq!(
            broken(|leaf| leaf.tn_auth_list = hex::decode("300ba10930071602313002015a").ok()),
            ["tn_auth_list"]
        );
        assert_eq!(
            broken(|leaf| leaf.tn_list_url = Some("http://ca.example/l".into())),
            ["tn_list_url"]
        );
    }

    #[test]
    fn claim_constraints_that_verifiers_would_ignore_are_not_signed() {
        let excluding = |claim: &str| ClaimConstraints {
            must_exclude: [claim.to_owned()].into(),
            ..Default::default()
        };
        assert_eq!(broken_rules(|_| (), &excluding("orig")), ["claim_constraints"]);
        assert_eq!(broken_rules(|leaf| leaf.ca = true, &excluding("rph")), ["claim_constraints"]);
    }
}
