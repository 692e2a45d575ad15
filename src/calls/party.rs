//! Callers and callees in canonical form (RFC 8224 section 8).

use std::fmt;

use serde_json::{Value, json};

use super::message::address::{Uri, parameter, require_uri};
use crate::text::quoted;
use crate::tn::{self, Number, Region};

/// A claim may have a routing prefix, which a certificate's 15 digits have no room for.
const MAX_DIGITS: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Party {
    Number(String),
    Uri(String),
}

impl Party {
    /// Reads a number as people write it, or a `tel:`, `sip:` or `sips:` URI.
    pub fn parse(text: &str, region: Option<&Region>) -> Result<Self, String> {
        let text = text.trim();
        let party = match Uri::parse(text) {
            Some(uri) => {
                let is_number = parameter(uri.parameters, "user")
                    .is_some_and(|user| user.eq_ignore_ascii_case("phone"))
                    || !uri.user.starts_with(char::is_alphabetic);
                Self::number_in(uri.user, region)
                    .filter(|_| is_number)
                    .or_else(|| Self::normalized(&uri))
            }
            // Such as the address of an emergency service.
            None if text.starts_with("urn:") && require_uri(text).is_ok() => {
                Some(Self::Uri(text.to_ascii_lowercase()))
            }
            None => Self::number_in(
                text.split_at_checked(4)
                    .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("tel:"))
                    .map_or(text, |(_, rest)| rest),
                region,
            ),
        };
        party.ok_or_else(|| format!("{} is neither a telephone number nor a SIP URI", quoted(text)))
    }

    /// The parties in an `orig`, `dest` or `div` claim. Nothing, if one is malformed.
    pub fn all_in(claim: &Value) -> Option<Vec<Self>> {
        let members = |kind| match claim.get(kind) {
            Some(Value::Array(items)) => &items[..],
            other => other.map(std::slice::from_ref).unwrap_or_default(),
        };
        let numbers = members("tn").iter().map(|number| Self::number_in(number.as_str()?, None));
        let uris = members("uri").iter().map(|uri| Self::parse(uri.as_str()?, None).ok());
        numbers.chain(uris).collect::<Option<Vec<_>>>().filter(|parties| !parties.is_empty())
    }

    /// As `orig` and `div` have it.
    pub fn claim(&self) -> Value {
        json!({self.kind(): self.to_string()})
    }

    /// As `dest` has them.
    pub fn claim_of_all(parties: &[Self]) -> Value {
        let mut claim = std::collections::BTreeMap::<_, std::collections::BTreeSet<_>>::new();
        for party in parties {
            claim.entry(party.kind()).or_default().insert(party.to_string());
        }
        json!(claim)
    }

    /// The number, when it is one that a certificate could list.
    pub fn number(&self) -> Option<Number> {
        match self {
            Self::Number(digits) => digits.parse().ok(),
            Self::Uri(_) => None,
        }
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Number(_) => "tn",
            Self::Uri(_) => "uri",
        }
    }

    fn number_in(subscriber: &str, region: Option<&Region>) -> Option<Self> {
        // The usual case, which every call has several times.
        if region.is_none() && is_dialled(subscriber) {
            return Some(Self::Number(subscriber.to_owned()));
        }
        let (written, parameters) = subscriber.split_once(';').unwrap_or((subscriber, ""));
        let mut written = unescaped(written, |_| true);
        if let Some(context) = parameter(parameters, "phone-context")
            .filter(|context| context.starts_with('+') && !written.starts_with('+'))
        {
            written.insert_str(0, context);
        }
        if let Ok(number) = tn::parse_number(&written, region) {
            return Some(Self::Number(number.to_string()));
        }
        let digits = written.trim_start_matches('+').replace(['-', '.', '(', ')', ' '], "");
        is_dialled(&digits).then_some(Self::Number(digits))
    }

    /// Section 8.5: the scheme, user and host alone, in lower case, with no needless escapes.
    fn normalized(uri: &Uri) -> Option<Self> {
        let user =
            unescaped(uri.user, |byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte));
        let text =
            format!("{}:{user}{}{}", uri.scheme, if user.is_empty() { "" } else { "@" }, uri.host)
                .to_ascii_lowercase();
        text.bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"<>\"".contains(&byte))
            .then_some(Self::Uri(text))
    }
}

impl fmt::Display for Party {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Number(text) | Self::Uri(text)) = self;
        formatter.write_str(text)
    }
}

fn is_dialled(text: &str) -> bool {
    (1..=MAX_DIGITS).contains(&text.len())
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'#' | b'*'))
}

/// Undoes the percent escapes of the ASCII characters that `wanted` picks.
pub fn unescaped(text: &str, wanted: fn(u8) -> bool) -> String {
    let mut pieces = text.split('%');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece
            .get(..2)
            .and_then(|code| hex::decode(code).ok()?.pop())
            .filter(|&byte| byte.is_ascii() && wanted(byte))
        {
            Some(byte) => plain.extend([char::from(byte)].into_iter().chain(piece[2..].chars())),
            None => plain.extend(["%", piece]),
        }
    }
    plain
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_uris_become_canonical() {
        let region = "US".parse().unwrap();
        for (written, claim) in [
            ("tel:+1-202-555-0100;ext=4", json!({"tn": "12025550100"})),
            (
                "sip:%2B1(202)555.0100;npdi@example.net:5060;user=phone",
                json!({"tn": "12025550100"}),
            ),
            ("SIP:2025550100@example.net", json!({"tn": "12025550100"})),
            ("tel:555-0100;phone-context=+1-202", json!({"tn": "12025550100"})),
            ("sip:*67%23@example.net", json!({"tn": "*67#"})),
            ("9876512025550100", json!({"tn": "9876512025550100"})),
            (
                "sips:%41lice%40x:secret@Example.COM:5061;transport=tls?subject=x",
                json!({"uri": "sips:alice%40x@example.com"}),
            ),
            ("sip:1st@[2001:db8::1]", json!({"uri": "sip:1st@[2001:db8::1]"})),
        ] {
            assert_eq!(Party::parse(written, Some(&region)).unwrap().claim(), claim, "{written}");
        }
        for written in ["", "alice", "mailto:a@example.net", "sip:a@b@c", "sip:a>b@example.net"] {
            assert!(Party::parse(written, None).is_err(), "{written}");
        }
    }
}
