//! The key under which every stored secret is encrypted. It never enters the database.
//!
//! A sealed secret is a version byte (1), a 12-byte nonce, and AES-256-GCM's ciphertext and tag. Its
//! purpose is authenticated with it, so a secret copied into another row does not open.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use zeroize::Zeroizing;

use super::{Error, crypto};

const VERSION: u8 = 1;

pub struct MasterKey(LessSafeKey);

impl MasterKey {
    /// The contents of a new key file: 64 hexadecimal digits.
    pub fn generate_text() -> Zeroizing<String> {
        Zeroizing::new(hex::encode(crypto::random::<32>()) + "\n")
    }

    pub fn from_text(text: &str) -> Option<Self> {
        let bytes = Zeroizing::new(hex::decode(text.trim_start_matches('\u{feff}').trim()).ok()?);
        Some(Self(LessSafeKey::new(UnboundKey::new(&AES_256_GCM, &bytes).ok()?)))
    }

    pub fn seal(&self, purpose: &str, secret: &[u8]) -> Result<Vec<u8>, Error> {
        let nonce = crypto::random();
        let mut sealed = secret.to_vec();
        self.0
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(purpose),
                &mut sealed,
            )
            .map_err(|_| Error::Key("encrypted"))?;
        Ok([&[VERSION][..], &nonce, &sealed].concat())
    }

    pub fn unseal(&self, purpose: &str, sealed: &[u8]) -> Result<Zeroizing<Vec<u8>>, Error> {
        let open = || {
            let (nonce, ciphertext) =
                sealed.strip_prefix(&[VERSION])?.split_first_chunk::<NONCE_LEN>()?;
            let mut secret = Zeroizing::new(ciphertext.to_vec());
            let nonce = Nonce::assume_unique_for_key(*nonce);
            let length = self.0.open_in_place(nonce, Aad::from(purpose), &mut secret).ok()?.len();
            secret.truncate(length);
            Some(secret)
        };
        open().ok_or_else(|| Error::Unseal(purpose.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_opens_only_with_its_key_and_for_its_purpose() {
        let [key, other] =
            [(); 2].map(|()| MasterKey::from_text(&MasterKey::generate_text()).unwrap());
        let sealed = key.seal("a", b"secret").unwrap();
        assert_eq!(key.unseal("a", &sealed).unwrap().as_slice(), b"secret");
        assert!(key.unseal("b", &sealed).is_err());
        assert!(other.unseal("a", &sealed).is_err());
        assert!(key.unseal("a", &sealed[..9]).is_err());
    }
}
