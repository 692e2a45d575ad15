//! Certification paths (RFC 5280 section 6). As RFC 9060 has it, the path is followed as supplied, not built.

use std::sync::Arc;

use der::oid::{AssociatedOid, ObjectIdentifier};
use time::OffsetDateTime;
use x509_cert::ext::pkix::{BasicConstraints, CertificatePolicies, KeyUsage, SubjectAltName};

use crate::pki::certificate::{Certificate, same_name};
use crate::pki::oid;
use crate::text::moment;

/// The most certificates in a chain.
pub const MAX_LENGTH: usize = 12;

/// The critical extensions that a verifier acts on. Any policy is acceptable, so that one needs no action.
const UNDERSTOOD: [ObjectIdentifier; 7] = [
    BasicConstraints::OID,
    KeyUsage::OID,
    SubjectAltName::OID,
    CertificatePolicies::OID,
    oid::TN_AUTH_LIST,
    oid::CLAIM_CONSTRAINTS,
    oid::ENHANCED_CLAIM_CONSTRAINTS,
];

/// Certificates from a leaf to a trust anchor, each signed by the next.
pub struct Path(Vec<Arc<Certificate>>);

#[derive(Clone, Debug, thiserror::Error)]
pub enum PathError {
    #[error("the chain has more than {MAX_LENGTH} certificates")]
    TooLong,
    #[error("the chain ends at {0}, which no trusted root signed")]
    Untrusted(String),
    #[error("{0} is not signed by the next certificate in the chain")]
    Broken(String),
    #[error("{0} signed a certificate, and is not a CA that may do so")]
    NotCa(String),
    #[error("{0} allows fewer CAs beneath it than the chain has")]
    PathLength(String),
    #[error("{0} has an extension that is repeated, or critical and not understood ({1})")]
    Extension(String, ObjectIdentifier),
    #[error("{} is not valid before {}", .0, moment(*.1))]
    NotYetValid(String, OffsetDateTime),
    #[error("{} expired at {}", .0, moment(*.1))]
    Expired(String, OffsetDateTime),
}

impl Path {
    /// Checks all that does not depend on the time. The chain has its leaf first, and may end with the root.
    pub fn new(
        chain: &[Arc<Certificate>],
        anchors: &[Arc<Certificate>],
    ) -> Result<Self, PathError> {
        if chain.len() > MAX_LENGTH {
            return Err(PathError::TooLong);
        }
        let mut path = Vec::new();
        for (index, certificate) in chain.iter().enumerate() {
            path.push(certificate.clone());
            if let Some(anchor) = anchors.iter().find(|anchor| issued(anchor, certificate)) {
                path.push(anchor.clone());
                return Self(path).constrained();
            }
            if chain.get(index + 1).is_some_and(|next| !issued(next, certificate)) {
                return Err(PathError::Broken(certificate.title()));
            }
        }
        Err(PathError::Untrusted(chain.last().map(|last| last.title()).unwrap_or_default()))
    }

    /// A signer's own chain, which is taken on trust as far as it goes.
    pub fn unanchored(chain: &[Arc<Certificate>]) -> Result<Self, PathError> {
        match chain.windows(2).find(|pair| !issued(&pair[1], &pair[0])) {
            Some(pair) => Err(PathError::Broken(pair[0].title())),
            None => Self(chain.to_vec()).constrained(),
        }
    }

    pub fn check_time(&self, at: OffsetDateTime) -> Result<(), PathError> {
        for certificate in &self.0 {
            if at < certificate.not_before() {
                return Err(PathError::NotYetValid(certificate.title(), certificate.not_before()));
            }
            if at.truncate_to_second() > certificate.not_after() {
                return Err(PathError::Expired(certificate.title(), certificate.not_after()));
            }
        }
        Ok(())
    }

    pub fn leaf(&self) -> &Certificate {
        &self.0[0]
    }

    /// Leaf first, and the anchor last.
    pub fn certificates(&self) -> &[Arc<Certificate>] {
        &self.0
    }

    fn constrained(self) -> Result<Self, PathError> {
        for (depth, certificate) in self.0.iter().enumerate() {
            let extensions = certificate.all_extensions();
            for (index, extension) in extensions.iter().enumerate() {
                let repeated =
                    extensions[..index].iter().any(|earlier| earlier.extn_id == extension.extn_id);
                if repeated || extension.critical && !UNDERSTOOD.contains(&extension.extn_id) {
                    return Err(PathError::Extension(certificate.title(), extension.extn_id));
                }
            }
            let Some(cas_beneath) = depth.checked_sub(1) else { continue };
            if !certificate.is_ca() || !certificate.may(KeyUsage::key_cert_sign) {
                return Err(PathError::NotCa(certificate.title()));
            }
            let limit = certificate.path_length();
            if limit.is_some_and(|limit| cas_beneath > usize::from(limit)) {
                return Err(PathError::PathLength(certificate.title()));
            }
        }
        Ok(self)
    }
}

fn issued(issuer: &Certificate, certificate: &Certificate) -> bool {
    let identifiers = certificate.authority_key_identifier().zip(issuer.key_identifier());
    same_name(certificate.issuer(), issuer.subject())
        && identifiers.is_none_or(|(named, actual)| named == actual)
        && certificate.is_signed_by(issuer)
}
