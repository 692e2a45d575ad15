//! `stirca issuer`.

use anyhow::Result;

use super::client::Client;
use super::output::{Output, fields, table};
use crate::authority::hierarchies::{Issuer, NewIssuer};
use crate::text::{label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an issuer, with a root and an intermediate of its own
    Create(NewIssuer),
    /// List issuers
    List,
    /// Show an issuer, with its root and intermediates
    Show { name: String },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Create(new) => {
                out.show(&client.post(&["issuers"], &new).await?, |issuer: &Issuer| {
                    format!(
                        "{}\nNext: give verifiers that root, and issue with --issuer {}.",
                        describe(issuer),
                        issuer.name
                    )
                })
            }
            Self::List => out.list(
                &client.get(&["issuers"]).await?,
                ["name", "profile", "key", "root"],
                |issuer: &Issuer| {
                    [
                        issuer.name.clone(),
                        label(&issuer.profile),
                        label(&issuer.key),
                        issuer.root_url.clone(),
                    ]
                },
            ),
            Self::Show { name } => out.show(&client.get(&["issuers", &name]).await?, describe),
        }
    }
}

fn describe(issuer: &Issuer) -> String {
    let facts = fields([
        ("Name", issuer.name.clone()),
        ("Profile", label(&issuer.profile)),
        ("Organisation", format!("{}, {}", issuer.organization, issuer.country)),
        ("Key", label(&issuer.key)),
        ("Root", issuer.root_url.clone()),
        ("Policy", super::output::optional(&issuer.policy)),
        ("CRL", super::output::optional(&issuer.crl_url)),
        ("SHA-256", issuer.root_fingerprint.clone()),
    ]);
    let rows = issuer.certificates.iter().map(|item| {
        [item.serial.clone(), label(&item.role), label(&item.status), moment(item.not_after)]
    });
    format!("{facts}\n{}", table(["serial", "role", "status", "expires"], rows))
}
