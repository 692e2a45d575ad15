//! PostgreSQL: connections, migrations, the change feed, and the private cluster.

pub mod backup;
pub mod cluster;
pub mod feed;
mod numbers;

use std::time::Duration;

pub use numbers::{bounds, range_from};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgConnection, PgPool};

static MIGRATOR: Migrator = sqlx::migrate!();
const WRITER: &str = "stirca";
/// Multiranges came with this version.
const OLDEST_SERVER: u32 = 14;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot reach PostgreSQL: {0}")]
    Connect(#[source] sqlx::Error),
    #[error("the database URL is not like postgres://USER:PASSWORD@HOST/NAME: {0}")]
    Url(#[source] sqlx::Error),
    #[error(
        "the database's schema is missing or older than this stirca's; start a node that issues first"
    )]
    OlderSchema,
    #[error("PostgreSQL {0} is too old: stirca needs {OLDEST_SERVER} or later")]
    TooOld(u32),
    #[error(
        "the database has schema version {0}, which a newer stirca wrote; run that version or a later one"
    )]
    NewerSchema(i64),
    #[error("the database's schema could not be brought up to date: {0}")]
    Migrate(MigrateError),
}

/// The transaction-level advisory locks, all in one place so that no two share a key.
#[derive(Clone, Copy)]
pub enum Lock {
    /// Held by every change of authority, and shared by issuance.
    Authority = 1,
    /// Held while an issuer is made.
    NewIssuer = 2,
    /// Held while audit entries join the chain.
    AuditChain = 3,
}

impl Lock {
    /// "STIR", to keep clear of other users of the database.
    const SPACE: i32 = 0x5354_4952;

    pub async fn hold(self, transaction: &mut PgConnection) -> sqlx::Result<()> {
        self.take("SELECT pg_advisory_xact_lock($1, $2)", transaction).await
    }

    pub async fn share(self, transaction: &mut PgConnection) -> sqlx::Result<()> {
        self.take("SELECT pg_advisory_xact_lock_shared($1, $2)", transaction).await
    }

    async fn take(
        self,
        statement: &'static str,
        transaction: &mut PgConnection,
    ) -> sqlx::Result<()> {
        sqlx::query(statement)
            .bind(Self::SPACE)
            .bind(self as i32)
            .execute(transaction)
            .await
            .map(drop)
    }
}

/// One field of each row, as an array for `unnest`.
pub fn column<'a, Row, T>(rows: &'a [Row], field: impl Fn(&'a Row) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

pub fn parse_url(url: &str) -> Result<PgConnectOptions, Error> {
    url.parse().map_err(Error::Url)
}

/// A pool that connects when first asked.
pub fn pool(options: &PgConnectOptions, size: u32) -> PgPool {
    named_pool(options, size, WRITER)
}

/// The same, for what never writes.
pub fn reading_pool(options: &PgConnectOptions, size: u32) -> PgPool {
    named_pool(options, size, "stirca reader")
}

/// For reads that must all see the same moment.
pub const BEGIN_SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";

/// How many connections belong to nodes that issue.
pub async fn writers(connection: &mut PgConnection) -> sqlx::Result<i64> {
    sqlx::query_scalar("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = $1").bind(WRITER).fetch_one(connection).await
}

/// For a node that cannot migrate.
pub async fn require_current(options: &PgConnectOptions) -> Result<(), Error> {
    let mut connection = PgConnection::connect_with(options).await.map_err(Error::Connect)?;
    let found: i64 = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations")
        .fetch_one(&mut connection)
        .await
        .map_err(|_| Error::OlderSchema)?;
    match MIGRATOR.iter().map(|migration| migration.version).max().cmp(&Some(found)) {
        std::cmp::Ordering::Less => Err(Error::NewerSchema(found)),
        std::cmp::Ordering::Equal => Ok(()),
        std::cmp::Ordering::Greater => Err(Error::OlderSchema),
    }
}

fn named_pool(options: &PgConnectOptions, size: u32, name: &str) -> PgPool {
    PgPoolOptions::new()
        .max_connections(size)
        .acquire_timeout(Duration::from_secs(10))
        // Pinging costs a round trip, so only a connection that has sat idle is tested.
        .test_before_acquire(false)
        .before_acquire(|connection, state| {
            Box::pin(async move {
                Ok(state.idle_for < Duration::from_millis(200) || connection.ping().await.is_ok())
            })
        })
        .connect_lazy_with(configured(options).application_name(name))
}

/// Brings the schema up to date. Nodes that start together take turns.
pub async fn migrate(options: &PgConnectOptions) -> Result<(), Error> {
    let mut connection =
        PgConnection::connect_with(&configured(options)).await.map_err(Error::Connect)?;
    if let Some(version) =
        connection.server_version_num().map(|number| number / 10_000).filter(|&v| v < OLDEST_SERVER)
    {
        return Err(Error::TooOld(version));
    }
    MIGRATOR.run(&mut connection).await.map_err(|error| match error {
        MigrateError::VersionMissing(version) => Error::NewerSchema(version),
        other => Error::Migrate(other),
    })?;
    connection.close().await.map_err(Error::Connect)
}

/// Whether `error` says that the database cannot be reached just now.
pub fn is_outage(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(_)
        | sqlx::Error::Tls(_)
        | sqlx::Error::PoolTimedOut
        | sqlx::Error::PoolClosed => true,
        // Connection exceptions, exhausted resources, shutdowns, and a server that has become a standby.
        sqlx::Error::Database(error) => error.code().is_some_and(|code| {
            ["08", "53", "57P", "25006"].iter().any(|class| code.starts_with(class))
        }),
        _ => false,
    }
}

fn configured(options: &PgConnectOptions) -> PgConnectOptions {
    // The locking relies on each statement seeing what committed while it waited for a lock.
    let settings = [
        ("jit", "off"),
        ("default_transaction_isolation", "read committed"),
        ("client_min_messages", "warning"),
    ];
    options.clone().options(settings).disable_statement_logging()
}
