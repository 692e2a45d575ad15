//! Named issuers: each a root with its intermediates and hosted CAs.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use utoipa::ToSchema;

use super::audit::Entry;
use super::certificates::{Certificate, Role, store};
use super::change::{Change, Mode};
use super::{Actor, Authority, Refusal, Result, holders, issuers};
use crate::pki::signer::KeyAlgorithm;
use crate::pki::{crypto, pem};
use crate::text::quoted;

/// The one made on first start.
pub const DEFAULT: &str = "default";

/// The rules that an issuer's certificates follow.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    sqlx::Type,
    clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Profile {
    /// RFC 8226 and RFC 9060
    #[default]
    Stir,
}

#[derive(Clone, sqlx::FromRow)]
pub(super) struct Hierarchy {
    pub id: i64,
    pub name: String,
    pub profile: Profile,
    pub organization: String,
    pub country: String,
    pub key_algorithm: KeyAlgorithm,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct NewIssuer {
    pub name: String,
    /// The rules that its certificates follow
    #[serde(default)]
    #[arg(long, default_value = "stir")]
    pub profile: Profile,
    /// The kind of key that its root and intermediates have
    #[serde(default)]
    #[arg(long, value_name = "KIND", default_value = "p256")]
    pub key: KeyAlgorithm,
    /// The organisation that they name [default: that of the default issuer]
    #[arg(long, value_name = "TEXT")]
    pub organization: Option<String>,
    /// Their country [default: the CA's]
    #[arg(long, value_name = "CC")]
    pub country: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Issuer {
    pub name: String,
    pub profile: Profile,
    pub key: KeyAlgorithm,
    pub organization: String,
    pub country: String,
    /// The trust anchor, in PEM.
    pub root: String,
    /// SHA-256 of the root's DER.
    pub root_fingerprint: String,
    pub root_url: String,
    /// The root and its intermediates, oldest first.
    pub certificates: Vec<Certificate>,
}

impl Authority {
    pub async fn create_issuer(&self, actor: &Actor, new: NewIssuer) -> Result<Issuer> {
        let name = self
            .change(actor, "issuer.create", Mode::Exclusive, async |change| {
                actor.require_admin()?;
                Ok(create(change, new).await?.name)
            })
            .await?;
        self.issuer(&name).await
    }

    /// Nothing in the answer is secret.
    pub async fn issuer(&self, name: &str) -> Result<Issuer> {
        let mut db = self.pool.acquire().await?;
        let hierarchy = find(&mut db, Some(name)).await?;
        let (mut root, mut certificates) = (Vec::new(), Vec::new());
        for id in issuers::at_top(&mut db, hierarchy.id).await? {
            let stored = store::by_id(&mut db, id).await?;
            certificates.push(self.describe(&stored)?);
            if stored.role == Role::Root {
                root = stored.der;
            }
        }
        let Hierarchy { name, profile, organization, country, key_algorithm: key, .. } = hierarchy;
        let path =
            if name == DEFAULT { "root.pem".to_owned() } else { format!("roots/{name}.pem") };
        Ok(Issuer {
            root_fingerprint: hex::encode(crypto::sha256(&root)),
            root: pem::encode(pem::CERTIFICATE, &root),
            root_url: format!("{}/{path}", self.urls.public),
            name,
            profile,
            key,
            organization,
            country,
            certificates,
        })
    }

    pub async fn issuers(&self) -> Result<Vec<Issuer>> {
        let names: Vec<String> = sqlx::query_scalar("SELECT name FROM hierarchies ORDER BY id")
            .fetch_all(&self.pool)
            .await?;
        let mut issuers = Vec::new();
        for name in names {
            issuers.push(self.issuer(&name).await?);
        }
        Ok(issuers)
    }
}

pub(super) async fn create(change: &mut Change<'_>, new: NewIssuer) -> Result<Hierarchy> {
    let name = holders::valid_handle("name", &new.name)?;
    let organization = match new.organization {
        Some(organization) => holders::valid_name("organization", &organization)?,
        None => find(change.db(), None).await?.organization,
    };
    let country =
        holders::valid_country(new.country.as_ref().unwrap_or(&change.authority.policy.country))?;
    let insert = sqlx::query_as(
        "INSERT INTO hierarchies (name, profile, organization, country, key_algorithm) VALUES ($1, $2, $3, $4, $5)
         ON CONFLICT DO NOTHING RETURNING *",
    );
    let hierarchy: Option<Hierarchy> = insert
        .bind(&name)
        .bind(new.profile)
        .bind(organization)
        .bind(country)
        .bind(new.key)
        .fetch_optional(change.db())
        .await?;
    let hierarchy = hierarchy.ok_or_else(|| {
        Refusal::Conflict.at("name", format!("there is already an issuer named {name}"))
    })?;
    change.audit(Entry::new("issuer.create", format!("created the issuer {name}")));
    issuers::create_top(change, &hierarchy).await?;
    Ok(hierarchy)
}

pub(super) async fn find(db: &mut PgConnection, name: Option<&str>) -> Result<Hierarchy> {
    let name = name.unwrap_or(DEFAULT);
    let found = sqlx::query_as("SELECT * FROM hierarchies WHERE name = lower($1)")
        .bind(name)
        .fetch_optional(db)
        .await?;
    found.ok_or_else(|| {
        Refusal::NotFound.at("issuer", format!("there is no issuer named {}", quoted(name)))
    })
}
