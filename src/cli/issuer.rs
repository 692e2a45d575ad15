//! `stirca issuer`.

use std::path::PathBuf;

use anyhow::Result;

use super::client::Client;
use super::input::pem_block;
use super::output::{Output, fields, table};
use crate::authority::certificates::Certificate;
use crate::authority::hierarchies::{Issuer, NewIssuer};
use crate::authority::outside_root::{IntermediateRequest, Signed};
use crate::pki::pem;
use crate::text::{label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an issuer, with a root and an intermediate of its own
    Create(NewIssuer),
    /// List issuers
    List,
    /// Show an issuer, with its root and intermediates
    Show { name: String },
    /// Give the intermediate a successor with a new key. Certificates already issued go on working
    Roll {
        name: String,
        /// Roll this hosted CA over instead
        #[arg(long, value_name = "SERIAL")]
        hosted_ca: Option<String>,
    },
    /// Print a CSR for a new intermediate, for an outside root to sign
    Csr { name: String },
    /// Import what an outside root has signed
    Import {
        name: String,
        /// The intermediate
        #[arg(long, value_name = "FILE", required_unless_present = "crl")]
        cert: Option<PathBuf>,
        /// The root's CRL
        #[arg(long, value_name = "FILE")]
        crl: Option<PathBuf>,
    },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Create(mut new) => {
                new.root =
                    new.root.map(|path| pem_block(path.as_ref(), pem::CERTIFICATE)).transpose()?;
                let next = if new.root.is_some() {
                    "have its root sign the output of `stirca issuer csr`"
                } else {
                    "give verifiers that root"
                };
                out.show(&client.post(&["issuers"], &new).await?, |issuer: &Issuer| {
                    format!(
                        "{}\nNext: {next}, and issue with --issuer {}.",
                        describe(issuer),
                        issuer.name
                    )
                })
            }
            Self::Roll { name, hosted_ca } => out.show(
                &client
                    .post(&["issuers", &name, "roll"], &serde_json::json!({"hosted_ca": hosted_ca}))
                    .await?,
                |new: &Certificate| {
                    format!("{} signs from now on, until {}.", new.serial, moment(new.not_after))
                },
            ),
            Self::Csr { name } => out.show(
                &client.post(&["issuers", &name, "csr"], &()).await?,
                |request: &IntermediateRequest| request.csr.clone(),
            ),
            Self::Import { name, cert, crl } => {
                let [certificate, crl] = [(cert, pem::CERTIFICATE), (crl, pem::CRL)]
                    .map(|(path, label)| path.map(|path| pem_block(&path, label)).transpose());
                out.show(
                    &client
                        .post(
                            &["issuers", &name, "import"],
                            &Signed { certificate: certificate?, crl: crl? },
                        )
                        .await?,
                    describe,
                )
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
