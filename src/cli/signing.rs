//! `stirca signing`.

use anyhow::Result;

use super::client::Client;
use super::output::{Output, fields};
use crate::authority::signers::{HostedSigning, HostedSigningChange};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Let the service sign a holder's calls, with a key that it keeps and certificates that it renews
    Enable { holder: String },
    /// Destroy that key, and revoke its certificates
    Disable { holder: String },
    /// Show whether the service signs a holder's calls
    Show { holder: String },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let (Self::Enable { holder } | Self::Disable { holder } | Self::Show { holder }) = &self;
        let path = ["holders", holder, "signing"];
        let signing = match self {
            Self::Show { .. } => client.get(&path).await?,
            _ => {
                client
                    .patch(
                        &path,
                        &HostedSigningChange { enabled: matches!(self, Self::Enable { .. }) },
                    )
                    .await?
            }
        };
        out.show(&signing, |signing: &HostedSigning| {
            let certificates = if signing.certificates.is_empty() {
                "none".to_owned()
            } else {
                signing.certificates.join(", ")
            };
            fields([
                ("Holder", signing.holder.clone()),
                ("Hosted signing", if signing.enabled { "on" } else { "off" }.to_owned()),
                ("Certificates", certificates),
            ])
        })
    }
}
