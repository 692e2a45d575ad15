//! Issuers' private keys, behind an interface that does not say where they live.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use der::asn1::Any;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use x509_cert::spki::AlgorithmIdentifierOwned;
use zeroize::Zeroizing;

use super::{Error, crypto, oid};

/// The kinds of key that an issuer may have. Both sign with SHA-256.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    sqlx::Type,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum KeyAlgorithm {
    /// ECDSA on P-256
    #[default]
    P256,
    /// RSA with 3,072 bits
    Rsa,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PublicKey {
    pub algorithm: KeyAlgorithm,
    /// The contents of subjectPublicKey; for P-256, the uncompressed point.
    pub bits: Vec<u8>,
}

pub trait Signer: Send + Sync {
    fn public_key(&self) -> &PublicKey;

    /// The signature of `message`, in the form that X.509 carries.
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error>;
}

/// A key in this process's memory.
pub struct SoftwareKey {
    pair: Pair,
    public_key: PublicKey,
}

enum Pair {
    P256(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl KeyAlgorithm {
    pub(super) fn signature_identifier(self) -> AlgorithmIdentifierOwned {
        match self {
            Self::P256 => AlgorithmIdentifierOwned { oid: oid::ECDSA_SHA256, parameters: None },
            Self::Rsa => {
                AlgorithmIdentifierOwned { oid: oid::RSA_SHA256, parameters: Some(Any::null()) }
            }
        }
    }
}

impl PublicKey {
    /// RFC 5280 section 4.2.1.2, method 1, which SHAKEN verifiers expect.
    pub fn identifier(&self) -> [u8; 20] {
        crypto::sha1(&self.bits)
    }

    /// SHA-256 of the SubjectPublicKeyInfo.
    pub fn fingerprint(&self) -> [u8; 32] {
        crypto::sha256(&rcgen::PublicKeyData::subject_public_key_info(self))
    }
}

impl rcgen::PublicKeyData for PublicKey {
    fn der_bytes(&self) -> &[u8] {
        &self.bits
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        match self.algorithm {
            KeyAlgorithm::P256 => &rcgen::PKCS_ECDSA_P256_SHA256,
            KeyAlgorithm::Rsa => &rcgen::PKCS_RSA_SHA256,
        }
    }
}

impl SoftwareKey {
    pub fn generate(algorithm: KeyAlgorithm) -> Result<Self, Error> {
        let pair = match algorithm {
            KeyAlgorithm::P256 => {
                EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).map(Pair::P256)
            }
            KeyAlgorithm::Rsa => {
                RsaKeyPair::generate(aws_lc_rs::rsa::KeySize::Rsa3072).map(Pair::Rsa)
            }
        };
        pair.map(Self::new).map_err(|_| Error::Key("generated"))
    }

    pub fn from_pkcs8(der: &[u8]) -> Result<Self, Error> {
        EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_ASN1_SIGNING, der)
            .map(Pair::P256)
            .or_else(|_| RsaKeyPair::from_pkcs8(der).map(Pair::Rsa))
            .map(Self::new)
            .map_err(|_| Error::Key("read"))
    }

    pub fn to_pkcs8(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let der = match &self.pair {
            Pair::P256(pair) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Pair::Rsa(pair) => pair.as_der().map(|der| der.as_ref().to_vec()),
        };
        der.map(Zeroizing::new).map_err(|_| Error::Key("exported"))
    }

    fn new(pair: Pair) -> Self {
        let (algorithm, bits) = match &pair {
            Pair::P256(pair) => (KeyAlgorithm::P256, pair.public_key().as_ref().to_vec()),
            Pair::Rsa(pair) => (KeyAlgorithm::Rsa, pair.public_key().as_ref().to_vec()),
        };
        Self { pair, public_key: PublicKey { algorithm, bits } }
    }
}

impl Signer for SoftwareKey {
    fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let random = SystemRandom::new();
        let signature = match &self.pair {
            Pair::P256(pair) => {
                pair.sign(&random, message).map(|signature| signature.as_ref().to_vec())
            }
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature).map(|()| signature)
            }
        };
        signature.map_err(|_| Error::Key("used to sign"))
    }
}

/// Lends a signer to rcgen, and shows `guard` the exact bytes before they are signed.
pub(super) struct Guarded<'a> {
    signer: &'a dyn Signer,
    guard: &'a dyn Fn(&[u8]) -> Result<(), Error>,
    /// rcgen's error type has no room for ours.
    failure: std::cell::Cell<Option<Error>>,
}

impl<'a> Guarded<'a> {
    pub fn run<T>(
        signer: &'a dyn Signer,
        guard: &'a dyn Fn(&[u8]) -> Result<(), Error>,
        build: impl FnOnce(&Self) -> Result<T, rcgen::Error>,
    ) -> Result<T, Error> {
        let guarded = Self { signer, guard, failure: None.into() };
        build(&guarded).map_err(|error| guarded.failure.take().unwrap_or(error.into()))
    }
}

impl rcgen::PublicKeyData for Guarded<'_> {
    fn der_bytes(&self) -> &[u8] {
        &self.signer.public_key().bits
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        rcgen::PublicKeyData::algorithm(self.signer.public_key())
    }
}

impl rcgen::SigningKey for Guarded<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        (self.guard)(message).and_then(|()| self.signer.sign(message)).map_err(|error| {
            self.failure.set(Some(error));
            rcgen::Error::RemoteKeyError
        })
    }
}
