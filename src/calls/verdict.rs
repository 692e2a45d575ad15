//! What a verifier concludes, and how SIP says it (RFC 8224 section 6.2.2, RFC 9410).

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::call::Dialog;
use super::credential::Vouched;
use super::passport::PassportType;
use super::steps::{Failed, Step};

/// The verdict on a call.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Verdict {
    /// Valid when at least one Identity vouches for the caller, or in a response for the callee.
    pub verdict: Validity,
    /// The SIP status with which to reject an invalid call.
    pub code: Option<u16>,
    /// The most that any valid Identity vouches for.
    pub authority: Option<Vouched>,
    /// A Reason field's value for each failure.
    pub reasons: Vec<String>,
    /// Each Identity field, in order.
    pub identities: Vec<Judged>,
    /// After a valid response: what later requests in the dialog are checked against.
    pub dialog: Option<Dialog>,
}

/// Whether something verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Validity {
    /// It did.
    Valid,
    /// It did not.
    Invalid,
    /// It is of a type that does not count here. Only a single Identity can be this.
    Ignored,
}

/// The verdict on one Identity field.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Judged {
    /// Whether it verified.
    pub verdict: Validity,
    /// The SIP status for its failure.
    pub code: Option<u16>,
    /// Its type, when that is known.
    pub ppt: Option<PassportType>,
    /// What its credential vouches for. A third party's rich call data vouches for nobody.
    pub authority: Option<Vouched>,
    /// Its claims, when it is valid.
    pub claims: Option<Value>,
    /// Each check that was made.
    pub steps: Vec<Step>,
}

/// Why an Identity does not count. Of several, the greatest is the call's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Ignored,
    BadInfo,
    Unsupported,
    Stale,
    Invalid,
}

impl Verdict {
    /// Whether the call is vouched for.
    pub fn is_valid(&self) -> bool {
        self.verdict == Validity::Valid
    }

    /// The `verstat` of 3GPP TS 24.229. A call failed when it was judged, and has no validation when it could not be.
    pub fn verstat(&self) -> &'static str {
        match self.code {
            None => "TN-Validation-Passed",
            Some(437 | 438) => "TN-Validation-Failed",
            Some(_) => "No-TN-Validation",
        }
    }

    /// The reason phrase that goes with `code`.
    pub fn phrase(&self) -> Option<&'static str> {
        self.code.map(|code| phrase(code, !self.identities.is_empty()))
    }

    /// In plain words, the first thing that made the call invalid.
    pub fn cause(&self) -> Option<&str> {
        let code = self.code?;
        let failed = self
            .identities
            .iter()
            .filter(|identity| identity.code == Some(code))
            .flat_map(|identity| &identity.steps);
        let step = failed.into_iter().find(|step| step.outcome == super::Outcome::Failed);
        Some(step.map_or("no Identity vouches for the call", |step| &step.detail))
    }
}

impl Fault {
    pub fn code(self) -> u16 {
        match self {
            Self::Ignored => 428,
            Self::BadInfo => 436,
            Self::Unsupported => 437,
            Self::Stale => 403,
            Self::Invalid => 438,
        }
    }

    /// The Reason field's value. The compact `ppi` names the PASSporT without showing its claims.
    pub fn reason(self, signature: Option<&str>, has_identity: bool) -> String {
        let ppi = signature.map(|signature| format!(";ppi=\"..{signature}\"")).unwrap_or_default();
        format!("STIR;cause={};text=\"{}\"{ppi}", self.code(), phrase(self.code(), has_identity))
    }
}

impl From<Failed> for Fault {
    fn from(failed: Failed) -> Self {
        match failed {
            Failed::Unreachable => Self::BadInfo,
            Failed::Untrusted | Failed::Unauthorized => Self::Unsupported,
        }
    }
}

fn phrase(code: u16, has_identity: bool) -> &'static str {
    match code {
        403 => "Stale Date",
        428 if has_identity => "Use Supported PASSporT Format",
        428 => "Use Identity Header",
        436 => "Bad Identity Info",
        437 => "Unsupported Credential",
        _ => "Invalid Identity Header",
    }
}
