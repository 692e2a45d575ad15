//! The ledger as CSV that imports to the same result.

use bytes::Bytes;
use futures_util::Stream;

use crate::authority::{Actor, Authority, Result};
use crate::database::range_from;
use crate::import::EXPORT_HEADINGS;
use crate::text::csv_rows;

const ROWS_IN_CHUNK: i64 = 5000;

impl Authority {
    /// One holder's numbers, or all that the actor may see, from one snapshot.
    pub async fn export(
        &self,
        actor: &Actor,
        holder: Option<&str>,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let holder_id = self.holder_filter(actor, holder).await?;
        let snapshot = self.pool.begin_with(crate::database::BEGIN_SNAPSHOT).await?;
        let heading =
            futures_util::stream::iter([Ok(csv_rows([EXPORT_HEADINGS.map(str::to_owned)]).into())]);
        let rows = futures_util::stream::try_unfold(
            (snapshot, 0),
            move |(mut snapshot, after)| async move {
                let query = sqlx::query_as(
                "SELECT start, stop, handle, name, coalesce(spc, ''), country FROM holdings JOIN holders h ON h.id = holder_id
                 WHERE start >= $1 AND ($2::bigint IS NULL OR holder_id = $2) ORDER BY start LIMIT $3",
            );
                let rows: Vec<(i64, i64, String, String, String, String)> = query
                    .bind(after)
                    .bind(holder_id)
                    .bind(ROWS_IN_CHUNK)
                    .fetch_all(&mut *snapshot)
                    .await?;
                let Some(&(_, next, ..)) = rows.last() else { return Ok(None) };
                let cells = rows.into_iter().map(|(start, stop, handle, name, spc, country)| {
                    range_from(start, stop).map(|range| {
                        [
                            range.first().to_string(),
                            range.last().to_string(),
                            handle,
                            name,
                            spc,
                            country,
                        ]
                    })
                });
                Ok(Some((csv_rows(cells.collect::<Result<Vec<_>, _>>()?).into(), (snapshot, next))))
            },
        );
        Ok(futures_util::StreamExt::chain(heading, rows))
    }
}
