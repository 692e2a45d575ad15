//! Scopes in memory. Each is named by a digest of its numbers, which is the same on every node.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use crate::pki::crypto;
use crate::tn::{NumberSet, PackedSet};

/// A list with no more ranges than this is smaller than the means of sharing it.
const UNSHARED_RANGES: usize = 16;

pub type Digest = [u8; 32];

pub struct List {
    pub numbers: PackedSet,
    pub(super) digest: Digest,
}

/// Sees to it that equal scopes of any size worth sharing are one list.
#[derive(Default)]
pub(super) struct Lists(HashMap<Digest, Weak<List>>);

impl PartialEq for List {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Lists {
    pub fn intern(&mut self, numbers: &NumberSet) -> Arc<List> {
        let packed = PackedSet::from(numbers);
        let list = List { digest: crypto::sha256(packed.as_bytes()), numbers: packed };
        if numbers.ranges().len() <= UNSHARED_RANGES {
            return Arc::new(list);
        }
        let known = self.0.entry(list.digest).or_default();
        known.upgrade().unwrap_or_else(|| {
            let list = Arc::new(list);
            *known = Arc::downgrade(&list);
            list
        })
    }

    pub fn sweep(&mut self) {
        self.0.retain(|_, list| list.strong_count() > 0);
    }
}
