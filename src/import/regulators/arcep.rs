//! France: ARCEP's MAJNUM. Every row is an attribution, and its territory decides the country code.

use super::{between, required};
use crate::import::cells::{Heading, Row, fold};
use crate::import::register::{Format, Party, PartyKey, Reader, Registry, Verdict};
use crate::text::quoted;

/// The start of a territory's folded name, and its country code.
const TERRITORIES: [(&str, &str); 11] = [
    ("metropole", "33"),
    ("national", "33"),
    ("guadeloupe", "590"),
    ("stmartin", "590"),
    ("saintmartin", "590"),
    ("guyane", "594"),
    ("martinique", "596"),
    ("mayotte", "262"),
    ("lareunion", "262"),
    ("saintpierre", "508"),
    ("stpierre", "508"),
];

struct Arcep {
    first: usize,
    last: usize,
    mnemonic: usize,
    territory: usize,
}

pub(super) fn recognise(heading: &Heading) -> Option<Box<dyn Reader>> {
    let find = |name| heading.find(&[name]);
    // A careless conversion loses the accent of "Mnémo", or doubles it.
    let mnemonic = heading.find(&["mnemo", "mnmo"])?;
    Some(Box::new(Arcep {
        first: find("tranchedebut")?,
        last: find("tranchefin")?,
        mnemonic,
        territory: find("territoire")?,
    }))
}

impl Reader for Arcep {
    fn format(&self) -> Format {
        Format { name: "arcep", registry: Some(Registry::Arcep), refines_codes: false }
    }

    fn judge(&self, row: &Row) -> Result<Verdict, String> {
        let territory = fold(required(row.cell(self.territory), "territory")?);
        let [first, last] =
            [self.first, self.last].map(|column| row.figure(column).replace(' ', ""));
        if let Some(bad) = [&first, &last]
            .into_iter()
            .find(|end| end.is_empty() || !end.bytes().all(|byte| byte.is_ascii_digit()))
        {
            return Err(crate::tn::parse_number(bad, None)
                .err()
                .map_or(format!("{} is not a national number", quoted(bad)), |error| {
                    error.to_string()
                }));
        }
        if first.len() <= 6 {
            return Ok(Verdict::Skipped("a short number, with no international form".to_owned()));
        }
        let Some(&(_, code)) = TERRITORIES.iter().find(|(name, _)| territory.starts_with(name))
        else {
            return Ok(Verdict::Unknown(row.cell(self.territory).to_owned()));
        };
        let international = |national: &str| {
            // A spreadsheet may already have dropped the zero.
            let digits = national.strip_prefix('0').unwrap_or(national);
            if code == "508" && digits.starts_with(code) {
                digits.to_owned()
            } else {
                format!("{code}{digits}")
            }
        };
        let mnemonic = required(&row.figure(self.mnemonic), "operator")?.to_ascii_uppercase();
        let party = Party {
            key: PartyKey::Code(mnemonic),
            country: Some("FR".to_owned()),
            ..Party::default()
        };
        Ok(Verdict::held(between(&international(&first), &international(&last))?, party))
    }
}
