//! OCSP (RFC 6960) with STIR's TNQuery extension, for responders and for clients.
//!
//! A TNQuery names one number, beside one certificate or for the whole request. Its echo, in the
//! matching place of the response, confirms that the number is in scope; silence confirms nothing.

mod asn1;
mod request;
mod response;

pub use asn1::{CertId, ResponseStatus};
use der::Encode;
use der::asn1::{Ia5StringRef, OctetString};
use der::oid::ObjectIdentifier;
pub use request::Request;
pub use response::{Answer, Response, Status, Verified, refusal};
use x509_cert::ext::Extension;

use super::oid;
use crate::tn::Number;

fn extension(extn_id: ObjectIdentifier, value: Vec<u8>) -> der::Result<Extension> {
    Ok(Extension { extn_id, critical: false, extn_value: OctetString::new(value)? })
}

/// A nonce's value and a TNQuery as a list of extensions, which may not be empty.
fn extensions(nonce: Option<&[u8]>, number: Option<Number>) -> der::Result<Option<Vec<Extension>>> {
    let mut list = Vec::new();
    if let Some(nonce) = nonce {
        list.push(extension(oid::OCSP_NONCE, nonce.to_vec())?);
    }
    if let Some(number) = number {
        list.push(extension(
            oid::OCSP_TN_QUERY,
            Ia5StringRef::new(&number.to_string())?.to_der()?,
        )?);
    }
    Ok((!list.is_empty()).then_some(list))
}

/// The nonce's value and the TNQuery among `list`; nothing if one is malformed or repeated, or if
/// another extension is critical (RFC 6960 section 4.4).
fn read_extensions(list: Option<Vec<Extension>>) -> Option<(Option<Vec<u8>>, Option<Number>)> {
    let (mut nonce, mut number) = (None, None);
    for extension in list.into_iter().flatten() {
        let value = extension.extn_value.as_bytes();
        let refused = match extension.extn_id {
            // RFC 9654 allows 1 to 128 bytes, inside an OCTET STRING that older clients leave out.
            oid::OCSP_NONCE => {
                let length = <OctetString as der::Decode>::from_der(value)
                    .map_or(value.len(), |inner| inner.as_bytes().len());
                !(1..=128).contains(&length) || nonce.replace(value.to_vec()).is_some()
            }
            oid::OCSP_TN_QUERY => {
                let queried = <Ia5StringRef<'_> as der::Decode>::from_der(value)
                    .ok()?
                    .as_str()
                    .parse()
                    .ok()?;
                number.replace(queried).is_some()
            }
            _ => extension.critical,
        };
        if refused {
            return None;
        }
    }
    Some((nonce, number))
}

/// The kind of an OCSP message, and what it says under labels. Nothing is verified.
pub fn describe(der: &[u8]) -> Option<(&'static str, Vec<(String, String)>)> {
    use der::Decode;
    let label = |id: &CertId| format!("Certificate {}", hex::encode(id.serial_number.as_bytes()));
    let whole =
        |number: Option<Number>| number.map(|number| ("For all".to_owned(), number.to_string()));
    if let Some(request) = Request::from_der(der) {
        let asks = |number: Option<Number>| {
            number.map_or("its status".to_owned(), |number| {
                format!("its status, and whether it has {number}")
            })
        };
        return Some((
            "ocsp-request",
            request
                .questions
                .iter()
                .map(|question| (label(&question.cert_id), asks(question.number)))
                .chain(whole(request.number))
                .collect(),
        ));
    }
    let response = asn1::OcspResponse::from_der(der).ok()?;
    let mut facts = vec![("Outcome".to_owned(), format!("{:?}", response.status))];
    if let Some(bytes) = response.bytes {
        let data: asn1::ResponseData =
            asn1::BasicResponse::from_der(bytes.response.as_bytes()).ok()?.data.decode_as().ok()?;
        facts.push(("Made".to_owned(), data.produced_at.to_date_time().to_string()));
        for single in data.responses {
            let status = match single.status {
                asn1::CertStatus::Good(_) => "good".to_owned(),
                asn1::CertStatus::Revoked(info) => {
                    format!("revoked at {}", info.time.to_date_time())
                }
                asn1::CertStatus::Unknown(_) => "unknown".to_owned(),
            };
            let echo = read_extensions(single.extensions)
                .and_then(|(_, number)| number)
                .map(|number| format!(", and it has {number}"));
            facts.push((label(&single.cert_id), status + &echo.unwrap_or_default()));
        }
        facts.extend(whole(read_extensions(data.extensions).and_then(|(_, number)| number)));
    }
    Some(("ocsp-response", facts))
}
