//! Users: the people who sign in to the portal, and the holders that they belong to.
//!
//! An email address is only a name here, and nothing has verified it. So an existing user gains a
//! right by using a one-time link or through an admin, never because someone typed its address.

pub mod links;
mod password;
pub mod sessions;
pub(super) mod totp;

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::audit::Entry;
use super::change::{Change, Mode};
use super::{Actor, Authority, Page, PageRequest, Refusal, Result, holders};
use crate::text::{label, quoted};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum UserRole {
    /// Runs the CA
    Admin,
    /// Reads everything, and changes nothing
    Auditor,
    /// Acts for a holder, and manages its team and tokens
    Owner,
    /// Acts for a holder
    Member,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct User {
    pub id: i64,
    pub email: String,
    pub name: String,
    /// `admin`, `auditor` or null.
    pub staff_role: Option<UserRole>,
    #[sqlx(json)]
    pub memberships: Vec<Membership>,
    pub two_step: bool,
    #[serde(with = "time::serde::rfc3339")]
    pub created_at: OffsetDateTime,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Membership {
    pub holder: String,
    pub name: String,
    pub owner: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    pub email: String,
    #[arg(long)]
    pub role: UserRole,
    /// The holder, for an owner or a member
    #[arg(long)]
    pub holder: Option<String>,
    /// The person's name [default: the address]
    #[arg(long, value_name = "TEXT")]
    pub name: Option<String>,
}

/// What a newcomer types to make an account.
#[derive(Default)]
pub struct NewAccount {
    pub email: String,
    pub name: String,
    pub password: String,
}

/// Someone who is enrolling: a user, or a newcomer whose account is made if the enrolment succeeds.
pub enum Enrollee<'a> {
    User(&'a User),
    Newcomer(NewAccount),
}

/// An enrollee whose password is hashed, which is too slow to do inside a change.
pub(super) struct Ready {
    pub actor: Actor,
    existing: Option<i64>,
    email: String,
    name: String,
    password_hash: Option<String>,
}

/// `$1` is the holder to whose members and memberships the rows are confined, or null.
macro_rules! select_users {
    ($rest:literal) => {
        sqlx::query_as::<_, User>(concat!(
            "SELECT id, email, name, staff_role, totp_step IS NOT NULL AS two_step, created_at, (
                 SELECT coalesce(jsonb_agg(jsonb_build_object('holder', handle, 'name', h.name, 'owner', owner) ORDER BY handle), '[]')
                 FROM memberships JOIN holders h ON h.id = holder_id WHERE user_id = u.id AND ($1::bigint IS NULL OR holder_id = $1)
             ) AS memberships
             FROM users u WHERE ($1::bigint IS NULL OR id IN (SELECT user_id FROM memberships WHERE holder_id = $1)) ",
            $rest
        ))
    };
}

impl Authority {
    /// Makes a user, and the link with which that person sets a password.
    pub async fn add_user(&self, actor: &Actor, new: NewUser) -> Result<links::Link> {
        self.change(actor, "user.add", Mode::Shared, async |change| {
            actor.require_admin()?;
            let holder =
                match (new.role, &new.holder) {
                    (UserRole::Owner | UserRole::Member, Some(holder)) => {
                        Some(holders::find(change.db(), holder).await?)
                    }
                    (UserRole::Admin | UserRole::Auditor, None) => None,
                    _ => return Err(Refusal::Invalid.at(
                        "holder",
                        "an owner or a member needs a holder, and an admin or an auditor has none",
                    )),
                };
            let email = valid_email(&new.email)?;
            let id = insert(change, &email, new.name.as_ref().unwrap_or(&email), None).await?;
            match holder {
                Some(holder) => join(change, id, holder.id, new.role == UserRole::Owner).await?,
                None => appoint(change, id, new.role).await?,
            }
            links::for_password(change, id, email).await
        })
        .await
    }

    /// Also ends the user's sessions and links.
    pub async fn remove_user(&self, actor: &Actor, email: &str) -> Result<User> {
        self.change(actor, "user.remove", Mode::Exclusive, async |change| {
            actor.require_admin()?;
            let user = find(change.db(), actor, email).await?;
            require_other(actor, &user)?;
            sqlx::query("DELETE FROM users WHERE id = $1")
                .bind(user.id)
                .execute(change.db())
                .await?;
            change.audit(Entry::new("user.remove", format!("removed the user {}", user.email)));
            Ok(user)
        })
        .await
    }

    /// Makes a member an owner or not, or with `None` takes it off the team, and its invitations with it.
    pub async fn set_membership(
        &self,
        actor: &Actor,
        holder: &str,
        email: &str,
        owner: Option<bool>,
    ) -> Result<()> {
        self.change(actor, "user.membership", Mode::Exclusive, async |change| {
            actor.require_owner()?;
            let (holder, user) = (
                holders::find_own(change.db(), actor, holder).await?,
                find(change.db(), actor, email).await?,
            );
            require_other(actor, &user)?;
            if owner != Some(true) {
                sqlx::query("DELETE FROM links WHERE user_id = $1 AND holder_id = $2")
                    .bind(user.id)
                    .bind(holder.id)
                    .execute(change.db())
                    .await?;
            }
            let Some(owner) = owner else {
                sqlx::query("DELETE FROM memberships WHERE user_id = $1 AND holder_id = $2")
                    .bind(user.id)
                    .bind(holder.id)
                    .execute(change.db())
                    .await?;
                change.audit(
                    Entry::new(
                        "user.leave",
                        format!("{} no longer belongs to {}", user.email, holder.handle),
                    )
                    .holder(holder.id),
                );
                return Ok(());
            };
            join(change, user.id, holder.id, owner).await
        })
        .await
    }

    pub async fn user(&self, actor: &Actor, email: &str) -> Result<User> {
        find(&mut *self.pool.acquire().await?, actor, email).await
    }

    /// In order of address: one holder's team, or for staff everyone.
    pub async fn users(
        &self,
        actor: &Actor,
        holder: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<User>> {
        let query = select_users!("AND email > $2 ORDER BY email LIMIT $3")
            .bind(self.holder_filter(actor, holder).await?);
        Ok(page.page(
            query
                .bind(page.after.as_deref().unwrap_or(""))
                .bind(page.rows())
                .fetch_all(&self.pool)
                .await?,
            |user| user.email.clone(),
        ))
    }
}

impl User {
    /// Its roles, in words.
    pub fn roles(&self) -> String {
        let memberships = self.memberships.iter().map(|membership| {
            format!(
                "{} of {}",
                if membership.owner { "owner" } else { "member" },
                membership.holder
            )
        });
        Vec::from_iter(self.staff_role.iter().map(label).chain(memberships)).join(", ")
    }

    /// The user acting on its own account, for no holder.
    pub(super) fn as_self(&self) -> Actor {
        Actor::visitor(format!("user {}", self.email), Some(self.id))
    }
}

impl Enrollee<'_> {
    pub(super) async fn ready(self) -> Result<Ready> {
        Ok(match self {
            Self::User(user) => Ready {
                actor: user.as_self(),
                existing: Some(user.id),
                email: user.email.clone(),
                name: user.name.clone(),
                password_hash: None,
            },
            Self::Newcomer(account) => {
                let (name, email) =
                    (holders::valid_name("name", &account.name)?, valid_email(&account.email)?);
                let password_hash = Some(password::hash(&account.password).await?);
                Ready {
                    actor: Actor::visitor(format!("user {email}"), None),
                    existing: None,
                    email,
                    name,
                    password_hash,
                }
            }
        })
    }
}

impl Ready {
    /// The user's id. A newcomer's account is made now.
    pub async fn user_id(&self, change: &mut Change<'_>) -> Result<i64> {
        match self.existing {
            Some(id) => Ok(id),
            None => insert(change, &self.email, &self.name, self.password_hash.as_deref()).await,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }
}

pub(super) async fn join(
    change: &mut Change<'_>,
    user_id: i64,
    holder_id: i64,
    owner: bool,
) -> Result<()> {
    let upsert = sqlx::query(
        "INSERT INTO memberships VALUES ($1, $2, $3) ON CONFLICT (user_id, holder_id) DO UPDATE SET owner = $3",
    );
    upsert.bind(user_id).bind(holder_id).bind(owner).execute(change.db()).await?;
    let (user, holder) =
        (by_id(change.db(), user_id).await?, holders::by_id(change.db(), holder_id).await?);
    let role = if owner { "an owner" } else { "a member" };
    change.audit(
        Entry::new("user.join", format!("{} is {role} of {}", user.email, holder.handle))
            .holder(holder_id),
    );
    Ok(())
}

async fn appoint(change: &mut Change<'_>, user_id: i64, role: UserRole) -> Result<()> {
    let update =
        sqlx::query_scalar("UPDATE users SET staff_role = $2 WHERE id = $1 RETURNING email");
    let email: String = update.bind(user_id).bind(role).fetch_one(change.db()).await?;
    change.audit(Entry::new("user.appoint", format!("{email} is an {}", label(&role))));
    Ok(())
}

async fn insert(
    change: &mut Change<'_>,
    email: &str,
    name: &str,
    password_hash: Option<&str>,
) -> Result<i64> {
    let insert = sqlx::query_scalar(
        "INSERT INTO users (email, name, password_hash, created_at) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING id",
    );
    let id = insert
        .bind(email)
        .bind(holders::valid_name("name", name)?)
        .bind(password_hash)
        .bind(change.now)
        .fetch_optional(change.db())
        .await?;
    change.audit(Entry::new("user.add", format!("added the user {email}")));
    id.ok_or_else(|| {
        Refusal::Conflict
            .at("email", format!("{email} already has an account; sign in with it first"))
    })
}

async fn by_id(db: &mut PgConnection, id: i64) -> Result<User> {
    Ok(select_users!("AND id = $2").bind(None::<i64>).bind(id).fetch_one(db).await?)
}

async fn find(db: &mut PgConnection, actor: &Actor, email: &str) -> Result<User> {
    let found = select_users!("AND email = $2")
        .bind(actor.holder_id())
        .bind(email.trim().to_lowercase())
        .fetch_optional(db)
        .await?;
    found.ok_or_else(|| {
        Refusal::NotFound
            .at("email", format!("there is no user {} that you can see", quoted(email)))
    })
}

/// So that the last admin or owner cannot shut the door from outside.
fn require_other(actor: &Actor, user: &User) -> Result<()> {
    if actor.user_id == Some(user.id) {
        Err(Refusal::Conflict.because("you cannot do this to yourself; ask another owner or admin"))
    } else {
        Ok(())
    }
}

fn valid_email(text: &str) -> Result<String> {
    let email = text.trim().to_lowercase();
    let is_part = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || ".-_+'".contains(c))
    };
    match email.split_once('@') {
        Some((local, domain)) if is_part(local) && is_part(domain) && email.len() <= 200 => {
            Ok(email)
        }
        _ => Err(Refusal::Invalid.at(
            "email",
            format!("{} is not an email address such as name@example.net", quoted(text)),
        )),
    }
}

/// The holder of the numbers whose possession a user has proved, made if there is none.
pub(super) async fn personal_holder(
    change: &mut Change<'_>,
    user_id: i64,
    name: &str,
) -> Result<i64> {
    let existing: Option<i64> =
        sqlx::query_scalar("SELECT personal_holder_id FROM users WHERE id = $1")
            .bind(user_id)
            .fetch_one(change.db())
            .await?;
    let holder_id = match existing {
        Some(id) => id,
        None => holders::add_named(change, "person", name, None).await?.id,
    };
    sqlx::query("UPDATE users SET personal_holder_id = $2 WHERE id = $1")
        .bind(user_id)
        .bind(holder_id)
        .execute(change.db())
        .await?;
    join(change, user_id, holder_id, true).await?;
    Ok(holder_id)
}
