//! The HTTP edges. Each parses, calls the authority or the repository, and renders in its own terms.

mod acme;
mod api;
mod body;
mod calls;
mod client;
mod est;
mod metrics;
mod observe;
mod portal;
mod public;

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use actix_http::Request;
use actix_service::{Service, ServiceFactory, apply_fn_factory, map_config};
use actix_web::dev::AppConfig;
use actix_web::web::{self, Data, ServiceConfig};
use actix_web::{App, HttpResponse};
pub use api::{MAX_JSON_BYTES, Problem, Status};
pub use client::Proxies;
use futures_util::TryFutureExt;
use futures_util::future::Either;
pub use observe::Observer;
use public::Direct;

use crate::authority::Authority;
use crate::authority::issuance::Queue;
use crate::authority::tokens::Authenticator;
use crate::repository::Repository;
use crate::switchboard::Switchboard;
use crate::{Clock, asserter};

/// What a node serves.
#[derive(Clone)]
pub struct Services {
    pub repository: Arc<Repository>,
    /// None on a repository-only node.
    pub authority: Option<Arc<Authority>>,
    /// Likewise.
    pub calls: Option<(Arc<Switchboard>, Arc<asserter::Service>)>,
    pub pool: sqlx::PgPool,
    pub clock: Clock,
    pub proxies: Proxies,
    pub observer: Arc<Observer>,
    pub last_scraper: Arc<metrics::LastScraper>,
}

impl Services {
    /// What answers one listener's requests. Call this on the thread that is to serve.
    pub fn handler(
        &self,
    ) -> impl ServiceFactory<
        Request,
        Config = (),
        Response = HttpResponse,
        Error = actix_web::Error,
        InitError = (),
    > + use<> {
        let observer = self.observer.clone();
        let app = App::new()
            .configure(|routes| self.configure(routes))
            .wrap_fn(move |request, service| observer.call(request, service));
        let services = Rc::new(self.clone());
        apply_fn_factory(
            map_config(app, |()| AppConfig::default()),
            move |request: Request, app| {
                let Some(direct) = Direct::asked_by(request.head()) else {
                    return Either::Right(app.call(request).map_ok(HttpResponse::from));
                };
                let (services, began) = (services.clone(), Instant::now());
                Either::Left(async move {
                    let response = direct.answer(request.head(), &services.repository).await;
                    services.observer.count(request.path(), response.status(), began);
                    Ok(response)
                })
            },
        )
    }

    fn configure(&self, config: &mut ServiceConfig) {
        config.app_data(Data::new(self.clone())).app_data(self.proxies.clone());
        // Verifiers' routes come first: they are most of the traffic.
        config
            .app_data(Data::from(self.repository.clone()))
            .configure(public::configure)
            .route("/metrics", web::get().to(metrics::metrics));
        if let (Some(authority), Some((switchboard, asserter))) = (&self.authority, &self.calls) {
            config
                .app_data(Data::from(authority.clone()))
                .app_data(Authenticator::start(self.pool.clone(), self.clock.clone()))
                .app_data(Data::new(Queue::start(authority.clone())))
                .app_data(Data::from(switchboard.clone()))
                .app_data(Data::from(asserter.clone()))
                .configure(calls::configure)
                .configure(api::configure)
                .configure(acme::configure)
                .configure(est::configure)
                .configure(portal::configure);
        }
    }
}

/// The method and path pattern of every route of the API and the portal.
pub fn guarded_routes() -> Vec<(String, String)> {
    [api::routes(), portal::routes()].concat()
}
