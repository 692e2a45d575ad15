//! Whether an order is within its grant.

use super::{ListMode, Order, Terms};
use crate::authority::blocked_keys::Blocks;
use crate::authority::certificates::Role;
use crate::authority::change::Change;
use crate::authority::grants::GrantKind;
use crate::authority::{Refusal, Result, scope};
use crate::pki::claims::ClaimConstraints;
use crate::pki::lint::Profile;

/// Refuses an order that exceeds its grant, and gives the claim constraints that the certificate must carry.
pub(super) async fn authorize(
    change: &mut Change<'_>,
    order: &Order<'_>,
    blocks: &Blocks,
) -> Result<ClaimConstraints> {
    let Order { grant, holder, .. } = *order;
    if !grant.is_live(change.now) {
        return Err(Refusal::OutsideGrant.because(format!("{grant} has ended")));
    }
    grant.require_active(change.db(), holder).await?;
    blocks.require_none(&order.public_key, holder.id)?;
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
