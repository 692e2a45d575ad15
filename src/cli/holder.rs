//! `stirca holder`.

use anyhow::Result;

use super::client::{Client, Paging};
use super::output::{Output, fields, optional, optional_moment};
use crate::authority::holders::{Holder, HolderFilter, HolderUpdate, NewHolder};
use crate::text::{counted, grouped};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a holder
    Add {
        handle: String,
        /// The organisation's name in certificates [default: the handle]
        #[arg(long, value_name = "TEXT")]
        name: Option<String>,
        /// Its service provider code, such as an OCN
        #[arg(long, value_name = "CODE")]
        spc: Option<String>,
        /// Its country [default: the CA's]
        #[arg(long, value_name = "CC")]
        country: Option<String>,
    },
    /// List holders
    List {
        /// Only those with this in their handle, name or SPC
        #[arg(long, value_name = "TEXT")]
        search: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a holder
    Show { holder: String },
    /// Change the name or country in a holder's future certificates
    Update {
        holder: String,
        #[arg(long, value_name = "TEXT", required_unless_present = "country")]
        name: Option<String>,
        #[arg(long, value_name = "CC")]
        country: Option<String>,
    },
    /// Stop a holder, and those beneath it, from getting certificates and delegating
    Suspend { holder: String },
    /// End a suspension
    Resume { holder: String },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let (holder, update) = match self {
            Self::Add { handle, name, spc, country } => {
                let holder: Holder =
                    client.post(&["holders"], &NewHolder { handle, name, spc, country }).await?;
                return out.show(&holder, |holder| {
                    format!(
                        "Added {0}. Next, give it numbers: stirca numbers assign {0} NUMBERS",
                        holder.handle
                    )
                });
            }
            Self::List { search, paging } => {
                let page = client.list(&["holders"], &HolderFilter { search }, paging).await?;
                return out.list(&page, ["handle", "spc", "numbers", "name"], |holder: &Holder| {
                    let suspended = if holder.suspended_at.is_some() { " (suspended)" } else { "" };
                    [
                        holder.handle.clone(),
                        optional(&holder.spc),
                        grouped(holder.numbers),
                        format!("{}{suspended}", holder.name),
                    ]
                });
            }
            Self::Show { holder } => {
                return out.show(&client.get(&["holders", &holder]).await?, describe);
            }
            Self::Update { holder, name, country } => {
                (holder, HolderUpdate { name, country, suspended: None })
            }
            Self::Suspend { holder } => {
                (holder, HolderUpdate { suspended: Some(true), ..Default::default() })
            }
            Self::Resume { holder } => {
                (holder, HolderUpdate { suspended: Some(false), ..Default::default() })
            }
        };
        out.show(&client.patch(&["holders", &holder], &update).await?, describe)
    }
}

fn describe(holder: &Holder) -> String {
    fields([
        ("Handle", holder.handle.clone()),
        ("Name", holder.name.clone()),
        ("SPC", optional(&holder.spc)),
        ("Country", holder.country.clone()),
        (
            "Holds",
            format!("{} in {}", counted(holder.numbers, "number"), counted(holder.ranges, "range")),
        ),
        ("Suspended", optional_moment(holder.suspended_at)),
    ])
}
