//! Why the authority did not do something.

use std::sync::Arc;

use crate::{database, pki};

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The request is at fault. The message is for whoever made it.
    #[error("{message}")]
    Refused {
        kind: Refusal,
        message: String,
        /// The request's field at fault, when one is.
        field: Option<&'static str>,
    },
    #[error("the database cannot be reached ({0}); try again shortly")]
    Unavailable(String),
    #[error("database: {0}")]
    Database(#[source] Arc<sqlx::Error>),
    #[error(transparent)]
    Pki(Arc<pki::Error>),
    #[error("{0}")]
    Internal(String),
}

/// The kinds of refusal. Their labels are part of the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Invalid,
    BadNumbers,
    BadCsr,
    BadFile,
    Unauthenticated,
    Forbidden,
    NotFound,
    Conflict,
    OutsideGrant,
    AmbiguousGrant,
    Suspended,
    KeyBlocked,
    NeedsForce,
    OverLimit,
    TooLarge,
    Throttled,
    Lint,
}

impl Refusal {
    pub fn label(self) -> &'static str {
        match self {
            Self::Invalid => "invalid-request",
            Self::BadNumbers => "bad-numbers",
            Self::BadCsr => "bad-csr",
            Self::BadFile => "bad-file",
            Self::Unauthenticated => "unauthenticated",
            Self::Forbidden => "forbidden",
            Self::NotFound => "not-found",
            Self::Conflict => "conflict",
            Self::OutsideGrant => "outside-grant",
            Self::AmbiguousGrant => "ambiguous-grant",
            Self::Suspended => "suspended",
            Self::KeyBlocked => "key-blocked",
            Self::NeedsForce => "needs-force",
            Self::OverLimit => "over-limit",
            Self::TooLarge => "too-large",
            Self::Throttled => "throttled",
            Self::Lint => "breaks-profile",
        }
    }

    pub fn because(self, message: impl ToString) -> Error {
        Error::Refused { kind: self, message: message.to_string(), field: None }
    }

    pub fn at(self, field: &'static str, message: impl ToString) -> Error {
        Error::Refused { kind: self, message: message.to_string(), field: Some(field) }
    }
}

impl Error {
    pub fn silent_database() -> Self {
        Self::Unavailable("it did not answer in time".to_owned())
    }

    /// Lays a refusal at `field`.
    pub fn at(self, field: &'static str) -> Self {
        match self {
            Self::Refused { kind, message, .. } => kind.at(field, message),
            other => other,
        }
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let code = error.as_database_error().and_then(|error| error.code());
        match code.as_deref() {
            // PostgreSQL's two complaints about a NUL character.
            Some("22021" | "22P05") => {
                Refusal::Invalid.because("text may not contain a NUL character")
            }
            _ if matches!(error, sqlx::Error::PoolTimedOut) => Self::silent_database(),
            _ if database::is_outage(&error) => Self::Unavailable(error.to_string()),
            _ => Self::Database(error.into()),
        }
    }
}

impl From<pki::Error> for Error {
    fn from(error: pki::Error) -> Self {
        if matches!(error, pki::Error::Lint(_)) {
            Refusal::Lint.because(error)
        } else {
            Self::Pki(error.into())
        }
    }
}

impl From<der::Error> for Error {
    fn from(error: der::Error) -> Self {
        pki::Error::from(error).into()
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Internal(error.to_string())
    }
}
