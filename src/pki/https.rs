//! The self-issued HTTPS certificate, and the CA that clients trust for it. Neither has any part in STIR.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

use super::certificate::Certificate;
use super::profile::Issuer;
use super::signer::{Guarded, SoftwareKey};
use super::{Error, crypto};

/// A certificate in DER, and its key in PKCS#8.
pub type Credential = (Vec<u8>, Zeroizing<Vec<u8>>);

pub fn create_ca(now: OffsetDateTime) -> Result<Credential, Error> {
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let name = format!("stirca HTTPS CA {}", hex::encode(crypto::random::<4>()));
    let mut params = params(&name, Vec::new(), now, Duration::days(20 * 365))?;
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    Ok((params.self_signed(&key)?.der().to_vec(), Zeroizing::new(key.serialize_der())))
}

/// A server certificate for these host names and addresses.
pub fn create_server(
    ca_certificate: &[u8],
    ca_key: &[u8],
    hosts: Vec<String>,
    now: OffsetDateTime,
) -> Result<Credential, Error> {
    let ca = Issuer {
        certificate: Certificate::from_der(ca_certificate.to_vec())?,
        key: Box::new(SoftwareKey::from_pkcs8(ca_key)?),
    };
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let mut params = params("stirca", hosts, now, Duration::days(397))?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let parent = ca.params()?;
    let certificate = Guarded::run(&*ca.key, &|_| Ok(()), |signer| {
        params.signed_by(&key, &rcgen::Issuer::new(parent, signer))
    })?;
    Ok((certificate.der().to_vec(), Zeroizing::new(key.serialize_der())))
}

fn params(
    name: &str,
    hosts: Vec<String>,
    now: OffsetDateTime,
    lifetime: Duration,
) -> Result<CertificateParams, Error> {
    let mut params = CertificateParams::new(hosts)?;
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = now - Duration::DAY;
    params.not_after = params.not_before + lifetime;
    Ok(params)
}
