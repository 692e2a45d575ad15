//! The sheets of XLSX and ODS workbooks as rows.

use std::io::{BufReader, Cursor, Read};

use calamine::{Data, Ods, Reader, Xlsx};
use quick_xml::events::Event;

use super::ImportError;
use super::cells::Row;
use super::delimited::damaged;
use super::unpack::{MAX_ROWS, Visit, too_many_rows};

/// Cells further right are not read.
const MAX_COLUMNS: u32 = 256;
/// An ODS file is read whole, empty cells between the others included.
const MAX_ODS_CELLS: u64 = 20_000_000;

/// Streams the cells, since a sheet that has only A1 and XFD1048576 would not fit in memory as a grid.
pub fn each_xlsx_sheet(bytes: &[u8], visit: Visit<'_>) -> Result<(), ImportError> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheets = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == calamine::SheetType::WorkSheet);
    for name in sheets.map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
        let mut reader = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
        let mut cells = std::iter::from_fn(|| reader.next_cell_with_formula().transpose())
            .map(|cell| {
                // A program that writes a formula may leave its value for a spreadsheet to work out.
                cell.map(|cell| match (Data::from(cell.value), cell.formula) {
                    (Data::Empty, Some(formula)) if !formula.is_empty() => (
                        cell.pos,
                        format!("={formula} (not calculated; open and save the workbook)"),
                    ),
                    (value, _) => (cell.pos, text_of(&value)),
                })
            })
            .peekable();
        let mut count = 0;
        let rows = std::iter::from_fn(|| {
            let ((line, _), _) = *match cells.peek()? {
                Ok(cell) => cell,
                Err(error) => return Some(Err(damaged(error))),
            };
            let mut texts = Vec::new();
            while let Some(Ok(((_, column), text))) =
                cells.next_if(|cell| cell.as_ref().is_ok_and(|((row, _), _)| *row == line))
            {
                if column < MAX_COLUMNS && !text.is_empty() {
                    texts.resize(texts.len().max(column as usize + 1), String::new());
                    texts[column as usize] = text;
                }
            }
            count += 1;
            Some(if count > MAX_ROWS {
                Err(too_many_rows())
            } else {
                Ok(Row::new(line.saturating_add(1), texts))
            })
        });
        visit(&name, &mut rows.filter_map(Result::transpose))?;
    }
    Ok(())
}

pub fn each_ods_sheet(
    bytes: &[u8],
    content: impl Read,
    visit: Visit<'_>,
) -> Result<(), ImportError> {
    require_few_cells(content)?;
    let mut workbook = Ods::new(Cursor::new(bytes)).map_err(damaged)?;
    for name in workbook.sheet_names() {
        let sheet = workbook.worksheet_range(&name).map_err(damaged)?;
        let (top, left) = sheet.start().unwrap_or_default();
        let mut rows = sheet.rows().zip(top + 1..).filter_map(|(cells, line)| {
            let texts =
                std::iter::repeat_n(String::new(), left as usize).chain(cells.iter().map(text_of));
            Row::new(line, texts.take(MAX_COLUMNS as usize).collect()).map(Ok)
        });
        visit(&name, &mut rows)?;
    }
    Ok(())
}

/// ODS can say in a few bytes that a cell is repeated a billion times, so its grids are measured first.
fn require_few_cells(content: impl Read) -> Result<(), ImportError> {
    let (mut xml, mut buffer) =
        (quick_xml::Reader::from_reader(BufReader::new(content)), Vec::new());
    // The cells of the sheets so far; and of this one, where the reader is and how far values reach.
    let (mut earlier, mut row, mut column, mut height, mut width) = (0_u64, 0_u64, 0_u64, 0, 0);
    loop {
        buffer.clear();
        let element = match xml.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Start(element) | Event::Empty(element) => element,
            Event::Eof => return Ok(()),
            _ => continue,
        };
        let attribute = |name: &str| element.try_get_attribute(name).ok().flatten();
        let repeats =
            |name| attribute(name).and_then(|repeats| repeats.value.parse().ok()).unwrap_or(1);
        match element.name().as_ref() {
            "table:table" => (earlier, row, height, width) = (earlier + height * width, 0, 0, 0),
            "table:table-row" => {
                (row, column) = (row.saturating_add(repeats("table:number-rows-repeated")), 0)
            }
            "table:table-cell" | "table:covered-table-cell" => {
                column = column.saturating_add(repeats("table:number-columns-repeated"));
                if element.attributes().flatten().any(|attribute| {
                    attribute.key.as_ref().starts_with("office:")
                        || attribute.key.as_ref() == "table:formula"
                }) {
                    (height, width) = (row, width.max(column));
                }
            }
            _ => {}
        }
        if height.saturating_mul(width).saturating_add(earlier) > MAX_ODS_CELLS {
            return Err(ImportError::OverLimit {
                what: "has",
                limit: MAX_ODS_CELLS,
                unit: " cells",
            });
        }
    }
}

/// A number is written out in full: a double holds all 15 digits.
fn text_of(cell: &Data) -> String {
    match cell {
        Data::Empty => String::new(),
        // Its serial number must not pass for a telephone number or a count.
        Data::DateTime(_) => "a date".to_owned(),
        other => other.to_string(),
    }
}
