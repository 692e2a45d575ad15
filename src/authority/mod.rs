//! The decisions, and their SQL: who holds what, who may have which certificate, and what follows
//! when either changes.
//!
//! Every edge calls the methods of [`Authority`] with an [`Actor`], and access is checked here.
//! Every write runs as one [`change`].

pub mod accounts;
pub mod acme;
mod actor;
pub mod audit;
mod batches;
mod blocked_keys;
mod cascade;
pub mod certificates;
mod change;
mod crls;
pub mod delegations;
pub mod enrolment;
mod error;
pub mod events;
mod grants;
pub mod health;
pub mod hierarchies;
pub mod holders;
pub mod impact;
pub mod installation;
pub mod issuance;
mod issuers;
pub mod jobs;
pub mod keyring;
pub mod ledger;
pub mod locator;
pub mod outside_root;
mod page;
pub mod published;
mod replacement;
pub mod revocation;
pub mod rotation;
mod scope;
pub mod secrets;
pub mod signers;
pub mod throttle;
pub mod tokens;
pub mod webhooks;

use std::sync::Arc;

pub use actor::{Access, Actor};
pub use error::{Error, Refusal, Result};
use keyring::Keyring;
use locator::Urls;
pub use page::{Page, PageRequest};
pub use scope::{NumbersInput, Scope};
use sqlx::PgPool;
use time::Duration;

use crate::clock::Clock;
use crate::database::feed::Barrier;
use crate::fetch::Fetcher;
use crate::tn::Region;

pub struct Authority {
    pub(crate) pool: PgPool,
    pub(crate) keyring: Arc<Keyring>,
    pub(crate) barrier: Arc<Barrier>,
    pub(crate) fetcher: Fetcher,
    pub(crate) clock: Clock,
    pub(crate) urls: Urls,
    pub(crate) policy: Policy,
    pub(crate) tally: health::Tally,
}

/// The operator's choices that bear on decisions.
#[derive(Clone)]
pub struct Policy {
    /// How long a certificate whose ranges claim too much stays valid beside its replacement.
    pub grace: Duration,
    /// The country of holders who name none.
    pub country: String,
    /// Whose national numbers are understood.
    pub region: Option<Region>,
    /// Outside authorities whose tokens are good for SPC certificates: signers, or roots above them.
    pub token_authorities: Vec<Arc<crate::pki::certificate::Certificate>>,
    pub acme_requires_binding: bool,
    /// Without one, there is no proof of possession.
    pub gateway: Option<enrolment::possession::Gateway>,
}
