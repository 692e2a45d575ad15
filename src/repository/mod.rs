//! The read side: lists, chains, CRLs and status, served from memory with no query per request.
//!
//! A [`follower`] keeps it current. It serves nothing that it cannot vouch for: not while a change
//! that has returned is missing from it, and not when the database has been silent for too long.

mod documents;
pub mod follower;
mod list;
mod own;
mod state;
mod status;

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use bytes::Bytes;
use documents::Encodings;
pub use documents::{Coding, Document};
use list::List;
pub use own::OwnCa;
use parking_lot::RwLock;
use state::State;
pub use status::OcspAnswer;
use time::{Duration, OffsetDateTime};

use crate::authority::keyring::Keyring;
use crate::authority::locator::Locator;
use crate::cache::Cache;
use crate::clock::Clock;
use crate::database::feed::Barrier;
use crate::pki::ocsp::Status;
use crate::pki::pem;

const CHAIN_CACHE_BYTES: usize = 64 << 20;
const OCSP_CACHE_BYTES: usize = 32 << 20;

pub struct Repository {
    state: RwLock<State>,
    pub encodings: Encodings,
    chains: Cache<Locator, Document>,
    answers: Cache<Vec<u8>, status::Cached>,
    /// When the follower last read the database, in Unix milliseconds of real time.
    current_at: AtomicI64,
    barrier: Arc<Barrier>,
    keyring: Option<Arc<Keyring>>,
    clock: Clock,
    pub freshness: Freshness,
}

#[derive(Clone, Copy)]
pub struct Freshness {
    /// How long others may keep a list or a status.
    pub max_age: Duration,
    /// How long to go on serving when the database cannot be read.
    pub max_stale: Duration,
}

/// Why there is nothing to serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Absent {
    Unknown,
    /// Its certificate is revoked or has expired.
    Gone,
    /// This node cannot vouch for what it has.
    Stale,
}

impl Repository {
    /// Empty, and stale until its follower has run. With no keyring it gives no OCSP answers.
    pub fn new(
        barrier: Arc<Barrier>,
        keyring: Option<Arc<Keyring>>,
        clock: Clock,
        freshness: Freshness,
    ) -> Self {
        let (chains, answers) = (Cache::new(CHAIN_CACHE_BYTES), Cache::new(OCSP_CACHE_BYTES));
        Self {
            state: RwLock::default(),
            encodings: Encodings::default(),
            chains,
            answers,
            current_at: AtomicI64::new(0),
            barrier,
            keyring,
            clock,
            freshness,
        }
    }

    /// The live list, and for how long at most it will be served.
    pub fn list(&self, locator: Locator) -> Result<(Arc<List>, Duration), Absent> {
        let (now, state) = (self.now()?, self.state.read());
        let certificate = state.by_locator.get(&locator).ok_or_else(|| absence(locator, now))?;
        match state.scope(certificate) {
            _ if !certificate.by_reference => Err(Absent::Unknown),
            Some(list) if certificate.status(now) == Status::Good && !list.numbers.is_empty() => {
                Ok((list.clone(), certificate.ends_at() - now))
            }
            _ => Err(Absent::Gone),
        }
    }

    /// The x5u chain in PEM: leaf first, and no root. A revoked certificate still has one.
    pub fn chain(&self, locator: Locator) -> Result<Document, Absent> {
        let now = self.now()?;
        if let Some(chain) = self.chains.get(&locator) {
            return Ok(chain);
        }
        let text = self
            .state
            .read()
            .chain(locator)
            .map(pem::chain)
            .ok_or_else(|| absence(locator, now))?;
        let chain = Document::new(text.into());
        self.chains.insert(locator, chain.clone(), chain.body.len());
        Ok(chain)
    }

    /// Whether there is such a certificate, and it stands. Nothing, while this node cannot tell.
    pub fn is_good(&self, locator: Locator) -> Option<bool> {
        let now = self.now().ok()?;
        Some(
            self.state
                .read()
                .by_locator
                .get(&locator)
                .is_some_and(|entry| entry.status(now) == Status::Good),
        )
    }

    /// The certificate alone, in DER.
    pub fn certificate(&self, locator: Locator) -> Result<Document, Absent> {
        let now = self.now()?;
        let der = self
            .state
            .read()
            .by_locator
            .get(&locator)
            .map(|certificate| Bytes::copy_from_slice(&certificate.der));
        der.map(Document::new).ok_or_else(|| absence(locator, now))
    }

    /// The root of the issuer with this name, in PEM.
    pub fn root(&self, name: &str) -> Result<Document, Absent> {
        self.now()?;
        self.state.read().roots.get(name).map(|(pem, _)| pem.clone()).ok_or(Absent::Unknown)
    }

    pub fn crl(&self, key_identifier: &[u8]) -> Result<Document, Absent> {
        self.now()?;
        let state = self.state.read();
        state
            .issuer_by_key_hash(key_identifier)
            .and_then(|issuer| state.crls.get(&issuer.id))
            .cloned()
            .ok_or(Absent::Unknown)
    }

    /// When to renew a certificate (RFC 9773): in the last third of its life, or at once when it has been replaced or revoked.
    pub fn renewal_window(&self, serial: &[u8]) -> Option<[OffsetDateTime; 2]> {
        let (now, entry) = (
            self.clock.now(),
            self.state
                .read()
                .by_serial
                .get(&crate::pki::profile::Serial(serial.try_into().ok()?))?
                .clone(),
        );
        let certificate =
            crate::pki::certificate::Certificate::from_der(entry.der.to_vec()).ok()?;
        let (life, end) =
            (certificate.not_after() - certificate.not_before(), certificate.not_after());
        Some(if entry.ends_at() < end {
            [now - Duration::HOUR, now - Duration::MINUTE]
        } else {
            [end - life / 3, end - life / 6]
        })
    }

    /// How long ago the database was last read.
    pub fn lag(&self) -> Duration {
        Duration::milliseconds(real_milliseconds() - self.current_at.load(Ordering::Relaxed))
    }

    pub fn is_fresh(&self) -> bool {
        !self.barrier.is_behind() && self.lag() <= self.freshness.max_stale
    }

    fn now(&self) -> Result<OffsetDateTime, Absent> {
        if self.is_fresh() { Ok(self.clock.now()) } else { Err(Absent::Stale) }
    }
}

fn absence(locator: Locator, now: OffsetDateTime) -> Absent {
    if locator.has_expired(now) { Absent::Gone } else { Absent::Unknown }
}

fn real_milliseconds() -> i64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)
}
