//! `stirca check`.

use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use super::fetching::{Fetching, Trusting, is_url};
use super::output::aligned;
use super::{Context, Negative, input};
use crate::calls::credential::{Checker, Vouched};
use crate::calls::party::Party;
use crate::calls::sources::Sources;
use crate::calls::steps::{Failed, Step, Steps};
use crate::pki::pem;
use crate::text::label;
use crate::tn::{self, Region};

#[derive(clap::Args)]
pub struct Arguments {
    /// A chain, leaf first, or its x5u
    #[arg(value_name = "CERT_OR_URL")]
    certificate: String,
    number: String,
    #[command(flatten)]
    trusting: Trusting,
    /// The country of a number in national form
    #[arg(long, value_name = "CC", env = "STIRCA_REGION")]
    region: Option<Region>,
    #[command(flatten)]
    fetching: Fetching,
}

#[derive(Serialize)]
struct Answer {
    verdict: &'static str,
    number: String,
    authority: Option<Vouched>,
    steps: Vec<Step>,
}

impl Arguments {
    pub async fn run(self, context: &Context) -> Result<()> {
        let number = tn::parse_number(&self.number, self.region.as_ref())?;
        let trust = self.trusting.trust(context)?;
        let (sources, mut steps) = (
            Sources::fetching(self.fetching.fetcher(context, self.trusting.is_own())?),
            Steps::default(),
        );
        let chain = if is_url(&self.certificate) {
            sources.chain(&self.certificate).await.map_err(|why| {
                steps.fail("fetch", Failed::Unreachable, format!("the chain cannot be had: {why}"))
            })
        } else {
            let chain = input::certificates(Path::new(&self.certificate))?;
            Ok(pem::chain(chain.iter().map(|one| one.der())).into())
        };
        let mut checker = Checker {
            sources: &sources,
            trust: &trust,
            revocation: self.trusting.revocation,
            at: self.trusting.at(),
            steps: &mut steps,
        };
        let authority =
            async { checker.check(&chain?, &Party::Number(number.to_string())).await }.await.ok();

        let answer = Answer {
            verdict: if authority.is_some() { "valid" } else { "invalid" },
            number: number.to_string(),
            authority,
            steps: steps.into(),
        };
        context.out.show(&answer, |answer| {
            let verdict = match answer.authority {
                Some(Vouched::Number) => format!("Yes: this certificate may speak for {number} now."),
                Some(_) => format!("This certificate is good, but vouches only for a provider, and not for {number}."),
                None => format!("No: this certificate may not speak for {number} now."),
            };
            format!("{}\n{verdict}", describe_steps(&answer.steps))
        })?;
        authority.map(drop).ok_or(Negative.into())
    }
}

pub fn describe_steps(steps: &[Step]) -> String {
    aligned(
        steps.iter().map(|step| [label(&step.outcome), step.check.clone(), step.detail.clone()]),
    )
}
