//! What verifiers fetch, with no account: lists, chains, roots, CRLs and OCSP. All of it comes from memory.

mod documents;
mod ocsp;

use actix_web::dev::RequestHead;
use actix_web::http::Method;
use actix_web::http::header::{CACHE_CONTROL, ContentType};
use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{HttpResponse, Resource, Scope, guard};
pub use documents::serve;

use crate::repository::Repository;

/// Nearly all requests are for these, so they are answered before routing, which would cost more than they do.
#[derive(Clone, Copy)]
pub enum Direct {
    List,
    Certificate,
}

impl Direct {
    pub fn asked_by(request: &RequestHead) -> Option<Self> {
        match request.uri.path() {
            _ if !is_read(request) => None,
            path if path.starts_with("/tnlist/") => Some(Self::List),
            path if path.starts_with("/certs/") => Some(Self::Certificate),
            _ => None,
        }
    }

    pub async fn answer(self, request: &RequestHead, repository: &Repository) -> HttpResponse {
        match self {
            Self::List => documents::list(request, repository).await,
            Self::Certificate => documents::certificate(request, repository),
        }
    }
}

pub fn configure(config: &mut ServiceConfig) {
    config
        .service(web::scope("/ocsp").default_service(web::to(ocsp::answer)))
        .service(folder("/crl", documents::crl))
        .service(readable("/root.pem", documents::root))
        .service(folder("/roots", documents::root))
        .service(readable("/healthz", async || text(HttpResponse::Ok(), "alive\n".to_owned())))
        .service(readable("/readyz", readiness));
}

/// A fixed prefix, since a pattern would cost every later route a regular expression too.
fn folder<F, Arguments>(prefix: &str, handler: F) -> Scope
where
    F: actix_web::Handler<Arguments>,
    Arguments: actix_web::FromRequest + 'static,
    F::Output: actix_web::Responder + 'static,
{
    web::scope(prefix)
        .guard(guard::fn_guard(|request| is_read(request.head())))
        .default_service(web::to(handler))
}

fn is_read(request: &RequestHead) -> bool {
    matches!(request.method, Method::GET | Method::HEAD)
}

fn readable<F, Arguments>(path: &str, handler: F) -> Resource
where
    F: actix_web::Handler<Arguments>,
    Arguments: actix_web::FromRequest + 'static,
    F::Output: actix_web::Responder + 'static,
{
    web::resource(path).get(handler.clone()).head(handler)
}

/// Ready while the node can vouch for what it serves, even if it cannot write.
async fn readiness(repository: Data<Repository>) -> HttpResponse {
    let silent = repository.lag().whole_seconds();
    let left = repository.freshness.max_stale.whole_seconds() - silent;
    match (repository.is_fresh(), silent) {
        (true, ..2) => text(HttpResponse::Ok(), "ready\n".to_owned()),
        (true, _) => text(
            HttpResponse::Ok(),
            format!(
                "degraded: the database has not answered for {silent} s; reads go on from memory for {left} s more\n"
            ),
        ),
        (false, _) => text(
            HttpResponse::ServiceUnavailable(),
            format!(
                "stale: the database has not answered for {silent} s; nothing is served until it does\n"
            ),
        ),
    }
}

fn text(mut response: actix_web::HttpResponseBuilder, body: String) -> HttpResponse {
    response
        .content_type(ContentType::plaintext())
        .insert_header((CACHE_CONTROL, "no-store"))
        .body(body)
}
