//! Who a request comes from. Forwarding headers are believed only from the proxies that the operator names.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_web::HttpRequest;
use ipnet::IpNet;

use crate::authority::{Actor, Refusal, Result, tokens};

#[derive(Clone, Default)]
pub struct Proxies(pub Vec<IpNet>);

/// The actor whose API token a request carries, and the user name that came with it.
pub async fn authenticate(request: &HttpRequest) -> Result<(Actor, String)> {
    let (user, token) = credentials(request)?;
    let authenticator = request
        .app_data::<tokens::Authenticator>()
        .ok_or_else(|| Refusal::Unauthenticated.because("this node takes no tokens"))?;
    Ok((authenticator.authenticate(&token).await?, user))
}

/// The user name and the password of HTTP Basic, or no name and a bearer token.
pub fn credentials(request: &HttpRequest) -> Result<(String, String)> {
    let header = request
        .headers()
        .get("authorization")
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let pair = header.and_then(|(scheme, value)| match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(format!(":{value}")),
        // A browser that has been given Basic credentials sends them for any site that asks it to.
        "basic" if !request.headers().contains_key("sec-fetch-site") => {
            String::from_utf8(crate::pki::jws::decode_any(value)?).ok()
        }
        _ => None,
    });
    let pair = pair
        .as_deref()
        .and_then(|text| text.rsplit_once(':'))
        .map(|(user, token)| (user.to_owned(), token.to_owned()));
    pair.ok_or_else(|| {
        Refusal::Unauthenticated.because(
            "send an API token as `Authorization: Bearer TOKEN`, or as the password of HTTP Basic",
        )
    })
}

pub fn address(request: &HttpRequest) -> IpAddr {
    let peer = request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |peer| peer.ip());
    let forwarded = Vec::from_iter(
        request
            .headers()
            .get_all("x-forwarded-for")
            .map(|value| value.to_str().unwrap_or("unknown")),
    );
    request.app_data::<Proxies>().map_or(peer, |proxies| proxies.client(peer, &forwarded.join(",")))
}

impl Proxies {
    /// Each proxy adds its own peer at the end, so the list is read backwards for as long as its writers are trusted.
    fn client(&self, peer: IpAddr, forwarded: &str) -> IpAddr {
        let mut client = peer.to_canonical();
        for hop in forwarded.rsplit(',').map(str::trim) {
            match hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|hop| hop.ip())) {
                Ok(hop) if self.0.iter().any(|network| network.contains(&client)) => {
                    client = hop.to_canonical()
                }
                _ => break,
            }
        }
        client
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_a_trusted_proxy_wrote_is_believed() {
        let client = |peer: &str, forwarded| {
            Proxies(vec!["192.0.2.0/24".parse().unwrap()])
                .client(peer.parse().unwrap(), forwarded)
                .to_string()
        };
        assert_eq!(client("198.51.100.1", "203.0.113.9"), "198.51.100.1");
        assert_eq!(
            client("192.0.2.1", "203.0.113.9, 198.51.100.1:4000, 192.0.2.2"),
            "198.51.100.1"
        );
        assert_eq!(client("::ffff:192.0.2.1", ""), "192.0.2.1");
    }
}
