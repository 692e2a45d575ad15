//! Seeded property tests of the algebra against naive sets of strings.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(8226),
        failure_persistence: None,
        ..Default::default()
    }
}

/// Ranges as the strings they hold, crowded at both ends of each length so that they often meet.
fn runs() -> impl Strategy<Value = Vec<Vec<String>>> {
    let lengths = prop::sample::select(vec![1_u32, 2, 3, 11, 15]);
    let digits =
        (lengths, any::<bool>(), 0_u64..30, 0_u64..12).prop_map(|(length, high, offset, extra)| {
            let top = 10_u64.pow(length) - 1;
            let first = if high { top.saturating_sub(offset) } else { offset.min(top) };
            (first..=top.min(first + extra))
                .map(|value| format!("{value:00$}", length as usize))
                .collect()
        });
    let symbolic = (
        prop::sample::select(vec!["", "0", "9", "**************"]),
        prop::sample::select(vec!["#", "*"]),
    )
        .prop_map(|(head, tail)| vec![format!("{head}{tail}")]);
    prop::collection::vec(prop_oneof![5 => digits, 1 => symbolic], 0..12)
}

fn both(runs: Vec<Vec<String>>) -> (NumberSet, BTreeSet<String>) {
    let range = |run: &Vec<String>| {
        NumberRange::counting(run[0].parse().unwrap(), run.len() as u64).unwrap()
    };
    (runs.iter().map(range).collect(), runs.into_iter().flatten().collect())
}

/// A set, with the same numbers as a naive set.
pub fn sets() -> impl Strategy<Value = (NumberSet, BTreeSet<String>)> {
    runs().prop_map(both)
}

/// Spells out a set, after checking that it is canonical.
fn spelled(set: &NumberSet) -> BTreeSet<String> {
    assert!(set.ranges().windows(2).all(|pair| pair[0].stop < pair[1].start), "{set:?}");
    let keys = set.ranges().iter().flat_map(|range| range.start..range.stop);
    keys.map(|key| Number::from_key(key).unwrap().to_string()).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn set_algebra_agrees_with_a_naive_set((a, naive_a) in sets(), (b, naive_b) in sets()) {
        prop_assert_eq!(&spelled(&a), &naive_a);
        prop_assert_eq!(a.count(), naive_a.len() as u64);
        prop_assert_eq!(spelled(&a.union(&b)), &naive_a | &naive_b);
        prop_assert_eq!(spelled(&a.intersection(&b)), &naive_a & &naive_b);
        prop_assert_eq!(spelled(&a.difference(&b)), &naive_a - &naive_b);
        prop_assert_eq!(a.is_subset(&b), naive_a.is_subset(&naive_b));
        prop_assert!(a.intersection(&b).is_subset(&b));
        for number in &naive_b {
            prop_assert_eq!(a.contains(number.parse().unwrap()), naive_a.contains(number));
        }
    }

    #[test]
    fn layered_maps_agree_with_a_naive_map(layers in prop::collection::vec((sets(), 0_u8..3), 1..5), (window, naive_window) in sets()) {
        let (mut map, mut naive) = (NumberMap::default(), BTreeMap::new());
        for ((set, numbers), value) in layers {
            map = map.beneath(&NumberMap::uniform(&set, value));
            naive.extend(numbers.into_iter().map(|number| (number, value)));
        }
        let spell = |map: NumberMap<u8>| -> BTreeMap<String, u8> {
            map.by_value().iter().flat_map(|(&value, set)| spelled(set).into_iter().map(move |n| (n, value))).collect()
        };
        let (inside, outside) = naive.into_iter().partition(|(number, _)| naive_window.contains(number));
        prop_assert_eq!(spell(map.within(&window)), inside);
        prop_assert_eq!(spell(map.without(&window)), outside);
        prop_assert_eq!(&map.without(&window).beneath(&map.within(&window)), &map);
        prop_assert_eq!(map.changes_to(&map.without(&window)).numbers(), map.numbers().intersection(&window));
    }

    #[test]
    fn a_printed_range_reads_back((set, _) in sets()) {
        for range in set.ranges() {
            prop_assert_eq!(parse_range(&range.to_string(), None), Ok(*range));
        }
    }

    #[test]
    fn any_text_gives_a_set_or_an_error(characters in prop::collection::vec(prop::sample::select("0119+-.xX*#() ,toel:;é–".chars().collect::<Vec<_>>()), 0..40)) {
        let text: String = characters.into_iter().collect();
        if let Ok(set) = parse_numbers(&text, Some(&"US".parse().unwrap())) {
            prop_assert!(set.ranges().iter().all(|range| NumberRange::from_keys(range.start, range.stop).is_some()));
        }
    }

    #[test]
    fn only_a_numbers_key_is_a_key(key in any::<i64>(), shift in 0..60) {
        if let Some(number) = Number::from_key(key >> shift) {
            prop_assert_eq!(number.to_string().parse(), Ok(number));
        }
    }
}
