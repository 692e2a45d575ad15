//! Searching for a number, and changing who holds some.

use super::visit::Visit;
use super::{Outcome, filters};
use crate::authority::audit::{AuditEntry, AuditFilter};
use crate::authority::ledger::lookup::Lookup;
use crate::authority::ledger::{LedgerChange, Release, Transfer};
use crate::authority::{NumbersInput, Page, Result};
use crate::text::{counted, grouped};

page!(Search, "number.html", { lookup: Option<Lookup>, history: Page<AuditEntry> });
page!(Form, "numbers_change.html", { done: Option<LedgerChange> });

pub async fn search(v: &mut Visit) -> Outcome {
    let (mut lookup, mut history) = (None, Page::default());
    if let Some(number) = v.optional("number") {
        let found = v.authority.lookup(&v.actor, &number, v.optional("at").as_deref()).await;
        lookup = v.attempt(found)?;
        if lookup.is_some() {
            history = v
                .authority
                .audit_log(
                    &v.actor,
                    &AuditFilter { number: Some(number), ..Default::default() },
                    &v.page(),
                )
                .await?;
        }
    }
    v.render(&Search { v, lookup, history })
}

pub async fn form(v: &mut Visit) -> Outcome {
    v.suggest("action", "port");
    v.render(&Form { v, done: None })
}

pub async fn change(v: &mut Visit) -> Outcome {
    let outcome = apply(v).await;
    match v.attempt(outcome)? {
        Some(planned) if planned.dry_run => {
            let (numbers, holder, movement) =
                (counted(planned.numbers, "number"), v.text("holder"), planned.movement);
            let title = match v.value("action") {
                "release" => format!("Release {numbers}"),
                "assign" => format!("Assign {numbers} to {holder}"),
                _ => format!("Port {numbers} to {holder}"),
            };
            let [added, moved, removed] =
                [movement.added, movement.moved, movement.removed].map(grouped);
            v.ask_confirmation(&title, &format!("Of these, {moved} would change hands, {added} would gain a holder and {removed} would be left with none."), Some(&planned.impact))
        }
        done => v.render(&Form { v, done }),
    }
}

async fn apply(v: &mut Visit) -> Result<LedgerChange> {
    let (numbers, dry_run) =
        (v.numbers().await?.unwrap_or(NumbersInput::Text(String::new())), !v.is_confirmed());
    match v.value("action") {
        "release" => v.authority.release(&v.actor, Release { numbers, dry_run }).await,
        "assign" => {
            v.authority
                .assign(&v.actor, Transfer { holder: v.text("holder"), numbers, dry_run })
                .await
        }
        _ => {
            v.authority
                .port(&v.actor, Transfer { holder: v.text("holder"), numbers, dry_run })
                .await
        }
    }
}
