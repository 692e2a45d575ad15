//! A certificate from a `sip:` URI: one SUBSCRIBE to the `certificate` event (RFC 6072), and its NOTIFY.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UdpSocket};
use tokio::time::timeout;

use crate::calls::message::address::{Uri, parameter, require_uri};
use crate::calls::message::{MAX_BYTES, Message, Start};
use crate::fetch::{Admission, FetchError, Guard, is_public};
use crate::pki::crypto;

const PORT: u16 = 5060;
const TIMEOUT: Duration = Duration::from_secs(5);
const RETRANSMISSION: Duration = Duration::from_millis(500);

/// Connected, so that only the address which the guard admitted is heard or spoken to.
enum Link {
    Udp(UdpSocket),
    Tcp(TcpStream, Vec<u8>),
}

pub async fn fetch(url: &str, guard: &Guard) -> Result<Vec<u8>, String> {
    let uri = Uri::parse(require_uri(url)?).ok_or("it is not a SIP URI")?;
    let exchange = async {
        let address = resolve(&uri, guard).await.map_err(|error| error.to_string())?;
        let tcp = parameter(uri.parameters, "transport")
            .is_some_and(|name| name.eq_ignore_ascii_case("tcp"));
        subscribe(url, address, tcp).await.map_err(|error| error.to_string())
    };
    timeout(TIMEOUT, exchange).await.map_err(|_| "no NOTIFY came in time")?
}

async fn resolve(uri: &Uri<'_>, guard: &Guard) -> Result<SocketAddr, FetchError> {
    let (host, port) =
        (url::Host::parse(uri.host).map_err(|_| FetchError::Scheme)?, uri.port.unwrap_or(PORT));
    let admission = guard.admit_host(&host, port, &[PORT])?;
    let found = tokio::net::lookup_host(format!("{host}:{port}"))
        .await
        .map_err(|error| FetchError::Transport(error.to_string()))?;
    let address = found
        .min_by_key(SocketAddr::is_ipv6)
        .filter(|address| admission == Admission::AnyAddress || is_public(address.ip()));
    address.ok_or_else(|| FetchError::Private(format!("{host}:{port}")))
}

async fn subscribe(url: &str, address: SocketAddr, tcp: bool) -> std::io::Result<Vec<u8>> {
    let (mut link, local) = Link::open(address, tcp).await?;
    let (id, transport) = (hex::encode(crypto::random::<16>()), if tcp { "TCP" } else { "UDP" });
    let request = format!(
        "SUBSCRIBE {url} SIP/2.0\r\nVia: SIP/2.0/{transport} {local};branch=z9hG4bK{id};rport\r\nMax-Forwards: 70\r\n\
         From: <sip:anonymous@anonymous.invalid>;tag={id}\r\nTo: <{url}>\r\nCall-ID: {id}\r\nCSeq: 1 SUBSCRIBE\r\n\
         Contact: <sip:{local};transport={transport}>\r\nEvent: certificate\r\nExpires: 0\r\n\
         Accept: application/pem-certificate-chain, application/pkix-cert\r\nContent-Length: 0\r\n\r\n"
    );
    link.send(request.as_bytes()).await?;
    loop {
        let Ok(received) = timeout(RETRANSMISSION, link.receive()).await else {
            if !tcp {
                link.send(request.as_bytes()).await?;
            }
            continue;
        };
        let Some(message) = Message::parse(&received?)
            .ok()
            .filter(|message| message.fields.first("call-id") == Some(&id))
        else {
            continue;
        };
        if let Start::Response { status: status @ 300.. } = message.start {
            return Err(std::io::Error::other(format!("the server answered {status}")));
        }
        if message.method() == Some("NOTIFY") {
            link.send(&message.response(200, "OK", &id, &[])).await?;
            return Some(message.body().to_vec()).filter(|body| !body.is_empty()).ok_or_else(
                || {
                    std::io::Error::other(
                        "the NOTIFY is empty: there is no such certificate, or it was revoked",
                    )
                },
            );
        }
    }
}

impl Link {
    async fn open(address: SocketAddr, tcp: bool) -> std::io::Result<(Self, SocketAddr)> {
        if tcp {
            let stream = TcpStream::connect(address).await?;
            return stream.local_addr().map(|local| (Self::Tcp(stream, Vec::new()), local));
        }
        let any: IpAddr = if address.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let socket = UdpSocket::bind((any, 0)).await?;
        socket.connect(address).await?;
        socket.local_addr().map(|local| (Self::Udp(socket), local))
    }

    async fn send(&mut self, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Self::Udp(socket) => socket.send(bytes).await.map(drop),
            Self::Tcp(stream, _) => stream.write_all(bytes).await,
        }
    }

    async fn receive(&mut self) -> std::io::Result<Vec<u8>> {
        match self {
            Self::Udp(socket) => {
                let mut datagram = Vec::with_capacity(MAX_BYTES);
                socket.recv_buf(&mut datagram).await.map(|_| datagram)
            }
            Self::Tcp(stream, buffer) => loop {
                if let Some(message) = Message::take_from(buffer).map_err(std::io::Error::other)? {
                    return Ok(message);
                }
                buffer.reserve(4096);
                if stream.read_buf(buffer).await? == 0 {
                    return Err(std::io::ErrorKind::UnexpectedEof.into());
                }
            },
        }
    }
}
