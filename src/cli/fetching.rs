//! The flags of commands that fetch what certificates point to, and judge them.

use std::path::PathBuf;

use anyhow::Result;
use time::OffsetDateTime;

use super::{Context, input};
use crate::calls::Revocation;
use crate::calls::trust::Trust;
use crate::fetch::{AllowedHost, Fetcher, Guard};
use crate::server::data_dir::{self, ClientFile};

#[derive(clap::Args)]
pub struct Fetching {
    /// Trust these HTTPS roots too [default: the data directory's tls-ca.pem, if there is one]
    #[arg(long, value_name = "FILE", env = "STIRCA_TLS_CA")]
    tls_ca: Option<PathBuf>,
    /// Fetch from this host although it is private or on an unusual port
    #[arg(long, value_name = "HOST[:PORT]", value_delimiter = ',')]
    allow_host: Vec<AllowedHost>,
}

#[derive(clap::Args)]
pub struct Trusting {
    /// The STIR roots to trust [default: the data directory's root.pem]
    #[arg(long, value_name = "ROOTS")]
    trust: Vec<PathBuf>,
    /// A CRL that counts besides those which certificates name
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// What to do about revocation
    #[arg(long, value_name = "POLICY", default_value = "require")]
    pub revocation: Revocation,
    /// Judge validity and age as of this time: RFC 3339, or seconds since 1970 [default: now]
    #[arg(long, value_name = "TIME", value_parser = moment)]
    at: Option<OffsetDateTime>,
}

impl Trusting {
    pub fn at(&self) -> OffsetDateTime {
        self.at.unwrap_or_else(OffsetDateTime::now_utc)
    }

    /// Whether the roots are those of the server that this machine is set up to use.
    pub fn is_own(&self) -> bool {
        self.trust.is_empty()
    }

    pub fn trust(&self, context: &Context) -> Result<Trust> {
        let own = [context.data_dir().join(data_dir::ROOT)];
        anyhow::ensure!(
            !self.is_own() || own[0].exists(),
            "name the STIR roots to trust with --trust"
        );
        Trust::read(if self.is_own() { &own } else { &self.trust }, &self.crl)
            .map_err(anyhow::Error::msg)
    }
}

impl Fetching {
    /// With `trust_own_server`, the server that this machine is set up to use is trusted and allowed.
    pub fn fetcher(&self, context: &Context, trust_own_server: bool) -> Result<Fetcher> {
        let (mut allowed, mut tls_ca) = (self.allow_host.clone(), self.tls_ca.clone());
        if trust_own_server {
            let directory = context.data_dir();
            let urls = [
                ClientFile::read(&directory).ok().map(|client| client.url),
                std::env::var("STIRCA_URL").ok(),
            ];
            allowed.extend(
                urls.into_iter().flatten().filter_map(|url| AllowedHost::of(&url.parse().ok()?)),
            );
            tls_ca = tls_ca.or(Some(directory.join(data_dir::TLS_CA)).filter(|path| path.exists()));
        }
        let roots = tls_ca.map(|path| input::certificates(&path)).transpose()?.unwrap_or_default();
        Ok(Fetcher::new(
            Guard(allowed),
            &Vec::from_iter(roots.iter().map(|root| root.der().to_vec())),
        )?)
    }
}

pub fn is_url(argument: &str) -> bool {
    argument.starts_with("https://") || argument.starts_with("http://")
}

fn moment(text: &str) -> Result<OffsetDateTime, &'static str> {
    let seconds =
        text.parse().ok().and_then(|seconds| OffsetDateTime::from_unix_timestamp(seconds).ok());
    seconds
        .or(OffsetDateTime::parse(text, &time::format_description::well_known::Rfc3339).ok())
        .ok_or("write a time such as 2026-01-31T12:00:00Z, or seconds since 1970")
}
