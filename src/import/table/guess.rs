//! Telling from its first rows where a table begins, and what its cells are.

use super::Table;
use super::columns::Role;
use super::list::List;
use crate::import::cells::{Heading, Row};
use crate::import::register::Reader;
use crate::import::{ImportError, Options};
use crate::text::quoted;
use crate::tn;

/// The index of the first row of data, and the reader for it.
pub(in crate::import) fn recognise(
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

/// Whether any of these rows has something that could be a whole telephone number.
pub(in crate::import) fn has_numbers(rows: &[Row]) -> bool {
    rows.iter().any(|row| !is_comment(row) && row.cells.iter().any(|cell| has_long_number(cell)))
}

pub(super) fn has_long_number(cell: &str) -> bool {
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
pub(super) fn is_comment(row: &Row) -> bool {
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
