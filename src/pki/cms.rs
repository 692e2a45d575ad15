//! The two uses of CMS SignedData (RFC 5652) that EST has: certificates alone, and a signed key package (RFC 5958).

use der::asn1::{Any, OctetString};
use der::oid::ObjectIdentifier as Oid;
use der::{Decode, Encode, EncodeValue, Tag, TagNumber, Tagged};

use super::profile::Issuer;
use super::{Error, crypto, oid};

const DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.1");
const SIGNED_DATA: Oid = Oid::new_unwrap("1.2.840.113549.1.7.2");
const CONTENT_TYPE: Oid = Oid::new_unwrap("1.2.840.113549.1.9.3");
const MESSAGE_DIGEST: Oid = Oid::new_unwrap("1.2.840.113549.1.9.4");
const KEY_PACKAGE: Oid = Oid::new_unwrap("2.16.840.1.101.2.1.2.78.5");
const FIRST: Tag = Tag::ContextSpecific { constructed: true, number: TagNumber(0) };

pub fn certificates_only(certificates: &[&[u8]]) -> der::Result<Vec<u8>> {
    signed_data(1, Vec::new(), vec![any(&DATA)?], certificates, Vec::new())
}

/// A key in PKCS#8, as an AsymmetricKeyPackage that `signer` has signed.
pub fn key_package(key: &[u8], signer: &Issuer) -> Result<Vec<u8>, Error> {
    let package = vec![Any::from_der(key)?].to_der()?;
    let attribute = |id: Oid, value| any(&vec![any(&id)?, set(Tag::Set, vec![value])?]);
    let attributes = vec![
        attribute(CONTENT_TYPE, any(&KEY_PACKAGE)?)?,
        attribute(MESSAGE_DIGEST, any(&OctetString::new(crypto::sha256(&package))?)?)?,
    ];
    let digest = any(&vec![oid::SHA256])?;
    let info = vec![
        any(&1_u8)?,
        any(&vec![any(signer.certificate.issuer())?, any(signer.certificate.serial_number())?])?,
        digest.clone(),
        set(FIRST, attributes.clone())?,
        any(&signer.key.public_key().algorithm.signature_identifier())?,
        any(&OctetString::new(signer.key.sign(&set(Tag::Set, attributes)?.to_der()?)?)?)?,
    ];
    let content = vec![any(&KEY_PACKAGE)?, Any::new(FIRST, OctetString::new(package)?.to_der()?)?];
    Ok(signed_data(3, vec![digest], content, &[signer.certificate.der()], vec![any(&info)?])?)
}

fn signed_data(
    version: u8,
    digests: Vec<Any>,
    content: Vec<Any>,
    certificates: &[&[u8]],
    signers: Vec<Any>,
) -> der::Result<Vec<u8>> {
    let certificates =
        certificates.iter().map(|der| Any::from_der(der)).collect::<der::Result<_>>()?;
    let fields = vec![
        any(&version)?,
        set(Tag::Set, digests)?,
        any(&content)?,
        set(FIRST, certificates)?,
        set(Tag::Set, signers)?,
    ];
    vec![any(&SIGNED_DATA)?, Any::new(FIRST, fields.to_der()?)?].to_der()
}

fn any(value: &(impl Tagged + EncodeValue)) -> der::Result<Any> {
    Any::encode_from(value)
}

/// A SET OF under any tag. DER sorts its members by their encodings.
fn set(tag: Tag, members: Vec<Any>) -> der::Result<Any> {
    let mut members = members.iter().map(Encode::to_der).collect::<der::Result<Vec<_>>>()?;
    members.sort();
    Any::new(tag, members.concat())
}
