//! Where a verifier gets chains, lists and status from.

use std::sync::Arc;

use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};

use crate::fetch::Fetcher;
use crate::pki::certificate::Certificate;
use crate::pki::ocsp::Status;
use crate::pki::tn_auth_list::TnAuthList;
use crate::tn::Number;

const MAX_CHAIN_BYTES: usize = 256 * 1024;
/// Room for a list of two million entries.
pub const MAX_LIST_BYTES: usize = 48 << 20;
const MAX_OCSP_BYTES: usize = 64 * 1024;

pub struct Sources {
    /// Without one, nothing is fetched.
    pub fetcher: Option<Fetcher>,
    pub own: Option<Arc<dyn Own>>,
}

/// A CA that a verifier runs inside of, and need not ask over the network.
pub trait Own: Send + Sync {
    /// Nothing, for a URL that is not this CA's.
    fn chain(&self, url: &str) -> Option<Result<bytes::Bytes, String>>;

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
    pub fn fetching(fetcher: Fetcher) -> Self {
        Self { fetcher: Some(fetcher), own: None }
    }

    pub async fn chain(&self, url: &str) -> Result<Vec<Arc<Certificate>>, String> {
        match self.own.as_ref().and_then(|own| own.chain(url)) {
            Some(chain) => Certificate::read_all(&chain?),
            None => Certificate::read_all(&self.get(url, MAX_CHAIN_BYTES).await?),
        }
    }

    pub fn standing(
        &self,
        certificate: &Certificate,
        number: Option<Number>,
    ) -> Option<Result<Standing, String>> {
        self.own.as_ref()?.standing(certificate, number)
    }

    fn fetcher(&self) -> Result<&Fetcher, String> {
        self.fetcher.as_ref().ok_or("it is not one of this service's".to_owned())
    }

    pub async fn list(&self, url: &str) -> Result<TnAuthList, String> {
        // The list is not signed, so TLS is all that protects it (RFC 8226 section 10.1).
        if !url.starts_with("https://") {
            return Err("its URL is not HTTPS".to_owned());
        }
        TnAuthList::from_der(&self.get(url, MAX_LIST_BYTES).await?)
            .map_err(|error| error.to_string())
    }

    pub async fn ocsp(&self, url: &str, request: Vec<u8>) -> Result<Vec<u8>, String> {
        let headers = HeaderMap::from_iter([(
            CONTENT_TYPE,
            HeaderValue::from_static("application/ocsp-request"),
        )]);
        self.fetcher()?
            .post(url, headers, request, MAX_OCSP_BYTES)
            .await
            .and_then(|fetched| fetched.success())
            .map_err(|error| error.to_string())
    }

    async fn get(&self, url: &str, limit: usize) -> Result<Vec<u8>, String> {
        self.fetcher()?
            .get(url, HeaderMap::new(), limit)
            .await
            .and_then(|fetched| fetched.success())
            .map_err(|error| error.to_string())
    }
}
