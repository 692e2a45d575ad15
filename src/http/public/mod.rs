//! What verifiers fetch, with no account: lists, chains, roots, CRLs and OCSP. All of it comes from memory.

mod documents;
mod ocsp;

use actix_web::http::header::{CACHE_CONTROL, ContentType};
use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{HttpResponse, Resource};

pub use documents::serve;

use crate::repository::Repository;

pub fn configure(config: &mut ServiceConfig) {
    config
        .service(readable("/tnlist/{file}", documents::list))
        .service(readable("/certs/{file}", documents::certificate))
        .service(web::resource(["/ocsp", "/ocsp/"]).post(ocsp::by_post).get(ocsp::by_get))
        .service(readable("/ocsp/{request:.*}", ocsp::by_get))
        .service(readable("/crl/{file}", documents::crl))
        .service(readable("/root.pem", documents::root))
        .service(readable("/roots/{file}", documents::root))
        .service(readable("/healthz", async || text(HttpResponse::Ok(), "alive\n".to_owned())))
        .service(readable("/readyz", readiness));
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
