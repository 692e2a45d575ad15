//! The ledger's two tables, read and patched as maps. Only rows that change are written.

use std::collections::HashMap;

use futures_util::TryStreamExt;
use sqlx::PgConnection;
use sqlx::postgres::PgArguments;
use sqlx::query::QueryAs;

use crate::authority::Scope;
use crate::database::{bounds, range_from};
use crate::tn::{NumberMap, NumberRange, NumberSet};

/// Rows in one statement.
const BATCH: usize = 50_000;

/// What one source says: a holder's id for each number, or none for "nobody".
pub type Entries = NumberMap<Option<i64>>;
/// The id of each number's holder.
pub type Holdings = NumberMap<i64>;

/// The rows of a table that overlap or touch the ranges whose bounds are `$1` and `$2`.
macro_rules! rows_near {
    ($table:literal, $filter:literal) => {
        sqlx::query_as(concat!(
            "SELECT near.* FROM unnest($1::bigint[], $2::bigint[]) AS w(start, stop), LATERAL (
                 SELECT start, stop, holder_id FROM ",
            $table,
            " WHERE ",
            $filter,
            " AND start <= w.stop AND start >= coalesce(
                     (SELECT max(start) FROM ",
            $table,
            " WHERE ",
            $filter,
            " AND start < w.start), w.start)
                 OFFSET 0
             ) near WHERE near.stop >= w.start"
        ))
    };
}

/// Whole rows, so the result may reach beyond `window`.
pub async fn entries_near(
    db: &mut PgConnection,
    source_id: i64,
    window: &NumberSet,
) -> sqlx::Result<Entries> {
    let (starts, stops) = bounds(window.ranges().iter().copied());
    collect(
        db,
        rows_near!("ledger_entries", "source_id = $3").bind(starts).bind(stops).bind(source_id),
    )
    .await
}

/// Whole rows, so the result may reach beyond `window`.
pub async fn holdings_near(db: &mut PgConnection, window: &NumberSet) -> sqlx::Result<Holdings> {
    let (starts, stops) = bounds(window.ranges().iter().copied());
    collect(db, rows_near!("holdings", "true").bind(starts).bind(stops)).await
}

pub async fn all_entries(db: &mut PgConnection, source_id: i64) -> sqlx::Result<Entries> {
    collect(
        db,
        sqlx::query_as("SELECT start, stop, holder_id FROM ledger_entries WHERE source_id = $1")
            .bind(source_id),
    )
    .await
}

/// One holder's numbers: all, or those inside `window`.
pub async fn holding(
    db: &mut PgConnection,
    holder_id: i64,
    window: Option<&NumberSet>,
) -> sqlx::Result<NumberSet> {
    let Some(window) = window else {
        // One row of arrays comes several times faster than a row for each range.
        let all = sqlx::query_as(
            "SELECT coalesce(array_agg(start), '{}'), coalesce(array_agg(stop), '{}') FROM holdings WHERE holder_id = $1",
        );
        let (starts, stops) = all.bind(holder_id).fetch_one(db).await?;
        return set_of(starts, stops);
    };
    let (starts, stops) = bounds(window.ranges().iter().copied());
    let near = rows_near!("holdings", "holder_id = $3").bind(starts).bind(stops).bind(holder_id);
    Ok(collect::<i64>(db, near).await?.numbers().intersection(window))
}

/// Up to `limit` of a holder's ranges, from the first that ends after the key `after`.
pub async fn holding_from(
    db: &mut PgConnection,
    holder_id: i64,
    after: i64,
    limit: i64,
) -> sqlx::Result<Vec<NumberRange>> {
    let query = sqlx::query_as(
        "SELECT start, stop FROM holdings WHERE holder_id = $1 AND stop - 1 > $2
           AND start >= coalesce((SELECT max(start) FROM holdings WHERE holder_id = $1 AND start <= $2), 0)
         ORDER BY start LIMIT $3",
    );
    let rows: Vec<(i64, i64)> = query.bind(holder_id).bind(after).bind(limit).fetch_all(db).await?;
    rows.into_iter().map(|(start, stop)| range_from(start, stop)).collect()
}

/// The holdings of these holders, in brief. One may have a million ranges, and its totals are at hand.
pub async fn outlines(
    db: &mut PgConnection,
    holder_ids: &[i64],
) -> sqlx::Result<HashMap<i64, Scope>> {
    if holder_ids.is_empty() {
        return Ok(HashMap::new());
    }
    let query = sqlx::query_as(
        "SELECT id, number_count, range_count, coalesce(starts, '{}'), coalesce(stops, '{}') FROM holders h, LATERAL (
             SELECT array_agg(start) AS starts, array_agg(stop) AS stops
             FROM (SELECT start, stop FROM holdings WHERE holder_id = h.id ORDER BY start LIMIT $2) ranges
         ) sample WHERE id = ANY ($1)",
    );
    let rows: Vec<(i64, i64, i64, _, _)> =
        query.bind(holder_ids).bind(Scope::SAMPLE_RANGES as i64).fetch_all(db).await?;
    let outline = |(id, numbers, ranges, starts, stops)| {
        let (numbers, ranges) = (i64::cast_unsigned(numbers), i64::cast_unsigned(ranges));
        Ok((id, Scope { numbers, ranges, ..set_of(starts, stops)?.into() }))
    };
    rows.into_iter().map(outline).collect()
}

/// Turns the rows `old` of a source into `new`.
pub async fn patch_entries(
    db: &mut PgConnection,
    source_id: i64,
    old: &Entries,
    new: &Entries,
) -> sqlx::Result<()> {
    for batch in missing_from(new, old).chunks(BATCH) {
        let delete =
            sqlx::query("DELETE FROM ledger_entries WHERE source_id = $1 AND start = ANY ($2)");
        delete.bind(source_id).bind(columns(batch).0).execute(&mut *db).await?;
    }
    for batch in missing_from(old, new).chunks(BATCH) {
        let (starts, stops, holders) = columns(batch);
        let insert = sqlx::query(
            "INSERT INTO ledger_entries SELECT $1, * FROM unnest($2::bigint[], $3::bigint[], $4::bigint[])",
        );
        insert.bind(source_id).bind(starts).bind(stops).bind(holders).execute(&mut *db).await?;
    }
    Ok(())
}

/// Turns the rows `old` into `new`, and keeps the holders' totals.
pub async fn patch_holdings(
    db: &mut PgConnection,
    old: &Holdings,
    new: &Holdings,
) -> sqlx::Result<()> {
    let (gone, added) = (missing_from(new, old), missing_from(old, new));
    for batch in gone.chunks(BATCH) {
        sqlx::query("DELETE FROM holdings WHERE start = ANY ($1)")
            .bind(columns(batch).0)
            .execute(&mut *db)
            .await?;
    }
    for batch in added.chunks(BATCH) {
        let (starts, stops, holders) = columns(batch);
        let insert = sqlx::query(
            "INSERT INTO holdings SELECT * FROM unnest($1::bigint[], $2::bigint[], $3::bigint[])",
        );
        insert.bind(starts).bind(stops).bind(holders).execute(&mut *db).await?;
    }
    let mut totals = std::collections::BTreeMap::<i64, (i64, i64)>::new();
    for (rows, sign) in [(gone, -1), (added, 1)] {
        for (range, holder_id) in rows {
            let (numbers, ranges) = totals.entry(holder_id).or_default();
            *numbers += sign * (range.stop - range.start);
            *ranges += sign;
        }
    }
    let (ids, (numbers, ranges)): (Vec<i64>, (Vec<i64>, Vec<i64>)) = totals.into_iter().unzip();
    let update = sqlx::query(
        "UPDATE holders SET number_count = number_count + numbers, range_count = range_count + ranges
         FROM unnest($1::bigint[], $2::bigint[], $3::bigint[]) AS delta(id, numbers, ranges) WHERE holders.id = delta.id",
    );
    update.bind(ids).bind(numbers).bind(ranges).execute(db).await.map(drop)
}

async fn collect<V>(
    db: &mut PgConnection,
    query: QueryAs<'_, sqlx::Postgres, (i64, i64, V), PgArguments>,
) -> sqlx::Result<NumberMap<V>>
where
    V: Copy
        + Ord
        + Send
        + Unpin
        + for<'r> sqlx::Decode<'r, sqlx::Postgres>
        + sqlx::Type<sqlx::Postgres>,
{
    let (mut rows, mut entries) = (query.fetch(db), Vec::new());
    while let Some((start, stop, value)) = rows.try_next().await? {
        entries.push((range_from(start, stop)?, value));
    }
    entries.sort_unstable();
    Ok(NumberMap::from_sorted(entries))
}

fn set_of(starts: Vec<i64>, stops: Vec<i64>) -> sqlx::Result<NumberSet> {
    starts.into_iter().zip(stops).map(|(start, stop)| range_from(start, stop)).collect()
}

/// The rows of `of` that `map` does not have.
fn missing_from<V: Copy + Ord>(map: &NumberMap<V>, of: &NumberMap<V>) -> Vec<(NumberRange, V)> {
    of.entries()
        .iter()
        .filter(|entry| map.entries().binary_search(entry).is_err())
        .copied()
        .collect()
}

fn columns<V: Copy>(rows: &[(NumberRange, V)]) -> (Vec<i64>, Vec<i64>, Vec<V>) {
    let (starts, stops) = bounds(rows.iter().map(|row| row.0));
    (starts, stops, rows.iter().map(|row| row.1).collect())
}
