//! Delivery of events to holders' servers, at least once, signed as the Standard Webhooks convention has it.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::audit::Entry;
use super::change::{Change, Mode};
use super::{Actor, Authority, Error, Page, PageRequest, Refusal, Result, events, holders};
use crate::fetch::{Admission, FetchError, Fetcher};
use crate::pki::crypto;
use crate::text::quoted;

const MAX_PER_HOLDER: i64 = 10;
/// With waits that triple from 15 seconds up to 6 hours, these span about a day and a half.
const MAX_ATTEMPTS: i32 = 13;
const AT_ONCE: i64 = 32;

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Webhook {
    pub id: i64,
    pub holder: String,
    pub url: String,
    /// How many events it has yet to receive.
    pub pending: i64,
    #[serde(with = "time::serde::rfc3339::option")]
    pub last_attempt_at: Option<OffsetDateTime>,
    /// Why that attempt failed, if it did.
    pub last_error: Option<String>,
    /// The signing secret. It is given once, when the webhook is added.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[sqlx(skip)]
    pub secret: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewWebhook {
    pub holder: String,
    pub url: String,
}

/// `$1` is the holder to whose webhooks the rows are confined, or null.
macro_rules! select_webhooks {
    ($rest:literal) => {
        sqlx::query_as::<_, Webhook>(concat!(
            "SELECT w.id, handle AS holder, url, last_attempt_at, last_error, (SELECT count(*) FROM deliveries WHERE webhook_id = w.id) AS pending
             FROM webhooks w JOIN holders h ON h.id = holder_id WHERE ($1::bigint IS NULL OR holder_id = $1) ",
            $rest
        ))
    };
}

impl Authority {
    pub async fn add_webhook(&self, actor: &Actor, new: NewWebhook) -> Result<Webhook> {
        self.change(actor, "webhook.add", Mode::Exclusive, async |change| add(change, new).await)
            .await
    }

    pub async fn remove_webhook(&self, actor: &Actor, id: i64) -> Result<Webhook> {
        let webhook = self.webhook(actor, id).await;
        self.change(actor, "webhook.remove", Mode::Exclusive, async |change| {
            let webhook = webhook?;
            let delete =
                sqlx::query_scalar("DELETE FROM webhooks WHERE id = $1 RETURNING holder_id");
            let holder_id = delete.bind(id).fetch_optional(change.db()).await?;
            change.audit(Entry {
                holder_id,
                ..Entry::new("webhook.remove", format!("removed webhook {id}"))
            });
            Ok(webhook)
        })
        .await
    }

    pub async fn webhook(&self, actor: &Actor, id: i64) -> Result<Webhook> {
        let found = select_webhooks!("AND w.id = $2")
            .bind(actor.holder_id())
            .bind(id)
            .fetch_optional(&self.pool)
            .await?;
        found.ok_or_else(|| {
            Refusal::NotFound.because(format!("there is no webhook {id} that you can see"))
        })
    }

    pub async fn webhooks(
        &self,
        actor: &Actor,
        holder: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<Webhook>> {
        let query = select_webhooks!("AND w.id < $2 ORDER BY w.id DESC LIMIT $3")
            .bind(self.holder_filter(actor, holder).await?);
        Ok(page.page(
            query.bind(page.before_id()?).bind(page.rows()).fetch_all(&self.pool).await?,
            |webhook| webhook.id,
        ))
    }

    /// Attempts the deliveries that are due.
    ///
    /// Claiming one sets the time of its next attempt, so no transaction is open during the request,
    /// and a crash costs one try.
    pub async fn deliver_webhooks(&self) -> Result<()> {
        loop {
            let claim = sqlx::query_as(
                "UPDATE jobs SET attempts = attempts + 1, run_at = $1 + least($2 * 3 ^ attempts, interval '6 hours')
                 WHERE kind = 'deliver' AND subject = ANY (ARRAY(
                     SELECT subject FROM jobs WHERE kind = 'deliver' AND run_at <= $1 ORDER BY run_at LIMIT $3 FOR UPDATE SKIP LOCKED))
                 RETURNING subject, attempts",
            );
            let claimed: Vec<(i64, i32)> = claim
                .bind(self.clock.now())
                .bind(Duration::seconds(15))
                .bind(AT_ONCE)
                .fetch_all(&self.pool)
                .await?;
            if claimed.is_empty() {
                return Ok(());
            }
            let attempts = claimed.into_iter().map(|(id, attempt)| self.attempt(id, attempt));
            futures_util::future::join_all(attempts).await.into_iter().collect::<Result<()>>()?;
        }
    }

    async fn attempt(&self, delivery_id: i64, attempt: i32) -> Result<()> {
        let find = sqlx::query_as(
            "SELECT w.id, holder_id, url, sealed_secret, event_id FROM deliveries d JOIN webhooks w ON w.id = webhook_id WHERE d.id = $1",
        );
        let found: Option<(i64, i64, String, Vec<u8>, i64)> =
            find.bind(delivery_id).fetch_optional(&self.pool).await?;
        if let Some((webhook_id, holder_id, url, sealed_secret, event_id)) = found {
            let event = events::by_id(&mut *self.pool.acquire().await?, event_id).await?;
            let body =
                serde_json::to_vec(&event).map_err(|error| Error::Internal(error.to_string()))?;
            let secret = self.keyring.master().unseal(&purpose(holder_id), &sealed_secret)?;
            let failure = post_signed(
                &self.fetcher,
                &url,
                &secret,
                &format!("evt_{event_id}"),
                self.clock.now(),
                body,
            )
            .await
            .err()
            .map(|error| error.to_string());
            let record = sqlx::query(
                "UPDATE webhooks SET last_attempt_at = $2, last_error = $3 WHERE id = $1",
            );
            record
                .bind(webhook_id)
                .bind(self.clock.now())
                .bind(&failure)
                .execute(&self.pool)
                .await?;
            if failure.is_some() && attempt < MAX_ATTEMPTS {
                return Ok(());
            }
        }
        let finish = sqlx::query(
            "WITH _ AS (DELETE FROM deliveries WHERE id = $1) DELETE FROM jobs WHERE kind = 'deliver' AND subject = $1",
        );
        Ok(finish.bind(delivery_id).execute(&self.pool).await.map(drop)?)
    }
}

async fn add(change: &mut Change<'_>, new: NewWebhook) -> Result<Webhook> {
    let (authority, actor) = (change.authority, change.actor);
    let holder = holders::find_own(change.db(), actor, &new.holder).await?;
    let refuse = |why: &dyn std::fmt::Display| {
        Refusal::Invalid.at("url", format!("{} cannot be a webhook: {why}", quoted(&new.url)))
    };
    let (url, admission) =
        authority.fetcher.admit(new.url.trim()).map_err(|error| refuse(&error))?;
    if url.scheme() != "https" && admission != Admission::AnyAddress || url.as_str().len() > 2000 {
        return Err(refuse(&"it must be an HTTPS URL of up to 2,000 characters"));
    }
    let count: i64 = sqlx::query_scalar("SELECT count(*) FROM webhooks WHERE holder_id = $1")
        .bind(holder.id)
        .fetch_one(change.db())
        .await?;
    if count >= MAX_PER_HOLDER {
        return Err(Refusal::OverLimit.at(
            "url",
            format!("{} already has {MAX_PER_HOLDER} webhooks; remove one", holder.handle),
        ));
    }
    let secret = crypto::random::<32>();
    let insert = sqlx::query_scalar(
        "INSERT INTO webhooks (holder_id, url, sealed_secret, created_at) VALUES ($1, $2, $3, $4) RETURNING id",
    );
    let insert = insert
        .bind(holder.id)
        .bind(url.as_str())
        .bind(authority.keyring.master().seal(&purpose(holder.id), &secret)?);
    let id: i64 = insert.bind(change.now).fetch_one(change.db()).await?;
    // The path may be a secret of the receiver's.
    change.audit(
        Entry::new("webhook.add", format!("added webhook {id} at {}", url.authority()))
            .holder(holder.id),
    );
    let secret = Some(format!("whsec_{}", STANDARD.encode(secret)));
    Ok(Webhook {
        id,
        holder: holder.handle,
        url: url.into(),
        pending: 0,
        last_attempt_at: None,
        last_error: None,
        secret,
    })
}

/// Posts JSON with an HMAC-SHA256 of `ID.TIMESTAMP.BODY`.
pub(super) async fn post_signed(
    fetcher: &Fetcher,
    url: &str,
    secret: &[u8],
    id: &str,
    now: OffsetDateTime,
    body: Vec<u8>,
) -> Result<(), FetchError> {
    let timestamp = now.unix_timestamp().to_string();
    let signed = [id.as_bytes(), timestamp.as_bytes(), &body].join(&b'.');
    let signature = format!(
        "v1,{}",
        STANDARD.encode(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), &signed))
    );
    let mut headers =
        HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static("application/json"))]);
    for (name, value) in
        [("webhook-id", id), ("webhook-timestamp", &timestamp), ("webhook-signature", &signature)]
    {
        headers.insert(
            name,
            value
                .parse()
                .map_err(|_| FetchError::Transport(format!("{name} is not a header value")))?,
        );
    }
    fetcher.post(url, headers, body, 1 << 20).await?.success().map(drop)
}

pub(super) fn purpose(holder_id: i64) -> String {
    format!("webhook secret of holder {holder_id}")
}
