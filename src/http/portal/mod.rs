//! The portal: pages rendered on the server, which work without JavaScript.
//!
//! Every route is in one table, with what a visitor needs to reach it. That is only the first gate:
//! the authority checks each action for itself.

/// Declares a page's template and what it shows. Every page also has `v`, the visit.
macro_rules! page {
    ($name:ident, $path:literal, { $($field:ident: $type:ty),* $(,)? }) => {
        #[derive(askama::Template)]
        #[template(path = $path)]
        struct $name<'a> {
            v: &'a Visit,
            $($field: $type),*
        }
    };
}

mod account;
mod administration;
mod calls;
mod certificates;
mod delegations;
mod enrolment;
mod filters;
mod holders;
mod home;
mod imports;
mod integrations;
mod numbers;
mod records;
mod verifier;
mod visit;

use actix_web::http::Method;
use actix_web::http::header::HeaderValue;
use actix_web::web::{self, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use visit::Need;

use super::public::serve;
use crate::repository::Document;

type Outcome = crate::authority::Result<HttpResponse>;

macro_rules! routes {
    ($($method:ident $path:literal $need:ident $handler:path;)+) => {
        fn register(config: &mut ServiceConfig) {
            $(config.route($path, web::method(Method::$method).to(|request, payload| visit::handle(request, payload, Need::$need, $handler)));)+
        }

        pub fn routes() -> Vec<(String, String)> {
            vec![$((stringify!($method).to_owned(), $path.to_owned())),+]
        }
    };
}

routes! {
    GET "/" Nothing home::show;
    GET "/verify" Nothing verifier::show;
    POST "/verify" Nothing verifier::check;
    GET "/login" Nothing account::sign_in_form;
    POST "/login" Nothing account::sign_in;
    GET "/enroll" Nothing enrolment::application_form;
    POST "/enroll" Nothing enrolment::apply;
    GET "/enroll/number" Nothing enrolment::number_form;
    POST "/enroll/number" Nothing enrolment::prove;
    GET "/links/{secret}" Nothing enrolment::link;
    POST "/links/{secret}" Nothing enrolment::use_link;

    POST "/logout" Account account::sign_out;
    GET "/account" Account account::show;
    POST "/account/password" Account account::change_password;
    POST "/account/two-step" Account account::set_two_step;
    POST "/account/holder" Account account::switch_holder;

    GET "/calls" Role calls::show;
    POST "/calls" Role calls::check;
    POST "/calls/signing" Writer calls::set_signing;

    GET "/holders" Staff holders::list;
    POST "/holders" Admin holders::add;
    GET "/holders/{holder}" Role holders::show;
    GET "/holders/{holder}/numbers.csv" Role holders::export;
    POST "/holders/{holder}/suspension" Admin holders::suspend;
    GET "/holders/{holder}/team" Role holders::team;
    POST "/holders/{holder}/team" Writer holders::change_team;

    GET "/numbers" Role numbers::search;
    GET "/numbers.csv" Staff holders::export;
    GET "/numbers/change" Admin numbers::form;
    POST "/numbers/change" Admin numbers::change;
    GET "/imports" Staff imports::form;
    POST "/imports" Importer imports::upload;
    GET "/imports/{id}" Staff imports::show;
    POST "/imports/{id}" Admin imports::confirm;

    GET "/delegations" Role delegations::list;
    GET "/delegations/new" Writer delegations::form;
    POST "/delegations/new" Writer delegations::add;
    GET "/delegations/{id}" Role delegations::show;
    POST "/delegations/{id}" Writer delegations::update;
    POST "/invitations/{id}/withdraw" Writer delegations::withdraw;

    GET "/certificates" Role certificates::list;
    GET "/certificates.csv" Role records::certificates_csv;
    GET "/certificates/new" Writer certificates::form;
    POST "/certificates/new" Writer certificates::issue;
    GET "/certificates/{serial}" Role certificates::show;
    GET "/certificates/{serial}/chain.pem" Role certificates::download;
    POST "/certificates/{serial}/renew" Writer certificates::renew;
    POST "/certificates/{serial}/revoke" Writer certificates::revoke;

    GET "/events" Role records::events;
    GET "/audit" Role records::audit;
    GET "/audit.csv" Role records::audit_csv;
    GET "/tokens" Role integrations::tokens;
    POST "/tokens" Writer integrations::create_token;
    POST "/tokens/{id}/revoke" Writer integrations::revoke_token;
    GET "/webhooks" Role integrations::webhooks;
    POST "/webhooks" Writer integrations::add_webhook;
    POST "/webhooks/{id}/remove" Writer integrations::remove_webhook;

    GET "/applications" Staff administration::applications;
    GET "/applications/{id}" Staff administration::application;
    POST "/applications/{id}" Admin administration::decide;
    GET "/issuers" Staff administration::issuers;
    POST "/issuers" Admin administration::create_issuer;
    GET "/users" Staff administration::users;
    POST "/users" Admin administration::change_users;
}

const ASSETS: [(&str, &str, &str); 3] = [
    ("/static/portal.css", "text/css; charset=utf-8", include_str!("../../../static/portal.css")),
    (
        "/static/keygen.js",
        "text/javascript; charset=utf-8",
        include_str!("../../../static/keygen.js"),
    ),
    ("/static/icon.svg", "image/svg+xml", include_str!("../../../static/icon.svg")),
];

pub fn configure(config: &mut ServiceConfig) {
    register(config);
    for (path, media_type, text) in ASSETS {
        let document = Document::new(text.into());
        config.route(
            path,
            web::get().to(move |request: HttpRequest| {
                std::future::ready(serve(
                    request.head(),
                    &document,
                    media_type,
                    HeaderValue::from_static("no-cache"),
                ))
            }),
        );
    }
    config.default_service(web::to(visit::not_found));
}
