//! API tokens.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{delete, get, post};

use super::{Answer, Caller, Created, OfHolder, created};
use crate::authority::tokens::{NewToken, Token};
use crate::authority::{Authority, Page, PageRequest};

/// List tokens, newest first
#[utoipa::path(params(OfHolder, PageRequest), responses((status = 200, body = Page<Token>)))]
#[get("/tokens")]
pub async fn list_tokens(
    authority: Data<Authority>,
    caller: Caller,
    of: Query<OfHolder>,
    page: Query<PageRequest>,
) -> Answer<Page<Token>> {
    Ok(Json(authority.tokens(&caller, of.holder.as_deref(), &page).await?))
}

/// Create a token
#[utoipa::path(request_body = NewToken, responses((status = 201, body = Token)))]
#[post("/tokens")]
pub async fn create_token(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewToken>,
) -> Created<Token> {
    created(authority.create_token(&caller, new.0).await?)
}

/// Show a token, without its secret
#[utoipa::path(responses((status = 200, body = Token)))]
#[get("/tokens/{id}")]
pub async fn show_token(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Token> {
    Ok(Json(authority.token(&caller, *id).await?))
}

/// Revoke a token
#[utoipa::path(responses((status = 200, body = Token)))]
#[delete("/tokens/{id}")]
pub async fn revoke_token(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Token> {
    Ok(Json(authority.revoke_token(&caller, *id).await?))
}
