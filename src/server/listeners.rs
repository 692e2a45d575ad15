//! The HTTP sockets. They are bound first, so that a taken port stops the start before anything is made.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use socket2::{Domain, Socket, Type};

use super::{Config, StartError, tls};

const BACKLOG: i32 = 4096;

pub struct Listeners {
    pub address: SocketAddr,
    /// For each worker.
    pub sockets: Vec<Sockets>,
}

pub struct Sockets {
    pub secure: TcpListener,
    pub plain: Option<TcpListener>,
}

impl Listeners {
    pub fn bind(config: &Config) -> Result<Self, StartError> {
        // Each connection is a file, and the usual soft limit is 1,024.
        let files = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        let _ = rustix::process::setrlimit(
            rustix::process::Resource::Nofile,
            rustix::process::Rlimit { current: files.maximum, ..files },
        );
        let workers = config.workers.map_or_else(
            || std::thread::available_parallelism().map_or(1, usize::from),
            usize::from,
        );
        let secure = bind(config.listen, workers)?;
        let address = secure[0].local_addr().map_err(StartError::new)?;
        let mut plain = config
            .http_listen
            .map(|address| bind(address, workers))
            .transpose()?
            .unwrap_or_default();
        let sockets =
            secure.into_iter().map(|secure| Sockets { secure, plain: plain.pop() }).collect();
        Ok(Self { address, sockets })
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

/// Sockets on one port, at least one, among which the kernel shares out the connections.
fn bind(address: SocketAddr, count: usize) -> Result<Vec<TcpListener>, StartError> {
    let open = |address: SocketAddr, is_first: bool| {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        socket.set_reuse_address(true)?;
        // The first shares the port only once it has it, so that it cannot join another program's.
        socket.set_reuse_port(!is_first)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        socket.set_reuse_port(count > 1)?;
        socket.set_nonblocking(true).map(|()| TcpListener::from(socket))
    };
    let all = open(address, true).and_then(|first| {
        let address = first.local_addr()?;
        [Ok(first)].into_iter().chain((1..count).map(|_| open(address, false))).collect()
    });
    all.map_err(|error| {
        StartError::new(format!("cannot listen on {address}: {error}; choose another address"))
    })
}
