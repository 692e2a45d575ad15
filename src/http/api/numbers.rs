//! The ledger.

use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header;
use actix_web::web::{Bytes, Data, Json, Path, Payload, Query};
use actix_web::{HttpRequest, HttpResponse, get, post};
use futures_util::stream;
use serde::Deserialize;
use serde_json::json;
use utoipa::IntoParams;

use super::{Answer, Caller, OfHolder, Problem, whole};
use crate::authority::ledger::imports::{ImportReport, ImportRequest, Progress, Upload};
use crate::authority::ledger::lookup::Lookup;
use crate::authority::ledger::{LedgerChange, Release, Source, Transfer};
use crate::authority::{Authority, Error, Page};
use crate::http::body;
use crate::import::MAX_FILE_BYTES;

const JSON_LINES: &str = "application/x-ndjson";

#[derive(Deserialize, IntoParams)]
pub struct Moment {
    /// A time in the past, or a date for the end of that day in UTC. The default is now.
    at: Option<String>,
}

/// Give a holder numbers that nobody else holds
#[utoipa::path(request_body = Transfer, responses((status = 200, body = LedgerChange)))]
#[post("/numbers/assign")]
pub async fn assign_numbers(
    authority: Data<Authority>,
    caller: Caller,
    transfer: Json<Transfer>,
) -> Answer<LedgerChange> {
    Ok(Json(authority.assign(&caller, transfer.0).await?))
}

/// Move numbers to a holder
#[utoipa::path(request_body = Transfer, responses((status = 200, body = LedgerChange)))]
#[post("/numbers/port")]
pub async fn port_numbers(
    authority: Data<Authority>,
    caller: Caller,
    transfer: Json<Transfer>,
) -> Answer<LedgerChange> {
    Ok(Json(authority.port(&caller, transfer.0).await?))
}

/// Undo ports or assignments
#[utoipa::path(request_body = Release, responses((status = 200, body = LedgerChange)))]
#[post("/numbers/release")]
pub async fn release_numbers(
    authority: Data<Authority>,
    caller: Caller,
    release: Json<Release>,
) -> Answer<LedgerChange> {
    Ok(Json(authority.release(&caller, release.0).await?))
}

/// Look up a number's holder, delegates and certificates
#[utoipa::path(params(Moment), responses((status = 200, body = Lookup)))]
#[get("/numbers/{number}")]
pub async fn look_up_number(
    authority: Data<Authority>,
    caller: Caller,
    number: Path<String>,
    moment: Query<Moment>,
) -> Answer<Lookup> {
    Ok(Json(authority.lookup(&caller, &number, moment.at.as_deref()).await?))
}

/// List the ledger's sources
#[utoipa::path(responses((status = 200, body = Page<Source>)))]
#[get("/sources")]
pub async fn list_sources(authority: Data<Authority>, caller: Caller) -> Answer<Page<Source>> {
    whole(authority.sources(&caller).await?)
}

/// Export the ledger, or one holder's numbers, as CSV
#[utoipa::path(params(OfHolder), responses((status = 200, content_type = "text/csv", body = String)))]
#[get("/numbers/export")]
pub async fn export_numbers(
    authority: Data<Authority>,
    caller: Caller,
    of: Query<OfHolder>,
) -> Result<HttpResponse, Problem> {
    Ok(HttpResponse::Ok()
        .content_type("text/csv; charset=utf-8")
        .streaming(authority.export(&caller, of.holder.as_deref()).await?))
}

/// Import a numbering file
///
/// The body is the file, or a multipart form with the parts `file` and `names`. With
/// `Accept: application/x-ndjson` the answer is lines of `{"progress": TEXT}`, and last
/// `{"report": ...}` or `{"problem": ...}`.
#[utoipa::path(params(ImportRequest), request_body(content_type = "application/octet-stream"), responses((status = 200, body = ImportReport)))]
#[post("/numbers/import")]
pub async fn import_numbers(
    authority: Data<Authority>,
    caller: Caller,
    options: Query<ImportRequest>,
    request: HttpRequest,
    payload: Payload,
) -> Result<HttpResponse, Problem> {
    let (mut options, mut upload) = (options.0, Upload::default());
    // Anyone else is refused below, without the file being read.
    if caller.require_admin().is_ok() {
        if body::is_multipart(&request) {
            let mut parts = body::read_parts(&request, payload, MAX_FILE_BYTES).await?;
            let file = parts.remove("file").unwrap_or_default();
            options.filename = options.filename.or(file.filename);
            upload =
                Upload { file: file.bytes, names: parts.remove("names").map(|names| names.bytes) };
        } else {
            upload.file = body::read(&request, payload, MAX_FILE_BYTES).await?;
        }
    }
    let progress = Arc::new(Progress::default());
    let watched = progress.clone();
    let import =
        Box::pin(async move { authority.import(&caller, upload, &options, progress).await });
    if request.headers().get(header::ACCEPT).is_none_or(|accept| accept != JSON_LINES) {
        return Ok(HttpResponse::Ok().json(import.await?));
    }
    let lines = stream::unfold(Some((actix_web::rt::spawn(import), watched)), async |running| {
        let (mut import, progress) = running?;
        let (line, running) =
            match tokio::time::timeout(Duration::from_millis(500), &mut import).await {
                Err(_) => (json!({"progress": progress.to_string()}), Some((import, progress))),
                Ok(finished) => match finished.map_err(Error::from).and_then(|result| result) {
                    Ok(report) => (json!({"report": report}), None),
                    Err(error) => (json!({"problem": Problem::from(error)}), None),
                },
            };
        Some((Ok::<_, Problem>(Bytes::from(format!("{line}\n"))), running))
    });
    Ok(HttpResponse::Ok().content_type(JSON_LINES).streaming(lines))
}
