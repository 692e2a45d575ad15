//! Lists, certificates, roots and CRLs, with validators and cache lifetimes.

use actix_web::dev::RequestHead;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::web::{Bytes, Data};
use actix_web::{HttpRequest, HttpResponse};

use super::text;
use crate::authority::hierarchies;
use crate::authority::locator::Locator;
use crate::pki::pem::CHAIN_MEDIA_TYPE;
use crate::repository::{Absent, Coding, Document, Repository};

/// A chain never changes, and SHAKEN verifiers expect at least a day.
const FOR_A_DAY: HeaderValue = HeaderValue::from_static("public, max-age=86400");

pub async fn list(request: &RequestHead, repository: &Repository) -> HttpResponse {
    let locator = file(request).strip_suffix(".der").and_then(Locator::parse);
    let (list, remaining) =
        match locator.ok_or(Absent::Unknown).and_then(|locator| repository.list(locator)) {
            Ok(found) => found,
            Err(absent) => return absence(absent),
        };
    let coding = if accepts_gzip(request) { Coding::Gzip } else { Coding::Der };
    let etag = list.etag(coding);
    let body = if is_cached(request, &etag) {
        None
    } else {
        Some(repository.encodings.of(&list, coding).await)
    };
    let mut response = answer(
        body,
        etag,
        "application/tnauthlist",
        max_age(remaining.min(repository.freshness.max_age)),
    );
    response.headers_mut().insert(header::VARY, HeaderValue::from_static("accept-encoding"));
    if coding == Coding::Gzip && response.status() == StatusCode::OK {
        response.headers_mut().insert(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"));
    }
    response
}

pub fn certificate(request: &RequestHead, repository: &Repository) -> HttpResponse {
    let found = match file(request)
        .split_once('.')
        .and_then(|(id, form)| Some((Locator::parse(id)?, form)))
    {
        Some((locator, "pem")) => repository.chain(locator).map(|chain| (chain, CHAIN_MEDIA_TYPE)),
        Some((locator, "cer")) => {
            repository.certificate(locator).map(|der| (der, "application/pkix-cert"))
        }
        _ => Err(Absent::Unknown),
    };
    found.map_or_else(absence, |(document, media_type)| {
        serve(request, &document, media_type, FOR_A_DAY)
    })
}

pub async fn root(request: HttpRequest, repository: Data<Repository>) -> HttpResponse {
    let name = if request.path() == "/root.pem" {
        Some(hierarchies::DEFAULT)
    } else {
        file(request.head()).strip_suffix(".pem")
    };
    let root = name.ok_or(Absent::Unknown).and_then(|name| repository.root(name));
    root.map_or_else(absence, |root| serve(request.head(), &root, CHAIN_MEDIA_TYPE, FOR_A_DAY))
}

pub async fn crl(request: HttpRequest, repository: Data<Repository>) -> HttpResponse {
    let key = file(request.head())
        .strip_suffix(".crl")
        .and_then(|id| hex::decode(id).ok())
        .filter(|id| id.len() == 20);
    let crl = key.ok_or(Absent::Unknown).and_then(|key| repository.crl(&key));
    crl.map_or_else(absence, |crl| {
        serve(request.head(), &crl, "application/pkix-crl", max_age(repository.freshness.max_age))
    })
}

/// The document, or 304 for a client that has it.
pub fn serve(
    request: &RequestHead,
    document: &Document,
    media_type: &'static str,
    cache_control: HeaderValue,
) -> HttpResponse {
    let body = (!is_cached(request, &document.etag)).then(|| document.body.clone());
    answer(body, document.etag.clone(), media_type, cache_control)
}

/// RFC 9110 section 13.1.2: a weak tag matches too.
fn is_cached(request: &RequestHead, etag: &[u8]) -> bool {
    let tags = request
        .headers()
        .get_all(header::IF_NONE_MATCH)
        .flat_map(|tags| tags.as_bytes().split(|&byte| byte == b','));
    tags.map(<[u8]>::trim_ascii)
        .any(|tag| tag == b"*" || tag.strip_prefix(b"W/").unwrap_or(tag) == etag)
}

/// With no body, 304.
fn answer(
    body: Option<Bytes>,
    etag: Bytes,
    media_type: &'static str,
    cache_control: HeaderValue,
) -> HttpResponse {
    let mut response = match body {
        Some(body) => {
            let mut response = HttpResponse::with_body(StatusCode::OK, body).map_into_boxed_body();
            response
                .headers_mut()
                .insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
            response
        }
        None => HttpResponse::with_body(StatusCode::NOT_MODIFIED, actix_web::body::None::new())
            .map_into_boxed_body(),
    };
    if let Ok(etag) = HeaderValue::from_maybe_shared(etag) {
        response.headers_mut().insert(header::ETAG, etag);
    }
    response.headers_mut().insert(header::CACHE_CONTROL, cache_control);
    response
}

/// Once that time is up, no cache may serve its copy without asking.
pub fn max_age(lifetime: time::Duration) -> HeaderValue {
    match lifetime.whole_seconds() {
        60 => HeaderValue::from_static("public, max-age=60, no-transform, must-revalidate"),
        seconds => HeaderValue::try_from(format!(
            "public, max-age={}, no-transform, must-revalidate",
            seconds.max(0)
        ))
        .unwrap_or(HeaderValue::from_static("no-store")),
    }
}

fn file(request: &RequestHead) -> &str {
    request.uri.path().splitn(3, '/').nth(2).unwrap_or_default()
}

fn accepts_gzip(request: &RequestHead) -> bool {
    let codings = request
        .headers()
        .get_all(header::ACCEPT_ENCODING)
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split(','));
    codings.map(|coding| coding.split_once(';').unwrap_or((coding, ""))).any(|(name, weight)| {
        name.trim().eq_ignore_ascii_case("gzip")
            && weight.split_once('=').is_none_or(|(_, quality)| {
                quality.trim().parse::<f32>().is_ok_and(|quality| quality > 0.0)
            })
    })
}

fn absence(absent: Absent) -> HttpResponse {
    let (status, body) = match absent {
        Absent::Unknown => (StatusCode::NOT_FOUND, "There is nothing at this URL.\n"),
        Absent::Gone => (StatusCode::GONE, "This certificate has been revoked or has expired.\n"),
        Absent::Stale => (
            StatusCode::SERVICE_UNAVAILABLE,
            "This node cannot vouch for its data just now. Try again shortly.\n",
        ),
    };
    let mut response = HttpResponse::build(status);
    if absent == Absent::Stale {
        response.insert_header((header::RETRY_AFTER, "5"));
    }
    text(response, body.to_owned())
}
