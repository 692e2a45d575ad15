//! The bytes that are served. A list's are made when asked for, and kept within a budget.

use std::io::Write;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use flate2::write::GzEncoder;
use tokio::sync::OnceCell;

use super::list::{Digest, List};
use crate::cache::Cache;
use crate::pki::{crypto, tn_auth_list};

const BUDGET_BYTES: usize = 256 << 20;
/// A longer list is encoded on another thread, so that it holds up no other request.
const RANGES_ENCODED_IN_PLACE: usize = 200;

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

/// Requests that come together for a list wait on one cell, so it is encoded once.
pub struct Encodings(Cache<(Digest, Coding), Arc<OnceCell<Bytes>>>);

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
        Self(Cache::new(BUDGET_BYTES))
    }
}

impl Encodings {
    pub async fn of(&self, list: &Arc<List>, coding: Coding) -> Bytes {
        let (key, ranges) = ((list.digest, coding), list.numbers.most_ranges());
        let cell = self.0.get(&key).unwrap_or_else(|| {
            // The cell is there before its size is known.
            let (cell, entry_bytes) = (Arc::default(), if coding == Coding::Der { 21 } else { 6 });
            self.0.insert(key, Arc::clone(&cell), ranges * entry_bytes);
            cell
        });
        let encode = async || {
            let shared = list.clone();
            if ranges > RANGES_ENCODED_IN_PLACE
                && let Ok(body) = tokio::task::spawn_blocking(move || shared.encode(coding)).await
            {
                return body;
            }
            list.encode(coding)
        };
        cell.get_or_init(encode).await.clone()
    }

    /// For a list that has been replaced, and is unlikely to be asked for again.
    pub(super) fn forget(&self, list: &List) {
        for coding in [Coding::Der, Coding::Gzip] {
            self.0.remove(&(list.digest, coding));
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
