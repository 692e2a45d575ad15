//! The threads that serve HTTP.
//!
//! Each accepts its own connections, from sockets of its own. actix's usual server accepts them all on
//! one more thread and hands them over, which costs a short connection a quarter of its time.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use actix_http::{HttpService, TlsAcceptorConfig};
use actix_service::{Service, ServiceFactory};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};

use super::StartError;
use super::background::Task;
use super::listeners::Sockets;
use crate::http::Services;

/// How long requests that have begun may take to finish, once the node is told to stop.
const DRAIN: Duration = Duration::from_secs(20);
/// For a TLS handshake, and then for the first request's headers.
const PATIENCE: Duration = Duration::from_secs(5);
const KEEP_ALIVE: Duration = Duration::from_secs(75);

pub struct Workers {
    draining: watch::Sender<bool>,
    /// A permit for each connection that may be open.
    room: Arc<Semaphore>,
    max_connections: u32,
    _threads: Vec<Task>,
}

#[derive(Clone)]
struct Worker {
    services: Services,
    tls: rustls::ServerConfig,
    draining: watch::Receiver<bool>,
    room: Arc<Semaphore>,
}

impl Workers {
    pub fn start(
        sockets: Vec<Sockets>,
        services: Services,
        tls: rustls::ServerConfig,
        max_connections: u32,
    ) -> Result<Self, StartError> {
        let (draining, room) =
            (watch::Sender::new(false), Arc::new(Semaphore::new(max_connections as usize)));
        let worker = Worker { services, tls, draining: draining.subscribe(), room: room.clone() };
        let spawn = |sockets| {
            let worker = worker.clone();
            let spawned = Task::spawn("http", async move |stop| {
                worker.serve(sockets).await?;
                Ok(((), async { drop(stop.await) }))
            });
            spawned.map(|((), thread)| thread)
        };
        let threads = sockets.into_iter().map(spawn).collect::<Result<_, _>>()?;
        Ok(Self { draining, room, max_connections, _threads: threads })
    }

    /// Takes no more connections, closes those that are idle, and waits for the rest.
    pub async fn drain(&self) {
        self.draining.send_replace(true);
        let _ = tokio::time::timeout(DRAIN, self.room.acquire_many(self.max_connections)).await;
    }
}

impl Worker {
    async fn serve(self, sockets: Sockets) -> Result<(), StartError> {
        // The builder's type names its kind of stream, so this cannot be one closure for both.
        macro_rules! http {
            () => {{
                let draining = self.draining.clone();
                HttpService::build()
                    .graceful_shutdown_signal(move || drained(draining.clone()))
                    .keep_alive(KEEP_ALIVE)
                    .client_request_timeout(PATIENCE)
                    .client_disconnect_timeout(Duration::from_secs(1))
                    .finish(self.services.handler())
            }};
        }
        let handshake = TlsAcceptorConfig::default().handshake_timeout(PATIENCE);
        self.listen(sockets.secure, http!().rustls_0_23_with_config(self.tls.clone(), handshake))
            .await?;
        match sockets.plain {
            Some(socket) => self.listen(socket, http!().tcp_auto_h2c()).await,
            None => Ok(()),
        }
    }

    async fn listen<F>(&self, socket: std::net::TcpListener, factory: F) -> Result<(), StartError>
    where
        F: ServiceFactory<TcpStream, Config = (), Service: 'static>,
    {
        let listener = TcpListener::from_std(socket).map_err(StartError::new)?;
        let service = factory
            .new_service(())
            .await
            .map_err(|_| StartError::new("the HTTP routes could not be set up"))?;
        let (draining, room) = (self.draining.clone(), self.room.clone());
        tokio::task::spawn_local(async move {
            tokio::select! {
                () = drained(draining) => {}
                () = accept(listener, service, room) => {}
            }
        });
        Ok(())
    }
}

async fn accept(
    listener: TcpListener,
    service: impl Service<TcpStream> + 'static,
    room: Arc<Semaphore>,
) {
    // It is not ready while it has too many TLS handshakes under way.
    while poll_fn(|context| service.poll_ready(context)).await.is_ok() {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => continue,
            Err(error) => {
                tracing::warn!(%error, "a connection could not be accepted");
                tokio::time::sleep(Duration::from_millis(500)).await;
                continue;
            }
        };
        let permit = room.clone().acquire_owned().await;
        let connection = service.call(stream);
        tokio::task::spawn_local(async move {
            let _ = connection.await;
            drop(permit);
        });
    }
}

async fn drained(mut draining: watch::Receiver<bool>) {
    let _ = draining.wait_for(|&draining| draining).await;
}
