//! Which addresses a URL that someone else chose may lead to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use url::{Host, Url};

use super::FetchError;

const USUAL_PORTS: [u16; 4] = [80, 443, 8080, 8443];

/// IANA's special-purpose IPv4 registry, with multicast and the reserved block.
const SPECIAL_V4: [([u8; 4], u32); 14] = [
    ([0, 0, 0, 0], 8),
    ([10, 0, 0, 0], 8),
    ([100, 64, 0, 0], 10),
    ([127, 0, 0, 0], 8),
    ([169, 254, 0, 0], 16),
    ([172, 16, 0, 0], 12),
    ([192, 0, 0, 0], 24),
    ([192, 0, 2, 0], 24),
    ([192, 88, 99, 0], 24),
    ([192, 168, 0, 0], 16),
    ([198, 18, 0, 0], 15),
    ([198, 51, 100, 0], 24),
    ([203, 0, 113, 0], 24),
    ([224, 0, 0, 0], 3),
];

/// The special blocks inside global unicast: protocol assignments and Teredo, documentation, and 6to4.
const SPECIAL_V6: [([u16; 2], u32); 4] =
    [([0x2001, 0], 23), ([0x2001, 0xdb8], 32), ([0x2002, 0], 16), ([0x3fff, 0], 20)];

/// A host that the operator admits whatever its address, on one port or on any.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllowedHost {
    host: Host,
    port: Option<u16>,
}

/// Admits public addresses on the usual ports, and the hosts that the operator names.
#[derive(Clone, Debug, Default)]
pub struct Guard(pub Vec<AllowedHost>);

/// What remains to be checked once a URL itself has passed.
#[derive(Debug, PartialEq, Eq)]
pub enum Admission {
    AnyAddress,
    PublicAddress,
}

impl Guard {
    pub fn admit(&self, url: &Url) -> Result<Admission, FetchError> {
        let (Some(host), Some(port), "http" | "https") =
            (url.host(), url.port_or_known_default(), url.scheme())
        else {
            return Err(FetchError::Scheme);
        };
        if !url.username().is_empty() || url.password().is_some() {
            return Err(FetchError::Credentials);
        }
        self.admit_host(&host.to_owned(), port, &USUAL_PORTS)
    }

    pub fn admit_host(
        &self,
        host: &Host,
        port: u16,
        usual_ports: &[u16],
    ) -> Result<Admission, FetchError> {
        if self
            .0
            .iter()
            .any(|allowed| allowed.host == *host && allowed.port.is_none_or(|only| only == port))
        {
            return Ok(Admission::AnyAddress);
        }
        let public = match host {
            Host::Domain(name) => {
                name.trim_end_matches('.').rsplit('.').next() != Some("localhost")
            }
            Host::Ipv4(address) => is_public((*address).into()),
            Host::Ipv6(address) => is_public((*address).into()),
        };
        match (public, usual_ports.contains(&port)) {
            (true, true) => Ok(Admission::PublicAddress),
            (false, _) => Err(FetchError::Private(format!("{host}:{port}"))),
            (true, false) => Err(FetchError::Port(format!("{host}:{port}"))),
        }
    }
}

impl AllowedHost {
    pub fn of(url: &Url) -> Option<Self> {
        Some(Self { host: url.host()?.to_owned(), port: url.port_or_known_default() })
    }
}

impl FromStr for AllowedHost {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(address) = text.parse::<Ipv6Addr>() {
            return Ok(Self { host: Host::Ipv6(address), port: None });
        }
        let (host, port) =
            match text.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?))) {
                Some((host, port)) => (host, Some(port)),
                None => (text, None),
            };
        Ok(Self { host: Host::parse(host).map_err(|_| "write HOST or HOST:PORT")?, port })
    }
}

pub fn is_public(address: IpAddr) -> bool {
    let within = |bits: u32, network: u32, length: u32| (bits ^ network) >> (32 - length) == 0;
    match address {
        IpAddr::V4(address) => !SPECIAL_V4.iter().any(|&(network, length)| {
            within(address.to_bits(), Ipv4Addr::from(network).to_bits(), length)
        }),
        IpAddr::V6(address) => {
            let top = (address.to_bits() >> 96) as u32;
            let special = |&([high, low], length): &([u16; 2], u32)| {
                within(top, u32::from(high) << 16 | u32::from(low), length)
            };
            within(top, 0x2000_0000, 3) && !SPECIAL_V6.iter().any(special)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admit(allowed: &[&str], url: &str) -> Option<Admission> {
        Guard(allowed.iter().map(|host| host.parse().unwrap()).collect())
            .admit(&url.parse().unwrap())
            .ok()
    }

    #[test]
    fn private_and_special_addresses_are_refused_however_written() {
        for host in [
            "127.0.0.1",
            "0x7f.1",
            "2130706433",
            "0.0.0.0",
            "10.1.2.3",
            "100.64.0.1",
            "169.254.0.9",
            "172.31.0.1",
            "192.168.0.1",
            "224.0.0.1",
            "255.255.255.255",
            "[::1]",
            "[::]",
            "[::ffff:127.0.0.1]",
            "[64:ff9b::a00:1]",
            "[fd00::1]",
            "[fe80::1]",
            "[2002:7f00:1::]",
            "[2001::1]",
            "localhost",
            "a.LOCALHOST.",
            "user@example.com",
            "example.com:22",
        ] {
            assert_eq!(admit(&[], &format!("https://{host}/")), None, "{host}");
        }
        assert_eq!(admit(&[], "ftp://example.com/"), None);
    }

    #[test]
    fn public_hosts_pass_but_must_resolve_to_public_addresses() {
        for host in ["example.com", "example.com:8443", "172.32.0.1", "[2600::1]"] {
            assert_eq!(
                admit(&[], &format!("https://{host}/")),
                Some(Admission::PublicAddress),
                "{host}"
            );
        }
    }

    #[test]
    fn an_allowed_host_is_admitted_on_its_port_alone() {
        assert_eq!(
            admit(&["localhost:9000"], "https://localhost:9000/"),
            Some(Admission::AnyAddress)
        );
        assert_eq!(admit(&["localhost:9000"], "https://localhost:9001/"), None);
        assert_eq!(admit(&["::1"], "http://[::1]:9001/"), Some(Admission::AnyAddress));
    }
}
