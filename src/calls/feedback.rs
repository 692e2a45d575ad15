//! What an authentication service does with the response to a request that it signed (RFC 8224 section 6.1.1, RFC 9410).

use super::call::CallError;
use super::message::address::{bare, parameter};
use super::message::{Message, Start};
use super::passport::Identity;

/// What a response means for the signer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Feedback {
    /// Sign the request again in full form, and send it once more.
    pub retry_in_full_form: bool,
    /// The Reason values that named the request's PASSporTs.
    pub reasons: Vec<String>,
    /// The response without those, to pass upstream.
    pub message: Vec<u8>,
}

impl Feedback {
    /// Reads a response. `identities` are the Identity values that this service put into the request.
    pub fn new(identities: &[impl AsRef<str>], response: &[u8]) -> Result<Self, CallError> {
        let mut message = Message::parse(response)?;
        let Start::Response { status } = message.start else {
            return Err("the message is a request, not a response".into());
        };
        let own = Vec::from_iter(identities.iter().map(|value| Identity::parse(value.as_ref())));
        let is_own = |reason: &str| {
            let named = parameter(reason, "ppi").and_then(|ppi| Identity::parse(ppi).signature());
            bare(reason).eq_ignore_ascii_case("STIR")
                && named.is_some()
                && own.iter().any(|identity| identity.signature() == named)
        };
        let reasons = message
            .fields
            .list("reason")
            .filter(|reason| is_own(reason))
            .map(str::to_owned)
            .collect();
        message.remove_values("Reason", is_own);
        // A request that was already in full form is not tried again, so there is one retry at most.
        Ok(Self {
            retry_in_full_form: status == 438 && own.iter().any(Identity::is_compact),
            reasons,
            message: message.to_bytes(),
        })
    }
}
