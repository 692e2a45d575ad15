//! `stirca verify`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context as _, Result};
use time::OffsetDateTime;

use super::call::CallFlags;
use super::check::describe_steps;
use super::fetching::{Fetching, Trusting};
use super::{Context, Negative};
use crate::asserter::{Examiner, Judgement, Requirements};
use crate::calls::sources::Sources;
use crate::calls::{Policy, Verdict, Verifier, Vouched};
use crate::files::{self, Readers};
use crate::text::{label, parse_duration};

#[derive(clap::Args)]
pub struct Arguments {
    /// An Identity field's value, with --orig and --dest
    #[arg(
        long,
        value_name = "VALUE",
        required_unless_present = "message",
        conflicts_with = "message"
    )]
    identity: Vec<String>,
    /// How old a signature may be
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    freshness: time::Duration,
    /// Fetch certificates from plain HTTP URLs too
    #[arg(long)]
    allow_http: bool,
    /// Fetch what rich call data links to, and compare it with its digest
    #[arg(long)]
    fetch_rich_data: bool,
    #[command(flatten)]
    trusting: Trusting,
    #[command(flatten)]
    fetching: Fetching,
    #[command(flatten)]
    call: CallFlags,
    /// Verify the message's P-Asserter in place of its Identity. --trust names the domain's roots
    #[arg(long, help_heading = "P-Asserter", requires_all = ["message", "trust"])]
    asserter: bool,
    /// Remember sequence numbers in this file, and refuse a replay
    #[arg(long, value_name = "FILE", help_heading = "P-Asserter", requires = "asserter")]
    seen: Option<PathBuf>,
    #[command(flatten)]
    requirements: Requirements,
}

impl Arguments {
    pub async fn run(self, context: &Context) -> Result<()> {
        let sources =
            Arc::new(Sources::fetching(self.fetching.fetcher(context, self.trusting.is_own())?));
        let policy = Policy {
            freshness: self.freshness,
            revocation: self.trusting.revocation,
            allow_http: self.allow_http,
            fetch_rich_data: self.fetch_rich_data,
        };
        let (verifier, at) =
            (Verifier::with(sources, self.trusting.trust(context)?, policy), self.trusting.at());
        let valid = if self.asserter {
            let judgement = self.judge_asserter(Examiner::new(verifier), at).await?;
            context.out.show(&judgement, |judgement| {
                let conclusion = judgement.reasons.first().map_or(
                    "Valid: the asserter's domain signed this identity.".to_owned(),
                    |reason| format!("Not valid. Reason: {reason}"),
                );
                format!("{}\n{conclusion}", describe_steps(&judgement.steps))
            })?;
            judgement.code.is_none()
        } else {
            let call = self
                .identity
                .iter()
                .fold(self.call.call()?, |call, value| call.with_identity(value));
            let verdict = verifier.verify(&call, at).await;
            context.out.show(&verdict, describe)?;
            verdict.is_valid()
        };
        valid.then_some(()).ok_or(Negative.into())
    }

    async fn judge_asserter(&self, examiner: Examiner, at: OffsetDateTime) -> Result<Judgement> {
        if let Some(path) = self.seen.as_deref().filter(|path| path.exists()) {
            *examiner.seen.lock() = serde_json::from_value(super::input::json(path)?)
                .with_context(|| format!("{} is not a file that --seen wrote", path.display()))?;
        }
        let judgement = examiner.verify(self.call.message()?, &self.requirements, at).await;
        if let Some(path) = &self.seen {
            files::replace(path, &serde_json::to_vec(&*examiner.seen.lock())?, Readers::Everyone)?;
        }
        Ok(judgement)
    }
}

fn describe(verdict: &Verdict) -> String {
    let identities = verdict.identities.iter().zip(1..).map(|(identity, place)| {
        format!(
            "Identity {place}: {}\n{}\n\n",
            label(&identity.verdict),
            describe_steps(&identity.steps)
        )
    });
    let reasons = verdict.reasons.iter().map(|reason| format!("Reason: {reason}\n"));
    let conclusion = match (verdict.authority, verdict.code.zip(verdict.phrase())) {
        (_, Some((code, phrase))) => format!("Not valid: {code} {phrase}."),
        (Some(Vouched::Spc), _) => {
            "Valid: a provider vouches for the call, but its certificate does not name the number."
                .to_owned()
        }
        (Some(Vouched::Domain), _) => "Valid: the signer has the domain.".to_owned(),
        _ => "Valid: the signer has the number.".to_owned(),
    };
    identities.chain(reasons).chain([conclusion]).collect()
}
