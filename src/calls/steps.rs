//! The record of what a verifier checked, for people to read.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// One thing that a verifier checked.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Step {
    /// What was checked, such as `path`, `scope` or `status`.
    pub check: String,
    /// How it came out.
    pub outcome: Outcome,
    /// What was found, in plain words.
    pub detail: String,
}

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It holds.
    Passed,
    /// It does not hold.
    Failed,
    /// It could not be made or did not apply, and policy allows that.
    Skipped,
}

/// A failure that has been recorded among the steps. Of several, the greatest says most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failed {
    /// Something could not be fetched.
    Unreachable,
    /// The credential is good, and does not cover the claim.
    Unauthorized,
    /// The credential is not trusted, or no longer stands.
    Untrusted,
}

#[derive(Clone, Default)]
pub struct Steps {
    taken: Vec<Step>,
    failures_only: bool,
}

impl Steps {
    /// For a caller in a hurry: nothing is written unless it fails.
    pub fn failures_only() -> Self {
        Self { taken: Vec::new(), failures_only: true }
    }

    pub fn pass(&mut self, check: &str, detail: impl ToString) {
        self.push(check, Outcome::Passed, detail);
    }

    pub fn skip(&mut self, check: &str, detail: impl ToString) {
        self.push(check, Outcome::Skipped, detail);
    }

    pub fn fail<F>(&mut self, check: &str, failure: F, detail: impl ToString) -> F {
        self.push(check, Outcome::Failed, detail);
        failure
    }

    pub fn failures(&self) -> String {
        Vec::from_iter(
            self.taken
                .iter()
                .filter(|step| step.outcome == Outcome::Failed)
                .map(|step| &*step.detail),
        )
        .join("; ")
    }

    fn push(&mut self, check: &str, outcome: Outcome, detail: impl ToString) {
        if outcome == Outcome::Failed || !self.failures_only {
            self.taken.push(Step { check: check.to_owned(), outcome, detail: detail.to_string() });
        }
    }
}

impl From<Steps> for Vec<Step> {
    fn from(steps: Steps) -> Self {
        steps.taken
    }
}
