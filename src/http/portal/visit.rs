//! One request to the portal: who makes it, what its form says, and the answers that it can be given.
//!
//! Every visitor gets a cookie, signed in or not, and every form carries a hash of it. Another site
//! can make a browser send the cookie, but cannot learn the hash.

use std::collections::{BTreeMap, HashMap};

use actix_web::cookie::{Cookie, SameSite};
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use askama::Template;
use serde::de::DeserializeOwned;

use super::{Outcome, filters};
use crate::authority::accounts::sessions::Session;
use crate::authority::cascade::Impact;
use crate::authority::tokens::new_secret;
use crate::authority::{Actor, Authority, Error, NumbersInput, PageRequest, Refusal, Result};
use crate::http::body::{self, Part};
use crate::http::{Problem, client};
use crate::pki::crypto;

const COOKIE: &str = "__Host-stirca";
const HEADERS: [(HeaderName, &str); 5] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    (header::CACHE_CONTROL, "no-store"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::X_FRAME_OPTIONS, "DENY"),
    // A link's secret is in its URL.
    (header::REFERRER_POLICY, "same-origin"),
];

/// What a visitor needs to reach a route.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Account,
    /// Any role: staff, or a member of a holder.
    Role,
    /// Any role but an auditor's.
    Writer,
    Staff,
    Admin,
    /// An admin, with a large file.
    Importer,
}

pub struct Visit {
    pub authority: Data<Authority>,
    pub request: HttpRequest,
    pub session: Option<Session>,
    /// With no role, an actor that may do nothing.
    pub actor: Actor,
    pub csrf: String,
    /// The query's fields, and over them the form's.
    values: BTreeMap<String, String>,
    files: HashMap<String, Part>,
    pub failure: Option<Problem>,
}

page!(Failure, "failure.html", { problem: Problem });
page!(Confirmation, "confirm.html", { title: &'a str, explanation: &'a str, impact: Option<&'a Impact> });
page!(Secret, "secret.html", { title: &'a str, explanation: &'a str, secret: &'a str, back: &'a str });

pub async fn handle(
    request: HttpRequest,
    payload: Payload,
    need: Need,
    handler: impl AsyncFn(&mut Visit) -> Outcome,
) -> HttpResponse {
    let Some(authority) = request.app_data::<Data<Authority>>().cloned() else {
        return HttpResponse::NotFound().finish();
    };
    let known = request
        .cookie(COOKIE)
        .map(|cookie| cookie.value().to_owned())
        .filter(|secret| secret.len() == 43);
    let secret = known.clone().unwrap_or_else(new_secret);
    let (csrf, actor) = (
        hex::encode(crypto::sha256(format!("form {secret}").as_bytes())),
        Actor::visitor("visitor".to_owned(), None),
    );
    let mut visit = Visit {
        authority,
        request,
        session: None,
        actor,
        csrf,
        values: BTreeMap::new(),
        files: HashMap::new(),
        failure: None,
    };
    let outcome = async {
        if known.is_some() {
            visit.session = visit.authority.session(&secret).await?;
        }
        if let Some(elsewhere) = visit.admit(need)? {
            return Ok(elsewhere);
        }
        visit.read_form(payload, need).await?;
        handler(&mut visit).await
    };
    let mut response = outcome.await.unwrap_or_else(|error| visit.failure_page(error.into()));
    if known.is_none() && !response.headers().contains_key(header::SET_COOKIE) {
        let _ = response.add_cookie(&cookie(secret));
    }
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Only a browser gets a page: anything else that asks for an unknown URL must cost no query.
pub async fn not_found(request: HttpRequest, payload: Payload) -> HttpResponse {
    let is_browser = request
        .headers()
        .get("sec-fetch-dest")
        .is_some_and(|destination| destination == "document");
    if !is_browser || request.method() != Method::GET {
        return HttpResponse::NotFound()
            .content_type("text/plain")
            .body("There is nothing at this URL.\n");
    }
    handle(request, payload, Need::Nothing, async |_: &mut Visit| {
        Err(Refusal::NotFound.because("there is no page at this address"))
    })
    .await
}

impl Visit {
    /// A field as typed, or nothing.
    pub fn value(&self, name: &str) -> &str {
        self.values.get(name).map_or("", String::as_str)
    }

    pub fn text(&self, name: &str) -> String {
        self.value(name).trim().to_owned()
    }

    pub fn optional(&self, name: &str) -> Option<String> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    pub fn is_set(&self, name: &str) -> bool {
        !self.value(name).is_empty()
    }

    /// Fills in a field that the visitor has not.
    pub fn suggest(&mut self, name: &str, value: impl ToString) {
        self.values.entry(name.to_owned()).or_insert(value.to_string());
    }

    /// A field that holds an integer, or one of an enum's names.
    pub fn parsed<T: DeserializeOwned>(&self, name: &'static str) -> Result<Option<T>> {
        let parse = |text: String| {
            serde_json::from_value(text.parse::<i64>().map_or(text.into(), Into::into))
        };
        self.optional(name)
            .map(parse)
            .transpose()
            .map_err(|_| Refusal::Invalid.at(name, "choose one of those offered"))
    }

    /// The fields that are filled in, as a filter.
    pub fn filter<T: DeserializeOwned>(&self) -> Result<T> {
        serde_urlencoded::from_str(&self.query_without(""))
            .map_err(|error| Refusal::Invalid.because(error))
    }

    pub fn file(&self, name: &str) -> Option<&Part> {
        self.files.get(name)
    }

    /// The field `numbers`, or the file uploaded in its place, which is then kept as if it had been typed.
    pub async fn numbers(&mut self) -> Result<Option<NumbersInput>> {
        if let Some(file) = self.files.remove("numbers_file") {
            if self.optional("numbers").is_some() {
                return Err(Refusal::BadNumbers
                    .at("numbers", "type the numbers or choose a file, but not both"));
            }
            let numbers = self
                .authority
                .read_numbers_file(file.bytes)
                .await
                .map_err(|error| error.at("numbers"))?;
            self.values.insert("numbers".to_owned(), NumbersInput::items(&numbers).join("\n"));
        }
        Ok(self.optional("numbers").map(NumbersInput::Text))
    }

    /// A segment of the path.
    pub fn segment(&self, name: &str) -> String {
        percent_encoding::percent_decode_str(self.request.match_info().query(name))
            .decode_utf8_lossy()
            .into_owned()
    }

    pub fn id(&self) -> Result<i64> {
        self.segment("id")
            .parse()
            .map_err(|_| Refusal::NotFound.because("there is no page at this address"))
    }

    pub fn page(&self) -> PageRequest {
        PageRequest { after: self.optional("after"), limit: Some(50) }
    }

    /// The holder that a page is about: the visitor's own, or for staff the one named.
    pub fn holder(&self) -> Option<String> {
        self.own_holder().map(str::to_owned).or(self.optional("holder"))
    }

    pub fn own_holder(&self) -> Option<&str> {
        self.session.as_ref()?.holder.as_deref()
    }

    pub fn signed_in(&self) -> Result<&Session> {
        self.session.as_ref().ok_or_else(|| Refusal::Unauthenticated.because("sign in first"))
    }

    pub fn client(&self) -> std::net::IpAddr {
        client::address(&self.request)
    }

    pub fn is_staff(&self) -> bool {
        self.actor.require_staff().is_ok()
    }

    pub fn is_admin(&self) -> bool {
        self.actor.require_admin().is_ok()
    }

    pub fn is_owner(&self) -> bool {
        self.actor.require_owner().is_ok()
    }

    pub fn may_write(&self) -> bool {
        self.actor.require_writer().is_ok()
    }

    /// The error at a field.
    pub fn error(&self, name: &str) -> Option<&str> {
        self.failure
            .as_ref()
            .filter(|problem| problem.field.as_deref() == Some(name))
            .map(|problem| problem.detail.as_str())
    }

    /// The filled-in fields as a query, for a link to another page of the same list.
    pub fn query_without(&self, left_out: &str) -> String {
        let fields = Vec::from_iter(self.values.iter().filter(|(name, value)| {
            !value.trim().is_empty() && *name != left_out && *name != "csrf"
        }));
        serde_urlencoded::to_string(fields).unwrap_or_default()
    }

    /// The form's fields, for a page that posts them again.
    pub fn fields(&self) -> impl Iterator<Item = (&String, &String)> {
        self.values.iter().filter(|(name, _)| *name != "confirmed")
    }

    /// Keeps a refusal to show with the form, as it was typed. Any other error is handed on.
    pub fn refuse(&mut self, error: Error) -> Result<()> {
        if !matches!(error, Error::Refused { .. }) {
            return Err(error);
        }
        self.failure = Some(error.into());
        Ok(())
    }

    /// The value, or nothing with the refusal kept.
    pub fn attempt<T>(&mut self, result: Result<T>) -> Result<Option<T>> {
        result.map(Some).or_else(|error| self.refuse(error).map(|()| None))
    }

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

    /// Moves the browser to a new session, ending any that it had, and sends it on.
    pub async fn continue_as(&self, secret: String, path: &str) -> Outcome {
        if let Some(old) = &self.session {
            self.authority.sign_out(old).await?;
        }
        Ok(HttpResponse::SeeOther()
            .insert_header((header::LOCATION, path))
            .cookie(cookie(secret))
            .finish())
    }

    /// A redirect, for a visitor who must sign in first.
    fn admit(&mut self, need: Need) -> Result<Option<HttpResponse>> {
        let role = self.session.as_ref().and_then(|session| session.actor.clone());
        if need != Need::Nothing && self.session.is_none() {
            let next = if self.request.method() == Method::GET {
                self.request.uri().path_and_query().map_or("/", |next| next.as_str())
            } else {
                "/"
            };
            return redirect(&format!(
                "/login?{}",
                serde_urlencoded::to_string([("next", next)]).unwrap_or_default()
            ))
            .map(Some);
        }
        match role {
            Some(actor) => self.actor = actor,
            None if matches!(need, Need::Nothing | Need::Account) => {}
            None => return Err(Refusal::Forbidden.because("you do not belong to a holder yet")),
        }
        match need {
            Need::Nothing | Need::Account | Need::Role => Ok(None),
            Need::Writer => self.actor.require_writer().map(|()| None),
            Need::Staff => self.actor.require_staff().map(|()| None),
            Need::Admin | Need::Importer => self.actor.require_admin().map(|()| None),
        }
    }

    async fn read_form(&mut self, payload: Payload, need: Need) -> Result<()> {
        let pairs = |bytes: &[u8]| {
            url::form_urlencoded::parse(bytes).into_owned().take(100).collect::<Vec<_>>()
        };
        // A link must not be able to skip a confirmation.
        self.values.extend(
            pairs(self.request.query_string().as_bytes())
                .into_iter()
                .filter(|(name, _)| name != "confirmed" && name != "csrf"),
        );
        if self.request.method() == Method::GET {
            return Ok(());
        }
        let limit = match need {
            Need::Nothing | Need::Account => 256 << 10,
            Need::Importer => crate::import::MAX_FILE_BYTES,
            _ => crate::http::MAX_JSON_BYTES,
        };
        if body::is_multipart(&self.request) {
            for (name, part) in body::read_parts(&self.request, payload, limit).await? {
                match part.filename.as_deref() {
                    None => drop(
                        self.values.insert(name, String::from_utf8_lossy(&part.bytes).into_owned()),
                    ),
                    Some("") => {}
                    Some(_) => drop(self.files.insert(name, part)),
                }
            }
        } else {
            self.values.extend(pairs(&body::read(&self.request, payload, limit).await?));
        }
        let from_elsewhere = self
            .request
            .headers()
            .get("sec-fetch-site")
            .is_some_and(|site| site != "same-origin" && site != "none");
        if from_elsewhere
            || aws_lc_rs::constant_time::verify_slices_are_equal(
                self.value("csrf").as_bytes(),
                self.csrf.as_bytes(),
            )
            .is_err()
        {
            return Err(Refusal::Forbidden.because("this form is out of date, or did not come from this site; go back, reload the page and try again"));
        }
        Ok(())
    }

    fn failure_page(&self, problem: Problem) -> HttpResponse {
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

fn cookie(secret: String) -> Cookie<'static> {
    Cookie::build(COOKIE, secret)
        .path("/")
        .secure(true)
        .http_only(true)
        .same_site(SameSite::Lax)
        .finish()
}
