//! RFC 8226's TNAuthorizationList in DER.
//!
//! What we write is canonical and obeys section 9's range rule, `start + count < 10^length`, which
//! keeps an all-nines number out of any range. What we read may end a range on one.

use der::asn1::{AnyRef, Ia5StringRef};
use der::{Decode, Reader, SliceReader, Tag, TagNumber, Tagged};

use crate::tn::{Number, NumberError, NumberRange, NumberSet};

/// A list with at least one entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TnAuthList(Vec<Entry>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry {
    Spc(String),
    Range(NumberRange),
    One(Number),
}

#[derive(Debug, thiserror::Error)]
pub enum TnAuthListError {
    #[error("it is not DER in RFC 8226's form ({0})")]
    Der(#[from] der::Error),
    #[error("it has no entries")]
    Empty,
    #[error("an entry is tagged {0}, not explicitly [0], [1] or [2]")]
    Tag(Tag),
    #[error("a range has a count of {0}, and the least is 2")]
    Count(u64),
    #[error(transparent)]
    Number(#[from] NumberError),
}

impl TnAuthList {
    pub fn from_der(der: &[u8]) -> Result<Self, TnAuthListError> {
        let entries = Vec::<AnyRef<'_>>::from_der(der)?;
        if entries.is_empty() {
            return Err(TnAuthListError::Empty);
        }
        Ok(Self(entries.into_iter().map(decode_entry).collect::<Result<_, _>>()?))
    }

    pub fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub fn spcs(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|entry| match entry {
            Entry::Spc(spc) => Some(spc.as_str()),
            Entry::Range(_) | Entry::One(_) => None,
        })
    }

    /// The numbers that the list names. Those behind an SPC are not among them.
    pub fn numbers(&self) -> NumberSet {
        let ranges = self.0.iter().filter_map(|entry| match *entry {
            Entry::Spc(_) => None,
            Entry::Range(range) => Some(range),
            Entry::One(number) => Some(number.into()),
        });
        ranges.collect()
    }
}

/// How many entries the canonical list of `numbers` has.
pub fn entry_count(numbers: &NumberSet) -> usize {
    canonical_ranges(numbers).count()
}

/// The canonical list of `numbers`. There is none for no numbers.
///
/// A list may have a million entries and is encoded again after every port, so this writes bytes
/// straight from the ranges with no structure in between.
pub fn encode_numbers(numbers: &NumberSet) -> Option<Vec<u8>> {
    if numbers.is_empty() {
        return None;
    }
    let mut body = Vec::with_capacity(numbers.ranges().len() * 24);
    let mut buffer = [0; 15];
    for range in canonical_ranges(numbers) {
        let start = range.first().spell(&mut buffer);
        let length = start.len() as u8;
        if range.count() == 1 {
            body.extend([ONE, length + 2, IA5_STRING, length]);
            body.extend_from_slice(start);
        } else {
            // An INTEGER's first bit is its sign, so a count needs one bit more than its own.
            let count =
                &range.count().to_be_bytes()[(range.count().leading_zeros() as usize - 1) / 8..];
            let fields = length + count.len() as u8 + 4;
            body.extend([RANGE, fields + 2, SEQUENCE, fields, IA5_STRING, length]);
            body.extend_from_slice(start);
            body.extend([INTEGER, count.len() as u8]);
            body.extend_from_slice(count);
        }
    }
    Some(tagged(SEQUENCE, &body))
}

/// The list of one service provider code.
pub fn encode_spc(spc: &str) -> Vec<u8> {
    tagged(SEQUENCE, &tagged(SPC, &tagged(IA5_STRING, spc.as_bytes())))
}

const INTEGER: u8 = 0x02;
const IA5_STRING: u8 = 0x16;
const SEQUENCE: u8 = 0x30;
const SPC: u8 = 0xa0;
const RANGE: u8 = 0xa1;
const ONE: u8 = 0xa2;

fn canonical_ranges(numbers: &NumberSet) -> impl Iterator<Item = NumberRange> {
    numbers.ranges().iter().flat_map(|&range| {
        let split = range.count() > 1 && range.last().is_all_nines();
        let head = NumberRange { stop: range.stop - i64::from(split), ..range };
        std::iter::once(head).chain(split.then(|| range.last().into()))
    })
}

fn tagged(tag: u8, body: &[u8]) -> Vec<u8> {
    let length = &body.len().to_be_bytes()[body.len().leading_zeros() as usize / 8..];
    match u8::try_from(body.len()) {
        Ok(short @ ..0x80) => [&[tag, short], body].concat(),
        _ => [&[tag, 0x80 | length.len() as u8], length, body].concat(),
    }
}

fn decode_entry(entry: AnyRef<'_>) -> Result<Entry, TnAuthListError> {
    let Tag::ContextSpecific { constructed: true, number: TagNumber(choice @ 0..=2) } = entry.tag()
    else {
        return Err(TnAuthListError::Tag(entry.tag()));
    };
    match choice {
        0 => Ok(Entry::Spc(Ia5StringRef::from_der(entry.value())?.to_string())),
        1 => {
            let range = AnyRef::from_der(entry.value())?;
            range.tag().assert_eq(Tag::Sequence)?;
            let mut fields = SliceReader::new(range.value())?;
            let start = Ia5StringRef::decode(&mut fields)?.as_str().parse()?;
            let count = u64::decode(&mut fields)?;
            // The type ends in an extension marker, so later fields are skipped.
            while !fields.is_finished() {
                AnyRef::decode(&mut fields)?;
            }
            if count < 2 {
                return Err(TnAuthListError::Count(count));
            }
            Ok(Entry::Range(NumberRange::counting(start, count)?))
        }
        _ => Ok(Entry::One(Ia5StringRef::from_der(entry.value())?.as_str().parse()?)),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::tn::parse_numbers;
    use crate::tn::properties::{seeded, sets};

    fn encoded(numbers: &str) -> String {
        hex::encode(encode_numbers(&parse_numbers(numbers, None).unwrap()).unwrap())
    }

    fn decoded(der: &str) -> Result<String, String> {
        let list = TnAuthList::from_der(&hex::decode(der).unwrap());
        list.map(|list| format!("{:?}", list.entries())).map_err(|error| error.to_string())
    }

    #[test]
    fn each_kind_of_entry_has_explicit_tags() {
        assert_eq!(hex::encode(encode_spc("1234")), "3008a006160431323334");
        assert_eq!(encoded("121255510xx"), "3014a1123010160b3132313235353531303030020164");
        assert_eq!(encoded("12125551824"), "300fa20d160b3132313235353531383234");
        assert_eq!(encoded("100..227"), "300da10b3009160331303002020080");
    }

    #[test]
    fn an_all_nines_number_stays_out_of_ranges() {
        assert_eq!(decoded(&encoded("10..99")).unwrap(), "[Range(10..98), One(99)]");
        assert_eq!(decoded(&encoded("98..99")).unwrap(), "[One(98), One(99)]");
    }

    #[test]
    fn a_reader_takes_later_fields_and_a_range_that_ends_on_nines() {
        assert_eq!(decoded("300da10b30091602313002015a0500").unwrap(), "[Range(10..99)]");
    }

    #[test]
    fn malformed_lists_are_refused() {
        for (der, cause) in [
            ("3000", "no entries"),
            ("300613043632374b", "tagged PrintableString"),
            ("3006800431323334", "not explicitly"),
            ("300ba10930071602313002015b", "91 numbers from 10"),
            ("300ba109300716023130020101", "count of 1"),
            ("300ba109300716022a31020102", "* or #"),
            ("3006a20416022b31", "contains '+'"),
            ("3008a00616043132333400", "not DER"),
        ] {
            assert!(decoded(der).unwrap_err().contains(cause), "{der}: {:?}", decoded(der));
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_list_reads_back_as_its_set((set, _) in sets()) {
            let list = encode_numbers(&set).map(|der| TnAuthList::from_der(&der).unwrap());
            prop_assert_eq!(list.as_ref().map_or(0, |list| list.entries().len()), entry_count(&set));
            prop_assert_eq!(list.map(|list| list.numbers()).unwrap_or_default(), set);
        }

        #[test]
        fn a_damaged_list_is_read_or_refused((set, _) in sets(), at in any::<prop::sample::Index>(), byte in any::<u8>()) {
            let mut der = encode_numbers(&set).unwrap_or(vec![0]);
            *at.get_mut(&mut der) = byte;
            if let Ok(list) = TnAuthList::from_der(&der) {
                prop_assert!(!list.entries().is_empty());
            }
        }
    }
}
