//! ACME orders, from creation through the challenge to a certificate.

mod finalization;

use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};

use super::accounts::Account;
use super::tokens::Identifier;
use super::{Result, refused};
use crate::authority::locator::Locator;
use crate::authority::throttle::Limit;
use crate::authority::{Authority, Error, Refusal, hierarchies, issuance};
use crate::pki::lint::Profile;
use crate::pki::{crypto, jws};

const LIFETIME: Duration = Duration::DAY;
const BY_ACCOUNT: Limit =
    Limit { what: "orders by this account", count: 1000, per: Duration::HOUR };

#[derive(Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum OrderStatus {
    Pending,
    Ready,
    Valid,
    Invalid,
    /// Its authorization was given up.
    Deactivated,
}

#[derive(sqlx::FromRow)]
pub struct Order {
    pub id: String,
    issuer: String,
    pub identifier: String,
    pub not_after: Option<OffsetDateTime>,
    pub replaces: Option<String>,
    pub status: OrderStatus,
    pub error: Option<String>,
    pub validated_at: Option<OffsetDateTime>,
    holder_id: Option<i64>,
    delegation_id: Option<i64>,
    ca: bool,
    certificate_id: Option<i64>,
    pub locator: Option<Locator>,
    pub expires_at: OffsetDateTime,
}

pub struct NewOrder<'a> {
    pub issuer: Option<&'a str>,
    pub identifier: &'a str,
    pub not_before: Option<OffsetDateTime>,
    pub not_after: Option<OffsetDateTime>,
    /// The RFC 9773 identifier of the certificate that it succeeds.
    pub replaces: Option<&'a str>,
}

impl Authority {
    pub async fn create_order(&self, account: &Account, new: NewOrder<'_>) -> Result<Order> {
        self.throttle(&BY_ACCOUNT, &account.id.to_string()).await?;
        let (now, mut db) = (self.clock.now(), self.pool.acquire().await?);
        let hierarchy = hierarchies::find(&mut db, new.issuer).await?;
        let identifier =
            Identifier::parse(new.identifier).map_err(|why| refused("rejectedIdentifier", why))?;
        if hierarchy.profile == Profile::Shaken && !matches!(identifier, Identifier::Spc(_)) {
            return Err(refused(
                "rejectedIdentifier",
                "a SHAKEN certificate is for one SPC, and no numbers",
            ));
        }
        // RFC 8555 section 7.4: a period that will not be honoured is refused, not changed.
        if new.not_before.is_some_and(|at| at > now + Duration::minutes(5))
            || new
                .not_after
                .is_some_and(|at| at < now + Duration::MINUTE || at > now + issuance::MAX_LIFETIME)
        {
            return Err(refused(
                "malformed",
                "a certificate begins when it is issued, and lasts from 1 minute to 1095 days",
            ));
        }
        if let Some(replaces) = new.replaces {
            replaced_serial(replaces).ok_or_else(|| {
                refused("malformed", "`replaces` is not a certificate's identifier")
            })?;
            let earlier = sqlx::query(
                "SELECT FROM acme_orders WHERE account_id = $1 AND replaces = $2 AND status IN ('pending', 'ready', 'valid') AND expires_at > $3",
            );
            if earlier
                .bind(account.id)
                .bind(replaces)
                .bind(now)
                .fetch_optional(&mut *db)
                .await?
                .is_some()
            {
                return Err(refused(
                    "alreadyReplaced",
                    "another order already replaces that certificate",
                ));
            }
        }
        let (id, insert) = (
            jws::encode(crypto::random::<18>()),
            sqlx::query(
                "INSERT INTO acme_orders (id, account_id, issuer, identifier, not_after, replaces, expires_at) VALUES ($1, $2, $3, $4, $5, $6, $7)",
            ),
        );
        insert
            .bind(&id)
            .bind(account.id)
            .bind(hierarchy.name)
            .bind(new.identifier)
            .bind(new.not_after)
            .bind(new.replaces)
            .bind(now + LIFETIME)
            .execute(&mut *db)
            .await?;
        Ok(find(&mut db, account, &id, now).await?)
    }

    pub async fn order(&self, account: &Account, id: &str) -> Result<Order> {
        Ok(find(&mut *self.pool.acquire().await?, account, id, self.clock.now()).await?)
    }

    /// Up to 100 ids of the account's orders that are not invalid, after `after`.
    pub async fn order_ids(&self, account: &Account, after: &str) -> Result<Vec<String>> {
        let query = sqlx::query_scalar(
            "SELECT id FROM acme_orders WHERE account_id = $1 AND id > $2 AND status IN ('pending', 'ready', 'valid') AND expires_at > $3 ORDER BY id LIMIT 100",
        );
        Ok(query.bind(account.id).bind(after).bind(self.clock.now()).fetch_all(&self.pool).await?)
    }

    /// Answers the challenge. It has one try, and its outcome is known at once.
    pub async fn answer_challenge(
        &self,
        account: &Account,
        id: &str,
        token: &str,
    ) -> Result<Order> {
        let order = self.order(account, id).await?;
        if order.status != OrderStatus::Pending {
            return Ok(order);
        }
        match self.judge_token(token, account, &order.parsed()?).await {
            Ok(entitled) => {
                let update = sqlx::query(
                    "UPDATE acme_orders SET status = 'ready', validated_at = $2, holder_id = $3, delegation_id = $4, ca = $5, expires_at = least(expires_at, $6)
                     WHERE id = $1 AND status = 'pending'",
                );
                update
                    .bind(id)
                    .bind(self.clock.now())
                    .bind(entitled.holder_id)
                    .bind(entitled.delegation_id)
                    .bind(entitled.ca)
                    .bind(entitled.expires_at)
                    .execute(&self.pool)
                    .await?;
            }
            Err(refusal @ Error::Refused { .. }) => {
                let refusal = self
                    .audit_refusal(
                        &account.acting_for(None),
                        "acme.challenge",
                        account.holder_id,
                        refusal,
                    )
                    .await;
                self.close_order(id, OrderStatus::Invalid, Some(refusal.to_string())).await?;
            }
            Err(other) => return Err(other.into()),
        }
        self.order(account, id).await
    }

    /// Ends an order that has no certificate.
    pub async fn close_order(
        &self,
        id: &str,
        status: OrderStatus,
        error: Option<String>,
    ) -> Result<()> {
        let update = sqlx::query(
            "UPDATE acme_orders SET status = $2, error = $3 WHERE id = $1 AND status IN ('pending', 'ready')",
        );
        Ok(update.bind(id).bind(status).bind(error).execute(&self.pool).await.map(drop)?)
    }
}

impl Order {
    fn parsed(&self) -> Result<Identifier> {
        Identifier::parse(&self.identifier).map_err(|why| refused("rejectedIdentifier", why))
    }
}

/// The serial in `base64url(AKI).base64url(serial)`.
pub fn replaced_serial(identifier: &str) -> Option<Vec<u8>> {
    jws::decode_any(identifier.split_once('.').filter(|_| identifier.len() < 200)?.1)
}

async fn find(
    db: &mut PgConnection,
    account: &Account,
    id: &str,
    now: OffsetDateTime,
) -> crate::authority::Result<Order> {
    let query = sqlx::query_as(
        "SELECT o.*, locator FROM acme_orders o LEFT JOIN certificates c ON c.id = certificate_id WHERE o.id = $1 AND account_id = $2",
    );
    let mut order: Order = query
        .bind(id)
        .bind(account.id)
        .fetch_optional(db)
        .await?
        .ok_or_else(|| Refusal::NotFound.because("this account has no such order"))?;
    if order.expires_at <= now && matches!(order.status, OrderStatus::Pending | OrderStatus::Ready)
    {
        (order.status, order.error) =
            (OrderStatus::Invalid, Some("the order has expired".to_owned()));
    }
    Ok(order)
}
