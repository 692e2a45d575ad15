//! What follows when numbers are taken away, whatever took them.
//!
//! Every grant beneath loses them in the same transaction, and for good. A grant or certificate with
//! nothing left ends. A certificate whose ranges now claim too much is replaced for the same key,
//! and revoked when its grace period is over.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::json;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::audit::Entry;
use super::certificates::store::{self, Stored};
use super::change::Change;
use super::events::{self, EventKind};
use super::grants::{self, Grant, GrantKind};
use super::jobs::{self, JobKind};
use super::{Actor, Error, Result, Scope, holders, issuance, revocation};
use crate::database::feed::Kind;
use crate::pki::crl::Reason;
use crate::text::moment;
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

/// Who and what a change hits.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Impact {
    /// Holders that lose numbers of their own.
    pub holders: Vec<HolderHit>,
    pub delegations: Vec<DelegationHit>,
    /// Those whose standing changes, and those whose lists shrink.
    pub certificates: Vec<CertificateHit>,
    /// How many more delegations and certificates are hit, further down than the caller may see.
    pub unlisted: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HolderHit {
    pub holder: String,
    pub lost: Scope,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DelegationHit {
    pub id: i64,
    pub holder: String,
    pub lost: Scope,
    /// Nothing is left of it.
    pub ends: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CertificateHit {
    pub serial: String,
    /// Null for an intermediate.
    pub holder: Option<String>,
    pub effect: Effect,
    /// When it will be revoked, if that is not at once.
    #[serde(with = "time::serde::rfc3339::option")]
    pub revoke_at: Option<OffsetDateTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    /// It stays valid for its other numbers.
    Narrowed,
    /// It gets a successor for the same key, and is revoked after the grace period.
    Replaced,
    Revoked,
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

/// Issues the replacements that a suspension held up.
pub(super) async fn issue_missing_replacements(change: &mut Change<'_>) -> Result<()> {
    for certificate in store::awaiting_replacement(change.now, change.db()).await? {
        if let Ok(replacement) = try_replace(change, &certificate).await? {
            announce(change, &certificate, Ok(replacement), certificate.revoke_at).await?;
        }
    }
    Ok(())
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
        sqlx::query("UPDATE grants SET numbers = $2::int8multirange, ended_at = $3, end_cause = $4 WHERE id = $1")
            .bind(grant.id)
            .bind(&left)
            .bind(left.is_empty().then(|| cause.at(change)))
            .bind(left.is_empty().then(|| cause.to_string()))
            .execute(change.db())
            .await?;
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
        let revoke_at = supersede(change, &certificate).await?;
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

/// Replaces a certificate that claims too much, and says when it will be revoked; never, if it was at once.
///
/// That happens to a replacement which its holder has not collected while the original still works:
/// nobody can be using it, so a run of ports leaves one replacement and not a pile.
async fn supersede(
    change: &mut Change<'_>,
    certificate: &Stored,
) -> Result<Option<OffsetDateTime>> {
    let originals = if certificate.uncollected {
        store::replaced_by(change.now, change.db(), certificate.id).await?
    } else {
        Vec::new()
    };
    let deadline = change.now + change.authority.policy.grace;
    if change.is_dry_run() {
        return Ok(originals.is_empty().then_some(deadline));
    }
    let replacement = try_replace(change, certificate).await?;
    if let Ok(replacement) = &replacement
        && !originals.is_empty()
    {
        store::set_replacement(change.db(), certificate.id, replacement.id).await?;
        let why = "it was replaced before its holder collected it";
        revocation::revoke_all(
            change,
            vec![certificate.clone()],
            Reason::Superseded,
            why,
            change.now,
        )
        .await?;
        for original in &originals {
            announce(change, original, Ok(replacement.clone()), original.revoke_at).await?;
        }
        return Ok(None);
    }
    store::set_deadline(change.db(), certificate.id, deadline).await?;
    change.publish(Kind::Certificate, certificate.id);
    jobs::schedule(change.db(), JobKind::EndGrace, certificate.id, deadline).await?;
    announce(change, certificate, replacement, Some(deadline)).await?;
    Ok(Some(deadline))
}

/// A refused replacement, as for a suspended holder, must not hold up the port that called for it.
async fn try_replace(
    change: &mut Change<'_>,
    certificate: &Stored,
) -> Result<Result<Stored, String>> {
    match issuance::replace(change, certificate).await {
        Ok(replacement) => Ok(Ok(replacement)),
        Err(error @ (Error::Refused { .. } | Error::Pki(_))) => {
            change.audit(Entry {
                refused: true,
                ..Entry::new("certificate.replace", error.to_string()).certificate(certificate)
            });
            Ok(Err(error.to_string()))
        }
        Err(other) => Err(other),
    }
}

async fn announce(
    change: &mut Change<'_>,
    old: &Stored,
    new: Result<Stored, String>,
    deadline: Option<OffsetDateTime>,
) -> Result<()> {
    let outcome = match &new {
        Ok(new) => {
            store::set_replacement(change.db(), old.id, new.id).await?;
            format!("{} replaces it, for the same key", new.serial())
        }
        Err(why) => format!("it could not be replaced, because {why}"),
    };
    let deadline = deadline.unwrap_or(change.now);
    let message = format!(
        "certificate {} lists numbers that it has lost, and will be revoked at {}; {outcome}",
        old.serial(),
        moment(deadline)
    );
    change.audit(Entry::new("certificate.replace", message.clone()).certificate(old));
    let data = json!({"serial": old.serial(), "replaced_by": new.ok().map(|new| new.serial()), "revoke_at": crate::text::timestamp(deadline)});
    events::emit_about(change, old, EventKind::CertificateReplaced, message, data).await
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

impl Impact {
    pub fn is_empty(&self) -> bool {
        self.holders.is_empty()
            && self.delegations.is_empty()
            && self.certificates.is_empty()
            && self.unlisted == 0
    }

    /// Certificates that will be revoked at `at`, when their grant now ends.
    pub(super) fn cut_short(actor: &Actor, certificates: &[Stored], at: OffsetDateTime) -> Self {
        let mut impact = Self::default();
        for certificate in certificates {
            impact.note(actor, certificate, Effect::Revoked, Some(at));
        }
        impact
    }

    pub(super) fn note(
        &mut self,
        actor: &Actor,
        certificate: &Stored,
        effect: Effect,
        revoke_at: Option<OffsetDateTime>,
    ) {
        if certificate.is_visible_to(actor) {
            self.certificates.push(CertificateHit {
                serial: certificate.serial(),
                holder: certificate.handle.clone(),
                effect,
                revoke_at,
            });
        } else {
            self.unlisted += 1;
        }
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.holders.extend(other.holders);
        self.delegations.extend(other.delegations);
        self.certificates.extend(other.certificates);
        self.unlisted += other.unlisted;
    }
}
