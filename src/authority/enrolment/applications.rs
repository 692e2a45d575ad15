//! A carrier's claim to an SPC. The claim grants nothing; an admin's approval joins the applicant to the holder.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use crate::authority::accounts::{self, Enrollee, User, sessions};
use crate::authority::audit::Entry;
use crate::authority::change::Mode;
use crate::authority::holders::{self, NewHolder};
use crate::authority::throttle::{self, Limit};
use crate::authority::{Actor, Authority, Page, PageRequest, Refusal, Result};

const FROM_CLIENT: Limit =
    Limit { what: "applications from your address", count: 10, per: Duration::HOUR };

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum ApplicationState {
    Pending,
    Approved,
    Rejected,
}

#[derive(Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Application {
    pub id: i64,
    #[serde(skip)]
    user_id: i64,
    /// The applicant's address, which nothing has verified.
    pub email: String,
    pub applicant: String,
    pub organization: String,
    pub country: String,
    pub spc: String,
    pub state: ApplicationState,
    pub reason: Option<String>,
    #[serde(with = "time::serde::rfc3339")]
    pub created_at: OffsetDateTime,
}

pub struct Claim<'a> {
    pub organization: &'a str,
    pub country: &'a str,
    pub spc: &'a str,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Decision {
    pub approve: bool,
    /// Shown to the applicant. A rejection needs one.
    pub reason: Option<String>,
}

macro_rules! select_applications {
    ($rest:literal) => {
        sqlx::query_as::<_, Application>(concat!("SELECT a.*, email, u.name AS applicant FROM applications a JOIN users u ON u.id = user_id ", $rest))
    };
}

impl Authority {
    /// Gives a new session's secret.
    pub async fn apply(
        &self,
        client: IpAddr,
        enrollee: Enrollee<'_>,
        claim: Claim<'_>,
    ) -> Result<String> {
        let organization = holders::valid_name("organization", claim.organization)?;
        let (country, spc) =
            (holders::valid_country(claim.country)?, holders::valid_spc(claim.spc)?);
        self.throttle(&FROM_CLIENT, &throttle::network(client).to_string()).await?;
        let enrollee = enrollee.ready().await?;
        self.change(&enrollee.actor, "application.submit", Mode::Shared, async |change| {
            let user_id = enrollee.user_id(change).await?;
            let insert = sqlx::query_scalar(
                "INSERT INTO applications (user_id, organization, country, spc, created_at)
                 VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING id",
            );
            let id: Option<i64> = insert
                .bind(user_id)
                .bind(&organization)
                .bind(country)
                .bind(&spc)
                .bind(change.now)
                .fetch_optional(change.db())
                .await?;
            let id = id.ok_or_else(|| {
                Refusal::Conflict
                    .at("spc", format!("your application for {spc} is already waiting"))
            })?;
            change.audit(Entry::new(
                "application.submit",
                format!("application {id}: {organization} claims the SPC {spc}"),
            ));
            sessions::open(change, user_id, None).await
        })
        .await
    }

    /// Approval makes the applicant an owner of the holder with that SPC, which is made if there is none.
    pub async fn decide_application(
        &self,
        actor: &Actor,
        id: i64,
        decision: Decision,
    ) -> Result<Application> {
        let action = if decision.approve { "application.approve" } else { "application.reject" };
        self.change(actor, action, Mode::Exclusive, async |change| {
            actor.require_admin()?;
            let Application { user_id, email, organization, country, spc, state, .. } =
                find(change.db(), id).await?;
            if state != ApplicationState::Pending {
                return Err(
                    Refusal::Conflict.because(format!("application {id} has already been decided"))
                );
            }
            let reason = match decision.reason.as_deref() {
                None if !decision.approve => {
                    return Err(Refusal::Invalid.at("reason", "give the applicant a reason"));
                }
                reason => reason.map(|reason| holders::valid_name("reason", reason)).transpose()?,
            };
            let state = if decision.approve {
                ApplicationState::Approved
            } else {
                ApplicationState::Rejected
            };
            let update = sqlx::query(
                "UPDATE applications SET state = $2, reason = $3, decided_at = $4 WHERE id = $1",
            );
            update.bind(id).bind(state).bind(&reason).bind(change.now).execute(change.db()).await?;
            change.audit(Entry::new(
                action,
                format!(
                    "application {id}, by {email} for the SPC {spc}: {}",
                    reason.as_deref().unwrap_or("approved")
                ),
            ));
            if decision.approve {
                let holder = match holders::with_spc(change.db(), &spc).await? {
                    Some(holder) => holder,
                    None => {
                        holders::add(
                            change,
                            NewHolder {
                                handle: spc.clone(),
                                name: Some(organization),
                                spc: Some(spc),
                                country: Some(country),
                            },
                        )
                        .await?
                    }
                };
                accounts::join(change, user_id, holder.id, true).await?;
            }
            find(change.db(), id).await
        })
        .await
    }

    pub async fn application(&self, actor: &Actor, id: i64) -> Result<Application> {
        actor.require_staff()?;
        find(&mut *self.pool.acquire().await?, id).await
    }

    /// Newest first.
    pub async fn applications(
        &self,
        actor: &Actor,
        state: Option<ApplicationState>,
        page: &PageRequest,
    ) -> Result<Page<Application>> {
        actor.require_staff()?;
        let query = select_applications!(
            "WHERE a.id < $1 AND state = coalesce($2, state) ORDER BY a.id DESC LIMIT $3"
        );
        Ok(page.page(
            query
                .bind(page.before_id()?)
                .bind(state)
                .bind(page.rows())
                .fetch_all(&self.pool)
                .await?,
            |application| application.id,
        ))
    }

    pub async fn own_applications(&self, user: &User) -> Result<Vec<Application>> {
        Ok(select_applications!("WHERE user_id = $1 ORDER BY a.id DESC LIMIT 20")
            .bind(user.id)
            .fetch_all(&self.pool)
            .await?)
    }
}

async fn find(db: &mut PgConnection, id: i64) -> Result<Application> {
    select_applications!("WHERE a.id = $1")
        .bind(id)
        .fetch_optional(db)
        .await?
        .ok_or_else(|| Refusal::NotFound.because(format!("there is no application {id}")))
}
