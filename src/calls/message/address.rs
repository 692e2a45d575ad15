//! The inside of header values: lists, parameters, addresses and URIs.

/// A value such as `"Alice" <sip:alice@example.com>;tag=1`.
pub struct Address<'a> {
    /// As written, with any quotes.
    pub name: &'a str,
    pub uri: &'a str,
    /// With its first semicolon.
    pub parameters: &'a str,
}

/// The parts of a `sip:` or `sips:` URI.
pub struct Uri<'a> {
    pub scheme: &'a str,
    /// With its own parameters, and without any password.
    pub user: &'a str,
    pub host: &'a str,
    pub port: Option<u16>,
    /// With its first semicolon.
    pub parameters: &'a str,
}

impl<'a> Address<'a> {
    pub fn parse(value: &'a str) -> Option<Self> {
        let value = value.trim();
        let Some((open, _)) = unquoted(value).find(|&(_, character)| character == '<') else {
            // With no brackets, parameters belong to the field (RFC 3261 section 20.10).
            let (uri, parameters) = value.split_at(value.find(';').unwrap_or(value.len()));
            return Some(Self { name: "", uri: uri.trim(), parameters }).filter(|address| {
                !address.uri.is_empty() && !address.uri.contains([' ', '"', ','])
            });
        };
        let (uri, parameters) = value[open + 1..].split_once('>')?;
        let parameters =
            Some(parameters.trim()).filter(|rest| rest.is_empty() || rest.starts_with(';'))?;
        Some(Self { name: value[..open].trim(), uri: uri.trim(), parameters })
    }

    pub fn display_name(&self) -> String {
        let Some(quoted) = self.name.strip_prefix('"').and_then(|name| name.strip_suffix('"'))
        else {
            return self.name.to_owned();
        };
        let mut characters = quoted.chars();
        std::iter::from_fn(|| {
            characters.next().and_then(|character| {
                if character == '\\' { characters.next() } else { Some(character) }
            })
        })
        .collect()
    }
}

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (scheme, rest) = text.split_once(':').filter(|(scheme, _)| {
            ["sip", "sips"].iter().any(|known| scheme.eq_ignore_ascii_case(known))
        })?;
        let (user, rest) = rest.split_once('@').unwrap_or(("", rest));
        let rest = rest.split('?').next()?;
        let (host, parameters) = rest.split_at(rest.find(';').unwrap_or(rest.len()));
        let (host, port) = match host.rsplit_once(':').filter(|_| !host.ends_with(']')) {
            Some((host, port)) => (host, Some(port.parse().ok()?)),
            None => (host, None),
        };
        let is_host = !host.is_empty()
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_[]:".contains(&byte));
        is_host.then_some(Self { scheme, user: user.split(':').next()?, host, port, parameters })
    }
}

/// The trimmed, non-empty pieces between separators that are outside quotes and angle brackets.
pub fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut bracketed, mut start) = (false, 0);
    let cuts = unquoted(text).filter(move |&(_, character)| {
        bracketed = character == '<' || bracketed && character != '>';
        character == separator && !bracketed
    });
    let pieces = cuts
        .map(|(at, _)| at)
        .chain([text.len()])
        .map(move |end| text[std::mem::replace(&mut start, end + 1)..end].trim());
    pieces.filter(|piece| !piece.is_empty())
}

/// A parameter's value, without its quotes or brackets. One with no value is empty.
pub fn parameter<'a>(text: &'a str, name: &str) -> Option<&'a str> {
    let [value] = parameters(text, [name]);
    value
}

/// The same for several names, in one pass.
pub fn parameters<'a, const N: usize>(text: &'a str, names: [&str; N]) -> [Option<&'a str>; N] {
    let mut values = [None; N];
    for piece in split(text, ';') {
        let (key, value) =
            piece.split_once('=').map_or((piece, ""), |(key, value)| (key.trim(), value.trim()));
        if let Some(index) = names.iter().position(|name| key.eq_ignore_ascii_case(name)) {
            let inside = |open, close| value.strip_prefix(open)?.strip_suffix(close);
            values[index].get_or_insert(inside('"', '"').or(inside('<', '>')).unwrap_or(value));
        }
    }
    values
}

/// An absolute URI that can stand between angle brackets.
pub fn require_uri(text: &str) -> Result<&str, String> {
    let is_safe = text.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>\"".contains(&byte));
    if is_safe && url::Url::parse(text).is_ok() {
        Ok(text)
    } else {
        Err(format!("{} is not a URI", crate::text::quoted(text)))
    }
}

/// What comes before a value's parameters.
pub fn bare(value: &str) -> &str {
    value.split(';').next().unwrap_or_default().trim()
}

fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut quoted, mut escaped) = (false, false);
    text.char_indices().filter(move |&(_, character)| {
        let literal = std::mem::replace(&mut escaped, false);
        match character {
            '\\' if quoted && !literal => escaped = true,
            '"' if !literal => quoted = !quoted,
            _ => return !quoted,
        }
        false
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_display_name_cannot_pose_as_the_address() {
        let address =
            Address::parse(r#""a \" <sip:+1@evil>;tag=x" <sip:b@example.net;x=1>;tag=7"#).unwrap();
        assert_eq!(
            (address.uri, parameter(address.parameters, "TAG")),
            ("sip:b@example.net;x=1", Some("7"))
        );
        assert_eq!(address.display_name(), r#"a " <sip:+1@evil>;tag=x"#);
        assert!(Address::parse("<sip:a@example.net>, <sip:b@example.net>").is_none());
        assert_eq!(Vec::from_iter(split(r#""a,b" <x,y>, z,"#, ',')), [r#""a,b" <x,y>"#, "z"]);
    }
}
