//! The table of certificates.

use sqlx::PgConnection;
use sqlx::types::Json;
use time::OffsetDateTime;

use super::{CertificateFilter, Role, Status};
use crate::authority::change::Change;
use crate::authority::grants::Grant;
use crate::authority::issuance::Terms;
use crate::authority::ledger::lookup::CoveringCertificate;
use crate::authority::locator::Locator;
use crate::authority::{Actor, PageRequest, Refusal, Result};
use crate::database::bounds;
use crate::database::feed::Kind;
use crate::pki::crl::{Reason, Revoked};
use crate::text::quoted;
use crate::tn::{Number, NumberSet};

/// A certificate's row, with what decisions need to know of its grant.
#[derive(Clone, sqlx::FromRow)]
pub struct Stored {
    pub id: i64,
    pub serial: Vec<u8>,
    pub locator: Locator,
    pub role: Role,
    pub hierarchy: String,
    pub issuer_id: Option<i64>,
    pub grant_id: Option<i64>,
    pub delegation_id: Option<i64>,
    pub holder_id: Option<i64>,
    pub handle: Option<String>,
    pub giver_id: Option<i64>,
    pub key_fingerprint: Vec<u8>,
    pub der: Vec<u8>,
    pub not_after: OffsetDateTime,
    pub terms: Option<Json<Terms>>,
    pub by_reference: bool,
    pub by_value: bool,
    /// Its scope now; none when it follows its grant.
    pub numbers: Option<NumberSet>,
    pub revoke_at: Option<OffsetDateTime>,
    pub grant_expires_at: Option<OffsetDateTime>,
    pub replaced_by: Option<Vec<u8>>,
    pub renewed_by: Option<Vec<u8>>,
    pub uncollected: bool,
    pub revoked_at: Option<OffsetDateTime>,
    pub revocation_reason: Option<Reason>,
    pub revocation_cause: Option<String>,
}

macro_rules! select_stored {
    ($rest:literal) => {
        sqlx::query_as::<_, Stored>(concat!(
            "SELECT c.id, c.serial, c.locator, c.role, y.name AS hierarchy, c.issuer_id, c.grant_id,
                    CASE WHEN g.kind <> 'holding' THEN g.id END AS delegation_id, c.holder_id, h.handle, g.giver_id,
                    c.key_fingerprint, c.der, c.not_after, c.terms, c.by_reference, c.by_value, c.numbers::text,
                    c.revoke_at, g.expires_at AS grant_expires_at, c.uncollected, c.revoked_at, c.revocation_reason, c.revocation_cause,
                    (SELECT serial FROM certificates WHERE id = c.replaced_by) AS replaced_by,
                    (SELECT serial FROM certificates WHERE id = c.renewed_by) AS renewed_by
             FROM certificates c JOIN hierarchies y ON y.id = c.hierarchy_id
             LEFT JOIN grants g ON g.id = c.grant_id LEFT JOIN holders h ON h.id = c.holder_id ",
            $rest
        ))
    };
}

impl Stored {
    pub fn serial(&self) -> String {
        hex::encode(&self.serial)
    }

    /// One that does not has only an SPC, which vouches for a provider; or it is on no grant.
    pub fn states_numbers(&self) -> bool {
        self.by_reference || self.by_value
    }

    /// Whether its list is all that its grant has, at any time.
    pub fn follows_grant(&self) -> bool {
        self.by_reference && self.numbers.is_none()
    }

    /// When it is to be revoked, because its grace period or its grant ends before it expires.
    pub fn deadline(&self) -> Option<OffsetDateTime> {
        [self.revoke_at, self.grant_expires_at]
            .into_iter()
            .flatten()
            .min()
            .filter(|&deadline| deadline < self.not_after)
    }

    /// A deadline counts from its moment, whenever its job runs.
    pub fn status(&self, now: OffsetDateTime) -> Status {
        match self.revoked_at.is_some() || self.deadline().is_some_and(|deadline| deadline <= now) {
            true => Status::Revoked,
            false if self.not_after <= now => Status::Expired,
            false => Status::Valid,
        }
    }

    pub fn is_visible_to(&self, actor: &Actor) -> bool {
        self.holder_id.map_or(actor.holder_id().is_none(), |holder_id| {
            actor.sees_grant(holder_id, self.giver_id)
        })
    }
}

/// The certificate with this serial, as OpenSSL or we print it, when `actor` may see it.
pub async fn find(db: &mut PgConnection, actor: &Actor, serial: &str) -> Result<Stored> {
    let digits =
        serial.trim().trim_start_matches("serial=").trim_start_matches("0x").replace(':', "");
    let found = select_stored!("WHERE c.serial = $1")
        .bind(hex::decode(digits).unwrap_or_default())
        .fetch_optional(db)
        .await?;
    found.filter(|stored| stored.is_visible_to(actor)).ok_or_else(|| {
        Refusal::NotFound.because(format!(
            "there is no certificate with the serial {} that you can see",
            quoted(serial)
        ))
    })
}

pub async fn by_id(db: &mut PgConnection, id: i64) -> Result<Stored> {
    Ok(select_stored!("WHERE c.id = $1").bind(id).fetch_one(db).await?)
}

/// When a certificate was issued, and for which numbers unless it follows its grant.
pub async fn as_issued(
    db: &mut PgConnection,
    id: i64,
) -> Result<(OffsetDateTime, Option<NumberSet>)> {
    Ok(sqlx::query_as("SELECT issued_at, issued_numbers::text FROM certificates WHERE id = $1")
        .bind(id)
        .fetch_one(db)
        .await?)
}

/// Newest first, among those of `holder_id` and those that `viewer_id` may see.
pub async fn page(
    db: &mut PgConnection,
    now: OffsetDateTime,
    [viewer_id, holder_id]: [Option<i64>; 2],
    filter: &CertificateFilter,
    expiring_by: Option<OffsetDateTime>,
    page: &PageRequest,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.id < $2 AND ($3::bigint IS NULL OR c.holder_id = $3 OR c.grant_id = ANY (ARRAY(SELECT id FROM grants WHERE giver_id = $3)))
           AND ($4::bigint IS NULL OR c.holder_id = $4)
           AND ($5::bigint IS NULL OR c.grant_id = $5) AND ($6::text IS NULL OR c.role = $6)
           AND ($7::text IS NULL OR $7 = CASE
                   WHEN c.revoked_at IS NOT NULL THEN 'revoked'
                   WHEN least(c.revoke_at, g.expires_at) <= $1 AND least(c.revoke_at, g.expires_at) < c.not_after THEN 'revoked'
                   WHEN c.not_after <= $1 THEN 'expired' ELSE 'valid' END)
           AND ($8::timestamptz IS NULL OR least(c.not_after, c.revoke_at, g.expires_at) <= $8 AND c.renewed_by IS NULL)
           AND ($9::text IS NULL OR y.name = $9)
           -- These follow from the conditions above, in terms that indexes can answer.
           AND ($7 IS DISTINCT FROM 'expired' OR c.not_after <= $1)
           AND ($7 IS DISTINCT FROM 'revoked' OR c.revoked_at IS NOT NULL OR c.revoke_at <= $1 AND c.revoked_at IS NULL
                OR c.grant_id = ANY (ARRAY(SELECT id FROM grants WHERE expires_at <= $1 AND ended_at IS NULL)))
           AND ($7 IS DISTINCT FROM 'valid' OR $8 IS NULL OR c.not_after > $1 AND c.not_after <= $8 OR c.revoke_at <= $8 AND c.revoked_at IS NULL
                OR c.grant_id = ANY (ARRAY(SELECT id FROM grants WHERE expires_at <= $8 AND ended_at IS NULL)))
         ORDER BY c.id DESC LIMIT $10"
    );
    // It is planned each time, for the filters that are set.
    let query = query
        .persistent(false)
        .bind(now)
        .bind(page.before_id()?)
        .bind(viewer_id)
        .bind(holder_id)
        .bind(filter.delegation)
        .bind(filter.role);
    Ok(query
        .bind(filter.status)
        .bind(expiring_by)
        .bind(&filter.issuer)
        .bind(page.rows())
        .fetch_all(db)
        .await?)
}

/// The unrevoked certificates on these grants that last beyond `at`.
pub async fn on_grants(
    db: &mut PgConnection,
    grant_ids: &[i64],
    at: OffsetDateTime,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.grant_id = ANY ($1) AND c.not_after > $2 AND c.revoked_at IS NULL ORDER BY c.id"
    );
    Ok(query.bind(grant_ids).bind(at).fetch_all(db).await?)
}

/// Of those, the ones that follow their grant or have some of `numbers`.
pub async fn losing(
    db: &mut PgConnection,
    grant_ids: &[i64],
    numbers: &NumberSet,
    at: OffsetDateTime,
) -> Result<Vec<Stored>> {
    if grant_ids.is_empty() {
        return Ok(Vec::new());
    }
    let (starts, stops) = bounds(numbers.ranges().iter().copied());
    let query = select_stored!(
        "WHERE c.id IN (
             SELECT id FROM certificates WHERE grant_id = ANY ($1) AND not_after > $2 AND revoked_at IS NULL AND numbers IS NULL AND by_reference
             UNION
             SELECT id FROM unnest($3::bigint[], $4::bigint[]) AS _(start, stop), LATERAL (
                 SELECT id, grant_id, not_after FROM certificates WHERE revoked_at IS NULL AND numbers && int8range(start, stop) OFFSET 0
             ) hit WHERE grant_id = ANY ($1) AND not_after > $2
         ) ORDER BY c.id"
    );
    Ok(query.bind(grant_ids).bind(at).bind(starts).bind(stops).fetch_all(db).await?)
}

/// The unrevoked, unexpired certificates that these issuers signed.
pub async fn signed_by(
    db: &mut PgConnection,
    issuer_ids: &[i64],
    at: OffsetDateTime,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.issuer_id = ANY ($1) AND c.not_after > $2 AND c.revoked_at IS NULL ORDER BY c.id"
    );
    Ok(query.bind(issuer_ids).bind(at).fetch_all(db).await?)
}

/// A holder's newest 200 valid end-entity certificates.
pub async fn renewable(
    now: OffsetDateTime,
    db: &mut PgConnection,
    holder_id: i64,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.holder_id = $1 AND c.role = 'end-entity' AND c.not_after > $2 AND c.revoked_at IS NULL ORDER BY c.id DESC LIMIT 200"
    );
    Ok(query.bind(holder_id).bind(now).fetch_all(db).await?)
}

pub async fn with_key(
    db: &mut PgConnection,
    key_fingerprint: &[u8],
    at: OffsetDateTime,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.key_fingerprint = $1 AND c.not_after > $2 AND c.revoked_at IS NULL ORDER BY c.id"
    );
    Ok(query.bind(key_fingerprint).bind(at).fetch_all(db).await?)
}

/// The certificates, still in their grace period, that `id` replaces.
pub async fn replaced_by(
    now: OffsetDateTime,
    db: &mut PgConnection,
    id: i64,
) -> Result<Vec<Stored>> {
    Ok(select_stored!("WHERE c.replaced_by = $1 AND c.revoked_at IS NULL AND c.revoke_at > $2")
        .bind(id)
        .bind(now)
        .fetch_all(db)
        .await?)
}

pub async fn awaiting_replacement(
    now: OffsetDateTime,
    db: &mut PgConnection,
) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.revoke_at > $1 AND c.not_after > $1 AND c.revoked_at IS NULL AND c.replaced_by IS NULL"
    );
    Ok(query.bind(now).fetch_all(db).await?)
}

pub async fn past_grace(now: OffsetDateTime, db: &mut PgConnection) -> Result<Vec<Stored>> {
    let query = select_stored!(
        "WHERE c.revoke_at <= $1 AND c.revoke_at < c.not_after AND c.revoked_at IS NULL ORDER BY c.id"
    );
    Ok(query.bind(now).fetch_all(db).await?)
}

/// The certificates that covered `number` at `at`. Each grant comes with the time since which it had
/// the number, for a moment in the past, or with none for the present.
pub async fn covering(
    db: &mut PgConnection,
    grants: &[(Grant, Option<OffsetDateTime>)],
    number: Number,
    at: OffsetDateTime,
) -> Result<Vec<CoveringCertificate>> {
    let (ids, since): (Vec<_>, Vec<_>) =
        grants.iter().map(|(grant, since)| (grant.id, *since)).unzip();
    // A certificate for a part loses a number when its grant does, and never regains it.
    let query = sqlx::query_as(
        "SELECT encode(serial, 'hex') AS serial, handle AS holder, role, not_after
         FROM unnest($1::bigint[], $2::timestamptz[]) AS has(grant_id, since) JOIN certificates c USING (grant_id)
         JOIN holders h ON h.id = c.holder_id
         WHERE issued_at <= $4 AND not_after > $4 AND coalesce(least(revoked_at, revoke_at) > $4, true)
           AND (numbers IS NULL AND by_reference OR CASE WHEN since IS NULL THEN numbers @> $3 ELSE issued_numbers @> $3 AND issued_at >= since END)
         ORDER BY c.id DESC LIMIT 1000",
    );
    Ok(query.bind(ids).bind(since).bind(number.key()).bind(at).fetch_all(db).await?)
}

/// The certificates above one that `issuer_id` signed, nearest first, without the root.
pub async fn chain_above(db: &mut PgConnection, issuer_id: Option<i64>) -> Result<Vec<Vec<u8>>> {
    let query = sqlx::query_scalar(
        "WITH RECURSIVE above AS (
             SELECT der, issuer_id, role, 0 AS depth FROM certificates WHERE id = $1
             UNION ALL SELECT c.der, c.issuer_id, c.role, depth + 1 FROM certificates c JOIN above ON c.id = above.issuer_id
         ) SELECT der FROM above WHERE role <> 'root' ORDER BY depth",
    );
    Ok(query.bind(issuer_id).fetch_all(db).await?)
}

/// An issuer's revocations of certificates that expire after `since`.
pub async fn revoked_by(
    db: &mut PgConnection,
    issuer_id: i64,
    since: OffsetDateTime,
) -> Result<Vec<Revoked>> {
    let query = sqlx::query_as(
        "SELECT serial, revoked_at, revocation_reason FROM certificates
         WHERE issuer_id = $1 AND revoked_at IS NOT NULL AND not_after > $2 ORDER BY id",
    );
    let rows: Vec<(Vec<u8>, OffsetDateTime, Reason)> =
        query.bind(issuer_id).bind(since).fetch_all(db).await?;
    Ok(rows
        .into_iter()
        .map(|(serial, at, reason)| Revoked { serial, at, reason, issuer: None })
        .collect())
}

pub async fn set_numbers(change: &mut Change<'_>, id: i64, numbers: &NumberSet) -> Result<()> {
    sqlx::query("UPDATE certificates SET numbers = $2::int8multirange WHERE id = $1")
        .bind(id)
        .bind(numbers)
        .execute(change.db())
        .await?;
    change.publish(Kind::Certificate, id);
    Ok(())
}

pub async fn set_deadline(db: &mut PgConnection, id: i64, revoke_at: OffsetDateTime) -> Result<()> {
    Ok(sqlx::query("UPDATE certificates SET revoke_at = $2 WHERE id = $1")
        .bind(id)
        .bind(revoke_at)
        .execute(db)
        .await
        .map(drop)?)
}

pub async fn set_replacement(db: &mut PgConnection, id: i64, replacement_id: i64) -> Result<()> {
    Ok(sqlx::query("UPDATE certificates SET replaced_by = $2 WHERE id = $1")
        .bind(id)
        .bind(replacement_id)
        .execute(db)
        .await
        .map(drop)?)
}

pub async fn set_renewal(db: &mut PgConnection, id: i64, renewal_id: i64) -> Result<()> {
    Ok(sqlx::query("UPDATE certificates SET renewed_by = $2 WHERE id = $1")
        .bind(id)
        .bind(renewal_id)
        .execute(db)
        .await
        .map(drop)?)
}

pub async fn set_collected(db: &mut PgConnection, ids: &[i64]) -> Result<()> {
    Ok(sqlx::query("UPDATE certificates SET uncollected = false WHERE id = ANY ($1)")
        .bind(ids)
        .execute(db)
        .await
        .map(drop)?)
}

pub async fn set_revoked(
    db: &mut PgConnection,
    id: i64,
    at: OffsetDateTime,
    reason: Reason,
    cause: &str,
) -> Result<()> {
    let query = sqlx::query(
        "UPDATE certificates SET revoked_at = $2, revocation_reason = $3, revocation_cause = $4 WHERE id = $1",
    );
    Ok(query.bind(id).bind(at).bind(reason).bind(cause).execute(db).await.map(drop)?)
}
