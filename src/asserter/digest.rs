//! The string that is signed (section 9).

use std::collections::HashMap;

use crate::calls::message::address::Address;
use crate::calls::message::{self, Message};
use crate::text::quoted;

/// `bodies` is as the P-Asserter-Info field has it, such as `full:application/sdp;sdp-att:fingerprint`.
pub fn digest_string(message: &Message, bodies: &str) -> Result<Vec<u8>, String> {
    let fields = &message.fields;
    let identities =
        fields.list("p-asserted-identity").map(bracketed).collect::<Result<Vec<_>, _>>()?;
    if identities.is_empty() {
        return Err("the message has no P-Asserted-Identity".to_owned());
    }
    let (target, asserter) =
        (bracketed(fields.required("p-original-to")?)?, bracketed(fields.required("p-asserter")?)?);
    let date = message::date(message.date()?.ok_or("the message has no Date")?);

    let (parts, mut whole, mut attributes, mut used) =
        (message.parts(), Vec::new(), Vec::new(), HashMap::<_, usize>::new());
    for item in bodies.split(';').map(str::trim).filter(|item| !item.is_empty()) {
        // Naming a thing again means the next one of that name.
        let item = item.to_ascii_lowercase();
        let index = *used.entry(item.clone()).and_modify(|index| *index += 1).or_default();
        let missing = || format!("the message's body has no {}", quoted(&item));
        match item.split_once(':') {
            Some(("full", name)) => whole.extend(
                parts
                    .iter()
                    .filter(|part| part.media_type == name)
                    .nth(index)
                    .ok_or_else(missing)?
                    .content,
            ),
            Some(("sdp-att", name)) => attributes
                .push(message.sdp_attributes(name).into_iter().nth(index).ok_or_else(missing)?),
            _ => {
                return Err(format!(
                    "{} is neither full:TYPE/SUBTYPE nor sdp-att:NAME",
                    quoted(&item)
                ));
            }
        }
    }
    let head = format!("{}|{target}|{asserter}|{date}|", identities.join(","));
    Ok([head.as_bytes(), &whole, b"|", attributes.join(",").as_bytes()].concat())
}

fn bracketed(value: &str) -> Result<String, String> {
    let address =
        Address::parse(value).ok_or_else(|| format!("{} is not an address", quoted(value)))?;
    Ok(if value.contains('<') {
        value.to_owned()
    } else {
        format!("<{}>{}", address.uri, address.parameters)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_section_11_gives_its_digest_string() {
        let fingerprint = "SHA-1 4A:AD:B9:B1:3F:82:18:3B:54:02:12:DF:3E:5D:49:6B:19:E5:7C:AB";
        let invite = format!(
            "INVITE sip:bob@biloxi.example.org SIP/2.0\r\nDate: THU,  21 feb 2002 13:02:03 GMT\r\n\
             P-Asserted-Identity: Alice <sip:alice@example.com>\r\nP-Asserted-Identity: tel:+17815551212\r\n\
             P-Original-To: <sip:bob@biloxi.example.org>\r\nP-Asserter: <sip:daisy@hal9k.example.com>;seq=2001\r\n\
             Content-Type: application/sdp\r\n\r\nv=0\r\na=fingerprint:{fingerprint}\r\na=fingerprint:{fingerprint}\r\n"
        );
        let digest = digest_string(
            &Message::parse(invite.as_bytes()).unwrap(),
            "sdp-att:fingerprint;sdp-att:fingerprint",
        );
        assert_eq!(
            String::from_utf8(digest.unwrap()).unwrap(),
            format!(
                "Alice <sip:alice@example.com>,<tel:+17815551212>|<sip:bob@biloxi.example.org>|\
                 <sip:daisy@hal9k.example.com>;seq=2001|Thu, 21 Feb 2002 13:02:03 GMT||{fingerprint},{fingerprint}"
            )
        );
    }
}
