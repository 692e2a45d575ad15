//! Hosted signing credentials. A holder that opts in has one key here, and for each of its grants a
//! certificate that follows the grant. Each is issued when a call first needs it, and again as it ages.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::audit::Entry;
use super::certificates::store::{self, Stored};
use super::change::{Change, Mode};
use super::holders::{self, Holder};
use super::issuance::{CertificateRequest, ListMode, issue_requested};
use super::{Actor, Authority, Error, Refusal, Result, grants, revocation};
use crate::pki::crl::Reason;
use crate::pki::csr::Csr;
use crate::pki::signer::{KeyAlgorithm, Signer, SoftwareKey};
use crate::tn::Number;

const LIFETIME: &str = "30d";
const RENEWAL_LEAD: Duration = Duration::days(10);
/// A certificate that its grant or its issuer cuts short is used this long before it is tried again.
const MIN_USE: Duration = Duration::DAY;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HostedSigning {
    pub holder: String,
    /// Whether the service signs this holder's calls.
    pub enabled: bool,
    /// The serials of the key's current certificates.
    pub certificates: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HostedSigningChange {
    /// Turning it off destroys the key and revokes its certificates.
    pub enabled: bool,
}

pub struct HostedCredential {
    pub key: SoftwareKey,
    /// Leaf first.
    pub chain: Vec<Vec<u8>>,
    pub x5u: String,
    pub renew_at: OffsetDateTime,
}

#[derive(sqlx::FromRow)]
struct Row {
    sealed_key: Vec<u8>,
    key_fingerprint: Vec<u8>,
}

impl Authority {
    pub async fn hosted_signing(&self, actor: &Actor, holder: &str) -> Result<HostedSigning> {
        let db = &mut *self.pool.acquire().await?;
        let holder = holders::find_own(db, actor, holder).await?;
        describe(db, holder, self.clock.now()).await
    }

    pub async fn set_hosted_signing(
        &self,
        actor: &Actor,
        holder: &str,
        wish: HostedSigningChange,
    ) -> Result<HostedSigning> {
        self.change(actor, "signing.change", Mode::Exclusive, async |change| {
            set_enabled(change, holder, wish.enabled).await
        })
        .await
    }

    /// The credential with which a holder signs for this number. Only an issuance is written or audited.
    pub async fn hosted_credential(
        &self,
        holder_id: i64,
        number: Number,
    ) -> Result<HostedCredential> {
        let (mut db, now) = (self.pool.acquire().await?, self.clock.now());
        let holder = holders::by_id(&mut db, holder_id).await?;
        let off = || {
            Refusal::Forbidden.because(format!(
                "{0} has no hosted signing credential; turn it on with `stirca signing enable {0}`",
                holder.handle
            ))
        };
        let signer = row(&mut db, holder.id).await?.ok_or_else(off)?;
        let grant = grants::with_number(&mut db, holder.id, number, now).await?;
        let grant = grant.ok_or_else(|| {
            Refusal::OutsideGrant
                .because(format!("{} neither holds nor was delegated {number}", holder.handle))
        })?;
        let key = SoftwareKey::from_pkcs8(
            &self.keyring.master().unseal(&purpose(holder.id), &signer.sealed_key)?,
        )?;
        let usable = async |db: &mut PgConnection| {
            let mut newest_first = current(db, &signer, holder.id, now).await?.into_iter().rev();
            Ok::<_, Error>(newest_first.find(|stored| {
                stored.grant_id == Some(grant.id)
                    && stored.replaced_by.is_none()
                    && renewal_time(stored).is_ok_and(|at| now < at)
            }))
        };
        let found = usable(&mut db).await?;
        drop(db);
        let stored = match found {
            Some(stored) => stored,
            None => {
                self.change(&Actor::system(), "certificate.issue", Mode::Shared, async |change| {
                    change.concerns = Some(holder.id);
                    // Calls that come together wait here, and find the certificate that the first one made.
                    let lock = sqlx::query(
                        "SELECT FROM signers
                     WHERE holder_id = $1 AND key_fingerprint = $2 FOR UPDATE",
                    );
                    lock.bind(holder.id)
                        .bind(&signer.key_fingerprint)
                        .fetch_optional(change.db())
                        .await?
                        .ok_or_else(off)?;
                    if let Some(stored) = usable(change.db()).await? {
                        return Ok(stored);
                    }
                    let request = CertificateRequest {
                        holder: holder.exact_name(),
                        delegation: grant.delegation_id(),
                        own_holding: grant.delegation_id().is_none(),
                        list: ListMode::Reference,
                        lifetime: Some(LIFETIME.to_owned()),
                        ..CertificateRequest::default()
                    };
                    issue_requested(change, request, Csr::bare(key.public_key().clone())).await
                })
                .await?
            }
        };
        // Someone else may have issued it a moment ago, and signing asks this node's memory about it.
        self.barrier.pass().await;
        let above = store::chain_above(&mut *self.pool.acquire().await?, stored.issuer_id).await?;
        Ok(HostedCredential {
            key,
            x5u: self.urls.x5u(stored.locator),
            renew_at: renewal_time(&stored)?,
            chain: [vec![stored.der], above].concat(),
        })
    }
}

async fn set_enabled(
    change: &mut Change<'_>,
    holder: &str,
    enabled: bool,
) -> Result<HostedSigning> {
    let (authority, actor) = (change.authority, change.actor);
    let (holder, now) = (holders::find_own(change.db(), actor, holder).await?, change.now);
    change.concerns = Some(holder.id);
    match (row(change.db(), holder.id).await?, enabled) {
        (None, true) => {
            let key = SoftwareKey::generate(KeyAlgorithm::P256)?;
            let sealed = authority.keyring.master().seal(&purpose(holder.id), &key.to_pkcs8()?)?;
            let insert = sqlx::query(
                "INSERT INTO signers (holder_id, sealed_key, key_fingerprint, created_at) VALUES ($1, $2, $3, $4)",
            );
            insert
                .bind(holder.id)
                .bind(sealed)
                .bind(key.public_key().fingerprint())
                .bind(now)
                .execute(change.db())
                .await?;
            change.audit(
                Entry::new(
                    "signing.enable",
                    format!("the service now signs calls for {}", holder.handle),
                )
                .holder(holder.id),
            );
        }
        (Some(row), false) => {
            let certificates = current(change.db(), &row, holder.id, now).await?;
            revocation::revoke_all(
                change,
                certificates,
                Reason::CessationOfOperation,
                "hosted signing was turned off",
                now,
            )
            .await?;
            sqlx::query("DELETE FROM signers WHERE holder_id = $1")
                .bind(holder.id)
                .execute(change.db())
                .await?;
            change.audit(
                Entry::new(
                    "signing.disable",
                    format!("the service no longer signs calls for {}", holder.handle),
                )
                .holder(holder.id),
            );
        }
        _ => {}
    }
    describe(change.db(), holder, now).await
}

pub(super) fn purpose(holder_id: i64) -> String {
    format!("signing key of holder {holder_id}")
}

fn renewal_time(stored: &Stored) -> Result<OffsetDateTime> {
    let issued = crate::pki::certificate::Certificate::from_der(stored.der.clone())?.not_before();
    Ok((stored.not_after - RENEWAL_LEAD).max(issued + MIN_USE).min(stored.not_after))
}

async fn row(db: &mut PgConnection, holder_id: i64) -> Result<Option<Row>> {
    Ok(sqlx::query_as("SELECT sealed_key, key_fingerprint FROM signers WHERE holder_id = $1")
        .bind(holder_id)
        .fetch_optional(db)
        .await?)
}

async fn current(
    db: &mut PgConnection,
    row: &Row,
    holder_id: i64,
    now: OffsetDateTime,
) -> Result<Vec<Stored>> {
    let certificates = store::with_key(db, &row.key_fingerprint, now).await?;
    Ok(certificates.into_iter().filter(|stored| stored.holder_id == Some(holder_id)).collect())
}

async fn describe(
    db: &mut PgConnection,
    holder: Holder,
    now: OffsetDateTime,
) -> Result<HostedSigning> {
    let row = row(db, holder.id).await?;
    let certificates = match &row {
        Some(row) => current(db, row, holder.id, now).await?,
        None => Vec::new(),
    };
    Ok(HostedSigning {
        holder: holder.handle,
        enabled: row.is_some(),
        certificates: certificates.iter().map(Stored::serial).collect(),
    })
}
