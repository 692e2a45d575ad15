//! The inventory of certificates, as users see it.

pub(super) mod signed;
pub(super) mod store;

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use serde_json::json;
use sqlx::PgConnection;
use store::Stored;
use time::OffsetDateTime;
use utoipa::{IntoParams, ToSchema};

use super::change::{Change, Mode};
use super::events::{self, EventKind};
use super::{
    Actor, Authority, Page, PageRequest, Refusal, Result, Scope, grants, holders, ledger, scope,
};
use crate::pki::certificate::Certificate as Parsed;
use crate::pki::claims::ClaimConstraints;
use crate::pki::crl::Reason;
use crate::pki::{oid, pem};
use crate::text::{DayEdge, moment, parse_moment};
use crate::tn::{NumberRange, NumberSet};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
#[sqlx(type_name = "text", rename_all = "kebab-case")]
pub enum Role {
    Root,
    Intermediate,
    /// The signer of a SHAKEN issuer's indirect CRL
    CrlSigner,
    /// A grant's CA, whose key the service keeps
    HostedCa,
    /// A CA whose key its holder keeps
    Ca,
    EndEntity,
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
#[schema(as = CertificateStatus)]
pub enum Status {
    Valid,
    Revoked,
    Expired,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Certificate {
    /// In hexadecimal.
    pub serial: String,
    pub status: Status,
    pub role: Role,
    /// Null for a root or an intermediate.
    pub holder: Option<String>,
    /// Null when it is drawn on the holder's own holding.
    pub delegation: Option<i64>,
    /// The name of the issuer whose root it chains to.
    pub issuer: String,
    pub subject: String,
    /// The SPC in its TNAuthList.
    pub spc: Option<String>,
    /// The numbers in its TNAuthList.
    pub inline: Option<Scope>,
    /// Whether its list grows with its grant.
    pub follows_grant: bool,
    pub claims: ClaimConstraints,
    pub x5u: String,
    pub tn_list_url: Option<String>,
    /// SHA-256 of its SubjectPublicKeyInfo.
    pub key_fingerprint: String,
    #[serde(with = "time::serde::rfc3339")]
    pub not_before: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339")]
    pub not_after: OffsetDateTime,
    /// When it will be revoked, because it was replaced or its grant was cut short.
    #[serde(with = "time::serde::rfc3339::option")]
    pub revoke_at: Option<OffsetDateTime>,
    pub replaced_by: Option<String>,
    pub renewed_by: Option<String>,
    #[serde(with = "time::serde::rfc3339::option")]
    pub revoked_at: Option<OffsetDateTime>,
    pub revocation_reason: Option<Reason>,
    pub revocation_cause: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CertificateDetail {
    #[serde(flatten)]
    pub certificate: Certificate,
    /// The numbers that it speaks for now: none, for a SHAKEN certificate, which vouches for a provider.
    pub scope: Scope,
    /// PEM, leaf first, without the root: what its x5u serves.
    pub chain: String,
}

#[derive(Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct CertificateFilter {
    pub holder: Option<String>,
    pub delegation: Option<i64>,
    pub issuer: Option<String>,
    pub status: Option<Status>,
    pub role: Option<Role>,
    /// Only those, not yet renewed, that expire or will be revoked by this time or within this duration.
    pub ending: Option<String>,
}

impl Certificate {
    /// Its SPC, when it has no numbers and no list beside that, and so vouches for a provider alone.
    pub fn provider_alone(&self) -> Option<&str> {
        self.spc.as_deref().filter(|_| self.tn_list_url.is_none() && self.inline.is_none())
    }
}

impl Authority {
    /// With `collect`, or when its own holder asks, a replacement counts as possibly in use from now on.
    pub async fn certificate(
        &self,
        actor: &Actor,
        serial: &str,
        collect: bool,
    ) -> Result<CertificateDetail> {
        let mut stored = store::find(&mut *self.pool.acquire().await?, actor, serial).await?;
        if stored.uncollected
            && (collect && actor.require_writer().is_ok() || actor.holder_id() == stored.holder_id)
        {
            // Under the lock, so that a port either sees the mark or has already withdrawn the certificate.
            stored = self
                .change(actor, "certificate.collect", Mode::Shared, async |change| {
                    store::set_collected(change.db(), &[stored.id]).await?;
                    store::by_id(change.db(), stored.id).await
                })
                .await?;
        }
        self.detail(&mut *self.pool.acquire().await?, &stored).await
    }

    /// Newest first.
    pub async fn certificates(
        &self,
        actor: &Actor,
        filter: &CertificateFilter,
        page: &PageRequest,
    ) -> Result<Page<Certificate>> {
        let (now, mut db) = (self.clock.now(), self.pool.acquire().await?);
        let holder_id = match &filter.holder {
            Some(name) => Some(holders::find(&mut db, name).await?.id),
            None => None,
        };
        let ending =
            filter.ending.as_deref().map(|text| parse_moment(text, DayEdge::End, now)).transpose();
        let ending = ending.map_err(|error| Refusal::Invalid.at("ending", error))?;
        let rows =
            store::page(&mut db, now, [actor.holder_id(), holder_id], filter, ending, page).await?;
        // The list has each x5u, and a holder needs no more than that to use a replacement.
        let seen = Vec::from_iter(
            rows.iter()
                .filter(|row| row.uncollected && row.holder_id == actor.holder_id())
                .map(|row| row.id),
        );
        drop(db);
        if !seen.is_empty() {
            self.change(actor, "certificate.collect", Mode::Shared, async |change| {
                store::set_collected(change.db(), &seen).await
            })
            .await?;
        }
        page.page(rows, |stored| stored.id).try_map(|stored| self.describe(&stored))
    }

    /// The numbers that a certificate speaks for now.
    pub async fn certificate_numbers(
        &self,
        actor: &Actor,
        serial: &str,
        page: &PageRequest,
    ) -> Result<Page<NumberRange>> {
        let mut db = self.pool.acquire().await?;
        let stored = store::find(&mut db, actor, serial).await?;
        scope::page_of(&self.live_numbers(&mut db, &stored).await?, page)
    }

    /// What a certificate has gained, and what it has lost, since it was issued.
    pub async fn certificate_drift(&self, actor: &Actor, serial: &str) -> Result<[Scope; 2]> {
        let mut db = self.pool.acquire().await?;
        let stored = store::find(&mut db, actor, serial).await?;
        let (Some(grant_id), Status::Valid) =
            (stored.grant_id.filter(|_| stored.states_numbers()), stored.status(self.clock.now()))
        else {
            return Ok(Default::default());
        };
        let (issued_at, issued) = store::as_issued(&mut db, stored.id).await?;
        if let Some((issued, now)) = issued.zip(stored.numbers) {
            return Ok([Scope::default(), issued.difference(&now).into()]);
        }
        // It follows its grant, whose every gain and loss is in the audit log.
        let (mut gained, mut lost) = (NumberSet::default(), NumberSet::default());
        for (is_gain, numbers) in
            super::audit::movements(&mut db, stored.holder_id, grant_id, issued_at).await?
        {
            let (same, opposite) =
                if is_gain { (&mut gained, &mut lost) } else { (&mut lost, &mut gained) };
            *same = same.union(&numbers.difference(opposite));
            *opposite = opposite.difference(&numbers);
        }
        Ok([gained.into(), lost.into()])
    }

    pub(super) async fn detail(
        &self,
        db: &mut PgConnection,
        stored: &Stored,
    ) -> Result<CertificateDetail> {
        Ok(self.details(db, std::slice::from_ref(stored)).await?.remove(0))
    }

    pub(super) async fn details(
        &self,
        db: &mut PgConnection,
        all: &[Stored],
    ) -> Result<Vec<CertificateDetail>> {
        let now = self.clock.now();
        let whole_holding_of = |stored: &Stored| {
            let is_whole = stored.delegation_id.is_none() && stored.follows_grant();
            stored.holder_id.filter(|_| is_whole && stored.status(now) == Status::Valid)
        };
        let holdings =
            ledger::store::outlines(db, &Vec::from_iter(all.iter().filter_map(whole_holding_of)))
                .await?;
        let mut chains = HashMap::new();
        for issuer_id in BTreeSet::from_iter(all.iter().map(|stored| stored.issuer_id)) {
            chains.insert(issuer_id, pem::chain(store::chain_above(db, issuer_id).await?));
        }
        let mut details = Vec::new();
        for stored in all {
            let scope = match whole_holding_of(stored).and_then(|id| holdings.get(&id)) {
                Some(outline) => outline.clone(),
                None => self.live_numbers(db, stored).await?.into(),
            };
            let chain = pem::chain([&stored.der]) + &chains[&stored.issuer_id];
            details.push(CertificateDetail { certificate: self.describe(stored)?, scope, chain });
        }
        Ok(details)
    }

    async fn live_numbers(&self, db: &mut PgConnection, stored: &Stored) -> Result<NumberSet> {
        match (stored.status(self.clock.now()), stored.grant_id, &stored.numbers) {
            (Status::Valid, _, Some(numbers)) => Ok(numbers.clone()),
            (Status::Valid, Some(grant_id), None) if stored.follows_grant() => {
                grants::referenced(db, grant_id).await?.numbers_within(db, None).await
            }
            _ => Ok(NumberSet::default()),
        }
    }

    pub(super) fn describe(&self, stored: &Stored) -> Result<Certificate> {
        let parsed = Parsed::from_der(stored.der.clone())?;
        let list = parsed.tn_auth_list().and_then(Result::ok);
        // A certificate's URLs stay as it was issued with them, even if the public URL has changed since.
        let tn_list_url = parsed.access_urls(oid::STIR_TN_LIST)?.pop();
        Ok(Certificate {
            serial: stored.serial(),
            status: stored.status(self.clock.now()),
            role: stored.role,
            holder: stored.handle.clone(),
            delegation: stored.delegation_id,
            issuer: stored.hierarchy.clone(),
            subject: parsed.subject().to_string(),
            spc: list.as_ref().and_then(|list| list.spcs().next().map(str::to_owned)),
            inline: list.filter(|_| stored.by_value).map(|list| list.numbers().into()),
            follows_grant: stored.follows_grant(),
            claims: parsed.claims()?,
            x5u: self.urls.x5u(stored.locator),
            tn_list_url,
            key_fingerprint: hex::encode(&stored.key_fingerprint),
            not_before: parsed.not_before(),
            not_after: stored.not_after,
            revoke_at: stored.deadline(),
            replaced_by: stored.replaced_by.as_ref().map(hex::encode),
            renewed_by: stored.renewed_by.as_ref().map(hex::encode),
            revoked_at: stored.revoked_at,
            revocation_reason: stored.revocation_reason,
            revocation_cause: stored.revocation_cause.clone(),
        })
    }
}

/// The job that warns a holder of a certificate that nothing has succeeded.
pub(super) async fn warn_of_expiry(change: &mut Change<'_>, id: i64) -> Result<()> {
    let stored = store::by_id(change.db(), id).await?;
    if stored.status(change.now) != Status::Valid
        || stored.renewed_by.is_some()
        || stored.replaced_by.is_some()
    {
        return Ok(());
    }
    let message = format!(
        "certificate {} expires at {}; renew it",
        stored.serial(),
        moment(stored.not_after)
    );
    let data =
        json!({"serial": stored.serial(), "not_after": crate::text::timestamp(stored.not_after)});
    events::emit_about(change, &stored, EventKind::CertificateExpiring, message, data).await
}
