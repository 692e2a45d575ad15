//! The time, as every decision sees it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use time::{Duration, OffsetDateTime};

/// The system's time plus an offset, which clones share. The default offset is none.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    offset_seconds: Arc<AtomicI64>,
}

impl Clock {
    /// The time now, in UTC, to the microsecond that PostgreSQL keeps.
    pub fn now(&self) -> OffsetDateTime {
        let offset = Duration::seconds(self.offset_seconds.load(Ordering::Relaxed));
        (OffsetDateTime::now_utc() + offset).truncate_to_microsecond()
    }

    /// Moves this clock and its clones forward, to rehearse deadlines without waiting for them.
    pub fn advance(&self, by: std::time::Duration) {
        self.offset_seconds.fetch_add(by.as_secs().cast_signed(), Ordering::Relaxed);
    }
}
