//! Issuers' keys: made, sealed for the database, and opened for signing.
//!
//! What is sealed is a key in PKCS#8, or for a key in a token `pkcs11:` and its id there.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;

use crate::pki::Error;
use crate::pki::certificate::Certificate;
use crate::pki::master_key::MasterKey;
use crate::pki::profile::Issuer;
use crate::pki::signer::{KeyAlgorithm, PublicKey, Signer, SoftwareKey};
use crate::pki::token::Token;

/// How many opened issuers are kept. When there are more, all are dropped and opened again as needed.
const MAX_OPEN: usize = 10_000;
const IN_TOKEN: &[u8] = b"pkcs11:";

pub struct Keyring {
    master: MasterKey,
    token: Option<Arc<Token>>,
    open: RwLock<HashMap<i64, Arc<Issuer>>>,
}

/// A key that has just been made, and what to store of it.
pub(super) struct NewKey {
    pub signer: Box<dyn Signer>,
    pub sealed: Vec<u8>,
}

impl Keyring {
    pub fn new(master: MasterKey, token: Option<Arc<Token>>) -> Self {
        Self { master, token, open: RwLock::default() }
    }

    pub(super) fn master(&self) -> &MasterKey {
        &self.master
    }

    /// With `protected`, the key is made in the token if there is one.
    pub(super) async fn generate(
        self: &Arc<Self>,
        algorithm: KeyAlgorithm,
        protected: bool,
    ) -> super::Result<NewKey> {
        let keyring = self.clone();
        let generate = move || {
            let (secret, signer): (_, Box<dyn Signer>) =
                match keyring.token.as_ref().filter(|_| protected) {
                    Some(token) => token
                        .generate(algorithm)
                        .map(|key| ([IN_TOKEN, &key.id].concat().into(), Box::new(key) as _))?,
                    None => SoftwareKey::generate(algorithm)
                        .and_then(|key| Ok((key.to_pkcs8()?, Box::new(key) as _)))?,
                };
            Ok::<_, Error>(NewKey {
                sealed: keyring.master.seal(&purpose(&signer.public_key().bits), &secret)?,
                signer,
            })
        };
        Ok(tokio::task::spawn_blocking(generate).await??)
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
        let issuer = Arc::new(Issuer {
            key: self
                .signer(certificate.public_key().ok_or(Error::Key("recognised"))?, sealed_key)?,
            certificate,
        });
        let mut open = self.open.write();
        if open.len() >= MAX_OPEN {
            open.clear();
        }
        open.insert(id, issuer.clone());
        Ok(issuer)
    }

    pub(super) fn signer(
        &self,
        public_key: PublicKey,
        sealed_key: &[u8],
    ) -> Result<Box<dyn Signer>, Error> {
        let secret = self.master.unseal(&purpose(&public_key.bits), sealed_key)?;
        match (secret.strip_prefix(IN_TOKEN), &self.token) {
            (None, _) => Ok(Box::new(SoftwareKey::from_pkcs8(&secret)?)),
            (Some(id), Some(token)) => Ok(Box::new(token.key(id.to_vec(), public_key))),
            (Some(_), None) => Err(Error::Token("an issuer's key is in one, so this node needs --pkcs11-module, --pkcs11-token and --pkcs11-pin".into())),
        }
    }
}

pub(super) fn purpose(key_bits: &[u8]) -> String {
    format!("issuer key {}", hex::encode(crate::pki::crypto::sha1(key_bits)))
}
