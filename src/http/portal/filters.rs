//! How templates write numbers, times and names.

use std::borrow::Borrow;
use std::fmt::Display;

use askama::{Result, Values, filter_fn};
use time::OffsetDateTime;

use crate::text;

#[filter_fn]
pub fn grouped(count: impl Display, _: &dyn Values) -> Result<String> {
    Ok(text::grouped(count))
}

#[filter_fn]
pub fn counted(count: impl Display, _: &dyn Values, noun: &str) -> Result<String> {
    Ok(text::counted(count, noun))
}

#[filter_fn]
pub fn moment(at: &OffsetDateTime, _: &dyn Values) -> Result<String> {
    Ok(format!("{} {:02}:{:02}\u{a0}UTC", at.date(), at.hour(), at.minute()))
}

#[filter_fn]
pub fn label(variant: impl serde::Serialize, _: &dyn Values) -> Result<String> {
    Ok(text::label(variant.borrow()))
}

/// A message as a sentence.
#[filter_fn]
pub fn sentence(message: impl Display, _: &dyn Values) -> Result<String> {
    let message = message.to_string();
    let mut characters = message.chars();
    Ok(characters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(characters)
        .chain(['.'])
        .collect())
}

/// A number or a range as numbering staff write it, in a form that can be pasted back.
#[filter_fn]
pub fn telephone(range: impl Display, _: &dyn Values) -> Result<String> {
    let one = |number: &str| match number.len() {
        _ if number.contains(['*', '#']) || number.starts_with('0') => number.to_owned(),
        11 if number.starts_with('1') => {
            format!("+1\u{a0}{}\u{a0}{}\u{a0}{}", &number[1..4], &number[4..7], &number[7..])
        }
        7.. => format!("+{number}"),
        _ => number.to_owned(),
    };
    Ok(Vec::from_iter(range.to_string().split("..").map(one)).join(" to "))
}
