//! Each issuer's CRL, signed again with every revocation and long before it runs out.

use time::{Duration, OffsetDateTime};

use super::certificates::{Role, store};
use super::change::Change;
use super::jobs::{self, JobKind};
use super::{Result, hierarchies, issuers};
use crate::database::feed::Kind;
use crate::pki::certificate::Certificate;
use crate::pki::crl;
use crate::pki::lint::Profile;

const LIFETIME: Duration = Duration::hours(24);
const REFRESH: Duration = Duration::hours(8);

pub(super) async fn reissue(change: &mut Change<'_>, issuer_id: i64) -> Result<()> {
    let stored = store::by_id(change.db(), issuer_id).await?;
    let (hierarchy, now) =
        (hierarchies::find(change.db(), Some(&stored.hierarchy)).await?, change.now);
    let (mut issuer_id, mut covered, mut indirect) = (issuer_id, vec![issuer_id], None);
    if stored.role == Role::Root && hierarchy.outside_root {
        return Ok(());
    }
    // A SHAKEN CA may not sign CRLs: one signer lists the revocations of all, or an outside body does.
    if hierarchy.profile == Profile::Shaken {
        let Some(signer) = issuers::current(change, &hierarchy, Role::CrlSigner, None).await?
        else {
            return Ok(());
        };
        let locator = store::by_id(change.db(), signer.id).await?.locator;
        let signer_url = change.authority.urls.certificate(locator);
        (issuer_id, covered, indirect) = (
            signer.id,
            issuers::at_top(change.db(), hierarchy.id).await?,
            hierarchy.crl_url.zip(Some(signer_url)),
        );
    }
    let issuer = issuers::open(change, issuer_id).await?;
    let previous: Option<(i64, OffsetDateTime)> =
        sqlx::query_as("SELECT number, this_update FROM crls WHERE issuer_id = $1 FOR UPDATE")
            .bind(issuer_id)
            .fetch_optional(change.db())
            .await?;
    let (last_number, last_update) = previous.unwrap_or((0, now));
    // Numbers follow the clock, so they rise even after an old backup is restored.
    let number = (last_number + 1).max((now.unix_timestamp_nanos() / 1_000_000) as i64);
    // RFC 5280 section 3.3: an entry stays until it has been on a CRL issued after the certificate expired.
    let mut revoked = Vec::new();
    for id in covered {
        let name = if indirect.is_some() {
            Some(Certificate::from_der(store::by_id(change.db(), id).await?.der)?.subject().clone())
        } else {
            None
        };
        let entries = store::revoked_by(change.db(), id, last_update - LIFETIME).await?;
        revoked.extend(
            entries.into_iter().map(|entry| crl::Revoked { issuer: name.clone(), ..entry }),
        );
    }
    // A client whose clock is a little behind ours would refuse a CRL from the future.
    let (this_update, next_update) = (now - Duration::MINUTE, now + LIFETIME);
    let this_update = revoked.iter().map(|entry| entry.at).fold(this_update, OffsetDateTime::max);
    let der =
        crl::Draft { number: number.cast_unsigned(), this_update, next_update, revoked, indirect }
            .sign(&issuer)?;
    store(change, issuer_id, number, this_update, next_update, der).await?;
    if now < issuer.certificate.not_after() {
        jobs::schedule(change.db(), JobKind::RefreshCrl, issuer_id, now + REFRESH).await?;
    }
    Ok(())
}

/// Makes this an issuer's CRL, unless its number is no higher than that of the one there.
pub(super) async fn store(
    change: &mut Change<'_>,
    issuer_id: i64,
    number: i64,
    this_update: OffsetDateTime,
    next_update: OffsetDateTime,
    der: Vec<u8>,
) -> Result<bool> {
    let save = sqlx::query(
        "INSERT INTO crls VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT (issuer_id) DO UPDATE SET number = $2, this_update = $3, next_update = $4, der = $5 WHERE crls.number < $2",
    );
    change.publish(Kind::Crl, issuer_id);
    Ok(save
        .bind(issuer_id)
        .bind(number)
        .bind(this_update)
        .bind(next_update)
        .bind(der)
        .execute(change.db())
        .await?
        .rows_affected()
        == 1)
}
