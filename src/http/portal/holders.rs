//! Holders: the list, one holder's numbers, suspension, and teams.

use super::visit::{Visit, attachment, redirect};
use super::{Outcome, filters};
use crate::authority::accounts::User;
use crate::authority::accounts::links::{Pending, Purpose};
use crate::authority::delegations::{Delegation, DelegationFilter};
use crate::authority::holders::{Holder, HolderUpdate, NewHolder};
use crate::authority::{Page, PageRequest};
use crate::http::Problem;
use crate::tn::NumberRange;

page!(List, "holders.html", { holders: Page<Holder> });
page!(Show, "holder.html", { holder: Holder, ranges: Page<NumberRange>, received: Page<Delegation> });
page!(Team, "team.html", { holder: Holder, users: Page<User>, invitations: Vec<Pending> });

pub async fn list(v: &mut Visit) -> Outcome {
    v.render(&List { v, holders: v.authority.holders(&v.actor, &v.filter()?, &v.page()).await? })
}

pub async fn add(v: &mut Visit) -> Outcome {
    let new = NewHolder {
        handle: v.text("handle"),
        name: v.optional("name"),
        spc: v.optional("spc"),
        country: v.optional("country"),
    };
    let added = v.authority.add_holder(&v.actor, new).await;
    match v.attempt(added)? {
        Some(holder) => redirect(&format!("/holders/{}", holder.handle)),
        None => list(v).await,
    }
}

pub async fn show(v: &mut Visit) -> Outcome {
    let name = v.segment("holder");
    let holder = v.authority.holder(&v.actor, &name).await?;
    let ranges = v
        .authority
        .holder_numbers(&v.actor, &name, v.optional("numbers").as_deref(), &v.page())
        .await;
    let ranges = v.attempt(ranges)?.unwrap_or_default();
    let received = DelegationFilter { to: Some(name), ..DelegationFilter::active() };
    v.render(&Show {
        v,
        holder,
        ranges,
        received: v.authority.delegations(&v.actor, &received, &PageRequest::first(20)).await?,
    })
}

/// One holder's numbers, or with no holder in the path the whole ledger.
pub async fn export(v: &mut Visit) -> Outcome {
    let rows = v
        .authority
        .export(&v.actor, Some(v.segment("holder").as_str()).filter(|holder| !holder.is_empty()))
        .await?;
    Ok(attachment("text/csv; charset=utf-8", "numbers.csv")
        .streaming(futures_util::TryStreamExt::map_err(rows, Problem::from)))
}

pub async fn suspend(v: &mut Visit) -> Outcome {
    let (name, suspend) = (v.segment("holder"), v.is_set("suspend"));
    if suspend && !v.is_confirmed() {
        let holder = v.authority.holder(&v.actor, &name).await?;
        let given = DelegationFilter { from: Some(name), ..DelegationFilter::active() };
        let given = v.authority.delegations(&v.actor, &given, &PageRequest::first(20)).await?;
        let mut delegates = Vec::from_iter(
            given
                .items
                .iter()
                .map(|delegation| delegation.to.as_str())
                .chain(given.next.as_ref().map(|_| "others")),
        );
        delegates.dedup();
        let beneath = if delegates.is_empty() {
            "It has no delegates.".to_owned()
        } else {
            format!("The same goes for the numbers that it delegated to {}.", delegates.join(", "))
        };
        let explanation = format!(
            "Until it is resumed, it cannot delegate, and gets no certificates, renewals or replacements. {beneath} Existing certificates stay valid."
        );
        return v.ask_confirmation(&format!("Suspend {}", holder.name), &explanation, None);
    }
    let holder = v
        .authority
        .update_holder(
            &v.actor,
            &name,
            HolderUpdate { suspended: Some(suspend), ..Default::default() },
        )
        .await?;
    redirect(&format!("/holders/{}", holder.handle))
}

pub async fn team(v: &mut Visit) -> Outcome {
    let name = v.segment("holder");
    let mut invitations = v.authority.invitations(&v.actor, &name).await?;
    invitations.retain(|invitation| matches!(invitation.purpose, Purpose::Team { .. }));
    v.render(&Team {
        v,
        holder: v.authority.holder(&v.actor, &name).await?,
        users: v.authority.users(&v.actor, Some(&name), &v.page()).await?,
        invitations,
    })
}

/// Invites someone, or with an address changes or removes that member.
pub async fn change_team(v: &mut Visit) -> Outcome {
    v.actor.require_owner()?;
    let holder = v.authority.holder(&v.actor, &v.segment("holder")).await?;
    let (back, owner) = (
        format!("/holders/{}/team", holder.handle),
        v.optional("role").map(|role| role == "owner"),
    );
    let Some(email) = v.optional("email") else {
        let link = v.authority.invite_member(&v.actor, &holder.handle, owner == Some(true)).await?;
        return v.reveal(
            "Invitation link",
            "Send this to your colleague. It works once, within 7 days.",
            &link.url,
            &back,
        );
    };
    if owner.is_none() && !v.is_confirmed() {
        let explanation = format!(
            "They lose access to {} at once, and their open invitations are withdrawn. API tokens belong to the holder and keep working.",
            holder.name
        );
        return v.ask_confirmation(&format!("Remove {email}"), &explanation, None);
    }
    v.authority.set_membership(&v.actor, &holder.handle, &email, owner).await?;
    redirect(&back)
}
