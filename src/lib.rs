//! A certification authority for telephone numbers (STIR, RFC 8226).
//!
//! Most users want the `stirca` command and its JSON API. The library offers [`Server`], to run a
//! node inside another program, [`calls`], to sign and verify calls, and [`tn`], for telephone numbers and sets of them.

#![warn(missing_docs)]

mod asserter;
mod authority;
mod cache;
pub mod calls;
mod cli;
mod clock;
mod database;
mod fetch;
mod files;
#[cfg(test)]
mod fuzz;
mod http;
mod import;
mod pki;
mod repository;
mod server;
mod sip;
mod switchboard;
mod text;
pub mod tn;

pub use cli::run;
pub use clock::Clock;
pub use server::{Config, Server, StartError};
