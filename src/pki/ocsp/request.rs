//! OCSP requests.

use der::asn1::{Any, Int, OctetString};
use der::{Decode, Encode};
use x509_cert::spki::AlgorithmIdentifierOwned;

use super::asn1::{CertId, OcspRequest, SingleRequest, TbsRequest};
use super::{extensions, read_extensions};
use crate::pki::certificate::Certificate;
use crate::pki::{crypto, oid};
use crate::tn::Number;

const MAX_QUESTIONS: usize = 32;

#[derive(Debug, PartialEq)]
pub struct Request {
    /// At least one.
    pub questions: Vec<Question>,
    /// The nonce extension's value, to be sent back as it came.
    pub nonce: Option<Vec<u8>>,
    /// A TNQuery for the whole request.
    pub number: Option<Number>,
}

#[derive(Debug, PartialEq)]
pub struct Question {
    pub cert_id: CertId,
    /// A TNQuery for this certificate.
    pub number: Option<Number>,
}

impl Request {
    /// A request about one certificate, with a fresh nonce.
    pub fn about(
        certificate: &Certificate,
        issuer: &Certificate,
        number: Option<Number>,
    ) -> der::Result<Self> {
        let cert_id = CertId {
            hash_algorithm: AlgorithmIdentifierOwned {
                oid: oid::SHA1,
                parameters: Some(Any::null()),
            },
            issuer_name_hash: OctetString::new(crypto::sha1(&certificate.issuer().to_der()?))?,
            issuer_key_hash: OctetString::new(crypto::sha1(issuer.key_bits()))?,
            serial_number: Int::new(certificate.serial_number().as_bytes())?,
        };
        let nonce = OctetString::new(crypto::random::<32>())?.to_der()?;
        Ok(Self { questions: vec![Question { cert_id, number }], nonce: Some(nonce), number: None })
    }

    /// Nothing, for a malformed request. A signature on it is allowed, and not looked at.
    pub fn from_der(der: &[u8]) -> Option<Self> {
        let request = OcspRequest::from_der(der).ok()?.tbs_request;
        if request.version.unwrap_or(0) != 0
            || !(1..=MAX_QUESTIONS).contains(&request.request_list.len())
        {
            return None;
        }
        let (nonce, number) = read_extensions(request.extensions)?;
        let question = |single: SingleRequest| {
            Some(Question {
                cert_id: single.cert_id,
                number: read_extensions(single.extensions)?.1,
            })
        };
        Some(Self {
            questions: request.request_list.into_iter().map(question).collect::<Option<_>>()?,
            nonce,
            number,
        })
    }

    pub fn to_der(&self) -> der::Result<Vec<u8>> {
        let single = |question: &Question| {
            Ok(SingleRequest {
                cert_id: question.cert_id.clone(),
                extensions: extensions(None, question.number)?,
            })
        };
        let tbs_request = TbsRequest {
            version: None,
            requestor_name: None,
            request_list: self.questions.iter().map(single).collect::<der::Result<_>>()?,
            extensions: extensions(self.nonce.as_deref(), self.number)?,
        };
        OcspRequest { tbs_request, signature: None }.to_der()
    }
}

impl CertId {
    /// Whether this names the issuer with that subject and key, by SHA-1, by SHA-256, or by SHA-256
    /// cut to 160 bits as the STIR OCSP draft has it.
    pub fn names_issuer(&self, subject: &[u8], key_bits: &[u8]) -> bool {
        let matches = |hash: &OctetString, bytes| match (self.hash_algorithm.oid, hash.as_bytes()) {
            (oid::SHA1, hash) => hash == crypto::sha1(bytes),
            (oid::SHA256, hash) => {
                matches!(hash.len(), 20 | 32) && crypto::sha256(bytes).starts_with(hash)
            }
            _ => false,
        };
        matches(&self.issuer_name_hash, subject) && matches(&self.issuer_key_hash, key_bits)
    }
}
