//! `stirca delegation`.

use anyhow::Result;

use super::client::{Client, Paging};
use super::output::{Output, fields, optional, optional_moment};
use super::{impact, input};
use crate::authority::delegations::{
    Delegation, DelegationChange, DelegationFilter, DelegationStatus, DelegationUpdate,
    NewDelegation,
};
use crate::text::{grouped, label};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Let another holder use some numbers
    #[command(
        after_help = "Example:\n  stirca delegation add northwind acme 120255501xx --sub-delegate --until 2030-12-31 --permit attest=B"
    )]
    Add(Offer),
    /// Make a one-time link that delegates numbers to a new customer, whose name is TO
    Invite(Offer),
    /// List delegations, newest first
    List {
        /// Only those that this holder gave or received
        #[arg(long)]
        holder: Option<String>,
        #[arg(long)]
        status: Option<DelegationStatus>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a delegation
    Show { id: i64 },
    /// List a delegation's ranges
    Numbers {
        id: i64,
        #[command(flatten)]
        paging: Paging,
    },
    /// Take some numbers back, from it and from all beneath it
    Narrow {
        id: i64,
        /// The numbers to take back
        #[arg(long, value_name = "NUMBERS")]
        remove: String,
        /// Report who would be hit, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Add numbers to a delegation, or move its end
    Extend {
        id: i64,
        /// The numbers to add
        #[arg(long, value_name = "NUMBERS", required_unless_present = "until")]
        add: Option<String>,
        /// The new end, later or earlier, or `never`
        #[arg(long, value_name = "DATE")]
        until: Option<String>,
        /// Report who would be hit, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// End a delegation and all beneath it, revoking their certificates
    End {
        id: i64,
        /// Report who would be hit, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(clap::Args)]
pub struct Offer {
    from: String,
    to: String,
    numbers: String,
    /// Let the receiver delegate in turn
    #[arg(long)]
    sub_delegate: bool,
    /// When it ends: a time, the end of a date in UTC, or a duration [default: with its parent]
    #[arg(long, value_name = "DATE")]
    until: Option<String>,
    /// The giver's delegation to cut it from, when several have the numbers
    #[arg(long, value_name = "ID")]
    delegation: Option<i64>,
    #[command(flatten)]
    claims: input::Claims,
}

impl Offer {
    async fn read(self, client: &Client) -> Result<NewDelegation> {
        let Self { from, to, numbers, sub_delegate, until, delegation, claims } = self;
        Ok(NewDelegation {
            from,
            to,
            numbers: input::numbers(client, &numbers).await?,
            sub_delegate,
            until,
            delegation,
            claims: claims.into(),
        })
    }
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let (id, update) = match self {
            Self::Invite(offer) => {
                return out.show(
                    &client.post(&["invitations"], &offer.read(client).await?).await?,
                    super::user::describe_link,
                );
            }
            Self::Add(offer) => {
                let new = offer.read(client).await?;
                return out.show(&client.post(&["delegations"], &new).await?, |new: &Delegation| {
                    format!("{}\nNext: stirca cert issue {1} --delegation {2} --key-out {1}.key --out {1}.pem", describe(new), new.to, new.id)
                });
            }
            Self::List { holder, status, paging } => {
                let page = client
                    .list(
                        &["delegations"],
                        &DelegationFilter { holder, status, ..Default::default() },
                        paging,
                    )
                    .await?;
                return out.list(
                    &page,
                    ["id", "from", "to", "numbers", "status", "until"],
                    |item: &Delegation| {
                        [
                            item.id.to_string(),
                            optional(&item.from),
                            item.to.clone(),
                            grouped(item.scope.numbers),
                            label(&item.status),
                            optional_moment(item.until),
                        ]
                    },
                );
            }
            Self::Show { id } => {
                return out.show(&client.get(&["delegations", &id.to_string()]).await?, describe);
            }
            Self::Numbers { id, paging } => {
                let page =
                    client.list(&["delegations", &id.to_string(), "numbers"], &(), paging).await?;
                return out.list(&page, ["numbers"], |range: &String| [range.clone()]);
            }
            Self::Narrow { id, remove, dry_run } => (
                id,
                DelegationUpdate {
                    remove: Some(input::numbers(client, &remove).await?),
                    dry_run,
                    ..Default::default()
                },
            ),
            Self::Extend { id, add, until, dry_run } => (
                id,
                DelegationUpdate {
                    add: input::optional_numbers(client, add).await?,
                    until,
                    dry_run,
                    ..Default::default()
                },
            ),
            Self::End { id, dry_run } => {
                (id, DelegationUpdate { end: true, dry_run, ..Default::default() })
            }
        };
        let change: DelegationChange =
            client.patch(&["delegations", &id.to_string()], &update).await?;
        out.show(&change, |change| {
            impact::report(&describe(&change.delegation), &change.impact, change.dry_run)
        })
    }
}

fn describe(delegation: &Delegation) -> String {
    fields([
        ("Delegation", delegation.id.to_string()),
        ("From", delegation.from.clone().unwrap_or("proof of possession".to_owned())),
        ("To", delegation.to.clone()),
        ("Cut from", optional(&delegation.parent.map(|parent| format!("delegation {parent}")))),
        ("Status", label(&delegation.status)),
        ("Because", optional(&delegation.end_cause)),
        ("Numbers", delegation.scope.to_string()),
        (
            "Sub-delegation",
            if delegation.sub_delegate { "allowed" } else { "not allowed" }.to_owned(),
        ),
        ("Until", optional_moment(delegation.until)),
        (
            "Claims",
            if delegation.claims.is_empty() {
                String::new()
            } else {
                delegation.claims.to_string()
            },
        ),
    ])
}
