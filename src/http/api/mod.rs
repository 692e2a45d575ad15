//! The JSON API. One list of handlers makes both its routes and its OpenAPI document.

mod accounts;
mod calls;
mod certificates;
mod delegations;
mod holders;
mod notifications;
mod numbers;
mod problem;
mod service;
mod tokens;

use std::sync::LazyLock;

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::error::JsonPayloadError;
use actix_web::http::header;
use actix_web::middleware::{DefaultHeaders, Next, from_fn};
use actix_web::web::{self, Json, ServiceConfig};
use actix_web::{HttpMessage, HttpResponse};
pub use problem::Problem;
pub use service::Status;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{self, Content, Ref, ResponseBuilder};

use super::body;
use crate::authority::{Actor, Page, Refusal};
use crate::tn::NumberRange;

pub const MAX_JSON_BYTES: usize = 8 << 20;
const BASE: &str = "/api/v1";

static DOCUMENT: LazyLock<String> = LazyLock::new(|| document().to_json().unwrap_or_default());

type Answer<T> = Result<Json<T>, Problem>;
type Created<T> = Result<(Json<T>, actix_web::http::StatusCode), Problem>;
type Caller = web::ReqData<Actor>;

#[derive(serde::Deserialize, utoipa::IntoParams)]
struct OfHolder {
    /// Only this holder's.
    holder: Option<String>,
}

macro_rules! handlers {
    ($($module:ident: $($handler:ident),+;)+) => {
        #[derive(OpenApi)]
        #[openapi(paths($($($module::$handler),+),+), components(schemas(Problem)))]
        struct Operations;

        fn register(config: &mut ServiceConfig) {
            $($(config.service($module::$handler);)+)+
        }
    };
}

handlers! {
    holders: list_holders, add_holder, show_holder, update_holder, list_holder_numbers, create_authority_token,
        create_acme_binding;
    numbers: assign_numbers, port_numbers, release_numbers, import_numbers, export_numbers, list_sources, look_up_number;
    delegations: list_delegations, add_delegation, show_delegation, update_delegation, list_delegation_numbers, invite_customer,
        withdraw_invitation;
    certificates: list_certificates, issue_certificate, show_certificate, list_certificate_numbers, renew_certificate,
        revoke_certificate, list_issuers, create_issuer, show_issuer, roll_issuer, request_intermediate, import_signed;
    calls: sign_message, verify_message, forward_message, show_signing, update_signing;
    accounts: list_users, add_user, show_user, remove_user, reset_user, list_applications, show_application, decide_application;
    tokens: list_tokens, create_token, show_token, revoke_token;
    notifications: list_events, list_webhooks, add_webhook, show_webhook, remove_webhook;
    service: show_status, search_audit_log, verify_audit_log, list_jobs, run_jobs, back_up;
}

pub fn configure(config: &mut ServiceConfig) {
    let invalid =
        |error: &dyn std::fmt::Display| Problem::from(Refusal::Invalid.because(error)).into();
    let json = web::JsonConfig::default()
        .limit(MAX_JSON_BYTES)
        .content_type_required(false)
        .content_type(|_| true);
    let json = json.error_handler(move |error, _| match error {
        JsonPayloadError::Overflow { .. } | JsonPayloadError::OverflowKnownLength { .. } => {
            Problem::from(body::too_large(MAX_JSON_BYTES)).into()
        }
        JsonPayloadError::Deserialize(error) => {
            invalid(&format!("the body is not the JSON that this route takes: {error}"))
        }
        other => invalid(&other),
    });
    let api = web::scope(BASE)
        .app_data(json)
        .app_data(web::QueryConfig::default().error_handler(move |error, _| invalid(&error)))
        .app_data(web::PathConfig::default().error_handler(move |error, _| invalid(&error)))
        .wrap(from_fn(authenticate))
        .wrap(
            DefaultHeaders::new()
                .add((header::CACHE_CONTROL, "no-store"))
                .add((header::X_CONTENT_TYPE_OPTIONS, "nosniff")),
        )
        .configure(register)
        .default_service(web::to(async || {
            Err::<HttpResponse, _>(Problem::from(
                Refusal::NotFound.because("there is no such route; /api/openapi.json lists them"),
            ))
        }));
    config.service(api).route(
        "/api/openapi.json",
        web::get().to(async || {
            HttpResponse::Ok().content_type(header::ContentType::json()).body(DOCUMENT.as_str())
        }),
    );
}

pub fn routes() -> Vec<(String, String)> {
    let mut routes = Vec::new();
    for (path, mut item) in document().paths.paths {
        routes.extend(operations(&mut item).map(|(method, _)| (method.to_owned(), path.clone())));
    }
    routes
}

/// Runs before any body is read.
async fn authenticate(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse<impl MessageBody>> {
    match super::client::authenticate(request.request()).await {
        Ok((actor, _)) => drop(request.extensions_mut().insert(actor)),
        Err(error) => {
            return Ok(request.error_response(Problem::from(error)).map_into_right_body());
        }
    }
    Ok(next.call(request).await?.map_into_left_body())
}

fn document() -> openapi::OpenApi {
    let mut document = openapi::OpenApi::new(
        openapi::Info::new("stirca", env!("CARGO_PKG_VERSION")),
        openapi::Paths::new(),
    )
    .nest(BASE, Operations::openapi());
    let problem = Content::new(Some(Ref::from_schema_name("Problem")));
    let problem = ResponseBuilder::new()
        .description("A refusal or a failure")
        .content("application/problem+json", problem)
        .build();
    for (_, operation) in document.paths.paths.values_mut().flat_map(operations) {
        for response in operation.responses.responses.values_mut() {
            if let openapi::RefOr::T(response) = response {
                response.description = "Success".to_owned();
            }
        }
        operation.responses.responses.insert("default".to_owned(), problem.clone().into());
    }
    let components = document.components.get_or_insert_default();
    components
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    document.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
    document
}

fn operations(
    item: &mut openapi::PathItem,
) -> impl Iterator<Item = (&'static str, &mut openapi::path::Operation)> {
    let all = [
        ("GET", &mut item.get),
        ("POST", &mut item.post),
        ("PATCH", &mut item.patch),
        ("DELETE", &mut item.delete),
    ];
    all.into_iter().filter_map(|(method, operation)| Some((method, operation.as_mut()?)))
}

fn created<T>(value: T) -> Created<T> {
    Ok((Json(value), actix_web::http::StatusCode::CREATED))
}

fn ranges(page: Page<NumberRange>) -> Answer<Page<String>> {
    Ok(Json(page.map(|range| range.to_string())))
}

/// A list that is always short, in the same shape as the others.
fn whole<T>(items: Vec<T>) -> Answer<Page<T>> {
    Ok(Json(Page { items, next: None }))
}
