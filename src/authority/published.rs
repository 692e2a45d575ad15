//! What the read side needs to know, read from one snapshot of the database.

use futures_util::stream::BoxStream;
use sqlx::PgConnection;
use time::OffsetDateTime;

use super::locator::Locator;
use super::{Result, grants};
use crate::pki::crl::Reason;
use crate::tn::NumberSet;

#[derive(sqlx::FromRow)]
pub struct PublishedCertificate {
    pub id: i64,
    pub serial: Vec<u8>,
    pub locator: Locator,
    pub issuer_id: Option<i64>,
    pub grant_id: Option<i64>,
    pub der: Vec<u8>,
    pub not_after: OffsetDateTime,
    pub by_reference: bool,
    /// None when it follows its grant.
    pub numbers: Option<NumberSet>,
    /// When it was revoked, or is to be.
    pub revoked_at: Option<OffsetDateTime>,
    pub revoked_already: bool,
    pub revocation_reason: Reason,
    /// Present when it is an issuer.
    pub sealed_key: Option<Vec<u8>>,
    /// Present when it is a root: its hierarchy's name.
    pub root_of: Option<String>,
}

#[derive(sqlx::FromRow)]
pub struct PublishedCrl {
    pub issuer_id: i64,
    pub der: Vec<u8>,
}

macro_rules! select_certificates {
    ($rest:literal) => {
        sqlx::query_as(concat!(
            "SELECT c.id, serial, locator, issuer_id, grant_id, der, not_after, by_reference, c.numbers::text, sealed_key, revoked_at IS NOT NULL AS revoked_already,
                    coalesce(revoked_at, CASE WHEN least(revoke_at, expires_at) < not_after THEN least(revoke_at, expires_at) END) AS revoked_at,
                    coalesce(revocation_reason, CASE WHEN revoke_at <= coalesce(expires_at, revoke_at) THEN 'superseded' ELSE 'privilege-withdrawn' END)
                        AS revocation_reason,
                    CASE WHEN role = 'root' THEN (SELECT name FROM hierarchies WHERE id = hierarchy_id) END AS root_of
             FROM certificates c LEFT JOIN grants g ON g.id = grant_id LEFT JOIN issuers i ON i.id = c.id ",
            $rest
        ))
    };
}

/// The certificates with these ids, or else all that expire after `since`.
pub fn certificates<'a>(
    db: &'a mut PgConnection,
    ids: Option<&'a [i64]>,
    since: OffsetDateTime,
) -> BoxStream<'a, sqlx::Result<PublishedCertificate>> {
    match ids {
        Some(ids) => select_certificates!("WHERE not_after > $1 AND c.id = ANY ($2)")
            .bind(since)
            .bind(ids)
            .fetch(db),
        None => select_certificates!("WHERE not_after > $1").bind(since).fetch(db),
    }
}

/// The CRLs of these issuers, or else of all that expire after `since`.
pub async fn crls(
    db: &mut PgConnection,
    issuer_ids: Option<&[i64]>,
    since: OffsetDateTime,
) -> Result<Vec<PublishedCrl>> {
    let query = match issuer_ids {
        Some(ids) => {
            sqlx::query_as("SELECT issuer_id, der FROM crls WHERE issuer_id = ANY ($1)").bind(ids)
        }
        None => sqlx::query_as(
            "SELECT crls.issuer_id, crls.der FROM crls JOIN certificates c ON c.id = crls.issuer_id
             WHERE not_after > $1",
        )
        .bind(since),
    };
    Ok(query.fetch_all(db).await?)
}

/// A grant's numbers: all, or those inside `window`.
pub async fn grant_numbers(
    db: &mut PgConnection,
    grant_id: i64,
    window: Option<&NumberSet>,
) -> Result<NumberSet> {
    grants::referenced(db, grant_id).await?.numbers_within(db, window).await
}

/// The numbers of those among these grants that are not own holdings.
pub fn delegated_numbers<'a>(
    db: &'a mut PgConnection,
    grant_ids: &'a [i64],
) -> BoxStream<'a, sqlx::Result<(i64, NumberSet)>> {
    sqlx::query_as("SELECT id, numbers::text FROM grants JOIN unnest($1::bigint[]) AS _(id) USING (id) WHERE numbers IS NOT NULL").bind(grant_ids).fetch(db)
}
