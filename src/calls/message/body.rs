//! Message bodies: their MIME parts, and the attributes in SDP.

use super::address::{bare, parameter};
use super::{Fields, Message, after_empty_line, lines};
use crate::pki::crypto;

const MAX_NESTING: u8 = 3;

pub struct Part<'a> {
    /// In lower case, with no parameters.
    pub media_type: String,
    /// Its Content-ID, without the brackets.
    pub id: Option<String>,
    pub content: &'a [u8],
}

impl Message {
    /// The body itself, and then the parts inside it.
    pub fn parts(&self) -> Vec<Part<'_>> {
        let mut parts = Vec::new();
        collect(&self.fields, self.body(), MAX_NESTING, &mut parts);
        parts
    }

    /// The values of the SDP attributes with this name, in order. The whole body is searched, so that no
    /// fault in its MIME structure can hide one.
    pub fn sdp_attributes(&self, name: &str) -> Vec<String> {
        let value = |line: &[u8]| {
            let line = String::from_utf8_lossy(line);
            let (field, value) =
                line.trim_end_matches(['\r', '\n']).strip_prefix("a=")?.split_once(':')?;
            field.eq_ignore_ascii_case(name).then(|| value.to_owned())
        };
        lines(self.body()).filter_map(value).collect()
    }

    /// Makes the body multipart, with what it was before as the first part.
    pub fn attach(&mut self, media_type: &str, id: &str, content: &[u8]) {
        let (boundary, mut body) = (hex::encode(crypto::random::<12>()), Vec::new());
        if !self.body().is_empty() {
            body.extend(format!("--{boundary}\r\n").bytes());
            for name in ["Content-Type", "Content-Disposition", "Content-ID"] {
                let line = self
                    .fields
                    .first(&name.to_ascii_lowercase())
                    .map(|value| format!("{name}: {value}\r\n"));
                body.extend(line.unwrap_or_default().bytes());
            }
            body.extend([b"\r\n", self.body(), b"\r\n"].concat());
        }
        let head = format!(
            "--{boundary}\r\nContent-Type: {media_type}\r\nContent-ID: <{id}>\r\nContent-Disposition: by-reference;handling=optional\r\n\r\n"
        );
        body.extend(
            [head.as_bytes(), content, format!("\r\n--{boundary}--\r\n").as_bytes()].concat(),
        );
        self.remove("content-disposition");
        self.remove("content-id");
        self.set_body(&format!("multipart/mixed;boundary={boundary}"), &body);
    }
}

fn collect<'a>(fields: &Fields, content: &'a [u8], nesting: u8, parts: &mut Vec<Part<'a>>) {
    let content_type = fields.first("content-type").unwrap_or_default();
    let id = fields.first("content-id").map(|id| id.trim_matches(['<', '>']).to_owned());
    let media_type = bare(content_type).replace([' ', '\t'], "").to_ascii_lowercase();
    let boundary = parameter(content_type, "boundary")
        .filter(|_| nesting > 0 && media_type.starts_with("multipart/"));
    parts.push(Part { media_type, id, content });

    let Some(delimiter) = boundary.map(|boundary| format!("--{boundary}")) else { return };
    let (mut start, mut at) = (None, 0);
    for line in lines(content) {
        if let Some(ending @ (b"" | b"--")) =
            line.trim_ascii_end().strip_prefix(delimiter.as_bytes())
        {
            if let Some(Ok((fields, rest))) = start.map(|start| Fields::parse(&content[start..at]))
            {
                // The line end before a delimiter belongs to the delimiter.
                let inner = after_empty_line(rest);
                collect(
                    &fields,
                    inner.strip_suffix(b"\r\n").or(inner.strip_suffix(b"\n")).unwrap_or(inner),
                    nesting - 1,
                    parts,
                );
            }
            start = ending.is_empty().then_some(at + line.len());
        }
        at += line.len();
    }
}
