//! Making a delegation, inside its parent.

use serde::{Deserialize, Serialize};
use serde_json::json;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::{Delegation, view};
use crate::authority::audit::Entry;
use crate::authority::change::{Change, Mode};
use crate::authority::events::{self, EventKind};
use crate::authority::grants::{self, Grant, NewGrant};
use crate::authority::holders::{self, Holder};
use crate::authority::{Actor, Authority, NumbersInput, Refusal, Result, Scope, scope};
use crate::pki::claims::ClaimConstraints;
use crate::text::{moment, parse_future_moment};
use crate::tn::NumberSet;

/// How many delegations may lie between a holding and a certificate.
const MAX_DEPTH: usize = 8;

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
}

/// A delegation that its giver is entitled to make, to whomever.
pub(in crate::authority) struct Offer {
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
        let new = NewGrant {
            holder_id: taker.id,
            parent: Some(parent),
            numbers,
            may_delegate: self.sub_delegate,
            claims: &self.claims,
            expires_at: self.until,
        };
        let grant = grants::insert(change, new).await?;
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
        Ok(grant.id)
    }
}

pub(super) async fn gained(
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

pub(super) fn read_expiry(
    text: &str,
    parent: Option<&Grant>,
    now: OffsetDateTime,
) -> Result<Option<OffsetDateTime>> {
    let until = match text.trim() {
        "never" => None,
        text => Some(
            parse_future_moment(text, now).map_err(|error| Refusal::Invalid.at("until", error))?,
        ),
    };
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
