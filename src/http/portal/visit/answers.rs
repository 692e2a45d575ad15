//! The answers that a visit can be given.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, ResponseError};
use askama::Template;

use super::Visit;
use crate::authority::Error;
use crate::authority::impact::Impact;
use crate::http::Problem;
use crate::http::portal::{Outcome, filters};

page!(Failure, "failure.html", { problem: Problem });
page!(Confirmation, "confirm.html", { title: &'a str, explanation: &'a str, impact: Option<&'a Impact> });
page!(Secret, "secret.html", { title: &'a str, explanation: &'a str, secret: &'a str, back: &'a str });

impl Visit {
    pub fn render(&self, page: &impl Template) -> Outcome {
        let status = self.failure.as_ref().map_or(StatusCode::OK, status_of);
        Ok(HttpResponse::build(status)
            .content_type("text/html; charset=utf-8")
            .body(page.render().map_err(|error| Error::Internal(error.to_string()))?))
    }

    /// Whether the visitor has seen [`Self::ask_confirmation`]'s page and gone ahead.
    pub fn is_confirmed(&self) -> bool {
        self.is_set("confirmed")
    }

    /// Shows what the form would do, with a button that posts it again.
    pub fn ask_confirmation(
        &self,
        title: &str,
        explanation: &str,
        impact: Option<&Impact>,
    ) -> Outcome {
        self.render(&Confirmation { v: self, title, explanation, impact })
    }

    /// Shows something that cannot be shown again.
    pub fn reveal(&self, title: &str, explanation: &str, secret: &str, back: &str) -> Outcome {
        self.render(&Secret { v: self, title, explanation, secret, back })
    }

    pub(super) fn failure_page(&self, problem: Problem) -> HttpResponse {
        HttpResponse::build(status_of(&problem))
            .content_type("text/html; charset=utf-8")
            .body(Failure { v: self, problem }.render().unwrap_or_default())
    }
}

pub fn redirect(path: &str) -> Outcome {
    Ok(HttpResponse::SeeOther().insert_header((header::LOCATION, path)).finish())
}

/// A file to save. `name` is never a user's text.
pub fn attachment(media_type: &str, name: &str) -> actix_web::HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response
        .content_type(media_type)
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")));
    response
}

/// 401 would promise an HTTP challenge, and a form is none.
fn status_of(problem: &Problem) -> StatusCode {
    Some(problem.status_code())
        .filter(|&status| status != StatusCode::UNAUTHORIZED)
        .unwrap_or(StatusCode::BAD_REQUEST)
}
