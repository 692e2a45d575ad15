//! Accounts (RFC 8555 section 7.3).

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use serde_json::{Value, json};

use super::request::Signed;
use crate::authority::acme::accounts::Account;
use crate::authority::acme::{Result, refused};
use crate::http::client;
use crate::pki::jws::{Jwk, Jws};

pub async fn create(request: Signed) -> Result<HttpResponse> {
    if request.account().is_ok() {
        return Err(refused("malformed", "this request must give its key as `jwk`"));
    }
    match request.authority.acme_account_with(&request.key).await? {
        Some(account) if account.deactivated => {
            return Err(refused("unauthorized", "the account is deactivated"));
        }
        Some(account) => return Ok(render(&request, &account, StatusCode::OK)),
        None if request.payload["onlyReturnExisting"] == true => {
            return Err(refused("accountDoesNotExist", "no account has this key"));
        }
        None => {}
    }
    let binding = request
        .payload
        .get("externalAccountBinding")
        .filter(|binding| !binding.is_null())
        .map(|binding| inner(&request, binding))
        .transpose()?;
    let account = request
        .authority
        .create_acme_account(
            client::address(&request.http),
            &request.key,
            &contact(&request)?.unwrap_or_default(),
            binding.as_ref(),
        )
        .await?;
    Ok(render(&request, &account, StatusCode::CREATED))
}

pub async fn update(mut request: Signed) -> Result<HttpResponse> {
    let mut account = own_account(&mut request)?;
    if let Some(contact) = contact(&request)? {
        account.contact = contact;
        request.authority.update_acme_account(&account, "new contacts").await?;
    }
    if request.payload["status"] == "deactivated" {
        account.deactivated = true;
        request.authority.update_acme_account(&account, "deactivated").await?;
    }
    Ok(render(&request, &account, StatusCode::OK))
}

pub async fn list_orders(mut request: Signed) -> Result<HttpResponse> {
    let account = own_account(&mut request)?;
    let (ids, mut response) = (
        request.authority.order_ids(&account, request.http.query_string()).await?,
        HttpResponse::Ok(),
    );
    if let Some(last) = ids.get(99) {
        response.insert_header((
            header::LINK,
            format!(
                "<{}?{last}>;rel=\"next\"",
                request.link(&format!("account/{}/orders", account.id))
            ),
        ));
    }
    Ok(response.json(json!({"orders": Vec::from_iter(ids.iter().map(|id| request.link(&format!("order/{id}"))))})))
}

/// Section 7.3.5: the old key signs a request that the new key has signed.
pub async fn change_key(mut request: Signed) -> Result<HttpResponse> {
    let (mut account, inner) = (request.take_account()?, inner(&request, &request.payload)?);
    let new: Option<Jwk> =
        inner.header.get("jwk").and_then(|key| serde_json::from_value(key.clone()).ok());
    let new = new
        .filter(|new| inner.is_signed_by(new))
        .ok_or_else(|| refused("malformed", "the inner JWS is not signed by its own `jwk`"))?;
    let change: Value = serde_json::from_slice(&inner.payload).unwrap_or_default();
    if change["account"] != url(&request, &account)
        || serde_json::from_value::<Jwk>(change["oldKey"].clone()).ok().as_ref()
            != Some(&account.jwk)
    {
        return Err(refused(
            "unauthorized",
            "the inner JWS names another account or another old key",
        ));
    }
    if let Some(other) = request.authority.acme_account_with(&new).await? {
        let problem = json!({"type": super::error_type("malformed"), "detail": "the new key already has an account"});
        return Ok(HttpResponse::Conflict()
            .insert_header((header::LOCATION, url(&request, &other)))
            .content_type("application/problem+json")
            .json(problem));
    }
    account.jwk = new;
    request.authority.update_acme_account(&account, "a new key").await?;
    Ok(render(&request, &account, StatusCode::OK))
}

fn own_account(request: &mut Signed) -> Result<Account> {
    Some(request.take_account()?)
        .filter(|account| account.id.to_string() == request.id())
        .ok_or_else(|| refused("unauthorized", "that is another account"))
}

/// A JWS inside a request, which must be for the same URL and have no nonce.
fn inner(request: &Signed, json: &Value) -> Result<Jws> {
    let inner = Jws::from_json(json).filter(|inner| {
        inner.text("url") == Some(&request.url) && !inner.header.contains_key("nonce")
    });
    inner.ok_or_else(|| {
        refused("malformed", "the inner JWS is malformed, has a nonce, or is for another URL")
    })
}

fn contact(request: &Signed) -> Result<Option<Vec<String>>> {
    serde_json::from_value(request.payload["contact"].clone())
        .map_err(|_| refused("malformed", "`contact` must be an array of URLs"))
}

fn url(request: &Signed, account: &Account) -> String {
    request.link(&format!("account/{}", account.id))
}

fn render(request: &Signed, account: &Account, status: StatusCode) -> HttpResponse {
    let (url, state) =
        (url(request, account), if account.deactivated { "deactivated" } else { "valid" });
    HttpResponse::build(status).insert_header((header::LOCATION, url.as_str())).json(
        json!({"status": state, "contact": account.contact, "orders": format!("{url}/orders")}),
    )
}
