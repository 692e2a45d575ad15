//! The service's own credentials, outside STIR's hierarchy: for HTTPS, and for signing authority tokens.

use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair,
    KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use time::{Duration, OffsetDateTime};
use zeroize::Zeroizing;

use super::certificate::Certificate;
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
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let mut params = params("stirca", hosts, now, Duration::days(397))?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    params.use_authority_key_identifier_extension = true;
    let mut parent = CertificateParams::default();
    let ca = Certificate::from_der(ca_certificate.to_vec())?;
    parent.distinguished_name.push(DnType::CommonName, ca.common_name());
    let certificate =
        params.signed_by(&key, &rcgen::Issuer::new(parent, KeyPair::try_from(ca_key)?))?;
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

/// The self-signed certificate of the key that signs authority tokens.
pub fn create_token_signer(now: OffsetDateTime) -> Result<Credential, Error> {
    let key = KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?;
    let mut params = params("stirca token authority", Vec::new(), now, Duration::days(20 * 365))?;
    params.is_ca = IsCa::ExplicitNoCa;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    Ok((params.self_signed(&key)?.der().to_vec(), Zeroizing::new(key.serialize_der())))
}
