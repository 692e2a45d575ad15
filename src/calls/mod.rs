//! Signing and verifying calls (RFC 8224). It uses no database: only what messages and URLs give.
//!
//! ```no_run
//! use stirca::calls::{Call, Network, Policy, Reading, Verifier};
//!
//! # async fn example(roots: &[u8], invite: &[u8]) -> Result<(), stirca::calls::CallError> {
//! let verifier = Verifier::new(roots, Policy::default(), &Network::default())?;
//! let call = Call::from_message(invite, &Reading::default(), None)?;
//! let verdict = verifier.verify(&call, time::OffsetDateTime::now_utc()).await;
//! println!("{}", verdict.verstat());
//! # Ok(())
//! # }
//! ```

mod call;
pub(crate) mod credential;
pub(crate) mod draft;
mod feedback;
pub(crate) mod message;
pub(crate) mod party;
pub(crate) mod passport;
pub(crate) mod path;
mod rich_data;
mod signer;
pub(crate) mod sources;
pub(crate) mod steps;
pub(crate) mod trust;
mod verdict;
mod verifier;

use std::sync::Arc;

pub use call::{Call, CallError, CallerField, Dialog, Reading};
pub use credential::{Revocation, Vouched};
pub use draft::Signing;
pub use feedback::Feedback;
pub use passport::PassportType;
pub use signer::{Signed, Signer};
pub use steps::{Outcome, Step};
pub use verdict::{Judged, Validity, Verdict};
pub use verifier::{Policy, Verifier};

use crate::fetch::{Fetcher, Guard};
use crate::pki::certificate::Certificate;

/// RFC 8224's recommended limit on the age of a signature.
const FRESHNESS: time::Duration = time::Duration::MINUTE;

/// What may be fetched. The default is public addresses on the usual ports, under the system's HTTPS roots.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Network {
    /// More HTTPS roots, in PEM.
    pub tls_roots: Option<Vec<u8>>,
    /// Each a `HOST` or `HOST:PORT` to admit although it is private or on an unusual port.
    pub allowed_hosts: Vec<String>,
}

impl Network {
    fn sources(&self) -> Result<Arc<sources::Sources>, String> {
        let guard =
            Guard(self.allowed_hosts.iter().map(|host| host.parse()).collect::<Result<_, _>>()?);
        let roots = self.tls_roots.as_deref().map(Certificate::read_all).transpose()?;
        let fetcher = Fetcher::new(
            guard,
            &Vec::from_iter(roots.iter().flatten().map(|root| root.der().to_vec())),
        );
        Ok(Arc::new(sources::Sources::fetching(fetcher.map_err(|error| error.to_string())?)))
    }
}
