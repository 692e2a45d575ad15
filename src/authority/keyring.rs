//! Issuers' keys: sealed for the database, and opened for signing.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::pki::Error;
use crate::pki::certificate::Certificate;
use crate::pki::master_key::MasterKey;
use crate::pki::profile::Issuer;
use crate::pki::signer::{Signer, SoftwareKey};

/// How many opened issuers are kept. When there are more, all are dropped and opened again as needed.
const MAX_OPEN: usize = 10_000;

pub struct Keyring {
    master: MasterKey,
    open: RwLock<HashMap<i64, Arc<Issuer>>>,
}

impl Keyring {
    pub fn new(master: MasterKey) -> Self {
        Self { master, open: RwLock::default() }
    }

    pub(super) fn master(&self) -> &MasterKey {
        &self.master
    }

    pub(super) fn seal(&self, key: &SoftwareKey) -> Result<Vec<u8>, Error> {
        self.master.seal(&purpose(&key.public_key().identifier()), &key.to_pkcs8()?)
    }

    pub(super) fn already_open(&self, id: i64) -> Option<Arc<Issuer>> {
        self.open.read().get(&id).cloned()
    }

    /// The issuer with this certificate and this stored key.
    pub fn open(
        &self,
        id: i64,
        certificate: &[u8],
        sealed_key: &[u8],
    ) -> Result<Arc<Issuer>, Error> {
        if let Some(issuer) = self.already_open(id) {
            return Ok(issuer);
        }
        let certificate = Certificate::from_der(certificate.to_vec())?;
        let identifier = crate::pki::crypto::sha1(certificate.key_bits());
        let key = SoftwareKey::from_pkcs8(&self.master.unseal(&purpose(&identifier), sealed_key)?)?;
        let issuer = Arc::new(Issuer { certificate, key: Box::new(key) });
        let mut open = self.open.write();
        if open.len() >= MAX_OPEN {
            open.clear();
        }
        open.insert(id, issuer.clone());
        Ok(issuer)
    }
}

fn purpose(key_identifier: &[u8]) -> String {
    format!("issuer key {}", hex::encode(key_identifier))
}
