//! A signed ACME request (RFC 8555 section 6).

use actix_web::web::{Data, Payload};
use actix_web::{FromRequest, HttpMessage, HttpRequest};
use futures_util::future::LocalBoxFuture;
use serde_json::Value;

use crate::authority::Authority;
use crate::authority::acme::accounts::Account;
use crate::authority::acme::{AcmeError, Result, refused};
use crate::http::body;
use crate::pki::jws::{Jwk, Jws};

pub const ALGORITHMS: [&str; 3] = ["ES256", "ES384", "RS256"];
const MAX_BYTES: usize = 256 * 1024;

/// A request whose signature, nonce and URL are good.
pub struct Signed {
    pub authority: Data<Authority>,
    pub http: HttpRequest,
    pub url: String,
    /// Null for a POST-as-GET.
    pub payload: Value,
    pub key: Jwk,
    /// Present when it named its account in place of giving a key.
    account: Option<Account>,
}

impl Signed {
    pub fn account(&self) -> Result<&Account> {
        self.account.as_ref().ok_or_else(needs_account)
    }

    pub fn take_account(&mut self) -> Result<Account> {
        self.account.take().ok_or_else(needs_account)
    }

    pub fn id(&self) -> &str {
        self.http.match_info().query("id")
    }

    /// The URL of one of our resources.
    pub fn link(&self, path: &str) -> String {
        format!("{}/acme/{path}", self.authority.urls.public)
    }

    async fn verify(http: HttpRequest, payload: Payload) -> Result<Self> {
        let malformed = |detail| refused("malformed", detail);
        let authority = http
            .app_data::<Data<Authority>>()
            .ok_or_else(|| malformed("this node does not issue"))?
            .clone();
        if http.content_type() != "application/jose+json" {
            return Err(refused(
                "unsupportedMediaType",
                "the content type must be application/jose+json",
            ));
        }
        let json = serde_json::from_slice(&body::read(&http, payload, MAX_BYTES).await?)
            .unwrap_or_default();
        let jws = Jws::from_json(&json)
            .ok_or_else(|| malformed("the body is not a JWS in flattened JSON form"))?;
        if !jws.text("alg").is_some_and(|algorithm| ALGORITHMS.contains(&algorithm)) {
            return Err(refused(
                "badSignatureAlgorithm",
                "that signature algorithm is not accepted",
            ));
        }
        let (key, account) = match (jws.header.get("jwk"), jws.text("kid")) {
            (Some(key), None) => (
                serde_json::from_value(key.clone())
                    .map_err(|_| refused("badPublicKey", "the key must be EC or RSA"))?,
                None,
            ),
            (None, Some(url)) => {
                let id = url
                    .strip_prefix(&authority.urls.public)
                    .and_then(|path| path.strip_prefix("/acme/account/")?.parse().ok());
                let account = authority
                    .acme_account(id.unwrap_or_default())
                    .await?
                    .ok_or_else(|| refused("accountDoesNotExist", "there is no such account"))?;
                (account.jwk.clone(), Some(account))
            }
            _ => return Err(malformed("the header must have either `jwk` or `kid`")),
        };
        if !jws.is_signed_by(&key) {
            return Err(malformed("the signature does not verify"));
        }
        authority.use_nonce(jws.text("nonce").unwrap_or_default()).await?;
        let url = format!(
            "{}{}",
            authority.urls.public,
            http.uri().path_and_query().map_or("", |path| path.as_str())
        );
        if jws.text("url") != Some(&url) {
            return Err(refused("unauthorized", format!("the header's `url` is not {url}")));
        }
        if account.as_ref().is_some_and(|account| account.deactivated) {
            return Err(refused("unauthorized", "the account is deactivated"));
        }
        let payload = match jws.payload.as_slice() {
            [] => Value::Null,
            json => Value::Object(
                serde_json::from_slice(json)
                    .map_err(|_| malformed("the payload is not a JSON object"))?,
            ),
        };
        Ok(Self { authority, http, url, payload, key, account })
    }
}

fn needs_account() -> AcmeError {
    refused("malformed", "this request must name its account with `kid`")
}

impl FromRequest for Signed {
    type Error = AcmeError;
    type Future = LocalBoxFuture<'static, Result<Self>>;

    fn from_request(http: &HttpRequest, payload: &mut actix_web::dev::Payload) -> Self::Future {
        let (http, payload) = (http.clone(), Payload::from_request(http, payload));
        Box::pin(async move {
            Self::verify(http, payload.await.map_err(|error| refused("malformed", error))?).await
        })
    }
}
