//! The object identifiers that this crate names itself.

use der::oid::ObjectIdentifier as Oid;

// RFC 8226 and RFC 9118
pub const TN_AUTH_LIST: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.1.26");
pub const CLAIM_CONSTRAINTS: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.1.27");
pub const ENHANCED_CLAIM_CONSTRAINTS: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.1.33");
pub const STIR_TN_LIST: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.14");

// RFC 6960, and the STIR extension to it
pub const OCSP: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1");
pub const OCSP_BASIC: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.1");
pub const OCSP_NONCE: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.2");
pub const OCSP_TN_QUERY: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.1.10");

// Attributes of names and requests
pub const COMMON_NAME: Oid = Oid::new_unwrap("2.5.4.3");
pub const SERIAL_NUMBER: Oid = Oid::new_unwrap("2.5.4.5");
pub const COUNTRY: Oid = Oid::new_unwrap("2.5.4.6");
pub const ORGANIZATION: Oid = Oid::new_unwrap("2.5.4.10");
pub const CHALLENGE_PASSWORD: Oid = Oid::new_unwrap("1.2.840.113549.1.9.7");

// RFC 5280
pub const CA_ISSUERS: Oid = Oid::new_unwrap("1.3.6.1.5.5.7.48.2");
pub const ISSUING_DISTRIBUTION_POINT: Oid = Oid::new_unwrap("2.5.29.28");
pub const CERTIFICATE_ISSUER: Oid = Oid::new_unwrap("2.5.29.29");

// The US SHAKEN certificate policy, versions 1.3 and 1.4
pub const US_POLICY_ARC: Oid = Oid::new_unwrap("2.16.840.1.114569.1.1");
pub const US_POLICY_1_3: Oid = Oid::new_unwrap("2.16.840.1.114569.1.1.3");
pub const US_POLICY_1_4: Oid = Oid::new_unwrap("2.16.840.1.114569.1.1.4");

// Keys, digests and signatures
pub const EC_PUBLIC_KEY: Oid = Oid::new_unwrap("1.2.840.10045.2.1");
pub const P256: Oid = Oid::new_unwrap("1.2.840.10045.3.1.7");
pub const P384: Oid = Oid::new_unwrap("1.3.132.0.34");
pub const P521: Oid = Oid::new_unwrap("1.3.132.0.35");
pub const RSA: Oid = Oid::new_unwrap("1.2.840.113549.1.1.1");
pub const ED25519: Oid = Oid::new_unwrap("1.3.101.112");
pub const SHA1: Oid = Oid::new_unwrap("1.3.14.3.2.26");
pub const SHA256: Oid = Oid::new_unwrap("2.16.840.1.101.3.4.2.1");
pub const ECDSA_SHA256: Oid = Oid::new_unwrap("1.2.840.10045.4.3.2");
pub const ECDSA_SHA384: Oid = Oid::new_unwrap("1.2.840.10045.4.3.3");
pub const ECDSA_SHA512: Oid = Oid::new_unwrap("1.2.840.10045.4.3.4");
pub const RSA_SHA256: Oid = Oid::new_unwrap("1.2.840.113549.1.1.11");
pub const RSA_SHA384: Oid = Oid::new_unwrap("1.2.840.113549.1.1.12");
pub const RSA_SHA512: Oid = Oid::new_unwrap("1.2.840.113549.1.1.13");
