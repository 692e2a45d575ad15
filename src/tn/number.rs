//! One number, and one run of numbers.
//!
//! A number is a string, so `012` and `12` differ. It is kept as an integer key, `10^length + value`,
//! under which numbers of one length are consecutive and numbers of different lengths never touch.
//! Numbers with `*` or `#` have even keys above all those, so they touch nothing and stay single.
//! The keys are stored in the database: their meaning cannot change.

use std::fmt;
use std::str::FromStr;

use crate::text::quoted;

/// RFC 8226 section 9: `TelephoneNumber ::= IA5String (SIZE (1..15))`.
pub(crate) const MAX_LENGTH: usize = 15;
const ALPHABET: &[u8; 12] = b"0123456789#*";
const FIRST_SYMBOLIC_KEY: i64 = 10_000_000_000_000_000;

/// A telephone number in RFC 8224's canonical form: 1 to 15 of `0123456789#*`, with no plus.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Number(i64);

/// Consecutive numbers of one length, at least one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NumberRange {
    /// The first number's key.
    pub(crate) start: i64,
    /// One past the last number's key.
    pub(crate) stop: i64,
}

/// Why some text is not a number or a range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum NumberError {
    #[error("no number was given")]
    Empty,
    #[error("{} is not a telephone number: it contains {character:?}", quoted(text))]
    Character { text: String, character: char },
    #[error("{} is too long: a telephone number has at most 15 digits", quoted(.0))]
    TooLong(String),
    #[error("the range {first}..{last} is reversed: write the lower number first")]
    Reversed { first: Number, last: Number },
    #[error("the ends of the range {first}..{last} differ in length: write both numbers in full")]
    MixedLengths { first: Number, last: Number },
    #[error("{0} contains * or #, so it cannot be part of a range")]
    Symbolic(Number),
    #[error("{count} numbers from {first} do not make a range of numbers of that length")]
    Count { first: Number, count: u64 },
    #[error("{} was rounded by a spreadsheet and has lost digits: format the column as text and enter the numbers again", quoted(.0))]
    Rounded(String),
    #[error("{} has no country code, and {}: write it with + and its country code", quoted(text), match region {
        Some(region) => format!("is not a national number of {region}"),
        None => "no region is configured".to_owned(),
    })]
    NoCountry { text: String, region: Option<String> },
    #[error("{} is too long for one number: write a range with both ends in full, as FIRST..LAST", quoted(.0))]
    Abbreviated(String),
    #[error("the length of the numbers that begin with {} is not known: add an x for each further digit, or a column headed length", quoted(.0))]
    PrefixLength(String),
    #[error("{} is not a whole number: +1 is followed by 10 digits", quoted(.0))]
    NorthAmerican(String),
}

impl Number {
    /// The integer that stands for this number in the database.
    pub(crate) fn key(self) -> i64 {
        self.0
    }

    /// The number with this key, if there is one.
    pub(crate) fn from_key(key: i64) -> Option<Self> {
        let (value, base) = Self(key).value_and_base();
        let length = value.checked_ilog(base)?;
        let in_form = (1..=MAX_LENGTH as u32).contains(&length) && value / base.pow(length) == 1;
        let canonical = base == 10 || (in_form && Self(key).to_string().parse() == Ok(Self(key)));
        (in_form && canonical).then_some(Self(key))
    }

    /// How many characters the number has.
    pub fn length(self) -> usize {
        let (value, base) = self.value_and_base();
        value.ilog(base) as usize
    }

    /// Whether the number contains `*` or `#`.
    pub fn is_symbolic(self) -> bool {
        self.0 >= FIRST_SYMBOLIC_KEY
    }

    pub(crate) fn is_all_nines(self) -> bool {
        !self.is_symbolic() && self.0 + 1 == 2 * 10_i64.pow(self.0.ilog10())
    }

    /// Writes the number's characters into the end of `buffer`, and returns them.
    pub(crate) fn spell(self, buffer: &mut [u8; MAX_LENGTH]) -> &[u8] {
        let (mut value, base) = self.value_and_base();
        let mut at = MAX_LENGTH;
        while value > 1 && at > 0 {
            at -= 1;
            // Dividing by a constant is several times faster, and long lists spend their time here.
            let (rest, digit) =
                if base == 10 { (value / 10, value % 10) } else { (value / 12, value % 12) };
            buffer[at] = ALPHABET[digit as usize];
            value = rest;
        }
        &buffer[at..]
    }

    fn value_and_base(self) -> (i64, i64) {
        if self.is_symbolic() { ((self.0 - FIRST_SYMBOLIC_KEY) / 2, 12) } else { (self.0, 10) }
    }
}

/// Reads the canonical form only. [`parse_number`](super::parse_number) reads what people write.
impl FromStr for Number {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        if let Some(character) = text.chars().find(|c| !matches!(c, '0'..='9' | '#' | '*')) {
            return Err(NumberError::Character { text: text.to_owned(), character });
        }
        match text.len() {
            0 => return Err(NumberError::Empty),
            1..=MAX_LENGTH => {}
            _ => return Err(NumberError::TooLong(text.to_owned())),
        }
        let value = |base: i64| {
            text.bytes().fold(1, |value, byte| {
                let digit = match byte {
                    b'#' => 10,
                    b'*' => 11,
                    digit => digit - b'0',
                };
                value * base + i64::from(digit)
            })
        };
        Ok(Self(if text.contains(['#', '*']) {
            FIRST_SYMBOLIC_KEY + 2 * value(12)
        } else {
            value(10)
        }))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&String::from_utf8_lossy(self.spell(&mut [0; MAX_LENGTH])))
    }
}

impl fmt::Debug for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl NumberRange {
    /// The numbers from `first` to `last`, both included.
    pub fn new(first: Number, last: Number) -> Result<Self, NumberError> {
        if first != last {
            if let Some(symbolic) = [first, last].into_iter().find(|end| end.is_symbolic()) {
                return Err(NumberError::Symbolic(symbolic));
            }
            if first.length() != last.length() {
                return Err(NumberError::MixedLengths { first, last });
            }
            if first > last {
                return Err(NumberError::Reversed { first, last });
            }
        }
        Ok(Self { start: first.0, stop: last.0 + 1 })
    }

    /// `count` numbers beginning with `first`.
    pub fn counting(first: Number, count: u64) -> Result<Self, NumberError> {
        if first.is_symbolic() && count != 1 {
            return Err(NumberError::Symbolic(first));
        }
        first
            .0
            .checked_add_unsigned(count)
            .and_then(|stop| Self::from_keys(first.0, stop))
            .ok_or(NumberError::Count { first, count })
    }

    /// The range with these stored bounds, if they are a range's.
    pub(crate) fn from_keys(start: i64, stop: i64) -> Option<Self> {
        Self::new(Number::from_key(start)?, Number::from_key(stop.checked_sub(1)?)?).ok()
    }

    /// The lowest number.
    pub fn first(self) -> Number {
        Number(self.start)
    }

    /// The highest number.
    pub fn last(self) -> Number {
        Number(self.stop - 1)
    }

    /// How many numbers the range holds.
    pub fn count(self) -> u64 {
        self.start.abs_diff(self.stop)
    }

    /// Whether `number` is in the range.
    pub fn contains(self, number: Number) -> bool {
        (self.start..self.stop).contains(&number.0)
    }
}

impl From<Number> for NumberRange {
    fn from(number: Number) -> Self {
        Self { start: number.0, stop: number.0 + 1 }
    }
}

/// `FIRST..LAST`, or the number alone.
impl fmt::Display for NumberRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count() {
            1 => write!(formatter, "{}", self.first()),
            _ => write!(formatter, "{}..{}", self.first(), self.last()),
        }
    }
}

impl fmt::Debug for NumberRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
