//! A scope with its encodings, which are made when first asked for and then shared.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::sync::{Arc, Weak};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use bytes::Bytes;
use flate2::write::GzEncoder;
use tokio::sync::OnceCell;

use crate::pki::{crypto, tn_auth_list};
use crate::tn::NumberSet;

/// A longer list is encoded on another thread, so that it holds up no other request.
const RANGES_ENCODED_IN_PLACE: usize = 200;

/// Bytes to serve, with a strong entity tag that is the same on every node.
#[derive(Clone)]
pub struct Document {
    pub body: Bytes,
    pub etag: Bytes,
}

pub struct List {
    pub numbers: NumberSet,
    encodings: OnceCell<Box<Encodings>>,
}

#[derive(Default)]
struct Encodings {
    der: OnceCell<Document>,
    gzip: OnceCell<Document>,
}

/// Sees to it that equal scopes are one list.
#[derive(Default)]
pub(super) struct Lists {
    hasher: RandomState,
    by_hash: HashMap<u64, Weak<List>>,
}

impl Document {
    pub fn new(body: Bytes) -> Self {
        Self {
            etag: format!("\"{}\"", URL_SAFE_NO_PAD.encode(&crypto::sha256(&body)[..18])).into(),
            body,
        }
    }

    fn gzipped(&self) -> Self {
        let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::new(4));
        Self::new(
            encoder
                .write_all(&self.body)
                .and_then(|()| encoder.finish())
                .expect("writing to memory cannot fail")
                .into(),
        )
    }
}

impl List {
    pub async fn der(self: &Arc<Self>) -> &Document {
        let encode = |list: &List| {
            Document::new(tn_auth_list::encode_numbers(&list.numbers).unwrap_or_default().into())
        };
        self.encodings().await.der.get_or_init(|| self.compute(encode)).await
    }

    pub async fn gzip(self: &Arc<Self>) -> &Document {
        let der = self.der().await;
        let compress = || {
            let der = der.clone();
            self.compute(move |_| der.gzipped())
        };
        self.encodings().await.gzip.get_or_init(compress).await
    }

    /// Most lists are never fetched, so until one is it pays for a pointer alone.
    async fn encodings(&self) -> &Encodings {
        self.encodings.get_or_init(async || Box::default()).await
    }

    async fn compute(
        self: &Arc<Self>,
        work: impl FnOnce(&List) -> Document + Clone + Send + 'static,
    ) -> Document {
        if self.numbers.ranges().len() > RANGES_ENCODED_IN_PLACE {
            let (list, work) = (self.clone(), work.clone());
            if let Ok(document) = tokio::task::spawn_blocking(move || work(&list)).await {
                return document;
            }
        }
        work(self)
    }
}

impl Lists {
    pub fn intern(&mut self, numbers: NumberSet) -> Arc<List> {
        // Equality is checked below, so the hash of a long list may skip most of it.
        let step = numbers.ranges().len() / 1000 + 1;
        let hash = self
            .hasher
            .hash_one((numbers.count(), Vec::from_iter(numbers.ranges().iter().step_by(step))));
        if let Some(list) =
            self.by_hash.get(&hash).and_then(Weak::upgrade).filter(|list| list.numbers == numbers)
        {
            return list;
        }
        let list = Arc::new(List { numbers, encodings: OnceCell::new() });
        self.by_hash.insert(hash, Arc::downgrade(&list));
        list
    }

    pub fn sweep(&mut self) {
        self.by_hash.retain(|_, list| list.strong_count() > 0);
    }
}
