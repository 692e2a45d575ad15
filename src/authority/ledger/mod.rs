//! The ledger: who holds each number.
//!
//! Each source says what it knows, and the highest layer that covers a number wins. Whatever edits a
//! source then calls [`settle`], the only writer of the result.

mod export;
pub mod imports;
pub mod lookup;
pub(super) mod parties;
mod sources;
pub(super) mod store;
pub mod uploads;

use serde::{Deserialize, Serialize};
use sources::{ASSIGNED, PORTED};
pub use sources::{Layer, Source};
use sqlx::PgConnection;
use store::Entries;
use utoipa::ToSchema;

use super::audit::Entry;
use super::cascade::{self, Cause};
use super::change::{Change, Mode};
use super::impact::Impact;
use super::{
    Actor, Authority, NumbersInput, Page, PageRequest, Refusal, Result, Scope, grants, holders,
};
use crate::tn::{NumberMap, NumberRange, NumberSet};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Transfer {
    /// Who gets the numbers.
    pub holder: String,
    pub numbers: NumbersInput,
    #[serde(default)]
    pub dry_run: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Release {
    pub numbers: NumbersInput,
    #[serde(default)]
    pub dry_run: bool,
}

/// How many numbers changed hands.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Movement {
    /// Had no holder, and have one now.
    pub added: u64,
    /// Had a holder, and have none now.
    pub removed: u64,
    /// Have another holder now.
    pub moved: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct LedgerChange {
    pub dry_run: bool,
    /// How many numbers the request named.
    pub numbers: u64,
    #[serde(flatten)]
    pub movement: Movement,
    pub impact: Impact,
}

impl Authority {
    /// Gives a holder numbers that nobody else holds.
    pub async fn assign(&self, actor: &Actor, request: Transfer) -> Result<LedgerChange> {
        self.transfer(actor, "numbers.assign", ASSIGNED, request).await
    }

    /// Moves numbers to a holder, from whoever has them.
    pub async fn port(&self, actor: &Actor, request: Transfer) -> Result<LedgerChange> {
        self.transfer(actor, "numbers.port", PORTED, request).await
    }

    /// Undoes each number's port, or failing that its assignment, and so hands it to the layer beneath.
    pub async fn release(&self, actor: &Actor, request: Release) -> Result<LedgerChange> {
        self.change(
            actor,
            "numbers.release",
            Mode::exclusive_unless(request.dry_run),
            async |change| release(change, &request).await,
        )
        .await
    }

    /// A holder's own numbers, from the range that has `from` or follows it.
    pub async fn holder_numbers(
        &self,
        actor: &Actor,
        name: &str,
        from: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<NumberRange>> {
        let holder = self.holder(actor, name).await?;
        let from =
            from.map(|from| self.read_numbers(&NumbersInput::Text(from.to_owned()))).transpose()?;
        let after = page
            .after_id()?
            .or(from.and_then(|from| Some(from.ranges().first()?.start - 1)))
            .unwrap_or(0);
        let ranges =
            store::holding_from(&mut *self.pool.acquire().await?, holder.id, after, page.rows())
                .await?;
        Ok(page.page(ranges, |range| range.stop - 1))
    }

    async fn transfer(
        &self,
        actor: &Actor,
        action: &'static str,
        source_id: i64,
        request: Transfer,
    ) -> Result<LedgerChange> {
        self.change(actor, action, Mode::exclusive_unless(request.dry_run), async |change| {
            actor.require_admin()?;
            let numbers = self.read_numbers(&request.numbers)?;
            let holder = holders::find(change.db(), &request.holder).await?;
            change.concerns = Some(holder.id);
            let (verb, cause) = if source_id == PORTED {
                ("ported", Cause::Ported)
            } else {
                ("assigned", Cause::Assigned)
            };
            if source_id == ASSIGNED {
                require_free(change.db(), &numbers, holder.id).await?;
            }
            overwrite(change.db(), source_id, &NumberMap::uniform(&numbers, Some(holder.id)))
                .await?;
            let summary = format!("{verb} {} to {}", Scope::from(&numbers), holder.handle);
            change.audit(Entry::new(action, summary).holder(holder.id).numbers(numbers.clone()));
            let (movement, impact) = settle(change, &numbers, cause).await?;
            Ok(LedgerChange {
                dry_run: request.dry_run,
                numbers: numbers.count(),
                movement,
                impact,
            })
        })
        .await
    }
}

async fn release(change: &mut Change<'_>, request: &Release) -> Result<LedgerChange> {
    let (authority, actor) = (change.authority, change.actor);
    actor.require_admin()?;
    let numbers = authority.read_numbers(&request.numbers)?;
    let mut left = numbers.clone();
    for source_id in [PORTED, ASSIGNED] {
        let old = store::entries_near(change.db(), source_id, &left).await?;
        store::patch_entries(change.db(), source_id, &old, &old.without(&left)).await?;
        left = left.difference(&old.numbers());
    }
    let released = numbers.difference(&left);
    if released.is_empty() {
        let message = format!(
            "{numbers}: neither ported nor assigned by hand, so there is nothing to release; imported numbers leave when their source is imported without them"
        );
        return Err(Refusal::Conflict.at("numbers", message));
    }
    change.audit(
        Entry::new("numbers.release", format!("released {}", Scope::from(&released)))
            .numbers(released.clone()),
    );
    let (movement, impact) = settle(change, &released, Cause::Released).await?;
    Ok(LedgerChange { dry_run: request.dry_run, numbers: numbers.count(), movement, impact })
}

impl Movement {
    fn of(changes: &NumberMap<(Option<i64>, Option<i64>)>) -> Self {
        let mut movement = Self::default();
        for (range, holders) in changes.entries() {
            match holders {
                (None, _) => movement.added += range.count(),
                (_, None) => movement.removed += range.count(),
                _ => movement.moved += range.count(),
            }
        }
        movement
    }
}

/// Lays `entries` over what a source already says.
async fn overwrite(db: &mut PgConnection, source_id: i64, entries: &Entries) -> Result<()> {
    let old = store::entries_near(db, source_id, &entries.numbers()).await?;
    Ok(store::patch_entries(db, source_id, &old, &old.beneath(entries)).await?)
}

async fn require_free(db: &mut PgConnection, numbers: &NumberSet, holder_id: i64) -> Result<()> {
    let held = store::holdings_near(db, numbers).await?.within(numbers).by_value();
    let Some((&other, taken)) = held.iter().find(|(other, _)| **other != holder_id) else {
        return Ok(());
    };
    let other = holders::by_id(db, other).await?.handle;
    Err(Refusal::Conflict
        .at("numbers", format!("{other} holds {taken}; port numbers that are to change hands")))
}

/// Works out again who holds the numbers in `window`, and draws the consequences.
async fn settle(
    change: &mut Change<'_>,
    window: &NumberSet,
    cause: Cause,
) -> Result<(Movement, Impact)> {
    let mut layers = Vec::new();
    for source in sources::all(change.db()).await? {
        layers.push(store::entries_near(change.db(), source.id, window).await?);
    }
    let (old, window) = (store::holdings_near(change.db(), window).await?, window.clone());
    // An import's maps have millions of entries, and this thread also serves lists.
    let (old, new, changes) = tokio::task::spawn_blocking(move || {
        let stacked =
            layers.into_iter().fold(Entries::default(), |below, layer| below.beneath(&layer));
        let new =
            old.without(&window).beneath(&stacked.within(&window).filter_map(|holder| holder));
        let changes = old.changes_to(&new);
        (old, new, changes)
    })
    .await?;
    store::patch_holdings(change.db(), &old, &new).await?;
    drop((old, new));

    let mut gains = changes.filter_map(|(_, new)| new).by_value();
    for grant in grants::holdings_of(change.db(), &Vec::from_iter(gains.keys().copied())).await? {
        let gained = gains.remove(&grant.holder_id).unwrap_or_default();
        change.publish_grant(grant.id, gained.clone());
        change.audit(Entry::gained(&grant, gained, &cause.to_string()));
    }
    let losses = changes.filter_map(|(old, _)| old).by_value();
    let impact = cascade::ledger_changed(change, losses, &changes.numbers(), cause).await?;
    Ok((Movement::of(&changes), impact))
}
