//! A verifier's view of certificates, from outside: no database, and only what URLs give.

pub mod credential;
pub mod path;
pub mod sources;
pub mod steps;
