//! Figures for monitoring. None names a holder, a number or a certificate.

use std::sync::atomic::{AtomicU64, Ordering};

use sqlx::PgPool;
use time::OffsetDateTime;

use super::Result;
use super::audit::Entry;

/// A metric's name and meaning, and its samples, each with its labels as Prometheus writes them.
pub type Gauge = (&'static str, &'static str, Vec<(String, f64)>);

/// Each query's `$1` is the time now. The names of issuers and the kinds of job need no escaping.
const GAUGES: [(&str, &str, &str); 7] = [
    ("stirca_jobs_due", "Jobs that are due and not done.", "SELECT '{kind=\"' || kind || '\"}', count(*)::float8 FROM jobs WHERE run_at <= $1 GROUP BY kind"),
    (
        "stirca_jobs_overdue_seconds",
        "How long the oldest of them has waited.",
        "SELECT '', coalesce(extract(epoch FROM $1 - min(run_at)), 0)::float8 FROM jobs WHERE run_at <= $1",
    ),
    (
        "stirca_jobs_failing",
        "Jobs that have failed and will be tried again, webhook deliveries aside.",
        "SELECT '', count(*)::float8 FROM jobs WHERE run_at <= $1 + interval '11 minutes' AND last_error IS NOT NULL",
    ),
    (
        "stirca_crl_age_seconds",
        "The age of the oldest CRL that this service signs.",
        "SELECT '', coalesce(extract(epoch FROM $1 - min(this_update)), 0)::float8
         FROM crls JOIN issuers i ON i.id = crls.issuer_id JOIN certificates c USING (id) WHERE not_after > $1",
    ),
    (
        "stirca_crl_remaining_seconds",
        "Time until the first of an issuer's CRLs runs out, an imported one included.",
        "SELECT '{issuer=\"' || name || '\"}', extract(epoch FROM min(next_update) - $1)::float8
         FROM crls JOIN certificates c ON c.id = crls.issuer_id JOIN hierarchies y ON y.id = hierarchy_id WHERE not_after > $1 GROUP BY name",
    ),
    (
        "stirca_root_crl_remaining_seconds",
        "Time until the imported CRL of an offline root runs out.",
        "SELECT '{issuer=\"' || name || '\"}', extract(epoch FROM next_update - $1)::float8
         FROM crls JOIN certificates c ON c.id = crls.issuer_id JOIN hierarchies y ON y.id = hierarchy_id WHERE role = 'root' AND outside_root AND not_after > $1",
    ),
    (
        "stirca_issuer_remaining_seconds",
        "Time until an issuer's root, or its newest intermediate, expires.",
        "SELECT '{issuer=\"' || name || '\",role=\"' || role || '\"}', extract(epoch FROM max(not_after) - $1)::float8
         FROM certificates JOIN hierarchies y ON y.id = hierarchy_id WHERE role IN ('root', 'intermediate') AND revoked_at IS NULL GROUP BY name, role",
    ),
];

/// What this node has issued and refused since it started.
#[derive(Default)]
pub struct Tally([AtomicU64; 2]);

impl Tally {
    pub(super) fn count(&self, entries: &[Entry]) {
        for entry in
            entries.iter().filter(|entry| entry.refused || entry.action == "certificate.issue")
        {
            self.0[usize::from(entry.refused)].fetch_add(1, Ordering::Relaxed);
        }
    }

    pub fn read(&self) -> [u64; 2] {
        self.0.each_ref().map(|count| count.load(Ordering::Relaxed))
    }
}

pub async fn gauges(pool: &PgPool, now: OffsetDateTime) -> Result<Vec<Gauge>> {
    let mut gauges = Vec::new();
    for (name, help, query) in GAUGES {
        gauges.push((name, help, sqlx::query_as(query).bind(now).fetch_all(pool).await?));
    }
    Ok(gauges)
}
