//! Grants: rights to sets of numbers, of every kind, and the choice of one for a request.

use sqlx::PgConnection;
use sqlx::types::Json;
use time::OffsetDateTime;

use super::change::Change;
use super::holders::Holder;
use super::jobs::{self, JobKind};
use super::ledger::store;
use super::{Refusal, Result};
use crate::database::bounds;
use crate::pki::claims::ClaimConstraints;
use crate::tn::{Number, NumberSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub(super) enum GrantKind {
    Holding,
    Delegation,
    Possession,
}

#[derive(Clone, Debug, sqlx::FromRow)]
pub(super) struct Grant {
    pub id: i64,
    pub kind: GrantKind,
    pub holder_id: i64,
    pub handle: String,
    pub giver_id: Option<i64>,
    /// From the top of the tree down to the parent.
    pub ancestors: Vec<i64>,
    /// None for an own holding, whose numbers are in the ledger.
    pub numbers: Option<NumberSet>,
    pub may_delegate: bool,
    pub claims: Json<ClaimConstraints>,
    pub expires_at: Option<OffsetDateTime>,
    pub ended_at: Option<OffsetDateTime>,
}

macro_rules! select_grants {
    ($rest:literal) => {
        sqlx::query_as::<_, Grant>(concat!(
            "SELECT g.id, kind, holder_id, handle, giver_id, ancestors, numbers::text, may_delegate, claims, expires_at, ended_at
             FROM grants g JOIN holders h ON h.id = holder_id ",
            $rest
        ))
    };
}

impl Grant {
    pub fn is_live(&self, now: OffsetDateTime) -> bool {
        self.ended_at.is_none() && self.expires_at.is_none_or(|expiry| now < expiry)
    }

    /// The id by which users know it. An own holding has none.
    pub fn delegation_id(&self) -> Option<i64> {
        (self.kind != GrantKind::Holding).then_some(self.id)
    }

    /// Its numbers now: all, or those inside `window`.
    pub async fn numbers_within(
        &self,
        db: &mut PgConnection,
        window: Option<&NumberSet>,
    ) -> Result<NumberSet> {
        Ok(match (&self.numbers, window) {
            (Some(numbers), Some(window)) => numbers.intersection(window),
            (Some(numbers), None) => numbers.clone(),
            (None, window) => store::holding(db, self.holder_id, window).await?,
        })
    }

    /// Refuses unless it has all of `numbers`, naming those that it lacks.
    pub async fn require_covers(&self, db: &mut PgConnection, numbers: &NumberSet) -> Result<()> {
        let outside = numbers.difference(&self.numbers_within(db, Some(numbers)).await?);
        if outside.is_empty() {
            Ok(())
        } else {
            Err(Refusal::OutsideGrant.at("numbers", format!("{self} does not include {outside}")))
        }
    }

    /// Refuses when its holder, or any above it, is suspended.
    pub async fn require_active(&self, db: &mut PgConnection, holder: &Holder) -> Result<()> {
        let above = sqlx::query_scalar(
            "SELECT handle FROM grants g JOIN holders h ON h.id = holder_id WHERE g.id = ANY ($1) AND suspended_at IS NOT NULL",
        );
        let suspended: Option<String> = match holder.suspended_at {
            Some(_) => Some(holder.handle.clone()),
            None if self.ancestors.is_empty() => None,
            None => above.bind(&self.ancestors).fetch_optional(db).await?,
        };
        match suspended {
            Some(handle) => Err(Refusal::Suspended.because(format!("{handle} is suspended, so nothing can be issued or delegated under it; an admin can resume it"))),
            None => Ok(()),
        }
    }
}

impl std::fmt::Display for Grant {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.kind {
            GrantKind::Holding => write!(formatter, "the holding of {}", self.handle),
            GrantKind::Delegation => write!(formatter, "delegation {} to {}", self.id, self.handle),
            GrantKind::Possession => {
                write!(formatter, "proof of possession {} by {}", self.id, self.handle)
            }
        }
    }
}

pub(super) async fn by_id(db: &mut PgConnection, id: i64) -> Result<Option<Grant>> {
    Ok(select_grants!("WHERE g.id = $1").bind(id).fetch_optional(db).await?)
}

/// A grant that another row refers to.
pub(super) async fn referenced(db: &mut PgConnection, id: i64) -> Result<Grant> {
    by_id(db, id).await?.ok_or(sqlx::Error::RowNotFound.into())
}

pub(super) async fn holdings_of(db: &mut PgConnection, holder_ids: &[i64]) -> Result<Vec<Grant>> {
    Ok(select_grants!("WHERE kind = 'holding' AND holder_id = ANY ($1) ORDER BY g.id")
        .bind(holder_ids)
        .fetch_all(db)
        .await?)
}

/// A grant and those beneath it that have not ended, parents first.
pub(super) async fn subtree(db: &mut PgConnection, id: i64) -> Result<Vec<Grant>> {
    Ok(select_grants!(
        "WHERE ended_at IS NULL AND (g.id = $1 OR ancestors @> ARRAY[$1]) ORDER BY g.id"
    )
    .bind(id)
    .fetch_all(db)
    .await?)
}

/// The delegations and proofs, not ended, that have any of `numbers`, parents first.
pub(super) async fn overlapping(db: &mut PgConnection, numbers: &NumberSet) -> Result<Vec<Grant>> {
    let (starts, stops) = bounds(numbers.ranges().iter().copied());
    // OFFSET 0 keeps the planner to one index probe for each range.
    let query = select_grants!(
        "WHERE g.id IN (
             SELECT id FROM unnest($1::bigint[], $2::bigint[]) AS _(start, stop),
             LATERAL (SELECT id FROM grants WHERE ended_at IS NULL AND numbers && int8range(start, stop) OFFSET 0) hit
         ) ORDER BY g.id"
    );
    Ok(query.bind(starts).bind(stops).fetch_all(db).await?)
}

/// A live grant through which a holder has this number: its own holding, or else the oldest other.
pub(super) async fn with_number(
    db: &mut PgConnection,
    holder_id: i64,
    number: Number,
    now: OffsetDateTime,
) -> Result<Option<Grant>> {
    let numbers = NumberSet::from(number);
    if !store::holding(db, holder_id, Some(&numbers)).await?.is_empty() {
        return Ok(holdings_of(db, &[holder_id]).await?.pop());
    }
    Ok(overlapping(db, &numbers)
        .await?
        .into_iter()
        .find(|grant| grant.holder_id == holder_id && grant.is_live(now)))
}

/// The live grant of `holder` that a request means: the one named, else its own holding if that will
/// do, else the only other that will. With `numbers`, the grant has all of them.
pub(super) async fn choose(
    change: &mut Change<'_>,
    holder: &Holder,
    named: Option<i64>,
    numbers: Option<&NumberSet>,
    to_delegate: bool,
) -> Result<Grant> {
    match choose_received(change, holder, named, numbers, to_delegate).await? {
        Some(grant) => Ok(grant),
        None => Ok(holdings_of(change.db(), &[holder.id]).await?.remove(0)),
    }
}

/// The same, with none for its own holding.
pub(super) async fn choose_received(
    change: &mut Change<'_>,
    holder: &Holder,
    named: Option<i64>,
    numbers: Option<&NumberSet>,
    to_delegate: bool,
) -> Result<Option<Grant>> {
    let (now, db, handle) = (change.now, change.db(), &holder.handle);
    if let Some(id) = named {
        let grant = by_id(db, id)
            .await?
            .filter(|grant| grant.holder_id == holder.id && grant.kind != GrantKind::Holding);
        let grant = grant.ok_or_else(|| {
            Refusal::NotFound.at("delegation", format!("{handle} has received no delegation {id}"))
        })?;
        if !grant.is_live(now) {
            return Err(Refusal::OutsideGrant.at("delegation", format!("{grant} has ended")));
        }
        if let Some(numbers) = numbers {
            grant.require_covers(db, numbers).await?;
        }
        return Ok(Some(grant));
    }

    let mut held = NumberSet::default();
    if holder.numbers > 0 {
        if let Some(numbers) = numbers {
            held = store::holding(db, holder.id, Some(numbers)).await?;
        }
        if numbers.is_none_or(|numbers| *numbers == held) {
            return Ok(None);
        }
    }
    let received = select_grants!(
        "WHERE holder_id = $1 AND kind <> 'holding' AND ended_at IS NULL AND coalesce(expires_at > $2, true)
           AND ($3::text IS NULL OR numbers && $3::int8multirange) ORDER BY g.id"
    );
    let received = received.bind(holder.id).bind(now).bind(numbers).fetch_all(db).await?;
    let covers = |grant: &&Grant| {
        numbers.zip(grant.numbers.as_ref()).is_none_or(|(wanted, has)| wanted.is_subset(has))
    };
    let mut candidates: Vec<_> = received.iter().filter(covers).collect();
    if to_delegate && candidates.iter().any(|grant| grant.may_delegate) {
        candidates.retain(|grant| grant.may_delegate);
    }
    match (candidates.as_slice(), numbers) {
        ([only], _) => Ok(Some((*only).clone())),
        ([], None) => Err(Refusal::OutsideGrant.at(
            "numbers",
            format!("{handle} has no numbers; assign or delegate some to it first"),
        )),
        ([], Some(numbers)) => {
            let anywhere = received
                .iter()
                .filter_map(|grant| grant.numbers.as_ref())
                .fold(held, |all, more| all.union(more));
            let message = match numbers.difference(&anywhere) {
                outside if outside.is_empty() => format!(
                    "{handle} has {numbers} through several grants; ask for the numbers of one at a time"
                ),
                outside => format!("{handle} neither holds nor was delegated {outside}"),
            };
            Err(Refusal::OutsideGrant.at("numbers", message))
        }
        (several, _) => {
            let ids: Vec<_> = several.iter().take(10).map(|grant| grant.id.to_string()).collect();
            let message = format!(
                "{handle} has several delegations that would do ({}); choose one with --delegation",
                ids.join(", ")
            );
            Err(Refusal::AmbiguousGrant.at("delegation", message))
        }
    }
}

/// A delegation from `parent`, or with none a proof of possession.
pub(super) struct NewGrant<'a> {
    pub holder_id: i64,
    pub parent: Option<&'a Grant>,
    pub numbers: &'a NumberSet,
    pub may_delegate: bool,
    pub claims: &'a ClaimConstraints,
    pub expires_at: Option<OffsetDateTime>,
}

pub(super) async fn insert(change: &mut Change<'_>, new: NewGrant<'_>) -> Result<Grant> {
    let kind = if new.parent.is_some() { GrantKind::Delegation } else { GrantKind::Possession };
    let ancestors = new.parent.map(|parent| [&parent.ancestors[..], &[parent.id]].concat());
    let insert = sqlx::query_scalar(
        "INSERT INTO grants (kind, holder_id, parent_id, giver_id, ancestors, numbers, may_delegate, claims, created_at, expires_at)
         VALUES ($1, $2, $3, $4, $5, $6::int8multirange, $7, $8, $9, $10) RETURNING id",
    );
    let id = insert
        .bind(kind)
        .bind(new.holder_id)
        .bind(new.parent.map(|parent| parent.id))
        .bind(new.parent.map(|parent| parent.holder_id))
        .bind(ancestors.unwrap_or_default())
        .bind(new.numbers)
        .bind(new.may_delegate)
        .bind(Json(new.claims))
        .bind(change.now)
        .bind(new.expires_at)
        .fetch_one(change.db())
        .await?;
    schedule_expiry(change.db(), &[id], new.expires_at).await?;
    referenced(change.db(), id).await
}

/// With `ended`, also when and why it ended.
pub(super) async fn set_numbers(
    db: &mut PgConnection,
    id: i64,
    numbers: &NumberSet,
    ended: Option<(OffsetDateTime, String)>,
) -> Result<()> {
    let (at, cause) = ended.unzip();
    let update = sqlx::query(
        "UPDATE grants SET numbers = $2::int8multirange, ended_at = $3, end_cause = $4 WHERE id = $1",
    );
    Ok(update.bind(id).bind(numbers).bind(at).bind(cause).execute(db).await.map(drop)?)
}

/// Moves a grant's expiry, and that of its descendants which would outlast it. Gives the ids of all that moved.
pub(super) async fn set_expiry(
    db: &mut PgConnection,
    id: i64,
    until: Option<OffsetDateTime>,
) -> Result<Vec<i64>> {
    let update = sqlx::query_scalar(
        "UPDATE grants SET expires_at = $2
         WHERE id = $1 OR (ended_at IS NULL AND ancestors @> ARRAY[$1] AND coalesce(expires_at, 'infinity') > $2) RETURNING id",
    );
    let ids = update.bind(id).bind(until).fetch_all(&mut *db).await?;
    schedule_expiry(db, &ids, until).await?;
    Ok(ids)
}

async fn schedule_expiry(
    db: &mut PgConnection,
    ids: &[i64],
    until: Option<OffsetDateTime>,
) -> Result<()> {
    let Some(until) = until else { return Ok(()) };
    jobs::schedule_all(db, JobKind::ExpireGrant, &Vec::from_iter(ids.iter().map(|&id| (id, until))))
        .await
}
