//! What is settled on first start and shared by all nodes: the public URL, the default issuer, and
//! the CA behind the self-issued HTTPS certificate.

use sqlx::PgPool;
use zeroize::Zeroizing;

use super::audit::Entry;
use super::change::{Change, Mode};
use super::hierarchies::{self, NewIssuer};
use super::jobs::{self, JobKind};
use super::keyring::Keyring;
use super::{Actor, Authority, Result};
use crate::pki::{self, https};

pub(super) const TOKEN_KEY_PURPOSE: &str = "token authority key";
pub(super) const TLS_KEY_PURPOSE: &str = "HTTPS CA key";

#[derive(sqlx::FromRow)]
pub struct Installation {
    pub public_url: String,
    pub country: String,
    pub demo: bool,
    pub tls_ca_certificate: Vec<u8>,
    sealed_tls_ca_key: Vec<u8>,
    pub token_certificate: Vec<u8>,
    sealed_token_key: Vec<u8>,
}

impl Installation {
    /// None before the first start.
    pub async fn read(pool: &PgPool) -> Result<Option<Self>> {
        Ok(sqlx::query_as("SELECT * FROM installation").fetch_optional(pool).await?)
    }

    pub async fn existing(db: &mut sqlx::PgConnection) -> Result<Self> {
        Ok(sqlx::query_as("SELECT * FROM installation").fetch_one(db).await?)
    }

    pub fn is_under(&self, master: &crate::pki::master_key::MasterKey) -> bool {
        master.unseal(TLS_KEY_PURPOSE, &self.sealed_tls_ca_key).is_ok()
    }

    pub(super) fn token_key(&self, keyring: &Keyring) -> Result<Zeroizing<Vec<u8>>, pki::Error> {
        keyring.master().unseal(TOKEN_KEY_PURPOSE, &self.sealed_token_key)
    }

    /// In PKCS#8. This fails under any master key but the installation's.
    pub fn tls_ca_key(&self, keyring: &Keyring) -> Result<Zeroizing<Vec<u8>>, pki::Error> {
        keyring.master().unseal(TLS_KEY_PURPOSE, &self.sealed_tls_ca_key)
    }
}

impl Authority {
    /// Sets up an empty database. When another node has just done so, it changes nothing.
    pub async fn install(&self, issuer: NewIssuer, demo: bool) -> Result<()> {
        let system = Actor::system();
        let mut change = Change::begin(self, &system, Mode::Exclusive).await?;
        let (certificate, tls_key) = https::create_ca(change.now)?;
        let insert = sqlx::query(
            "INSERT INTO installation (public_url, country, demo, tls_ca_certificate, sealed_tls_ca_key, token_certificate, sealed_token_key)
             VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
        );
        let insert = insert
            .bind(&self.urls.public)
            .bind(&self.policy.country)
            .bind(demo)
            .bind(certificate)
            .bind(self.keyring.master().seal(TLS_KEY_PURPOSE, &tls_key)?);
        let (certificate, token_key) = https::create_token_signer(change.now)?;
        let insert = insert
            .bind(certificate)
            .bind(self.keyring.master().seal(TOKEN_KEY_PURPOSE, &token_key)?);
        if insert.execute(change.db()).await?.rows_affected() == 1 {
            change.audit(Entry::new(
                "installation.create",
                format!("installed at {}", self.urls.public),
            ));
            let issuer = NewIssuer { name: hierarchies::DEFAULT.to_owned(), ..issuer };
            hierarchies::create(&mut change, issuer).await?;
            let now = change.now;
            jobs::schedule(change.db(), JobKind::CleanUp, 0, now).await?;
        }
        change.commit().await
    }

    /// Checks that the actor may take a backup, and records that it does.
    pub async fn note_backup(&self, actor: &Actor) -> Result<()> {
        self.change(actor, "installation.backup", Mode::Shared, async |change| {
            actor.require_admin().map(|()| {
                change.audit(Entry::new("installation.backup", "took a backup".to_owned()))
            })
        })
        .await
    }

    /// Records this node's public URL in place of `old`.
    pub async fn change_public_url(&self, old: &str) -> Result<()> {
        self.change(&Actor::system(), "installation.move", Mode::Exclusive, async |change| {
            sqlx::query("UPDATE installation SET public_url = $1")
                .bind(&self.urls.public)
                .execute(change.db())
                .await?;
            change.audit(Entry::new(
                "installation.move",
                format!("the public URL changed from {old} to {}", self.urls.public),
            ));
            Ok(())
        })
        .await
    }
}

/// Marks a database as restored. Its CRLs have lower numbers than some already served, so they are
/// dropped, and signed again at the first start.
pub async fn note_restore(db: &mut sqlx::PgConnection) -> Result<()> {
    sqlx::query(
        "DELETE FROM crls WHERE issuer_id IN (SELECT subject FROM jobs WHERE kind = 'refresh-crl')",
    )
    .execute(&mut *db)
    .await?;
    sqlx::query("UPDATE jobs SET run_at = 'epoch' WHERE kind = 'refresh-crl'")
        .execute(&mut *db)
        .await?;
    let entry = Entry::new("installation.restore", "restored from a backup".to_owned());
    Ok(super::audit::append(db, &Actor::system(), time::OffsetDateTime::now_utc(), &[entry])
        .await?)
}
