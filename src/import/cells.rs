//! Rows of text, whatever they were saved as, and the finding of columns by heading.

use super::ImportError;

pub type Rows<'a> = &'a mut dyn Iterator<Item = Result<Row, ImportError>>;

/// A row with at least one cell that is not empty.
#[derive(Clone, Debug)]
pub struct Row {
    /// Where it begins, from 1.
    pub line: u32,
    /// Trimmed, and with no empty one at the end.
    pub cells: Vec<String>,
}

/// A row read as headings, with no regard to case, accents, spaces or punctuation.
pub struct Heading(Vec<String>);

impl Row {
    pub fn new(line: u32, mut cells: Vec<String>) -> Option<Self> {
        for cell in &mut cells {
            let trimmed = unguarded(cell.trim_matches(|c: char| {
                c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
            }));
            if trimmed.len() != cell.len() {
                *cell = trimmed.to_owned();
            }
        }
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty())? + 1);
        Some(Self { line, cells })
    }

    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn optional(&self, column: Option<usize>) -> &str {
        column.map_or("", |column| self.cell(column))
    }

    /// A cell that a spreadsheet may have held as a number, without its `.0` and its thousands separators.
    pub fn figure(&self, column: usize) -> String {
        let cell = self.cell(column);
        let is_digits =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let is_figure = |whole: &str| {
            let mut groups = whole.split(',');
            is_digits(whole)
                || groups.next().is_some_and(|first| first.len() <= 3 && is_digits(first))
                    && groups.all(|group| group.len() == 3 && is_digits(group))
        };
        // Scientific notation is exact when it spells out every digit.
        if let Some((mantissa, exponent)) = cell.split_once(['E', 'e'])
            && let Some((first, rest)) = mantissa.split_once(['.', ','])
            && is_digits(first)
            && is_digits(rest)
            && exponent.parse() == Ok(rest.len())
        {
            return format!("{first}{rest}");
        }
        let whole = [".0", ".00", ",0", ",00"]
            .iter()
            .find_map(|zeros| cell.strip_suffix(zeros))
            .unwrap_or(cell);
        if is_figure(whole) { whole.replace(',', "") } else { cell.to_owned() }
    }

    pub fn fault(&self, cause: impl ToString) -> ImportError {
        ImportError::Line { line: self.line, cause: cause.to_string() }
    }
}

impl Heading {
    pub fn of(row: &Row) -> Self {
        Self(row.cells.iter().map(|cell| fold(cell)).collect())
    }

    /// The column under the first of these names that is there. The names are already folded.
    pub fn find(&self, names: &[&str]) -> Option<usize> {
        names.iter().find_map(|name| self.0.iter().position(|heading| heading == name))
    }

    pub fn names(&self) -> &[String] {
        &self.0
    }
}

/// Lower-case letters and digits alone, without accents.
pub fn fold(text: &str) -> String {
    let plain = |c| match c {
        'à' | 'â' | 'ä' | 'á' => 'a',
        'é' | 'è' | 'ê' | 'ë' => 'e',
        'î' | 'ï' | 'í' => 'i',
        'ô' | 'ö' | 'ó' => 'o',
        'ù' | 'û' | 'ü' | 'ú' => 'u',
        'ç' => 'c',
        other => other,
    };
    text.chars()
        .flat_map(char::to_lowercase)
        .map(plain)
        .filter(char::is_ascii_alphanumeric)
        .collect()
}

/// Removes what keeps a spreadsheet from taking text for a number or a formula: `="0121"`, `'0121`.
fn unguarded(cell: &str) -> &str {
    let formula = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let quoted = cell
        .strip_prefix('\'')
        .filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit() || "=+-@'".contains(c)));
    formula.or(quoted).unwrap_or(cell)
}
