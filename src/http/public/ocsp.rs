//! OCSP over HTTP (RFC 6960 appendix A), with the cache headers of RFC 5019 section 6.2.

use std::time::SystemTime;

use actix_web::http::Method;
use actix_web::http::header::{self, HeaderValue, HttpDate, TryIntoHeaderValue};
use actix_web::web::{self, Data};
use actix_web::{HttpRequest, HttpResponse};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::documents::{max_age, serve};
use crate::http::body;
use crate::pki::ocsp;
use crate::repository::{OcspAnswer, Repository};

const MAX_REQUEST_BYTES: usize = 16 * 1024;
const MEDIA_TYPE: &str = "application/ocsp-response";

pub async fn answer(
    request: HttpRequest,
    payload: web::Payload,
    repository: Data<Repository>,
) -> HttpResponse {
    match *request.method() {
        Method::POST => respond(
            &request,
            &repository,
            &body::read(&request, payload, MAX_REQUEST_BYTES).await.unwrap_or_default(),
        ),
        Method::GET | Method::HEAD => respond(&request, &repository, &from_path(&request)),
        _ => HttpResponse::MethodNotAllowed().finish(),
    }
}

/// Clients differ in what they escape, and in which base64 alphabet they use.
fn from_path(request: &HttpRequest) -> Vec<u8> {
    let encoded = request.path().trim_start_matches("/ocsp").trim_start_matches('/');
    let encoded = percent_encoding::percent_decode_str(encoded)
        .decode_utf8_lossy()
        .replace([' ', '-'], "+")
        .replace('_', "/");
    STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).unwrap_or_default()
}

fn respond(request: &HttpRequest, repository: &Repository, der: &[u8]) -> HttpResponse {
    let once = |body: web::Bytes| {
        HttpResponse::Ok()
            .content_type(MEDIA_TYPE)
            .insert_header((header::CACHE_CONTROL, HeaderValue::from_static("no-store")))
            .body(body)
    };
    match repository.ocsp(der) {
        Err(status) => once(ocsp::refusal(status).to_vec().into()),
        Ok(OcspAnswer::Private(body)) => once(body),
        Ok(OcspAnswer::Shared { document, this_update, next_update, keep_for }) => {
            let mut response = serve(request.head(), &document, MEDIA_TYPE, max_age(keep_for));
            for (name, at) in [(header::LAST_MODIFIED, this_update), (header::EXPIRES, next_update)]
            {
                if let Ok(date) = HttpDate::from(SystemTime::from(at)).try_into_value() {
                    response.headers_mut().insert(name, date);
                }
            }
            response
        }
    }
}
