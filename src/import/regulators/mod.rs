//! The regulators' files. Each is known by its headings, and only the statuses that mean "assigned" grant anything.

mod arcep;
mod nanp;
mod ofcom;

pub(super) use nanp::restored_ocn;

use super::cells::Heading;
use super::register::Reader;
use crate::text::quoted;
use crate::tn::NumberRange;

pub(super) fn recognise(heading: &Heading) -> Option<Box<dyn Reader>> {
    nanp::recognise(heading)
        .or_else(|| arcep::recognise(heading))
        .or_else(|| ofcom::recognise(heading))
}

/// The numbers of `length` digits that begin with `prefix`.
fn block(prefix: &str, length: usize) -> Result<NumberRange, String> {
    if prefix.len() > length || length > 15 || !prefix.bytes().all(|byte| byte.is_ascii_digit()) {
        return Err(format!("{} is not the start of a number of {length} digits", quoted(prefix)));
    }
    between(&format!("{prefix:0<length$}"), &format!("{prefix:9<length$}"))
}

fn between(first: &str, last: &str) -> Result<NumberRange, String> {
    first
        .parse()
        .and_then(|first| NumberRange::new(first, last.parse()?))
        .map_err(|error| error.to_string())
}

fn required<'a>(cell: &'a str, what: &str) -> Result<&'a str, String> {
    if cell.is_empty() {
        Err(format!("the row has no {what}; is the file cut short?"))
    } else {
        Ok(cell)
    }
}
