//! The secrets of tokens, sessions, links and codes. They are random enough to need no slow hash.

use crate::pki::{crypto, jws};

/// 256 random bits, safe in a URL, a header and a cookie.
pub fn new_secret() -> String {
    jws::encode(crypto::random::<32>())
}

/// What is stored of a secret.
pub(super) fn digest(secret: &str) -> [u8; 32] {
    crypto::sha256(secret.trim().as_bytes())
}
