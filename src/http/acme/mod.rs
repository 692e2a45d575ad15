//! ACME over HTTP (RFC 8555), with renewal information (RFC 9773) and RFC 9448's token endpoint.
//!
//! Accounts and orders are shared by all issuers. Only the directory and its newOrder differ.

mod accounts;
mod orders;
mod request;
mod token_authority;

use actix_web::dev::Service;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use serde_json::json;

use super::Problem;
use crate::authority::acme::orders::replaced_serial;
use crate::authority::acme::{AcmeError, Result, refused};
use crate::authority::{Authority, Error, Refusal};
use crate::repository::{Absent, Repository};
use crate::text::timestamp;

pub fn configure(config: &mut ServiceConfig) {
    let acme = web::scope("/acme")
        .wrap_fn(|request, service| {
            let (authority, response) =
                (request.app_data::<Data<Authority>>().cloned(), service.call(request));
            async move {
                let mut response = response.await?;
                let index = authority.as_ref().map(|authority| {
                    (
                        header::LINK,
                        format!("<{}/acme/directory>;rel=\"index\"", authority.urls.public),
                    )
                });
                let nonce = authority.map(|authority| {
                    (HeaderName::from_static("replay-nonce"), authority.new_nonce())
                });
                for (name, value) in index
                    .into_iter()
                    .chain(nonce)
                    .chain([(header::CACHE_CONTROL, "no-store".to_owned())])
                {
                    response.headers_mut().append(name, HeaderValue::try_from(value)?);
                }
                Ok(response)
            }
        })
        .service(web::resource("/new-nonce").head(HttpResponse::Ok).get(HttpResponse::NoContent))
        .service(web::resource("/new-account").post(accounts::create))
        .service(web::resource("/key-change").post(accounts::change_key))
        .service(web::resource("/revoke-cert").post(orders::revoke))
        .service(web::resource(["/directory", "/{issuer}/directory"]).get(directory))
        .service(web::resource(["/new-order", "/{issuer}/new-order"]).post(orders::create))
        .service(web::resource("/account/{id}").post(accounts::update))
        .service(web::resource("/account/{id}/orders").post(accounts::list_orders))
        .service(web::resource("/order/{id}").post(orders::show))
        .service(web::resource("/order/{id}/authorization").post(orders::authorization))
        .service(web::resource("/order/{id}/challenge").post(orders::challenge))
        .service(web::resource("/order/{id}/finalize").post(orders::finalize))
        .service(web::resource("/order/{id}/certificate").post(orders::certificate))
        .service(web::resource("/renewal-info/{id}").get(renewal_information));
    config.service(acme).configure(token_authority::configure);
}

async fn directory(
    request: HttpRequest,
    authority: Data<Authority>,
    repository: Data<Repository>,
) -> Result<HttpResponse> {
    let (base, issuer) =
        (format!("{}/acme", authority.urls.public), request.match_info().get("issuer"));
    if issuer.is_some_and(|name| matches!(repository.root(name), Err(Absent::Unknown))) {
        return Err(Refusal::NotFound.because("there is no issuer of that name").into());
    }
    Ok(HttpResponse::Ok().json(json!({
        "newNonce": format!("{base}/new-nonce"),
        "newAccount": format!("{base}/new-account"),
        "newOrder": issuer.map_or(format!("{base}/new-order"), |issuer| format!("{base}/{issuer}/new-order")),
        "revokeCert": format!("{base}/revoke-cert"),
        "keyChange": format!("{base}/key-change"),
        "renewalInfo": format!("{base}/renewal-info"),
        "meta": {"website": authority.urls.public, "externalAccountRequired": authority.policy.acme_requires_binding},
    })))
}

/// It needs no account, so it comes from memory.
async fn renewal_information(
    id: web::Path<String>,
    repository: Data<Repository>,
) -> Result<HttpResponse> {
    let serial = replaced_serial(&id)
        .ok_or_else(|| refused("malformed", "that is not a certificate's identifier"))?;
    let [start, end] = repository
        .renewal_window(&serial)
        .ok_or_else(|| Refusal::NotFound.because("there is no such certificate"))?;
    let ask_again = ((end - start) / 4_i32).whole_seconds().clamp(60, 3600);
    Ok(HttpResponse::Ok()
        .insert_header((header::RETRY_AFTER, ask_again))
        .json(json!({"suggestedWindow": {"start": timestamp(start), "end": timestamp(end)}})))
}

impl ResponseError for AcmeError {
    fn status_code(&self) -> StatusCode {
        classify(self).1
    }

    fn error_response(&self) -> HttpResponse {
        let (kind, status) = classify(self);
        let mut problem = json!({"type": error_type(kind), "detail": self.to_string(), "status": status.as_u16()});
        let mut response = HttpResponse::build(status);
        match kind {
            "badSignatureAlgorithm" => problem["algorithms"] = json!(request::ALGORITHMS),
            "rateLimited" => drop(response.insert_header((header::RETRY_AFTER, 600))),
            "serverInternal" => tracing::error!(error = %self, "an ACME request failed"),
            _ => {}
        }
        response.content_type("application/problem+json").json(problem)
    }
}

fn error_type(kind: &str) -> String {
    format!("urn:ietf:params:acme:error:{kind}")
}

fn classify(error: &AcmeError) -> (&'static str, StatusCode) {
    match error {
        AcmeError::Refused("unsupportedMediaType", _) => {
            ("malformed", StatusCode::UNSUPPORTED_MEDIA_TYPE)
        }
        AcmeError::Refused(
            kind @ ("unauthorized" | "orderNotReady" | "externalAccountRequired"),
            _,
        ) => (kind, StatusCode::FORBIDDEN),
        AcmeError::Refused(kind @ "alreadyReplaced", _) => (kind, StatusCode::CONFLICT),
        AcmeError::Refused(kind, _) => (kind, StatusCode::BAD_REQUEST),
        AcmeError::Other(error) => match (error, Problem::status_of(error)) {
            (Error::Refused { kind: Refusal::BadCsr | Refusal::KeyBlocked, .. }, _) => {
                ("badCSR", StatusCode::BAD_REQUEST)
            }
            (_, status @ StatusCode::FORBIDDEN) => ("unauthorized", status),
            (_, status @ StatusCode::TOO_MANY_REQUESTS) => ("rateLimited", status),
            (_, status) => {
                (if status.is_server_error() { "serverInternal" } else { "malformed" }, status)
            }
        },
    }
}
