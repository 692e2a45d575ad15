//! Issuers' private keys, behind an interface that does not say where they live.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use der::asn1::{Any, BitString};
use der::{Decode, Encode};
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
    /// Nothing, for a kind of key that no issuer of ours has.
    pub(super) fn of(key: &x509_cert::spki::SubjectPublicKeyInfoOwned) -> Option<Self> {
        let algorithm = match crypto::KeyKind::of(key) {
            crypto::KeyKind::P256 => KeyAlgorithm::P256,
            crypto::KeyKind::Rsa => KeyAlgorithm::Rsa,
            _ => return None,
        };
        Some(Self { algorithm, bits: key.subject_public_key.raw_bytes().to_vec() })
    }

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

    /// A key file as OpenSSL writes them, in PEM or DER, without a passphrase.
    pub fn from_pem(input: &[u8]) -> Result<Self, Error> {
        let found = [super::pem::PRIVATE_KEY, "EC PRIVATE KEY", "RSA PRIVATE KEY"]
            .into_iter()
            .find_map(|label| super::pem::decode(input, label).ok()?.pop());
        let der = Zeroizing::new(found.unwrap_or(input.to_vec()));
        let traditional = || {
            EcdsaKeyPair::from_private_key_der(&ECDSA_P256_SHA256_ASN1_SIGNING, &der)
                .map(Pair::P256)
                .or_else(|_| RsaKeyPair::from_der(&der).map(Pair::Rsa))
        };
        Self::from_pkcs8(&der)
            .or_else(|_| traditional().map(Self::new))
            .map_err(|_| Error::Key("read: it must be P-256 or RSA, with no passphrase"))
    }

    pub fn to_pkcs8(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let der = match &self.pair {
            Pair::P256(pair) => pair.to_pkcs8v1().map(|der| der.as_ref().to_vec()),
            Pair::Rsa(pair) => pair.as_der().map(|der| der.as_ref().to_vec()),
        };
        der.map(Zeroizing::new).map_err(|_| Error::Key("exported"))
    }

    pub fn to_pem(&self) -> Result<Zeroizing<String>, Error> {
        Ok(super::pem::encode(super::pem::PRIVATE_KEY, &self.to_pkcs8()?).into())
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

/// A certificate, CSR or CRL: `body`, the algorithm, and the signature.
pub(super) fn signed(body: &[u8], signer: &dyn Signer) -> Result<Vec<u8>, Error> {
    let algorithm = Any::encode_from(&signer.public_key().algorithm.signature_identifier())?;
    Ok(vec![
        Any::from_der(body)?,
        algorithm,
        Any::encode_from(&BitString::new(0, signer.sign(body)?)?)?,
    ]
    .to_der()?)
}

/// A key to rcgen, which lays out what is to be signed and is never lent the private half.
pub(super) struct Unsigned<'a>(pub &'a PublicKey);

impl Unsigned<'_> {
    /// The body of what rcgen made with this key.
    pub fn body(der: &[u8]) -> der::Result<Vec<u8>> {
        Vec::<Any>::from_der(der)?.first().ok_or(der::ErrorKind::Failed)?.to_der()
    }
}

impl rcgen::PublicKeyData for Unsigned<'_> {
    fn der_bytes(&self) -> &[u8] {
        &self.0.bits
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        rcgen::PublicKeyData::algorithm(self.0)
    }
}

impl rcgen::SigningKey for Unsigned<'_> {
    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        Ok(Vec::new())
    }
}
