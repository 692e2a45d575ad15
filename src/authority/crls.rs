//! Each issuer's CRL, signed again with every revocation and long before it runs out.

use time::{Duration, OffsetDateTime};

use super::certificates::store;
use super::change::Change;
use super::jobs::{self, JobKind};
use super::{Result, issuers};
use crate::database::feed::Kind;
use crate::pki::crl;

const LIFETIME: Duration = Duration::hours(24);
const REFRESH: Duration = Duration::hours(8);

pub(super) async fn reissue(change: &mut Change<'_>, issuer_id: i64) -> Result<()> {
    let (issuer, now) = (issuers::open(change, issuer_id).await?, change.now);
    let previous: Option<(i64, OffsetDateTime)> =
        sqlx::query_as("SELECT number, this_update FROM crls WHERE issuer_id = $1 FOR UPDATE")
            .bind(issuer_id)
            .fetch_optional(change.db())
            .await?;
    let (last_number, last_update) = previous.unwrap_or((0, now));
    // Numbers follow the clock, so they rise even after an old backup is restored.
    let number = (last_number + 1).max((now.unix_timestamp_nanos() / 1_000_000) as i64);
    // RFC 5280 section 3.3: an entry stays until it has been on a CRL issued after the certificate expired.
    let revoked = store::revoked_by(change.db(), issuer_id, last_update - LIFETIME).await?;
    // A client whose clock is a little behind ours would refuse a CRL from the future.
    let (this_update, next_update) = (now - Duration::MINUTE, now + LIFETIME);
    let this_update = revoked.iter().map(|entry| entry.at).fold(this_update, OffsetDateTime::max);
    let der = crl::sign(&issuer, number.cast_unsigned(), this_update, next_update, revoked)?;
    let save = sqlx::query(
        "INSERT INTO crls VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (issuer_id) DO UPDATE SET number = $2, this_update = $3, next_update = $4, der = $5",
    );
    save.bind(issuer_id)
        .bind(number)
        .bind(this_update)
        .bind(next_update)
        .bind(der)
        .execute(change.db())
        .await?;
    change.publish(Kind::Crl, issuer_id);
    if now < issuer.certificate.not_after() {
        jobs::schedule(change.db(), JobKind::RefreshCrl, issuer_id, now + REFRESH).await?;
    }
    Ok(())
}
