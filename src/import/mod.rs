//! From a file's bytes to ledger rows. No database.
//!
//! A file is unpacked and decoded into rows of text, its format is told by its headings, and each row
//! is judged by that format. Whatever cannot be read for certain stops the whole file, by line.

mod cells;
mod delimited;
mod register;
mod regulators;
mod table;
mod unpack;
mod workbook;

use std::sync::atomic::{AtomicU64, Ordering};

pub use cells::fold;
use cells::{Heading, Row, Rows};
pub use register::{Party, PartyKey, Register, Registry};
use register::{Reader, Verdict};
pub use table::{Columns, EXPORT_HEADINGS};
pub use unpack::MAX_FILE_BYTES;

use crate::text::grouped;
use crate::tn::{NumberSet, Region};

/// How many rows of titles and notes may stand above the headings.
const MAX_PREAMBLE_ROWS: usize = 50;

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("the file has no rows of numbers")]
    Empty,
    #[error("the file {0}")]
    Unreadable(String),
    #[error("the file {what} more than the limit of {}{unit}", grouped(limit))]
    OverLimit { what: &'static str, limit: u64, unit: &'static str },
    #[error("the file's columns were not recognised: {0}")]
    Columns(String),
    #[error("the file's columns were not recognised: {0}")]
    NoNumbers(String),
    #[error("line {line}: {cause}")]
    Line { line: u32, cause: String },
}

#[derive(Default)]
pub struct Options {
    pub region: Option<Region>,
    /// Which column is which, when the headings do not say.
    pub columns: Columns,
    /// Which sheet of a workbook, or which file of an archive, when several have numbers.
    pub sheet: Option<String>,
}

/// Reads a regulator's file or anyone's table. `progress` counts the rows read.
pub fn read(
    bytes: &[u8],
    options: &Options,
    progress: &AtomicU64,
) -> Result<Register, ImportError> {
    let (mut found, mut failure) = (Vec::new(), ImportError::Empty);
    unpack::each_table(bytes, options.sheet.as_deref(), &mut |name, rows| {
        match read_rows(rows, options, progress) {
            Ok(register) => found.push((name.to_owned(), register)),
            // A sheet of notes, or a README beside the data.
            Err(ImportError::Empty) => {}
            Err(error @ ImportError::NoNumbers(_)) => failure = error,
            Err(ImportError::Columns(why)) if !name.is_empty() => {
                return Err(ImportError::Columns(format!(
                    "in {name:?}, {why}, or choose a table with --sheet"
                )));
            }
            Err(error) => return Err(error),
        }
        Ok(())
    })?;
    if found.len() > 1 {
        let names: Vec<_> = found.iter().map(|(name, _)| name.as_str()).collect();
        return Err(ImportError::Unreadable(format!(
            "has several tables of numbers ({}); choose one with --sheet",
            names.join(", ")
        )));
    }
    found.pop().map(|(_, register)| register).ok_or(failure)
}

/// The numbers in a file, for an `@file` or an upload of NUMBERS, and any warnings.
pub fn read_numbers(
    bytes: &[u8],
    options: &Options,
) -> Result<(NumberSet, Vec<String>), ImportError> {
    let register = read(bytes, options, &AtomicU64::new(0))?;
    Ok((register.numbers()?, register.warnings.into_iter().collect()))
}

/// A table of two columns: a name as a regulator writes it, and the holder that it stands for.
pub fn read_names(bytes: &[u8]) -> Result<Vec<(String, String)>, ImportError> {
    let mut names = Vec::new();
    unpack::each_table(bytes, None, &mut |_, rows| {
        let mut rows = rows.peekable();
        let head: Vec<_> = std::iter::from_fn(|| rows.next_if(Result::is_ok))
            .take(MAX_PREAMBLE_ROWS)
            .flatten()
            .collect();
        let columns = head.iter().enumerate().find_map(|(index, row)| {
            let heading = Heading::of(row);
            Some((
                index + 1,
                heading.find(&["name", "cpname", "company"])?,
                heading.find(&["holder", "handle", "spc"])?,
            ))
        });
        let (skip, name, holder) = columns.unwrap_or((0, 0, 1));
        for row in head.into_iter().skip(skip).map(Ok).chain(rows) {
            let row = row?;
            if row.cell(name).is_empty() || row.cell(holder).is_empty() {
                return Err(row.fault(
                    "a row needs a name and a holder, under the headings `name` and `holder`",
                ));
            }
            names.push((row.cell(name).to_owned(), row.cell(holder).to_owned()));
        }
        Ok(())
    })?;
    Ok(names)
}

fn read_rows(
    rows: Rows<'_>,
    options: &Options,
    progress: &AtomicU64,
) -> Result<Register, ImportError> {
    let head = rows.take(MAX_PREAMBLE_ROWS).collect::<Result<Vec<_>, _>>()?;
    let (first_data_row, reader) = recognise(&head, options)?;
    let heading = first_data_row.checked_sub(1).map(|index| head[index].cells.clone());
    let mut register = Register::new(&*reader);
    for row in head.into_iter().skip(first_data_row).map(Ok).chain(rows) {
        let row = row?;
        // Pages and files that were joined together repeat their headings.
        if heading.as_ref() == Some(&row.cells) {
            continue;
        }
        match reader.judge(&row).map_err(|cause| row.fault(cause))? {
            Verdict::NotARow => {}
            verdict => register.add(&row, verdict),
        }
        progress.fetch_add(1, Ordering::Relaxed);
    }
    if register.rows == 0 { Err(ImportError::Empty) } else { Ok(register) }
}

/// The index of the first row of data, and the reader for it.
fn recognise(head: &[Row], options: &Options) -> Result<(usize, Box<dyn Reader>), ImportError> {
    if head.is_empty() {
        return Err(ImportError::Empty);
    }
    let regulator = head
        .iter()
        .enumerate()
        .find_map(|(index, row)| Some((index + 1, regulators::recognise(&Heading::of(row))?)));
    match regulator {
        Some(found) if options.columns.is_empty() => Ok(found),
        _ => table::recognise(head, options).map_err(|error| match error {
            ImportError::Columns(why) if !table::has_numbers(head) => ImportError::NoNumbers(why),
            other => other,
        }),
    }
}

#[cfg(test)]
mod tests;
