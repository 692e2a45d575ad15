//! One node: its database, its memory, its jobs and its listeners, started and stopped together.

mod background;
mod calls;
mod config;
pub(crate) mod data_dir;
pub(crate) mod demo;
mod listeners;
pub(crate) mod maintenance;
mod node;
mod setup;
mod tls;
mod workers;

use std::net::SocketAddr;
use std::path::PathBuf;

use background::Task;
pub use config::Config;

use crate::Clock;

/// A running node. Dropping it drains its requests, and stops it and its private database.
pub struct Server {
    pub(crate) started: Started,
    _task: Task,
}

/// Why a server could not start, and what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

/// What a start has to tell.
pub(crate) struct Started {
    pub address: SocketAddr,
    pub local_url: String,
    pub public_url: String,
    pub data_dir: PathBuf,
    /// This start made the CA.
    pub first: bool,
    /// That CA's root is elsewhere, and has yet to sign anything.
    pub awaits_intermediate: bool,
    pub has_operators_certificate: bool,
    /// It is not repository-only.
    pub issues: bool,
    pub first_admin_link: Option<String>,
    pub demo: Option<demo::Tour>,
}

impl Server {
    /// Starts a node on threads of its own, and returns when it is ready.
    pub fn start(config: Config, clock: Clock) -> Result<Self, StartError> {
        let (started, task) =
            Task::spawn("stirca", async move |stop| node::start(config, clock, stop).await)?;
        Ok(Self { started, _task: task })
    }

    /// The address on which it serves HTTPS.
    pub fn address(&self) -> SocketAddr {
        self.started.address
    }

    /// The method and path pattern of each route of the API and the portal, for the tests of access.
    #[doc(hidden)]
    pub fn guarded_routes() -> Vec<(String, String)> {
        crate::http::guarded_routes()
    }
}

impl StartError {
    pub(crate) fn new(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

impl From<crate::authority::Error> for StartError {
    fn from(error: crate::authority::Error) -> Self {
        Self::new(error)
    }
}

/// All the certificates in these files.
fn read_certificates(
    paths: &[PathBuf],
) -> Result<Vec<std::sync::Arc<crate::pki::certificate::Certificate>>, StartError> {
    crate::calls::trust::read_certificates(paths).map_err(StartError::new)
}
