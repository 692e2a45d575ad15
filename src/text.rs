//! Counts, times and users' text, worded the same way in every message, table and page.

use time::format_description::well_known::Rfc3339;
use time::macros::format_description;
use time::{Date, Duration, OffsetDateTime, UtcOffset};

/// `1974680000` as `1,974,680,000`.
pub fn grouped(count: impl ToString) -> String {
    let digits = count.to_string();
    let mut text = String::new();
    for (index, digit) in digits.chars().enumerate() {
        if index > 0 && (digits.len() - index).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 number`, `2,000 numbers`.
pub fn counted(count: impl ToString, noun: &str) -> String {
    match (grouped(count), noun) {
        (one, _) if one == "1" => format!("1 {noun}"),
        (many, "entry") => format!("{many} entries"),
        (many, _) => format!("{many} {noun}s"),
    }
}

/// Users' text in quotes, cut short and with control characters escaped.
pub fn quoted(text: &str) -> String {
    let mut shown: String = text.chars().take(60).collect();
    if shown.len() < text.len() {
        shown.push('…');
    }
    format!("{shown:?}")
}

/// With each run of white space as one space, and none at the ends.
pub fn single_spaced(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

/// An enum's variant, by the name that it has in JSON.
pub fn label(variant: &impl serde::Serialize) -> String {
    serde_json::to_value(variant)
        .ok()
        .and_then(|value| value.as_str().map(str::to_owned))
        .unwrap_or_default()
}

/// `2026-03-03 14:05:00 UTC`.
pub fn moment(at: OffsetDateTime) -> String {
    let at = at.to_offset(UtcOffset::UTC);
    format!("{} {:02}:{:02}:{:02} UTC", at.date(), at.hour(), at.minute(), at.second())
}

/// RFC 3339, to the second.
pub fn timestamp(at: OffsetDateTime) -> String {
    at.truncate_to_second().format(&Rfc3339).unwrap_or_default()
}

/// Rows of CSV. A cell that a spreadsheet would run as a formula gets an apostrophe in front.
pub fn csv_rows<R: IntoIterator<Item = String>>(rows: impl IntoIterator<Item = R>) -> Vec<u8> {
    let guard = |cell: String| {
        if cell.trim_start().starts_with(['=', '+', '-', '@', '\'']) {
            format!("'{cell}")
        } else {
            cell
        }
    };
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    for row in rows {
        writer.write_record(row.into_iter().map(guard)).expect("writing to memory cannot fail");
    }
    writer.into_inner().expect("writing to memory cannot fail")
}

/// Which end of its day a bare date stands for.
#[derive(Clone, Copy)]
pub enum DayEdge {
    Start,
    End,
}

/// Reads an RFC 3339 time, a date in UTC, or a duration counted from `now`.
pub fn parse_moment(
    text: &str,
    edge: DayEdge,
    now: OffsetDateTime,
) -> Result<OffsetDateTime, String> {
    let text = text.trim();
    let date = || {
        let start = Date::parse(text, format_description!("[year]-[month]-[day]"))
            .ok()?
            .midnight()
            .assume_utc();
        match edge {
            DayEdge::Start => Some(start),
            DayEdge::End => start.checked_add(Duration::DAY - Duration::SECOND),
        }
    };
    OffsetDateTime::parse(text, &Rfc3339)
        .ok()
        .and_then(|at| at.checked_to_offset(UtcOffset::UTC))
        .or_else(date)
        .or_else(|| now.checked_add(parse_duration(text).ok()?))
        .filter(|at| at.year() >= 1970)
        .ok_or_else(|| {
            format!("{} is not a time; write 2027-03-31, 2027-03-31T12:00:00Z or 30d", quoted(text))
        })
}

/// The same, but a duration is counted back from `now`.
pub fn parse_past_moment(
    text: &str,
    edge: DayEdge,
    now: OffsetDateTime,
) -> Result<OffsetDateTime, String> {
    parse_duration(text).map(|ago| now - ago).or_else(|_| parse_moment(text, edge, now))
}

/// Reads the end of something, to the second. It must lie ahead.
pub fn parse_future_moment(text: &str, now: OffsetDateTime) -> Result<OffsetDateTime, String> {
    let at = parse_moment(text, DayEdge::End, now)?.truncate_to_second();
    if at > now { Ok(at) } else { Err(format!("{} is in the past", moment(at))) }
}

/// Reads `2s`, `24h` or `30d`, up to a century.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim())
        .ok()
        .and_then(|duration| Duration::try_from(duration).ok())
        .filter(|duration| duration.whole_days() <= 36_525)
        .ok_or_else(|| {
            format!("{} is not a duration of up to 100 years; write 2s, 24h or 30d", quoted(text))
        })
}

pub fn parse_network(text: &str) -> Result<ipnet::IpNet, &'static str> {
    text.parse()
        .or_else(|_| text.parse::<std::net::IpAddr>().map(Into::into))
        .map_err(|_| "write an address or a network, such as 192.0.2.0/24")
}

#[cfg(test)]
mod tests {
    use time::macros::datetime;

    use super::*;

    #[test]
    fn counts_are_grouped_and_agree_with_their_noun() {
        assert_eq!(counted(1_974_680_000, "number"), "1,974,680,000 numbers");
        assert_eq!(counted(1, "entry"), "1 entry");
        assert_eq!(counted(100, "entry"), "100 entries");
    }

    #[test]
    fn a_moment_is_a_time_a_date_or_a_duration() {
        let now = datetime!(2026-01-01 00:00 UTC);
        let read = |text| parse_moment(text, DayEdge::End, now);
        assert_eq!(read("2026-03-03"), Ok(datetime!(2026-03-03 23:59:59 UTC)));
        assert_eq!(read("2026-03-03T01:00:00+01:00"), Ok(datetime!(2026-03-03 00:00 UTC)));
        assert_eq!(read("2d"), Ok(datetime!(2026-01-03 00:00 UTC)));
        for bad in ["03/03/2026", "9999-12-31T23:59:59-12:00", "99999999y", "0000-01-01"] {
            assert!(read(bad).is_err(), "{bad}");
        }
    }
}
