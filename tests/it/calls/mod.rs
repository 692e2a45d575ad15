//! Signing and verifying calls.

mod asserter;
mod credentials;
mod hosted;
mod identities;
mod types;

use crate::support::calls::*;
use crate::support::*;

/// A slow machine must not make a signature stale.
const PATIENT: &str = "--freshness 1h";
