//! HTTP requests to URLs that someone else chose.
//!
//! The guard judges the addresses that are actually connected to. There are no redirects and no
//! proxies, and every response is bounded in time and size.

mod guard;

use std::net::SocketAddr;
use std::time::Duration;

pub use guard::{Admission, AllowedHost, Guard, is_public};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::HeaderMap;
use reqwest::{Client, Method, StatusCode};
use url::Url;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, thiserror::Error)]
pub enum FetchError {
    #[error("it is not an HTTP or HTTPS URL")]
    Scheme,
    #[error("it has a user name or password in it")]
    Credentials,
    #[error("{0} is a private or special address; --allow-host {0} admits it")]
    Private(String),
    #[error("{0} is on an unusual port; --allow-host {0} admits it")]
    Port(String),
    #[error("the server answered {0}")]
    Status(StatusCode),
    #[error("the answer is larger than {0} bytes")]
    TooLarge(usize),
    #[error("{0}")]
    Transport(String),
}

#[derive(Clone)]
pub struct Fetcher {
    guard: Guard,
    /// For allowed hosts.
    open: Client,
    /// For all others. Its resolver gives public addresses only.
    guarded: Client,
}

pub struct Fetched {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Fetcher {
    /// Trusts the system's HTTPS roots and `extra_roots`, given in DER.
    pub fn new(guard: Guard, extra_roots: &[Vec<u8>]) -> Result<Self, FetchError> {
        let builder = || {
            let roots = extra_roots
                .iter()
                .map(|der| reqwest::Certificate::from_der(der))
                .collect::<Result<Vec<_>, _>>()?;
            let builder = Client::builder()
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none())
                .timeout(TIMEOUT);
            Ok::<_, reqwest::Error>(
                builder
                    .user_agent(concat!("stirca/", env!("CARGO_PKG_VERSION")))
                    .tls_certs_merge(roots),
            )
        };
        Ok(Self {
            guard,
            open: builder()?.build()?,
            guarded: builder()?.dns_resolver(PublicOnly).build()?,
        })
    }

    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    pub fn with_guard(self, guard: Guard) -> Self {
        Self { guard, ..self }
    }

    /// Parses `url` and checks all that can be known of it without a look-up.
    pub fn admit(&self, url: &str) -> Result<(Url, Admission), FetchError> {
        let url = url.parse().map_err(|_| FetchError::Scheme)?;
        self.guard.admit(&url).map(|admission| (url, admission))
    }

    pub async fn get(
        &self,
        url: &str,
        headers: HeaderMap,
        limit: usize,
    ) -> Result<Fetched, FetchError> {
        self.send(Method::GET, url, headers, None, limit).await
    }

    pub async fn post(
        &self,
        url: &str,
        headers: HeaderMap,
        body: Vec<u8>,
        limit: usize,
    ) -> Result<Fetched, FetchError> {
        self.send(Method::POST, url, headers, Some(body), limit).await
    }

    async fn send(
        &self,
        method: Method,
        url: &str,
        headers: HeaderMap,
        body: Option<Vec<u8>>,
        limit: usize,
    ) -> Result<Fetched, FetchError> {
        let (url, admission) = self.admit(url)?;
        let client = if admission == Admission::AnyAddress { &self.open } else { &self.guarded };
        let mut request = client.request(method, url).headers(headers);
        if let Some(body) = body {
            request = request.body(body);
        }
        let mut response = request.send().await?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            if body.len() + chunk.len() > limit {
                return Err(FetchError::TooLarge(limit));
            }
            body.extend_from_slice(&chunk);
        }
        Ok(Fetched {
            status: response.status(),
            headers: std::mem::take(response.headers_mut()),
            body,
        })
    }
}

impl Fetched {
    /// The body of a successful answer.
    pub fn success(self) -> Result<Vec<u8>, FetchError> {
        if self.status.is_success() { Ok(self.body) } else { Err(FetchError::Status(self.status)) }
    }
}

impl From<reqwest::Error> for FetchError {
    /// Keeps the innermost cause, which names the fault and, unlike the outer ones, not the URL.
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let mut cause: &dyn std::error::Error = &error;
        while let Some(deeper) = cause.source() {
            cause = deeper;
        }
        Self::Transport(cause.to_string())
    }
}

struct PublicOnly;

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses: Vec<SocketAddr> =
                tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !addresses.iter().all(|address| is_public(address.ip())) {
                return Err(FetchError::Private(name.as_str().to_owned()).into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_name_that_resolves_to_loopback_yields_no_address() {
        let refusal = PublicOnly.resolve("localhost".parse().unwrap()).await.err().unwrap();
        assert!(refusal.to_string().contains("private or special"), "{refusal}");
    }
}
