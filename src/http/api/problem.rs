//! Errors as RFC 9457 problems.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::authority::{Error, Refusal};

#[derive(Debug, Serialize, Deserialize, ToSchema, thiserror::Error)]
#[error("{detail}")]
pub struct Problem {
    /// `urn:stirca:problem:` and a label that stays the same from release to release.
    #[serde(rename = "type")]
    pub kind: String,
    pub title: String,
    pub status: u16,
    /// What is wrong, and what to do.
    pub detail: String,
    /// The request's field at fault, when one is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub field: Option<String>,
}

impl Problem {
    pub fn new(label: &str, status: StatusCode, detail: String) -> Self {
        Self {
            kind: format!("urn:stirca:problem:{label}"),
            title: label.replace('-', " "),
            status: status.as_u16(),
            detail,
            field: None,
        }
    }

    pub fn status_of(error: &Error) -> StatusCode {
        match error {
            Error::Refused { kind, .. } => status_of(*kind),
            Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let label = match &error {
            Error::Refused { kind, .. } => kind.label(),
            Error::Unavailable(_) => "unavailable",
            _ => {
                tracing::error!(%error, "a request failed");
                "internal"
            }
        };
        let status = Self::status_of(&error);
        let field =
            if let Error::Refused { field, .. } = &error { field.map(str::to_owned) } else { None };
        Self { field, ..Self::new(label, status, error.to_string()) }
    }
}

impl ResponseError for Problem {
    fn status_code(&self) -> StatusCode {
        StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
    }

    fn error_response(&self) -> HttpResponse {
        let mut response = HttpResponse::build(self.status_code());
        match self.status_code() {
            StatusCode::UNAUTHORIZED => {
                response.insert_header((header::WWW_AUTHENTICATE, "Bearer"))
            }
            StatusCode::SERVICE_UNAVAILABLE => response.insert_header((header::RETRY_AFTER, "5")),
            StatusCode::TOO_MANY_REQUESTS => response.insert_header((header::RETRY_AFTER, "60")),
            _ => &mut response,
        };
        response.content_type("application/problem+json").json(self)
    }
}

fn status_of(refusal: Refusal) -> StatusCode {
    match refusal {
        Refusal::Invalid | Refusal::BadNumbers | Refusal::BadCsr | Refusal::BadFile => {
            StatusCode::BAD_REQUEST
        }
        Refusal::Unauthenticated => StatusCode::UNAUTHORIZED,
        Refusal::Forbidden | Refusal::OutsideGrant | Refusal::Suspended | Refusal::KeyBlocked => {
            StatusCode::FORBIDDEN
        }
        Refusal::NotFound => StatusCode::NOT_FOUND,
        Refusal::Conflict | Refusal::AmbiguousGrant | Refusal::NeedsForce => StatusCode::CONFLICT,
        Refusal::OverLimit | Refusal::Lint => StatusCode::UNPROCESSABLE_ENTITY,
        Refusal::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Refusal::Throttled => StatusCode::TOO_MANY_REQUESTS,
    }
}
