//! Request bodies too large for the usual extractors: files, alone or among a form's fields.

use std::collections::HashMap;

use actix_multipart::Multipart;
use actix_web::http::header::CONTENT_LENGTH;
use actix_web::{HttpMessage, HttpRequest, web};
use bytes::{Bytes, BytesMut};
use futures_util::{Stream, TryStreamExt};

use crate::authority::{Error, Refusal, Result};

const MAX_PARTS: usize = 64;

/// One field of a multipart form.
#[derive(Default)]
pub struct Part {
    pub filename: Option<String>,
    pub bytes: Bytes,
}

pub fn is_multipart(request: &HttpRequest) -> bool {
    request.content_type().eq_ignore_ascii_case("multipart/form-data")
}

pub async fn read(request: &HttpRequest, payload: web::Payload, limit: usize) -> Result<Bytes> {
    require_within(request, limit)?;
    collect(payload, &mut limit.clone(), limit).await
}

/// A multipart form's fields, which share `limit`.
pub async fn read_parts(
    request: &HttpRequest,
    payload: web::Payload,
    limit: usize,
) -> Result<HashMap<String, Part>> {
    require_within(request, limit)?;
    let (mut form, mut parts, mut room) =
        (Multipart::new(request.headers(), payload), HashMap::new(), limit);
    for _ in 0..MAX_PARTS {
        let Some(field) = form.try_next().await.map_err(broken)? else { return Ok(parts) };
        let name = field.name().unwrap_or_default().to_owned();
        let filename = field
            .content_disposition()
            .and_then(|disposition| disposition.get_filename())
            .map(str::to_owned);
        parts.insert(name, Part { filename, bytes: collect(field, &mut room, limit).await? });
    }
    Err(Refusal::TooLarge.because(format!("the form has more than {MAX_PARTS} fields")))
}

pub fn too_large(limit: usize) -> Error {
    let size = if limit >= 1 << 20 {
        format!("{} MiB", limit >> 20)
    } else {
        format!("{} KiB", limit >> 10)
    };
    Refusal::TooLarge.because(format!("the request's body is larger than the limit of {size}"))
}

fn require_within(request: &HttpRequest, limit: usize) -> Result<()> {
    let declared = request
        .headers()
        .get(CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|declared| declared > limit as u64) {
        Err(too_large(limit))
    } else {
        Ok(())
    }
}

async fn collect<E: ToString>(
    mut chunks: impl Stream<Item = Result<Bytes, E>> + Unpin,
    room: &mut usize,
    limit: usize,
) -> Result<Bytes> {
    let mut bytes = BytesMut::new();
    while let Some(chunk) = chunks.try_next().await.map_err(broken)? {
        *room = room.checked_sub(chunk.len()).ok_or_else(|| too_large(limit))?;
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes.freeze())
}

fn broken(error: impl ToString) -> Error {
    Refusal::Invalid.because(format!("the request's body could not be read: {}", error.to_string()))
}
