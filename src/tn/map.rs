//! Numbers with a value each, such as their holder. The ranges are sorted and disjoint, and touching
//! ranges have different values.

use std::collections::BTreeMap;

use super::{NumberRange, NumberSet};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NumberMap<V> {
    entries: Vec<(NumberRange, V)>,
}

impl<V> Default for NumberMap<V> {
    fn default() -> Self {
        Self { entries: Vec::new() }
    }
}

impl<V: Copy + Ord> NumberMap<V> {
    /// From ranges in ascending order of their start. Where two overlap, the earlier wins.
    pub fn from_sorted(ranges: impl IntoIterator<Item = (NumberRange, V)>) -> Self {
        let mut entries: Vec<(NumberRange, V)> = Vec::new();
        for (mut range, value) in ranges {
            if let Some((last, last_value)) = entries.last_mut() {
                range.start = range.start.max(last.stop);
                if range.start >= range.stop {
                    continue;
                }
                if range.start == last.stop && value == *last_value {
                    last.stop = range.stop;
                    continue;
                }
            }
            entries.push((range, value));
        }
        Self { entries }
    }

    pub fn uniform(numbers: &NumberSet, value: V) -> Self {
        Self { entries: numbers.ranges().iter().map(|&range| (range, value)).collect() }
    }

    pub fn entries(&self) -> &[(NumberRange, V)] {
        &self.entries
    }

    pub fn numbers(&self) -> NumberSet {
        self.entries.iter().map(|entry| entry.0).collect()
    }

    pub fn by_value(&self) -> BTreeMap<V, NumberSet> {
        let mut groups = BTreeMap::<V, Vec<_>>::new();
        for &(range, value) in &self.entries {
            groups.entry(value).or_default().push(range);
        }
        groups.into_iter().map(|(value, ranges)| (value, ranges.into_iter().collect())).collect()
    }

    pub fn filter_map<W: Copy + Ord>(&self, convert: impl Fn(V) -> Option<W>) -> NumberMap<W> {
        NumberMap::from_sorted(
            self.entries.iter().filter_map(|&(range, value)| Some((range, convert(value)?))),
        )
    }

    /// The map in which each number of either map has the value that `decide` gives it, if any.
    pub fn combine<W: Copy, X: Copy + Ord>(
        &self,
        other: &NumberMap<W>,
        decide: impl Fn(Option<V>, Option<W>) -> Option<X>,
    ) -> NumberMap<X> {
        let (mut left, mut right) = (self.entries.as_slice(), other.entries.as_slice());
        let mut at = 0;
        let pieces = std::iter::from_fn(|| {
            let (left_value, left_edge) = state_at(&mut left, at);
            let (right_value, right_edge) = state_at(&mut right, at);
            let range = NumberRange { start: at, stop: left_edge.min(right_edge) };
            at = range.stop;
            (at < i64::MAX).then_some((range, left_value, right_value))
        });
        NumberMap::from_sorted(
            pieces
                .filter(|(_, left, right)| left.is_some() || right.is_some())
                .filter_map(|(range, left, right)| Some((range, decide(left, right)?))),
        )
    }

    /// This map with `top` laid over it.
    pub fn beneath(&self, top: &Self) -> Self {
        self.combine(top, |below, above| above.or(below))
    }

    pub fn within(&self, window: &NumberSet) -> Self {
        self.combine(&NumberMap::uniform(window, ()), |value, inside| inside.and(value))
    }

    pub fn without(&self, window: &NumberSet) -> Self {
        self.combine(&NumberMap::uniform(window, ()), |value, inside| {
            value.filter(|_| inside.is_none())
        })
    }

    /// The numbers whose value differs in `new`, each with its old and its new value.
    pub fn changes_to(&self, new: &Self) -> NumberMap<(Option<V>, Option<V>)> {
        self.combine(new, |old, new| (old != new).then_some((old, new)))
    }
}

/// Drops the entries that end by `key`; gives the value at `key`, and the next key at which it may change.
fn state_at<V: Copy>(entries: &mut &[(NumberRange, V)], key: i64) -> (Option<V>, i64) {
    while let [(range, value), rest @ ..] = *entries {
        if key < range.start {
            return (None, range.start);
        }
        if key < range.stop {
            return (Some(*value), range.stop);
        }
        *entries = rest;
    }
    (None, i64::MAX)
}
