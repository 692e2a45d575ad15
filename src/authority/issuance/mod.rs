//! The one path by which a certificate on a grant comes to be.
//!
//! Whoever asks, [`issue`] checks authority, lints, signs and records, inside a change that cannot
//! interleave with one of the ledger.

pub mod est;
mod requests;
mod statement;
mod subject;

pub(super) use requests::issue_requested;
pub use requests::{CertificateRequest, Renewal};
use serde::{Deserialize, Serialize};
pub use statement::ListMode;
pub(super) use statement::MAX_INLINE_ENTRIES;
use statement::Statement;
use time::{Duration, OffsetDateTime};

use super::audit::Entry;
use super::certificates::Role;
use super::certificates::store::{self, Signed, Stored};
use super::change::Change;
use super::grants::{self, Grant, GrantKind};
use super::hierarchies::{self, Hierarchy};
use super::holders::{self, Holder};
use super::issuers::{self, Signing};
use super::jobs::{self, JobKind};
use super::locator::Locator;
use super::{Error, Refusal, Result, Scope, revocation, scope};
use crate::pki::certificate::Certificate;
use crate::pki::claims::ClaimConstraints;
use crate::pki::lint::Profile;
use crate::pki::profile::{self, Draft, Purpose};
use crate::pki::signer::PublicKey;
use crate::text::{label, moment};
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
}

impl<'a> Order<'a> {
    pub fn hosted_ca(
        hierarchy: &'a Hierarchy,
        holder: &'a Holder,
        grant: &'a Grant,
        public_key: PublicKey,
        lifetime: Duration,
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
        }
    }

    fn is_hosted(&self) -> bool {
        self.role == Role::HostedCa
    }
}

/// Issues `order`, signed by `signer` or else by the issuer that its grant calls for.
pub(super) async fn issue(
    change: &mut Change<'_>,
    order: Order<'_>,
    signer: Option<Signing>,
) -> Result<Stored> {
    let claims = authorize(change, &order).await?;
    let statement = Statement::decide(change.db(), &order).await?;

    let wanted = order
        .replaces
        .map_or(change.now + Duration::seconds(order.terms.lifetime_seconds), |old| old.not_after);
    let wanted = order.grant.expires_at.map_or(wanted, |expiry| expiry.min(wanted));
    let signer = match signer {
        Some(signer) => signer,
        None => {
            Box::pin(issuers::signer_for(change, order.hierarchy, &order.grant.ancestors, wanted))
                .await?
        }
    };
    let not_after = wanted.min(signer.issuer.certificate.not_after()).truncate_to_second();

    let (locator, urls) = (Locator::new(not_after), &change.authority.urls);
    let draft = Draft {
        profile: order.hierarchy.profile,
        subject: subject::of(&order)?,
        public_key: &order.public_key,
        not_before: change.now - BACKDATING,
        not_after,
        purpose: if order.role == Role::EndEntity { Purpose::Calls } else { Purpose::Ca },
        scope: profile::Scope {
            tn_auth_list: statement.tn_auth_list.clone(),
            tn_list_url: statement.by_reference.then(|| urls.tn_list(locator)),
            claims,
        },
        links: order.hierarchy.links(urls, &signer.issuer)?,
    };
    let certificate = draft.sign(&signer.issuer)?;

    let signed = Signed {
        certificate: &certificate,
        locator,
        role: order.role,
        hierarchy_id: order.hierarchy.id,
        issuer_id: Some(signer.id),
        grant: Some(order.grant),
        terms: Some(&order.terms),
        by_reference: statement.by_reference,
        by_value: statement.by_value,
        numbers: statement.numbers.as_ref(),
        uncollected: order.replaces.is_some(),
    };
    let stored = store::insert(change, signed).await?;
    record(change, &order, &stored, not_after).await?;
    Ok(stored)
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
    };
    issue(change, order, None).await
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

/// Refuses an order that exceeds its grant, and gives the claim constraints that the certificate must carry.
async fn authorize(change: &mut Change<'_>, order: &Order<'_>) -> Result<ClaimConstraints> {
    let Order { grant, holder, .. } = *order;
    if !grant.is_live(change.now) {
        return Err(Refusal::OutsideGrant.because(format!("{grant} has ended")));
    }
    grant.require_active(change.db(), holder).await?;
    revocation::require_unblocked(change.db(), &order.public_key, holder.id).await?;
    if order.hierarchy.profile == Profile::Shaken {
        return authorize_shaken(order).map(|()| ClaimConstraints::default());
    }
    match &order.numbers {
        Some(numbers) if !numbers.is_empty() => grant.require_covers(change.db(), numbers).await?,
        None if grant.kind != GrantKind::Holding || holder.numbers > 0 => {}
        _ => {
            return Err(
                Refusal::OutsideGrant.because(format!("{grant} has none of the numbers left"))
            );
        }
    }
    if let (Some(numbers), None) = (&order.numbers, order.replaces) {
        scope::require_storable(numbers)?;
    }
    if order.role == Role::EndEntity {
        return grant
            .claims
            .and(&order.terms.claims)
            .map_err(|error| Refusal::Invalid.at("claims", error));
    }
    if !grant.may_delegate {
        return Err(Refusal::Forbidden.at(
            "ca",
            format!("{grant} does not allow sub-delegation, so it cannot have a CA certificate"),
        ));
    }
    // Only end-entity certificates carry constraints, and we cannot see to it that another CA writes them.
    if order.role == Role::Ca && !(grant.claims.is_empty() && order.terms.claims.is_empty()) {
        return Err(Refusal::Forbidden.at("ca", "a CA whose key you keep cannot be held to claim constraints; delegate instead, and a hosted CA will apply them"));
    }
    Ok(ClaimConstraints::default())
}

/// A SHAKEN certificate vouches for a provider, so it needs an SPC and no numbers.
fn authorize_shaken(order: &Order<'_>) -> Result<()> {
    let Terms { list, pseudonymous, claims, .. } = &order.terms;
    let is_plain = order.role == Role::EndEntity
        && order.numbers.is_none()
        && *list != ListMode::Reference
        && !pseudonymous
        && claims.is_empty();
    if order.holder.spc.is_some() && order.grant.kind == GrantKind::Holding && is_plain {
        return Ok(());
    }
    let rule = "gives only end-entity certificates, for a carrier's own SPC, with no numbers, list, pseudonym or claim constraints";
    Err(Refusal::Invalid
        .at("issuer", format!("{} has the shaken profile, and {rule}", order.hierarchy.name)))
}

async fn record(
    change: &mut Change<'_>,
    order: &Order<'_>,
    stored: &Stored,
    not_after: OffsetDateTime,
) -> Result<()> {
    let scope = stored
        .numbers
        .as_ref()
        .map_or("all".to_owned(), |numbers| Scope::from(numbers).to_string());
    let summary = format!(
        "issued {} certificate {} for {scope} of {}, until {}",
        label(&order.role),
        stored.serial(),
        order.grant,
        moment(not_after)
    );
    change.audit(Entry {
        numbers: stored.numbers.clone(),
        ..Entry::new("certificate.issue", summary).certificate(stored)
    });
    if order.is_hosted() {
        return Ok(());
    }
    let notice = ((not_after - change.now) / 3_i32).min(Duration::days(30));
    jobs::schedule(change.db(), JobKind::WarnOfExpiry, stored.id, not_after - notice).await
}
