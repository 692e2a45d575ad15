//! Delegations: grants cut from a parent grant. One is always inside its parent, in numbers, in time
//! and in what its certificates may claim.

pub mod division;
mod offer;
mod update;

pub use offer::NewDelegation;
pub(super) use offer::Offer;
use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::OffsetDateTime;
pub(super) use update::expire;
pub use update::{DelegationChange, DelegationUpdate};
use utoipa::{IntoParams, ToSchema};

use crate::authority::grants::{self, Grant, GrantKind};
use crate::authority::{
    Actor, Authority, Page, PageRequest, Refusal, Result, Scope, holders, scope,
};
use crate::pki::claims::ClaimConstraints;
use crate::tn::{NumberRange, NumberSet};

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

impl DelegationFilter {
    pub fn active() -> Self {
        Self { status: Some(DelegationStatus::Active), ..Self::default() }
    }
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

impl Authority {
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

fn unknown(id: i64) -> crate::authority::Error {
    Refusal::NotFound.because(format!("there is no delegation {id} that you can see"))
}
