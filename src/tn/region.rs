//! National ways of writing numbers, from libphonenumber's metadata.
//!
//! Only prefixes and lengths are used, never the patterns of numbers in service: both ends of a range
//! must be read the same way, and a register is often ahead of the metadata.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

use phonenumber::metadata::{DATABASE, Metadata};

use crate::text::quoted;

/// A country whose national numbers may be written without a country code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Region {
    id: String,
    country_code: String,
    trunk_prefix: Option<String>,
    lengths: Lengths,
}

impl Region {
    /// The international form of `digits`, when they are dialled that way from this region.
    pub(super) fn internationalize(&self, digits: &str) -> Option<String> {
        let north_american = self.country_code == "1";
        let exit_code = if north_american { "011" } else { "00" };
        if let Some(abroad) =
            digits.strip_prefix(exit_code).filter(|rest| country_code_of(rest).is_some())
        {
            return Some(abroad.to_owned());
        }
        let national = match &self.trunk_prefix {
            _ if north_american => {
                let national = digits.strip_prefix('1').unwrap_or(digits);
                Some(national)
                    .filter(|national| national.len() == 10 && !national.starts_with(['0', '1']))
            }
            Some(prefix) => digits.strip_prefix(prefix),
            None => {
                Some(digits).filter(|digits| country_code_of(digits) != Some(&self.country_code))
            }
        };
        national
            .filter(|national| self.lengths.allow(national))
            .map(|national| format!("{}{national}", self.country_code))
    }
}

/// Reads an ISO 3166 code such as `US`.
impl FromStr for Region {
    type Err = String;

    fn from_str(id: &str) -> Result<Self, String> {
        let metadata = DATABASE
            .by_id(&id.trim().to_ascii_uppercase())
            .filter(|metadata| metadata.id().len() == 2)
            .ok_or_else(|| {
                format!("{} is not a region; write a country code such as US or FR", quoted(id))
            })?;
        Ok(Self {
            id: metadata.id().to_owned(),
            country_code: metadata.country_code().to_string(),
            trunk_prefix: metadata.national_prefix().map(str::to_owned),
            lengths: Lengths::of(metadata),
        })
    }
}

impl fmt::Display for Region {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.id)
    }
}

/// The country code that `digits` begin with, if the rest has a length that the country uses.
pub(super) fn country_code_of(digits: &str) -> Option<&str> {
    static COUNTRIES: LazyLock<HashMap<String, Lengths>> = LazyLock::new(|| {
        let mut countries = HashMap::<_, Lengths>::new();
        for metadata in DATABASE.iter() {
            countries.entry(metadata.country_code().to_string()).or_default().0 |=
                Lengths::of(metadata).0;
        }
        countries
    });
    (1..=3).find_map(|length| {
        let (code, national) = digits.split_at_checked(length)?;
        COUNTRIES.get(code)?.allow(national).then_some(code)
    })
}

/// How many digits the numbers that begin with `prefix` have as written, where all have the same.
pub(super) fn usual_length(prefix: &str, region: Option<&Region>) -> Option<usize> {
    let fits = |length: &usize| {
        let padded = format!("{prefix:5<length$}");
        let as_national = region.and_then(|region| region.internationalize(&padded));
        as_national.map(|_| true).or_else(|| country_code_of(&padded).map(|_| false))
    };
    if prefix.starts_with('1') {
        return Some(11);
    }
    // The national reading wins, as it does for a whole number.
    [true, false]
        .into_iter()
        .find_map(|national| {
            let lengths: Vec<_> =
                (prefix.len()..=15).filter(|length| fits(length) == Some(national)).collect();
            (!lengths.is_empty()).then_some(lengths)
        })
        .filter(|lengths| lengths.len() == 1)
        .map(|lengths| lengths[0])
}

/// The lengths of a country's numbers, a bit each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Lengths(u32);

impl Lengths {
    fn of(metadata: &Metadata) -> Self {
        let kinds = metadata.descriptors();
        let kinds = [
            kinds.fixed_line(),
            kinds.mobile(),
            kinds.toll_free(),
            kinds.premium_rate(),
            kinds.voip(),
        ];
        let lengths = kinds.into_iter().flatten().flat_map(|kind| kind.possible_length());
        Self(lengths.filter(|&&length| length < 32).fold(0, |bits, length| bits | 1 << length))
    }

    fn allow(self, national: &str) -> bool {
        national.len() < 32 && self.0 & 1 << national.len() != 0
    }
}
