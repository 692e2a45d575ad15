//! P-Asserter (draft-kaplan-sip-asserter-identity-00): a domain signs the P-Asserted-Identity that it inserts.
//!
//! The draft expired, and STIR does not use it. Only the CLI and the whole-message API call this module.

mod digest;
mod examiner;
mod generator;

pub use examiner::{Examiner, Judgement, Requirements};
pub use generator::{Asserting, Generator};

use crate::calls::message::Message;

/// A node's part in it.
pub struct Service {
    pub generator: Option<Generator>,
    pub examiner: Examiner,
}

/// Section 8: what a proxy removes before a hop that it does not trust.
pub fn strip(message: &mut Message) {
    message.remove("p-asserted-identity");
    remove_signature(message);
}

fn remove_signature(message: &mut Message) {
    ["p-asserter", "p-asserter-info", "p-original-to"].iter().for_each(|name| message.remove(name));
}
