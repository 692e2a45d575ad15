//! Lines with no headings, in which every cell is an item of NUMBERS.

use super::guess::is_comment;
use super::is_short;
use crate::import::cells::Row;
use crate::import::register::{Format, Party, Reader, Verdict};
use crate::tn::{self, Region};

pub(super) struct List {
    pub region: Option<Region>,
    /// Among whole telephone numbers, a short one is a year, a total or a slip.
    pub has_long_numbers: bool,
}

impl Reader for List {
    fn format(&self) -> Format {
        Format { name: "list", registry: None, refines_codes: true }
    }

    fn judge(&self, row: &Row) -> Result<Verdict, String> {
        if is_comment(row) {
            return Ok(Verdict::NotARow);
        }
        let items: Vec<_> = (0..row.cells.len())
            .map(|column| row.figure(column))
            .filter(|item| !item.is_empty())
            .collect();
        let ranges = items
            .iter()
            .map(|item| tn::parse_cell(item, self.region.as_ref()))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| error.to_string())?;

        if let Some(short) = ranges.iter().find(|range| self.has_long_numbers && is_short(**range))
        {
            return Err(format!(
                "{short} is too short to stand among telephone numbers; remove it, or give the file a row of headings"
            ));
        }
        Ok(Verdict::Held { ranges, party: Party::default(), pooled: false, warning: None })
    }
}
