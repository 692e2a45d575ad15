//! Gzip, zip and workbooks, told by content, and the limits on what they may hold.
//!
//! Everything is measured before it is parsed, by unpacking it into nothing. A bomb thus costs a
//! second or so and no memory, and a damaged archive is known before any row is believed.

use std::io::{Cursor, Read};

use flate2::read::MultiGzDecoder;
use zip::ZipArchive;

use super::cells::Rows;
use super::delimited::{Delimited, damaged};
use super::{ImportError, workbook};

pub const MAX_FILE_BYTES: usize = 512 << 20;
const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// A workbook is held in memory, as is an archive inside an archive.
const MAX_HELD_BYTES: u64 = 400 << 20;
pub const MAX_ROWS: u64 = 5_000_000;
const MAX_MEMBERS: usize = 1000;

/// Takes a table's name and its rows.
pub type Visit<'a> = &'a mut dyn FnMut(&str, Rows<'_>) -> Result<(), ImportError>;

/// Shows `visit` each sheet or packed file in `bytes`, or only the one named.
pub fn each_table(bytes: &[u8], only: Option<&str>, visit: Visit<'_>) -> Result<(), ImportError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(over("has", MAX_FILE_BYTES as u64));
    }
    let mut names = Vec::new();
    let mut filtered = |name: &str, rows: Rows<'_>| {
        names.push(name.to_owned());
        if only.is_none_or(|only| only.eq_ignore_ascii_case(name)) {
            visit(name, rows)
        } else {
            Ok(())
        }
    };
    open(bytes, "", true, &mut filtered)?;
    match only.filter(|only| !names.iter().any(|name| only.eq_ignore_ascii_case(name))) {
        Some(only) => {
            Err(ImportError::Unreadable(format!("has no sheet named {only:?}, only {names:?}")))
        }
        None => Ok(()),
    }
}

fn open(bytes: &[u8], name: &str, outermost: bool, visit: Visit<'_>) -> Result<(), ImportError> {
    match bytes {
        [0x1f, 0x8b, ..] => {
            let size = measure(MultiGzDecoder::new(bytes), &mut MAX_UNPACKED_BYTES.clone(), true)?;
            member(MultiGzDecoder::new(bytes), size, name, outermost, visit)
        }
        [b'P', b'K', 3 | 5, 4 | 6, ..] => open_zip(bytes, outermost, visit),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(ImportError::Unreadable(
            "is an old or password-protected Excel workbook; save it as XLSX or CSV".into(),
        )),
        _ => {
            measure(bytes, &mut MAX_UNPACKED_BYTES.clone(), true)?;
            visit(name, &mut Delimited::new(bytes)?)
        }
    }
}

fn open_zip(bytes: &[u8], outermost: bool, visit: Visit<'_>) -> Result<(), ImportError> {
    let mut archive = ZipArchive::new(Cursor::new(bytes))
        .map_err(|error| damaged(format!("as a zip archive: {error}")))?;
    if archive.len() > MAX_MEMBERS {
        return Err(ImportError::OverLimit {
            what: "holds",
            limit: MAX_MEMBERS as u64,
            unit: " files",
        });
    }
    let is_xlsx = archive.index_for_name("xl/workbook.xml").is_some();
    let is_ods = archive.index_for_name("mimetype").is_some()
        && archive.index_for_name("content.xml").is_some();
    let limit = if is_xlsx || is_ods { MAX_HELD_BYTES } else { MAX_UNPACKED_BYTES };
    if archive.decompressed_size().is_some_and(|declared| declared > u128::from(limit)) {
        return Err(over("unpacks to", limit));
    }
    let (mut room, mut sizes) = (limit, Vec::new());
    for index in 0..archive.len() {
        sizes.push(measure(
            archive.by_index(index).map_err(damaged)?,
            &mut room,
            !is_xlsx && !is_ods,
        )?);
    }
    if is_xlsx {
        return workbook::each_xlsx_sheet(bytes, visit);
    }
    if is_ods {
        return workbook::each_ods_sheet(
            bytes,
            archive.by_name("content.xml").map_err(damaged)?,
            visit,
        );
    }
    for (index, size) in sizes.into_iter().enumerate() {
        let file = archive.by_index(index).map_err(damaged)?;
        let path = String::from_utf8_lossy(file.name_raw()).into_owned();
        let name = path.rsplit('/').next().unwrap_or_default();
        // macOS adds hidden files, and regulators add their notes.
        if size > 0
            && !name.starts_with('.')
            && ![".pdf", ".doc", ".docx"]
                .iter()
                .any(|kind| name.to_ascii_lowercase().ends_with(kind))
        {
            member(file, size, name, outermost, visit)?;
        }
    }
    Ok(())
}

/// A packed file: text, or when the archive is the outermost, perhaps a workbook or another archive.
fn member(
    mut input: impl Read,
    size: u64,
    name: &str,
    outermost: bool,
    visit: Visit<'_>,
) -> Result<(), ImportError> {
    let mut bytes = Vec::new();
    input.by_ref().take(4).read_to_end(&mut bytes).map_err(damaged)?;
    if !matches!(bytes[..], [0x1f, 0x8b, ..] | [b'P', b'K', 3, 4]) {
        return visit(name, &mut Delimited::new(Cursor::new(bytes).chain(input))?);
    }
    if !outermost {
        return Err(ImportError::Unreadable("is packed three times over; unpack it first".into()));
    }
    if size > MAX_HELD_BYTES {
        return Err(over("unpacks to", MAX_HELD_BYTES));
    }
    input.read_to_end(&mut bytes).map_err(damaged)?;
    open(&bytes, name, false, visit)
}

/// Reads to the end, takes the size out of `room`, and gives the size.
fn measure(mut input: impl Read, room: &mut u64, count_lines: bool) -> Result<u64, ImportError> {
    let (limit, mut buffer, mut feeds, mut returns) = (*room, vec![0; 1 << 16], 0, 0);
    loop {
        let length = input.read(&mut buffer).map_err(damaged)?;
        if length == 0 {
            return Ok(limit - *room);
        }
        *room = room.checked_sub(length as u64).ok_or(over("unpacks to", limit))?;
        if count_lines {
            feeds += memchr::memchr_iter(b'\n', &buffer[..length]).count();
            returns += memchr::memchr_iter(b'\r', &buffer[..length]).count();
            if feeds.max(returns) as u64 > MAX_ROWS {
                return Err(too_many_rows());
            }
        }
    }
}

pub fn too_many_rows() -> ImportError {
    ImportError::OverLimit { what: "has", limit: MAX_ROWS, unit: " rows" }
}

fn over(what: &'static str, bytes: u64) -> ImportError {
    ImportError::OverLimit { what, limit: bytes >> 20, unit: " MiB" }
}
