//! The verification service (RFC 8224 section 6.2).

mod diversion;
mod identity;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use identity::{Examination, Examined};
use parking_lot::RwLock;
use time::OffsetDateTime;

use super::call::{Call, CallError};
use super::credential::{Checker, KnownCrl, Revocation};
use super::passport::PassportType;
use super::sources::Sources;
use super::steps::Steps;
use super::trust::Trust;
use super::verdict::{Fault, Judged, Validity, Verdict};
use super::{FRESHNESS, Network};
use crate::pki::certificate::Certificate;

/// A stranger chooses how many Identity fields a call has, so the work for one call is bounded.
const MAX_IDENTITIES: usize = 100;
const AT_ONCE: usize = 4;
const PATIENCE: Duration = Duration::from_secs(15);

/// Verifies calls. It caches what it fetches, so keep one and share it.
pub struct Verifier {
    pub(crate) sources: Arc<Sources>,
    trust: RwLock<Arc<Trust>>,
    pub(crate) policy: Policy,
}

/// A verifier's choices.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Policy {
    /// How far a PASSporT's time may be from now, either way. The default is 60 seconds.
    pub freshness: time::Duration,
    /// What to do about revocation.
    pub revocation: Revocation,
    /// Fetch certificates from plain HTTP URLs too.
    pub allow_http: bool,
    /// Fetch what rich call data links to, and compare it with `rcdi`.
    pub fetch_rich_data: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            freshness: FRESHNESS,
            revocation: Revocation::default(),
            allow_http: false,
            fetch_rich_data: false,
        }
    }
}

impl Verifier {
    /// A verifier that trusts `roots`, which are in PEM or DER.
    pub fn new(roots: &[u8], policy: Policy, network: &Network) -> Result<Self, CallError> {
        let verifier = Self::with(network.sources()?, Trust::default(), policy);
        verifier.replace_trust(roots, &[]).map(|()| verifier)
    }

    pub(crate) fn with(sources: Arc<Sources>, trust: Trust, policy: Policy) -> Self {
        Self { sources, trust: RwLock::new(Arc::new(trust)), policy }
    }

    /// Swaps the roots, and the CRLs that count besides those it fetches, in one step.
    pub fn replace_trust(&self, roots: &[u8], crls: &[&[u8]]) -> Result<(), CallError> {
        let crls = crls.iter().map(|crl| KnownCrl::read(crl)).collect::<Result<_, _>>()?;
        self.set_trust(Trust::new(Certificate::read_all(roots)?, crls));
        Ok(())
    }

    pub(crate) fn set_trust(&self, trust: Trust) {
        *self.trust.write() = Arc::new(trust);
    }

    pub(crate) fn trust(&self) -> Arc<Trust> {
        self.trust.read().clone()
    }

    pub(crate) fn checker<'a>(
        &'a self,
        trust: &'a Trust,
        at: OffsetDateTime,
        steps: &'a mut Steps,
    ) -> Checker<'a> {
        Checker { sources: &self.sources, trust, revocation: self.policy.revocation, at, steps }
    }

    /// Judges each Identity of a call as of `at`, and lists each check.
    pub async fn verify(&self, call: &Call, at: OffsetDateTime) -> Verdict {
        self.judge(call, at, Steps::default()).await
    }

    /// The same verdict, with only the checks that failed.
    pub async fn verify_briefly(&self, call: &Call, at: OffsetDateTime) -> Verdict {
        self.judge(call, at, Steps::failures_only()).await
    }

    async fn judge(&self, call: &Call, at: OffsetDateTime, steps: Steps) -> Verdict {
        let trust = self.trust();
        let examinations = call.identities.iter().map(|value| Examination {
            verifier: self,
            trust: &trust,
            call,
            value,
            at,
            steps: steps.clone(),
        });
        let (mut waiting, mut examined, began) =
            (Vec::from_iter(examinations), Vec::new(), Instant::now());
        while !waiting.is_empty() && examined.len() < MAX_IDENTITIES && began.elapsed() < PATIENCE {
            examined.extend(
                join_all(waiting.drain(..waiting.len().min(AT_ONCE)).map(Examination::run)).await,
            );
        }
        examined.extend(waiting.into_iter().map(Examination::pass_over));
        diversion::check_destinations(call, &mut examined);

        let vouching = || {
            examined
                .iter()
                .filter(|one| one.kind != Some(PassportType::Div))
                .filter_map(|one| one.outcome.as_ref().ok())
        };
        let best = vouching()
            .filter(|passport| passport.authority.is_some())
            .min_by_key(|passport| passport.authority);
        let faults = || {
            examined.iter().filter_map(|one| Some((*one.outcome.as_ref().err()?, one.signature)))
        };
        let fault = best
            .is_none()
            .then(|| faults().map(|(fault, _)| fault).max().unwrap_or(Fault::Ignored));
        let mut reasons = Vec::from_iter(
            faults()
                .filter(|(fault, _)| *fault != Fault::Ignored)
                .map(|(fault, signature)| fault.reason(signature, true)),
        );
        if fault == Some(Fault::Ignored) {
            reasons.push(Fault::Ignored.reason(None, !examined.is_empty()));
        }
        Verdict {
            verdict: if best.is_some() { Validity::Valid } else { Validity::Invalid },
            code: fault.map(Fault::code),
            authority: best.and_then(|passport| passport.authority),
            dialog: best
                .filter(|_| call.request.is_some())
                .and_then(|passport| call.dialog(passport.claims.dest[0].to_string())),
            reasons,
            identities: examined.into_iter().map(Judged::from).collect(),
        }
    }
}

impl From<Examined<'_>> for Judged {
    fn from(Examined { kind, outcome, steps, .. }: Examined) -> Self {
        let (verdict, code) = match outcome {
            Ok(_) => (Validity::Valid, None),
            Err(Fault::Ignored) => (Validity::Ignored, None),
            Err(fault) => (Validity::Invalid, Some(fault.code())),
        };
        let (authority, claims) =
            outcome.ok().map(|passport| (passport.authority, passport.claims.all)).unzip();
        Self {
            verdict,
            code,
            ppt: kind,
            authority: authority.flatten(),
            claims,
            steps: steps.into(),
        }
    }
}
