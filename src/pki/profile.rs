//! What goes into a certificate. The one way to have one signed passes through the lints.

use der::asn1::{Any, Ia5String};
use der::oid::{AssociatedOid, ObjectIdentifier};
use der::{Decode, Encode, Tag};
use rcgen::{CertificateParams, CustomExtension, IsCa, KeyIdMethod, KeyUsagePurpose};
use time::OffsetDateTime;
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::ext::pkix::certpolicy::PolicyInformation;
use x509_cert::ext::pkix::crl::dp::DistributionPoint;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AccessDescription, AuthorityInfoAccessSyntax, CertificatePolicies, CrlDistributionPoints,
};
use x509_cert::name::{Name, RdnSequence};

use super::certificate::{Certificate, Fields, ISSUER_FIELD, SUBJECT_FIELD};
use super::claims::ClaimConstraints;
use super::lint::{self, Profile, Severity};
use super::signer::{self, PublicKey, Signer, Unsigned};
use super::{Error, crypto, oid};

/// RFC 5280 appendix A: `ub-common-name` and `ub-organization-name`.
const MAX_NAME_CHARACTERS: usize = 64;

/// A certificate, before it is signed.
pub struct Draft<'a> {
    pub profile: Profile,
    pub subject: Name,
    pub public_key: &'a PublicKey,
    pub not_before: OffsetDateTime,
    pub not_after: OffsetDateTime,
    pub purpose: Purpose,
    pub scope: Scope,
    pub links: Links,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Calls,
    Ca,
    Crls,
}

/// What it may sign calls for.
#[derive(Default)]
pub struct Scope {
    pub tn_auth_list: Option<Vec<u8>>,
    pub tn_list_url: Option<String>,
    pub claims: ClaimConstraints,
}

/// Where its status and its policy are found.
#[derive(Default)]
pub struct Links {
    pub ocsp_url: Option<String>,
    pub crl_url: Option<String>,
    /// Who signs that CRL, when the issuer does not.
    pub crl_issuer: Option<Name>,
    pub policy: Option<ObjectIdentifier>,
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

impl Draft<'_> {
    pub fn sign(self, issuer: &Issuer) -> Result<Certificate, Error> {
        self.sign_with(Some(&issuer.certificate), &*issuer.key)
    }

    pub fn self_sign(self, key: &dyn Signer) -> Result<Certificate, Error> {
        self.sign_with(None, key)
    }

    fn sign_with(
        self,
        issuer: Option<&Certificate>,
        key: &dyn Signer,
    ) -> Result<Certificate, Error> {
        let mut parent = CertificateParams::default();
        parent.key_identifier_method = KeyIdMethod::PreSpecified(
            issuer
                .and_then(|issuer| issuer.key_identifier())
                .unwrap_or(key.public_key().identifier().to_vec()),
        );
        let laid_out = self
            .params()?
            .signed_by(self.public_key, &rcgen::Issuer::new(parent, Unsigned(key.public_key())))?;
        // rcgen keeps one value for each attribute of a name, and names must keep their bytes.
        let (mut fields, subject) =
            (Vec::<Any>::from_der(&Unsigned::body(laid_out.der())?)?, self.subject.to_der()?);
        fields[SUBJECT_FIELD] = Any::from_der(&subject)?;
        fields[ISSUER_FIELD] =
            Any::from_der(&issuer.map_or(Ok(subject), Certificate::subject_der)?)?;
        let body = fields.to_der()?;

        let mut findings =
            lint::check(self.profile, &Fields::from_der(&body)?, issuer.map(|issuer| &**issuer));
        findings.retain(|finding| finding.severity != Severity::Notice);
        if !findings.is_empty() {
            return Err(Error::Lint(findings));
        }
        Ok(Certificate::from_der(signer::signed(&body, key)?)?)
    }

    fn params(&self) -> Result<CertificateParams, Error> {
        let (mut params, mut serial) = (CertificateParams::default(), crypto::random::<17>());
        serial[0] = serial[0] & 0x3f | 0x40;
        params.serial_number = Some(serial.to_vec().into());
        params.not_before = self.not_before;
        params.not_after = self.not_after;
        params.key_identifier_method =
            KeyIdMethod::PreSpecified(self.public_key.identifier().to_vec());
        params.use_authority_key_identifier_extension = true;
        params.is_ca = if self.purpose == Purpose::Ca {
            IsCa::Ca(rcgen::BasicConstraints::Unconstrained)
        } else {
            IsCa::ExplicitNoCa
        };
        params.key_usages = match (self.purpose, self.profile) {
            (Purpose::Calls, _) => vec![KeyUsagePurpose::DigitalSignature],
            (Purpose::Crls, _) => vec![KeyUsagePurpose::CrlSign],
            (Purpose::Ca, Profile::Shaken) => vec![KeyUsagePurpose::KeyCertSign],
            // It signs its own OCSP answers.
            (Purpose::Ca, Profile::Stir) => vec![
                KeyUsagePurpose::DigitalSignature,
                KeyUsagePurpose::KeyCertSign,
                KeyUsagePurpose::CrlSign,
            ],
        };

        let (
            Scope { tn_auth_list, tn_list_url, claims },
            Links { ocsp_url, crl_url, crl_issuer, policy },
        ) = (&self.scope, &self.links);
        let mut add = |id, value| params.custom_extensions.push(extension(id, value));
        if let Some(url) = crl_url {
            add(CrlDistributionPoints::OID, crl_point(url, crl_issuer.clone())?);
        }
        let mut accesses = Vec::new();
        for (access_method, url) in [(oid::OCSP, ocsp_url), (oid::STIR_TN_LIST, tn_list_url)] {
            if let Some(url) = url {
                accesses.push(AccessDescription { access_method, access_location: uri(url)? });
            }
        }
        if !accesses.is_empty() {
            add(AuthorityInfoAccessSyntax::OID, accesses.to_der()?);
        }
        if let Some(policy_identifier) = *policy {
            add(
                CertificatePolicies::OID,
                vec![PolicyInformation { policy_identifier, policy_qualifiers: None }].to_der()?,
            );
        }
        if let Some(list) = tn_auth_list {
            add(oid::TN_AUTH_LIST, list.clone());
        }
        if !claims.is_empty() {
            add(claims.oid(), claims.to_der()?);
        }
        Ok(params)
    }
}

/// A name of these attributes, in this order, each cut to the length that RFC 5280 allows.
pub fn name(attributes: &[(ObjectIdentifier, &str)]) -> der::Result<Name> {
    let mut sequence = RdnSequence::default();
    for &(oid, text) in attributes {
        let tag = if [oid::COUNTRY, oid::SERIAL_NUMBER].contains(&oid) {
            Tag::PrintableString
        } else {
            Tag::Utf8String
        };
        sequence.push(
            vec![AttributeTypeAndValue { oid, value: Any::new(tag, fit(text, "").into_bytes())? }]
                .try_into()?,
        );
    }
    Name::from_der(&sequence.to_der()?)
}

/// `text` followed by `suffix`, with the text cut so that both fit one attribute.
pub fn fit(text: &str, suffix: &str) -> String {
    let room = MAX_NAME_CHARACTERS.saturating_sub(suffix.chars().count());
    text.chars().take(room).collect::<String>().trim_end().to_owned() + suffix
}

pub(super) fn uri(url: &str) -> der::Result<GeneralName> {
    Ia5String::new(url).map(GeneralName::UniformResourceIdentifier)
}

pub(super) fn extension(id: ObjectIdentifier, value: Vec<u8>) -> CustomExtension {
    CustomExtension::from_oid_content(&Vec::from_iter(id.arcs().map(u64::from)), value)
}

pub(super) fn crl_point(url: &str, signer: Option<Name>) -> der::Result<Vec<u8>> {
    let crl_issuer = signer.map(|name| vec![GeneralName::DirectoryName(name)]);
    vec![DistributionPoint {
        distribution_point: Some(DistributionPointName::FullName(vec![uri(url)?])),
        reasons: None,
        crl_issuer,
    }]
    .to_der()
}
