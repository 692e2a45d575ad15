//! `/metrics`, for Prometheus. It takes an admin's or an auditor's token.

use std::fmt::Write;

use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};
use parking_lot::Mutex;

use super::{Problem, Services, client};
use crate::authority::{Error, health, tokens};
use crate::pki::crypto;

/// The digest of the last token that was let in. While the database is down, that one still is:
/// an outage is when these figures matter most.
#[derive(Default)]
pub struct LastScraper(Mutex<Option<[u8; 32]>>);

pub async fn metrics(
    request: HttpRequest,
    services: Data<Services>,
) -> Result<HttpResponse, Problem> {
    let ((_, token), now) = (client::credentials(&request)?, services.clock.now());
    let (digest, lag) = (Some(crypto::sha256(token.as_bytes())), services.repository.lag());
    let is_known = *services.last_scraper.0.lock() == digest;
    let read = async {
        tokens::authenticate(&services.pool, &token, now).await?.require_staff()?;
        health::gauges(&services.pool, now).await
    };
    let stored = match tokio::time::timeout(std::time::Duration::from_secs(4), read)
        .await
        .unwrap_or(Err(Error::silent_database()))
    {
        Ok(gauges) => Some(gauges),
        Err(Error::Unavailable(_)) if is_known => None,
        Err(error) => {
            services.last_scraper.0.lock().take_if(|_| is_known);
            return Err(error.into());
        }
    };
    *services.last_scraper.0.lock() = digest;

    let mut metrics = vec![
        (
            "stirca_database_up",
            "Whether the database answered this scrape.",
            vec![(String::new(), f64::from(u8::from(stored.is_some())))],
        ),
        (
            "stirca_feed_lag_seconds",
            "How long ago this node's memory was known to be current.",
            vec![(String::new(), lag.as_seconds_f64())],
        ),
    ];
    if let Some(authority) = &services.authority {
        let [issued, refused] =
            authority.tally.read().map(|count| vec![(String::new(), count as f64)]);
        metrics.extend([
            ("stirca_certificates_issued_total", "Certificates that this node has issued.", issued),
            ("stirca_refusals_total", "Changes that this node has refused.", refused),
        ]);
    }
    let mut text = String::new();
    for (name, help, samples) in metrics.into_iter().chain(stored.into_iter().flatten()) {
        let _ = writeln!(
            text,
            "# HELP {name} {help}\n# TYPE {name} {}",
            if name.ends_with("_total") { "counter" } else { "gauge" }
        );
        text.extend(samples.iter().map(|(labels, value)| format!("{name}{labels} {value}\n")));
    }
    let _ = services.observer.write(&mut text);
    Ok(HttpResponse::Ok().content_type("text/plain; version=0.0.4").body(text))
}
