//! `stirca acme`.

use anyhow::Result;

use super::client::Client;
use super::output::{Output, fields};
use crate::authority::acme::accounts::Binding;
use crate::authority::acme::tokens::{AuthorityToken, TokenRequest};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make an authority token, with which an ACME client answers its challenge
    Token {
        holder: String,
        #[command(flatten)]
        request: TokenRequest,
    },
    /// Make the credentials that bind one new ACME account to a holder
    Binding { holder: String },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Token { holder, request } => out.show(
                &client.post(&["holders", &holder, "authority-tokens"], &request).await?,
                |made: &AuthorityToken| made.token.clone(),
            ),
            Self::Binding { holder } => out.show(
                &client.post(&["holders", &holder, "acme-bindings"], &()).await?,
                |binding: &Binding| {
                    fields([
                        ("Key id", binding.key_id.clone()),
                        ("HMAC key", binding.hmac_key.clone()),
                    ]) + "\nGive these to the ACME client within 7 days. They are shown only now."
                },
            ),
        }
    }
}
