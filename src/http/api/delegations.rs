//! Delegations.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{HttpResponse, delete, get, patch, post};

use super::{Answer, Caller, Created, created, ranges};
use crate::authority::accounts::links::Link;
use crate::authority::delegations::{
    Delegation, DelegationChange, DelegationFilter, DelegationUpdate, NewDelegation,
};
use crate::authority::{Authority, Page, PageRequest};

/// List delegations, newest first
#[utoipa::path(params(DelegationFilter, PageRequest), responses((status = 200, body = Page<Delegation>)))]
#[get("/delegations")]
pub async fn list_delegations(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<DelegationFilter>,
    page: Query<PageRequest>,
) -> Answer<Page<Delegation>> {
    Ok(Json(authority.delegations(&caller, &filter, &page).await?))
}

/// Delegate numbers
#[utoipa::path(request_body = NewDelegation, responses((status = 201, body = Delegation)))]
#[post("/delegations")]
pub async fn add_delegation(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewDelegation>,
) -> Created<Delegation> {
    created(authority.delegate(&caller, new.0).await?)
}

/// Show a delegation
#[utoipa::path(responses((status = 200, body = Delegation)))]
#[get("/delegations/{id}")]
pub async fn show_delegation(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Delegation> {
    Ok(Json(authority.delegation(&caller, *id).await?))
}

/// Narrow, extend or end a delegation
#[utoipa::path(request_body = DelegationUpdate, responses((status = 200, body = DelegationChange)))]
#[patch("/delegations/{id}")]
pub async fn update_delegation(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
    update: Json<DelegationUpdate>,
) -> Answer<DelegationChange> {
    Ok(Json(authority.update_delegation(&caller, *id, update.0).await?))
}

/// List a delegation's ranges
#[utoipa::path(params(PageRequest), responses((status = 200, body = Page<String>)))]
#[get("/delegations/{id}/numbers")]
pub async fn list_delegation_numbers(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
    page: Query<PageRequest>,
) -> Answer<Page<String>> {
    ranges(authority.delegation_numbers(&caller, *id, &page).await?)
}

/// Make a one-time link that delegates numbers to a new customer, whose name is `to`
#[utoipa::path(request_body = NewDelegation, responses((status = 201, body = Link)))]
#[post("/invitations")]
pub async fn invite_customer(
    authority: Data<Authority>,
    caller: Caller,
    offer: Json<NewDelegation>,
) -> Created<Link> {
    created(authority.invite_customer(&caller, offer.0).await?)
}

/// Withdraw an invitation that has not been used
#[utoipa::path(responses((status = 204)))]
#[delete("/invitations/{id}")]
pub async fn withdraw_invitation(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Result<HttpResponse, super::Problem> {
    authority.withdraw_invitation(&caller, *id).await?;
    Ok(HttpResponse::NoContent().finish())
}
