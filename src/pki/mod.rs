//! The formats and cryptography of STIR certificates. No I/O, but for the PKCS#11 token.

pub mod certificate;
pub mod claims;
pub mod cms;
pub mod crl;
pub mod crypto;
pub mod csr;
pub mod https;
pub mod inspect;
pub mod jws;
pub mod lint;
pub mod master_key;
pub mod ocsp;
pub mod oid;
pub mod pem;
pub mod profile;
pub mod signer;
pub mod tn_auth_list;
pub mod token;

/// A failure to make something. Faults in what others made have error types of their own.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("DER: {0}")]
    Der(#[from] der::Error),
    #[error("building a certificate or CRL: {0}")]
    Build(#[from] rcgen::Error),
    #[error("the key could not be {0}")]
    Key(&'static str),
    #[error("the PKCS#11 token cannot be used: {0}")]
    Token(String),
    #[error("the master key does not open the stored {0}")]
    Unseal(String),
    #[error("the certificate would break a rule, so it was not signed: {}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))]
    Lint(Vec<lint::Finding>),
}
