//! Just enough DER, written apart from the product's, to ask OCSP questions that OpenSSL cannot.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Ca;

pub const TN_QUERY: &[u8] = b"\x06\x09\x2b\x06\x01\x05\x05\x07\x30\x01\x0a";

pub fn tlv(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let length = match u16::try_from(body.len()).unwrap().to_be_bytes() {
        [0, short @ ..128] => vec![short],
        [0, long] => vec![0x81, long],
        [high, low] => vec![0x82, high, low],
    };
    [vec![tag], length, body].concat()
}

/// The tag and contents of each value in `der`.
pub fn values(mut der: &[u8]) -> Vec<(u8, &[u8])> {
    let mut found = Vec::new();
    while let [tag, first, rest @ ..] = der {
        let (length, rest) = rest.split_at(if *first < 128 { 0 } else { usize::from(first & 127) });
        let length = if *first < 128 {
            usize::from(*first)
        } else {
            length.iter().fold(0, |sum, &byte| sum << 8 | usize::from(byte))
        };
        found.push((*tag, &rest[..length]));
        der = &rest[length..];
    }
    found
}

/// The contents of the value reached by taking, at each level, the child with that index.
pub fn descend<'a>(der: &'a [u8], path: &[usize]) -> &'a [u8] {
    path.iter().fold(der, |der, &index| values(der)[index].1)
}

pub fn from_pem(chain: &str) -> Vec<Vec<u8>> {
    chain
        .split("-----")
        .skip(2)
        .step_by(4)
        .map(|body| STANDARD.decode(body.replace('\n', "")).unwrap())
        .collect()
}

/// The SHA-1 CertID of a chain's leaf.
pub fn cert_id(chain: &str) -> Vec<u8> {
    let chain = from_pem(chain);
    let hash = |bytes: &[u8]| tlv(4, &[digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes).as_ref()]);
    let (name, key) =
        (tlv(0x30, &[descend(&chain[0], &[0, 0, 3])]), &descend(&chain[1], &[0, 0, 6, 1])[1..]);
    tlv(
        0x30,
        &[
            b"\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00",
            &hash(&name),
            &hash(key),
            &tlv(2, &[descend(&chain[0], &[0, 0, 1])]),
        ],
    )
}

/// A request with a TNQuery, or none, for each certificate and for the whole.
pub fn ocsp_request(questions: &[(&[u8], Option<&str>)], whole: Option<&str>) -> Vec<u8> {
    let query = |tag, number: Option<&str>| {
        let extension = number
            .map(|number| tlv(0x30, &[TN_QUERY, &tlv(4, &[&tlv(0x16, &[number.as_bytes()])])]));
        extension.map(|extension| tlv(tag, &[&tlv(0x30, &[&extension])])).unwrap_or_default()
    };
    let list: Vec<u8> =
        questions.iter().flat_map(|&(id, number)| tlv(0x30, &[id, &query(0xa0, number)])).collect();
    tlv(0x30, &[&tlv(0x30, &[&tlv(0x30, &[&list]), &query(0xa2, whole)])])
}

/// Each certificate's status and echoed number, as `good 12025550100`, and the echo for the whole request.
pub fn read_ocsp(response: &[u8]) -> (Vec<String>, Option<String>) {
    assert_eq!(descend(response, &[0, 0]), [0], "the response is not a success");
    let data = descend(response, &[0, 1, 0, 1, 0, 0]);
    let echo = |fields: &[(u8, &[u8])]| {
        let (_, extensions) = fields.iter().skip(3).find(|(tag, _)| *tag == 0xa1)?;
        let (_, query) = values(descend(extensions, &[0]))
            .into_iter()
            .find(|(_, extension)| extension.starts_with(TN_QUERY))?;
        Some(String::from_utf8(descend(query, &[1, 0]).to_vec()).unwrap())
    };
    let single = |(_, single)| {
        let fields = values(single);
        let status = ["good", "revoked", "unknown"][usize::from(fields[1].0 & 3)];
        echo(&fields).map_or(status.to_owned(), |number| format!("{status} {number}"))
    };
    (values(descend(data, &[2])).into_iter().map(single).collect(), echo(&values(data)))
}

impl Ca {
    pub fn ocsp(&self, request: Vec<u8>) -> Vec<u8> {
        let response = self
            .http
            .post(format!("{}/ocsp", self.url))
            .header("content-type", "application/ocsp-request")
            .body(request)
            .send()
            .unwrap();
        assert_eq!(response.headers()["content-type"], "application/ocsp-response");
        response.bytes().unwrap().to_vec()
    }

    /// The answer about a chain's leaf and one number.
    pub fn tn_query(&self, chain: &str, number: &str) -> String {
        read_ocsp(&self.ocsp(ocsp_request(&[(&cert_id(chain), Some(number))], None))).0.remove(0)
    }
}

/// The start and count of each entry of a list.
pub fn list_entries(list: &[u8]) -> Vec<(u64, u64)> {
    let number = |digits: &[u8]| str::from_utf8(digits).unwrap().parse().unwrap();
    let entry = |(tag, entry)| match tag {
        0xa1 => (
            number(descend(entry, &[0, 0])),
            descend(entry, &[0, 1]).iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
        ),
        _ => (number(descend(entry, &[0])), 1),
    };
    values(descend(list, &[0])).into_iter().map(entry).collect()
}

/// A list's entry for a range of up to 127 numbers.
pub fn range_entry(start: &str, count: u8) -> Vec<u8> {
    tlv(0xa1, &[&tlv(0x30, &[&tlv(0x16, &[start.as_bytes()]), &[2, 1, count]])])
}
