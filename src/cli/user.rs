//! `stirca user`.

use anyhow::Result;

use super::client::{Client, Paging};
use super::output::{Output, table};
use crate::authority::accounts::links::Link;
use crate::authority::accounts::{NewUser, User};
use crate::text::moment;

const HEADINGS: [&str; 4] = ["email", "name", "roles", "two-step"];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add a user, and print the link that sets its password
    Add(NewUser),
    /// List users
    List {
        #[arg(long)]
        holder: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a user
    Show { email: String },
    /// Print a link that sets a new password and turns two-step sign-in off
    Reset { email: String },
    /// Remove a user, ending its sessions
    Remove { email: String },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Add(new) => out.show(&client.post(&["users"], &new).await?, describe_link),
            Self::List { holder, paging } => out.list(
                &client.list(&["users"], &[("holder", holder)], paging).await?,
                HEADINGS,
                row,
            ),
            Self::Show { email } => out
                .show(&client.get(&["users", &email]).await?, |user| table(HEADINGS, [row(user)])),
            Self::Reset { email } => {
                out.show(&client.post(&["users", &email, "reset"], &()).await?, describe_link)
            }
            Self::Remove { email } => out
                .show(&client.delete(&["users", &email]).await?, |user: &User| {
                    format!("Removed {}.", user.email)
                }),
        }
    }
}

pub fn describe_link(link: &Link) -> String {
    format!(
        "Pass this link on. It works once, until {}:\n\n  {}",
        moment(link.expires_at),
        link.url
    )
}

fn row(user: &User) -> [String; 4] {
    [
        user.email.clone(),
        user.name.clone(),
        user.roles(),
        if user.two_step { "on" } else { "off" }.to_owned(),
    ]
}
