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

/// A failure that has been recorded among the steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failed {
    /// Something could not be fetched.
    Unreachable,
    /// The credential is not trusted, or no longer stands.
    Untrusted,
    /// The credential is good, and does not cover the claim.
    Unauthorized,
}

#[derive(Default)]
pub struct Steps(pub Vec<Step>);

impl Steps {
    pub fn pass(&mut self, check: &str, detail: impl Into<String>) {
        self.push(check, Outcome::Passed, detail);
    }

    pub fn skip(&mut self, check: &str, detail: impl Into<String>) {
        self.push(check, Outcome::Skipped, detail);
    }

    pub fn fail<F>(&mut self, check: &str, failure: F, detail: impl Into<String>) -> F {
        self.push(check, Outcome::Failed, detail);
        failure
    }

    fn push(&mut self, check: &str, outcome: Outcome, detail: impl Into<String>) {
        self.0.push(Step { check: check.to_owned(), outcome, detail: detail.into() });
    }
}
