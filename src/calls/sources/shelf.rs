//! A cache of fetched things, by HTTP's rules (RFC 9111), with one fetch at a time for each.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::{Mutex, RwLock};
use reqwest::header::{AGE, CACHE_CONTROL, DATE, ETAG, EXPIRES, HeaderMap, HeaderValue};

use crate::cache::Cache;

const FAILURE_LIFETIME: Duration = Duration::from_secs(5);
const MAX_LIFETIME: Duration = Duration::from_secs(24 * 3600);

pub struct Shelf<T> {
    places: Cache<String, Arc<Place<T>>>,
    adding: Mutex<()>,
}

struct Place<T> {
    kept: RwLock<Option<Kept<T>>>,
    fetching: tokio::sync::Mutex<()>,
}

struct Kept<T> {
    outcome: Result<Fresh<T>, String>,
    since: Instant,
}

/// What a fetch brought.
#[derive(Clone)]
pub struct Fresh<T> {
    pub value: T,
    pub bytes: usize,
    pub lifetime: Duration,
    pub etag: Option<HeaderValue>,
}

impl<T: Clone> Shelf<T> {
    pub fn new(budget: usize) -> Self {
        Self { places: Cache::new(budget), adding: Mutex::new(()) }
    }

    /// `fetch` is given the stale value, to revalidate. A stale value is never the answer.
    pub async fn get<F>(
        &self,
        key: &str,
        fetch: impl FnOnce(Option<Fresh<T>>) -> F,
    ) -> Result<T, String>
    where
        F: Future<Output = Result<Fresh<T>, String>>,
    {
        let (place, asked) = (self.place(key), Instant::now());
        if let Some(outcome) = place.current(asked) {
            return outcome;
        }
        let _alone = place.fetching.lock().await;
        if let Some(outcome) = place.current(asked) {
            return outcome;
        }
        let stale = place.kept.read().as_ref().and_then(|kept| kept.outcome.clone().ok());
        let outcome = Box::pin(fetch(stale)).await;
        // That says nothing of the URL, so it is not held against it.
        if outcome.as_ref().is_err_and(|why| why == super::turns::BUSY) {
            return outcome.map(|fresh| fresh.value);
        }
        self.places.insert(
            key.to_owned(),
            place.clone(),
            key.len() + outcome.as_ref().map_or(0, |fresh| fresh.bytes),
        );
        *place.kept.write() = Some(Kept { outcome: outcome.clone(), since: Instant::now() });
        outcome.map(|fresh| fresh.value)
    }

    fn place(&self, key: &str) -> Arc<Place<T>> {
        self.places.get(key).unwrap_or_else(|| {
            let _adding = self.adding.lock();
            self.places.get(key).unwrap_or_else(|| {
                let place = Arc::new(Place {
                    kept: RwLock::new(None),
                    fetching: tokio::sync::Mutex::new(()),
                });
                self.places.insert(key.to_owned(), place.clone(), key.len());
                place
            })
        })
    }
}

impl<T: Clone> Place<T> {
    /// What came while a caller waited is current for that caller, however short its life.
    fn current(&self, asked: Instant) -> Option<Result<T, String>> {
        let kept = self.kept.read();
        let Kept { outcome, since } = kept.as_ref()?;
        let lifetime = outcome.as_ref().map_or(FAILURE_LIFETIME, |fresh| fresh.lifetime);
        (asked < *since + lifetime)
            .then(|| outcome.as_ref().map(|fresh| fresh.value.clone()).map_err(Clone::clone))
    }
}

/// How long a response may be used, and the tag by which to ask for it again.
pub fn freshness(headers: &HeaderMap, unstated: Duration) -> (Duration, Option<HeaderValue>) {
    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let control = Vec::from_iter(
        headers.get_all(CACHE_CONTROL).iter().filter_map(|value| value.to_str().ok()),
    )
    .join(",")
    .to_ascii_lowercase();
    let directive =
        |name: &str| control.split(',').find_map(|directive| directive.trim().strip_prefix(name));
    let seconds = |text: &str| Duration::from_secs(text.trim_matches('"').parse().unwrap_or(0));
    let until_expiry = |expires| {
        let sent = text(DATE)
            .and_then(|date| httpdate::parse_http_date(date).ok())
            .unwrap_or_else(SystemTime::now);
        httpdate::parse_http_date(expires)
            .ok()
            .and_then(|expires| expires.duration_since(sent).ok())
            .unwrap_or_default()
    };
    let lifetime = match directive("no-store").or(directive("no-cache")) {
        Some(_) => Duration::ZERO,
        None => directive("max-age=")
            .map(seconds)
            .or(text(EXPIRES).map(until_expiry))
            .unwrap_or(unstated),
    };
    let etag = headers.get(ETAG).filter(|_| directive("no-store").is_none()).cloned();
    (lifetime.saturating_sub(text(AGE).map(seconds).unwrap_or_default()).min(MAX_LIFETIME), etag)
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU32;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn lifetimes_follow_the_headers() {
        for (headers, seconds) in [
            (&[][..], 7),
            (&[("cache-control", "public, Max-Age=60"), ("age", "15"), ("expires", "0")], 45),
            (&[("cache-control", "max-age=60, no-cache")], 0),
            (&[("cache-control", "max-age=99999999")], 86_400),
            (
                &[
                    ("date", "Thu, 21 Feb 2002 13:02:03 GMT"),
                    ("expires", "Thu, 21 Feb 2002 13:04:03 GMT"),
                ],
                120,
            ),
            (&[("expires", "0")], 0),
        ] {
            let map = headers
                .iter()
                .map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()))
                .collect();
            assert_eq!(freshness(&map, Duration::from_secs(7)).0.as_secs(), seconds, "{headers:?}");
        }
    }

    #[tokio::test]
    async fn callers_share_one_fetch_and_its_failure() {
        let (shelf, fetches) = (Shelf::<()>::new(10_000), AtomicU32::new(0));
        let get = || {
            shelf.get("url", |_| async {
                fetches.fetch_add(1, Relaxed);
                tokio::task::yield_now().await;
                Err("dead".to_owned())
            })
        };
        assert!(
            futures_util::future::join_all((0..20).map(|_| get())).await.iter().all(Result::is_err)
        );
        assert_eq!(fetches.load(Relaxed), 1);
    }
}
