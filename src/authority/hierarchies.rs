//! Named issuers: each a root with its intermediates and hosted CAs.

use der::oid::ObjectIdentifier;
use der::{Decode, Encode};
use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use utoipa::ToSchema;
use x509_cert::name::Name;

use super::audit::Entry;
use super::certificates::{Certificate, Role, store};
use super::change::{Change, Mode};
use super::{Actor, Authority, Refusal, Result, holders, issuers};
use crate::pki::lint::Profile;
use crate::pki::profile::Links;
use crate::pki::signer::KeyAlgorithm;
use crate::pki::{crypto, pem};
use crate::text::quoted;

/// The one made on first start.
pub const DEFAULT: &str = "default";

#[derive(Clone, sqlx::FromRow)]
pub(super) struct Hierarchy {
    pub id: i64,
    pub name: String,
    pub profile: Profile,
    pub organization: String,
    pub country: String,
    pub key_algorithm: KeyAlgorithm,
    pub policy: Option<String>,
    pub crl_url: Option<String>,
    pub crl_issuer: Option<Vec<u8>>,
    pub outside_root: bool,
}

impl Hierarchy {
    pub fn policy(&self) -> Option<ObjectIdentifier> {
        self.policy.as_ref()?.parse().ok()
    }

    /// Where a certificate that `issuer` signs is to point for its status and its policy.
    pub fn links(
        &self,
        urls: &super::locator::Urls,
        issuer: &crate::pki::profile::Issuer,
    ) -> Result<Links> {
        Ok(match self.profile {
            Profile::Stir => Links {
                ocsp_url: Some(urls.ocsp()),
                crl_url: Some(urls.crl(&issuer.key.public_key().identifier())),
                ..Links::default()
            },
            Profile::Shaken => Links {
                ocsp_url: None,
                crl_url: self.crl_url.clone(),
                crl_issuer: self.crl_issuer.as_deref().map(Name::from_der).transpose()?,
                policy: self.policy(),
            },
        })
    }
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
    /// For SHAKEN: the certificate policy, such as 2.16.840.1.114569.1.1.4
    #[arg(long, value_name = "OID", required_if_eq("profile", "shaken"))]
    pub policy: Option<String>,
    /// For SHAKEN: the policy administrator's CRL [default: one that this service signs]
    #[arg(long, value_name = "URL", requires = "crl_issuer")]
    pub crl_url: Option<String>,
    /// The name of that CRL's signer, as RFC 4514 writes it: the last attribute first
    #[arg(long, value_name = "DN", requires = "crl_url")]
    pub crl_issuer: Option<String>,
    /// A root that is offline or someone else's [default: a new one, whose key this service keeps]
    #[arg(long, value_name = "FILE")]
    pub root: Option<String>,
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
    /// Under the SHAKEN profile: its policy, and the indirect CRL that its certificates name.
    pub policy: Option<String>,
    pub crl_url: Option<String>,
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

    /// Gives an issuer a new intermediate, or with a serial gives that hosted CA a successor. The old one
    /// signs no more certificates, and answers for those that it has signed.
    pub async fn roll_issuer(
        &self,
        actor: &Actor,
        name: &str,
        hosted_ca: Option<&str>,
    ) -> Result<Certificate> {
        self.change(actor, "issuer.roll", Mode::Exclusive, async |change| {
            actor.require_admin()?;
            let (hierarchy, mut grant_id) = (find(change.db(), Some(name)).await?, None);
            if let Some(serial) = hosted_ca {
                let old = Some(store::find(change.db(), actor, serial).await?)
                    .filter(|old| old.role == Role::HostedCa && old.hierarchy == hierarchy.name);
                grant_id = old
                    .ok_or_else(|| {
                        Refusal::Invalid
                            .at("hosted_ca", format!("that is not a hosted CA under {name}"))
                    })?
                    .grant_id;
            }
            let id = issuers::roll(change, &hierarchy, grant_id).await?;
            self.describe(&store::by_id(change.db(), id).await?)
        })
        .await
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
        let Hierarchy {
            name,
            profile,
            organization,
            country,
            key_algorithm: key,
            policy,
            crl_url,
            ..
        } = hierarchy;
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
            policy,
            crl_url,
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
    let crl_issuer = check_profile(&new)?;
    let organization = match new.organization {
        Some(organization) => holders::valid_name("organization", &organization)?,
        None => find(change.db(), None).await?.organization,
    };
    let country =
        holders::valid_country(new.country.as_ref().unwrap_or(&change.authority.policy.country))?;
    let insert = sqlx::query_as(
        "INSERT INTO hierarchies (name, profile, organization, country, key_algorithm, policy, crl_url, crl_issuer, outside_root)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
         ON CONFLICT DO NOTHING RETURNING *",
    );
    let hierarchy: Option<Hierarchy> = insert
        .bind(&name)
        .bind(new.profile)
        .bind(organization)
        .bind(country)
        .bind(new.key)
        .bind(new.policy)
        .bind(new.crl_url)
        .bind(crl_issuer)
        .bind(new.root.is_some())
        .fetch_optional(change.db())
        .await?;
    let hierarchy = hierarchy.ok_or_else(|| {
        Refusal::Conflict.at("name", format!("there is already an issuer named {name}"))
    })?;
    change.audit(Entry::new("issuer.create", format!("created the issuer {name}")));
    match &new.root {
        Some(root) => {
            super::outside_root::adopt(change, &hierarchy, root).await.map(|()| hierarchy)
        }
        None => issuers::create_top(change, hierarchy).await,
    }
}

/// Names the CRL that this service signs for a SHAKEN hierarchy.
pub(super) async fn set_crl(
    db: &mut PgConnection,
    id: i64,
    url: String,
    issuer: Vec<u8>,
) -> Result<Hierarchy> {
    Ok(sqlx::query_as(
        "UPDATE hierarchies SET crl_url = $2, crl_issuer = $3 WHERE id = $1 RETURNING *",
    )
    .bind(id)
    .bind(url)
    .bind(issuer)
    .fetch_one(db)
    .await?)
}

/// Checks the settings that belong to a profile, and gives the outside CRL signer's name in DER.
fn check_profile(new: &NewIssuer) -> Result<Option<Vec<u8>>> {
    if new.profile == Profile::Stir {
        let is_plain = new.policy.is_none() && new.crl_url.is_none() && new.crl_issuer.is_none();
        return if is_plain {
            Ok(None)
        } else {
            Err(Refusal::Invalid
                .at("profile", "a policy and an outside CRL belong to the shaken profile"))
        };
    }
    new.policy.as_deref().unwrap_or_default().parse::<ObjectIdentifier>().map_err(|_| {
        Refusal::Invalid
            .at("policy", "the shaken profile needs a policy OID, such as 2.16.840.1.114569.1.1.4")
    })?;
    match (&new.crl_url, &new.crl_issuer) {
        (None, None) if new.root.is_none() => Ok(None),
        (Some(url), Some(issuer)) if url.is_ascii() && url::Url::parse(url).is_ok() => {
            let name = issuer.replace(", ", ",").parse::<Name>().map_err(|_| {
                Refusal::Invalid.at("crl_issuer", "write the name like O=STI-PA,C=US,CN=STI-PA CRL")
            })?;
            Ok(Some(name.to_der()?))
        }
        _ => {
            Err(Refusal::Invalid
                .at("crl_url", "an outside CRL needs both a URL and its signer's name, and an outside SHAKEN root needs one"))
        }
    }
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

/// The key of the intermediate that awaits an outside root's signature, and its sealed private half.
pub(super) async fn next_key(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
) -> Result<Option<(crate::pki::signer::PublicKey, Vec<u8>)>> {
    let find = sqlx::query_as(
        "SELECT next_key_bits, sealed_next_key FROM hierarchies WHERE id = $1 AND sealed_next_key IS NOT NULL",
    );
    Ok(find.bind(hierarchy.id).fetch_optional(change.db()).await?.map(|(bits, sealed)| {
        (crate::pki::signer::PublicKey { algorithm: hierarchy.key_algorithm, bits }, sealed)
    }))
}

pub(super) async fn set_next_key(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    key: Option<(&[u8], &[u8])>,
) -> Result<()> {
    let ((bits, sealed), update) = (
        key.unzip(),
        sqlx::query(
            "UPDATE hierarchies SET next_key_bits = $2, sealed_next_key = $3 WHERE id = $1",
        ),
    );
    Ok(update.bind(hierarchy.id).bind(bits).bind(sealed).execute(change.db()).await.map(drop)?)
}
