//! API tokens. Only their hashes are stored.

use serde::{Deserialize, Serialize};
use sqlx::{PgConnection, PgPool};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::audit::Entry;
use super::batches::Batches;
use super::change::{Change, Mode};
use super::secrets::{digest, new_secret};
use super::{Access, Actor, Authority, Page, PageRequest, Refusal, Result, holders};
use crate::Clock;
use crate::text::{label, parse_future_moment};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum TokenRole {
    Admin,
    Auditor,
    #[default]
    Holder,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Token {
    pub id: i64,
    pub name: String,
    pub role: TokenRole,
    pub holder: Option<String>,
    #[serde(skip)]
    holder_id: Option<i64>,
    #[serde(with = "time::serde::rfc3339")]
    pub created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    pub expires_at: Option<OffsetDateTime>,
    #[serde(with = "time::serde::rfc3339::option")]
    pub revoked_at: Option<OffsetDateTime>,
    /// The token itself. It is given once, when it is created.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[sqlx(skip)]
    pub token: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewToken {
    pub role: TokenRole,
    /// For the role `holder`, and no other.
    pub holder: Option<String>,
    /// What it is for. The audit log shows this.
    pub name: Option<String>,
    /// A time, a date or a duration. The default is no expiry.
    pub until: Option<String>,
}

/// `$1` is the holder to whose tokens the rows are confined, or null.
macro_rules! select_tokens {
    ($rest:literal) => {
        sqlx::query_as::<_, Token>(concat!(
            "SELECT t.id, t.name, role, handle AS holder, holder_id, t.created_at, expires_at, revoked_at
             FROM tokens t LEFT JOIN holders h ON h.id = holder_id WHERE ($1::bigint IS NULL OR holder_id = $1) ",
            $rest
        ))
    };
}

impl Authority {
    /// A holder's token cannot make another, so revoking one that leaked is enough.
    pub async fn create_token(&self, actor: &Actor, new: NewToken) -> Result<Token> {
        self.change(actor, "token.create", Mode::Shared, async |change| create(change, new).await)
            .await
    }

    pub async fn revoke_token(&self, actor: &Actor, id: i64) -> Result<Token> {
        self.change(actor, "token.revoke", Mode::Shared, async |change| {
            let token = find(change.db(), actor, id).await?;
            // A token that has leaked must not be able to lock its holder out.
            if actor.name != actor_name(id, &token.name) {
                actor.require_owner()?;
            }
            if token.revoked_at.is_some() {
                return Ok(token);
            }
            sqlx::query("UPDATE tokens SET revoked_at = $2 WHERE id = $1")
                .bind(id)
                .bind(change.now)
                .execute(change.db())
                .await?;
            change.audit(Entry {
                holder_id: token.holder_id,
                ..Entry::new("token.revoke", format!("revoked token {id} ({})", token.name))
            });
            Ok(Token { revoked_at: Some(change.now), ..token })
        })
        .await
    }

    pub async fn token(&self, actor: &Actor, id: i64) -> Result<Token> {
        find(&mut *self.pool.acquire().await?, actor, id).await
    }

    pub async fn tokens(
        &self,
        actor: &Actor,
        holder: Option<&str>,
        page: &PageRequest,
    ) -> Result<Page<Token>> {
        let query = select_tokens!("AND t.id < $2 ORDER BY t.id DESC LIMIT $3")
            .bind(self.holder_filter(actor, holder).await?);
        Ok(page.page(
            query.bind(page.before_id()?).bind(page.rows()).fetch_all(&self.pool).await?,
            |token| token.id,
        ))
    }
}

async fn create(change: &mut Change<'_>, new: NewToken) -> Result<Token> {
    let actor = change.actor;
    actor.require_owner()?;
    let holder = match (new.role, &new.holder) {
        (TokenRole::Holder, Some(name)) => Some(holders::find_own(change.db(), actor, name).await?),
        (TokenRole::Admin | TokenRole::Auditor, None) => actor.require_admin().map(|()| None)?,
        _ => {
            return Err(
                Refusal::Invalid.at("holder", "give either a holder, or the role admin or auditor")
            );
        }
    };
    let name = new
        .name
        .or(holder.as_ref().map(|holder| holder.handle.clone()))
        .unwrap_or(label(&new.role));
    let until = new.until.map(|text| parse_future_moment(&text, change.now)).transpose();
    let until = until.map_err(|error| Refusal::Invalid.at("until", error))?;
    let (secret, holder_id) = (format!("stirca_{}", new_secret()), holder.map(|holder| holder.id));
    let insert = sqlx::query_scalar(
        "INSERT INTO tokens (sha256, name, role, holder_id, created_at, expires_at) VALUES ($1, $2, $3, $4, $5, $6) RETURNING id",
    );
    let insert = insert
        .bind(digest(&secret))
        .bind(holders::valid_name("name", &name)?)
        .bind(new.role)
        .bind(holder_id);
    let id = insert.bind(change.now).bind(until).fetch_one(change.db()).await?;
    change.audit(Entry {
        holder_id,
        ..Entry::new("token.create", format!("created {} token {id} ({name})", label(&new.role)))
    });
    Ok(Token { token: Some(secret), ..find(change.db(), actor, id).await? })
}

/// One thread's way to [`authenticate`]. Tokens that come together are looked up together, and none is remembered.
pub struct Authenticator(Batches<[u8; 32], Result<Actor>>);

impl Authenticator {
    pub fn start(pool: PgPool, clock: Clock) -> Self {
        Self(Batches::start(async move |digests: Vec<_>| {
            actors(&pool, &digests, clock.now()).await
        }))
    }

    pub async fn authenticate(&self, token: &str) -> Result<Actor> {
        self.0.submit(digest(token)).await?
    }
}

/// It only reads, so it works on a standby.
pub async fn authenticate(pool: &PgPool, token: &str, now: OffsetDateTime) -> Result<Actor> {
    actors(pool, &[digest(token)], now).await?.remove(0)
}

async fn actors(
    pool: &PgPool,
    digests: &[[u8; 32]],
    now: OffsetDateTime,
) -> Result<Vec<Result<Actor>>> {
    type Row = ([u8; 32], i64, String, TokenRole, Option<i64>);
    let query = sqlx::query_as(
        "SELECT sha256, id, name, role, holder_id FROM tokens WHERE sha256 = ANY ($1) AND revoked_at IS NULL AND coalesce(expires_at > $2, true)",
    );
    let rows: Vec<Row> = query.bind(digests).bind(now).fetch_all(pool).await?;
    let actor = |digest| {
        let (_, id, name, role, holder_id) = rows.iter().find(|row| row.0 == digest)?;
        let access = match role {
            TokenRole::Admin => Access::Admin,
            TokenRole::Auditor => Access::Auditor,
            TokenRole::Holder => Access::Holder { id: (*holder_id)?, owner: false },
        };
        Some(Actor { name: actor_name(*id, name), access, user_id: None })
    };
    let unknown = || Refusal::Unauthenticated.because("the token is unknown, expired or revoked");
    Ok(digests.iter().map(|&digest| actor(digest).ok_or_else(unknown)).collect())
}

fn actor_name(id: i64, name: &str) -> String {
    format!("token {id} ({name})")
}

async fn find(db: &mut PgConnection, actor: &Actor, id: i64) -> Result<Token> {
    let found =
        select_tokens!("AND t.id = $2").bind(actor.holder_id()).bind(id).fetch_optional(db).await?;
    found.ok_or_else(|| {
        Refusal::NotFound.because(format!("there is no token {id} that you can see"))
    })
}
