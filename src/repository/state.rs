//! The certificates, issuers and scopes in memory, and the indexes that requests go by.

use std::sync::Arc;

// We choose every key that goes in, so a fast hash is safe.
use foldhash::{HashMap, HashSet};
use time::OffsetDateTime;

use super::Document;
use super::list::{List, Lists};
use crate::authority::locator::Locator;
use crate::authority::published::PublishedCertificate;
use crate::pki::certificate::Certificate;
use crate::pki::crl::Reason;
use crate::pki::ocsp::Status;
use crate::pki::profile::Serial;
use crate::pki::{crypto, pem};

#[derive(Default)]
pub struct State {
    pub by_locator: HashMap<Locator, Arc<Entry>>,
    pub by_serial: HashMap<Serial, Arc<Entry>>,
    issuers: HashMap<i64, Arc<Issuer>>,
    /// By the first 20 bytes of the SHA-1, and of the SHA-256, of each issuer's key.
    issuers_by_key: HashMap<[u8; 20], Arc<Issuer>>,
    /// The numbers of the grants that some certificate follows.
    pub grants: HashMap<i64, Arc<List>>,
    pub crls: HashMap<i64, Document>,
    pub roots: HashMap<String, (Document, Arc<Certificate>)>,
}

/// One certificate.
#[derive(PartialEq)]
pub struct Entry {
    pub der: Box<[u8]>,
    pub locator: Locator,
    pub issuer_id: Option<i64>,
    pub by_reference: bool,
    not_after: OffsetDateTime,
    /// This may lie ahead: a deadline counts from its moment, whenever its job runs.
    revoked: Option<(OffsetDateTime, Reason)>,
    /// It has been recorded, so it holds even if this node's clock is behind.
    revoked_already: bool,
    scope: Scope,
}

#[derive(PartialEq)]
enum Scope {
    /// That of a root, an intermediate, or a certificate that has ended.
    None,
    Grant(i64),
    Own(Arc<List>),
}

pub struct Issuer {
    pub id: i64,
    pub subject: Vec<u8>,
    pub key_bits: Vec<u8>,
    /// None for a root whose key is elsewhere.
    pub sealed_key: Option<Vec<u8>>,
    pub entry: Arc<Entry>,
    is_root: bool,
}

/// A certificate that is ready to go in, so that the write lock is held only to insert it.
pub struct Prepared {
    serial: Option<Serial>,
    entry: Arc<Entry>,
    issuer: Option<Arc<Issuer>>,
    root_of: Option<String>,
}

impl Entry {
    /// An expired certificate is not good, and nothing more is known of it.
    pub fn status(&self, now: OffsetDateTime) -> Status {
        match self.revoked {
            Some((at, reason)) if self.revoked_already || at <= now => {
                Status::Revoked(at.min(now), reason)
            }
            _ if self.not_after <= now => Status::Unknown,
            _ => Status::Good,
        }
    }

    pub fn ends_at(&self) -> OffsetDateTime {
        self.revoked.map_or(self.not_after, |(at, _)| at.min(self.not_after))
    }
}

impl Prepared {
    pub fn new(row: PublishedCertificate, lists: &mut Lists) -> der::Result<Self> {
        let scope = match (row.numbers, row.grant_id) {
            _ if row.revoked_already => Scope::None,
            (Some(numbers), _) => Scope::Own(lists.intern(&numbers)),
            (None, grant_id) => grant_id.map_or(Scope::None, Scope::Grant),
        };
        let entry = Arc::new(Entry {
            der: row.der.into(),
            locator: row.locator,
            issuer_id: row.issuer_id,
            by_reference: row.by_reference,
            not_after: row.not_after,
            revoked: row.revoked_at.map(|at| (at, row.revocation_reason)),
            revoked_already: row.revoked_already,
            scope,
        });
        let mut issuer = None;
        if row.sealed_key.is_some() || row.root_of.is_some() {
            let parsed = Certificate::from_der(entry.der.to_vec())?;
            let (subject, key_bits) = (parsed.subject_der()?, parsed.key_bits().to_vec());
            issuer = Some(Arc::new(Issuer {
                id: row.id,
                subject,
                key_bits,
                sealed_key: row.sealed_key,
                entry: entry.clone(),
                is_root: row.root_of.is_some(),
            }));
        }
        Ok(Self {
            serial: row.serial.try_into().ok().map(Serial),
            entry,
            issuer,
            root_of: row.root_of,
        })
    }

    /// Shares the entry in `old` if it is the same, so that reading everything again does not double the memory.
    pub fn reusing(mut self, old: &State) -> Self {
        if let Some(same) =
            old.by_locator.get(&self.entry.locator).filter(|old| **old == self.entry)
        {
            self.entry = same.clone();
        }
        self
    }

    pub fn followed_grant(&self) -> Option<i64> {
        match self.entry.scope {
            Scope::Grant(id) => Some(id),
            Scope::None | Scope::Own(_) => None,
        }
    }
}

impl State {
    pub fn insert(&mut self, prepared: Prepared) {
        let Prepared { serial, entry, issuer, root_of } = prepared;
        if let Some((name, Ok(root))) =
            root_of.map(|name| (name, Certificate::from_der(entry.der.to_vec())))
        {
            self.roots.insert(
                name,
                (Document::new(pem::encode(pem::CERTIFICATE, &entry.der).into()), Arc::new(root)),
            );
        }
        if let Some(issuer) = issuer {
            self.issuers_by_key.insert(crypto::sha1(&issuer.key_bits), issuer.clone());
            self.issuers_by_key.extend(
                crypto::sha256(&issuer.key_bits).first_chunk().map(|hash| (*hash, issuer.clone())),
            );
            self.issuers.insert(issuer.id, issuer);
        }
        self.by_serial.extend(serial.map(|serial| (serial, entry.clone())));
        self.by_locator.insert(entry.locator, entry);
    }

    pub fn scope<'a>(&'a self, entry: &'a Entry) -> Option<&'a Arc<List>> {
        match &entry.scope {
            Scope::None => None,
            Scope::Grant(id) => self.grants.get(id),
            Scope::Own(list) => Some(list),
        }
    }

    /// The DER of a certificate and of those above it, short of the root.
    pub fn chain(&self, locator: Locator) -> Option<impl Iterator<Item = &[u8]>> {
        let above = |entry: &&Arc<Entry>| {
            Some(&self.issuers.get(&entry.issuer_id?).filter(|issuer| !issuer.is_root)?.entry)
        };
        Some(
            std::iter::successors(Some(self.by_locator.get(&locator)?), above)
                .map(|entry| &*entry.der),
        )
    }

    pub fn issuer_by_key_hash(&self, hash: &[u8]) -> Option<&Arc<Issuer>> {
        self.issuers_by_key.get(hash.first_chunk()?)
    }

    /// What has expired by `before`, and the grants that nothing else follows. This needs only the read lock.
    pub fn expired(&self, before: OffsetDateTime) -> Expired {
        let followed: HashSet<_> = self
            .by_locator
            .values()
            .filter_map(|entry| match entry.scope {
                Scope::Grant(id) if entry.not_after > before => Some(id),
                _ => None,
            })
            .collect();
        Expired {
            locators: keys_where(&self.by_locator, |_, entry| entry.not_after <= before),
            serials: keys_where(&self.by_serial, |_, entry| entry.not_after <= before),
            issuers: keys_where(&self.issuers, |_, issuer| issuer.entry.not_after <= before),
            key_hashes: keys_where(&self.issuers_by_key, |_, issuer| {
                issuer.entry.not_after <= before
            }),
            grants: keys_where(&self.grants, |id, _| !followed.contains(id)),
        }
    }

    pub fn forget(&mut self, expired: Expired) {
        remove_all(&mut self.by_locator, &expired.locators);
        remove_all(&mut self.by_serial, &expired.serials);
        remove_all(&mut self.issuers, &expired.issuers);
        remove_all(&mut self.crls, &expired.issuers);
        remove_all(&mut self.issuers_by_key, &expired.key_hashes);
        remove_all(&mut self.grants, &expired.grants);
    }
}

pub struct Expired {
    locators: Vec<Locator>,
    serials: Vec<Serial>,
    issuers: Vec<i64>,
    key_hashes: Vec<[u8; 20]>,
    grants: Vec<i64>,
}

fn keys_where<K: Copy, V>(map: &HashMap<K, V>, wanted: impl Fn(&K, &V) -> bool) -> Vec<K> {
    map.iter().filter(|(key, value)| wanted(key, value)).map(|(key, _)| *key).collect()
}

fn remove_all<K: std::hash::Hash + Eq, V>(map: &mut HashMap<K, V>, keys: &[K]) {
    for key in keys {
        map.remove(key);
    }
}
