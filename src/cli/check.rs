//! `stirca check`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result};
use serde::Serialize;

use super::fetching::{Fetching, is_url};
use super::output::aligned;
use super::{Context, Negative, input};
use crate::Clock;
use crate::calls::credential::{Checker, Vouched};
use crate::calls::sources::Sources;
use crate::calls::steps::{Failed, Step, Steps};
use crate::server::data_dir;
use crate::text::label;
use crate::tn::{self, Region};

#[derive(clap::Args)]
pub struct Arguments {
    /// A chain, leaf first, or its x5u
    #[arg(value_name = "CERT_OR_URL")]
    certificate: String,
    number: String,
    /// The STIR roots to trust [default: the data directory's root.pem]
    #[arg(long, value_name = "ROOTS")]
    trust: Option<PathBuf>,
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
        let anchors = match &self.trust {
            Some(path) => input::certificates(path)?,
            None => input::certificates(&context.data_dir().join(data_dir::ROOT))
                .context("name the STIR roots to trust with --trust")?,
        };
        let (sources, mut steps) = (
            Sources::fetching(self.fetching.fetcher(context, self.trust.is_none())?),
            Steps::default(),
        );
        let chain = if is_url(&self.certificate) {
            sources.chain(&self.certificate).await.map_err(|why| {
                steps.fail("fetch", Failed::Unreachable, format!("the chain cannot be had: {why}"))
            })
        } else {
            Ok(input::certificates(Path::new(&self.certificate))?)
        };
        let mut checker =
            Checker { sources: &sources, at: Clock::default().now(), steps: &mut steps };
        let authority = async { checker.check(&chain?, &anchors, number).await }.await.ok();

        let answer = Answer {
            verdict: if authority.is_some() { "valid" } else { "invalid" },
            number: number.to_string(),
            authority,
            steps: steps.0,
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
