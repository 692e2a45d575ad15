//! Proof of possession: a code is sent to a number, and whoever returns it gets a short grant of that number.
//!
//! The code goes to the operator's gateway and nowhere else: not to a page, a log or a table.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::json;
use time::Duration;

use crate::authority::accounts::{self, Enrollee, sessions};
use crate::authority::audit::Entry;
use crate::authority::cascade::{self, Cause};
use crate::authority::change::{Change, Mode};
use crate::authority::grants::{self, GrantKind, NewGrant};
use crate::authority::ledger::store;
use crate::authority::secrets::{digest, new_secret};
use crate::authority::throttle::{self, Limit};
use crate::authority::{Authority, Error, Refusal, Result, webhooks};
use crate::fetch::Fetcher;
use crate::pki::crypto;
use crate::tn::{Number, NumberSet};

const CODE_LIFETIME: Duration = Duration::minutes(10);
const MAX_TRIES: i32 = 5;
const GRANT_LIFETIME: Duration = Duration::days(7);
const TO_NUMBER: Limit = Limit { what: "codes sent to this number", count: 3, per: Duration::HOUR };
const TO_NUMBER_DAILY: Limit =
    Limit { what: "codes sent to this number today", count: 6, per: Duration::DAY };
const FROM_CLIENT: Limit =
    Limit { what: "codes asked for from your address", count: 10, per: Duration::HOUR };

/// The operator's service that sends a text message or makes a call.
#[derive(Clone)]
pub struct Gateway {
    pub url: String,
    pub secret: String,
    pub fetcher: Fetcher,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Channel {
    Sms,
    Voice,
}

impl Authority {
    /// Sends a code, and gives the secret that must come back with it.
    pub async fn send_code(
        &self,
        client: IpAddr,
        number: &str,
        channel: Channel,
    ) -> Result<String> {
        let gateway = self.policy.gateway.as_ref().ok_or_else(|| {
            Refusal::NotFound.because("this service does not offer proof of possession")
        })?;
        let number = self.read_number(number)?;
        self.throttle(&FROM_CLIENT, &throttle::network(client).to_string()).await?;
        if number.is_symbolic()
            || !store::holdings_near(&mut *self.pool.acquire().await?, &number.into())
                .await?
                .numbers()
                .contains(number)
        {
            return Err(Refusal::OutsideGrant
                .at("number", format!("{number} is not a number that this service covers")));
        }
        for limit in [TO_NUMBER, TO_NUMBER_DAILY] {
            self.throttle(&limit, &number.to_string()).await.map_err(|error| error.at("number"))?;
        }
        let (secret, code, now) = (
            new_secret(),
            format!("{:08}", u64::from_be_bytes(crypto::random()) % 100_000_000),
            self.clock.now(),
        );
        let insert = sqlx::query(
            "INSERT INTO possession_challenges (sha256, number, code_sha256, expires_at) VALUES ($1, $2, $3, $4)",
        );
        insert
            .bind(digest(&secret))
            .bind(number.key())
            .bind(digest(&format!("{secret}{code}")))
            .bind(now + CODE_LIFETIME)
            .execute(&self.pool)
            .await?;
        let message = json!({"number": number.to_string(), "channel": channel, "code": code})
            .to_string()
            .into_bytes();
        let sent = webhooks::post_signed(
            &gateway.fetcher,
            &gateway.url,
            gateway.secret.as_bytes(),
            &format!("pop_{}", new_secret()),
            now,
            message,
        )
        .await;
        sent.inspect_err(|error| tracing::error!(%error, "the gateway did not take a code"))
            .map_err(|_| Error::Internal("the code could not be sent; try again later".into()))?;
        Ok(secret)
    }

    /// Gives a new session's secret.
    pub async fn prove_possession(
        &self,
        secret: &str,
        code: &str,
        enrollee: Enrollee<'_>,
    ) -> Result<String> {
        let spent = || {
            Refusal::Invalid
                .at("code", "this code has expired or has had too many tries; ask for a new one")
        };
        // A try counts even though the change below is rolled back. One with the right code is free.
        let attempt = sqlx::query_scalar(
            "UPDATE possession_challenges SET tries = tries + (code_sha256 <> $2)::int WHERE sha256 = $1 AND tries < $3 AND expires_at > $4 RETURNING code_sha256 = $2",
        );
        let attempt = attempt
            .bind(digest(secret))
            .bind(digest(&format!("{secret}{}", code.replace([' ', '-'], ""))))
            .bind(MAX_TRIES)
            .bind(self.clock.now());
        if !attempt.fetch_optional(&self.pool).await?.ok_or_else(spent)? {
            return Err(Refusal::Invalid.at("code", "that is not the code that was sent"));
        }
        let enrollee = enrollee.ready().await?;
        self.change(&enrollee.actor, "possession.prove", Mode::Exclusive, async |change| {
            let take = sqlx::query_scalar(
                "DELETE FROM possession_challenges WHERE sha256 = $1 RETURNING number",
            )
            .bind(digest(secret));
            let number = take
                .fetch_optional(change.db())
                .await?
                .and_then(Number::from_key)
                .ok_or_else(spent)?;
            let user_id = enrollee.user_id(change).await?;
            let holder_id = accounts::personal_holder(change, user_id, enrollee.name()).await?;
            grant(change, holder_id, number.into()).await?;
            sessions::open(change, user_id, Some(holder_id)).await
        })
        .await
    }
}

/// A code that was sent before its number changed hands proves nothing now.
pub(in crate::authority) async fn cancel_codes(
    change: &mut Change<'_>,
    changed: &NumberSet,
) -> Result<()> {
    let waiting: Vec<i64> = sqlx::query_scalar("SELECT number FROM possession_challenges")
        .fetch_all(change.db())
        .await?;
    let cancelled = Vec::from_iter(
        waiting
            .into_iter()
            .filter(|&key| Number::from_key(key).is_some_and(|number| changed.contains(number))),
    );
    if !cancelled.is_empty() {
        sqlx::query("DELETE FROM possession_challenges WHERE number = ANY ($1)")
            .bind(cancelled)
            .execute(change.db())
            .await?;
    }
    Ok(())
}

/// Whoever proved the number before has it no longer. The same person's proof is extended.
async fn grant(change: &mut Change<'_>, holder_id: i64, number: NumberSet) -> Result<()> {
    let (until, mut own) = ((change.now + GRANT_LIFETIME).truncate_to_second(), None);
    for earlier in grants::overlapping(change.db(), &number)
        .await?
        .into_iter()
        .filter(|grant| grant.kind == GrantKind::Possession)
    {
        if earlier.holder_id == holder_id && earlier.is_live(change.now) {
            own = Some(earlier);
        } else {
            cascade::take_back(change, &earlier, &number, Cause::Proved).await?;
        }
    }
    let entry = match own {
        Some(grant) => {
            grants::set_expiry(change.db(), grant.id, Some(until)).await?;
            Entry::new("possession.prove", format!("{grant} was proved again")).grant(&grant)
        }
        None => {
            let new = NewGrant {
                holder_id,
                parent: None,
                numbers: &number,
                may_delegate: false,
                claims: &Default::default(),
                expires_at: Some(until),
            };
            Entry::gained(&grants::insert(change, new).await?, number, "a code was returned")
        }
    };
    change.audit(entry);
    Ok(())
}
