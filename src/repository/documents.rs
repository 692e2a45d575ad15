//! The bytes that are served. A list's are made when asked for, and kept within a budget.

use std::io::Write;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use flate2::write::GzEncoder;
use tokio::sync::{OnceCell, Semaphore};

use super::list::{Digest, List};
use crate::cache::Cache;
use crate::pki::{crypto, tn_auth_list};

const BUDGET_BYTES: usize = 256 << 20;
/// A longer list is encoded on another thread, so that it holds up no other request.
const RANGES_ENCODED_IN_PLACE: usize = 200;
/// Each takes several times its size meanwhile.
const ENCODED_AT_ONCE: usize = 8;

/// Bytes to serve, with a strong entity tag that is the same on every node.
#[derive(Clone)]
pub struct Document {
    pub body: Bytes,
    pub etag: Bytes,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Coding {
    Der,
    Gzip,
}

pub struct Encodings {
    /// Requests that come together for a list wait on one cell, so it is encoded once.
    cells: Cache<(Digest, Coding), Arc<OnceCell<Bytes>>>,
    turns: Semaphore,
}

impl Document {
    pub fn new(body: Bytes) -> Self {
        Self { etag: etag(&crypto::sha256(&body), ""), body }
    }
}

impl List {
    /// It follows from the numbers, so a client's copy is confirmed without encoding anything.
    pub fn etag(&self, coding: Coding) -> Bytes {
        etag(&self.digest, if coding == Coding::Gzip { "-gzip" } else { "" })
    }

    fn encode(&self, coding: Coding) -> Bytes {
        let der = tn_auth_list::encode_numbers(&self.numbers.unpack()).unwrap_or_default();
        if coding == Coding::Der {
            return der.into();
        }
        let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::new(4));
        let packed = encoder.write_all(&der).and_then(|()| encoder.finish());
        packed.expect("writing to memory cannot fail").into_boxed_slice().into()
    }
}

impl Default for Encodings {
    fn default() -> Self {
        Self { cells: Cache::new(BUDGET_BYTES), turns: Semaphore::new(ENCODED_AT_ONCE) }
    }
}

impl Encodings {
    pub async fn of(&self, list: &Arc<List>, coding: Coding) -> Bytes {
        let key = (list.digest, coding);
        let cell = self.cells.get(&key).unwrap_or_else(|| {
            let cell = Arc::default();
            self.cells.insert(key, Arc::clone(&cell), 0);
            cell
        });
        let encode = async || {
            let body = self.encode(list, coding).await;
            // Only now is its size known.
            self.cells.insert(key, cell.clone(), body.len());
            body
        };
        cell.get_or_init(encode).await.clone()
    }

    async fn encode(&self, list: &Arc<List>, coding: Coding) -> Bytes {
        if list.numbers.most_ranges() > RANGES_ENCODED_IN_PLACE {
            let (_turn, list) = (self.turns.acquire().await, list.clone());
            if let Ok(body) = tokio::task::spawn_blocking(move || list.encode(coding)).await {
                return body;
            }
        }
        list.encode(coding)
    }

    /// For a list that has been replaced, and is unlikely to be asked for again.
    pub(super) fn forget(&self, list: &List) {
        for coding in [Coding::Der, Coding::Gzip] {
            self.cells.remove(&(list.digest, coding));
        }
    }
}

fn etag(digest: &Digest, suffix: &str) -> Bytes {
    let mut tag = String::with_capacity(26 + suffix.len());
    tag.push('"');
    URL_SAFE_NO_PAD.encode_string(&digest[..18], &mut tag);
    tag.extend([suffix, "\""]);
    tag.into()
}
