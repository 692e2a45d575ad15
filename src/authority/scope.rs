//! Sets of numbers as requests give them and as answers show them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Authority, Page, PageRequest, Refusal, Result};
use crate::text::{counted, grouped};
use crate::tn::{self, Number, NumberError, NumberRange, NumberSet};

/// The most ranges in a delegation, or in a certificate for part of a grant, when it is made.
const MAX_STORED_RANGES: usize = 100_000;

/// NUMBERS: one comma-separated string, or an array of numbers, ranges and blocks.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "numbers as a string or an array of strings")]
pub enum NumbersInput {
    Text(String),
    Items(Vec<String>),
}

/// A set of numbers, in brief.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Scope {
    /// How many numbers.
    pub numbers: u64,
    /// How many ranges they make.
    pub ranges: u64,
    /// The first 20 ranges, each `FIRST..LAST` or a single number.
    pub sample: Vec<String>,
}

impl Scope {
    pub(super) const SAMPLE_RANGES: usize = 20;
}

impl NumbersInput {
    /// Each number has its plus, so that no region reads it as a national one.
    pub fn items(numbers: &NumberSet) -> Vec<String> {
        numbers
            .ranges()
            .iter()
            .map(|range| format!("+{}", range.to_string().replace("..", "..+")))
            .collect()
    }
}

impl From<&NumberSet> for NumbersInput {
    fn from(numbers: &NumberSet) -> Self {
        Self::Items(Self::items(numbers))
    }
}

impl From<&NumberSet> for Scope {
    fn from(numbers: &NumberSet) -> Self {
        let sample =
            numbers.ranges().iter().take(Self::SAMPLE_RANGES).map(ToString::to_string).collect();
        Self { numbers: numbers.count(), ranges: numbers.ranges().len() as u64, sample }
    }
}

impl From<NumberSet> for Scope {
    fn from(numbers: NumberSet) -> Self {
        Self::from(&numbers)
    }
}

impl std::fmt::Display for Scope {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let count = counted(self.numbers, "number");
        match self.ranges {
            0 => formatter.write_str("no numbers"),
            1..=3 => write!(formatter, "{count} ({})", self.sample.join(", ")),
            ranges => write!(formatter, "{count} in {}", counted(ranges, "range")),
        }
    }
}

impl Authority {
    /// Reads NUMBERS in the configured region. The result is never empty.
    pub fn read_numbers(&self, input: &NumbersInput) -> Result<NumberSet> {
        let region = self.policy.region.as_ref();
        let numbers = match input {
            NumbersInput::Text(text) => tn::parse_numbers(text, region),
            NumbersInput::Items(items) if items.is_empty() => Err(NumberError::Empty),
            NumbersInput::Items(items) => {
                items.iter().map(|item| tn::parse_range(item, region)).collect()
            }
        };
        numbers.map_err(|error| Refusal::BadNumbers.at("numbers", error))
    }

    pub fn read_number(&self, text: &str) -> Result<Number> {
        tn::parse_number(text, self.policy.region.as_ref())
            .map_err(|error| Refusal::BadNumbers.at("number", error))
    }
}

pub(super) fn require_storable(numbers: &NumberSet) -> Result<()> {
    if numbers.ranges().len() <= MAX_STORED_RANGES {
        return Ok(());
    }
    let (ranges, limit) = (grouped(numbers.ranges().len()), grouped(MAX_STORED_RANGES));
    Err(Refusal::OverLimit.at(
        "numbers",
        format!("these numbers make {ranges} ranges, and the limit is {limit}; split them up"),
    ))
}

pub(super) fn page_of(numbers: &NumberSet, request: &PageRequest) -> Result<Page<NumberRange>> {
    let after = request.after_id()?.unwrap_or(0);
    let from = numbers.ranges().partition_point(|range| range.start <= after);
    let ranges = numbers.ranges()[from..].iter().take(request.rows() as usize).copied().collect();
    Ok(request.page(ranges, |range| range.start))
}
