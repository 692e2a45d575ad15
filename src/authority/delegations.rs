//! Delegations: grants cut from a parent grant. One is always inside its parent, in numbers, in time
//! and in what its certificates may claim.

use serde::{Deserialize, Serialize};
use serde_json::json;
use sqlx::PgConnection;
use sqlx::types::Json;
use time::OffsetDateTime;
use utoipa::{IntoParams, ToSchema};

use super::audit::Entry;
use super::cascade::{self, Cause, Impact};
use super::change::{Change, Mode};
use super::events::{self, EventKind};
use super::grants::{self, Grant, GrantKind};
use super::holders::{self, Holder};
use super::jobs::{self, JobKind};
use super::{
    Actor, Authority, NumbersInput, Page, PageRequest, Refusal, Result, Scope, certificates, scope,
};
use crate::pki::claims::ClaimConstraints;
use crate::text::{DayEdge, moment, parse_moment};
use crate::tn::{NumberRange, NumberSet};

/// How many delegations may lie between a holding and a certificate.
const MAX_DEPTH: usize = 8;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Delegation {
    pub id: i64,
    /// The giver's handle; null for a proof of possession.
    pub from: Option<String>,
    pub to: String,
    /// The delegation that it was cut from; null when that was the giver's own holding.
    pub parent: Option<i64>,
    pub depth: i32,
    pub status: DelegationStatus,
    /// Its numbers now.
    #[serde(flatten)]
    #[sqlx(try_from = "NumberSet")]
    pub scope: Scope,
    pub sub_delegate: bool,
    /// Its own and those that it inherits.
    #[sqlx(json)]
    pub claims: ClaimConstraints,
    #[serde(with = "time::serde::rfc3339")]
    pub created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    pub until: Option<OffsetDateTime>,
    #[serde(with = "time::serde::rfc3339::option")]
    pub ended_at: Option<OffsetDateTime>,
    pub end_cause: Option<String>,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum DelegationStatus {
    Active,
    Expired,
    Ended,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewDelegation {
    pub from: String,
    pub to: String,
    pub numbers: NumbersInput,
    /// Whether the receiver may delegate in turn, and have CA certificates.
    #[serde(default)]
    pub sub_delegate: bool,
    /// A time, a date (to its end, in UTC) or a duration. The default is the parent's expiry.
    pub until: Option<String>,
    #[serde(default)]
    pub claims: ClaimConstraints,
    /// The giver's delegation to cut from, when several have the numbers.
    pub delegation: Option<i64>,
}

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

#[derive(Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DelegationFilter {
    /// Given or received by this holder.
    pub holder: Option<String>,
    /// Given by this holder.
    pub from: Option<String>,
    /// Received by this holder.
    pub to: Option<String>,
    pub status: Option<DelegationStatus>,
}

/// `$1` is the time now, and `$2` the holder to whose delegations the rows are confined, or null.
macro_rules! select_delegations {
    ($rest:literal) => {
        sqlx::query_as::<_, Delegation>(concat!(
            "SELECT * FROM (
                 SELECT g.id, giver.handle AS from, taker.handle AS to, g.giver_id, g.holder_id, g.ancestors,
                        CASE WHEN cardinality(ancestors) > 1 THEN parent_id END AS parent, cardinality(ancestors) AS depth,
                        CASE WHEN expires_at <= least(ended_at, $1) THEN 'expired'
                             WHEN ended_at IS NULL THEN 'active' ELSE 'ended' END AS status,
                        numbers::text AS scope, may_delegate AS sub_delegate, claims, g.created_at, expires_at AS until,
                        ended_at, end_cause
                 FROM grants g JOIN holders taker ON taker.id = holder_id LEFT JOIN holders giver ON giver.id = giver_id
                 WHERE kind <> 'holding' AND ($2::bigint IS NULL OR holder_id = $2 OR giver_id = $2)
             ) delegations ",
            $rest
        ))
    };
}

impl From<NumberSet> for Scope {
    fn from(numbers: NumberSet) -> Self {
        Self::from(&numbers)
    }
}

impl Authority {
    pub async fn delegate(&self, actor: &Actor, new: NewDelegation) -> Result<Delegation> {
        self.change(actor, "delegation.add", Mode::Exclusive, async |change| {
            let giver = holders::find_own(change.db(), actor, &new.from)
                .await
                .map_err(|error| error.at("from"))?;
            change.concerns = Some(giver.id);
            let taker =
                holders::find(change.db(), &new.to).await.map_err(|error| error.at("to"))?;
            let offer = Offer::check(change, &giver, &new).await?;
            let id = offer.give(change, &taker).await?;
            view(change.now, change.db(), actor, id).await
        })
        .await
    }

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

    pub async fn delegation(&self, actor: &Actor, id: i64) -> Result<Delegation> {
        view(self.clock.now(), &mut *self.pool.acquire().await?, actor, id).await
    }

    pub async fn delegation_numbers(
        &self,
        actor: &Actor,
        id: i64,
        page: &PageRequest,
    ) -> Result<Page<NumberRange>> {
        let grant = find(&mut *self.pool.acquire().await?, actor, id).await?;
        scope::page_of(&grant.numbers.unwrap_or_default(), page)
    }

    /// Newest first.
    pub async fn delegations(
        &self,
        actor: &Actor,
        filter: &DelegationFilter,
        page: &PageRequest,
    ) -> Result<Page<Delegation>> {
        let party = self.holder_filter(actor, filter.holder.as_deref()).await?;
        let mut db = self.pool.acquire().await?;
        let mut query = select_delegations!(
            "WHERE id < $3 AND ($4::text IS NULL OR status = $4) AND ($5::bigint IS NULL OR giver_id = $5)
               AND ($6::bigint IS NULL OR holder_id = $6) ORDER BY id DESC LIMIT $7"
        );
        query =
            query.bind(self.clock.now()).bind(party).bind(page.before_id()?).bind(filter.status);
        for name in [&filter.from, &filter.to] {
            query = query.bind(match name {
                Some(name) => Some(holders::find(&mut db, name).await?.id),
                None => None,
            });
        }
        Ok(page
            .page(query.bind(page.rows()).fetch_all(&mut *db).await?, |delegation| delegation.id))
    }
}

/// A delegation that its giver is entitled to make, to whomever.
pub(super) struct Offer {
    parent: Grant,
    numbers: NumberSet,
    sub_delegate: bool,
    until: Option<OffsetDateTime>,
    claims: ClaimConstraints,
}

impl Offer {
    pub async fn check(
        change: &mut Change<'_>,
        giver: &Holder,
        new: &NewDelegation,
    ) -> Result<Self> {
        let numbers = change.authority.read_numbers(&new.numbers)?;
        scope::require_storable(&numbers)?;
        let parent = grants::choose(change, giver, new.delegation, Some(&numbers), true).await?;
        parent.require_active(change.db(), giver).await?;
        if !parent.may_delegate {
            return Err(
                Refusal::Forbidden.at("numbers", format!("{parent} does not allow sub-delegation"))
            );
        }
        if parent.ancestors.len() >= MAX_DEPTH {
            return Err(Refusal::OverLimit.at(
                "numbers",
                format!("{parent} is already {MAX_DEPTH} delegations deep, which is the limit"),
            ));
        }
        let until = match &new.until {
            Some(until) => read_expiry(until, Some(&parent), change.now)?,
            None => parent.expires_at,
        };
        let claims =
            parent.claims.and(&new.claims).map_err(|error| Refusal::Invalid.at("claims", error))?;
        Ok(Self { parent, numbers, sub_delegate: new.sub_delegate, until, claims })
    }

    /// `asked`, with its numbers, parent and expiry fixed, so that it means the same on a later day.
    pub fn pinned(self, asked: NewDelegation) -> (Scope, NewDelegation) {
        let (numbers, until) = ((&self.numbers).into(), self.until.map(crate::text::timestamp));
        (
            self.numbers.into(),
            NewDelegation { numbers, until, delegation: self.parent.delegation_id(), ..asked },
        )
    }

    pub async fn give(self, change: &mut Change<'_>, taker: &Holder) -> Result<i64> {
        let Self { parent, numbers, .. } = &self;
        if taker.id == parent.holder_id {
            return Err(
                Refusal::Invalid.at("to", format!("{} cannot delegate to itself", taker.handle))
            );
        }
        let id = sqlx::query_scalar(
            "INSERT INTO grants (kind, holder_id, parent_id, giver_id, ancestors, numbers, may_delegate, claims, created_at, expires_at)
             VALUES ('delegation', $1, $2, $3, $4 || $2, $5::int8multirange, $6, $7, $8, $9) RETURNING id",
        )
        .bind(taker.id)
        .bind(parent.id)
        .bind(parent.holder_id)
        .bind(&parent.ancestors)
        .bind(numbers)
        .bind(self.sub_delegate)
        .bind(Json(&self.claims))
        .bind(change.now)
        .bind(self.until)
        .fetch_one(change.db())
        .await?;
        if let Some(until) = self.until {
            jobs::schedule(change.db(), JobKind::ExpireGrant, id, until).await?;
        }
        let grant = grants::referenced(change.db(), id).await?;
        let summary = format!(
            "{} delegated {} to {} (sub-delegation: {}; until: {}; claim constraints: {})",
            parent.handle,
            Scope::from(numbers),
            taker.handle,
            if self.sub_delegate { "yes" } else { "no" },
            self.until.map_or("no expiry".to_owned(), moment),
            self.claims,
        );
        change.audit(Entry::new("delegation.add", summary).grant(&grant).holder(parent.holder_id));
        gained(change, &grant, parent, self.numbers.clone()).await?;
        Ok(id)
    }
}

/// The job that ends a grant at its expiry.
pub(super) async fn expire(change: &mut Change<'_>, id: i64) -> Result<()> {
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
    sqlx::query("UPDATE grants SET numbers = $2::int8multirange WHERE id = $1")
        .bind(grant.id)
        .bind(all)
        .execute(change.db())
        .await?;
    change.publish_grant(grant.id, added.clone());
    gained(change, grant, &parent, added).await
}

async fn gained(
    change: &mut Change<'_>,
    grant: &Grant,
    parent: &Grant,
    numbers: NumberSet,
) -> Result<()> {
    let scope = Scope::from(&numbers);
    let message = format!("{} delegated {scope} to {}", parent.handle, grant.handle);
    change.audit(Entry::gained(grant, numbers, &format!("delegated by {}", parent.handle)));
    events::emit(
        change,
        grant.holder_id,
        EventKind::DelegationReceived,
        message,
        json!({"delegation": grant.id, "scope": scope}),
    )
    .await
}

/// Moves the expiry. An earlier one binds the descendants too; a later one does not lift theirs.
async fn set_expiry(change: &mut Change<'_>, grant: &Grant, text: &str) -> Result<Impact> {
    let wanted = read_expiry(text, None, change.now)?;
    let earlier = wanted.filter(|&new| grant.expires_at.is_none_or(|old| new <= old));
    if earlier.is_none() {
        read_expiry(text, Some(&parent_for_giver(change, grant).await?), change.now)?;
    }
    let ids: Vec<i64> = sqlx::query_scalar(
        "UPDATE grants SET expires_at = $2
         WHERE id = $1 OR (ended_at IS NULL AND ancestors @> ARRAY[$1] AND coalesce(expires_at, 'infinity') > $2) RETURNING id",
    )
    .bind(grant.id)
    .bind(wanted)
    .fetch_all(change.db())
    .await?;
    for (&id, until) in ids.iter().filter_map(|id| Some((id, wanted?))) {
        jobs::schedule(change.db(), JobKind::ExpireGrant, id, until).await?;
    }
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

fn read_expiry(
    text: &str,
    parent: Option<&Grant>,
    now: OffsetDateTime,
) -> Result<Option<OffsetDateTime>> {
    let until = match text.trim() {
        "never" => None,
        text => Some(
            parse_moment(text, DayEdge::End, now)
                .map_err(|error| Refusal::Invalid.at("until", error))?
                .truncate_to_second(),
        ),
    };
    if let Some(until) = until.filter(|&until| until <= now) {
        return Err(Refusal::Invalid.at("until", format!("{} is in the past", moment(until))));
    }
    if let Some((parent, limit)) = parent.and_then(|parent| Some((parent, parent.expires_at?)))
        && until.is_none_or(|until| until > limit)
    {
        return Err(Refusal::OutsideGrant.at(
            "until",
            format!(
                "{parent} ends at {}, and a delegation cannot outlast its parent",
                moment(limit)
            ),
        ));
    }
    Ok(until)
}

async fn find(db: &mut PgConnection, actor: &Actor, id: i64) -> Result<Grant> {
    let visible = |grant: &Grant| {
        grant.kind != GrantKind::Holding && actor.sees_grant(grant.holder_id, grant.giver_id)
    };
    grants::by_id(db, id).await?.filter(visible).ok_or_else(|| unknown(id))
}

async fn view(
    now: OffsetDateTime,
    db: &mut PgConnection,
    actor: &Actor,
    id: i64,
) -> Result<Delegation> {
    select_delegations!("WHERE id = $3")
        .bind(now)
        .bind(actor.holder_id())
        .bind(id)
        .fetch_optional(db)
        .await?
        .ok_or_else(|| unknown(id))
}

fn unknown(id: i64) -> super::Error {
    Refusal::NotFound.because(format!("there is no delegation {id} that you can see"))
}
