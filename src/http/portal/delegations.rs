//! Delegations: the picture of them, making one, and changing one.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::accounts::links::{Pending, Purpose};
use crate::authority::certificates::{Certificate, CertificateFilter};
use crate::authority::delegations::division::Block;
use crate::authority::delegations::{
    Delegation, DelegationChange, DelegationFilter, DelegationStatus, DelegationUpdate,
    NewDelegation,
};
use crate::authority::{NumbersInput, Page, PageRequest, Refusal, Result};
use crate::pki::claims::ClaimConstraints;
use crate::tn::{NumberRange, NumberSet};

page!(List, "delegations.html", { delegations: Page<Delegation>, blocks: Vec<Block>, invitations: Vec<Pending> });
page!(Form, "delegation_new.html", { suggestions: Vec<String> });
page!(Show, "delegation.html", { delegation: Delegation, ranges: Page<NumberRange>, certificates: Page<Certificate> });

pub async fn list(v: &mut Visit) -> Outcome {
    let (holder, mut blocks, mut invitations) = (v.holder(), Vec::new(), Vec::new());
    let filter = DelegationFilter {
        holder: holder.clone(),
        status: v.parsed("status")?,
        ..Default::default()
    };
    let delegations = v.authority.delegations(&v.actor, &filter, &v.page()).await;
    let delegations = v.attempt(delegations)?.unwrap_or_default();
    if let Some(holder) = holder.filter(|_| v.failure.is_none()) {
        blocks = v.authority.division(&v.actor, &holder, &v.page()).await?.items;
        invitations = v.authority.invitations(&v.actor, &holder).await?;
        invitations.retain(|invitation| matches!(invitation.purpose, Purpose::Delegation { .. }));
    }
    v.render(&List { v, delegations, blocks, invitations })
}

pub async fn form(v: &mut Visit) -> Outcome {
    let mut suggestions = Vec::new();
    if let Some(holder) = v.holder() {
        v.suggest("from", &holder);
        let few = PageRequest::first(6);
        let received = DelegationFilter { to: Some(holder.clone()), ..DelegationFilter::active() };
        let received = v
            .authority
            .delegations(&v.actor, &received, &few)
            .await?
            .items
            .into_iter()
            .filter(|delegation| delegation.sub_delegate);
        suggestions = v
            .authority
            .holder_numbers(&v.actor, &holder, None, &few)
            .await?
            .map(|range| range.to_string())
            .items;
        suggestions.extend(received.flat_map(|delegation| delegation.scope.sample).take(6));
    }
    v.render(&Form { v, suggestions })
}

pub async fn add(v: &mut Visit) -> Outcome {
    let outcome = offer(v).await;
    match v.attempt(outcome)? {
        Some(response) => Ok(response),
        None => form(v).await,
    }
}

async fn offer(v: &mut Visit) -> Outcome {
    let mut offer = NewDelegation {
        numbers: v.numbers().await?.unwrap_or(NumbersInput::Text(String::new())),
        from: v.own_holder().map_or(v.text("from"), str::to_owned),
        to: v.text("to"),
        sub_delegate: v.is_set("sub_delegate"),
        until: v.optional("until"),
        claims: claims(v)?,
        delegation: v.parsed("delegation")?,
    };
    match (v.optional("to"), v.optional("customer")) {
        (Some(_), None) => {
            redirect(&format!("/delegations/{}", v.authority.delegate(&v.actor, offer).await?.id))
        }
        (None, Some(customer)) => {
            offer.to = customer;
            let link = v.authority.invite_customer(&v.actor, offer).await?;
            v.reveal("Invitation link", "Send this to your customer. It works once, within 7 days, and the numbers are delegated when it is used.", &link.url, "/delegations")
        }
        _ => Err(Refusal::Invalid
            .at("to", "give either an existing holder or the name of a new customer")),
    }
}

pub async fn show(v: &mut Visit) -> Outcome {
    let (id, authority) = (v.id()?, &v.authority);
    let certificates = authority
        .certificates(
            &v.actor,
            &CertificateFilter { delegation: Some(id), ..Default::default() },
            &PageRequest::first(10),
        )
        .await?;
    v.render(&Show {
        v,
        delegation: authority.delegation(&v.actor, id).await?,
        ranges: authority.delegation_numbers(&v.actor, id, &v.page()).await?,
        certificates,
    })
}

/// A change that hits anyone is shown first.
pub async fn update(v: &mut Visit) -> Outcome {
    let (id, planned) = (v.id()?, change(v, !v.is_confirmed()).await);
    let Some(planned) = v.attempt(planned)? else { return show(v).await };
    if planned.dry_run && !planned.impact.is_empty() {
        let verb = if v.is_set("end") {
            "End"
        } else if v.is_set("remove") {
            "Narrow"
        } else {
            "Shorten"
        };
        let explanation = "What is taken back is also taken from everyone that it was passed on to, and does not return to them.";
        return v.ask_confirmation(
            &format!("{verb} the delegation to {}", planned.delegation.to),
            explanation,
            Some(&planned.impact),
        );
    }
    if planned.dry_run {
        change(v, false).await?;
    }
    redirect(&format!("/delegations/{id}?done=1"))
}

pub async fn withdraw(v: &mut Visit) -> Outcome {
    if !v.is_confirmed() {
        return v.ask_confirmation(
            "Withdraw the invitation",
            "Its link will stop working. Nobody has used it yet.",
            None,
        );
    }
    v.authority.withdraw_invitation(&v.actor, v.id()?).await?;
    redirect("/delegations?done=1")
}

async fn change(v: &Visit, dry_run: bool) -> Result<DelegationChange> {
    let [remove, add] = ["remove", "add"].map(|name| v.optional(name).map(NumbersInput::Text));
    let field = ["remove", "add"].into_iter().find(|name| v.is_set(name)).unwrap_or("until");
    let update =
        DelegationUpdate { remove, add, until: v.optional("until"), end: v.is_set("end"), dry_run };
    v.authority.update_delegation(&v.actor, v.id()?, update).await.map_err(|error| error.at(field))
}

/// The claim constraints in a form: two lists of names, and lines of `claim=value`.
pub fn claims(v: &Visit) -> Result<ClaimConstraints> {
    let names = |field| {
        v.value(field)
            .split([',', ' '])
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect()
    };
    let mut claims = ClaimConstraints {
        must_include: names("must_include"),
        must_exclude: names("must_exclude"),
        ..Default::default()
    };
    for line in v.value("claims").lines().filter(|line| !line.trim().is_empty()) {
        let (claim, value) = line.split_once('=').ok_or_else(|| {
            Refusal::Invalid
                .at("claims", "write one permitted value on each line, such as attest=B")
        })?;
        claims
            .permitted_values
            .entry(claim.trim().to_owned())
            .or_default()
            .insert(value.trim().to_owned());
    }
    Ok(claims)
}

/// Where `numbers` lie along a bar for `block`: each start and width, in thousandths. None is too thin to see.
fn stretches(block: &NumberRange, numbers: &NumberSet) -> Vec<(u64, u64)> {
    let place = |key: i64| key.abs_diff(block.start) * 1000 / block.count();
    let mut stretches = Vec::from_iter(numbers.ranges().iter().map(|range| {
        (place(range.start).min(996), (place(range.stop) - place(range.start)).max(4))
    }));
    stretches.dedup();
    stretches
}
