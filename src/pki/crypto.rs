//! Digests, randomness, and the checking of other people's signatures.

use aws_lc_rs::{digest, signature};
use der::asn1::{AnyRef, BitStringRef};
use der::oid::ObjectIdentifier;
use der::{Decode, Encode, Sequence};
use x509_cert::spki::{AlgorithmIdentifierRef, SubjectPublicKeyInfoOwned};

use super::oid;

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    fixed_digest(&digest::SHA256, bytes)
}

/// For key identifiers and OCSP's CertID, where it names a key and protects nothing.
pub fn sha1(bytes: &[u8]) -> [u8; 20] {
    fixed_digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, bytes)
}

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("AWS-LC aborts rather than return without randomness");
    bytes
}

/// The kind of a public key, by the name that people know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    P256,
    P384,
    P521,
    Rsa,
    Ed25519,
    Other,
}

impl KeyKind {
    pub fn of(key: &SubjectPublicKeyInfoOwned) -> Self {
        let curve = key
            .algorithm
            .parameters
            .as_ref()
            .and_then(|any| any.decode_as::<ObjectIdentifier>().ok());
        match (key.algorithm.oid, curve) {
            (oid::EC_PUBLIC_KEY, Some(oid::P256)) => Self::P256,
            (oid::EC_PUBLIC_KEY, Some(oid::P384)) => Self::P384,
            (oid::EC_PUBLIC_KEY, Some(oid::P521)) => Self::P521,
            (oid::RSA, _) => Self::Rsa,
            (oid::ED25519, _) => Self::Ed25519,
            _ => Self::Other,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::P256 => "P-256",
            Self::P384 => "P-384",
            Self::P521 => "P-521",
            Self::Rsa => "RSA",
            Self::Ed25519 => "Ed25519",
            Self::Other => "of an unknown kind",
        }
    }
}

/// Whether `key` made `signature` over `message`. Unknown and weak algorithms never verify.
pub fn verify(
    key: &SubjectPublicKeyInfoOwned,
    algorithm: ObjectIdentifier,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let algorithm: &dyn signature::VerificationAlgorithm = match (KeyKind::of(key), algorithm) {
        (KeyKind::P256, oid::ECDSA_SHA256) => &signature::ECDSA_P256_SHA256_ASN1,
        (KeyKind::P256, oid::ECDSA_SHA384) => &signature::ECDSA_P256_SHA384_ASN1,
        (KeyKind::P256, oid::ECDSA_SHA512) => &signature::ECDSA_P256_SHA512_ASN1,
        (KeyKind::P384, oid::ECDSA_SHA256) => &signature::ECDSA_P384_SHA256_ASN1,
        (KeyKind::P384, oid::ECDSA_SHA384) => &signature::ECDSA_P384_SHA384_ASN1,
        (KeyKind::P521, oid::ECDSA_SHA256) => &signature::ECDSA_P521_SHA256_ASN1,
        (KeyKind::P521, oid::ECDSA_SHA384) => &signature::ECDSA_P521_SHA384_ASN1,
        (KeyKind::P521, oid::ECDSA_SHA512) => &signature::ECDSA_P521_SHA512_ASN1,
        (KeyKind::Rsa, oid::RSA_SHA256) => &signature::RSA_PKCS1_2048_8192_SHA256,
        (KeyKind::Rsa, oid::RSA_SHA384) => &signature::RSA_PKCS1_2048_8192_SHA384,
        (KeyKind::Rsa, oid::RSA_SHA512) => &signature::RSA_PKCS1_2048_8192_SHA512,
        _ => return false,
    };
    signature::UnparsedPublicKey::new(algorithm, key.subject_public_key.raw_bytes())
        .verify(message, signature)
        .is_ok()
}

/// Whether `key` signed this certificate, CSR or CRL. The check is over the bytes as they came,
/// since decoding and encoding again would put a name's attributes in another order.
pub fn is_signed_by(der: &[u8], key: &SubjectPublicKeyInfoOwned) -> bool {
    #[derive(Sequence)]
    struct Signed<'a> {
        body: AnyRef<'a>,
        algorithm: AlgorithmIdentifierRef<'a>,
        signature: BitStringRef<'a>,
    }
    let check = || {
        let signed = Signed::from_der(der).ok()?;
        Some(verify(
            key,
            signed.algorithm.oid,
            &signed.body.to_der().ok()?,
            signed.signature.as_bytes()?,
        ))
    };
    check().unwrap_or(false)
}

fn fixed_digest<const N: usize>(algorithm: &'static digest::Algorithm, bytes: &[u8]) -> [u8; N] {
    let mut output = [0; N];
    output.copy_from_slice(digest::digest(algorithm, bytes).as_ref());
    output
}
