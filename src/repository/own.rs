//! The repository as a source for a verifier in the same process.

use std::sync::Arc;

use bytes::Bytes;

use super::Repository;
use crate::authority::locator::Locator;
use crate::calls::sources::{Own, Standing};
use crate::pki::certificate::Certificate;
use crate::pki::ocsp::Status;
use crate::pki::profile::Serial;
use crate::tn::Number;

const STALE: &str = "this node cannot vouch for its data just now";

pub struct OwnCa {
    pub repository: Arc<Repository>,
    pub public_url: String,
}

impl Own for OwnCa {
    fn anchors(&self) -> Vec<Arc<Certificate>> {
        self.repository.state.read().roots.values().map(|(_, root)| root.clone()).collect()
    }

    fn chain(&self, url: &str) -> Option<Result<Bytes, String>> {
        let (id, _) =
            url.strip_prefix(&self.public_url)?.strip_prefix("/certs/")?.split_once('.')?;
        let chain = Locator::parse(id).and_then(|locator| self.repository.chain(locator).ok());
        Some(chain.map(|chain| chain.body).ok_or("there is no certificate at that URL".to_owned()))
    }

    fn standing(
        &self,
        certificate: &Certificate,
        number: Option<Number>,
    ) -> Option<Result<Standing, String>> {
        let state = self.repository.state.read();
        let entry = state
            .by_serial
            .get(&Serial(certificate.serial_number().as_bytes().try_into().ok()?))
            .filter(|entry| *entry.der == *certificate.der())?;
        Some(self.repository.now().map_err(|_| STALE.to_owned()).map(|now| {
            let status = entry.status(now);
            let listed = state
                .scope(entry)
                .zip(number)
                .is_some_and(|(list, number)| list.numbers.contains(number));
            Standing { status, in_scope: listed && status == Status::Good }
        }))
    }
}

impl Repository {
    /// The locator of the certificate with exactly this DER.
    pub fn locator_of(&self, certificate: &Certificate) -> Option<Locator> {
        let serial = Serial(certificate.serial_number().as_bytes().try_into().ok()?);
        self.state
            .read()
            .by_serial
            .get(&serial)
            .filter(|entry| *entry.der == *certificate.der())
            .map(|entry| entry.locator)
    }
}
