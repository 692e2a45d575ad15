//! The server's settings: the flags of `stirca serve`.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Parser;
use time::Duration;
use url::Url;

use super::StartError;
use crate::authority::holders::valid_country;
use crate::fetch::AllowedHost;
use crate::pki::signer::KeyAlgorithm;
use crate::text::{parse_duration, parse_network};

/// The settings of a [`Server`](super::Server).
#[derive(Clone, Parser)]
#[command(about = None, long_about = None)]
pub struct Config {
    /// Where the master key, the trust anchors and any private database are kept [default: ~/.local/share/stirca]
    #[arg(long, env = "STIRCA_DATA_DIR", value_name = "DIR")]
    pub(crate) data_dir: Option<PathBuf>,
    /// The address for HTTPS
    #[arg(long, env = "STIRCA_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8443", value_parser = address)]
    pub(super) listen: SocketAddr,
    /// An address for plain HTTP as well, for a proxy in front or for OCSP and CRL clients
    #[arg(long, env = "STIRCA_HTTP_LISTEN", value_name = "ADDR", value_parser = address)]
    pub(super) http_listen: Option<SocketAddr>,
    /// The URL written into certificates. It is recorded on first start [default: https://localhost:PORT]
    #[arg(long, env = "STIRCA_PUBLIC_URL", value_name = "URL", value_parser = https_origin)]
    pub(super) public_url: Option<String>,
    /// Let --public-url replace the recorded one. Certificates already issued still need the old one
    #[arg(long, env = "STIRCA_CHANGE_PUBLIC_URL", requires = "public_url", value_parser = switch())]
    pub(super) change_public_url: bool,
    /// Another URL for OCSP and CRLs in new certificates; it may be plain HTTP [default: the public URL]
    #[arg(long, env = "STIRCA_STATUS_URL", value_name = "URL", value_parser = origin)]
    pub(super) status_url: Option<String>,
    /// PostgreSQL 14 or later [default: a private cluster in the data directory]
    #[arg(long, env = "STIRCA_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    pub(super) database_url: Option<String>,
    /// Fill a data directory of its own with fictional carriers, and print commands to try
    #[arg(long, env = "STIRCA_DEMO", value_parser = switch())]
    pub(crate) demo: bool,
    /// The HTTPS certificate chain, in PEM [default: self-issued]
    #[arg(long, env = "STIRCA_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub(super) tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, env = "STIRCA_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    pub(super) tls_key: Option<PathBuf>,
    /// How many threads serve requests [default: one for each core]
    #[arg(long, env = "STIRCA_WORKERS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub(super) workers: Option<u16>,
    /// How long a certificate that lists lost numbers stays valid beside its replacement
    #[arg(long, env = "STIRCA_GRACE", value_name = "DURATION", default_value = "24h", value_parser = parse_duration)]
    pub(super) grace: Duration,
    /// How long verifiers and caches may keep a TN list, a CRL or an OCSP answer before asking again
    #[arg(long, env = "STIRCA_LIST_MAX_AGE", value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    pub(super) list_max_age: Duration,
    /// How long to go on serving from memory while the database cannot be reached
    #[arg(long, env = "STIRCA_MAX_STALE", value_name = "DURATION", default_value = "15m", value_parser = parse_duration)]
    pub(super) max_stale: Duration,
    /// The organisation named in the root and intermediate that the first start makes
    #[arg(long, env = "STIRCA_CA_NAME", value_name = "TEXT", default_value = "stirca")]
    pub(super) ca_name: String,
    /// The kind of key that they have
    #[arg(long, env = "STIRCA_CA_KEY", value_name = "KIND", default_value = "p256")]
    pub(super) ca_key: KeyAlgorithm,
    /// Their country, and that of holders who name none [default: US, or as on first start]
    #[arg(long, env = "STIRCA_COUNTRY", value_name = "CC", value_parser = valid_country)]
    pub(super) country: Option<String>,
    /// The country whose national numbers are understood, or `none` [default: the country]
    #[arg(long, env = "STIRCA_REGION", value_name = "CC")]
    pub(super) region: Option<String>,
    /// Let the server send requests to this host although it is private or on an unusual port
    #[arg(long, env = "STIRCA_ALLOW_HOST", value_name = "HOST[:PORT]", value_delimiter = ',')]
    pub(super) allow_host: Vec<AllowedHost>,
    /// HTTPS roots to trust, besides the system's, in the requests that the server sends
    #[arg(long, env = "STIRCA_FETCH_CA", value_name = "FILE", value_delimiter = ',')]
    pub(super) fetch_ca: Vec<PathBuf>,
    /// On first start: a root that is offline or someone else's, in place of a new one
    #[arg(long, env = "STIRCA_ROOT", value_name = "FILE", conflicts_with = "demo")]
    pub(super) root: Option<PathBuf>,
    /// A PKCS#11 module. New root and intermediate keys are then made in its token
    #[arg(long, env = "STIRCA_PKCS11_MODULE", value_name = "FILE", requires_all = ["pkcs11_token", "pkcs11_pin"])]
    pub(super) pkcs11_module: Option<PathBuf>,
    /// That token's label
    #[arg(long, env = "STIRCA_PKCS11_TOKEN", value_name = "LABEL")]
    pub(super) pkcs11_token: Option<String>,
    /// Its user's PIN. Prefer the variable: other users can see a command line
    #[arg(long, env = "STIRCA_PKCS11_PIN", value_name = "PIN", hide_env_values = true)]
    pub(super) pkcs11_pin: Option<String>,
    /// Serve only lists, chains and CRLs. This needs no master key, and works on a streaming standby
    #[arg(long, env = "STIRCA_REPOSITORY_ONLY", requires = "database_url", conflicts_with = "demo", value_parser = switch())]
    pub(super) repository_only: bool,
    /// How many HTTP connections to have open at once. Further ones wait
    #[arg(long, env = "STIRCA_MAX_CONNECTIONS", value_name = "N", default_value_t = 20_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) max_connections: u32,
    /// Requests a second from one address to the portal, ACME and EST, or with a bad token; 0 for no limit
    #[arg(long, env = "STIRCA_RATE_LIMIT", value_name = "N", default_value_t = 200)]
    pub(super) rate_limit: u32,
    /// The form of the log on standard error. STIRCA_LOG sets its level
    #[arg(long, env = "STIRCA_LOG_FORMAT", value_name = "FORM", default_value = "text", value_parser = ["text", "json"])]
    pub(crate) log_format: String,
    /// Trust this outside token authority for SPC certificates: its signer's certificate, or the root above it
    #[arg(long, env = "STIRCA_TOKEN_AUTHORITY", value_name = "FILE", value_delimiter = ',')]
    pub(super) token_authority: Vec<PathBuf>,
    /// Refuse new ACME accounts that have no external account binding
    #[arg(long, env = "STIRCA_ACME_REQUIRE_BINDING", value_parser = switch())]
    pub(super) acme_require_binding: bool,
    /// Believe X-Forwarded-For from this address or network
    #[arg(long, env = "STIRCA_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = parse_network)]
    pub(super) trusted_proxy: Vec<ipnet::IpNet>,
    /// The service that sends proof-of-possession codes by SMS or voice. Without it that enrolment is off
    #[arg(
        long,
        env = "STIRCA_GATEWAY_URL",
        value_name = "URL",
        requires = "gateway_secret",
        hide_env_values = true
    )]
    pub(super) gateway_url: Option<Url>,
    /// The key that signs requests to it
    #[arg(long, env = "STIRCA_GATEWAY_SECRET", value_name = "TEXT", hide_env_values = true)]
    pub(super) gateway_secret: Option<String>,
    #[command(flatten)]
    pub(super) calls: super::calls::Settings,
}

impl Config {
    /// Reads the flags of `stirca serve`, such as `["--data-dir", "/var/lib/stirca"]`, and their `STIRCA_*` variables.
    pub fn from_flags(
        flags: impl IntoIterator<Item = impl Into<OsString>>,
    ) -> Result<Self, StartError> {
        Self::try_parse_from(
            std::iter::once("serve".into()).chain(flags.into_iter().map(Into::into)),
        )
        .map_err(StartError::new)
    }
}

/// A flag's variable may be 1, yes, true or on.
pub(super) fn switch() -> clap::builder::BoolishValueParser {
    clap::builder::BoolishValueParser::new()
}

pub(super) fn address(text: &str) -> Result<SocketAddr, &'static str> {
    text.replace("localhost:", "127.0.0.1:")
        .parse()
        .map_err(|_| "write an IP address and a port, such as 127.0.0.1:8443 or [::]:443")
}

/// A URL with nothing after its host and port.
fn origin(text: &str) -> Result<String, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let origin = url.as_ref().map(|url| url.origin().ascii_serialization());
    let is_bare = |origin: &String| {
        url.as_ref().is_some_and(|url| url.as_str().strip_suffix('/') == Some(origin))
    };
    origin.filter(is_bare).ok_or(
        "write a scheme, a host and perhaps a port, such as https://ca.example.net, with no path",
    )
}

fn https_origin(text: &str) -> Result<String, &'static str> {
    Some(origin(text)?)
        .filter(|origin| origin.starts_with("https:"))
        .ok_or("it must be HTTPS: RFC 8226 requires that of a TN list's URL")
}
