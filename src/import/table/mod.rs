//! Anyone's table: a number, a first and a last, a first and a count, or a prefix, with or without a holder.

mod columns;
mod guess;
mod list;

use std::collections::BTreeMap;

pub use columns::Columns;
use columns::{HEADINGS, Role, gaining_column};
use guess::{has_long_number, is_comment};
pub(super) use guess::{has_numbers, recognise};

use crate::import::cells::{Heading, Row, fold};
use crate::import::register::{Format, Party, PartyKey, Reader, Verdict};
use crate::import::{ImportError, Options, regulators};
use crate::text::quoted;
use crate::tn::{self, Number, NumberRange, Region};

/// The headings of an export. Under exactly these, numbers are canonical and no region applies.
pub const EXPORT_HEADINGS: [&str; 6] = ["first", "last", "holder", "name", "spc", "country"];

struct Table {
    columns: BTreeMap<Role, usize>,
    region: Option<Region>,
    is_export: bool,
    has_status: bool,
    /// How many headings there are.
    width: usize,
}

impl Table {
    /// The table under these headings, if they name its numbers.
    fn under(heading: &Heading, options: &Options) -> Result<Option<Self>, ImportError> {
        let mut columns = BTreeMap::new();
        for (role, column) in &options.columns.0 {
            let position =
                column.parse::<usize>().ok().and_then(|position| position.checked_sub(1));
            let Some(index) = position.or_else(|| heading.find(&[&fold(column)])) else {
                return Ok(None);
            };
            columns.insert(*role, index);
        }
        let numbers_named = columns.keys().any(|&role| role < Role::Length);
        for (role, names) in
            HEADINGS.iter().filter(|(role, _)| *role >= Role::Length || !numbers_named)
        {
            let found = heading.find(&names.split_whitespace().collect::<Vec<_>>());
            if let Some(index) = found.filter(|index| !columns.values().any(|taken| taken == index))
            {
                columns.entry(*role).or_insert(index);
            }
        }
        // In a file of ports, the holder is the one that gains, whatever other holders its columns name.
        if let Some((role, index)) = gaining_column(heading)
            .filter(|_| !options.columns.0.iter().any(|(role, _)| *role >= Role::Holder))
        {
            columns.retain(|role, _| *role < Role::Holder);
            columns.insert(role, index);
        }
        let has = |role| columns.contains_key(&role);
        if has(Role::Number) && (has(Role::First) || has(Role::Last)) && !numbers_named {
            // As in a file of ports headed Number, From, To, where the last two are carriers.
            let message = "it has a column of numbers and also of firsts or lasts; say which to use with --columns, such as number=Number,holder=To";
            return Err(ImportError::Columns(message.into()));
        }
        if !(has(Role::Number)
            || has(Role::Prefix)
            || has(Role::First) && (has(Role::Last) || has(Role::Count)))
        {
            return Ok(None);
        }
        let is_export = heading.names() == EXPORT_HEADINGS;
        if let Some(name) = heading
            .find(&["name"])
            .filter(|_| is_export || has(Role::Ocn) || has(Role::Spc) || has(Role::Holder))
        {
            columns.entry(Role::Name).or_insert(name);
        }
        Ok(Some(Self {
            columns,
            region: options.region.clone(),
            is_export,
            width: if heading.names().is_empty() { usize::MAX } else { heading.names().len() },
            has_status: heading.find(&["status", "state", "use"]).is_some(),
        }))
    }

    /// A row that says more than its headings allow for, or less than a whole number, is refused.
    fn checked_range(&self, row: &Row) -> Result<NumberRange, String> {
        let range = self.range(row)?;
        if let Some(extra) = row.cells.iter().skip(self.width).find(|cell| has_long_number(cell)) {
            return Err(format!("{} stands under no heading", quoted(extra)));
        }
        if is_short(range) && !self.is_export {
            return Err(format!(
                "{range} is too short for a telephone number; write numbers in full, or name their column with --columns"
            ));
        }
        Ok(range)
    }

    fn range(&self, row: &Row) -> Result<NumberRange, String> {
        let cell = |role| self.figure(row, role);
        let region = self.region.as_ref();
        let number = |text: &str| -> Result<Number, String> {
            let range = if self.is_export {
                text.parse::<Number>().map(NumberRange::from)
            } else {
                tn::parse_cell(text, region)
            };
            let range = range.map_err(|error| error.to_string())?;
            if range.count() == 1 {
                Ok(range.first())
            } else {
                Err(format!("{} is a range, where one number belongs", quoted(text)))
            }
        };
        let whole = |text: String| {
            text.replace([' ', '\u{a0}', '\u{202f}'], "")
                .parse::<u64>()
                .map_err(|_| format!("{} is not a whole number", quoted(&text)))
        };
        let count = cell(Role::Count).map(whole).transpose()?;
        let range =
            match (cell(Role::First), cell(Role::Last), cell(Role::Number), cell(Role::Prefix)) {
                (Some(first), Some(last), ..) => NumberRange::new(number(&first)?, number(&last)?),
                (Some(first), None, ..)
                    if count.is_some() || self.columns.contains_key(&Role::Last) =>
                {
                    NumberRange::counting(number(&first)?, count.unwrap_or(1))
                }
                (Some(_), None, ..) => return Err("the row has no count".into()),
                (None, _, Some(item), _) => {
                    tn::parse_cell(&item, region).and_then(|range| match count {
                        Some(count) if range.count() == 1 => {
                            NumberRange::counting(range.first(), count)
                        }
                        _ => Ok(range),
                    })
                }
                (None, None, None, Some(prefix)) => {
                    tn::parse_prefix(&prefix, cell(Role::Length).map(whole).transpose()?, region)
                }
                _ => return Err("the row has no number".into()),
            };
        let range = range.map_err(|error| error.to_string())?;
        match count.filter(|&count| count != range.count()) {
            Some(count) => {
                Err(format!("{range} is {} numbers, but the count says {count}", range.count()))
            }
            None => Ok(range),
        }
    }

    fn figure(&self, row: &Row, role: Role) -> Option<String> {
        self.columns.get(&role).map(|&column| row.figure(column)).filter(|cell| !cell.is_empty())
    }

    fn party(&self, row: &Row) -> Result<(Party, Option<&'static str>), String> {
        let text = |role| {
            self.columns
                .get(&role)
                .map(|&column| row.cell(column).to_owned())
                .filter(|cell| !cell.is_empty())
        };
        let figure = |role| self.figure(row, role);
        let (code, warning) = match figure(Role::Ocn) {
            Some(ocn) => {
                regulators::restored_ocn(&ocn).map(|(ocn, warning)| (Some(ocn), warning))?
            }
            None => (figure(Role::Spc).map(|spc| spc.to_ascii_uppercase()), None),
        };
        let (holder, name) = (figure(Role::Holder), text(Role::Name));
        let party = match (holder, code) {
            (Some(handle), spc) if self.is_export => Party {
                key: PartyKey::Handle(handle),
                name,
                spc,
                country: text(Role::Country),
                line: 0,
            },
            (holder, Some(code)) => {
                Party { key: PartyKey::Code(code), name: name.or(holder), ..Party::default() }
            }
            (Some(holder), None) => Party {
                key: PartyKey::Any(holder.to_lowercase()),
                name: name.or(Some(holder)),
                ..Party::default()
            },
            (None, None) => match name {
                Some(name) => Party {
                    key: PartyKey::Any(name.to_lowercase()),
                    name: Some(name),
                    ..Party::default()
                },
                None if self.columns.range(Role::Holder..=Role::Name).next().is_some() => {
                    return Err("the row has no holder".into());
                }
                None => Party::default(),
            },
        };
        Ok((party, warning))
    }
}

impl Reader for Table {
    fn format(&self) -> Format {
        Format {
            name: if self.is_export { "export" } else { "table" },
            registry: None,
            refines_codes: true,
        }
    }

    fn judge(&self, row: &Row) -> Result<Verdict, String> {
        if is_comment(row) {
            return Ok(Verdict::NotARow);
        }
        let (range, (party, warning)) = (self.checked_range(row)?, self.party(row)?);
        let warning = warning.or(self.has_status.then_some(
            "the table has a column of statuses, which was not read: every row was taken",
        ));
        Ok(Verdict::Held { ranges: vec![range], party, pooled: false, warning })
    }
}

fn is_short(range: NumberRange) -> bool {
    range.first().length() < 7 && !range.first().is_symbolic()
}
