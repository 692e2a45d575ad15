//! Certificate requests (RFC 2986). One yields a proven public key, and wishes for the CA to check.

use der::oid::AssociatedOid;
use der::{Decode, Encode};
use p256::elliptic_curve::sec1::ToSec1Point;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::{BasicConstraints, CrlDistributionPoints, KeyUsage};
use x509_cert::name::Name;
use x509_cert::request::{CertReq, CertReqInfo, ExtensionReq};

use super::claims::ClaimConstraints;
use super::crypto::{self, KeyKind};
use super::pem::{self, PemError};
use super::signer::{self, KeyAlgorithm, PublicKey, Signer, Unsigned};
use super::tn_auth_list::{TnAuthList, TnAuthListError};
use super::{Error, oid, profile};

pub const MAX_BYTES: usize = 64 * 1024;

/// A request whose signature is good and whose key is P-256.
#[derive(Debug)]
pub struct Csr {
    pub public_key: PublicKey,
    pub subject: Name,
    /// It has a challengePassword, which to EST means channel binding.
    pub has_challenge: bool,
    pub asks_for_ca: bool,
    pub tn_auth_list: Option<TnAuthList>,
    pub claims: ClaimConstraints,
}

#[derive(Debug, thiserror::Error)]
pub enum CsrError {
    #[error("the CSR is larger than the limit of 64 KiB")]
    TooLarge,
    #[error("the CSR cannot be read: {0}")]
    Pem(PemError),
    #[error("the file holds {0} CSRs; give one")]
    Several(usize),
    #[error("the CSR is damaged, or is not a PKCS#10 request ({0})")]
    Der(#[from] der::Error),
    #[error(
        "the CSR's key is {0}, and STIR needs P-256; make one with `openssl ecparam -name prime256v1 -genkey`"
    )]
    KeyKind(&'static str),
    #[error(
        "the CSR's signature does not verify with its own key: it was altered, or was not signed with SHA-256 or stronger"
    )]
    Signature,
    #[error("the CSR's TNAuthList is malformed: {0}")]
    TnAuthList(#[from] TnAuthListError),
    #[error("the CSR asks for the extension {0} twice")]
    Repeated(der::oid::ObjectIdentifier),
}

impl Csr {
    /// What a request for this key and nothing else would say.
    pub fn bare(public_key: PublicKey) -> Self {
        Self {
            public_key,
            subject: Name::default(),
            has_challenge: false,
            asks_for_ca: false,
            tn_auth_list: None,
            claims: ClaimConstraints::default(),
        }
    }

    /// Reads PEM or DER. Extensions that say nothing about authority are ignored.
    pub fn parse(input: &[u8]) -> Result<Self, CsrError> {
        let (der, request) = decode(input)?;
        match KeyKind::of(&request.public_key) {
            KeyKind::P256 => {}
            other => return Err(CsrError::KeyKind(other.name())),
        }
        // One key has one spelling, or a blocked key could come back compressed.
        let point =
            p256::PublicKey::from_sec1_bytes(request.public_key.subject_public_key.raw_bytes())
                .map_err(|_| CsrError::KeyKind("not a point on its curve"))?
                .to_sec1_point(false);
        if !crypto::is_signed_by(&der, &request.public_key) {
            return Err(CsrError::Signature);
        }
        Self::with_key(
            request,
            PublicKey { algorithm: KeyAlgorithm::P256, bits: point.as_bytes().to_vec() },
        )
    }

    /// The wishes of a request, for a key that the CA has made itself. Its own key and signature count for nothing.
    pub fn for_made_key(input: &[u8], key: &dyn Signer) -> Result<Self, CsrError> {
        Self::with_key(decode(input)?.1, key.public_key().clone())
    }

    fn with_key(request: CertReqInfo, public_key: PublicKey) -> Result<Self, CsrError> {
        let extensions = extensions(&request)?;
        let value = |id| {
            let mut found = extensions.iter().filter(|extension| extension.extn_id == id);
            match (found.next(), found.next()) {
                (first, None) => Ok(first.map(|extension| extension.extn_value.as_bytes())),
                _ => Err(CsrError::Repeated(id)),
            }
        };
        let constraints =
            value(BasicConstraints::OID)?.map(BasicConstraints::from_der).transpose()?;
        let usage = value(KeyUsage::OID)?.map(KeyUsage::from_der).transpose()?;
        let claims = value(oid::ENHANCED_CLAIM_CONSTRAINTS)?.or(value(oid::CLAIM_CONSTRAINTS)?);
        Ok(Self {
            public_key,
            has_challenge: request
                .attributes
                .iter()
                .any(|attribute| attribute.oid == oid::CHALLENGE_PASSWORD),
            subject: request.subject,
            asks_for_ca: constraints.is_some_and(|c| c.ca)
                || usage.is_some_and(|usage| usage.key_cert_sign()),
            tn_auth_list: value(oid::TN_AUTH_LIST)?.map(TnAuthList::from_der).transpose()?,
            claims: claims.map(ClaimConstraints::from_der).transpose()?.unwrap_or_default(),
        })
    }
}

/// What an offline root takes from an intermediate's request.
pub struct IntermediateCsr {
    pub subject: Name,
    pub public_key: PublicKey,
    pub crl_url: Option<String>,
}

impl IntermediateCsr {
    pub fn parse(input: &[u8]) -> Result<Self, CsrError> {
        let (der, request) = decode(input)?;
        let public_key = PublicKey::of(&request.public_key)
            .filter(|_| crypto::is_signed_by(&der, &request.public_key))
            .ok_or(CsrError::Signature)?;
        let points = extensions(&request)?
            .into_iter()
            .find(|extension| extension.extn_id == CrlDistributionPoints::OID);
        let points = points
            .map(|points| CrlDistributionPoints::from_der(points.extn_value.as_bytes()))
            .transpose()?
            .unwrap_or_default();
        Ok(Self {
            subject: request.subject,
            public_key,
            crl_url: super::certificate::crl_points(points).pop().map(|(url, _)| url),
        })
    }
}

/// A request, in PEM, that proves possession of `key` and asks for nothing.
pub fn create(key: &dyn Signer) -> Result<String, Error> {
    sign(
        &rcgen::CertificateParams::default(),
        &profile::name(&[(oid::COMMON_NAME, "stirca request")])?,
        key,
    )
}

/// A request, in PEM, for a CA certificate that names this CRL.
pub fn for_intermediate(key: &dyn Signer, subject: &Name, crl_url: &str) -> Result<String, Error> {
    use rcgen::KeyUsagePurpose::{CrlSign, DigitalSignature, KeyCertSign};
    let mut params = rcgen::CertificateParams::default();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    params.key_usages = vec![DigitalSignature, KeyCertSign, CrlSign];
    params
        .custom_extensions
        .push(profile::extension(CrlDistributionPoints::OID, profile::crl_point(crl_url, None)?));
    sign(&params, subject, key)
}

fn sign(
    params: &rcgen::CertificateParams,
    subject: &Name,
    key: &dyn Signer,
) -> Result<String, Error> {
    let body = CertReqInfo {
        subject: subject.clone(),
        ..CertReq::from_der(params.serialize_request(&Unsigned(key.public_key()))?.der())?.info
    };
    Ok(pem::encode(pem::CERTIFICATE_REQUEST, &signer::signed(&body.to_der()?, key)?))
}

/// The one request in `input`, as it came and decoded. Nothing about it is checked.
pub(super) fn decode(input: &[u8]) -> Result<(Vec<u8>, CertReqInfo), CsrError> {
    if input.len() > MAX_BYTES {
        return Err(CsrError::TooLarge);
    }
    let blocks = pem::decode(input, pem::CERTIFICATE_REQUEST).map_err(CsrError::Pem)?;
    let [der] = <[_; 1]>::try_from(blocks).map_err(|blocks| CsrError::Several(blocks.len()))?;
    let request = CertReq::from_der(&der)?.info;
    Ok((der, request))
}

pub(super) fn extensions(request: &CertReqInfo) -> der::Result<Vec<Extension>> {
    let values = request
        .attributes
        .iter()
        .filter(|attribute| attribute.oid == ExtensionReq::OID)
        .flat_map(|attribute| attribute.values.iter());
    Ok(values
        .map(|value| value.decode_as::<Vec<Extension>>())
        .collect::<der::Result<Vec<_>>>()?
        .concat())
}
