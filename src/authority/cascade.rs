//! What follows when numbers are taken away, whatever took them.
//!
//! Every grant beneath loses them in the same transaction, and for good. A grant or certificate with
//! nothing left ends. A certificate whose ranges now claim too much is replaced for the same key,
//! and revoked when its grace period is over.

use std::collections::BTreeMap;
use std::fmt;

use serde_json::json;
use time::OffsetDateTime;

use super::audit::Entry;
use super::certificates::store;
use super::change::Change;
use super::events::{self, EventKind};
use super::grants::{self, Grant, GrantKind};
use super::impact::{DelegationHit, Effect, HolderHit, Impact};
use super::{Result, Scope, holders, replacement, revocation};
use crate::pki::crl::Reason;
use crate::tn::NumberSet;

#[derive(Clone, Copy)]
pub(super) enum Cause {
    Assigned,
    Ported,
    Released,
    Imported,
    Narrowed,
    Ended,
    Proved,
    Expired(OffsetDateTime),
}

struct Loss {
    grant: Grant,
    lost: NumberSet,
    emptied: bool,
}

/// The ledger has taken `losses` from their holders; `changed` is every number with another holder than before.
pub(super) async fn ledger_changed(
    change: &mut Change<'_>,
    mut losses: BTreeMap<i64, NumberSet>,
    changed: &NumberSet,
    cause: Cause,
) -> Result<Impact> {
    let mut all = Vec::new();
    for grant in grants::holdings_of(change.db(), &Vec::from_iter(losses.keys().copied())).await? {
        let emptied = holders::by_id(change.db(), grant.holder_id).await?.numbers == 0;
        all.push(Loss {
            lost: losses.remove(&grant.holder_id).unwrap_or_default(),
            grant,
            emptied,
        });
    }
    super::enrolment::possession::cancel_codes(change, changed).await?;
    // A number has one holder, so whichever grant has one that changed hands had it from the loser.
    let derived = grants::overlapping(change.db(), changed).await?;
    all.extend(cut(change, derived, changed, cause).await?);
    follow(change, &all, changed, cause).await
}

/// Takes `numbers` from a delegation or proof, and from all beneath it.
pub(super) async fn take_back(
    change: &mut Change<'_>,
    grant: &Grant,
    numbers: &NumberSet,
    cause: Cause,
) -> Result<Impact> {
    let subtree = grants::subtree(change.db(), grant.id).await?;
    let losses = cut(change, subtree, numbers, cause).await?;
    follow(change, &losses, numbers, cause).await
}

async fn cut(
    change: &mut Change<'_>,
    grants: Vec<Grant>,
    numbers: &NumberSet,
    cause: Cause,
) -> Result<Vec<Loss>> {
    let mut losses = Vec::new();
    for grant in grants {
        let Some(had) = &grant.numbers else { continue };
        let (lost, left) = (had.intersection(numbers), had.difference(numbers));
        if lost.is_empty() {
            continue;
        }
        let ended = left.is_empty().then(|| (cause.at(change), cause.to_string()));
        grants::set_numbers(change.db(), grant.id, &left, ended).await?;
        losses.push(Loss { grant, lost, emptied: left.is_empty() });
    }
    Ok(losses)
}

/// Records the grants' losses, and brings their certificates into line.
async fn follow(
    change: &mut Change<'_>,
    losses: &[Loss],
    numbers: &NumberSet,
    cause: Cause,
) -> Result<Impact> {
    let mut impact = Impact::default();
    for loss in losses {
        record(change, loss, cause, &mut impact).await?;
    }
    let ids = |emptied| {
        Vec::from_iter(
            losses.iter().filter(|loss| loss.emptied == emptied).map(|loss| loss.grant.id),
        )
    };
    let at = cause.at(change);
    let mut emptied = store::on_grants(change.db(), &ids(true), at).await?;
    let mut overclaiming = Vec::new();
    for mut certificate in store::losing(change.db(), &ids(false), numbers, at).await? {
        if let Some(had) = &certificate.numbers {
            let left = had.difference(numbers);
            if left.is_empty() {
                emptied.push(certificate);
                continue;
            }
            store::set_numbers(change, certificate.id, &left).await?;
            certificate.numbers = Some(left);
        }
        // One that is already in its grace period keeps its deadline and its successor.
        if certificate.by_value && certificate.revoke_at.is_none() {
            overclaiming.push(certificate);
        } else {
            impact.note(change.actor, &certificate, Effect::Narrowed, certificate.revoke_at);
        }
    }
    let why = format!("it has no numbers left: {cause}");
    impact.extend(
        revocation::revoke_all(change, emptied, Reason::PrivilegeWithdrawn, &why, at).await?,
    );
    for certificate in overclaiming {
        let revoke_at = replacement::supersede(change, &certificate).await?;
        impact.note(change.actor, &certificate, Effect::Replaced, revoke_at);
    }
    Ok(impact)
}

async fn record(
    change: &mut Change<'_>,
    loss: &Loss,
    cause: Cause,
    impact: &mut Impact,
) -> Result<()> {
    let Loss { grant, lost, emptied } = loss;
    let (holder, scope) = (grant.handle.clone(), Scope::from(lost));
    let ends = *emptied && grant.kind != GrantKind::Holding;
    let data = json!({"delegation": grant.delegation_id(), "scope": scope, "ended": ends});
    let message =
        format!("{grant} lost {scope}{}: {cause}", if ends { " and has ended" } else { "" });
    events::emit(change, grant.holder_id, EventKind::NumbersLost, message, data).await?;
    change.audit(Entry::lost(grant, lost.clone(), &cause.to_string()));
    change.publish_grant(grant.id, lost.clone());
    match grant.delegation_id() {
        _ if !change.actor.sees_grant(grant.holder_id, grant.giver_id) => impact.unlisted += 1,
        None => impact.holders.push(HolderHit { holder, lost: scope }),
        Some(id) => impact.delegations.push(DelegationHit { id, holder, lost: scope, ends }),
    }
    Ok(())
}

impl Cause {
    /// When it took effect. A job may get to an expiry late.
    fn at(self, change: &Change<'_>) -> OffsetDateTime {
        match self {
            Self::Expired(at) => at,
            _ => change.now,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Assigned => "assigned by hand",
            Self::Ported => "ported",
            Self::Released => "released",
            Self::Imported => "changed by an import",
            Self::Narrowed => "a delegation was narrowed",
            Self::Ended => "a delegation was ended",
            Self::Proved => "the number was proved anew",
            Self::Expired(_) => "a grant expired",
        })
    }
}
