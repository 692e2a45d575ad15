//! Where a verifier gets chains, lists and status from.

mod shelf;
mod subscription;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue, IF_NONE_MATCH};
use shelf::{Fresh, Shelf};
use time::OffsetDateTime;
use turns::{Turn, Turns};

use super::credential::{KnownCrl, Listed};
use super::message::address::Uri;
use crate::fetch::{FetchError, Fetcher};
use crate::pki::certificate::Certificate;
use crate::pki::ocsp::{Request, Status, Verified};
use crate::pki::tn_auth_list::TnAuthList;
use crate::tn::Number;

const MAX_CHAIN_BYTES: usize = 256 << 10;
/// Room for a list of two million entries.
pub const MAX_LIST_BYTES: usize = 48 << 20;
const MAX_CRL_BYTES: usize = 16 << 20;
const MAX_CONTENT_BYTES: usize = 1 << 20;
const MAX_OCSP_BYTES: usize = 64 << 10;

/// How long a thing that changes is kept when its server does not say, and the longest that an OCSP answer is.
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

pub struct Sources {
    /// Without one, nothing is fetched.
    fetcher: Option<Fetcher>,
    own: Option<Arc<dyn Own>>,
    turns: Turns,
    documents: Shelf<Bytes>,
    lists: Shelf<Arc<Listed>>,
    crls: Shelf<Arc<KnownCrl>>,
    statuses: Shelf<Verified>,
}

/// A CA that a verifier runs inside of, and need not ask over the network.
pub trait Own: Send + Sync {
    fn anchors(&self) -> Vec<Arc<Certificate>>;

    /// Nothing, for a URL that is not this CA's.
    fn chain(&self, url: &str) -> Option<Result<Bytes, String>>;

    /// Nothing, for a certificate that is not this CA's.
    fn standing(
        &self,
        certificate: &Certificate,
        number: Option<Number>,
    ) -> Option<Result<Standing, String>>;
}

pub struct Standing {
    pub status: Status,
    /// Whether the certificate is good and has the number now.
    pub in_scope: bool,
}

impl Sources {
    pub fn new(fetcher: Option<Fetcher>, own: Option<Arc<dyn Own>>) -> Self {
        Self {
            fetcher,
            own,
            turns: Turns::default(),
            documents: Shelf::new(32 << 20),
            lists: Shelf::new(192 << 20),
            crls: Shelf::new(128 << 20),
            statuses: Shelf::new(16 << 20),
        }
    }

    pub fn fetching(fetcher: Fetcher) -> Self {
        Self::new(Some(fetcher), None)
    }

    pub fn own_anchors(&self) -> Vec<Arc<Certificate>> {
        self.own.as_ref().map(|own| own.anchors()).unwrap_or_default()
    }

    pub fn standing(
        &self,
        certificate: &Certificate,
        number: Option<Number>,
    ) -> Option<Result<Standing, String>> {
        self.own.as_ref()?.standing(certificate, number)
    }

    /// Certificates in PEM or DER, from an HTTP, HTTPS or SIP URI.
    pub async fn chain(&self, url: &str) -> Result<Bytes, String> {
        if let Some(chain) = self.own.as_ref().and_then(|own| own.chain(url)) {
            return chain;
        }
        if !url.starts_with("sip:") {
            return self
                .get(&self.documents, url, MAX_CHAIN_BYTES, HOUR, |body| Ok(body.into()))
                .await;
        }
        let subscribe = |_| async {
            let (fetcher, _turn) = self.turn(url)?;
            let chain = subscription::fetch(url, fetcher.guard()).await?;
            Ok(Fresh { bytes: chain.len(), value: chain.into(), lifetime: MINUTE, etag: None })
        };
        self.documents.get(url, subscribe).await
    }

    /// An icon or a card that rich call data links to.
    pub async fn content(&self, url: &str) -> Result<Bytes, String> {
        self.get(&self.documents, https(url)?, MAX_CONTENT_BYTES, MINUTE, |body| Ok(body.into()))
            .await
    }

    /// The list is not signed, so TLS is all that protects it (RFC 8226 section 10.1).
    pub async fn list(&self, url: &str) -> Result<Arc<Listed>, String> {
        let read = |der: Vec<u8>| {
            TnAuthList::from_der(&der)
                .map(|list| Arc::new(Listed::from(&list)))
                .map_err(|error| error.to_string())
        };
        self.get(&self.lists, https(url)?, MAX_LIST_BYTES, MINUTE, read).await
    }

    pub async fn crl(&self, url: &str) -> Result<Arc<KnownCrl>, String> {
        self.get(&self.crls, url, MAX_CRL_BYTES, 5 * MINUTE, |body| {
            KnownCrl::read(&body).map(Arc::new)
        })
        .await
    }

    pub async fn ocsp(
        &self,
        url: &str,
        certificate: &Certificate,
        issuer: &Certificate,
        number: Option<Number>,
    ) -> Result<Verified, String> {
        let ask = |_| async {
            let ((fetcher, _turn), text) = (self.turn(url)?, |error: FetchError| error.to_string());
            let request =
                Request::about(certificate, issuer, number).map_err(|error| error.to_string())?;
            let headers = HeaderMap::from_iter([(
                CONTENT_TYPE,
                HeaderValue::from_static("application/ocsp-request"),
            )]);
            let body = request.to_der().map_err(|error| error.to_string())?;
            let response = fetcher
                .post(url, headers, body, MAX_OCSP_BYTES)
                .await
                .and_then(|fetched| fetched.success())
                .map_err(text)?;
            // A fresh answer is judged by the real time, whatever time the call is judged by.
            let now = OffsetDateTime::now_utc();
            let (value, until) = Verified::new(&response, &request, issuer, now)
                .map_err(|error| error.to_string())?;
            Ok(Fresh {
                value,
                bytes: 0,
                lifetime: Duration::try_from(until - now).unwrap_or_default().min(MINUTE),
                etag: None,
            })
        };
        let key = format!("{} {} {number:?}", hex::encode(issuer.key_bits()), certificate.serial());
        self.statuses.get(&key, ask).await
    }

    async fn get<T: Clone>(
        &self,
        shelf: &Shelf<T>,
        url: &str,
        limit: usize,
        unstated: Duration,
        read: impl FnOnce(Vec<u8>) -> Result<T, String>,
    ) -> Result<T, String> {
        let fetch = |stale: Option<Fresh<T>>| async move {
            let (fetcher, _turn) = self.turn(url)?;
            let condition = HeaderMap::from_iter(
                stale.iter().filter_map(|stale| Some((IF_NONE_MATCH, stale.etag.clone()?))),
            );
            let fetched =
                fetcher.get(url, condition, limit).await.map_err(|error| error.to_string())?;
            let unchanged = stale
                .filter(|stale| stale.etag.is_some() && fetched.status == StatusCode::NOT_MODIFIED);
            let (lifetime, etag) = shelf::freshness(
                &fetched.headers,
                unchanged.as_ref().map_or(unstated, |stale| stale.lifetime),
            );
            if let Some(stale) = unchanged {
                return Ok(Fresh { lifetime, ..stale });
            }
            let body = fetched.success().map_err(|error| error.to_string())?;
            Ok(Fresh { bytes: body.len(), value: read(body)?, lifetime, etag })
        };
        shelf.get(url, fetch).await
    }

    fn turn(&self, url: &str) -> Result<(&Fetcher, Turn<'_>), String> {
        let fetcher = self.fetcher.as_ref().ok_or("it is not one of this service's")?;
        let web = url::Url::parse(url).ok();
        let host =
            web.as_ref().and_then(url::Url::host_str).or(Uri::parse(url).map(|uri| uri.host));
        Ok((fetcher, self.turns.take(host.unwrap_or_default())?))
    }
}

pub fn https(url: &str) -> Result<&str, String> {
    url.get(..8)
        .filter(|scheme| scheme.eq_ignore_ascii_case("https://"))
        .map(|_| url)
        .ok_or("its URL is not HTTPS".to_owned())
}
