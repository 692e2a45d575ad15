//! Anyone's table: a number, a first and a last, a first and a count, or a prefix, with or without a holder.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::cells::{Heading, Row, fold};
use super::register::{Format, Party, PartyKey, Reader, Verdict};
use super::{ImportError, Options, regulators};
use crate::text::quoted;
use crate::tn::{self, Number, NumberRange, Region};

/// The headings of an export. Under exactly these, numbers are canonical and no region applies.
pub const EXPORT_HEADINGS: [&str; 6] = ["first", "last", "holder", "name", "spc", "country"];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Number,
    First,
    Last,
    Count,
    Prefix,
    Length,
    Holder,
    Ocn,
    Spc,
    Name,
    Country,
}

/// Each role's headings, folded, best first. The first is its name in `--columns`.
const HEADINGS: [(Role, &str); 11] = [
    (
        Role::Number,
        "number numbers tn tns telephonenumber telephonenumbers phonenumber phonenumbers phone telephone tel e164 e164number did dids didnumber ddi \
                    msisdn portednumber portedtn phoneno telno range numberrange numero numerodetelephone rufnummer telefonnummer",
    ),
    (
        Role::First,
        "first start from begin low rangelow rangestart startrange startnumber firstnumber fromnumber numberfrom numberstart starttn firsttn fromtn tnstart \
                   startingnumber rangefrom rangebegin startofrange blockstart didstart startdid debut von",
    ),
    (
        Role::Last,
        "last end to high rangehigh rangeend endrange endnumber lastnumber tonumber numberto numberend endtn lasttn totn tnend endingnumber rangeto \
                  endofrange blockend didend enddid through stop fin bis",
    ),
    (
        Role::Count,
        "count quantity qty size blocksize rangesize howmany numbercount anzahl quantite",
    ),
    (Role::Prefix, "prefix numberprefix block numberblock npanxxx npanxx prefixe"),
    (Role::Length, "length numberlength digits"),
    (
        Role::Holder,
        "holder handle \
                    carrier operator provider serviceprovider owner assignee assignedto",
    ),
    (Role::Ocn, "ocn"),
    (Role::Spc, "spc spid serviceprovidercode"),
    (
        Role::Name,
        "company companyname carriername operatorname providername holdername organisation organization",
    ),
    (Role::Country, "country"),
];

/// Which column plays which role, as in `first=From,last=To,holder=3`: by heading, or by position from 1.
#[derive(Clone, Debug, Default)]
pub struct Columns(Vec<(Role, String)>);

struct Table {
    columns: BTreeMap<Role, usize>,
    region: Option<Region>,
    is_export: bool,
    has_status: bool,
    /// How many headings there are.
    width: usize,
}

/// Lines with no headings, in which every cell is an item of NUMBERS.
struct List {
    region: Option<Region>,
    /// Among whole telephone numbers, a short one is a year, a total or a slip.
    has_long_numbers: bool,
}

impl Columns {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let pair = |pair: &str| {
            let (role, column) = pair.split_once('=')?;
            let (role, _) =
                HEADINGS.iter().find(|(_, names)| names.split(' ').next() == Some(&fold(role)))?;
            Some((*role, column.trim().to_owned()))
        };
        let pairs =
            text.split(',').filter(|pair| !pair.trim().is_empty()).map(pair).collect::<Option<_>>();
        let roles = "number, first, last, count, prefix, length, holder, ocn, spc or company";
        pairs.map(Self).ok_or(format!("write columns as ROLE=HEADING or ROLE=POSITION, such as first=From,last=To, where a role is {roles}"))
    }
}

/// The index of the first row of data, and the reader for it.
pub(super) fn recognise(
    head: &[Row],
    options: &Options,
) -> Result<(usize, Box<dyn Reader>), ImportError> {
    let region = options.region.clone();
    let is_data = |row: &Row| {
        !is_comment(row)
            && (0..row.cells.len()).any(|column| looks_like_number(&row.figure(column)))
    };
    let by_position = !options.columns.is_empty()
        && options.columns.0.iter().all(|(_, column)| column.parse::<usize>().is_ok());
    // A title may read like a heading, so the last candidate above the data wins.
    let above = head.iter().position(is_data).unwrap_or(head.len());
    let candidates = (0..above).rev().chain(above..head.len());
    for index in candidates.filter(|_| !by_position) {
        if let Some(table) = Table::under(&Heading::of(&head[index]), options)? {
            return Ok((index + 1, Box::new(table)));
        }
    }

    let advice = "give the file a row of headings (number; first, last; first, count; or prefix), or name the columns with --columns";
    let data = &head[above..];
    if by_position {
        let table = Table::under(&Heading::of(&Row { line: 0, cells: Vec::new() }), options)?;
        return Ok((
            above,
            Box::new(
                table.ok_or(ImportError::Columns("--columns names no column of numbers".into()))?,
            ),
        ));
    }
    if !options.columns.is_empty()
        || data.is_empty()
        || above > 0
            && head[above - 1].cells.len() > 1
            && !is_comment(&head[above - 1])
            && data[0].cells.len() > 1
    {
        let widest = head[..above.max(1)]
            .iter()
            .max_by_key(|row| row.cells.len())
            .map(|row| quoted(&row.cells.join(", ")));
        return Err(ImportError::Columns(format!(
            "its headings are {}; {advice}",
            widest.unwrap_or_default()
        )));
    }
    let rows = || data.iter().filter(|row| !is_comment(row));
    if rows().all(|row| row.cells.len() == 2) {
        if rows()
            .any(|row| !looks_like_number(row.cell(1)) && row.cell(1).contains(char::is_alphabetic))
        {
            let columns = [(Role::Number, 0), (Role::Holder, 1)].into();
            return Ok((
                above,
                Box::new(Table { columns, region, is_export: false, has_status: false, width: 2 }),
            ));
        }
        if rows().count() > 1 {
            return Err(ImportError::Columns(format!(
                "its two columns could be two numbers, a first and a last, or a number and a count; {advice}"
            )));
        }
    }
    Ok((above, Box::new(List { region, has_long_numbers: has_numbers(data) })))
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
        let cell = |role| {
            self.columns
                .get(&role)
                .map(|&column| row.figure(column))
                .filter(|cell| !cell.is_empty())
        };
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

    fn party(&self, row: &Row) -> Result<(Party, Option<&'static str>), String> {
        let text = |role| {
            self.columns
                .get(&role)
                .map(|&column| row.cell(column).to_owned())
                .filter(|cell| !cell.is_empty())
        };
        let figure = |role| {
            self.columns
                .get(&role)
                .map(|&column| row.figure(column))
                .filter(|cell| !cell.is_empty())
        };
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

/// The column under a heading such as "New OCN" or "Gaining carrier", and its role.
fn gaining_column(heading: &Heading) -> Option<(Role, usize)> {
    heading.names().iter().enumerate().find_map(|(index, name)| {
        let rest = ["new", "gaining", "recipient", "receiving", "portedto", "to"]
            .iter()
            .find_map(|prefix| name.strip_prefix(prefix))?;
        let role = HEADINGS.iter().find(|(role, names)| {
            (Role::Holder..=Role::Name).contains(role)
                && names.split_whitespace().any(|name| name == rest)
        });
        Some((
            role.map(|(role, _)| *role)
                .or((rest.is_empty() && name != "to" && name != "new").then_some(Role::Holder))?,
            index,
        ))
    })
}

fn is_short(range: NumberRange) -> bool {
    range.first().length() < 7 && !range.first().is_symbolic()
}

/// Whether any of these rows has something that could be a whole telephone number.
pub(super) fn has_numbers(rows: &[Row]) -> bool {
    rows.iter().any(|row| !is_comment(row) && row.cells.iter().any(|cell| has_long_number(cell)))
}

fn has_long_number(cell: &str) -> bool {
    let without_dates =
        Vec::from_iter(cell.split([' ', 'T']).filter(|word| !is_date(word))).join(" ");
    without_dates
        .split(|c: char| !c.is_numeric() && !" -.()xX".contains(c))
        .any(|run| run.matches(|c: char| c.is_numeric() || c == 'x').count() >= 9)
}

fn is_date(word: &str) -> bool {
    word.len() == 10
        && word.matches(|c: char| c.is_ascii_digit()).count() == 8
        && word.split(['-', '/', '.']).count() == 3
}

/// `# a note`, which neither `#31#` nor a spreadsheet's `#N/A` is.
fn is_comment(row: &Row) -> bool {
    row.cell(0).strip_prefix('#').is_some_and(|rest| {
        rest.is_empty()
            || rest.starts_with(char::is_whitespace)
            || rest.contains(char::is_lowercase)
    })
}

/// Loosely, so that a mistyped number in the first row is refused and not taken for a title.
fn looks_like_number(cell: &str) -> bool {
    let (digits, letters) = (
        cell.matches(|c: char| c.is_ascii_digit()).count(),
        cell.matches(|c: char| c.is_alphabetic() && !"xX".contains(c)).count(),
    );
    !is_date(cell)
        && (digits > 0 && letters <= 2
            || tn::parse_range(cell, None).is_ok()
            || has_long_number(cell))
}
