//! The service itself: its settings, its audit log and its jobs.

use actix_web::web::{Data, Json, Query};
use actix_web::{get, post};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Answer, Caller, whole};
use crate::authority::audit::chain::Verification;
use crate::authority::audit::{AuditEntry, AuditFilter};
use crate::authority::jobs::Backlog;
use crate::authority::{Authority, Page, PageRequest};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Status {
    pub version: String,
    pub public_url: String,
    /// The country whose national numbers are understood.
    pub region: Option<String>,
    pub grace_seconds: i64,
    /// The caller, as the audit log names it.
    pub actor: String,
}

#[derive(Deserialize, IntoParams)]
pub struct Noted {
    /// The `head` of an earlier verification, which the chain must still pass through.
    head: Option<String>,
}

/// Show the service's settings, and who the caller is
#[utoipa::path(responses((status = 200, body = Status)))]
#[get("/status")]
pub async fn show_status(authority: Data<Authority>, caller: Caller) -> Json<Status> {
    Json(Status {
        version: env!("CARGO_PKG_VERSION").to_owned(),
        public_url: authority.urls.public.clone(),
        region: authority.policy.region.as_ref().map(ToString::to_string),
        grace_seconds: authority.policy.grace.whole_seconds(),
        actor: caller.name.clone(),
    })
}

/// Search the audit log, newest first
#[utoipa::path(params(AuditFilter, PageRequest), responses((status = 200, body = Page<AuditEntry>)))]
#[get("/audit")]
pub async fn search_audit_log(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<AuditFilter>,
    page: Query<PageRequest>,
) -> Answer<Page<AuditEntry>> {
    Ok(Json(authority.audit_log(&caller, &filter, &page).await?))
}

/// Check the audit log's hash chain
#[utoipa::path(params(Noted), responses((status = 200, body = Verification)))]
#[get("/audit/verification")]
pub async fn verify_audit_log(
    authority: Data<Authority>,
    caller: Caller,
    noted: Query<Noted>,
) -> Answer<Verification> {
    Ok(Json(authority.verify_audit_log(&caller, noted.head.as_deref()).await?))
}

/// Count the waiting jobs, by kind
#[utoipa::path(responses((status = 200, body = Page<Backlog>)))]
#[get("/jobs")]
pub async fn list_jobs(authority: Data<Authority>, caller: Caller) -> Answer<Page<Backlog>> {
    whole(authority.backlog(&caller).await?)
}

/// Run the jobs that are due, without waiting for the next second
#[utoipa::path(responses((status = 200, body = Page<Backlog>)))]
#[post("/jobs/run")]
pub async fn run_jobs(authority: Data<Authority>, caller: Caller) -> Answer<Page<Backlog>> {
    whole(authority.run_jobs(&caller).await?)
}

/// Download a consistent backup of everything but the master key
#[utoipa::path(responses((status = 200, content_type = "application/gzip")))]
#[get("/backup")]
pub async fn back_up(
    authority: Data<Authority>,
    caller: Caller,
) -> Result<actix_web::HttpResponse, super::Problem> {
    authority.note_backup(&caller).await?;
    let (sender, mut receiver) = tokio::sync::mpsc::channel(4);
    actix_web::rt::spawn(async move {
        let written = crate::database::backup::write(&authority.pool, async |chunk| {
            sender.send(Ok(chunk)).await.map_err(std::io::Error::other)
        })
        .await;
        // This breaks the connection, so that the client cannot take a part for the whole.
        if let Err(error) = written {
            let _ = sender.send(Err(error)).await;
        }
    });
    Ok(actix_web::HttpResponse::Ok()
        .content_type("application/gzip")
        .streaming(futures_util::stream::poll_fn(move |context| receiver.poll_recv(context))))
}
