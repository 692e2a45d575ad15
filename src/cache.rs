//! A cache with a budget in bytes, whose hits take only a read lock.

use std::collections::HashMap;
use std::hash::Hash;

use parking_lot::RwLock;

/// What an entry is taken to cost besides its own bytes.
const OVERHEAD: usize = 200;

/// Two generations: when the younger has used half the budget, the older is dropped.
pub struct Cache<K, V> {
    budget: usize,
    generations: RwLock<Generations<K, V>>,
}

struct Generations<K, V> {
    young: HashMap<K, V>,
    old: HashMap<K, V>,
    young_bytes: usize,
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub fn new(budget: usize) -> Self {
        Self {
            budget,
            generations: RwLock::new(Generations {
                young: HashMap::new(),
                old: HashMap::new(),
                young_bytes: 0,
            }),
        }
    }

    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: std::borrow::Borrow<Q>,
    {
        let generations = self.generations.read();
        generations.young.get(key).or_else(|| generations.old.get(key)).cloned()
    }

    pub fn insert(&self, key: K, value: V, bytes: usize) {
        let mut generations = self.generations.write();
        let mut dropped = None;
        if generations.young_bytes + bytes > self.budget / 2 {
            let young = std::mem::take(&mut generations.young);
            dropped = Some(std::mem::replace(&mut generations.old, young));
            generations.young_bytes = 0;
        }
        generations.young_bytes += bytes + OVERHEAD;
        generations.young.insert(key, value);
        // Freeing a generation takes a while, and readers need not wait for it.
        drop((generations, dropped));
    }

    /// Frees an entry. Its bytes still count, until its generation goes.
    pub fn remove(&self, key: &K) {
        let mut generations = self.generations.write();
        generations.young.remove(key);
        generations.old.remove(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_entries_leave_when_the_budget_is_spent() {
        let cache = Cache::new(10_000);
        (0..100).for_each(|key| cache.insert(key, (), 800));
        assert_eq!(
            Vec::from_iter((0..100).filter(|key| cache.get(key).is_some())),
            Vec::from_iter(90..100)
        );
    }
}
