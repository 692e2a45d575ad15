//! The HTTP edges. Each parses, calls the authority or the repository, and renders in its own terms.

mod api;
mod body;
mod public;

use std::sync::Arc;

use actix_web::web::{Data, ServiceConfig};
pub use api::{MAX_JSON_BYTES, Problem, Status};

use crate::authority::Authority;
use crate::repository::Repository;

/// What a node serves.
#[derive(Clone)]
pub struct Services {
    pub repository: Arc<Repository>,
    pub authority: Arc<Authority>,
}

impl Services {
    pub fn configure(&self, config: &mut ServiceConfig) {
        // Verifiers' routes come first: they are nearly all of the traffic.
        config.app_data(Data::from(self.repository.clone())).configure(public::configure);
        config.app_data(Data::from(self.authority.clone())).configure(api::configure);
    }
}

/// The method and path pattern of every route that needs a token or a session.
pub fn guarded_routes() -> Vec<(String, String)> {
    api::routes()
}
