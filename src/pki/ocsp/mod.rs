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
