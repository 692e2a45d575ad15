//! One-time links: to make the first admin, to set a password, to join a team, and to take up a delegation.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use sqlx::types::Json;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::{Enrollee, UserRole, password, sessions};
use crate::authority::audit::Entry;
use crate::authority::change::{Change, Mode};
use crate::authority::delegations::{NewDelegation, Offer};
use crate::authority::secrets::{digest, new_secret};
use crate::authority::{Actor, Authority, Refusal, Result, Scope, holders};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Link {
    pub id: i64,
    /// It works once, and is given only now.
    pub url: String,
    #[serde(with = "time::serde::rfc3339")]
    pub expires_at: OffsetDateTime,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "for", rename_all = "kebab-case")]
pub enum Purpose {
    FirstAdmin,
    Password {
        email: String,
    },
    Team {
        holder_name: String,
        owner: bool,
    },
    /// The offer's `to` is the name of the holder to be made.
    Delegation {
        giver_name: String,
        scope: Scope,
        offer: Box<NewDelegation>,
    },
}

/// A link that has not been used, without its secret.
#[derive(sqlx::FromRow)]
pub struct Pending {
    pub id: i64,
    #[sqlx(json)]
    pub purpose: Purpose,
    pub expires_at: OffsetDateTime,
    user_id: Option<i64>,
    holder_id: Option<i64>,
}

impl Authority {
    /// The link that makes the first admin, while there is none.
    pub async fn first_admin_link(&self) -> Result<Option<Link>> {
        self.change(&Actor::system(), "link.create", Mode::Shared, async |change| {
            if has_admin(change.db()).await? {
                Ok(None)
            } else {
                create(change, &Purpose::FirstAdmin, None, None).await.map(Some)
            }
        })
        .await
    }

    /// A link that sets the user's password and turns two-step sign-in off.
    pub async fn reset_user(&self, actor: &Actor, email: &str) -> Result<Link> {
        self.change(actor, "user.reset", Mode::Shared, async |change| {
            actor.require_admin()?;
            let user = super::find(change.db(), actor, email).await?;
            for_password(change, user.id, user.email).await
        })
        .await
    }

    pub async fn invite_member(&self, actor: &Actor, holder: &str, owner: bool) -> Result<Link> {
        self.change(actor, "link.create", Mode::Shared, async |change| {
            actor.require_owner()?;
            let holder = holders::find_own(change.db(), actor, holder).await?;
            create(
                change,
                &Purpose::Team { holder_name: holder.name, owner },
                actor.user_id,
                Some(holder.id),
            )
            .await
        })
        .await
    }

    /// Offers a delegation to a customer who is not a holder yet, and whose name is the offer's `to`.
    /// The offer is checked now, and again when it is taken up.
    pub async fn invite_customer(&self, actor: &Actor, mut offer: NewDelegation) -> Result<Link> {
        self.change(actor, "link.create", Mode::Shared, async |change| {
            let giver = holders::find_own(change.db(), actor, &offer.from)
                .await
                .map_err(|error| error.at("from"))?;
            offer.to = holders::valid_name("customer", &offer.to)?;
            let (scope, offer) = Offer::check(change, &giver, &offer).await?.pinned(offer);
            create(
                change,
                &Purpose::Delegation { giver_name: giver.name, scope, offer: Box::new(offer) },
                actor.user_id,
                Some(giver.id),
            )
            .await
        })
        .await
    }

    /// A holder's newest 100 invitations that are still open.
    pub async fn invitations(&self, actor: &Actor, holder: &str) -> Result<Vec<Pending>> {
        let query = sqlx::query_as(
            "SELECT * FROM links WHERE holder_id = $1 AND expires_at > $2 ORDER BY id DESC LIMIT 100",
        );
        Ok(query
            .bind(self.holder(actor, holder).await?.id)
            .bind(self.clock.now())
            .fetch_all(&self.pool)
            .await?)
    }

    pub async fn withdraw_invitation(&self, actor: &Actor, id: i64) -> Result<()> {
        self.change(actor, "link.withdraw", Mode::Shared, async |change| {
            let delete = sqlx::query_as(
                "DELETE FROM links WHERE id = $1 AND holder_id = coalesce($2, holder_id)
                 RETURNING holder_id, purpose",
            );
            let unknown = format!("there is no open invitation {id} that you can see");
            let (holder_id, sqlx::types::Json(purpose)) = delete
                .bind(id)
                .bind(actor.holder_id())
                .fetch_optional(change.db())
                .await?
                .ok_or(Refusal::NotFound.because(unknown))?;
            if matches!(purpose, Purpose::Team { .. }) {
                actor.require_owner()?;
            }
            change.audit(
                Entry::new("link.withdraw", format!("withdrew invitation {id}")).holder(holder_id),
            );
            Ok(())
        })
        .await
    }

    /// What a link is for. Looking does not use it up.
    pub async fn link(&self, secret: &str) -> Result<Pending> {
        let find = sqlx::query_as("SELECT * FROM links WHERE sha256 = $1 AND expires_at > $2");
        find.bind(digest(secret))
            .bind(self.clock.now())
            .fetch_optional(&self.pool)
            .await?
            .ok_or_else(dead)
    }

    /// Uses a password link, and gives a new session's secret.
    pub async fn set_password_by_link(&self, secret: &str, new: &str) -> Result<String> {
        let Pending { id, purpose: Purpose::Password { email }, user_id: Some(user_id), .. } =
            self.link(secret).await?
        else {
            return Err(dead());
        };
        let hash = password::hash(new).await?;
        self.change(
            &Actor::visitor(format!("user {email}"), Some(user_id)),
            "user.password",
            Mode::Shared,
            async |change| {
                use_up(change, id).await?;
                super::totp::turn_off(change.db(), user_id).await?;
                sessions::set_password(change, user_id, &hash).await
            },
        )
        .await
    }

    /// Uses any other link, and gives a new session's secret.
    pub async fn accept_link(&self, secret: &str, enrollee: Enrollee<'_>) -> Result<String> {
        let (link, enrollee) = (self.link(secret).await?, enrollee.ready().await?);
        self.change(&enrollee.actor, "link.accept", Mode::Exclusive, async |change| {
            use_up(change, link.id).await?;
            let user_id = enrollee.user_id(change).await?;
            let (holder_id, owner) = match (link.purpose, link.holder_id) {
                (Purpose::FirstAdmin, _) if !has_admin(change.db()).await? => {
                    sqlx::query("DELETE FROM links WHERE purpose->>'for' = 'first-admin'")
                        .execute(change.db())
                        .await?;
                    super::appoint(change, user_id, UserRole::Admin).await?;
                    return sessions::open(change, user_id, None).await;
                }
                (Purpose::Team { owner, .. }, Some(holder_id)) => {
                    let owns = sqlx::query(
                        "SELECT FROM memberships WHERE user_id = $1 AND holder_id = $2 AND owner",
                    );
                    (
                        holder_id,
                        owner
                            || owns
                                .bind(user_id)
                                .bind(holder_id)
                                .fetch_optional(change.db())
                                .await?
                                .is_some(),
                    )
                }
                (Purpose::Delegation { offer, .. }, Some(giver_id)) => {
                    let giver = holders::by_id(change.db(), giver_id).await?;
                    let checked = Offer::check(change, &giver, &offer).await?;
                    let customer =
                        holders::add_named(change, &offer.to, &offer.to, Some(giver.country))
                            .await?;
                    checked.give(change, &customer).await?;
                    (customer.id, true)
                }
                _ => return Err(dead()),
            };
            super::join(change, user_id, holder_id, owner).await?;
            sessions::open(change, user_id, Some(holder_id)).await
        })
        .await
    }
}

/// A password link. Any earlier one for that user stops working.
pub(super) async fn for_password(
    change: &mut Change<'_>,
    user_id: i64,
    email: String,
) -> Result<Link> {
    sqlx::query("DELETE FROM links WHERE user_id = $1 AND holder_id IS NULL")
        .bind(user_id)
        .execute(change.db())
        .await?;
    create(change, &Purpose::Password { email }, Some(user_id), None).await
}

async fn create(
    change: &mut Change<'_>,
    purpose: &Purpose,
    user_id: Option<i64>,
    holder_id: Option<i64>,
) -> Result<Link> {
    let (secret, expires_at) =
        (new_secret(), change.now + Duration::days(if holder_id.is_some() { 7 } else { 1 }));
    let insert = sqlx::query_scalar(
        "INSERT INTO links (sha256, purpose, user_id, holder_id, expires_at) VALUES ($1, $2, $3, $4, $5) RETURNING id",
    );
    let id = insert
        .bind(digest(&secret))
        .bind(Json(purpose))
        .bind(user_id)
        .bind(holder_id)
        .bind(expires_at)
        .fetch_one(change.db())
        .await?;
    change.audit(Entry {
        holder_id,
        ..Entry::new("link.create", format!("made link {id}, {purpose}"))
    });
    Ok(Link { id, url: format!("{}/links/{secret}", change.authority.urls.public), expires_at })
}

async fn use_up(change: &mut Change<'_>, id: i64) -> Result<()> {
    sqlx::query("DELETE FROM links WHERE id = $1 RETURNING id")
        .bind(id)
        .fetch_optional(change.db())
        .await?
        .ok_or_else(dead)?;
    change.audit(Entry::new("link.accept", format!("used link {id}")));
    Ok(())
}

async fn has_admin(db: &mut PgConnection) -> Result<bool> {
    Ok(sqlx::query("SELECT FROM users WHERE staff_role = 'admin' LIMIT 1")
        .fetch_optional(db)
        .await?
        .is_some())
}

fn dead() -> crate::authority::Error {
    Refusal::NotFound
        .because("this link has been used, has expired or was withdrawn; ask for a new one")
}

impl std::fmt::Display for Purpose {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::FirstAdmin => write!(formatter, "to create the first admin"),
            Self::Password { email } => write!(formatter, "to set the password of {email}"),
            Self::Team { holder_name, owner } => write!(
                formatter,
                "to join {holder_name} as {}",
                if *owner { "an owner" } else { "a member" }
            ),
            Self::Delegation { scope, offer, .. } => {
                write!(formatter, "to delegate {scope} to {}", offer.to)
            }
        }
    }
}
