//! UDP and TCP (RFC 3261 section 18, RFC 3581). An address that is not a peer's is never written to.

use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, timeout, timeout_at};

use super::Service;
use crate::calls::message::address::{bare, parameter, split};
use crate::calls::message::{MAX_BYTES, Message};

pub const DEFAULT_PORT: u16 = 5060;
const MAX_CONNECTIONS: usize = 1024;
/// Answers waiting for a TCP peer to read them. Further ones are lost.
const MAX_QUEUED_BYTES: usize = 4 << 20;
const IDLE: Duration = Duration::from_secs(600);
/// How long one message may take to come, or to be taken.
const PATIENCE: Duration = Duration::from_secs(15);
/// Room for a burst while the thread is busy. The system may allow less.
const RECEIVE_BUFFER: usize = 4 << 20;

/// How to reach a peer.
#[derive(Clone)]
pub enum Way {
    Udp {
        socket: Rc<UdpSocket>,
        peer: SocketAddr,
    },
    Tcp {
        queue: mpsc::UnboundedSender<(Vec<u8>, OwnedSemaphorePermit)>,
        room: Arc<Semaphore>,
        peer: SocketAddr,
        local: SocketAddr,
    },
}

pub fn bind(address: SocketAddr) -> std::io::Result<(std::net::UdpSocket, std::net::TcpListener)> {
    let udp = std::net::UdpSocket::bind(address)?;
    let tcp = std::net::TcpListener::bind(udp.local_addr()?)?;
    socket2::SockRef::from(&udp).set_recv_buffer_size(RECEIVE_BUFFER)?;
    udp.set_nonblocking(true)?;
    tcp.set_nonblocking(true)?;
    Ok((udp, tcp))
}

pub fn serve(
    (udp, tcp): (std::net::UdpSocket, std::net::TcpListener),
    service: Rc<Service>,
) -> std::io::Result<impl Future<Output = ()>> {
    let (udp, tcp) = (Rc::new(UdpSocket::from_std(udp)?), TcpListener::from_std(tcp)?);
    Ok(async move {
        tokio::join!(datagrams(udp, &service), connections(tcp, &service));
    })
}

async fn datagrams(socket: Rc<UdpSocket>, service: &Rc<Service>) {
    let mut buffer = vec![0; MAX_BYTES];
    loop {
        let Ok((length, peer)) = socket.recv_from(&mut buffer).await else { continue };
        if !service.role.admits(peer.ip()) {
            continue;
        }
        // Section 18.3: what follows the declared body is not part of the message.
        let end = Message::length_in(&buffer[..length]).unwrap_or_default();
        let message = Message::parse(&buffer[..length]).and_then(|whole| match end {
            Some(end) if end < length && whole.fields.first("content-length").is_some() => {
                Message::parse(&buffer[..end])
            }
            _ => Ok(whole),
        });
        if let Ok(message) = message {
            service.receive(message, Way::Udp { socket: socket.clone(), peer });
        }
    }
}

async fn connections(listener: TcpListener, service: &Rc<Service>) {
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if let (true, Ok(place)) =
            (service.role.admits(peer.ip()), room.clone().try_acquire_owned())
        {
            let service = service.clone();
            tokio::task::spawn_local(async move {
                let _ = converse(stream, peer, &service).await;
                drop(place);
            });
        }
    }
}

/// A stream that stops making sense cannot be framed again, so it is closed.
async fn converse(
    mut stream: TcpStream,
    peer: SocketAddr,
    service: &Rc<Service>,
) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let (queue, mut queued) = mpsc::unbounded_channel();
    let way = Way::Tcp {
        queue,
        room: Arc::new(Semaphore::new(MAX_QUEUED_BYTES)),
        peer,
        local: stream.local_addr()?,
    };
    let (mut reader, mut writer) = stream.split();
    let reading = async move {
        let (mut buffer, mut deadline) = (Vec::new(), Instant::now() + IDLE);
        loop {
            let was_idle = buffer.is_empty();
            buffer.reserve(8192);
            let Ok(Ok(1..)) = timeout_at(deadline, reader.read_buf(&mut buffer)).await else {
                return;
            };
            // RFC 5626's keep-alive.
            if buffer == b"\r\n\r\n" {
                way.send(b"\r\n".to_vec());
            }
            if was_idle {
                deadline = Instant::now() + PATIENCE;
            }
            loop {
                match Message::take_from(&mut buffer)
                    .and_then(|bytes| bytes.as_deref().map(Message::parse).transpose())
                {
                    Ok(Some(message)) => service.receive(message, way.clone()),
                    Ok(None) => break,
                    Err(_) => return,
                }
                deadline = Instant::now() + PATIENCE;
            }
            if buffer.is_empty() {
                deadline = Instant::now() + IDLE;
            }
        }
    };
    let writing = async {
        while let Some((bytes, _room)) = queued.recv().await {
            timeout(PATIENCE, writer.write_all(&bytes)).await??;
        }
        Ok(())
    };
    tokio::pin!(writing);
    tokio::select! {
        result = &mut writing => result,
        // A peer that has finished sending still gets its answers.
        () = reading => timeout(PATIENCE, writing).await?,
    }
}

impl Way {
    pub fn peer(&self) -> SocketAddr {
        let (Self::Udp { peer, .. } | Self::Tcp { peer, .. }) = self;
        *peer
    }

    pub fn is_reliable(&self) -> bool {
        matches!(self, Self::Tcp { .. })
    }

    pub fn is_closed(&self) -> bool {
        matches!(self, Self::Tcp { queue, .. } if queue.is_closed())
    }

    /// This end's transport and address, as the peer sees them.
    pub fn local(&self) -> (&'static str, SocketAddr) {
        match self {
            Self::Tcp { local, .. } => ("TCP", *local),
            Self::Udp { socket, peer } => {
                // Connecting a socket sends nothing, and picks the address that a wildcard listener would answer from.
                let routed = |bound: SocketAddr| {
                    let probe = std::net::UdpSocket::bind((bound.ip(), 0))?;
                    probe.connect(peer)?;
                    Ok(SocketAddr::new(probe.local_addr()?.ip().to_canonical(), bound.port()))
                };
                ("UDP", socket.local_addr().and_then(routed).unwrap_or(*peer))
            }
        }
    }

    /// A full buffer loses the message, as the network might.
    pub fn send(&self, bytes: Vec<u8>) {
        match self {
            Self::Udp { socket, peer } => {
                drop(socket2::SockRef::from(&**socket).send_to(&bytes, &(*peer).into()))
            }
            Self::Tcp { queue, room, .. } => {
                if let Ok(place) =
                    room.clone().try_acquire_many_owned(bytes.len().try_into().unwrap_or(u32::MAX))
                {
                    let _ = queue.send((bytes, place));
                }
            }
        }
    }

    /// The way to another address over UDP. A connection stays the way to its peer.
    pub fn towards(&self, address: SocketAddr) -> Self {
        match self {
            Self::Udp { socket, .. } => Self::Udp { socket: socket.clone(), peer: address },
            Self::Tcp { .. } => self.clone(),
        }
    }

    /// Notes in a request's top Via where it came from, and gives the way back: to its source address,
    /// and to the Via's port unless it asks for `rport`.
    pub fn back(self, request: &mut Message) -> Self {
        let (source, mut vias) =
            (self.peer(), Vec::from_iter(request.fields.list("via").map(str::to_owned)));
        let Some(top) = vias.first_mut() else { return self };
        let sent_by = bare(top)
            .rsplit_once('/')
            .and_then(|(_, rest)| rest.trim().split_once([' ', '\t']))
            .unwrap_or_default()
            .1
            .replace([' ', '\t'], "");
        let (host, port) = sent_by
            .rsplit_once(':')
            .and_then(|(host, port)| Some((host, port.parse().ok()?)))
            .unwrap_or((&sent_by, DEFAULT_PORT));
        let (rport, address) = (parameter(top, "rport").is_some(), source.ip().to_canonical());
        if rport || host.trim_matches(['[', ']']).parse() != Ok(address) {
            let kept = split(top, ';').filter(|piece| {
                ["rport", "received"].iter().all(|name| parameter(piece, name).is_none())
            });
            let port = if rport { format!(";rport={}", source.port()) } else { String::new() };
            *top = format!("{};received={address}{port}", Vec::from_iter(kept).join(";"));
            request.remove("via");
            vias.iter().for_each(|via| request.add("Via", via));
        }
        self.towards(SocketAddr::new(source.ip(), if rport { source.port() } else { port }))
    }
}
