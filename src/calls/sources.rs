//! Where a verifier gets chains, lists and status from.

use std::sync::Arc;

use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};

use crate::fetch::Fetcher;
use crate::pki::certificate::Certificate;
use crate::pki::tn_auth_list::TnAuthList;

const MAX_CHAIN_BYTES: usize = 256 * 1024;
/// Room for a list of two million entries.
const MAX_LIST_BYTES: usize = 48 << 20;
const MAX_OCSP_BYTES: usize = 64 * 1024;

pub struct Sources(pub Fetcher);

impl Sources {
    pub async fn chain(&self, url: &str) -> Result<Vec<Arc<Certificate>>, String> {
        Certificate::read_all(&self.get(url, MAX_CHAIN_BYTES).await?)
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
        self.0
            .post(url, headers, request, MAX_OCSP_BYTES)
            .await
            .and_then(|fetched| fetched.success())
            .map_err(|error| error.to_string())
    }

    async fn get(&self, url: &str, limit: usize) -> Result<Vec<u8>, String> {
        self.0
            .get(url, HeaderMap::new(), limit)
            .await
            .and_then(|fetched| fetched.success())
            .map_err(|error| error.to_string())
    }
}
