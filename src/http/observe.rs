//! What every request passes through: limits on its rate and slowness, a count, and a line in the log.
//!
//! Paths hold secrets and queried numbers, so only a route's pattern is ever recorded, and verifiers'
//! requests are counted and not logged.

use std::collections::HashMap;
use std::fmt::Write;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use actix_web::dev::{Payload, Service, ServiceRequest, ServiceResponse};
use actix_web::error::PayloadError;
use actix_web::http::header::{HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpMessage, ResponseError};
use futures_util::StreamExt;
use parking_lot::Mutex;
use tracing::Instrument;

use super::{Problem, client};
use crate::authority::Refusal;

/// The first segment of each kind of path. Those up to `stir` are verifiers'; anything else is the portal's.
const AREAS: [&str; 14] = [
    "tnlist", "certs", "ocsp", "crl", "roots", "root.pem", "healthz", "readyz", "stir", "api",
    "metrics", "acme", "est", "portal",
];
const CALLS: usize = 8;
const METRICS: usize = 10;
const BUCKETS: [f64; 7] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0];
/// A body may take this long, and a second more for each 16 KiB that has come.
const BODY_PATIENCE: Duration = Duration::from_secs(15);
/// How many seconds' worth of requests may come at once.
const BURST_SECONDS: f64 = 10.0;
const MAX_CLIENTS: usize = 100_000;

pub struct Observer {
    areas: [Counts; AREAS.len()],
    /// Requests a second from one client with no token. With 0 there is no limit.
    rate: f64,
    /// How much of its allowance each client had used, and when. Those who bring tokens are counted apart.
    used: Mutex<HashMap<(IpAddr, bool), (f64, Instant)>>,
}

#[derive(Default)]
struct Counts {
    by_class: [AtomicU64; 5],
    by_duration: [AtomicU64; BUCKETS.len() + 1],
    microseconds: AtomicU64,
}

impl Observer {
    pub fn new(rate: u32) -> Arc<Self> {
        Arc::new(Self { areas: Default::default(), rate: rate.into(), used: Mutex::default() })
    }

    pub fn call<S>(
        self: &Arc<Self>,
        mut request: ServiceRequest,
        service: &S,
    ) -> impl Future<Output = actix_web::Result<ServiceResponse>> + use<S>
    where
        S: Service<ServiceRequest, Response = ServiceResponse, Error = actix_web::Error>,
    {
        let (observer, began, area) = (self.clone(), Instant::now(), area_of(request.path()));
        if request.method() != Method::GET {
            limit_slowness(&mut request);
        }
        // Where a token is needed, only requests without a good one use up the allowance.
        let client = (area >= CALLS).then(|| {
            (
                crate::authority::throttle::network(client::address(request.request())),
                area <= METRICS,
            )
        });
        let id = (area > CALLS).then(|| hex::encode(crate::pki::crypto::random::<8>()));
        let span =
            id.as_ref().map_or_else(tracing::Span::none, |id| tracing::info_span!("request", id));
        let outcome = match client {
            Some(client) if !self.admits(client, if client.1 { 0.0 } else { 1.0 }) => Err(request),
            _ => Ok(service.call(request)),
        };
        let observed = async move {
            let mut response =
                match outcome {
                    Ok(handling) => handling.await?,
                    Err(request) => request.into_response(
                        Problem::from(Refusal::Throttled.because(
                            "there have been too many requests from your address; slow down",
                        ))
                        .error_response(),
                    ),
                };
            let (status, elapsed) = (response.status(), began.elapsed());
            observer.areas[area].add(status, elapsed);
            if let Some(client @ (_, true)) = client.filter(|_| status == StatusCode::UNAUTHORIZED)
            {
                observer.admits(client, 1.0);
            }
            if let Some((id, (address, _))) = id.zip(client) {
                let (request, milliseconds) = (response.request(), elapsed.as_millis() as u64);
                tracing::info!(method = %request.method(), route = request.match_pattern(), status = status.as_u16(), milliseconds, client = %address, "handled");
                response
                    .headers_mut()
                    .insert(HeaderName::from_static("x-request-id"), HeaderValue::try_from(id)?);
            }
            Ok(response)
        };
        observed.instrument(span)
    }

    /// For a request that needs only to be counted.
    pub fn count(&self, path: &str, status: StatusCode, began: Instant) {
        self.areas[area_of(path)].add(status, began.elapsed());
    }

    /// The request metrics, in Prometheus's text format.
    pub fn write(&self, text: &mut String) -> std::fmt::Result {
        text.push_str("# HELP stirca_requests_total HTTP requests answered.\n# TYPE stirca_requests_total counter\n");
        for (area, counts) in AREAS.iter().zip(&self.areas) {
            for (class, count) in (1..).zip(&counts.by_class).skip(1) {
                writeln!(
                    text,
                    "stirca_requests_total{{area=\"{area}\",status=\"{class}xx\"}} {}",
                    count.load(Relaxed)
                )?;
            }
        }
        text.push_str("# HELP stirca_request_seconds Time to answer.\n# TYPE stirca_request_seconds histogram\n");
        for (area, counts) in AREAS.iter().zip(&self.areas) {
            let mut total = 0;
            for (limit, count) in BUCKETS
                .iter()
                .map(f64::to_string)
                .chain(["+Inf".to_owned()])
                .zip(&counts.by_duration)
            {
                total += count.load(Relaxed);
                writeln!(
                    text,
                    "stirca_request_seconds_bucket{{area=\"{area}\",le=\"{limit}\"}} {total}"
                )?;
            }
            writeln!(
                text,
                "stirca_request_seconds_sum{{area=\"{area}\"}} {}",
                counts.microseconds.load(Relaxed) as f64 / 1e6
            )?;
            writeln!(text, "stirca_request_seconds_count{{area=\"{area}\"}} {total}")?;
        }
        Ok(())
    }

    /// A leaky bucket: whether the client has allowance left, of which `cost` is then used.
    fn admits(&self, client: (IpAddr, bool), cost: f64) -> bool {
        let mut clients = self.used.lock();
        let used = clients
            .get(&client)
            .map_or(0.0, |(used, at)| (used - at.elapsed().as_secs_f64() * self.rate).max(0.0));
        if self.rate > 0.0 && used + 1.0 > self.rate * BURST_SECONDS {
            return false;
        }
        if cost > 0.0 {
            if clients.len() >= MAX_CLIENTS {
                clients.clear();
            }
            clients.insert(client, (used + cost, Instant::now()));
        }
        true
    }
}

impl Counts {
    fn add(&self, status: StatusCode, elapsed: Duration) {
        self.by_class[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].fetch_add(1, Relaxed);
        self.by_duration[BUCKETS.partition_point(|&limit| limit < elapsed.as_secs_f64())]
            .fetch_add(1, Relaxed);
        self.microseconds.fetch_add(elapsed.as_micros() as u64, Relaxed);
    }
}

fn area_of(path: &str) -> usize {
    let first = match path.split('/').nth(1).unwrap_or_default() {
        ".well-known" => "est",
        "at" => "acme",
        other => other,
    };
    AREAS.iter().position(|area| *area == first).unwrap_or(AREAS.len() - 1)
}

fn limit_slowness(request: &mut ServiceRequest) {
    let start = (request.take_payload(), tokio::time::Instant::now() + BODY_PATIENCE);
    let chunks = futures_util::stream::unfold(Some(start), async |state| {
        let (mut payload, deadline) = state?;
        Some(match tokio::time::timeout_at(deadline, payload.next()).await {
            Ok(chunk) => {
                let chunk = chunk?;
                let credit = Duration::from_micros(
                    chunk.as_ref().map_or(0, |chunk| chunk.len() as u64 * 61),
                );
                (chunk, Some((payload, deadline + credit)))
            }
            Err(_) => (
                Err(PayloadError::Io(std::io::Error::new(
                    std::io::ErrorKind::TimedOut,
                    "it came too slowly",
                ))),
                None,
            ),
        })
    });
    request.set_payload(Payload::Stream { payload: Box::pin(chunks.fuse()) });
}
