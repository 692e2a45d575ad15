//! ACME orders, from creation through the challenge to a certificate, and revocation.

use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};

use super::accounts::Account;
use super::tokens::Identifier;
use super::{Result, refused};
use crate::authority::certificates::{CertificateDetail, Status, store};
use crate::authority::change::{Change, Mode};
use crate::authority::issuance::{self, CertificateRequest, ListMode};
use crate::authority::locator::Locator;
use crate::authority::revocation::RevocationRequest;
use crate::authority::throttle::Limit;
use crate::authority::{Actor, Authority, Error, Refusal, hierarchies, holders};
use crate::pki::certificate::Certificate;
use crate::pki::crl::Reason;
use crate::pki::csr::Csr;
use crate::pki::jws::{self, Jwk};
use crate::pki::lint::Profile;
use crate::pki::{crypto, tn_auth_list};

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

/// Who asks for a revocation.
pub enum Revoker<'a> {
    Account(&'a Account),
    Key(&'a Jwk),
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

    /// A bad CSR leaves the order ready for a better one. Any other refusal ends it.
    pub async fn finalize(&self, account: &Account, id: &str, csr: &[u8]) -> Result<Order> {
        let order = self.order(account, id).await?;
        if order.status != OrderStatus::Ready {
            return Err(refused("orderNotReady", "the order is not ready"));
        }
        let actor = account.acting_for(order.holder_id);
        match self
            .change(&actor, "certificate.issue", Mode::Shared, async |change| {
                fulfil(change, &order, csr).await
            })
            .await
        {
            Ok(true) => self.order(account, id).await,
            Ok(false) => Err(refused("orderNotReady", "the order has just been finalized")),
            Err(error @ Error::Refused { kind, .. })
                if !matches!(kind, Refusal::BadCsr | Refusal::KeyBlocked) =>
            {
                self.close_order(id, OrderStatus::Invalid, Some(error.to_string())).await?;
                Err(error.into())
            }
            Err(error) => Err(error.into()),
        }
    }

    pub async fn ordered_certificate(
        &self,
        account: &Account,
        id: &str,
    ) -> Result<CertificateDetail> {
        let certificate_id = self
            .order(account, id)
            .await?
            .certificate_id
            .ok_or_else(|| Refusal::NotFound.because("the order has no certificate"))?;
        let mut db = self.pool.acquire().await?;
        let stored = store::by_id(&mut db, certificate_id).await?;
        Ok(self.detail(&mut db, &stored).await?)
    }

    /// For the account that ordered it, one bound to its holder, or whoever has its key (RFC 8555 section 7.6).
    pub async fn revoke_by_acme(
        &self,
        revoker: Revoker<'_>,
        der: Vec<u8>,
        reason: Reason,
    ) -> Result<()> {
        let denied =
            || refused("unauthorized", "that is not a certificate of ours that you may revoke");
        let serial = hex::encode(
            Certificate::from_der(der.clone())
                .map_err(|_| refused("malformed", "that is not a certificate"))?
                .serial_number()
                .as_bytes(),
        );
        let found = store::find(&mut *self.pool.acquire().await?, &Actor::system(), &serial).await;
        let stored = match found {
            Ok(stored) if stored.der == der => stored,
            Ok(_) | Err(Error::Refused { .. }) => return Err(denied()),
            Err(other) => return Err(other.into()),
        };
        let actor = match revoker {
            // This is proof of the key, so a compromise may be acted on for every holder.
            Revoker::Key(key)
                if key.p256().is_some_and(|key| stored.key_fingerprint == key.fingerprint()) =>
            {
                Actor { name: "whoever has the certificate's key".to_owned(), ..Actor::system() }
            }
            Revoker::Account(account) => {
                let ordered = sqlx::query(
                    "SELECT FROM acme_orders WHERE account_id = $1 AND certificate_id = $2",
                )
                .bind(account.id)
                .bind(stored.id);
                let may = account.holder_id.is_some() && account.holder_id == stored.holder_id
                    || ordered.fetch_optional(&self.pool).await?.is_some();
                may.then(|| account.acting_for(stored.holder_id)).ok_or_else(denied)?
            }
            Revoker::Key(_) => return Err(denied()),
        };
        let was_revoked = stored.status(self.clock.now()) == Status::Revoked;
        self.revoke(&actor, &serial, RevocationRequest { reason, dry_run: false }).await?;
        if was_revoked {
            Err(refused("alreadyRevoked", "the certificate was already revoked"))
        } else {
            Ok(())
        }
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

/// Issues the order's certificate, unless another request just has.
async fn fulfil(
    change: &mut Change<'_>,
    order: &Order,
    csr: &[u8],
) -> crate::authority::Result<bool> {
    if sqlx::query("SELECT FROM acme_orders WHERE id = $1 AND status = 'ready' FOR UPDATE")
        .bind(&order.id)
        .fetch_optional(change.db())
        .await?
        .is_none()
    {
        return Ok(false);
    }
    let (csr, identifier) = (
        Csr::parse(csr).map_err(|error| Refusal::BadCsr.because(error))?,
        order.parsed().map_err(|error| Refusal::Invalid.because(error))?,
    );
    if csr
        .tn_auth_list
        .as_ref()
        .is_some_and(|list| Identifier::of(list).as_ref() != Ok(&identifier))
    {
        return Err(Refusal::BadCsr.because("the CSR's TNAuthList is not the order's"));
    }
    if csr.asks_for_ca != order.ca {
        return Err(Refusal::BadCsr
            .because("the CSR's CA flag does not match the `ca` of the authority token"));
    }
    let holder = holders::by_id(change.db(), order.holder_id.unwrap_or_default()).await?;
    let mut request = CertificateRequest {
        holder: format!("handle:{}", holder.handle),
        delegation: order.delegation_id,
        ca: order.ca,
        lifetime: order.not_after.map(|at| {
            format!("{}s", (at - change.now.truncate_to_second()).whole_seconds().max(60))
        }),
        issuer: Some(order.issuer.clone()),
        ..Default::default()
    };
    match &identifier {
        Identifier::Numbers(numbers) => {
            request.numbers = Some(numbers.into());
            request.list = if tn_auth_list::entry_count(numbers) <= issuance::MAX_INLINE_ENTRIES {
                ListMode::Both
            } else {
                ListMode::Reference
            };
        }
        Identifier::Spc(_) => request.own_holding = true,
    }
    let stored = issuance::issue_requested(change, request, csr).await?;
    // The order lasts as long as its certificate, so that its account can revoke it.
    let update = sqlx::query(
        "UPDATE acme_orders SET status = 'valid', certificate_id = $2, expires_at = $3 WHERE id = $1",
    );
    update.bind(&order.id).bind(stored.id).bind(stored.not_after).execute(change.db()).await?;
    let actor = change.actor;
    if let Some(serial) = order.replaces.as_deref().and_then(replaced_serial)
        && let Ok(old) = store::find(change.db(), actor, &hex::encode(serial)).await
        && old.holder_id == stored.holder_id
    {
        store::set_renewal(change.db(), old.id, stored.id).await?;
    }
    Ok(true)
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
