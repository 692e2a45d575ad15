//! `stirca sign`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use serde_json::json;

use super::call::{CallFlags, print_message};
use super::fetching::Fetching;
use super::{Context, input};
use crate::Clock;
use crate::asserter::{Asserting, Generator};
use crate::calls::sources::Sources;
use crate::calls::{PassportType, Signer, Signing};

#[derive(clap::Args)]
pub struct Arguments {
    /// The private key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Its certificate chain, leaf first
    #[arg(long, value_name = "CHAIN")]
    cert: PathBuf,
    /// Where verifiers fetch that chain
    #[arg(long, value_name = "URL", required_unless_present = "cid")]
    x5u: Option<String>,
    /// The type of PASSporT [default: base, or as the other flags imply]
    #[arg(long, value_name = "TYPE")]
    ppt: Option<PassportType>,
    /// For shaken: the attestation [default: C]
    #[arg(long, value_name = "LEVEL", value_parser = ["A", "B", "C"])]
    attest: Option<String>,
    /// For shaken: the origination id [default: a new UUID]
    #[arg(long, value_name = "UUID")]
    origid: Option<String>,
    /// For div: the earlier destination [default: the last one signed in the message]
    #[arg(long, value_name = "N")]
    div: Option<String>,
    /// Rich call data: a JSON object with nam, and perhaps apn, icn, and jcd or jcl
    #[arg(long, value_name = "FILE")]
    rcd: Option<PathBuf>,
    /// The reason for the call
    #[arg(long, value_name = "TEXT")]
    crn: Option<String>,
    /// Leave out the header and claims, which a verifier rebuilds from the message
    #[arg(long)]
    compact: bool,
    /// Carry the chain in the PASSporT
    #[arg(long)]
    x5c: bool,
    /// Carry the chain in the message's body
    #[arg(long, requires = "message")]
    cid: bool,
    #[command(flatten)]
    fetching: Fetching,
    #[command(flatten)]
    call: CallFlags,
    /// Sign P-Asserted-Identity as this SIP URI, with its domain's RSA certificate, in place of an Identity
    #[arg(long, value_name = "URI", help_heading = "P-Asserter", requires = "message", conflicts_with_all = ["ppt", "attest", "div", "rcd", "crn", "compact", "x5c", "cid"])]
    asserter: Option<String>,
    #[command(flatten)]
    asserting: Asserting,
}

impl Arguments {
    pub async fn run(self, context: &Context) -> Result<()> {
        let ((key, chain), now) =
            (input::credential(&self.key, &self.cert)?, Clock::default().now());
        if let Some(uri) = &self.asserter {
            let generator =
                Generator::new(key, &chain[0], uri, self.x5u.as_deref().unwrap_or_default())
                    .map_err(anyhow::Error::msg)?;
            return print_message(
                context.out,
                &generator
                    .sign(self.call.message()?, &self.asserting, now)
                    .map_err(anyhow::Error::msg)?,
                json!({"identity": null}),
            );
        }
        let sources = Arc::new(Sources::fetching(self.fetching.fetcher(context, true)?));
        let signer = Signer::with(key, chain, self.x5u.as_deref(), sources)
            .with_context(|| self.cert.display().to_string())?;
        let Self { ppt, attest, origid, div, crn, compact, x5c, cid, .. } = self;
        let signing = Signing {
            ppt,
            attest,
            origid,
            div,
            rcd: self.rcd.as_deref().map(input::json).transpose()?,
            crn,
            compact,
            x5c,
            cid,
        };
        let signed = signer.sign(&self.call.call()?, &signing, now).await?;
        let fields = json!({"identity": signed.identity});
        match signed.message {
            Some(message) => print_message(context.out, &message, fields),
            None => context.out.show(&fields, |_| signed.identity.clone()),
        }
    }
}
