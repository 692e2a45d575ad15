//! Holders.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{get, patch, post};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Answer, Caller, Created, created, ranges};
use crate::authority::acme::accounts::Binding;
use crate::authority::acme::tokens::{AuthorityToken, TokenRequest};
use crate::authority::holders::{Holder, HolderFilter, HolderUpdate, NewHolder};
use crate::authority::{Authority, Page, PageRequest};

#[derive(Deserialize, IntoParams)]
pub struct Start {
    /// Begin at the range that has this number, or follows it.
    from: Option<String>,
}

/// List holders, by handle
#[utoipa::path(params(HolderFilter, PageRequest), responses((status = 200, body = Page<Holder>)))]
#[get("/holders")]
pub async fn list_holders(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<HolderFilter>,
    page: Query<PageRequest>,
) -> Answer<Page<Holder>> {
    Ok(Json(authority.holders(&caller, &filter, &page).await?))
}

/// Add a holder
#[utoipa::path(request_body = NewHolder, responses((status = 201, body = Holder)))]
#[post("/holders")]
pub async fn add_holder(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewHolder>,
) -> Created<Holder> {
    created(authority.add_holder(&caller, new.0).await?)
}

/// Show a holder, by handle or SPC
#[utoipa::path(responses((status = 200, body = Holder)))]
#[get("/holders/{holder}")]
pub async fn show_holder(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
) -> Answer<Holder> {
    Ok(Json(authority.holder(&caller, &holder).await?))
}

/// Rename, suspend or resume a holder
#[utoipa::path(request_body = HolderUpdate, responses((status = 200, body = Holder)))]
#[patch("/holders/{holder}")]
pub async fn update_holder(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
    update: Json<HolderUpdate>,
) -> Answer<Holder> {
    Ok(Json(authority.update_holder(&caller, &holder, update.0).await?))
}

/// List the ranges of a holder's own holding
#[utoipa::path(params(Start, PageRequest), responses((status = 200, body = Page<String>)))]
#[get("/holders/{holder}/numbers")]
pub async fn list_holder_numbers(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
    start: Query<Start>,
    page: Query<PageRequest>,
) -> Answer<Page<String>> {
    ranges(authority.holder_numbers(&caller, &holder, start.from.as_deref(), &page).await?)
}

/// Make an authority token for ACME
#[utoipa::path(request_body = TokenRequest, responses((status = 201, body = AuthorityToken)))]
#[post("/holders/{holder}/authority-tokens")]
pub async fn create_authority_token(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
    request: Json<TokenRequest>,
) -> Created<AuthorityToken> {
    created(authority.create_authority_token(&caller, &holder, request.0).await?)
}

/// Make the credentials that bind one new ACME account to a holder
#[utoipa::path(responses((status = 201, body = Binding)))]
#[post("/holders/{holder}/acme-bindings")]
pub async fn create_acme_binding(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
) -> Created<Binding> {
    created(authority.create_binding(&caller, &holder).await?)
}
