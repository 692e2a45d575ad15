//! The roots and CRLs that a verifier was given, and the paths that it has validated against them.

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;

use super::credential::{Credential, KnownCrl};
use super::path::Path;
use super::sources::Sources;
use crate::cache::Cache;
use crate::files;
use crate::pki::certificate::Certificate;

pub struct Trust {
    pub anchors: Vec<Arc<Certificate>>,
    pub crls: Vec<KnownCrl>,
    /// By the chain's bytes. It goes with the anchors, so replacing them forgets it.
    validated: Cache<Bytes, Arc<Credential>>,
}

impl Trust {
    pub fn new(anchors: Vec<Arc<Certificate>>, crls: Vec<KnownCrl>) -> Self {
        Self { anchors, crls, validated: Cache::new(128 << 20) }
    }

    /// Reads files of roots, and files of CRLs.
    pub fn read(roots: &[PathBuf], crls: &[PathBuf]) -> Result<Self, String> {
        Ok(Self::new(read_certificates(roots)?, files::read_each(crls, "a CRL", KnownCrl::read)?))
    }

    /// Checks all of a chain, in PEM or DER, that does not depend on the time.
    pub fn credential(&self, chain: &Bytes, sources: &Sources) -> Result<Arc<Credential>, String> {
        if let Some(credential) = self.validated.get(chain) {
            return Ok(credential);
        }
        let certificates = Certificate::read_all(chain)
            .map_err(|why| format!("the credential is not a certificate: {why}"))?;
        let path =
            Path::new(&certificates, &[self.anchors.clone(), sources.own_anchors()].concat());
        let credential = Arc::new(Credential::new(path.map_err(|error| error.to_string())?)?);
        // Parsed, a chain takes several times its size.
        self.validated.insert(chain.clone(), credential.clone(), chain.len() * 6);
        Ok(credential)
    }
}

impl Default for Trust {
    fn default() -> Self {
        Self::new(Vec::new(), Vec::new())
    }
}

/// All the certificates in these files.
pub fn read_certificates(paths: &[PathBuf]) -> Result<Vec<Arc<Certificate>>, String> {
    Ok(files::read_each(paths, "certificates", Certificate::read_all)?.concat())
}
