//! The HTTP sockets. They are bound first, so that a taken port stops the start before anything is made.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::time::Duration;

use actix_web::{App, HttpServer};

use super::{Config, StartError, tls};
use crate::http::Services;

const DRAIN_SECONDS: u64 = 20;
/// For a TLS handshake, and then for the first request's headers.
const PATIENCE: Duration = Duration::from_secs(5);

pub struct Listeners {
    pub address: SocketAddr,
    secure: TcpListener,
    plain: Option<TcpListener>,
}

impl Listeners {
    pub fn bind(config: &Config) -> Result<Self, StartError> {
        // Each connection is a file, and the usual soft limit is 1,024.
        let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        let _ = rustix::process::setrlimit(
            rustix::process::Resource::Nofile,
            rustix::process::Rlimit { current: files.maximum, ..files },
        );
        let secure = bind(config.listen)?;
        Ok(Self {
            address: secure.local_addr().map_err(StartError::new)?,
            secure,
            plain: config.http_listen.map(bind).transpose()?,
        })
    }

    /// How this machine reaches the self-issued certificate.
    pub fn local_url(&self, has_operators_certificate: bool) -> String {
        let host = if has_operators_certificate { tls::LOCAL_NAME } else { "localhost" };
        if self.address.port() == 443 {
            format!("https://{host}")
        } else {
            format!("https://{host}:{}", self.address.port())
        }
    }

    /// The names and addresses for that certificate.
    pub fn host_names(&self, public_url: &str) -> Vec<String> {
        let public = url::Url::parse(public_url)
            .ok()
            .and_then(|url| Some(url.host_str()?.trim_matches(['[', ']']).to_owned()));
        let local = ["localhost", tls::LOCAL_NAME, "127.0.0.1", "::1"]
            .map(str::to_owned)
            .into_iter()
            .chain([reachable(self.address).ip().to_string()]);
        std::collections::BTreeSet::from_iter(local.chain(public)).into_iter().collect()
    }

    pub fn serve(
        self,
        config: &Config,
        services: Services,
        tls: rustls::ServerConfig,
    ) -> std::io::Result<actix_web::dev::Server> {
        let workers = config.workers.map_or_else(
            || std::thread::available_parallelism().map_or(1, usize::from),
            usize::from,
        );
        let app = move || {
            let observer = services.observer.clone();
            App::new()
                .configure(|routes| services.configure(routes))
                .wrap_fn(move |request, service| observer.call(request, service))
        };
        let mut server = HttpServer::new(app)
            .workers(workers)
            .max_connections((config.max_connections as usize).div_ceil(workers))
            .disable_signals()
            .tcp_nodelay(true)
            .tls_handshake_timeout(PATIENCE)
            .client_request_timeout(PATIENCE)
            .keep_alive(Duration::from_secs(75))
            .shutdown_timeout(DRAIN_SECONDS)
            .listen_rustls_0_23(self.secure, tls)?;
        if let Some(plain) = self.plain {
            server = server.listen(plain)?;
        }
        Ok(server.run())
    }
}

/// An address at which this machine reaches a listener.
pub fn reachable(address: SocketAddr) -> SocketAddr {
    let ip = match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    };
    SocketAddr::new(ip, address.port())
}

fn bind(address: SocketAddr) -> Result<TcpListener, StartError> {
    let listen = || {
        let socket = if address.is_ipv4() {
            tokio::net::TcpSocket::new_v4()
        } else {
            tokio::net::TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)?.into_std()
    };
    listen().map_err(|error| {
        StartError::new(format!("cannot listen on {address}: {error}; choose another address"))
    })
}
