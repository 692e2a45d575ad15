//! A set of numbers in about a quarter of the memory, for one that is kept long and only asked about.

use super::{Number, NumberRange, NumberSet};

/// How many ranges a search may have to read.
const RUN: usize = 32;

/// Equal sets have equal bytes.
pub struct PackedSet {
    /// Each range as its distance from the one before and its length, in LEB128.
    bytes: Box<[u8]>,
    /// For every run but the first: where the range before it stops, and where its bytes begin.
    runs: Box<[(i64, usize)]>,
}

impl PackedSet {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// At least as many as its ranges.
    pub fn most_ranges(&self) -> usize {
        ((self.runs.len() + 1) * RUN).min(self.bytes.len() / 2)
    }

    pub fn contains(&self, number: Number) -> bool {
        let key = number.key();
        let passed = self.runs.partition_point(|&(stop, _)| stop <= key);
        let run = self.runs[..passed].last().copied().unwrap_or_default();
        self.ranges_from(run).find(|range| key < range.stop).is_some_and(|range| range.start <= key)
    }

    pub fn unpack(&self) -> NumberSet {
        let mut ranges = Vec::with_capacity(self.most_ranges());
        ranges.extend(self.ranges_from((0, 0)));
        ranges.into_iter().collect()
    }

    fn ranges_from(&self, (mut stop, at): (i64, usize)) -> impl Iterator<Item = NumberRange> {
        let mut bytes = self.bytes[at..].iter();
        std::iter::from_fn(move || {
            let start = stop + read(&mut bytes)?;
            stop = start + read(&mut bytes)?;
            Some(NumberRange { start, stop })
        })
    }
}

impl From<&NumberSet> for PackedSet {
    fn from(numbers: &NumberSet) -> Self {
        let (mut bytes, mut runs, mut stop) = (Vec::new(), Vec::new(), 0);
        for (index, range) in numbers.ranges().iter().enumerate() {
            if index > 0 && index.is_multiple_of(RUN) {
                runs.push((stop, bytes.len()));
            }
            write(&mut bytes, range.start - stop);
            write(&mut bytes, range.stop - range.start);
            stop = range.stop;
        }
        Self { bytes: bytes.into(), runs: runs.into() }
    }
}

fn write(bytes: &mut Vec<u8>, mut value: i64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

fn read(bytes: &mut std::slice::Iter<'_, u8>) -> Option<i64> {
    let mut value = 0;
    for (index, byte) in bytes.enumerate() {
        value |= i64::from(byte & 0x7f) << (7 * index);
        if byte & 0x80 == 0 {
            return Some(value);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::tn::properties::{seeded, sets};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn it_has_the_numbers_of_its_set((edges, _) in sets(), offsets in prop::collection::vec(0_u64..600, 0..300)) {
            let number = |offset: u64| (12_025_550_000 + offset).to_string().parse::<Number>().unwrap();
            let set = edges.union(&offsets.into_iter().map(|offset| NumberRange::from(number(offset))).collect());
            let packed = PackedSet::from(&set);
            prop_assert_eq!(&packed.unpack(), &set);
            prop_assert!(packed.most_ranges() >= set.ranges().len() && packed.is_empty() == set.is_empty());
            let around = edges.ranges().iter().flat_map(|range| [range.start - 1, range.start, range.stop - 1, range.stop]);
            for number in around.filter_map(Number::from_key).chain((0..601).map(number)) {
                prop_assert_eq!(packed.contains(number), set.contains(number));
            }
        }
    }
}
