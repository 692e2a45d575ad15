//! SIP messages (RFC 3261 section 7). A message keeps the bytes that it was read from, so that one
//! which is written again differs only where it was changed.

pub mod address;
pub mod body;

use std::time::SystemTime;

use time::OffsetDateTime;

use crate::text::quoted;

/// The most that a UDP datagram can carry, and the limit on every other way in.
pub const MAX_BYTES: usize = 65_535;

const COMPACT_NAMES: [(&str, &str); 10] = [
    ("c", "content-type"),
    ("f", "from"),
    ("i", "call-id"),
    ("k", "supported"),
    ("l", "content-length"),
    ("m", "contact"),
    ("o", "event"),
    ("t", "to"),
    ("v", "via"),
    ("y", "identity"),
];

#[derive(Clone)]
pub struct Message {
    pub start: Start,
    /// Up to the end of the start line.
    opening: Vec<u8>,
    pub fields: Fields,
    /// The empty line and all that follows it.
    rest: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Start {
    Request { method: String, uri: String },
    Response { status: u16 },
}

/// The header fields of a message, or of one part of its body.
#[derive(Clone, Default)]
pub struct Fields(Vec<Field>);

#[derive(Clone)]
struct Field {
    /// In its long form, and in lower case.
    name: String,
    /// Unfolded and trimmed.
    value: String,
    bytes: Vec<u8>,
}

impl Message {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        if bytes.len() > MAX_BYTES {
            return Err("the SIP message is larger than the limit of 64 KiB".to_owned());
        }
        if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
            return Err("the SIP message is in UTF-16; save it as UTF-8".to_owned());
        }
        let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes).trim_ascii_start();
        let line = lines(text).next().ok_or("the SIP message is empty")?;
        if line.trim_ascii_end().contains(&b'\r') {
            return Err(
                "the SIP message's lines end in CR alone; save it with CRLF or LF".to_owned()
            );
        }
        let start = Start::parse(&String::from_utf8_lossy(line))?;
        let (fields, rest) = Fields::parse(&text[line.len()..])?;
        Ok(Self {
            start,
            opening: bytes[..bytes.len() - text.len() + line.len()].to_vec(),
            fields,
            rest: rest.to_vec(),
        })
    }

    /// The length of the first message in a stream, once its header has all come.
    pub fn length_in(stream: &[u8]) -> Result<Option<usize>, String> {
        let mut head = 0;
        let complete = lines(stream).any(|line| {
            head += line.len();
            line.ends_with(b"\n") && is_empty(line)
        });
        if !complete && head <= MAX_BYTES {
            return Ok(None);
        }
        let body = Self::parse(&stream[..head])?
            .fields
            .first("content-length")
            .map_or(Ok(0), str::parse::<u16>);
        body.ok()
            .map(|body| head + usize::from(body))
            .filter(|&length| length <= MAX_BYTES)
            .map(Some)
            .ok_or("the Content-Length is not a number up to 64 KiB".to_owned())
    }

    /// Removes the first message from a stream's buffer, once all of it has come.
    pub fn take_from(buffer: &mut Vec<u8>) -> Result<Option<Vec<u8>>, String> {
        buffer.drain(..buffer.len() - buffer.trim_ascii_start().len());
        Ok(Self::length_in(buffer)?
            .filter(|&length| length <= buffer.len())
            .map(|length| buffer.drain(..length).collect()))
    }

    /// The response to this request (RFC 3261 section 8.2.6), with more fields and no body.
    pub fn response(
        &self,
        status: u16,
        reason: &str,
        tag: &str,
        more: &[(&str, String)],
    ) -> Vec<u8> {
        let mut text = format!("SIP/2.0 {status} {reason}\r\n");
        for name in ["Via", "From", "To", "Call-ID", "CSeq"] {
            for value in self.fields.all(&name.to_ascii_lowercase()) {
                let untagged = name == "To" && address::parameter(value, "tag").is_none();
                text.extend(
                    [name, ": ", value]
                        .into_iter()
                        .chain(untagged.then_some([";tag=", tag]).into_iter().flatten())
                        .chain(["\r\n"]),
                );
            }
        }
        more.iter().for_each(|(name, value)| {
            text.extend([name, ": ", &value.replace(char::is_control, " "), "\r\n"])
        });
        (text + "Content-Length: 0\r\n\r\n").into_bytes()
    }

    pub fn method(&self) -> Option<&str> {
        match &self.start {
            Start::Request { method, .. } => Some(method),
            Start::Response { .. } => None,
        }
    }

    /// A Content-Length that is wrong, as it is in a message whose line ends an editor changed, is not believed.
    pub fn body(&self) -> &[u8] {
        let all = after_empty_line(&self.rest);
        let declared = self
            .fields
            .first("content-length")
            .and_then(|length| all.split_at_checked(length.parse().ok()?));
        declared.filter(|(_, beyond)| beyond.trim_ascii().is_empty()).map_or(all, |(body, _)| body)
    }

    pub fn set_body(&mut self, content_type: &str, body: &[u8]) {
        self.set("Content-Type", content_type);
        self.set("Content-Length", &body.len().to_string());
        self.rest = [self.line_end().as_bytes(), body].concat();
    }

    pub fn date(&self) -> Result<Option<OffsetDateTime>, String> {
        let parse = |text: &str| {
            // The names of days and months are compared with their case, and GMT is not a name.
            let words = text.split_whitespace().map(|word| match word.split_at_checked(1) {
                Some((first, rest)) if !word.eq_ignore_ascii_case("GMT") => {
                    first.to_uppercase() + &rest.to_lowercase()
                }
                _ => word.to_uppercase(),
            });
            httpdate::parse_http_date(&Vec::from_iter(words).join(" "))
                .map(Into::into)
                .map_err(|_| format!("the Date {} is not in RFC 3261's form", quoted(text)))
        };
        self.fields.only("date")?.map(parse).transpose()
    }

    /// Adds a field at the end of the header.
    pub fn add(&mut self, name: &str, value: &str) {
        let end = self.line_end();
        let last = self.fields.0.last_mut().map_or(&mut self.opening, |field| &mut field.bytes);
        if !last.ends_with(b"\n") {
            last.extend(end.bytes());
        }
        let value = value.replace(char::is_control, " ");
        self.fields.0.push(Field {
            name: name.to_ascii_lowercase(),
            bytes: format!("{name}: {value}{end}").into_bytes(),
            value,
        });
    }

    pub fn set(&mut self, name: &str, value: &str) {
        self.remove(&name.to_ascii_lowercase());
        self.add(name, value);
    }

    pub fn remove(&mut self, name: &str) {
        self.fields.0.retain(|field| field.name != name);
    }

    /// Removes some of a field's values. A line that keeps all of its values keeps its bytes.
    pub fn remove_values(&mut self, name: &str, unwanted: impl Fn(&str) -> bool) {
        let (lower, mut others) = (name.to_ascii_lowercase(), Vec::new());
        self.fields.0.retain(|field| {
            let values = || address::split(&field.value, ',');
            let goes = field.name == lower && values().any(&unwanted);
            others.extend(values().filter(|value| goes && !unwanted(value)).map(str::to_owned));
            !goes
        });
        others.iter().for_each(|value| self.add(name, value));
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let rest = if self.rest.is_empty() { self.line_end().as_bytes() } else { &self.rest };
        let fields = self.fields.0.iter().map(|field| &field.bytes[..]);
        Vec::from_iter([&self.opening[..]].into_iter().chain(fields).chain([rest])).concat()
    }

    fn line_end(&self) -> &'static str {
        if self.opening.ends_with(b"\n") && !self.opening.ends_with(b"\r\n") {
            "\n"
        } else {
            "\r\n"
        }
    }
}

impl Start {
    fn parse(line: &str) -> Result<Self, String> {
        let is_version = |word: &str| word.eq_ignore_ascii_case("SIP/2.0");
        let start = match Vec::from_iter(line.split_whitespace())[..] {
            [version, status, ..] if is_version(version) => status
                .parse()
                .ok()
                .filter(|status| (100..700).contains(status))
                .map(|status| Self::Response { status }),
            [method, uri, version] if is_version(version) && is_token(method) => {
                Some(Self::Request { method: method.to_owned(), uri: uri.to_owned() })
            }
            _ => None,
        };
        start.ok_or_else(|| {
            format!(
                "a SIP message begins with a line such as `INVITE sip:... SIP/2.0`, not {}",
                quoted(line.trim())
            )
        })
    }
}

impl Fields {
    /// The fields, and what remains from the empty line on.
    fn parse(mut bytes: &[u8]) -> Result<(Self, &[u8]), String> {
        let mut fields = Vec::<Field>::new();
        while let Some(line) = lines(bytes).next().filter(|line| !is_empty(line)) {
            let text = String::from_utf8_lossy(line);
            let malformed = || format!("{} is not a SIP header field", quoted(text.trim()));
            if text.trim().contains(['\r', '\0']) {
                return Err(malformed());
            }
            match fields.last_mut().filter(|_| text.starts_with([' ', '\t'])) {
                Some(field) => {
                    field.value.extend([
                        if field.value.is_empty() || text.trim().is_empty() { "" } else { " " },
                        text.trim(),
                    ]);
                    field.bytes.extend(line);
                }
                None => {
                    let (name, value) = text
                        .split_once(':')
                        .filter(|(name, _)| is_token(name.trim_end()))
                        .ok_or_else(malformed)?;
                    fields.push(Field {
                        name: long_name(name.trim_end()),
                        value: value.trim().to_owned(),
                        bytes: line.to_vec(),
                    });
                }
            }
            bytes = &bytes[line.len()..];
        }
        Ok((Self(fields), bytes))
    }

    /// The value of each line with this name, which is given long and in lower case.
    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |field| field.name == name).map(|field| field.value.as_str())
    }

    /// The values of a field that may have several on a line.
    pub fn list<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.all(name).flat_map(|value| address::split(value, ','))
    }

    pub fn first(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// A field that must not be repeated: two readers might each believe a different one.
    pub fn only(&self, name: &str) -> Result<Option<&str>, String> {
        match self.all(name).nth(1) {
            Some(_) => Err(format!("the message has more than one `{name}` field")),
            None => Ok(self.first(name)),
        }
    }

    pub fn required(&self, name: &str) -> Result<&str, String> {
        self.only(name)?.ok_or_else(|| format!("the message has no `{name}` field"))
    }
}

/// A time as a Date field has it.
pub fn date(at: OffsetDateTime) -> String {
    httpdate::fmt_http_date(SystemTime::from(at).max(SystemTime::UNIX_EPOCH))
}

fn long_name(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    COMPACT_NAMES
        .iter()
        .find(|(short, _)| *short == name)
        .map_or(name, |(_, long)| (*long).to_owned())
}

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|&byte| byte == b'\n')
}

fn is_empty(line: &[u8]) -> bool {
    matches!(line, b"\r\n" | b"\n")
}

fn after_empty_line(rest: &[u8]) -> &[u8] {
    &rest[lines(rest).next().map_or(0, <[u8]>::len)..]
}

fn is_token(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ODD: &[u8] = b"INVITE sip:b@example.net SIP/2.0\r\nf : \"Ren\xe9\"\r\n\t<sip:a@example.net>\r\nReason: one,two\r\nl: 2\r\n\r\nhi";

    #[test]
    fn a_message_is_read_unfolded_and_written_as_it_came() {
        let mut message = Message::parse(ODD).unwrap();
        assert_eq!(message.fields.first("from"), Some("\"Ren\u{fffd}\" <sip:a@example.net>"));
        assert_eq!((message.body(), &message.to_bytes()[..]), (&b"hi"[..], ODD));
        message.remove_values("Reason", |value| value == "one");
        message.add("Subject", "a\r\nInjected: b");
        assert!(
            message
                .to_bytes()
                .ends_with(b"l: 2\r\nReason: two\r\nSubject: a  Injected: b\r\n\r\nhi")
        );
    }

    #[test]
    fn a_stream_is_cut_by_content_length() {
        assert_eq!(Message::length_in(&[ODD, ODD].concat()), Ok(Some(ODD.len())));
        assert_eq!(Message::length_in(&ODD[..ODD.len() - 3]), Ok(None));
        assert!(Message::length_in(b"BYE sip:a SIP/2.0\r\nl: 99999\r\n\r\n").is_err());
        assert!(Message::length_in(&vec![b'x'; MAX_BYTES + 1]).is_err());
    }
}
