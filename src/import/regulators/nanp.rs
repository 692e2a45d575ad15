//! The North American plan: NANPA's codes, 5XX codes and thousands blocks, and Canada's codes.

use super::{block, required};
use crate::import::cells::{Heading, Row, fold};
use crate::import::register::{Format, Party, PartyKey, Reader, Registry, Verdict};
use crate::text::quoted;
use crate::tn::NumberRange;

/// Canada's statuses that grant nothing, folded.
const CANADIAN_UNASSIGNED: [&str; 18] = [
    "available",
    "newnpa",
    "forspecialuse",
    "notavailable",
    "moratoriumonassignment",
    "planttest",
    "strandedcode",
    "protected",
    "temporarilyunavailable",
    "recoveredaging",
    "beingrecovered",
    "tbptestcode",
    "reserved",
    "futurecanadiangeographicnpa",
    "reliefnpa",
    "homenpa",
    "neighbouringnpa",
    "usaproblemcode",
];

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Codes,
    NonGeographic,
    Blocks,
    Canada,
}

struct Nanp {
    kind: Kind,
    /// The columns whose digits make the prefix, each with how many it has.
    prefix: Vec<(usize, usize)>,
    status: usize,
    ocn: usize,
    company: Option<usize>,
    pooled: Option<usize>,
}

pub(super) fn recognise(heading: &Heading) -> Option<Box<dyn Reader>> {
    let find = |name| heading.find(&[name]);
    let (ocn, status) = (find("ocn")?, heading.find(&["use", "status"])?);
    let (kind, prefix) =
        match (find("npanxx"), find("npa"), find("nxx"), find("x"), find("cocodenxx")) {
            (_, Some(npa), Some(nxx), Some(x), _) => {
                (Kind::Blocks, vec![(npa, 3), (nxx, 3), (x, 1)])
            }
            (_, Some(npa), _, _, Some(nxx)) => (Kind::Canada, vec![(npa, 3), (nxx, 3)]),
            (Some(code), ..) if find("use").is_some() => (Kind::Codes, vec![(code, 6)]),
            (_, Some(npa), Some(nxx), ..) if find("use").is_some() => {
                (Kind::NonGeographic, vec![(npa, 3), (nxx, 3)])
            }
            _ => return None,
        };
    let company = heading.find(&["assignedto", "company", "companyname"]);
    Some(Box::new(Nanp {
        kind,
        prefix,
        status,
        ocn,
        company,
        pooled: heading.find(&["pooledcode"]),
    }))
}

/// An OCN has four characters, so a shorter number has lost its leading zeros to a spreadsheet.
pub fn restored_ocn(cell: &str) -> Result<(String, Option<&'static str>), String> {
    match cell.len() {
        4 if cell.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
            Ok((cell.to_ascii_uppercase(), None))
        }
        1..=3 if cell.bytes().all(|byte| byte.is_ascii_digit()) => Ok((
            format!("{cell:0>4}"),
            Some("some OCNs had lost their leading zeros, as in a spreadsheet; they were restored"),
        )),
        _ => Err(format!("{} is not an OCN, which has four letters and digits", quoted(cell))),
    }
}

impl Reader for Nanp {
    fn format(&self) -> Format {
        let (name, registry) = match self.kind {
            Kind::Codes => ("nanpa-codes", Registry::Nanpa),
            Kind::NonGeographic => ("nanpa-5xx", Registry::Nanpa),
            Kind::Blocks => ("nanpa-blocks", Registry::Nanpa),
            Kind::Canada => ("cnac", Registry::Cnac),
        };
        Format { name, registry: Some(registry), refines_codes: self.kind == Kind::Blocks }
    }

    fn judge(&self, row: &Row) -> Result<Verdict, String> {
        // Canada's second line has only the file's date.
        if self
            .prefix
            .iter()
            .map(|&(column, _)| column)
            .chain([self.status, self.ocn])
            .all(|column| row.cell(column).is_empty())
        {
            return Ok(Verdict::NotARow);
        }
        let status = required(row.cell(self.status), "status")?;
        let unassigned = |meaning: &str| {
            Ok(Verdict::Skipped(format!("{meaning} ({})", status.to_ascii_uppercase())))
        };
        match (self.kind, fold(status).as_str()) {
            (Kind::Canada, "inservice" | "assigned")
            | (Kind::Blocks, "as" | "rt")
            | (Kind::Codes | Kind::NonGeographic, "as") => {}
            (Kind::Canada, known) if CANADIAN_UNASSIGNED.contains(&known) => {
                return Ok(Verdict::Skipped(status.to_lowercase()));
            }
            (Kind::Blocks, "av" | "ap" | "af") => {
                return Ok(Verdict::Nobody(
                    self.range(row)?,
                    format!("in the pool ({})", status.to_ascii_uppercase()),
                ));
            }
            (Kind::Codes | Kind::NonGeographic, "ua") => return unassigned("unavailable"),
            (Kind::Codes | Kind::NonGeographic, "vc") => return unassigned("vacant"),
            (Kind::Codes | Kind::NonGeographic, "rv") => return unassigned("reserved"),
            (Kind::Codes | Kind::NonGeographic, "pr") => return unassigned("protected"),
            _ => return Ok(Verdict::Unknown(status.to_owned())),
        }
        let (range, ocn) = (self.range(row)?, row.figure(self.ocn));
        if ocn.is_empty() {
            return Ok(Verdict::Skipped("assigned, with no OCN".to_owned()));
        }
        let (ocn, warning) = restored_ocn(&ocn)?;
        if ocn == "MULT" {
            return Ok(Verdict::Skipped("shared by several carriers (MULT)".to_owned()));
        }
        let party = Party {
            key: PartyKey::Code(ocn),
            name: Some(row.optional(self.company).to_owned()).filter(|name| !name.is_empty()),
            country: Some(if self.kind == Kind::Canada { "CA" } else { "US" }.to_owned()),
            ..Party::default()
        };
        Ok(Verdict::Held {
            ranges: vec![range],
            party,
            pooled: row.optional(self.pooled).starts_with(['Y', 'y']),
            warning,
        })
    }
}

impl Nanp {
    fn range(&self, row: &Row) -> Result<NumberRange, String> {
        let mut prefix = String::from("1");
        for &(column, length) in &self.prefix {
            let digits = row.figure(column).replace(['-', '–', ' ', '.'], "");
            if digits.len() != length || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
                return Err(format!(
                    "{} is not a code of {length} digits",
                    quoted(row.cell(column))
                ));
            }
            prefix += &digits;
        }
        block(&prefix, 11)
    }
}
