//! Everything about one number: who holds it, who was delegated it, and which certificates cover it,
//! now or at any time past.

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::{Layer, sources, store};
use crate::authority::certificates::{self, Role};
use crate::authority::grants::{self, Grant, GrantKind};
use crate::authority::{Actor, Authority, Refusal, Result, audit, holders};
use crate::text::{DayEdge, parse_past_moment};
use crate::tn::NumberSet;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Lookup {
    pub number: String,
    /// The moment that the answer is about.
    #[serde(with = "time::serde::rfc3339")]
    pub at: OffsetDateTime,
    /// The handle of its holder in the ledger.
    pub holder: Option<String>,
    pub name: Option<String>,
    pub spc: Option<String>,
    /// The layer and source that decide it. They are not kept for the past.
    pub layer: Option<Layer>,
    pub source: Option<String>,
    /// The handles of those to whom it is delegated.
    pub delegates: Vec<String>,
    /// Those delegations, and any proofs of possession, parents first.
    pub delegations: Vec<DelegationStep>,
    /// The newest 1,000 valid certificates that cover it.
    pub certificates: Vec<CoveringCertificate>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DelegationStep {
    pub id: i64,
    pub to: String,
    /// 1 when cut from the holding, and 0 for a proof of possession.
    pub depth: usize,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct CoveringCertificate {
    pub serial: String,
    pub holder: String,
    pub role: Role,
    #[serde(with = "time::serde::rfc3339")]
    pub not_after: OffsetDateTime,
}

impl Authority {
    /// A holder may ask only about the present, and only of numbers that it has.
    pub async fn lookup(&self, actor: &Actor, number: &str, at: Option<&str>) -> Result<Lookup> {
        let (number, now) = (self.read_number(number)?, self.clock.now());
        let past = at
            .map(|at| parse_past_moment(at, DayEdge::End, now))
            .transpose()
            .map_err(|error| Refusal::Invalid.at("at", error))?;
        let (window, at) = (NumberSet::from(number), past.unwrap_or(now).min(now));
        let mut db = self.pool.begin_with(crate::database::BEGIN_SNAPSHOT).await?;

        // Each grant that has the number, with the time since which it has had it.
        let mut having: Vec<(Grant, Option<OffsetDateTime>)> = Vec::new();
        let mut decided_by = None;
        if past.is_some() {
            actor.require_staff()?;
            for (id, since) in audit::grants_having(&mut db, number, at).await? {
                having.push((grants::referenced(&mut db, id).await?, Some(since)));
            }
        } else {
            let holder = Vec::from_iter(
                store::holdings_near(&mut db, &window)
                    .await?
                    .within(&window)
                    .by_value()
                    .into_keys(),
            );
            let (holding, derived) = (
                grants::holdings_of(&mut db, &holder).await?,
                grants::overlapping(&mut db, &window).await?,
            );
            having.extend(holding.into_iter().chain(derived).map(|grant| (grant, None)));
            for source in sources::all(&mut db).await? {
                if store::entries_near(&mut db, source.id, &window)
                    .await?
                    .numbers()
                    .contains(number)
                {
                    decided_by = Some(source);
                }
            }
        }
        having.retain(|(grant, _)| grant.expires_at.is_none_or(|expiry| at < expiry));
        let holder = match having.iter().find(|(grant, _)| grant.kind == GrantKind::Holding) {
            Some((grant, _)) if actor.sees(grant.holder_id) => {
                Some(holders::by_id(&mut db, grant.holder_id).await?)
            }
            _ => None,
        };
        having.retain(|(grant, _)| actor.sees_grant(grant.holder_id, grant.giver_id));
        if having.is_empty() && actor.holder_id().is_some() {
            return Err(
                Refusal::Forbidden.at("number", format!("{number} is not one of your numbers"))
            );
        }
        having.sort_by_cached_key(|(grant, _)| [grant.ancestors.as_slice(), &[grant.id]].concat());

        let derived = || {
            having.iter().map(|(grant, _)| grant).filter(|grant| grant.kind != GrantKind::Holding)
        };
        let mut delegates = Vec::new();
        for grant in derived().filter(|grant| grant.kind == GrantKind::Delegation) {
            if !delegates.contains(&grant.handle) {
                delegates.push(grant.handle.clone());
            }
        }
        let decided_by = decided_by.filter(|_| holder.is_some() || actor.holder_id().is_none());
        Ok(Lookup {
            number: number.to_string(),
            at,
            name: holder.as_ref().map(|holder| holder.name.clone()),
            spc: holder.as_ref().and_then(|holder| holder.spc.clone()),
            holder: holder.map(|holder| holder.handle),
            layer: decided_by.as_ref().map(|source| source.layer),
            source: decided_by.map(|source| source.name),
            delegates,
            delegations: derived()
                .map(|grant| DelegationStep {
                    id: grant.id,
                    to: grant.handle.clone(),
                    depth: grant.ancestors.len(),
                })
                .collect(),
            certificates: certificates::store::covering(&mut db, &having, number, at).await?,
        })
    }
}
