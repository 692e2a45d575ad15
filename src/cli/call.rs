//! The flags with which `sign` and `verify` name a call, and `stirca forward`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow};
use serde_json::{Value, json};

use super::input;
use super::output::{self, Output};
use crate::asserter;
use crate::calls::message::{MAX_BYTES, Message};
use crate::calls::{Call, CallerField, Feedback, Reading};
use crate::tn::Region;

#[derive(clap::Args)]
#[command(next_help_heading = "The call")]
pub struct CallFlags {
    /// A whole SIP request or response, or - for standard input
    #[arg(long, value_name = "FILE", required_unless_present = "orig", conflicts_with_all = ["orig", "dest"])]
    message: Option<PathBuf>,
    /// The caller's number or SIP URI
    #[arg(long, value_name = "N", requires = "dest")]
    orig: Option<String>,
    /// The callee's
    #[arg(long, value_name = "N", value_delimiter = ',')]
    dest: Vec<String>,
    /// The field of a message that names the caller [default: from]
    #[arg(long, value_name = "FIELD", env = "STIRCA_CALLER_FIELD")]
    caller_field: Option<CallerField>,
    /// For a response: the request that it answers
    #[arg(long, value_name = "FILE", requires = "message")]
    request: Option<PathBuf>,
    /// For a later request in a dialog: what `verify --json` printed for the dialog's first response
    #[arg(long, value_name = "FILE", requires = "message")]
    dialog: Option<PathBuf>,
    /// The country of numbers in national form
    #[arg(long, value_name = "CC", env = "STIRCA_REGION")]
    region: Option<Region>,
}

#[derive(clap::Args)]
pub struct Forward {
    /// The message that is about to be passed on
    #[arg(long, value_name = "FILE")]
    message: PathBuf,
    /// For a response: the request as you signed it. Reason fields that name its PASSporTs are removed
    #[arg(long, value_name = "FILE")]
    request: Option<PathBuf>,
    /// The next hop is outside the trust domain: remove P-Asserted-Identity and the P-Asserter fields
    #[arg(long)]
    untrusted: bool,
}

impl CallFlags {
    pub fn call(&self) -> Result<Call> {
        if let Some(orig) = &self.orig {
            return Ok(Call::between(orig, &self.dest, self.region.as_ref())?);
        }
        let request = self
            .request
            .as_deref()
            .map(message)
            .transpose()?
            .map(|request| String::from_utf8_lossy(&request.to_bytes()).into_owned());
        let read_dialog = |path| {
            let mut verdict = input::json(path)?;
            serde_json::from_value(verdict.get_mut("dialog").map(Value::take).unwrap_or(verdict))
                .with_context(|| format!("{} has no dialog", path.display()))
        };
        let reading = Reading {
            caller_field: self.caller_field,
            request,
            dialog: self.dialog.as_deref().map(read_dialog).transpose()?,
        };
        Ok(Call::of(self.message()?, &reading, self.region.as_ref())?)
    }

    pub fn message(&self) -> Result<Message> {
        message(self.message.as_deref().context("give the message with --message")?)
    }
}

impl Forward {
    pub fn run(self, out: Output) -> Result<()> {
        let mut forwarded = message(&self.message)?;
        if self.untrusted {
            asserter::strip(&mut forwarded);
        }
        let Some(request) = self.request.as_deref().map(message).transpose()? else {
            return print_message(
                out,
                &forwarded.to_bytes(),
                json!({"retry_in_full_form": false, "reasons": []}),
            );
        };
        let Feedback { retry_in_full_form, reasons, message } =
            Feedback::new(&Vec::from_iter(request.fields.list("identity")), &forwarded.to_bytes())?;
        reasons.iter().for_each(|reason| output::note(&format!("removed: {reason}")));
        if retry_in_full_form {
            output::note(
                "The compact form was refused. Sign the request in full form, and send it once more.",
            );
        }
        print_message(
            out,
            &message,
            json!({"retry_in_full_form": retry_in_full_form, "reasons": reasons}),
        )
    }
}

/// Prints a message's exact bytes, or with --json its text beside other fields.
pub fn print_message(out: Output, message: &[u8], mut fields: Value) -> Result<()> {
    if !out.json {
        output::write(message);
        return Ok(());
    }
    fields["message"] = String::from_utf8_lossy(message).into();
    out.show(&fields, |_| String::new())
}

fn message(path: &Path) -> Result<Message> {
    Message::parse(&input::read(path, MAX_BYTES + 1)?)
        .map_err(|why| anyhow!("{}: {why}", path.display()))
}
