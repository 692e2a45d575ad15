//! Printing: one JSON document for programs, or tables and the next step for people.

use std::io::Write;

use actix_web::http::StatusCode;
use serde::Serialize;
use time::OffsetDateTime;

use crate::authority::Page;
use crate::http::Problem;
use crate::text::moment;

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    /// Prints `value` as JSON, or else what `describe` makes of it.
    pub fn show<T: Serialize>(
        self,
        value: &T,
        describe: impl FnOnce(&T) -> String,
    ) -> anyhow::Result<()> {
        let text = if self.json {
            serde_json::to_string_pretty(value)?
        } else {
            printable(&describe(value))
        };
        write(format!("{}\n", text.trim_end()).as_bytes());
        Ok(())
    }

    pub fn list<T: Serialize, const N: usize>(
        self,
        page: &Page<T>,
        headings: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> anyhow::Result<()> {
        self.show(page, |page| match &page.next {
            _ if page.items.is_empty() => "None.".to_owned(),
            None => table(headings, page.items.iter().map(row)),
            Some(next) => format!(
                "{}\nThere are more: add --after {next}, or --all.",
                table(headings, page.items.iter().map(row))
            ),
        })
    }

    /// For people, the cause goes to standard error; for programs, a problem goes to standard output too.
    pub fn error(self, error: &anyhow::Error) {
        note(&format!("error: {error:#}"));
        if self.json {
            let local =
                Problem::new("command-failed", StatusCode::BAD_REQUEST, format!("{error:#}"));
            let _ = self.show(error.downcast_ref::<Problem>().unwrap_or(&local), |_| String::new());
        }
    }
}

/// To standard output. A reader that has gone, as `head` does, is no error.
pub fn write(bytes: &[u8]) {
    let mut stdout = std::io::stdout();
    if let Err(error) = stdout.write_all(bytes).and_then(|()| stdout.flush())
        && error.kind() != std::io::ErrorKind::BrokenPipe
    {
        note(&format!("error: the output cannot be written: {error}"));
        std::process::exit(1);
    }
}

/// A line on standard error.
pub fn note(text: &str) {
    let _ = writeln!(std::io::stderr(), "{}", printable(text));
}

pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    aligned(std::iter::once(headings.map(str::to_uppercase)).chain(rows))
}

/// Labelled values, leaving out those that are empty.
pub fn fields<'a>(fields: impl IntoIterator<Item = (&'a str, String)>) -> String {
    aligned(
        fields
            .into_iter()
            .filter(|(_, value)| !value.is_empty())
            .map(|(label, value)| [label.to_owned(), value]),
    )
}

pub fn aligned<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| {
            cell.replace('\n', " ") + &" ".repeat(width - cell.chars().count() + 2)
        });
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub fn optional(value: &Option<impl ToString>) -> String {
    value.as_ref().map(ToString::to_string).unwrap_or_default()
}

pub fn optional_moment(at: Option<OffsetDateTime>) -> String {
    optional(&at.map(moment))
}

/// Text from certificates and files must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}
