//! The United Kingdom: Ofcom's series S1 to S9, and the older files that split a block over three
//! columns. They name companies, and have no codes for them.

use super::{block, required};
use crate::import::cells::{Heading, Row, fold};
use crate::import::register::{Format, Party, PartyKey, Reader, Registry, Verdict};
use crate::text::quoted;

struct Ofcom {
    block: Vec<usize>,
    status: usize,
    provider: usize,
    length: usize,
}

pub(super) fn recognise(heading: &Heading) -> Option<Box<dyn Reader>> {
    let block = match heading.find(&["nmsnumberblocknumberblock", "numberblock"]) {
        Some(column) => vec![column],
        None => {
            [Some(heading.find(&["sabc"])?), heading.find(&["dde", "de"]), heading.find(&["fg"])]
                .into_iter()
                .flatten()
                .collect()
        }
    };
    Some(Box::new(Ofcom {
        block,
        status: heading.find(&["blockstatus", "status"])?,
        provider: heading.find(&["cpname", "communicationsprovider"])?,
        length: heading.names().iter().position(|name| name.ends_with("numberlength"))?,
    }))
}

impl Reader for Ofcom {
    fn format(&self) -> Format {
        Format { name: "ofcom", registry: Some(Registry::Ofcom), refines_codes: false }
    }

    fn judge(&self, row: &Row) -> Result<Verdict, String> {
        let status = required(row.cell(self.status), "status")?;
        match fold(status).as_str() {
            "allocated" | "allocatedclosedrange" | "allocatedformigrationonly" => {}
            "free" | "protected" | "designated" | "quarantined" | "reserved" => {
                return Ok(Verdict::Skipped(status.to_lowercase()));
            }
            _ => return Ok(Verdict::Unknown(status.to_owned())),
        }
        let prefix: String = self
            .block
            .iter()
            .map(|&column| row.figure(column))
            .collect::<String>()
            .split_whitespace()
            .collect();
        if prefix.len() < 4 {
            return Err(format!("{} is not a block, which has at least 4 digits", quoted(&prefix)));
        }
        let lengths = lengths(row.cell(self.length))
            .ok_or_else(|| format!("{} is not a number length", quoted(row.cell(self.length))))?;
        let ranges = lengths
            .into_iter()
            .map(|length| block(&format!("44{prefix}"), length + 2))
            .collect::<Result<_, _>>()?;
        let name = row.cell(self.provider);
        if name.is_empty() {
            return Ok(Verdict::Skipped("allocated, with no provider".to_owned()));
        }
        let party = Party {
            key: PartyKey::name(name),
            name: Some(name.to_owned()),
            country: Some("GB".to_owned()),
            ..Party::default()
        };
        Ok(Verdict::Held { ranges, party, pooled: false, warning: None })
    }
}

/// From `10 digit numbers`, `2+8`, or `Mixed 4+5 & 4+6`, whose block has numbers of both lengths.
fn lengths(text: &str) -> Option<Vec<usize>> {
    let length = |part: &str| {
        let terms =
            part.split(|c: char| !c.is_ascii_digit()).filter_map(|term| term.parse::<u8>().ok());
        Some(terms.map(usize::from).sum()).filter(|length| (7..=10).contains(length))
    };
    text.split('&').map(length).collect()
}
