//! The URLs that certificates carry. They must keep working, so their forms cannot change.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use time::OffsetDateTime;

use crate::pki::crypto;

/// The unguessable part of a certificate's x5u and list URLs: 16 random bytes, 5 of its expiry, and 3 of checksum.
///
/// With the expiry in it, a node can answer 410 for a certificate that it has long since forgotten.
#[derive(Clone, Copy, PartialEq, Eq, Hash, sqlx::Type)]
#[sqlx(transparent)]
pub struct Locator([u8; 24]);

impl Locator {
    pub(super) fn new(not_after: OffsetDateTime) -> Self {
        let mut bytes = crypto::random::<24>();
        bytes[16..21].copy_from_slice(&not_after.unix_timestamp().to_be_bytes()[3..]);
        let checksum = crypto::sha256(&bytes[..21]);
        bytes[21..].copy_from_slice(&checksum[..3]);
        Self(bytes)
    }

    pub fn parse(text: &str) -> Option<Self> {
        let mut bytes = [0; 24];
        (URL_SAFE_NO_PAD.decode_slice(text, &mut bytes) == Ok(24)).then_some(Self(bytes))
    }

    /// Whether this has the form of an expired certificate's locator. That proves nothing else about it.
    pub fn has_expired(&self, now: OffsetDateTime) -> bool {
        let not_after =
            self.0[16..21].iter().fold(0, |seconds, &byte| seconds << 8 | i64::from(byte));
        not_after <= now.unix_timestamp()
            && crypto::sha256(&self.0[..21]).starts_with(&self.0[21..])
    }
}

impl fmt::Display for Locator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&URL_SAFE_NO_PAD.encode(self.0))
    }
}

#[derive(Clone)]
pub struct Urls {
    /// HTTPS, with no slash at the end.
    pub public: String,
    /// Where OCSP and CRLs are. Their answers are signed, so this may be plain HTTP.
    pub status: String,
}

impl Urls {
    pub fn tn_list(&self, locator: Locator) -> String {
        format!("{}/tnlist/{locator}.der", self.public)
    }

    pub fn x5u(&self, locator: Locator) -> String {
        format!("{}/certs/{locator}.pem", self.public)
    }

    /// The certificate alone, in DER.
    pub fn certificate(&self, locator: Locator) -> String {
        format!("{}/certs/{locator}.cer", self.public)
    }

    /// A CRL is named after its issuer's key identifier, which is public.
    pub fn crl(&self, key_identifier: &[u8]) -> String {
        format!("{}/crl/{}.crl", self.status, hex::encode(key_identifier))
    }

    pub fn ocsp(&self) -> String {
        format!("{}/ocsp", self.status)
    }
}
