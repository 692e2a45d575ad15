//! What a holder needs to hear about. Events are made only in exclusive changes, so their ids are in
//! the order of their commits and a reader who follows them misses none.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};
use utoipa::{IntoParams, ToSchema};

use super::certificates::store::Stored;
use super::change::Change;
use super::{Actor, Authority, Page, PageRequest, Result};

const RETENTION: Duration = Duration::days(90);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "kebab-case")]
pub enum EventKind {
    #[serde(rename = "numbers.lost")]
    NumbersLost,
    #[serde(rename = "delegation.received")]
    DelegationReceived,
    #[serde(rename = "delegation.changed")]
    DelegationChanged,
    #[serde(rename = "certificate.replaced")]
    CertificateReplaced,
    #[serde(rename = "certificate.revoked")]
    CertificateRevoked,
    #[serde(rename = "certificate.expiring")]
    CertificateExpiring,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Event {
    pub id: i64,
    #[serde(rename = "type")]
    pub kind: EventKind,
    #[serde(with = "time::serde::rfc3339")]
    pub at: OffsetDateTime,
    pub holder: String,
    /// For people.
    pub message: String,
    /// For programs. Its members depend on the type.
    #[schema(value_type = Object)]
    pub data: Value,
}

#[derive(Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct EventFilter {
    pub holder: Option<String>,
    /// Only events after the one with this id, and then oldest first, for following along.
    pub since: Option<i64>,
}

macro_rules! select_events {
    ($rest:literal) => {
        sqlx::query_as::<_, Event>(concat!(
            "SELECT e.id, kind, at, handle AS holder, message, data FROM events e JOIN holders h ON h.id = holder_id ",
            $rest
        ))
    };
}

impl Authority {
    /// Newest first, unless the filter has `since`.
    pub async fn events(
        &self,
        actor: &Actor,
        filter: &EventFilter,
        page: &PageRequest,
    ) -> Result<Page<Event>> {
        let query = match filter.since {
            Some(since) => select_events!("WHERE e.id > $1 AND ($2::bigint IS NULL OR holder_id = $2) ORDER BY e.id LIMIT $3")
                .bind(page.after_id()?.unwrap_or(since)),
            None => select_events!("WHERE e.id < $1 AND ($2::bigint IS NULL OR holder_id = $2) ORDER BY e.id DESC LIMIT $3")
                .bind(page.before_id()?),
        };
        let holder_id = self.holder_filter(actor, filter.holder.as_deref()).await?;
        Ok(page
            .page(query.bind(holder_id).bind(page.rows()).fetch_all(&self.pool).await?, |event| {
                event.id
            }))
    }
}

/// Records an event, and queues it for each of the holder's webhooks.
pub(super) async fn emit(
    change: &mut Change<'_>,
    holder_id: i64,
    kind: EventKind,
    message: String,
    data: Value,
) -> Result<()> {
    if change.is_dry_run() {
        return Ok(());
    }
    let query = sqlx::query(
        "WITH event AS (
             INSERT INTO events (holder_id, at, kind, message, data) VALUES ($1, $2, $3, $4, $5) RETURNING id
         ), queued AS (
             INSERT INTO deliveries (webhook_id, event_id) SELECT webhooks.id, event.id FROM webhooks, event WHERE holder_id = $1 RETURNING id
         ) INSERT INTO jobs (kind, subject, run_at) SELECT 'deliver', id, $2 FROM queued",
    );
    Ok(query
        .bind(holder_id)
        .bind(change.now)
        .bind(kind)
        .bind(message)
        .bind(data)
        .execute(change.db())
        .await
        .map(drop)?)
}

/// The same, for a certificate's holder if it has one.
pub(super) async fn emit_about(
    change: &mut Change<'_>,
    certificate: &Stored,
    kind: EventKind,
    message: String,
    data: Value,
) -> Result<()> {
    match certificate.holder_id {
        Some(holder_id) => emit(change, holder_id, kind, message, data).await,
        None => Ok(()),
    }
}

pub(super) async fn by_id(db: &mut PgConnection, id: i64) -> Result<Event> {
    Ok(select_events!("WHERE e.id = $1").bind(id).fetch_one(db).await?)
}

pub(super) async fn prune(change: &mut Change<'_>) -> Result<()> {
    Ok(sqlx::query("DELETE FROM events WHERE at < $1")
        .bind(change.now - RETENTION)
        .execute(change.db())
        .await
        .map(drop)?)
}
