//! Orders, their authorizations and challenges, certificates and revocation (RFC 8555 sections 7.4 to 7.6).

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use serde_json::{Value, json};
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::request::Signed;
use crate::authority::acme::orders::{NewOrder, Order, OrderStatus};
use crate::authority::acme::revocation::Revoker;
use crate::authority::acme::{Result, refused};
use crate::pki::crl::Reason;
use crate::pki::jws;
use crate::text::timestamp;

pub async fn create(request: Signed) -> Result<HttpResponse> {
    let Some([identifier]) = request.payload["identifiers"].as_array().map(Vec::as_slice) else {
        return Err(refused(
            "malformed",
            "an order must have exactly one identifier; put all the numbers in one TNAuthList",
        ));
    };
    let is_list =
        identifier["type"].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("TNAuthList"));
    let time = |name: &str| {
        let at = request.payload[name]
            .as_str()
            .map(|text| OffsetDateTime::parse(text, &Rfc3339))
            .transpose();
        at.map_err(|_| refused("malformed", format!("`{name}` is not an RFC 3339 time")))
    };
    let new = NewOrder {
        issuer: request.http.match_info().get("issuer"),
        identifier: identifier["value"].as_str().filter(|_| is_list).ok_or_else(|| {
            refused("unsupportedIdentifier", "the identifier must be a TNAuthList")
        })?,
        not_before: time("notBefore")?,
        not_after: time("notAfter")?,
        replaces: request.payload["replaces"].as_str(),
    };
    Ok(render(
        &request,
        &request.authority.create_order(request.account()?, new).await?,
        StatusCode::CREATED,
    ))
}

pub async fn show(request: Signed) -> Result<HttpResponse> {
    Ok(render(
        &request,
        &request.authority.order(request.account()?, request.id()).await?,
        StatusCode::OK,
    ))
}

pub async fn authorization(request: Signed) -> Result<HttpResponse> {
    let mut order = request.authority.order(request.account()?, request.id()).await?;
    if request.payload["status"] == "deactivated" {
        request.authority.close_order(&order.id, OrderStatus::Deactivated, None).await?;
        order.status = OrderStatus::Deactivated;
    }
    let challenge = challenge_of(&request, &order);
    let status = if order.status == OrderStatus::Deactivated {
        "deactivated".into()
    } else {
        challenge["status"].clone()
    };
    Ok(HttpResponse::Ok().json(json!({"status": status, "expires": timestamp(order.expires_at), "identifier": identifier_of(&order), "challenges": [challenge]})))
}

/// RFC 9448 calls the token `tkauth`, and SHAKEN's clients call it `atc`.
pub async fn challenge(request: Signed) -> Result<HttpResponse> {
    let order = match request.payload["tkauth"].as_str().or(request.payload["atc"].as_str()) {
        Some(token) => {
            request.authority.answer_challenge(request.account()?, request.id(), token).await?
        }
        None if request.payload.is_null() => {
            request.authority.order(request.account()?, request.id()).await?
        }
        None => return Err(refused("malformed", "give the authority token as `tkauth`")),
    };
    let up = format!("<{}>;rel=\"up\"", request.link(&format!("order/{}/authorization", order.id)));
    Ok(HttpResponse::Ok().insert_header((header::LINK, up)).json(challenge_of(&request, &order)))
}

pub async fn finalize(request: Signed) -> Result<HttpResponse> {
    Ok(render(
        &request,
        &request
            .authority
            .finalize(request.account()?, request.id(), &bytes(&request, "csr")?)
            .await?,
        StatusCode::OK,
    ))
}

pub async fn certificate(request: Signed) -> Result<HttpResponse> {
    let certificate =
        request.authority.ordered_certificate(request.account()?, request.id()).await?;
    Ok(HttpResponse::Ok().content_type(crate::pki::pem::CHAIN_MEDIA_TYPE).body(certificate.chain))
}

pub async fn revoke(request: Signed) -> Result<HttpResponse> {
    let code = serde_json::from_value::<Option<u32>>(request.payload["reason"].clone()).ok();
    let reason = code
        .and_then(|code| Reason::from_code(code.unwrap_or(0)))
        .ok_or_else(|| refused("badRevocationReason", "the reason must be 0 to 5, or 9"))?;
    let revoker = request.account().map_or(Revoker::Key(&request.key), Revoker::Account);
    request.authority.revoke_by_acme(revoker, bytes(&request, "certificate")?, reason).await?;
    Ok(HttpResponse::Ok().finish())
}

fn bytes(request: &Signed, name: &str) -> Result<Vec<u8>> {
    request.payload[name]
        .as_str()
        .and_then(jws::decode_any)
        .ok_or_else(|| refused("malformed", format!("`{name}` must be DER in base64url")))
}

fn render(request: &Signed, order: &Order, status: StatusCode) -> HttpResponse {
    let url = request.link(&format!("order/{}", order.id));
    let state = match order.status {
        OrderStatus::Pending => "pending",
        OrderStatus::Ready => "ready",
        OrderStatus::Valid => "valid",
        OrderStatus::Invalid | OrderStatus::Deactivated => "invalid",
    };
    HttpResponse::build(status).insert_header((header::LOCATION, url.as_str())).json(without_nulls(
        json!({
            "status": state,
            "expires": timestamp(order.expires_at),
            "identifiers": [identifier_of(order)],
            "notAfter": order.not_after.map(timestamp),
            "replaces": order.replaces,
            "error": error_of(order),
            "authorizations": [format!("{url}/authorization")],
            "finalize": format!("{url}/finalize"),
            "certificate": order.locator.map(|_| format!("{url}/certificate")),
            "x5u": order.locator.map(|locator| request.authority.urls.x5u(locator)),
        }),
    ))
}

fn challenge_of(request: &Signed, order: &Order) -> Value {
    let status = match (order.validated_at, order.status) {
        (Some(_), _) => "valid",
        (None, OrderStatus::Pending) => "pending",
        (None, _) => "invalid",
    };
    without_nulls(json!({
        "type": "tkauth-01",
        "tkauth-type": "atc",
        "token-authority": format!("{}/at", request.authority.urls.public),
        "url": request.link(&format!("order/{}/challenge", order.id)),
        "token": order.id,
        "status": status,
        "validated": order.validated_at.map(timestamp),
        "error": error_of(order).filter(|_| status == "invalid"),
    }))
}

fn identifier_of(order: &Order) -> Value {
    json!({"type": "TNAuthList", "value": order.identifier})
}

fn error_of(order: &Order) -> Option<Value> {
    order.error.as_ref().map(|detail| json!({"type": super::error_type("unauthorized"), "detail": detail, "status": 403}))
}

fn without_nulls(mut object: Value) -> Value {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    object
}
