//! Whether each PASSporT was meant for where the call is: directly, or along a chain of diversions (RFC 8946 section 4.2).

use super::identity::Examined;
use crate::calls::call::Call;
use crate::calls::party::Party;
use crate::calls::passport::{Claims, PassportType};
use crate::calls::verdict::Fault;

/// A diversion's earlier destination, and one of its new ones.
type Hop = (Party, Party);

pub fn check_destinations(call: &Call, examined: &mut [Examined]) {
    let authentic = |wanted: bool| {
        examined
            .iter()
            .filter(move |one| (one.kind == Some(PassportType::Div)) == wanted)
            .filter_map(|one| one.outcome.as_ref().ok())
    };
    let hops_of = |claims: &Claims| {
        Vec::from_iter(
            claims
                .div
                .iter()
                .flat_map(|from| claims.dest.iter().map(|to| (from.clone(), to.clone()))),
        )
    };
    let hops = Vec::from_iter(authentic(true).flat_map(|passport| hops_of(&passport.claims)));
    let signed = Vec::from_iter(
        authentic(false)
            .filter(|passport| passport.authority.is_some())
            .flat_map(|passport| passport.claims.dest.clone()),
    );
    // A request goes from what was signed to its target. A response goes from what was called to who signed.
    let (starts, ends) = if call.request.is_some() {
        (call.dest.clone(), signed)
    } else {
        (signed, Vec::from_iter(call.target.clone()))
    };
    let reached = closure(starts, &hops);
    let leading = closure(ends, &Vec::from_iter(hops.into_iter().map(|(from, to)| (to, from))));

    let weakest_hop = authentic(true).filter_map(|passport| passport.authority).max();
    let is_asserted = call
        .message
        .as_ref()
        .is_some_and(|message| message.fields.first("p-asserted-identity").is_some());

    for one in examined.iter_mut() {
        let Ok(passport) = &mut one.outcome else { continue };
        let Claims { dest, div, .. } = &passport.claims;
        let leads_from = |parties: &[Party]| dest.iter().any(|dest| parties.contains(dest));
        let names_all = |called: &[Party]| called.iter().all(|party| dest.contains(party));
        let (holds, otherwise) = match one.kind {
            Some(PassportType::Div) => (
                leads_from(&leading) && div.iter().any(|from| reached.contains(from)),
                "and is not part of an unbroken chain from the first destination to the last",
            ),
            Some(PassportType::Rsp) if is_asserted && call.target.as_ref() != dest.first() => {
                (false, "and the response's P-Asserted-Identity names someone else")
            }
            Some(PassportType::Rsp) => {
                // That this party is the one who was called rests on each diversion too.
                passport.authority =
                    passport.authority.max(weakest_hop.filter(|_| !names_all(&call.dest)));
                (
                    leads_from(&reached),
                    "which was not called, and no chain of div PASSporTs leads there",
                )
            }
            // The target, which is first, is not enough: To is what was signed, and what the callee is shown.
            _ => (
                names_all(&call.dest)
                    || names_all(&call.dialled)
                    || leads_from(leading.get(1..).unwrap_or_default()),
                "and this call is to someone else",
            ),
        };
        if holds {
            one.steps.pass(
                "callee",
                format_args!("it was signed for a call to {}, as this one is or was", dest[0]),
            );
        } else {
            one.outcome = Err(one.steps.fail(
                "callee",
                Fault::Invalid,
                format_args!("it was signed for a call to {}, {otherwise}", dest[0]),
            ));
        }
    }

    let is_first_party = |one: &Examined| {
        one.kind != Some(PassportType::Div)
            && one.outcome.as_ref().is_ok_and(|passport| passport.authority.is_some())
    };
    if !examined.iter().any(is_first_party) {
        for one in examined.iter_mut().filter(|one| one.outcome.is_ok()) {
            one.steps.skip("type", "it counts only beside a valid PASSporT for the call itself");
            one.outcome = Err(Fault::Ignored);
        }
    }
}

/// The parties given, and then all that the hops lead to from them.
fn closure(mut parties: Vec<Party>, hops: &[Hop]) -> Vec<Party> {
    let mut next = 0;
    while let Some(party) = parties.get(next).cloned() {
        for (_, to) in hops.iter().filter(|(from, _)| *from == party) {
            if !parties.contains(to) {
                parties.push(to.clone());
            }
        }
        next += 1;
    }
    parties
}
