//! Numbers to and from SQL.
//!
//! sqlx has no multirange type, so a set travels as a multirange's text: bind it as `$1::int8multirange`
//! and select it as `numbers::text`.

use std::fmt::Write;

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgHasArrayType, PgTypeInfo, PgValueRef};
use sqlx::{Decode, Encode, Postgres, Type};

use crate::tn::{NumberRange, NumberSet};

/// The starts and the stops of some ranges, as two arrays for `unnest`.
pub fn bounds(ranges: impl IntoIterator<Item = NumberRange>) -> (Vec<i64>, Vec<i64>) {
    ranges.into_iter().map(|range| (range.start, range.stop)).unzip()
}

pub fn range_from(start: i64, stop: i64) -> sqlx::Result<NumberRange> {
    NumberRange::from_keys(start, stop)
        .ok_or_else(|| sqlx::Error::Decode("a stored range is not one of numbers".into()))
}

impl Type<Postgres> for NumberSet {
    fn type_info() -> PgTypeInfo {
        <String as Type<Postgres>>::type_info()
    }
}

impl PgHasArrayType for NumberSet {
    fn array_type_info() -> PgTypeInfo {
        String::array_type_info()
    }
}

impl Encode<'_, Postgres> for NumberSet {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let mut text = String::from("{");
        for (index, range) in self.ranges().iter().enumerate() {
            write!(text, "{}[{},{})", if index == 0 { "" } else { "," }, range.start, range.stop)?;
        }
        <String as Encode<Postgres>>::encode(text + "}", buffer)
    }
}

impl Decode<'_, Postgres> for NumberSet {
    fn decode(value: PgValueRef<'_>) -> Result<Self, BoxDynError> {
        let keys =
            value.as_str()?.split(|c: char| !c.is_ascii_digit()).filter(|key| !key.is_empty());
        let keys: Vec<i64> = keys.map(str::parse).collect::<Result<_, _>>()?;
        Ok(keys
            .as_chunks()
            .0
            .iter()
            .map(|&[start, stop]| range_from(start, stop))
            .collect::<sqlx::Result<_>>()?)
    }
}
