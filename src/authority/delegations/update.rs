//! Narrowing, widening, re-dating and ending a delegation.

use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

use super::offer::{gained, read_expiry};
use super::{Delegation, find, view};
use crate::authority::audit::Entry;
use crate::authority::cascade::{self, Cause};
use crate::authority::change::{Change, Mode};
use crate::authority::events::{self, EventKind};
use crate::authority::grants::{self, Grant};
use crate::authority::impact::Impact;
use crate::authority::{
    Actor, Authority, NumbersInput, Refusal, Result, certificates, holders, scope,
};
use crate::text::moment;
use crate::tn::NumberSet;

/// Any of these may be given together.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DelegationUpdate {
    /// Numbers to take back.
    pub remove: Option<NumbersInput>,
    /// Numbers to add, from the same parent.
    pub add: Option<NumbersInput>,
    /// The new expiry, earlier or later, or `never`.
    pub until: Option<String>,
    /// Take everything back.
    pub end: bool,
    pub dry_run: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DelegationChange {
    #[serde(flatten)]
    pub delegation: Delegation,
    pub dry_run: bool,
    pub impact: Impact,
}

impl Authority {
    /// Narrows, widens, re-dates or ends a delegation. Its receiver may only give things up.
    pub async fn update_delegation(
        &self,
        actor: &Actor,
        id: i64,
        update: DelegationUpdate,
    ) -> Result<DelegationChange> {
        let action = if update.end { "delegation.end" } else { "delegation.update" };
        self.change(actor, action, Mode::exclusive_unless(update.dry_run), async |change| {
            let grant = find(change.db(), actor, id).await?;
            // A refusal may name the giver's numbers, which are none of the receiver's business.
            change.concerns = actor.holder_id().or(grant.giver_id);
            if !grant.is_live(change.now) {
                return Err(
                    Refusal::Conflict.because(format!("{grant} has already ended; make a new one"))
                );
            }
            let mut impact = Impact::default();
            if let Some(numbers) = &update.add {
                widen(change, &grant, self.read_numbers(numbers)?).await?;
            }
            if let Some(until) = &update.until {
                impact = set_expiry(change, &grant, until).await?;
            }
            let grant = grants::referenced(change.db(), id).await?;
            let taken = match &update.remove {
                _ if update.end => grant.numbers.clone(),
                Some(numbers) => Some(self.read_numbers(numbers)?),
                None => None,
            };
            if let Some(numbers) = taken {
                grant.require_covers(change.db(), &numbers).await?;
                let (verb, cause) = if update.end {
                    ("ended", Cause::Ended)
                } else {
                    ("narrowed", Cause::Narrowed)
                };
                change.audit(
                    Entry::new(action, format!("{verb} {grant}"))
                        .grant(&grant)
                        .numbers(numbers.clone()),
                );
                impact.extend(cascade::take_back(change, &grant, &numbers, cause).await?);
            }
            Ok(DelegationChange {
                delegation: view(change.now, change.db(), actor, id).await?,
                dry_run: update.dry_run,
                impact,
            })
        })
        .await
    }
}

/// The job that ends a grant at its expiry.
pub(in crate::authority) async fn expire(change: &mut Change<'_>, id: i64) -> Result<()> {
    let grant = grants::referenced(change.db(), id).await?;
    if let (None, Some(expiry), Some(numbers)) = (grant.ended_at, grant.expires_at, &grant.numbers)
        && expiry <= change.now
    {
        cascade::take_back(change, &grant, numbers, Cause::Expired(expiry)).await?;
    }
    Ok(())
}

async fn widen(change: &mut Change<'_>, grant: &Grant, numbers: NumberSet) -> Result<()> {
    let parent = parent_for_giver(change, grant).await?;
    parent.require_covers(change.db(), &numbers).await?;
    let old = grant.numbers.clone().unwrap_or_default();
    let (all, added) = (old.union(&numbers), numbers.difference(&old));
    scope::require_storable(&all)?;
    if added.is_empty() {
        return Ok(());
    }
    grants::set_numbers(change.db(), grant.id, &all, None).await?;
    change.publish_grant(grant.id, added.clone());
    gained(change, grant, &parent, added).await
}

/// Moves the expiry. An earlier one binds the descendants too; a later one does not lift theirs.
async fn set_expiry(change: &mut Change<'_>, grant: &Grant, text: &str) -> Result<Impact> {
    let wanted = read_expiry(text, None, change.now)?;
    let earlier = wanted.filter(|&new| grant.expires_at.is_none_or(|old| new <= old));
    if earlier.is_none() {
        read_expiry(text, Some(&parent_for_giver(change, grant).await?), change.now)?;
    }
    let ids = grants::set_expiry(change.db(), grant.id, wanted).await?;
    let summary = format!(
        "{grant} now lasts {}",
        wanted.map_or("with no expiry".to_owned(), |at| format!("until {}", moment(at)))
    );
    change.audit(Entry::new("delegation.update", summary.clone()).grant(grant));
    events::emit(
        change,
        grant.holder_id,
        EventKind::DelegationChanged,
        summary,
        json!({"delegation": grant.id}),
    )
    .await?;

    // Nodes know each certificate's deadline, and that has moved for those which outlast either expiry.
    let sooner = earlier.or(grant.expires_at).unwrap_or(change.now);
    let outlasting = certificates::store::on_grants(change.db(), &ids, sooner).await?;
    for certificate in &outlasting {
        change.publish(crate::database::feed::Kind::Certificate, certificate.id);
    }
    Ok(earlier.map(|at| Impact::cut_short(change.actor, &outlasting, at)).unwrap_or_default())
}

/// The parent, for an actor who may give more from it.
async fn parent_for_giver(change: &mut Change<'_>, grant: &Grant) -> Result<Grant> {
    let (Some(&parent_id), Some(giver_id)) =
        (grant.ancestors.last(), grant.giver_id.filter(|&giver| change.actor.sees(giver)))
    else {
        return Err(Refusal::Forbidden.because(format!("only its giver can extend {grant}")));
    };
    let (parent, giver) = (
        grants::referenced(change.db(), parent_id).await?,
        holders::by_id(change.db(), giver_id).await?,
    );
    parent.require_active(change.db(), &giver).await?;
    Ok(parent)
}
