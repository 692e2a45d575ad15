//! The JSON API, from the other side.

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Method, RequestBuilder, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::{Context, input};
use crate::authority::{Page, PageRequest};
use crate::fetch::FetchError;
use crate::http::{MAX_JSON_BYTES, Problem};
use crate::server::data_dir::{self, ClientFile};

pub struct Client {
    http: reqwest::Client,
    url: String,
    token: String,
}

/// The flags of every `list`.
#[derive(clap::Args)]
pub struct Paging {
    /// How many to show, up to 1,000
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: u32,
    /// Go on from an earlier page
    #[arg(long, value_name = "CURSOR")]
    after: Option<String>,
    /// Show every page
    #[arg(long)]
    all: bool,
}

impl Client {
    /// `STIRCA_TOKEN` outranks the directory's token.
    pub fn new(context: &Context) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(std::time::Duration::from_secs(10));
        let (url, token, tls_ca) = match remote_url(context) {
            Some(url) => (
                url,
                variable("STIRCA_TOKEN").context("STIRCA_URL is set, and STIRCA_TOKEN is not")?,
                variable("STIRCA_TLS_CA").map(PathBuf::from),
            ),
            None => {
                let directory = context.data_dir();
                let advice = "start `stirca serve` there, name the server's --data-dir, or set STIRCA_URL and STIRCA_TOKEN";
                let file = ClientFile::read(&directory).map_err(|error| {
                    anyhow!("{}: {error}; {advice}", directory.join(data_dir::CLIENT).display())
                })?;
                if let Some((address, url)) = file.address.zip(Url::parse(&file.url).ok()) {
                    builder =
                        builder.no_proxy().resolve(url.host_str().unwrap_or_default(), address);
                }
                (
                    file.url,
                    variable("STIRCA_TOKEN").unwrap_or(file.token),
                    Some(directory.join(data_dir::TLS_CA)),
                )
            }
        };
        Url::parse(&url)
            .ok()
            .filter(Url::has_host)
            .with_context(|| format!("{url:?} is not a URL such as https://ca.example.net"))?;
        if let Some(path) = tls_ca {
            let roots = input::certificates(&path)?;
            builder = builder.tls_certs_only(
                roots
                    .iter()
                    .map(|root| reqwest::Certificate::from_der(root.der()))
                    .collect::<Result<Vec<_>, _>>()?,
            );
        }
        Ok(Self {
            http: builder.build()?,
            url: url.trim_end_matches('/').to_owned(),
            token: token.trim().to_owned(),
        })
    }

    /// A request to `/api/v1/` and these path segments.
    pub fn request(&self, method: Method, path: &[&str]) -> RequestBuilder {
        let segments: Vec<_> = path
            .iter()
            .map(|segment| {
                utf8_percent_encode(segment, NON_ALPHANUMERIC).to_string().replace("%2D", "-")
            })
            .collect();
        self.http
            .request(method, format!("{}/api/v1/{}", self.url, segments.join("/")))
            .bearer_auth(&self.token)
    }

    /// The response, if it is a success.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response> {
        let unreachable = |error| {
            anyhow!(
                "the server at {} cannot be reached ({}); is `stirca serve` running, and is its certificate trusted?",
                self.url,
                FetchError::from(error)
            )
        };
        let response = request.send().await.map_err(unreachable)?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        Err(response
            .json::<Problem>()
            .await
            .map_or_else(|_| anyhow!("the server at {} answered {status}", self.url), Into::into))
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &[&str]) -> Result<T> {
        self.query(path, &[("", ""); 0]).await
    }

    pub async fn query<T: DeserializeOwned>(
        &self,
        path: &[&str],
        query: &impl Serialize,
    ) -> Result<T> {
        Ok(self.send(self.request(Method::GET, path).query(query)).await?.json().await?)
    }

    pub async fn list<T: DeserializeOwned>(
        &self,
        path: &[&str],
        filter: &impl Serialize,
        paging: Paging,
    ) -> Result<Page<T>> {
        let mut all = Page { items: Vec::new(), next: paging.after };
        loop {
            let request = PageRequest {
                after: all.next,
                limit: Some(if paging.all { 1000 } else { paging.limit }),
            };
            let page: Page<T> = self
                .send(self.request(Method::GET, path).query(filter).query(&request))
                .await?
                .json()
                .await?;
            all.items.extend(page.items);
            all.next = page.next;
            if !paging.all || all.next.is_none() {
                return Ok(all);
            }
        }
    }

    pub async fn post<T: DeserializeOwned>(
        &self,
        path: &[&str],
        body: &impl Serialize,
    ) -> Result<T> {
        self.write(Method::POST, path, body).await
    }

    pub async fn patch<T: DeserializeOwned>(
        &self,
        path: &[&str],
        body: &impl Serialize,
    ) -> Result<T> {
        self.write(Method::PATCH, path, body).await
    }

    pub async fn delete<T: DeserializeOwned>(&self, path: &[&str]) -> Result<T> {
        Ok(self.send(self.request(Method::DELETE, path)).await?.json().await?)
    }

    async fn write<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &[&str],
        body: &impl Serialize,
    ) -> Result<T> {
        let body = serde_json::to_vec(body)?;
        if body.len() > MAX_JSON_BYTES {
            bail!(
                "the request is larger than the limit of {} MiB; for so many numbers, use `stirca numbers import`",
                MAX_JSON_BYTES >> 20
            );
        }
        Ok(self
            .send(self.request(method, path).header("content-type", "application/json").body(body))
            .await?
            .json()
            .await?)
    }
}

/// The server to use in place of a data directory's. `--data-dir` outranks `STIRCA_URL`, which outranks `STIRCA_DATA_DIR`.
pub fn remote_url(context: &Context) -> Option<String> {
    variable("STIRCA_URL").filter(|_| context.data_dir.is_none())
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
