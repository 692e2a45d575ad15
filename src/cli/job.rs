//! `stirca job`.

use anyhow::Result;

use super::client::Client;
use super::output::{Output, optional};
use crate::authority::jobs::Backlog;
use crate::text::{grouped, label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Count the waiting jobs, by kind
    #[command(visible_alias = "show")]
    List,
    /// Run the jobs that are due, and wait for them
    Run,
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let backlog = match self {
            Self::List => client.get(&["jobs"]).await?,
            Self::Run => client.post(&["jobs", "run"], &()).await?,
        };
        out.list(
            &backlog,
            ["kind", "waiting", "due", "failing", "next", "last error"],
            |jobs: &Backlog| {
                [
                    label(&jobs.kind),
                    grouped(jobs.waiting),
                    grouped(jobs.due),
                    grouped(jobs.failing),
                    moment(jobs.next_at),
                    optional(&jobs.last_error),
                ]
            },
        )
    }
}
