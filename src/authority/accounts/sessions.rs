//! Signing in. A session's rights are read afresh on every request, so a removal takes effect at once.

use std::net::IpAddr;

use time::Duration;

use super::{User, UserRole, password};
use crate::authority::audit::Entry;
use crate::authority::change::{Change, Mode};
use crate::authority::secrets::{digest, new_secret};
use crate::authority::throttle::{self, Limit};
use crate::authority::{Access, Actor, Authority, Refusal, Result};

const LIFETIME: Duration = Duration::hours(12);
const FOR_ACCOUNT_FROM_CLIENT: Limit = Limit {
    what: "failed sign-ins to this account from your address",
    count: 8,
    per: Duration::minutes(15),
};
/// Higher, so that one stranger cannot lock its owner out.
const FOR_ACCOUNT: Limit =
    Limit { what: "failed sign-ins to this account", count: 40, per: Duration::minutes(15) };
const FROM_CLIENT: Limit =
    Limit { what: "failed sign-ins from your address", count: 30, per: Duration::minutes(15) };

pub struct Session {
    digest: [u8; 32],
    pub user: User,
    /// Nothing for a user with no role, such as an applicant.
    pub actor: Option<Actor>,
    /// The handle of the holder that it acts for. Staff act for none.
    pub holder: Option<String>,
}

impl Authority {
    /// A new session's secret.
    pub async fn sign_in(
        &self,
        client: IpAddr,
        email: &str,
        password: &str,
        code: &str,
    ) -> Result<String> {
        let (email, client) = (email.trim().to_lowercase(), throttle::network(client).to_string());
        let limits = [
            (FROM_CLIENT, client.clone()),
            (FOR_ACCOUNT_FROM_CLIENT, format!("{email} {client}")),
            (FOR_ACCOUNT, email.clone()),
        ];
        for (limit, subject) in &limits {
            self.throttle(limit, subject).await?;
        }
        let find = sqlx::query_as(
            "SELECT id, password_hash, totp_step IS NOT NULL FROM users WHERE email = $1",
        );
        let (id, hash, two_step): (i64, Option<String>, bool) =
            find.bind(&email).fetch_optional(&self.pool).await?.unwrap_or_default();
        // What was typed for an unknown address may be a password, so it is not recorded.
        let actor = Actor::visitor(
            if id == 0 { "visitor".to_owned() } else { format!("user {email}") },
            None,
        );
        let verdict = if !password::matches(password, hash).await? {
            Err(Refusal::Unauthenticated.at("password", "the address or the password is wrong"))
        } else if two_step && !self.use_totp_code(id, code).await? {
            Err(Refusal::Unauthenticated.at(
                "code",
                "this account needs a current code from its authenticator, along with the password",
            ))
        } else {
            Ok(())
        };
        let secret = self
            .change(&actor, "user.sign-in", Mode::Shared, async |change| {
                verdict?;
                change.audit(Entry::new("user.sign-in", "signed in".to_owned()));
                open(change, id, None).await
            })
            .await?;
        for (limit, subject) in &limits {
            self.forgive(limit, subject).await?;
        }
        Ok(secret)
    }

    pub async fn session(&self, secret: &str) -> Result<Option<Session>> {
        let (digest, mut db) = (digest(secret), self.pool.acquire().await?);
        let find = sqlx::query_as(
            "SELECT s.user_id, m.holder_id, m.owner, handle FROM sessions s
             LEFT JOIN memberships m USING (user_id) LEFT JOIN holders h ON h.id = m.holder_id
             WHERE sha256 = $1 AND expires_at > $2 ORDER BY m.holder_id = s.holder_id DESC NULLS LAST, handle LIMIT 1",
        );
        type Row = (i64, Option<i64>, Option<bool>, Option<String>);
        let Some((user_id, holder_id, owner, handle)): Option<Row> =
            find.bind(digest).bind(self.clock.now()).fetch_optional(&mut *db).await?
        else {
            return Ok(None);
        };
        let user = super::by_id(&mut db, user_id).await?;
        let access = match user.staff_role {
            Some(UserRole::Admin) => Some(Access::Admin),
            Some(_) => Some(Access::Auditor),
            None => holder_id.zip(owner).map(|(id, owner)| Access::Holder { id, owner }),
        };
        let (actor, holder) = (
            access.map(|access| Actor { access, ..user.as_self() }),
            handle.filter(|_| user.staff_role.is_none()),
        );
        Ok(Some(Session { digest, user, actor, holder }))
    }

    /// Has the session act for another of its user's holders. Naming any other has no effect.
    pub async fn act_for(&self, session: &Session, handle: &str) -> Result<()> {
        let update = sqlx::query(
            "UPDATE sessions s SET holder_id = h.id FROM holders h JOIN memberships m ON m.holder_id = h.id
             WHERE sha256 = $1 AND handle = $2 AND m.user_id = s.user_id",
        );
        Ok(update.bind(session.digest).bind(handle).execute(&self.pool).await.map(drop)?)
    }

    pub async fn sign_out(&self, session: &Session) -> Result<()> {
        Ok(sqlx::query("DELETE FROM sessions WHERE sha256 = $1")
            .bind(session.digest)
            .execute(&self.pool)
            .await
            .map(drop)?)
    }

    /// Ends all of the user's sessions, and gives a new one's secret.
    pub async fn change_password(
        &self,
        session: &Session,
        current: &str,
        new: &str,
    ) -> Result<String> {
        self.confirm_password(session, "current", current).await?;
        let hash = password::hash(new).await?;
        self.change(&session.user.as_self(), "user.password", Mode::Shared, async |change| {
            set_password(change, session.user.id, &hash).await
        })
        .await
    }

    pub(super) async fn confirm_password(
        &self,
        session: &Session,
        field: &'static str,
        password: &str,
    ) -> Result<()> {
        self.throttle(&FOR_ACCOUNT, &session.user.email).await?;
        let hash = sqlx::query_scalar("SELECT password_hash FROM users WHERE id = $1")
            .bind(session.user.id)
            .fetch_one(&self.pool)
            .await?;
        if password::matches(password, hash).await? {
            self.forgive(&FOR_ACCOUNT, &session.user.email).await
        } else {
            Err(Refusal::Invalid.at(field, "that is not your password"))
        }
    }
}

/// A new session's secret.
pub(in crate::authority) async fn open(
    change: &mut Change<'_>,
    user_id: i64,
    holder_id: Option<i64>,
) -> Result<String> {
    let (secret, insert) =
        (new_secret(), sqlx::query("INSERT INTO sessions VALUES ($1, $2, $3, $4)"));
    insert
        .bind(digest(&secret))
        .bind(user_id)
        .bind(holder_id)
        .bind(change.now + LIFETIME)
        .execute(change.db())
        .await?;
    Ok(secret)
}

/// Ends the user's sessions, and gives a new one's secret.
pub(super) async fn set_password(
    change: &mut Change<'_>,
    user_id: i64,
    hash: &str,
) -> Result<String> {
    let update = sqlx::query(
        "WITH _ AS (DELETE FROM sessions WHERE user_id = $1) UPDATE users SET password_hash = $2 WHERE id = $1",
    );
    update.bind(user_id).bind(hash).execute(change.db()).await?;
    change.audit(Entry::new("user.password", "set a new password".to_owned()));
    open(change, user_id, None).await
}
