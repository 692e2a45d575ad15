//! Limits on how often something may be tried, counted in the database so that all nodes share them.

use std::net::IpAddr;

use time::{Duration, OffsetDateTime};

use super::{Authority, Refusal, Result, secrets};
use crate::text::counted;

pub(super) struct Limit {
    /// What is counted, in the plural, for the message.
    pub what: &'static str,
    pub count: i32,
    pub per: Duration,
}

impl Authority {
    /// Counts one try by `subject`, and refuses it if there have been too many.
    pub(super) async fn throttle(&self, limit: &Limit, subject: &str) -> Result<()> {
        let (now, count) = (
            self.clock.now(),
            sqlx::query_as(
                "INSERT INTO throttles AS t VALUES ($1, 1, $3) ON CONFLICT (sha256) DO UPDATE
             SET count = CASE WHEN t.expires_at <= $2 THEN 1 ELSE t.count + 1 END,
                 expires_at = CASE WHEN t.expires_at <= $2 THEN $3 ELSE t.expires_at END
             RETURNING count, expires_at",
            ),
        );
        let (count, until): (i32, OffsetDateTime) = count
            .bind(key(limit, subject))
            .bind(now)
            .bind(now + limit.per)
            .fetch_one(&self.pool)
            .await?;
        if count <= limit.count {
            return Ok(());
        }
        Err(Refusal::Throttled.because(format!(
            "there have been too many {}; try again in {}",
            limit.what,
            counted((until - now).whole_minutes() + 1, "minute")
        )))
    }

    /// Takes back a try that turned out to be honest.
    pub(super) async fn forgive(&self, limit: &Limit, subject: &str) -> Result<()> {
        Ok(sqlx::query("UPDATE throttles SET count = count - 1 WHERE sha256 = $1 AND count > 0")
            .bind(key(limit, subject))
            .execute(&self.pool)
            .await
            .map(drop)?)
    }
}

/// The address by which a client is counted. One IPv6 customer has a whole /64.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
        address => address,
    }
}

fn key(limit: &Limit, subject: &str) -> [u8; 32] {
    secrets::digest(&format!("{} {subject}", limit.what))
}
