//! JSON Web Signatures (RFC 7515) and the keys that check them (RFC 7517), for ACME, authority tokens and PASSporTs.
//!
//! The key decides the algorithm. A header's `alg` must agree with it, so `none` never verifies.

use std::sync::Arc;

use aws_lc_rs::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::certificate::Certificate;
use super::signer::{KeyAlgorithm, PublicKey, Signer};
use super::{Error, crypto};

/// A signed object, split and decoded. Nothing about it is verified.
pub struct Jws {
    pub header: Map<String, Value>,
    pub payload: Vec<u8>,
    /// The header and payload as they were sent.
    pub signed: String,
    pub signature: Vec<u8>,
}

/// A public key, with only the members that RFC 7638 hashes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kty")]
pub enum Jwk {
    #[serde(rename = "EC")]
    Ec { crv: String, x: String, y: String },
    #[serde(rename = "RSA")]
    Rsa { n: String, e: String },
}

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn decode(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Either alphabet, padded or not, as SHAKEN's clients need.
pub fn decode_any(text: &str) -> Option<Vec<u8>> {
    decode(&text.trim().trim_end_matches('=').replace('+', "-").replace('/', "_"))
}

/// The compact form, signed with ES256.
pub fn sign(header: &str, payload: &str, key: &dyn Signer) -> Result<String, Error> {
    let signed = format!("{}.{}", encode(header), encode(payload));
    let signature = p256::ecdsa::Signature::from_der(&key.sign(signed.as_bytes())?)
        .map_err(|_| Error::Key("used for ES256"))?;
    Ok(format!("{signed}.{}", encode(signature.to_bytes())))
}

impl Jws {
    pub fn from_compact(text: &str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        Self::from_parts(header, payload, signature)
    }

    /// The flattened JSON form, with no unprotected header (RFC 8555 section 6.2).
    pub fn from_json(value: &Value) -> Option<Self> {
        let object = value.as_object().filter(|object| object.len() == 3)?;
        let part = |name| object.get(name)?.as_str();
        Self::from_parts(part("protected")?, part("payload")?, part("signature")?)
    }

    fn from_parts(header: &str, payload: &str, signature: &str) -> Option<Self> {
        let jws = Self {
            header: serde_json::from_slice(&decode(header)?).ok()?,
            payload: decode(payload)?,
            signed: format!("{header}.{payload}"),
            signature: decode(signature)?,
        };
        // RFC 7515 section 4.1.11: we understand no critical extension.
        Some(jws).filter(|jws| !jws.header.contains_key("crit"))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.header.get(name)?.as_str()
    }

    /// The chain in `x5c`, when there is one. One that is malformed or too long is empty.
    pub fn certificates(&self) -> Option<Vec<Arc<Certificate>>> {
        let parse =
            |item: &Value| Certificate::from_der(decode_any(item.as_str()?)?).ok().map(Arc::new);
        let items = self.header.get("x5c")?.as_array().filter(|items| items.len() <= 16);
        Some(items.and_then(|items| items.iter().map(parse).collect()).unwrap_or_default())
    }

    /// Whether the P-256 key with this point signed it.
    pub fn is_es256_by(&self, point: &[u8]) -> bool {
        self.text("alg") == Some("ES256")
            && UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, point)
                .verify(self.signed.as_bytes(), &self.signature)
                .is_ok()
    }

    pub fn is_signed_by(&self, key: &Jwk) -> bool {
        let (message, signature) = (self.signed.as_bytes(), &self.signature);
        match (key, self.text("alg"), key.point()) {
            (Jwk::Ec { crv, .. }, _, Some(point)) if crv == "P-256" => self.is_es256_by(&point),
            (Jwk::Ec { crv, .. }, Some("ES384"), Some(point)) if crv == "P-384" => {
                UnparsedPublicKey::new(&signature::ECDSA_P384_SHA384_FIXED, point)
                    .verify(message, signature)
                    .is_ok()
            }
            (Jwk::Rsa { n, e }, Some("RS256"), _) => {
                decode(n).zip(decode(e)).is_some_and(|(n, e)| {
                    RsaPublicKeyComponents { n, e }
                        .verify(&signature::RSA_PKCS1_2048_8192_SHA256, message, signature)
                        .is_ok()
                })
            }
            _ => false,
        }
    }
}

impl Jwk {
    /// RFC 7638.
    pub fn thumbprint(&self) -> [u8; 32] {
        let members = match self {
            Self::Ec { crv, x, y } => json!({"crv": crv, "kty": "EC", "x": x, "y": y}),
            Self::Rsa { n, e } => json!({"e": e, "kty": "RSA", "n": n}),
        };
        crypto::sha256(members.to_string().as_bytes())
    }

    /// The key, if it is P-256.
    pub fn p256(&self) -> Option<PublicKey> {
        Some(PublicKey {
            algorithm: KeyAlgorithm::P256,
            bits: self.point().filter(|point| point.len() == 65)?,
        })
    }

    /// SHA-256 of its SubjectPublicKeyInfo, which is the fingerprint that SHAKEN's clients use.
    pub fn spki_fingerprint(&self) -> Option<[u8; 32]> {
        use der::Encode;
        use der::asn1::UintRef;
        let key = match self {
            Self::Ec { .. } => self.p256()?,
            Self::Rsa { n, e } => PublicKey {
                algorithm: KeyAlgorithm::Rsa,
                bits: vec![UintRef::new(&decode(n)?).ok()?, UintRef::new(&decode(e)?).ok()?]
                    .to_der()
                    .ok()?,
            },
        };
        Some(key.fingerprint())
    }

    fn point(&self) -> Option<Vec<u8>> {
        let Self::Ec { x, y, .. } = self else { return None };
        Some([vec![4], decode(x)?, decode(y)?].concat()).filter(|_| x.len() == y.len())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::pki::signer::SoftwareKey;
    use crate::tn::properties::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_token_verifies_until_any_character_of_it_changes(at in any::<prop::sample::Index>(), byte in 32_u8..127) {
            let key = SoftwareKey::generate(KeyAlgorithm::P256).unwrap();
            let token = sign(r#"{"alg":"ES256"}"#, "{}", &key).unwrap();
            let mut changed = token.clone().into_bytes();
            *at.get_mut(&mut changed) = byte;
            let changed = String::from_utf8(changed).unwrap();
            prop_assert_eq!(Jws::from_compact(&changed).is_some_and(|jws| jws.is_es256_by(&key.public_key().bits)), changed == token);
        }
    }
}
