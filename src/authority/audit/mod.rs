//! The append-only audit log. It is also the ledger's history: every gain and loss of numbers by any
//! grant is an entry.

pub mod chain;

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::OffsetDateTime;
use utoipa::{IntoParams, ToSchema};

use super::certificates::store::Stored;
use super::grants::Grant;
use super::{Actor, Authority, Page, PageRequest, Refusal, Result, Scope};
use crate::database::column;
use crate::text::{DayEdge, parse_past_moment};
use crate::tn::{Number, NumberSet};

/// An entry on its way in. Its time is that of its change.
#[derive(Default)]
pub(super) struct Entry {
    /// The default is the change's.
    pub actor: Option<String>,
    pub action: &'static str,
    pub refused: bool,
    pub holder_id: Option<i64>,
    pub grant_id: Option<i64>,
    pub certificate_id: Option<i64>,
    pub numbers: Option<NumberSet>,
    pub summary: String,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct AuditEntry {
    pub id: i64,
    #[serde(with = "time::serde::rfc3339")]
    pub at: OffsetDateTime,
    pub actor: String,
    /// Such as `numbers.port` or `certificate.issue`.
    pub action: String,
    /// It was asked for, and not done.
    pub refused: bool,
    pub holder: Option<String>,
    pub delegation: Option<i64>,
    pub serial: Option<String>,
    pub summary: String,
}

#[derive(Debug, Default, Serialize, Deserialize, IntoParams, clap::Args)]
#[into_params(parameter_in = Query)]
pub struct AuditFilter {
    /// Only entries that name this number
    #[arg(long)]
    pub number: Option<String>,
    /// Only entries about this holder
    #[arg(long)]
    pub holder: Option<String>,
    /// Only this action, such as numbers.port, or this family, such as certificate
    #[arg(long)]
    pub action: Option<String>,
    /// From this time, or the start of this date in UTC
    #[arg(long, value_name = "TIME")]
    pub since: Option<String>,
    /// Up to this time, or the end of this date in UTC
    #[arg(long, value_name = "TIME")]
    pub until: Option<String>,
    /// Only refusals
    #[arg(long)]
    #[serde(default)]
    pub refused: bool,
}

impl Entry {
    pub fn new(action: &'static str, summary: String) -> Self {
        Self { action, summary, ..Self::default() }
    }

    pub fn gained(grant: &Grant, numbers: NumberSet, cause: &str) -> Self {
        Self::new("numbers.gained", format!("{grant} gained {}: {cause}", Scope::from(&numbers)))
            .grant(grant)
            .numbers(numbers)
    }

    pub fn lost(grant: &Grant, numbers: NumberSet, cause: &str) -> Self {
        Self::new("numbers.lost", format!("{grant} lost {}: {cause}", Scope::from(&numbers)))
            .grant(grant)
            .numbers(numbers)
    }

    pub fn holder(self, holder_id: i64) -> Self {
        Self { holder_id: Some(holder_id), ..self }
    }

    pub fn grant(self, grant: &Grant) -> Self {
        Self { grant_id: Some(grant.id), ..self.holder(grant.holder_id) }
    }

    pub fn certificate(self, stored: &Stored) -> Self {
        Self {
            certificate_id: Some(stored.id),
            grant_id: stored.grant_id,
            holder_id: stored.holder_id,
            ..self
        }
    }

    pub fn numbers(self, numbers: NumberSet) -> Self {
        Self { numbers: Some(numbers), ..self }
    }
}

impl Authority {
    /// Newest first. A holder sees the entries about itself.
    pub async fn audit_log(
        &self,
        actor: &Actor,
        filter: &AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEntry>> {
        let moment = |field, text: &Option<String>, edge| {
            let at = text
                .as_deref()
                .map(|text| parse_past_moment(text, edge, self.clock.now()))
                .transpose();
            at.map_err(|error| Refusal::Invalid.at(field, error))
        };
        let entries = sqlx::query_as(
            "SELECT a.id, at, actor, action, refused, handle AS holder, summary,
                    (SELECT id FROM grants WHERE id = a.grant_id AND kind <> 'holding') AS delegation,
                    (SELECT encode(serial, 'hex') FROM certificates WHERE id = a.certificate_id) AS serial
             FROM audit_log a LEFT JOIN holders h ON h.id = a.holder_id
             WHERE a.id < $1 AND ($2::bigint IS NULL OR a.holder_id = $2) AND ($3::bigint IS NULL OR numbers @> $3)
               AND ($4::text IS NULL OR action = $4 OR starts_with(action, $4 || '.')) AND (refused OR NOT $5)
               AND ($6::timestamptz IS NULL OR at >= $6) AND ($7::timestamptz IS NULL OR at < $7 + interval '1 second')
             ORDER BY a.id DESC LIMIT $8",
        )
        .persistent(false)
        .bind(page.before_id()?)
        .bind(self.holder_filter(actor, filter.holder.as_deref()).await?)
        .bind(filter.number.as_deref().map(|number| self.read_number(number)).transpose()?.map(Number::key))
        .bind(&filter.action)
        .bind(filter.refused)
        .bind(moment("since", &filter.since, DayEdge::Start)?)
        .bind(moment("until", &filter.until, DayEdge::End)?)
        .bind(page.rows())
        .fetch_all(&self.pool)
        .await?;
        Ok(page.page(entries, |entry: &AuditEntry| entry.id))
    }
}

pub(super) async fn append(
    db: &mut PgConnection,
    actor: &Actor,
    at: OffsetDateTime,
    entries: &[Entry],
) -> sqlx::Result<()> {
    sqlx::query(
        "WITH added AS (
             INSERT INTO audit_log (at, actor, action, refused, holder_id, grant_id, certificate_id, numbers, summary)
             SELECT $1, actor, action, refused, holder_id, grant_id, certificate_id, numbers::int8multirange, summary
             FROM unnest($2::text[], $3::text[], $4::boolean[], $5::bigint[], $6::bigint[], $7::bigint[], $8::text[], $9::text[])
                  AS _(actor, action, refused, holder_id, grant_id, certificate_id, numbers, summary)
             RETURNING id
         ) INSERT INTO audit_unchained SELECT id FROM added",
    )
    .bind(at)
    .bind(column(entries, |entry| entry.actor.as_ref().unwrap_or(&actor.name)))
    .bind(column(entries, |entry| entry.action))
    .bind(column(entries, |entry| entry.refused))
    .bind(column(entries, |entry| entry.holder_id))
    .bind(column(entries, |entry| entry.grant_id))
    .bind(column(entries, |entry| entry.certificate_id))
    .bind(column(entries, |entry| entry.numbers.as_ref()))
    .bind(column(entries, |entry| entry.summary.replace('\0', "\u{fffd}")))
    .execute(db)
    .await
    .map(drop)
}

/// The grants that had `number` at `at`, each with the time at which it gained it.
pub(super) async fn grants_having(
    db: &mut PgConnection,
    number: Number,
    at: OffsetDateTime,
) -> Result<Vec<(i64, OffsetDateTime)>> {
    let query = sqlx::query_as(
        "SELECT grant_id, at FROM (
             SELECT DISTINCT ON (grant_id) grant_id, at, action FROM audit_log
             WHERE numbers @> $1 AND at <= $2 AND action IN ('numbers.gained', 'numbers.lost') ORDER BY grant_id, id DESC
         ) latest WHERE action = 'numbers.gained'",
    );
    Ok(query.bind(number.key()).bind(at).fetch_all(db).await?)
}

/// A grant's gains (true) and losses (false) after `since`, in order.
pub(super) async fn movements(
    db: &mut PgConnection,
    holder_id: Option<i64>,
    grant_id: i64,
    since: OffsetDateTime,
) -> Result<Vec<(bool, NumberSet)>> {
    let query = sqlx::query_as(
        "SELECT action = 'numbers.gained', numbers::text FROM audit_log
         WHERE holder_id = $1 AND grant_id = $2 AND at > $3 AND action IN ('numbers.gained', 'numbers.lost') ORDER BY id",
    );
    Ok(query.bind(holder_id).bind(grant_id).bind(since).fetch_all(db).await?)
}
