//! Backups: every table from one snapshot, in a form that any later version and any PostgreSQL can load.
//!
//! A backup is gzipped text. Its first line is `stirca-backup 1 SCHEMA`. Each table is a line
//! `table NAME COLUMN...`, its rows in COPY's text format, and `\.`. The last line is `end`.

use std::io::{BufRead, BufReader, Read, Write};

use bytes::Bytes;
use flate2::write::GzEncoder;
use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::MIGRATOR;

/// Their rows mean nothing in another cluster or on another day.
const LEFT_OUT: [&str; 3] = ["changes", "throttles", "uploads"];
const CHUNK: usize = 1 << 18;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the backup is damaged, cut short, or not a stirca backup ({0})")]
    Damaged(#[from] std::io::Error),
    #[error(
        "the backup has schema version {0}, which a newer stirca wrote; restore it with that version or a later one"
    )]
    Newer(i64),
    #[error("the database already holds a CA; restore into an empty one")]
    NotEmpty,
    #[error("database: {0}")]
    Database(#[from] sqlx::Error),
    #[error("the schema could not be made: {0}")]
    Migrate(#[from] sqlx::migrate::MigrateError),
}

/// Hands the backup to `sink`, piece by piece.
pub async fn write(
    pool: &PgPool,
    mut sink: impl AsyncFnMut(Bytes) -> std::io::Result<()>,
) -> Result<(), Error> {
    let mut snapshot = pool.begin_with(super::BEGIN_SNAPSHOT).await?;
    let mut output = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let schema: i64 = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations")
        .fetch_one(&mut *snapshot)
        .await?;
    writeln!(output, "stirca-backup 1 {schema}")?;
    for (table, columns) in tables(&mut snapshot).await? {
        writeln!(output, "table {table} {}", columns.join(" "))?;
        let mut rows = snapshot.copy_out_raw(&format!("COPY {table} TO STDOUT")).await?;
        while let Some(row) = rows.try_next().await? {
            output.write_all(&row)?;
            if output.get_ref().len() >= CHUNK {
                sink(std::mem::take(output.get_mut()).into()).await?;
            }
        }
        writeln!(output, "\\.")?;
    }
    writeln!(output, "end")?;
    Ok(sink(output.finish()?.into()).await?)
}

/// A backup whose first line has been read.
pub struct Backup<R> {
    lines: BufReader<flate2::read::GzDecoder<R>>,
    schema: i64,
}

impl<R: Read> Backup<R> {
    pub fn open(input: R) -> Result<Self, Error> {
        let mut backup =
            Self { lines: BufReader::new(flate2::read::GzDecoder::new(input)), schema: 0 };
        backup.schema = backup
            .line()?
            .trim_end()
            .strip_prefix("stirca-backup 1 ")
            .and_then(|schema| schema.parse().ok())
            .ok_or_else(|| damaged("its first line is wrong"))?;
        if MIGRATOR.version_exists(backup.schema) {
            Ok(backup)
        } else {
            Err(Error::Newer(backup.schema))
        }
    }

    /// Gives an empty database the schema that the backup has. Later migrations run once it is loaded.
    pub async fn prepare(&self, connection: &mut PgConnection) -> Result<(), Error> {
        let exists: bool = sqlx::query_scalar("SELECT to_regclass('installation') IS NOT NULL")
            .fetch_one(&mut *connection)
            .await?;
        if exists
            && sqlx::query("SELECT FROM installation")
                .fetch_optional(&mut *connection)
                .await?
                .is_some()
        {
            return Err(Error::NotEmpty);
        }
        Ok(MIGRATOR.run_to(self.schema, connection).await?)
    }

    pub async fn load(mut self, transaction: &mut PgConnection) -> Result<(), Error> {
        let known = tables(transaction).await?;
        while let Some(heading) = self.line()?.strip_prefix("table ") {
            let (table, columns) = heading.trim_end().split_once(' ').unwrap_or_default();
            // Only names that the schema itself has given go into SQL.
            let (table, columns) = known
                .iter()
                .find(|known| known.0 == table && known.1.join(" ") == columns)
                .ok_or_else(|| damaged("it has an unknown table"))?;
            if table == "sources" {
                sqlx::query("DELETE FROM sources").execute(&mut *transaction).await?;
            }
            let (mut copy, mut rows) = (
                transaction.copy_in_raw(&format!("COPY {table} FROM STDIN")).await?,
                String::new(),
            );
            while let Some(row) = Some(self.line()?).filter(|row| row != "\\.\n") {
                rows += &row;
                if rows.len() >= CHUNK {
                    copy.send(std::mem::take(&mut rows).into_bytes()).await?;
                }
            }
            copy.send(rows.into_bytes()).await?;
            copy.finish().await?;
            if columns.iter().any(|column| column == "id") {
                let sequence: Option<String> =
                    sqlx::query_scalar("SELECT pg_get_serial_sequence($1, 'id')")
                        .bind(table)
                        .fetch_one(&mut *transaction)
                        .await?;
                if let Some(sequence) = sequence {
                    sqlx::query(AssertSqlSafe(format!(
                        "SELECT setval($1::regclass, max(id)) FROM {table}"
                    )))
                    .bind(sequence)
                    .execute(&mut *transaction)
                    .await?;
                }
            }
        }
        // Reading to the end is what checks gzip's CRC.
        std::io::copy(&mut self.lines, &mut std::io::sink())?;
        Ok(())
    }

    fn line(&mut self) -> Result<String, Error> {
        let mut line = String::new();
        if self.lines.read_line(&mut line)? == 0 { Err(damaged("it ends early")) } else { Ok(line) }
    }
}

/// The tables to back up with their columns, each after those that it refers to. They are ours by name:
/// the database may be shared.
async fn tables(connection: &mut PgConnection) -> sqlx::Result<Vec<(String, Vec<String>)>> {
    let created = MIGRATOR
        .iter()
        .flat_map(|migration| migration.sql.as_str().split("CREATE TABLE ").skip(1))
        .filter_map(|rest| rest.split(' ').next());
    let query = sqlx::query_as(
        "SELECT name, ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = to_regclass(name) AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
         FROM unnest($1::text[]) WITH ORDINALITY AS _(name, position) WHERE to_regclass(name) IS NOT NULL ORDER BY position",
    );
    query
        .bind(Vec::from_iter(created.filter(|table| !LEFT_OUT.contains(table))))
        .fetch_all(connection)
        .await
}

fn damaged(why: &str) -> Error {
    std::io::Error::other(why).into()
}
