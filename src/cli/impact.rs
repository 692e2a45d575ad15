//! Who and what a change hits, for people.

use super::output::{optional, table};
use crate::authority::impact::{Effect, Impact};
use crate::text::{counted, moment};

/// After a real change, no more rows than this are printed. A dry run prints all.
const ROWS_AFTERWARDS: usize = 20;

/// `headline`, then the impact, and for a dry run a reminder.
pub fn report(headline: &str, impact: &Impact, dry_run: bool) -> String {
    let holders = impact
        .holders
        .iter()
        .map(|hit| ["holding".to_owned(), hit.holder.clone(), format!("loses {}", hit.lost)]);
    let delegations = impact.delegations.iter().map(|hit| {
        [
            format!("delegation {}", hit.id),
            hit.holder.clone(),
            format!("loses {}{}", hit.lost, if hit.ends { ", and ends" } else { "" }),
        ]
    });
    let certificates = impact.certificates.iter().map(|hit| {
        let effect = match (hit.effect, hit.revoke_at) {
            (Effect::Narrowed, _) => "stays valid for its other numbers".to_owned(),
            (Effect::Replaced, Some(at)) => format!("is replaced, and revoked at {}", moment(at)),
            (Effect::Replaced, None) => {
                "is replaced and revoked; it was never collected".to_owned()
            }
            (Effect::Revoked, Some(at)) => format!("is revoked at {}", moment(at)),
            (Effect::Revoked, None) => "is revoked".to_owned(),
        };
        [format!("certificate {}", hit.serial), optional(&hit.holder), effect]
    });
    let mut rows: Vec<_> = holders.chain(delegations).chain(certificates).collect();
    let hidden = if dry_run { 0 } else { rows.len().saturating_sub(ROWS_AFTERWARDS) };
    rows.truncate(rows.len() - hidden);

    let mut text = format!("{}\n", headline.trim_end());
    if !rows.is_empty() {
        text += &format!("\n{}", table(["what", "holder", "effect"], rows));
    }
    if hidden > 0 {
        text += &format!("and {hidden} more; `stirca event list` has them all.\n");
    }
    if impact.unlisted > 0 {
        text += &format!("It also hits {} further down.\n", counted(impact.unlisted, "other item"));
    }
    if dry_run {
        text += if impact.is_empty() { "\nNobody would lose anything. " } else { "\n" };
        text += "This was a dry run: nothing was changed.";
    }
    text
}
