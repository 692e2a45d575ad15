//! What comes before every page: the session, the visitor's role, and the form.
//!
//! Every visitor gets a cookie, signed in or not, and every form carries a hash of it. Another site
//! can make a browser send the cookie, but cannot learn the hash.

use std::collections::{BTreeMap, HashMap};

use actix_web::cookie::{Cookie, SameSite};
use actix_web::http::Method;
use actix_web::http::header::{self, HeaderName, HeaderValue};
use actix_web::web::{Data, Payload};
use actix_web::{HttpRequest, HttpResponse};

use super::{Visit, redirect};
use crate::authority::secrets::new_secret;
use crate::authority::{Actor, Authority, Refusal, Result};
use crate::http::body;
use crate::http::portal::Outcome;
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
}

fn cookie(secret: String) -> Cookie<'static> {
    Cookie::build(COOKIE, secret)
        .path("/")
        .secure(true)
        .http_only(true)
        .same_site(SameSite::Lax)
        .finish()
}
