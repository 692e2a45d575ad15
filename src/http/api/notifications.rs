//! Events, and the webhooks that carry them.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{delete, get, post};

use super::{Answer, Caller, Created, OfHolder, created};
use crate::authority::events::{Event, EventFilter};
use crate::authority::webhooks::{NewWebhook, Webhook};
use crate::authority::{Authority, Page, PageRequest};

/// List the events of the last 90 days
#[utoipa::path(params(EventFilter, PageRequest), responses((status = 200, body = Page<Event>)))]
#[get("/events")]
pub async fn list_events(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<EventFilter>,
    page: Query<PageRequest>,
) -> Answer<Page<Event>> {
    Ok(Json(authority.events(&caller, &filter, &page).await?))
}

/// List webhooks
#[utoipa::path(params(OfHolder, PageRequest), responses((status = 200, body = Page<Webhook>)))]
#[get("/webhooks")]
pub async fn list_webhooks(
    authority: Data<Authority>,
    caller: Caller,
    of: Query<OfHolder>,
    page: Query<PageRequest>,
) -> Answer<Page<Webhook>> {
    Ok(Json(authority.webhooks(&caller, of.holder.as_deref(), &page).await?))
}

/// Add a webhook
#[utoipa::path(request_body = NewWebhook, responses((status = 201, body = Webhook)))]
#[post("/webhooks")]
pub async fn add_webhook(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewWebhook>,
) -> Created<Webhook> {
    created(authority.add_webhook(&caller, new.0).await?)
}

/// Show a webhook
#[utoipa::path(responses((status = 200, body = Webhook)))]
#[get("/webhooks/{id}")]
pub async fn show_webhook(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Webhook> {
    Ok(Json(authority.webhook(&caller, *id).await?))
}

/// Remove a webhook
#[utoipa::path(responses((status = 200, body = Webhook)))]
#[delete("/webhooks/{id}")]
pub async fn remove_webhook(
    authority: Data<Authority>,
    caller: Caller,
    id: Path<i64>,
) -> Answer<Webhook> {
    Ok(Json(authority.remove_webhook(&caller, *id).await?))
}
