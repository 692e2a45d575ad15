//! Work that falls due later, as rows.
//!
//! A job's row is deleted in the transaction that does its work, so a crash loses nothing and two
//! nodes cannot both do it. Each job checks the state that it finds, and is safe to repeat. Webhook
//! deliveries keep their rows here too, but are queued by [`events`] and run by [`super::webhooks`].

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::change::{Change, Mode};
use super::{
    Actor, Authority, Error, Result, certificates, delegations, events, issuers, revocation,
};
use crate::database::{column, feed};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "kebab-case")]
#[sqlx(type_name = "text", rename_all = "kebab-case")]
pub enum JobKind {
    EndGrace,
    ExpireGrant,
    RefreshCrl,
    RenewIssuer,
    WarnOfExpiry,
    CleanUp,
    /// A webhook delivery. These wait on other people's servers, so they have a runner of their own.
    Deliver,
}

/// The jobs of one kind.
#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Backlog {
    pub kind: JobKind,
    pub waiting: i64,
    pub due: i64,
    /// Tried without success, and waiting to be tried again.
    pub failing: i64,
    #[serde(with = "time::serde::rfc3339")]
    pub next_at: OffsetDateTime,
    pub last_error: Option<String>,
}

impl Authority {
    /// Runs the jobs that are due, oldest first. One that fails is tried again later.
    pub async fn run_due_jobs(&self) -> Result<()> {
        loop {
            let next = sqlx::query_as(
                "SELECT kind, subject FROM jobs WHERE run_at <= $1 AND kind <> 'deliver' ORDER BY run_at LIMIT 1",
            );
            let Some((kind, subject)) =
                next.bind(self.clock.now()).fetch_optional(&self.pool).await?
            else {
                return Ok(());
            };
            match self.run_job(kind, subject).await {
                Ok(()) => {}
                Err(outage @ Error::Unavailable(_)) => return Err(outage),
                Err(error) => {
                    tracing::error!(?kind, subject, %error, "a job failed, and will be tried again");
                    let postpone = sqlx::query(
                        "UPDATE jobs SET attempts = attempts + 1, last_error = $4, run_at = $3 + interval '5 seconds' * 2 ^ least(attempts, 7)
                         WHERE kind = $1 AND subject = $2",
                    );
                    postpone
                        .bind(kind)
                        .bind(subject)
                        .bind(self.clock.now())
                        .bind(error.to_string())
                        .execute(&self.pool)
                        .await?;
                }
            }
        }
    }

    /// The same, on an admin's request. Gives what is left.
    pub async fn run_jobs(&self, actor: &Actor) -> Result<Vec<Backlog>> {
        actor.require_admin()?;
        self.run_due_jobs().await?;
        self.backlog(actor).await
    }

    pub async fn backlog(&self, actor: &Actor) -> Result<Vec<Backlog>> {
        actor.require_staff()?;
        let query = sqlx::query_as(
            "SELECT kind, count(*) AS waiting, count(*) FILTER (WHERE run_at <= $1) AS due, count(*) FILTER (WHERE attempts > 0) AS failing,
                    min(run_at) AS next_at, max(last_error) AS last_error
             FROM jobs GROUP BY kind ORDER BY kind",
        );
        Ok(query.bind(self.clock.now()).fetch_all(&self.pool).await?)
    }

    async fn run_job(&self, kind: JobKind, subject: i64) -> Result<()> {
        let mode = if matches!(kind, JobKind::RefreshCrl | JobKind::RenewIssuer | JobKind::CleanUp)
        {
            Mode::Shared
        } else {
            Mode::Exclusive
        };
        let system = Actor::system();
        let mut change = Change::begin(self, &system, mode).await?;
        let claim =
            sqlx::query("DELETE FROM jobs WHERE kind = $1 AND subject = $2 AND run_at <= $3");
        if claim
            .bind(kind)
            .bind(subject)
            .bind(change.now)
            .execute(change.db())
            .await?
            .rows_affected()
            == 1
        {
            match kind {
                JobKind::EndGrace => revocation::end_grace(&mut change).await?,
                JobKind::ExpireGrant => delegations::expire(&mut change, subject).await?,
                JobKind::RefreshCrl => change.stale_crls.extend([subject]),
                JobKind::RenewIssuer => issuers::renew(&mut change, subject).await?,
                JobKind::WarnOfExpiry => certificates::warn_of_expiry(&mut change, subject).await?,
                JobKind::CleanUp => clean_up(&mut change).await?,
                JobKind::Deliver => {}
            }
        }
        change.commit().await
    }
}

/// Sets when a job runs, whether or not it was already waiting.
pub(super) async fn schedule(
    db: &mut PgConnection,
    kind: JobKind,
    subject: i64,
    run_at: OffsetDateTime,
) -> Result<()> {
    schedule_all(db, kind, &[(subject, run_at)]).await
}

/// The same, for several subjects.
pub(super) async fn schedule_all(
    db: &mut PgConnection,
    kind: JobKind,
    jobs: &[(i64, OffsetDateTime)],
) -> Result<()> {
    if jobs.is_empty() {
        return Ok(());
    }
    let query = sqlx::query(
        "INSERT INTO jobs (kind, subject, run_at) SELECT $1, * FROM unnest($2::bigint[], $3::timestamptz[])
         ON CONFLICT (kind, subject) DO UPDATE SET run_at = excluded.run_at, attempts = 0, last_error = NULL",
    );
    let (subjects, times) = (column(jobs, |job| job.0), column(jobs, |job| job.1));
    Ok(query.bind(kind).bind(subjects).bind(times).execute(db).await.map(drop)?)
}

/// Drops the rows, of whichever module, that have no use after their time.
async fn clean_up(change: &mut Change<'_>) -> Result<()> {
    feed::prune(change.db()).await?;
    events::prune(change).await?;
    for statement in [
        "DELETE FROM sessions WHERE expires_at < $1",
        "DELETE FROM acme_bindings WHERE expires_at < $1",
        "DELETE FROM acme_used_nonces WHERE expires_at < $1",
        "DELETE FROM acme_orders WHERE expires_at < $1 - interval '1 day'",
        "DELETE FROM links WHERE expires_at < $1",
        "DELETE FROM possession_challenges WHERE expires_at < $1",
        "DELETE FROM throttles WHERE expires_at < $1",
        "DELETE FROM uploads WHERE updated_at < $1 - interval '1 day'",
    ] {
        sqlx::query(statement).bind(change.now).execute(change.db()).await?;
    }
    let next = change.now + Duration::minutes(10);
    schedule(change.db(), JobKind::CleanUp, 0, next).await
}
