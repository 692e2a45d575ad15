//! Sets of numbers. The ranges are always sorted, and neither overlap nor touch.

use std::fmt;

use super::{Number, NumberRange};
use crate::text::counted;

/// A set of telephone numbers. Equal sets have equal ranges.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct NumberSet {
    ranges: Vec<NumberRange>,
}

impl NumberSet {
    /// The fewest ranges that make up the set, shorter numbers first, then in numeric order.
    pub fn ranges(&self) -> &[NumberRange] {
        &self.ranges
    }

    /// Whether the set has no number.
    pub fn is_empty(&self) -> bool {
        self.ranges.is_empty()
    }

    /// How many numbers the set holds.
    pub fn count(&self) -> u64 {
        self.ranges.iter().map(|range| range.count()).sum()
    }

    /// Whether `number` is in the set.
    pub fn contains(&self, number: Number) -> bool {
        self.clipped_to(number.into()).next().is_some()
    }

    /// Whether every number of this set is in `other`.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.ranges.iter().all(|&range| other.clipped_to(range).next() == Some(range))
    }

    /// The numbers in either set.
    pub fn union(&self, other: &Self) -> Self {
        self.ranges.iter().chain(&other.ranges).copied().collect()
    }

    /// The numbers in both sets. The cost follows the smaller set and the result.
    pub fn intersection(&self, other: &Self) -> Self {
        let (few, many) =
            if self.ranges.len() <= other.ranges.len() { (self, other) } else { (other, self) };
        Self { ranges: few.ranges.iter().flat_map(|&range| many.clipped_to(range)).collect() }
    }

    /// The numbers of this set that are not in `other`.
    pub fn difference(&self, other: &Self) -> Self {
        let mut ranges = Vec::with_capacity(self.ranges.len());
        for &range in &self.ranges {
            let mut start = range.start;
            for hole in other.clipped_to(range) {
                if start < hole.start {
                    ranges.push(NumberRange { start, stop: hole.start });
                }
                start = hole.stop;
            }
            if start < range.stop {
                ranges.push(NumberRange { start, stop: range.stop });
            }
        }
        Self { ranges }
    }

    /// The parts of the set that lie inside `window`.
    fn clipped_to(&self, window: NumberRange) -> impl Iterator<Item = NumberRange> {
        let from = self.ranges.partition_point(|range| range.stop <= window.start);
        self.ranges[from..].iter().take_while(move |range| range.start < window.stop).map(
            move |range| NumberRange {
                start: range.start.max(window.start),
                stop: range.stop.min(window.stop),
            },
        )
    }
}

impl FromIterator<NumberRange> for NumberSet {
    fn from_iter<I: IntoIterator<Item = NumberRange>>(ranges: I) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().collect();
        // The stable sort merges runs that are already in order, so a union takes linear time.
        ranges.sort();
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.stop;
            if touches {
                kept.stop = kept.stop.max(next.stop);
            }
            touches
        });
        ranges.shrink_to_fit();
        Self { ranges }
    }
}

impl From<NumberRange> for NumberSet {
    fn from(range: NumberRange) -> Self {
        Self { ranges: vec![range] }
    }
}

impl From<Number> for NumberSet {
    fn from(number: Number) -> Self {
        NumberRange::from(number).into()
    }
}

/// The first few ranges, for a message.
impl fmt::Display for NumberSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 5;
        let shown: Vec<_> = self.ranges.iter().take(SHOWN).map(ToString::to_string).collect();
        formatter.write_str(&shown.join(", "))?;
        match self.ranges.len().saturating_sub(SHOWN) {
            0 => Ok(()),
            more => write!(formatter, " and {}", counted(more, "more range")),
        }
    }
}
