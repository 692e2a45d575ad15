//! Telephone numbers and sets of them. No I/O.
//!
//! Everything here works on ranges, never number by number, and is canonical from construction.

mod map;
mod number;
mod packed;
mod region;
mod set;
mod syntax;

pub(crate) use map::NumberMap;
pub use number::{Number, NumberError, NumberRange};
pub(crate) use packed::PackedSet;
pub use region::Region;
pub use set::NumberSet;
pub(crate) use syntax::{parse_cell, parse_prefix};
pub use syntax::{parse_number, parse_numbers, parse_range};

#[cfg(test)]
pub(crate) mod properties;
