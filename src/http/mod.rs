//! The HTTP edges. Each parses, calls the authority or the repository, and renders in its own terms.

mod acme;
mod api;
mod body;
mod client;
mod est;
mod portal;
mod public;

use std::sync::Arc;

use actix_web::web::{Data, ServiceConfig};
pub use api::{MAX_JSON_BYTES, Problem, Status};
pub use client::Proxies;

use crate::authority::Authority;
use crate::repository::Repository;

/// What a node serves.
#[derive(Clone)]
pub struct Services {
    pub repository: Arc<Repository>,
    pub authority: Arc<Authority>,
    pub proxies: Proxies,
}

impl Services {
    pub fn configure(&self, config: &mut ServiceConfig) {
        // Verifiers' routes come first: they are nearly all of the traffic.
        config.app_data(Data::from(self.repository.clone())).configure(public::configure);
        config
            .app_data(Data::from(self.authority.clone()))
            .configure(api::configure)
            .configure(acme::configure)
            .configure(est::configure);
        config.app_data(self.proxies.clone()).configure(portal::configure);
    }
}

/// The method and path pattern of every route of the API and the portal.
pub fn guarded_routes() -> Vec<(String, String)> {
    [api::routes(), portal::routes()].concat()
}
