//! Rich call data and its integrity claim (RFC 9795).

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde_json::{Map, Value};

use super::passport::serialized;
use super::sources::Sources;
use super::steps::Steps;
use crate::text::quoted;

const MAX_LINKS: usize = 16;

/// The `rcdi` claim for `rcd`, if it has a card or links. What they link to is fetched.
pub async fn integrity(rcd: &Value, sources: &Sources) -> Result<Option<Value>, String> {
    let (mut digests, mut pending) = (Map::new(), links(rcd)?);
    if let Some(card) = rcd.get("jcd") {
        digests.insert("/jcd".to_owned(), written("sha256", serialized(card).as_bytes()).into());
    }
    while let Some((pointer, url)) = pending.pop() {
        let (content, card) = fetch(&pointer, &url, sources).await?;
        pending.extend(card_links("/jcl", &card).take(MAX_LINKS));
        digests.insert(pointer, written("sha256", &content).into());
    }
    Ok((!digests.is_empty()).then_some(digests.into()))
}

/// Checks the shape of `rcd`, and what `rcdi` says of the values inside it.
pub fn check(claims: &Value) -> Result<(), String> {
    let Some(rcd) = claims.get("rcd") else {
        return claims.get("rcdi").map_or(Ok(()), |_| Err("it has rcdi and no rcd".to_owned()));
    };
    let (links, Some(digests)) = (links(rcd)?, claims.get("rcdi")) else { return Ok(()) };
    let digests = digests.as_object().ok_or("its rcdi is not an object")?;
    if let Some((pointer, _)) = links.iter().find(|(pointer, _)| !digests.contains_key(pointer)) {
        return Err(format!("its rcdi has no digest for the link at {pointer}"));
    }
    let is_linked = |pointer: &str| {
        pointer.starts_with("/jcl/") || links.iter().any(|(link, _)| link == pointer)
    };
    let holds = |pointer: &str, digest| {
        rcd.pointer(pointer).is_some_and(|value| agrees(digest, serialized(value).as_bytes()))
    };
    match digests.iter().find(|(pointer, digest)| !is_linked(pointer) && !holds(pointer, digest)) {
        Some((pointer, _)) => {
            Err(format!("its rcdi does not match the value at {}", quoted(pointer)))
        }
        None => Ok(()),
    }
}

/// Says of each link whether its content is what was signed. One that is not leaves the PASSporT valid.
pub async fn check_links(claims: &Value, sources: Option<&Sources>, steps: &mut Steps) {
    let mut pending = claims.get("rcd").and_then(|rcd| links(rcd).ok()).unwrap_or_default();
    while let Some((pointer, url)) = pending.pop() {
        let checked = async {
            let digest = claims["rcdi"].get(&pointer).ok_or("it has no digest")?;
            let (content, card) =
                fetch(&pointer, &url, sources.ok_or("it was not fetched")?).await?;
            // RFC 9795's own example hashes the card without its white space.
            let matches = agrees(digest, &content)
                || !card.is_null() && agrees(digest, serialized(&card).as_bytes());
            if matches { Ok(card) } else { Err("it does not match its digest".to_owned()) }
        };
        match checked.await {
            Ok(card) => {
                steps.pass("rcd", format_args!("the content at {pointer} matches its digest"));
                pending.extend(card_links("/jcl", &card).take(MAX_LINKS));
            }
            Err(why) => {
                steps.skip("rcd", format_args!("the content at {pointer} is not verified: {why}"))
            }
        }
    }
}

/// A link's content, and for `/jcl` the card in it.
async fn fetch(
    pointer: &str,
    url: &str,
    sources: &Sources,
) -> Result<(bytes::Bytes, Value), String> {
    let content = sources
        .content(url)
        .await
        .map_err(|why| format!("the content at {pointer} cannot be had: {why}"))?;
    let card = if pointer == "/jcl" {
        serde_json::from_slice(&content).unwrap_or_default()
    } else {
        Value::Null
    };
    Ok((content, card))
}

/// The pointer and URL of each link in a well-formed `rcd`.
fn links(rcd: &Value) -> Result<Vec<(String, String)>, String> {
    if !rcd["nam"].is_string() || rcd.get("jcd").and(rcd.get("jcl")).is_some() {
        return Err("rcd needs a nam, and may have jcd or jcl but not both".to_owned());
    }
    let own = ["icn", "jcl"].into_iter().filter_map(|name| {
        Some((format!("/{name}"), rcd[name].as_str().filter(|url| is_link(url))?.to_owned()))
    });
    let links = Vec::from_iter(own.chain(card_links("/jcd", &rcd["jcd"])));
    if links.len() > MAX_LINKS {
        return Err(format!("rcd has more than {MAX_LINKS} links"));
    }
    Ok(links)
}

/// A jCard is `["vcard", [[name, parameters, type, value], ...]]`.
fn card_links(at: &str, card: &Value) -> impl Iterator<Item = (String, String)> {
    card[1].as_array().into_iter().flatten().enumerate().filter_map(move |(index, property)| {
        let url = property[3].as_str().filter(|url| property[2] == "uri" && is_link(url))?;
        Some((format!("{at}/1/{index}/3"), url.to_owned()))
    })
}

fn is_link(url: &str) -> bool {
    url.starts_with("https://") || url.starts_with("http://")
}

fn written(algorithm: &str, content: &[u8]) -> Option<String> {
    let function = match algorithm {
        "sha256" => &digest::SHA256,
        "sha384" => &digest::SHA384,
        "sha512" => &digest::SHA512,
        _ => return None,
    };
    Some(format!("{algorithm}-{}", STANDARD_NO_PAD.encode(digest::digest(function, content))))
}

fn agrees(digest: &Value, content: &[u8]) -> bool {
    let digest = digest.as_str().unwrap_or_default().trim_end_matches('=');
    digest
        .split_once('-')
        .and_then(|(algorithm, _)| written(algorithm, content))
        .is_some_and(|right| right == digest)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_name_digest_of_rfc_9795_holds_for_that_name_alone() {
        let claims = |name| json!({"rcd": {"nam": name}, "rcdi": {"/nam": "sha256-sM275lTgzCte+LHOKHtU4SxG8shlOo6OS4ot8IJQImY"}});
        assert_eq!(check(&claims("Q Branch Spy Gadgets")), Ok(()));
        assert!(check(&claims("Q Branch")).is_err());
        assert!(
            check(&json!({"rcd": {"nam": "", "icn": "https://example.net/a.png"}, "rcdi": {}}))
                .is_err()
        );
    }
}
