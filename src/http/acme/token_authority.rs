//! RFC 9448 section 5.5: a holder asks for an authority token, with its API token as bearer or as Basic password.

use actix_web::http::StatusCode;
use actix_web::web::{self, Data, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use serde_json::{Value, json};

use crate::authority::{Authority, Refusal};
use crate::http::{Problem, body, client};
use crate::pki::pem;

pub fn configure(config: &mut ServiceConfig) {
    config
        .route("/at/account/{holder}/token", web::post().to(token))
        .route("/at/certificate.pem", web::get().to(certificate));
}

async fn token(
    request: HttpRequest,
    payload: Payload,
    holder: Path<String>,
    authority: Data<Authority>,
) -> Result<HttpResponse, Problem> {
    let create = async {
        let (actor, _) = client::authenticate(&request).await?;
        let mut asked: Value =
            serde_json::from_slice(&body::read(&request, payload, 256 * 1024).await?)
                .unwrap_or_default();
        // RFC 9447 wraps the request in `atc`, and RFC 9448's example does not.
        let asked = asked.get_mut("atc").map(Value::take).unwrap_or(asked);
        if !asked["tktype"].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("TNAuthList")) {
            return Err(
                Refusal::Invalid.because("the body must be JSON with the `tktype` TNAuthList")
            );
        }
        authority
            .create_authority_token(
                &actor,
                &holder,
                serde_json::from_value(asked).map_err(|error| Refusal::Invalid.because(error))?,
            )
            .await
    };
    // The RFC has bad credentials and unknown accounts both answered with 403.
    let token = create.await.map_err(Problem::from).map_err(|problem| match problem.status {
        401 | 404 => Problem::new("forbidden", StatusCode::FORBIDDEN, problem.detail),
        _ => problem,
    })?;
    Ok(HttpResponse::Ok()
        .insert_header(("cache-control", "no-store"))
        .json(json!({"status": "success", "token": token.token})))
}

async fn certificate(authority: Data<Authority>) -> Result<HttpResponse, Problem> {
    Ok(HttpResponse::Ok()
        .content_type(crate::pki::pem::CHAIN_MEDIA_TYPE)
        .body(pem::encode(pem::CERTIFICATE, &authority.token_certificate().await?)))
}
