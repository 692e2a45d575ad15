//! The rules that every certificate passes before it is signed, and that `stirca lint` applies to anyone's.
//! They are judged on a certificate's encoded fields.

mod shaken;
mod stir;

use std::fmt;

use serde::{Deserialize, Serialize};
pub use shaken::names_spc;
use utoipa::ToSchema;

use super::certificate::Fields;

/// The rules that an issuer's certificates follow.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    sqlx::Type,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Profile {
    /// RFC 8226 and RFC 9060
    #[default]
    Stir,
    /// Those, and the public SHAKEN lint rules: one SPC, no numbers, no delegation
    Shaken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    /// Others may do it, and we do not.
    Warning,
    /// Worth knowing. It does not stop issuance.
    Notice,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub rule: String,
    pub source: &'static str,
    pub severity: Severity,
    pub message: String,
}

type Verdict = Result<(), String>;

/// The rules that `certificate` breaks. Those that compare it with its issuer need `issuer`.
pub fn check(profile: Profile, certificate: &Fields, issuer: Option<&Fields>) -> Vec<Finding> {
    let alone = stir::RULES
        .iter()
        .map(|&(rule, source, severity, check)| (rule, source, severity, check(certificate)));
    let paired = issuer.into_iter().flat_map(|issuer| {
        stir::ISSUER_RULES.iter().map(move |&(rule, source, severity, check)| {
            (rule, source, severity, check(certificate, issuer))
        })
    });
    let finding = |(rule, source, severity, verdict): (&str, _, _, Verdict)| {
        verdict.err().map(|message| Finding { rule: rule.to_owned(), source, severity, message })
    };
    let mut findings = Vec::from_iter(alone.chain(paired).filter_map(finding));
    if profile == Profile::Shaken && !certificate.is_crl_signer() {
        findings.extend(shaken::check(certificate));
    }
    findings
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} ({}, {})", self.message, self.rule, self.source)
    }
}

fn require(holds: bool, otherwise: &str) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise.to_owned()) }
}

#[cfg(test)]
mod tests;
