//! Delimited text as rows, streamed.
//!
//! The csv crate will not do here: it takes a quote after a space for text, does not count lines
//! that end in a carriage return alone, and reads to the end of the file after an unclosed quote.

use std::io::{BufRead, BufReader, Cursor, Read};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::ImportError;
use super::cells::Row;

const SAMPLE_BYTES: u64 = 64 * 1024;
/// Room for 100,000 numbers on one line.
const MAX_ROW_BYTES: usize = 4 << 20;
const MAX_LINES_IN_CELL: u32 = 20;

pub struct Delimited<'a> {
    input: Box<dyn BufRead + 'a>,
    delimiter: u8,
    line: u32,
    /// The last line ended in a carriage return, so a line feed may still belong to it.
    after_return: bool,
    buffer: Vec<u8>,
}

impl<'a> Delimited<'a> {
    /// Finds the encoding and the delimiter from the start of `input`.
    pub fn new(input: impl Read + 'a) -> Result<Self, ImportError> {
        let (sample, input) = peek(input)?;
        let zeros = |offset| {
            sample.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count() * 4
                > sample.len()
        };
        let unmarked = [(1, UTF_16LE), (0, UTF_16BE)]
            .into_iter()
            .find(|&(offset, _)| zeros(offset))
            .map(|(_, encoding)| encoding);
        let decoded = DecodeReaderBytesBuilder::new()
            .encoding(unmarked)
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input);
        let (sample, input) = peek(decoded)?;
        if sample.contains(&0) || sample.starts_with(b"%PDF") {
            return Err(ImportError::Unreadable(
                "is not text, XLSX or ODS; save it as one of those, or as CSV".into(),
            ));
        }
        Ok(Self::with(Box::new(BufReader::with_capacity(1 << 16, input)), delimiter_of(&sample)))
    }

    fn with(input: Box<dyn BufRead + 'a>, delimiter: u8) -> Self {
        Self { input, delimiter, line: 0, after_return: false, buffer: Vec::new() }
    }

    /// Adds the next line to the buffer, and says whether there was one.
    fn read_line(&mut self) -> Result<bool, ImportError> {
        let start = self.buffer.len();
        loop {
            let available = self.input.fill_buf().map_err(damaged)?;
            if std::mem::take(&mut self.after_return) && available.first() == Some(&b'\n') {
                self.input.consume(1);
                continue;
            }
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (taken, finished) = (end.unwrap_or(available.len()), available.is_empty());
            self.buffer.extend_from_slice(&available[..taken]);
            self.after_return = end.is_some_and(|end| available[end] == b'\r');
            self.input.consume(taken + usize::from(end.is_some()));
            if self.buffer.len() > MAX_ROW_BYTES {
                return Err(ImportError::Line {
                    line: self.line + 1,
                    cause: "the line is longer than the limit of 4 MiB".into(),
                });
            }
            if end.is_some() || finished {
                self.line += 1;
                return Ok(!finished || self.buffer.len() > start);
            }
        }
    }

    fn read_row(&mut self) -> Result<Option<Row>, ImportError> {
        loop {
            self.buffer.clear();
            if !self.read_line()? {
                return Ok(None);
            }
            let line = self.line;
            let cells = loop {
                if let Some(cells) = split(&self.buffer, self.delimiter) {
                    break cells;
                }
                self.buffer.push(b'\n');
                if self.line - line >= MAX_LINES_IN_CELL || !self.read_line()? {
                    return Err(unclosed(line));
                }
            };
            // A stray quote, closed by another further down, would hide the rows between them.
            let is_row = |text: &str| {
                text.bytes().filter(|&byte| byte == self.delimiter).count() + 1
                    >= cells.len().max(2)
            };
            if self.line > line
                && cells.iter().any(|cell| cell.contains('\n') && cell.lines().skip(1).any(is_row))
            {
                return Err(unclosed(line));
            }
            if let Some(row) = Row::new(line, cells) {
                return Ok(Some(row));
            }
        }
    }
}

impl Iterator for Delimited<'_> {
    type Item = Result<Row, ImportError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read_row().transpose()
    }
}

/// A record's cells; nothing when it ends inside quotes.
fn split(mut record: &[u8], delimiter: u8) -> Option<Vec<String>> {
    let mut cells = Vec::new();
    loop {
        let padding = record.iter().take_while(|&&byte| byte == b' ').count();
        record = &record[padding..];
        let mut cell = Vec::new();
        // Each turn takes one quoted stretch; two in a row stand for a quote.
        while let [b'"', rest @ ..] = record {
            let close = rest.iter().position(|&byte| byte == b'"')?;
            record = &rest[close + 1..];
            cell.extend_from_slice(&rest[..close + usize::from(record.first() == Some(&b'"'))]);
        }
        let end = record.iter().position(|&byte| byte == delimiter);
        cell.extend_from_slice(record[..end.unwrap_or(record.len())].trim_ascii_end());
        // What is not UTF-8 was almost surely saved on Windows, and ISO 8859-1 reads the same.
        cells.push(String::from_utf8(cell).unwrap_or_else(|error| {
            WINDOWS_1252.decode_without_bom_handling(error.as_bytes()).0.into_owned()
        }));
        match end {
            Some(end) => record = &record[end + 1..],
            None => return Some(cells),
        }
    }
}

/// The delimiter that gives the most rows the same number of cells, above one.
fn delimiter_of(sample: &[u8]) -> u8 {
    let agreement = |delimiter: u8| {
        let mut rows_by_width = std::collections::HashMap::<usize, usize>::new();
        let lines = sample
            .split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| !line.is_empty())
            .take(200);
        for cells in lines.filter_map(|line| split(line, delimiter)).filter(|cells| cells.len() > 1)
        {
            // The semicolon in `tel:+1202;ext=4` parts nothing.
            if !(delimiter == b';'
                && cells[0].to_ascii_lowercase().starts_with("tel:")
                && cells[1].contains('='))
            {
                *rows_by_width.entry(cells.len()).or_default() += 1;
            }
        }
        rows_by_width.into_values().max().unwrap_or(0)
    };
    // On a tie the later wins: a comma turns up inside cells far more often than a tab.
    [b',', b'|', b';', b'\t']
        .into_iter()
        .map(|delimiter| (agreement(delimiter), delimiter))
        .filter(|(rows, _)| *rows > 0)
        .max_by_key(|(rows, _)| *rows)
        .map_or(b',', |(_, delimiter)| delimiter)
}

/// The start of `input`, and all of it again.
fn peek<'a>(mut input: impl Read + 'a) -> Result<(Vec<u8>, impl Read + 'a), ImportError> {
    let mut sample = Vec::new();
    input.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample).map_err(damaged)?;
    Ok((sample.clone(), Cursor::new(sample).chain(input)))
}

fn unclosed(line: u32) -> ImportError {
    ImportError::Line { line, cause: "a quotation mark is opened and not closed".into() }
}

pub fn damaged(error: impl std::fmt::Display) -> ImportError {
    ImportError::Unreadable(format!("is damaged or cut short ({error}); download or save it again"))
}
