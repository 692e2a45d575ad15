//! ACME (RFC 8555) for TNAuthList identifiers (RFC 9447, 9448), and the token authority behind it.

pub mod accounts;
pub mod orders;
pub mod revocation;
pub mod tokens;

use time::{Duration, OffsetDateTime};

use super::{Authority, Error};
use crate::pki::jws;

const NONCE_LIFETIME: Duration = Duration::HOUR;
const NONCE_PURPOSE: &str = "ACME nonce";

/// A refusal under one of ACME's own error types, or any other error.
#[derive(Debug, thiserror::Error)]
pub enum AcmeError {
    #[error("{1}")]
    Refused(&'static str, String),
    #[error(transparent)]
    Other(#[from] Error),
}

pub type Result<T> = std::result::Result<T, AcmeError>;

impl From<sqlx::Error> for AcmeError {
    fn from(error: sqlx::Error) -> Self {
        Self::Other(error.into())
    }
}

pub fn refused(kind: &'static str, detail: impl ToString) -> AcmeError {
    AcmeError::Refused(kind, detail.to_string())
}

impl Authority {
    /// Its expiry, sealed. Any node can check it, and handing one out costs no query.
    pub fn new_nonce(&self) -> String {
        let expiry = (self.clock.now() + NONCE_LIFETIME).unix_timestamp().to_be_bytes();
        jws::encode(self.keyring.master().seal(NONCE_PURPOSE, &expiry).unwrap_or_default())
    }

    pub async fn use_nonce(&self, nonce: &str) -> Result<()> {
        let open = || {
            let seconds = self.keyring.master().unseal(NONCE_PURPOSE, &jws::decode(nonce)?).ok()?;
            OffsetDateTime::from_unix_timestamp(i64::from_be_bytes(
                seconds.as_slice().try_into().ok()?,
            ))
            .ok()
        };
        if let Some(expiry) = open().filter(|&expiry| self.clock.now() < expiry) {
            // It is remembered a little longer than it works, for nodes whose clocks differ.
            let insert =
                sqlx::query("INSERT INTO acme_used_nonces VALUES ($1, $2) ON CONFLICT DO NOTHING")
                    .bind(nonce)
                    .bind(expiry + Duration::minutes(10));
            if insert.execute(&self.pool).await?.rows_affected() == 1 {
                return Ok(());
            }
        }
        Err(refused("badNonce", "the nonce is not ours, has expired, or has been used"))
    }
}
