//! The NUMBERS syntax: numbers, ranges and blocks as people write them.
//!
//! Canonicalisation follows RFC 8224 section 8.3. Text that could mean two things is refused.

use super::region::{country_code_of, usual_length};
use super::{Number, NumberError, NumberRange, NumberSet, Region};

const DASHES: [char; 7] = ['-', '\u{2010}', '\u{2011}', '\u{2012}', '–', '—', '−'];
/// Longer than any range written out in full, so that the search for its dash stays cheap.
const MAX_ITEM_BYTES: usize = 256;

/// Reads items separated by commas or line ends. See [`parse_range`] for an item.
///
/// ```
/// let numbers = stirca::tn::parse_numbers("120255501xx, +1 (202) 555-0200", None)?;
/// assert_eq!(numbers.to_string(), "12025550100..12025550200");
/// # Ok::<(), stirca::tn::NumberError>(())
/// ```
pub fn parse_numbers(text: &str, region: Option<&Region>) -> Result<NumberSet, NumberError> {
    let items = text.split([',', '\n', '\r']).filter(|item| !trim(item).is_empty());
    let numbers: NumberSet =
        items.map(|item| parse_range(item, region)).collect::<Result<_, _>>()?;
    if numbers.is_empty() { Err(NumberError::Empty) } else { Ok(numbers) }
}

/// Reads a number, a block (`120255501xx`), or two full numbers joined by `..`, `to` or a dash.
pub fn parse_range(text: &str, region: Option<&Region>) -> Result<NumberRange, NumberError> {
    let text = trim(text);
    if text.len() > MAX_ITEM_BYTES {
        return Err(NumberError::TooLong(text.to_owned()));
    }
    let between =
        |first, last| NumberRange::new(parse_number(first, region)?, parse_number(last, region)?);
    let lower = text.to_ascii_lowercase();
    for joiner in ["...", "..", "…", " to "] {
        if let Some((first, last)) = lower.split_once(joiner) {
            return between(first, last);
        }
    }
    let prefix = lower.trim_end_matches(|c| c == 'x' || is_separator(c));
    if lower.ends_with('x')
        && prefix.contains(|c: char| c.is_ascii_digit())
        && !prefix.contains(['x', '@', ';'])
    {
        let (first, last) = (lower.replace('x', "0"), lower.replace('x', "9"));
        return between(&first, &last);
    }
    let dashed = || {
        text.match_indices(DASHES).find_map(|(at, dash)| {
            let first = parse_number(&text[..at], region).ok()?;
            let last = parse_number(&text[at + dash.len()..], region).ok()?;
            // With fewer digits, the two halves could be one number.
            (first.length() >= 8 && last.length() >= 8).then(|| NumberRange::new(first, last))
        })
    };
    parse_number(text, region)
        .map(NumberRange::from)
        .or_else(|error| dashed().unwrap_or(Err(error)))
}

/// Reads one number: canonical, with a plus and any punctuation, in a `tel:` or `sip:` URI, or in
/// the national form of `region`.
pub fn parse_number(text: &str, region: Option<&Region>) -> Result<Number, NumberError> {
    let text = trim(text);
    // The usual case, which every call has several times.
    if text.bytes().all(|byte| byte.is_ascii_digit())
        && let Ok(number) = text.parse()
    {
        return region
            .and_then(|region| region.internationalize(text))
            .map_or(Ok(number), |international| international.parse());
    }
    if is_scientific(text) {
        return Err(NumberError::Rounded(text.to_owned()));
    }
    let subscriber = subscriber_of_uri(text);
    let written = subscriber.as_deref().unwrap_or(text);
    let (global, written) = match written.strip_prefix('+').or_else(|| written.strip_prefix("(+")) {
        // "+44 (0)20" shows a trunk prefix that is not dialled from abroad.
        Some(rest) => (true, rest.replacen("(0)", "", 1)),
        None => (false, written.to_owned()),
    };
    let digits: String = written.chars().filter(|&c| !is_separator(c)).collect();
    if let Some(character) = digits.chars().find(|c| !matches!(c, '0'..='9' | '#' | '*')) {
        return Err(NumberError::Character { text: text.to_owned(), character });
    }
    if digits.is_empty() || digits.contains(['#', '*']) {
        return digits.parse();
    }
    if !global
        && let Some(international) = region.and_then(|region| region.internationalize(&digits))
    {
        return international.parse();
    }
    let number = digits.parse().map_err(|_| NumberError::TooLong(text.to_owned()))?;
    if digits.len() == written.len() {
        return Ok(number);
    }
    if is_abbreviated_range(&written, &digits) {
        return Err(NumberError::Abbreviated(text.to_owned()));
    }
    if global && digits.starts_with('1') && digits.len() != 11 {
        return Err(NumberError::NorthAmerican(text.to_owned()));
    }
    // Punctuation without a plus marks a national number, unless it sets off a country code.
    if global
        || country_code_of(&digits)
            .is_some_and(|code| written.split(is_separator).next() == Some(code))
    {
        return Ok(number);
    }
    Err(NumberError::NoCountry { text: text.to_owned(), region: region.map(ToString::to_string) })
}

/// Reads an item in a table's cell. Nobody checks each of those, and a spreadsheet drops pluses and
/// zeros, so bare digits that look like a national number must be one of `region`.
pub(crate) fn parse_cell(text: &str, region: Option<&Region>) -> Result<NumberRange, NumberError> {
    let range = parse_range(text, region)?;
    let first = range.first().to_string();
    let doubtful = (7..=10).contains(&first.len()) || first.len() > 10 && first.starts_with('0');
    if !doubtful
        || range.first().is_symbolic()
        || text.contains('+')
        || !text.trim_start().starts_with(&first[..first.len() / 2])
    {
        return Ok(range);
    }
    let restored = |number: Number| region?.internationalize(&format!("0{number}"))?.parse().ok();
    match restored(range.first()).zip(restored(range.last())) {
        Some((first, last)) if !text.starts_with('0') => NumberRange::new(first, last),
        _ => Err(NumberError::NoCountry {
            text: text.to_owned(),
            region: region.map(ToString::to_string),
        }),
    }
}

/// Reads the start that some numbers share. They have `length` digits as written, or the length of
/// every number in their country.
pub(crate) fn parse_prefix(
    text: &str,
    length: Option<u64>,
    region: Option<&Region>,
) -> Result<NumberRange, NumberError> {
    if text.ends_with(['x', 'X']) {
        return parse_cell(text, region);
    }
    let digits: String = text.chars().filter(|&c| !is_separator(c) && c != '+').collect();
    digits.parse::<Number>().map_err(|error| {
        if is_scientific(text) { NumberError::Rounded(text.to_owned()) } else { error }
    })?;
    let plus = if text.contains('+') { "+" } else { "" };
    let length = length
        .map(|length| length.min(99) as usize)
        .or_else(|| usual_length(&digits, region.filter(|_| plus.is_empty())));
    match length.filter(|&length| length >= digits.len() && digits.len() > 3) {
        Some(length) => parse_cell(&format!("{plus}{digits:x<length$}"), region),
        None => Err(NumberError::PrefixLength(text.to_owned())),
    }
}

/// The number in a `tel:` or `sip:` URI, after the global prefix in its `phone-context`.
fn subscriber_of_uri(text: &str) -> Option<String> {
    let (scheme, rest) = text.trim_matches(['<', '>']).split_once(':')?;
    ["tel", "sip", "sips"].iter().find(|known| scheme.eq_ignore_ascii_case(known))?;
    let user = rest.split('@').next()?.to_ascii_lowercase();
    let user = user.replace("%2b", "+").replace("%23", "#").replace("%2a", "*");
    let mut parts = user.split(';');
    let number = parts.next()?;
    match parts.find_map(|parameter| parameter.strip_prefix("phone-context=+")) {
        Some(context) if !number.starts_with('+') => Some(format!("+{context}{number}")),
        _ => Some(number.to_owned()),
    }
}

/// `+12025550100-99`: a whole number, a dash, and more digits than its country has room for.
fn is_abbreviated_range(written: &str, digits: &str) -> bool {
    written.rsplit_once(DASHES).is_some_and(|(head, _)| {
        let head: String = head.chars().filter(char::is_ascii_digit).collect();
        head.len() >= 10 && country_code_of(&head).is_some() && country_code_of(digits).is_none()
    })
}

/// `1.20256E+10`.
fn is_scientific(text: &str) -> bool {
    text.split_once(['e', 'E']).is_some_and(|(mantissa, exponent)| {
        mantissa.replace(',', ".").parse::<f64>().is_ok() && exponent.parse::<u8>().is_ok()
    })
}

fn is_separator(character: char) -> bool {
    is_blank(character) || matches!(character, '.' | '(' | ')' | '/') || DASHES.contains(&character)
}

/// White space, and the invisible marks that come along when a number is copied from a page.
fn is_blank(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

fn trim(text: &str) -> &str {
    text.trim_matches(is_blank)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, region: Option<&str>) -> String {
        let region = region.map(|id| id.parse::<Region>().unwrap());
        parse_numbers(text, region.as_ref())
            .map_or_else(|error| error.to_string(), |set| set.to_string())
    }

    #[test]
    fn every_way_of_writing_a_number_gives_the_canonical_form() {
        for text in [
            "12025550100",
            "+1 (202) 555-0100",
            "1-202-555-0100",
            "(+1) 202.555.0100",
            "tel:+1-202-555-0100;ext=4",
            "<sip:%2B12025550100@example.com;user=phone>",
            "tel:555-0100;phone-context=+1-202",
            "\u{202a}+1\u{a0}202\u{2011}555\u{2011}0100\u{202c}",
        ] {
            assert_eq!(read(text, None), "12025550100", "{text}");
            assert_eq!(read(text, Some("US")), "12025550100", "{text}");
        }
        assert_eq!(read("+44 (0)20 7946 0000", None), "442079460000");
        assert_eq!(read("007, 7, *67#", Some("US")), "7, 007, *67#");
    }

    #[test]
    fn national_forms_follow_the_region() {
        assert_eq!(read("(202) 555-0100, 2025550101", Some("US")), "12025550100..12025550101");
        assert_eq!(read("011 44 20 7946 0000", Some("US")), "442079460000");
        assert_eq!(read("020 7946 0000, 442079460001", Some("GB")), "442079460000..442079460001");
        assert_eq!(read("01 99 00 12 xx", Some("FR")), "33199001200..33199001299");
        assert_eq!(read("912 345 678, 34912345679", Some("ES")), "34912345678..34912345679");
    }

    #[test]
    fn every_way_of_writing_a_range_gives_the_same_range() {
        for text in [
            "12025550100..12025550199",
            "12025550100-12025550199",
            "+1-202-555-0100 – +1-202-555-0199",
            "202-555-0100-202-555-0199",
            "+1 202 555 0100 TO +1 202 555 0199",
            "120255501xx",
            "+1 (202) 555-01XX",
        ] {
            assert_eq!(read(text, Some("US")), "12025550100..12025550199", "{text}");
        }
    }

    #[test]
    fn a_refusal_names_the_text_and_the_cause() {
        for (text, cause) in [
            ("12025550199..12025550100", "12025550199..12025550100 is reversed"),
            ("12025550199-12025550100", "is reversed"),
            ("12025550100..199", "differ in length"),
            ("+12025550100-0199", "both ends in full"),
            ("*1..*9", "cannot be part of a range"),
            ("1234567890123456", "at most 15 digits"),
            ("1.20256E+10", "rounded by a spreadsheet"),
            ("(202) 555-0100", "no region is configured"),
            ("212-555-0100", "no region is configured"),
            ("+1 202 555 0100 x12", "contains 'x'"),
            ("+1 202 555 010", "followed by 10 digits"),
            ("xxx", "contains 'x'"),
            (" , ", "no number"),
        ] {
            assert!(read(text, None).contains(cause), "{text}: {}", read(text, None));
        }
    }
}
