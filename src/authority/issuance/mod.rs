//! The one path by which a certificate on a grant comes to be.
//!
//! Whoever asks, a [`Batch`] checks authority, lints, signs and records, inside a change that cannot
//! interleave with one of the ledger.

mod authorization;
mod batch;
pub mod est;
mod queue;
mod requests;
mod statement;
mod subject;

use batch::Batch;
pub use queue::Queue;
pub(super) use requests::issue_requested;
pub use requests::{CertificateRequest, Renewal};
use serde::{Deserialize, Serialize};
pub use statement::ListMode;
pub(super) use statement::MAX_INLINE_ENTRIES;
use time::Duration;

use super::certificates::Role;
use super::certificates::store::Stored;
use super::change::Change;
use super::grants::{self, Grant};
use super::hierarchies::{self, Hierarchy};
use super::holders::{self, Holder};
use super::issuers::OpenIssuer;
use super::{Error, Refusal, Result};
use crate::pki::certificate::Certificate;
use crate::pki::claims::ClaimConstraints;
use crate::pki::signer::PublicKey;
use crate::tn::NumberSet;

pub(super) const MAX_LIFETIME: Duration = Duration::days(3 * 365);
/// How long before its issuance a certificate is valid, for verifiers whose clocks are behind.
pub(super) const BACKDATING: Duration = Duration::MINUTE;

/// What was asked of a certificate. It is stored, so that a renewal or replacement can ask again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms {
    pub list: ListMode,
    /// All of the grant, not a part.
    pub whole: bool,
    pub lifetime_seconds: i64,
    pub pseudonymous: bool,
    /// Besides those of the grant.
    pub claims: ClaimConstraints,
}

pub(super) struct Order<'a> {
    hierarchy: &'a Hierarchy,
    holder: &'a Holder,
    grant: &'a Grant,
    role: Role,
    public_key: PublicKey,
    /// None for all that the grant has.
    numbers: Option<NumberSet>,
    terms: Terms,
    replaces: Option<&'a Stored>,
    /// The CSR's subject, or that of the certificate being renewed.
    asked_subject: Option<x509_cert::name::Name>,
    /// None for the issuer that its grant calls for.
    signer: Option<OpenIssuer>,
}

impl<'a> Order<'a> {
    pub fn hosted_ca(
        hierarchy: &'a Hierarchy,
        holder: &'a Holder,
        grant: &'a Grant,
        public_key: PublicKey,
        lifetime: Duration,
        signer: OpenIssuer,
    ) -> Self {
        let (lifetime_seconds, claims) = (lifetime.whole_seconds(), ClaimConstraints::default());
        let terms = Terms {
            list: ListMode::Auto,
            whole: true,
            lifetime_seconds,
            pseudonymous: false,
            claims,
        };
        Self {
            hierarchy,
            holder,
            grant,
            role: Role::HostedCa,
            public_key,
            numbers: None,
            terms,
            replaces: None,
            asked_subject: None,
            signer: Some(signer),
        }
    }

    fn is_hosted(&self) -> bool {
        self.role == Role::HostedCa
    }
}

/// Issues one certificate, as a batch of its own.
pub(super) async fn issue(change: &mut Change<'_>, order: Order<'_>) -> Result<Stored> {
    let mut batch = Batch::for_keys(change.db(), &[&order.public_key]).await?;
    batch.sign(change, order).await?;
    Ok(batch.record(change).await?.remove(0))
}

/// Issues a certificate like `old`, for the same key and until the same time, with the numbers that it has left.
pub(super) async fn replace(change: &mut Change<'_>, old: &Stored) -> Result<Stored> {
    let Precedent { hierarchy, holder, grant, public_key, terms } =
        Precedent::of(change, old).await?;
    let numbers = old.numbers.clone();
    let order = Order {
        hierarchy: &hierarchy,
        holder: &holder,
        grant: &grant,
        role: old.role,
        public_key,
        numbers,
        terms,
        replaces: Some(old),
        asked_subject: None,
        signer: None,
    };
    issue(change, order).await
}

/// What an existing certificate was issued on.
struct Precedent {
    hierarchy: Hierarchy,
    holder: Holder,
    grant: Grant,
    public_key: PublicKey,
    terms: Terms,
}

impl Precedent {
    async fn of(change: &mut Change<'_>, old: &Stored) -> Result<Self> {
        let (Role::EndEntity | Role::Ca, Some(grant_id), Some(terms)) =
            (old.role, old.grant_id, &old.terms)
        else {
            return Err(Refusal::Invalid.because(format!(
                "{} is one of the service's own CA certificates, which it renews itself",
                old.serial()
            )));
        };
        let grant = grants::referenced(change.db(), grant_id).await?;
        Ok(Self {
            hierarchy: hierarchies::find(change.db(), Some(&old.hierarchy)).await?,
            holder: holders::by_id(change.db(), grant.holder_id).await?,
            public_key: Certificate::from_der(old.der.clone())?
                .public_key()
                .ok_or(Error::Internal("a stored key is of an unknown kind".into()))?,
            terms: terms.0.clone(),
            grant,
        })
    }
}
