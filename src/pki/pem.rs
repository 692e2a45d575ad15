//! PEM, written strictly and read as people paste it.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

pub const CERTIFICATE: &str = "CERTIFICATE";
pub const CERTIFICATE_REQUEST: &str = "CERTIFICATE REQUEST";
pub const CRL: &str = "X509 CRL";
pub const PRIVATE_KEY: &str = "PRIVATE KEY";

/// RFC 8555 section 9.1.
pub const CHAIN_MEDIA_TYPE: &str = "application/pem-certificate-chain";

#[derive(Debug, thiserror::Error)]
pub enum PemError {
    #[error("it is empty")]
    Empty,
    #[error("it holds a {found}, not a {wanted}")]
    OtherLabel { found: String, wanted: &'static str },
    #[error("its PEM block has no END line, so it was cut short")]
    Unterminated,
    #[error("it is neither PEM nor DER, or its base64 is damaged")]
    Base64,
}

pub fn encode(label: &str, der: &[u8]) -> String {
    format!("-----BEGIN {label}-----\n{}-----END {label}-----\n", base64_lines(der))
}

/// Certificates in DER, one block after another.
pub fn chain(certificates: impl IntoIterator<Item: AsRef<[u8]>>) -> String {
    certificates.into_iter().map(|der| encode(CERTIFICATE, der.as_ref())).collect()
}

pub fn base64_lines(der: &[u8]) -> String {
    let mut text = String::with_capacity(der.len() * 3 / 2);
    for line in der.chunks(48) {
        STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    text
}

/// The DER of each block labelled `wanted`: at least one.
///
/// Takes DER itself, bare base64, or PEM with any line ends, indentation, byte-order mark and text around it.
pub fn decode(input: &[u8], wanted: &'static str) -> Result<Vec<Vec<u8>>, PemError> {
    // No text begins with a SEQUENCE tag and a long-form length.
    if let [0x30, 0x81..=0x84, ..] = input {
        return Ok(vec![input.to_vec()]);
    }
    let (text, ..) = encoding_rs::UTF_8.decode(input);
    if !text.contains("-----BEGIN ") {
        return if text.trim().is_empty() {
            Err(PemError::Empty)
        } else {
            Ok(vec![base64_body(&text)?])
        };
    }
    let (mut blocks, mut other) = (Vec::new(), String::new());
    for block in text.split("-----BEGIN ").skip(1) {
        let (label, rest) = block.split_once("-----").ok_or(PemError::Unterminated)?;
        let (body, _) = rest.split_once("-----END ").ok_or(PemError::Unterminated)?;
        // Windows and Java tools write "NEW CERTIFICATE REQUEST".
        if label.strip_prefix("NEW ").unwrap_or(label) == wanted {
            blocks.push(base64_body(body)?);
        } else {
            other =
                label.chars().filter(|c| c.is_ascii_alphanumeric() || *c == ' ').take(40).collect();
        }
    }
    if blocks.is_empty() { Err(PemError::OtherLabel { found: other, wanted }) } else { Ok(blocks) }
}

fn base64_body(body: &str) -> Result<Vec<u8>, PemError> {
    // A block copied out of JSON has its line ends spelled out.
    let body: String = body.replace("\\r", "").replace("\\n", "").split_whitespace().collect();
    STANDARD_NO_PAD.decode(body.trim_end_matches('=')).map_err(|_| PemError::Base64)
}
