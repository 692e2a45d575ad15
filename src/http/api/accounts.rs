//! The portal's users, and carriers' applications.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{delete, get, post};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Answer, Caller, Created, OfHolder, created};
use crate::authority::accounts::links::Link;
use crate::authority::accounts::{NewUser, User};
use crate::authority::enrolment::applications::{Application, ApplicationState, Decision};
use crate::authority::{Authority, Page, PageRequest};

#[derive(Deserialize, IntoParams)]
pub struct InState {
    state: Option<ApplicationState>,
}

/// List users, by address
#[utoipa::path(params(OfHolder, PageRequest), responses((status = 200, body = Page<User>)))]
#[get("/users")]
pub async fn list_users(
    authority: Data<Authority>,
    caller: Caller,
    of: Query<OfHolder>,
    page: Query<PageRequest>,
) -> Answer<Page<User>> {
    Ok(Json(authority.users(&caller, of.holder.as_deref(), &page).await?))
}

/// Add a user, and make the link that sets its password
#[utoipa::path(request_body = NewUser, responses((status = 201, body = Link)))]
#[post("/users")]
pub async fn add_user(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewUser>,
) -> Created<Link> {
    created(authority.add_user(&caller, new.0).await?)
}

/// Show a user
#[utoipa::path(responses((status = 200, body = User)))]
#[get("/users/{email}")]
pub async fn show_user(
    authority: Data<Authority>,
    caller: Caller,
    email: Path<String>,
) -> Answer<User> {
    Ok(Json(authority.user(&caller, &email).await?))
}

/// Remove a user, ending its sessions
#[utoipa::path(responses((status = 200, body = User)))]
#[delete("/users/{email}")]
pub async fn remove_user(
    authority: Data<Authority>,
    caller: Caller,
    email: Path<String>,
) -> Answer<User> {
    Ok(Json(authority.remove_user(&caller, &email).await?))
}

/// Make a link that sets a user's password and turns two-step sign-in off
#[utoipa::path(responses((status = 201, body = Link)))]
#[post("/users/{email}/reset")]
pub async fn reset_user(
    authority: Data<Authority>,
    caller: Caller,
    email: Path<String>,
) -> Created<Link> {
    created(authority.reset_user(&caller, &email).await?)
}

/// List carriers' applications, newest first
#[utoipa::path(params(InState, PageRequest), responses((status = 200, body = Page<Application>)))]
#[get("/applications")]
pub async fn list_applications(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<InState>,
    page: Query<PageRequest>,
) -> Answer<Page<Application>> {
    Ok(Json(authority.applications(&caller, filter.state, &page).await?))
}

/// Show an application
#[utoipa::path(responses((status = 200, body = Application)))]
#[get("/applications/{id}")]
pub async fn show_application(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Application> {
    Ok(Json(authority.application(&caller, *id).await?))
}

/// Approve or reject an application
#[utoipa::path(request_body = Decision, responses((status = 200, body = Application)))]
#[post("/applications/{id}/decision")]
pub async fn decide_application(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
    decision: Json<Decision>,
) -> Answer<Application> {
    Ok(Json(authority.decide_application(&caller, *id, decision.0).await?))
}
