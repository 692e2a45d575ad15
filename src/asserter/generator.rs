//! Signing an assertion (section 6).

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Deserialize;
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::digest::digest_string;
use crate::calls::credential::covers_domain;
use crate::calls::message::address::{Address, Uri, require_uri};
use crate::calls::message::{self, Message};
use crate::pki::certificate::Certificate;
use crate::pki::crypto;
use crate::pki::signer::{KeyAlgorithm, Signer, SoftwareKey};

const DATE_ERROR: Duration = Duration::minutes(10);

pub struct Generator {
    key: SoftwareKey,
    uri: String,
    certificate_url: String,
}

#[derive(Default, Deserialize, ToSchema, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "P-Asserter", about = None, long_about = None)]
pub struct Asserting {
    /// What to sign of the body: full:TYPE/SUBTYPE or sdp-att:NAME. The default is each SDP fingerprint
    #[arg(long, value_name = "ITEM", value_delimiter = ',', requires = "asserter")]
    bodies: Option<Vec<String>>,
    /// The far end's URI. The default is To, or in a response From
    #[arg(long, value_name = "URI", requires = "asserter")]
    original_to: Option<String>,
    /// The sequence number. The default is random
    #[arg(long, value_name = "N", requires = "asserter")]
    seq: Option<u64>,
}

impl Generator {
    pub fn new(
        key: SoftwareKey,
        certificate: &Certificate,
        uri: &str,
        certificate_url: &str,
    ) -> Result<Self, String> {
        if key.public_key().algorithm != KeyAlgorithm::Rsa
            || certificate.public_key().as_ref() != Some(key.public_key())
        {
            return Err(format!(
                "P-Asserter needs an RSA certificate and its key, and that is not so of {}",
                certificate.title()
            ));
        }
        let host = Uri::parse(require_uri(uri)?)
            .ok_or("the asserter must be a SIP URI, such as sip:example.com")?
            .host;
        if !covers_domain(certificate, host) {
            return Err(format!(
                "{} is not a certificate for the domain {host}",
                certificate.title()
            ));
        }
        Ok(Self {
            key,
            uri: uri.to_owned(),
            certificate_url: require_uri(certificate_url)?.to_owned(),
        })
    }

    /// Signs the P-Asserted-Identity that the message has. An earlier asserter's fields give way.
    pub fn sign(
        &self,
        mut message: Message,
        asserting: &Asserting,
        now: OffsetDateTime,
    ) -> Result<Vec<u8>, String> {
        super::remove_signature(&mut message);
        if message.date().unwrap_or_default().is_none_or(|date| (date - now).abs() > DATE_ERROR) {
            message.set("Date", &message::date(now));
        }
        let target = match &asserting.original_to {
            Some(uri) => uri,
            None => {
                Address::parse(message.fields.required(far_end(&message))?)
                    .ok_or("the far end's field is not an address")?
                    .uri
            }
        };
        message.add("P-Original-To", &format!("<{}>", require_uri(target)?));
        // With 63 random bits, nodes need not agree on a counter.
        let seq = asserting.seq.unwrap_or(u64::from_be_bytes(crypto::random()) >> 1);
        message.add("P-Asserter", &format!("<{}>;seq={seq}", self.uri));

        let fingerprints =
            || vec!["sdp-att:fingerprint".to_owned(); message.sdp_attributes("fingerprint").len()];
        let bodies = asserting.bodies.clone().unwrap_or_else(fingerprints).join(";");
        let signature = STANDARD.encode(
            self.key.sign(&digest_string(&message, &bodies)?).map_err(|error| error.to_string())?,
        );
        let bodies = if bodies.is_empty() { bodies } else { format!(";bodies=\"{bodies}\"") };
        message.add(
            "P-Asserter-Info",
            &format!("<{}>;alg=rsa-sha256{bodies};sig=\"{signature}\"", self.certificate_url),
        );
        Ok(message.to_bytes())
    }
}

pub(super) fn far_end(message: &Message) -> &'static str {
    if message.method().is_some() { "to" } else { "from" }
}
