//! `stirca audit`.

use anyhow::{Context, Result};

use super::Negative;
use super::client::{Client, Paging};
use super::output::{Output, fields, optional};
use crate::authority::Page;
use crate::authority::audit::chain::Verification;
use crate::authority::audit::{AuditEntry, AuditFilter};
use crate::text::{counted, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Search the log, newest first
    #[command(
        after_help = "For who held a number on a given day, and which certificates covered it:\n  stirca numbers lookup NUMBER --at 2026-03-03"
    )]
    List {
        #[command(flatten)]
        filter: AuditFilter,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show an entry
    Show { id: i64 },
    /// Check the log's hash chain, and print its head
    Verify {
        /// A head noted earlier, which the chain must still pass through
        #[arg(long, value_name = "POSITION:HASH")]
        head: Option<String>,
    },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let summary = |entry: &AuditEntry| {
            format!("{}{}", if entry.refused { "refused: " } else { "" }, entry.summary)
        };
        match self {
            Self::List { filter, paging } => out.list(
                &client.list(&["audit"], &filter, paging).await?,
                ["id", "time", "actor", "action", "summary"],
                |entry: &AuditEntry| {
                    [
                        entry.id.to_string(),
                        moment(entry.at),
                        entry.actor.clone(),
                        entry.action.clone(),
                        summary(entry),
                    ]
                },
            ),
            Self::Show { id } => {
                let page: Page<AuditEntry> = client
                    .query(&["audit"], &[("after", id.saturating_add(1)), ("limit", 1)])
                    .await?;
                let entry =
                    page.items.into_iter().find(|entry| entry.id == id).with_context(|| {
                        format!("there is no audit entry {id} that you can see")
                    })?;
                out.show(&entry, |entry| {
                    fields([
                        ("Time", moment(entry.at)),
                        ("Actor", entry.actor.clone()),
                        ("Action", entry.action.clone()),
                        ("Holder", optional(&entry.holder)),
                        ("Summary", summary(entry)),
                    ])
                })
            }
            Self::Verify { head } => {
                let verification: Verification =
                    client.query(&["audit", "verification"], &[("head", head)]).await?;
                out.show(&verification, |Verification { entries, head, fault, .. }| match fault {
                    None => format!("The log is intact: {}.\nNote this head elsewhere, and give it to a later check with --head:\n\n  {head}", counted(entries, "entry")),
                    Some(fault) => format!("The log has been tampered with: {fault}."),
                })?;
                if verification.intact { Ok(()) } else { Err(Negative.into()) }
            }
        }
    }
}
