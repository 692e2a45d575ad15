//! The numbered change feed, which keeps each node's memory current.
//!
//! A row says what to read again, so applying one twice or out of order does no harm. Rows are
//! numbered when written but may commit in any order; a reader therefore also remembers which
//! transactions it could not yet see. All of that works on a standby.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use sqlx::PgConnection;
use tokio::sync::{Notify, watch};

use super::column;
use crate::tn::NumberSet;

pub const CHANNEL: &str = "stirca_changes";
const RETENTION: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Kind {
    Grant,
    Certificate,
    Crl,
}

#[derive(sqlx::FromRow)]
pub struct Notice {
    pub kind: Kind,
    pub subject: i64,
    /// For a grant, the numbers that it gained or lost.
    pub numbers: Option<NumberSet>,
}

/// How far a reader has come.
#[derive(sqlx::FromRow)]
pub struct Cursor {
    snapshot: String,
    last_id: i64,
    last_transaction: Option<String>,
    /// False on a standby that is cut off from its primary, or far behind it.
    pub is_current: bool,
    #[sqlx(skip)]
    taken: Option<Instant>,
}

pub async fn append(transaction: &mut PgConnection, notices: &[Notice]) -> sqlx::Result<()> {
    sqlx::query(
        "INSERT INTO changes (kind, subject, numbers)
         SELECT kind, subject, numbers::int8multirange FROM unnest($1::text[], $2::bigint[], $3::text[]) AS _(kind, subject, numbers)",
    )
    .bind(column(notices, |notice| notice.kind))
    .bind(column(notices, |notice| notice.subject))
    .bind(column(notices, |notice| notice.numbers.as_ref()))
    .execute(transaction)
    .await
    .map(drop)
}

/// The position of a repeatable-read transaction, and the notices between `since` and there.
/// There are no notices when the feed cannot bridge the gap, and everything must be read again.
pub async fn read(
    snapshot: &mut PgConnection,
    since: Option<&Cursor>,
) -> sqlx::Result<(Cursor, Option<Vec<Notice>>)> {
    let mut cursor: Cursor = sqlx::query_as(
        "SELECT pg_current_snapshot()::text AS snapshot, coalesce(max(id), 0) AS last_id,
                (SELECT transaction_id::text FROM changes ORDER BY id DESC LIMIT 1) AS last_transaction,
                CASE WHEN NOT pg_is_in_recovery() THEN true
                     ELSE EXISTS (SELECT FROM pg_stat_wal_receiver) AND NOT pg_is_wal_replay_paused()
                          AND coalesce(pg_last_wal_receive_lsn() - pg_last_wal_replay_lsn() < 16777216, false) END AS is_current
         FROM changes",
    )
    .fetch_one(&mut *snapshot)
    .await?;
    cursor.taken = Some(Instant::now());
    let Some(since) =
        since.filter(|since| since.taken.is_some_and(|taken| taken.elapsed() < RETENTION / 2))
    else {
        return Ok((cursor, None));
    };
    if (&cursor.snapshot, cursor.last_id) == (&since.snapshot, since.last_id) {
        return Ok((cursor, Some(Vec::new())));
    }
    // The last row read is gone after pruning, a restore, or a failover that lost commits.
    let last: Option<String> =
        sqlx::query_scalar("SELECT transaction_id::text FROM changes WHERE id = $1")
            .bind(since.last_id)
            .fetch_optional(&mut *snapshot)
            .await?;
    if last != since.last_transaction {
        return Ok((cursor, None));
    }
    let notices = sqlx::query_as(
        "SELECT kind, subject, numbers::text FROM changes
         WHERE id BETWEEN $1 + 1 AND $2
            OR transaction_id >= pg_snapshot_xmax($3::pg_snapshot) AND transaction_id < pg_snapshot_xmax($4::pg_snapshot)
            OR transaction_id = ANY (ARRAY(SELECT pg_snapshot_xip($3::pg_snapshot)))",
    )
    .bind(since.last_id)
    .bind(cursor.last_id)
    .bind(&since.snapshot)
    .bind(&cursor.snapshot)
    .fetch_all(snapshot)
    .await?;
    Ok((cursor, Some(notices)))
}

/// Wakes the other nodes. It is sent after the commit, since a NOTIFY inside a transaction makes
/// all such commits queue; polling covers the loss of one.
pub async fn notify(connection: &mut PgConnection, sender: &str) -> sqlx::Result<()> {
    sqlx::query("SELECT pg_notify($1, $2)")
        .bind(CHANNEL)
        .bind(sender)
        .execute(connection)
        .await
        .map(drop)
}

/// Drops old rows. The newest stay, so that a quiet spell does not look like a gap.
pub async fn prune(transaction: &mut PgConnection) -> sqlx::Result<()> {
    sqlx::query(
        "DELETE FROM changes WHERE at < clock_timestamp() - make_interval(secs => $1)
         AND id < (SELECT max(id) - 1000 FROM changes)",
    )
    .bind(RETENTION.as_secs_f64())
    .execute(transaction)
    .await
    .map(drop)
}

/// Holds a writer until this node's follower has applied what it committed.
#[derive(Default)]
pub struct Barrier {
    /// Local commits so far. The other counters say how many of them something is true of.
    committed: AtomicU64,
    applied: AtomicU64,
    /// Reported to their callers although not applied.
    owed: AtomicU64,
    attempted: watch::Sender<u64>,
    wake: Notify,
}

impl Barrier {
    /// Call after a commit. If the follower cannot catch up, the node is left [behind](Self::is_behind).
    pub async fn pass(&self) {
        let ticket = self.committed.fetch_add(1, Ordering::SeqCst) + 1;
        self.wake.notify_one();
        let mut attempted = self.attempted.subscribe();
        let _ = tokio::time::timeout(
            Duration::from_secs(60),
            attempted.wait_for(|&done| done >= ticket),
        )
        .await;
        self.owed.fetch_max(ticket, Ordering::SeqCst);
    }

    /// Whether a change has returned that memory does not show. Nothing may be served then.
    pub fn is_behind(&self) -> bool {
        self.owed.load(Ordering::SeqCst) > self.applied.load(Ordering::SeqCst)
    }

    /// For the follower: waits for a local commit.
    pub async fn woken(&self) {
        self.wake.notified().await;
    }

    /// For the follower: runs one round, releases the writers that came before it, and says whether there were any.
    pub async fn round<E>(&self, catch_up: impl Future<Output = Result<(), E>>) -> Result<bool, E> {
        let ticket = self.committed.load(Ordering::SeqCst);
        let result = catch_up.await.map(|()| self.applied.swap(ticket, Ordering::SeqCst) < ticket);
        self.attempted.send_replace(ticket);
        result
    }
}
