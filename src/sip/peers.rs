//! The peers that may have calls signed.

use std::str::FromStr;

use ipnet::IpNet;

/// `NETWORK=HOLDER[:ATTEST]`
#[derive(Clone, Debug)]
pub struct SigningPeer {
    pub network: IpNet,
    pub holder: String,
    pub attest: Option<String>,
}

impl FromStr for SigningPeer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write an address or network, a holder, and perhaps an attestation, such as 192.0.2.7=acme:A";
        let (network, rest) = text.split_once('=').ok_or(FORM)?;
        let (holder, attest) =
            rest.split_once(':').map_or((rest, None), |(holder, attest)| (holder, Some(attest)));
        if holder.is_empty() || !matches!(attest, None | Some("A" | "B" | "C")) {
            return Err(FORM);
        }
        Ok(Self {
            network: crate::text::parse_network(network)?,
            holder: holder.to_owned(),
            attest: attest.map(str::to_owned),
        })
    }
}
