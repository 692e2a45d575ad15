//! Stories told against a real server, with real PostgreSQL and HTTPS, and judged by other people's programs.

#![allow(clippy::unwrap_used)]

mod access;
mod accounts;
mod acme;
mod audit;
mod backup;
mod bad_input;
mod browser;
mod calls;
mod cascade;
mod delegation;
mod est;
mod events;
mod faults;
mod import;
mod issuance;
mod keys;
mod ledger;
mod limits;
mod model;
mod nodes;
mod repository;
mod serve;
mod shaken;
mod sip;
mod status;
mod support;
mod tools;
