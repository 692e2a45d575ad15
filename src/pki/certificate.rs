//! A parsed certificate, ours or anyone's. Parsing vouches for nothing.

use std::sync::Arc;

use der::asn1::AnyRef;
use der::oid::{AssociatedOid, ObjectIdentifier};
use der::{Decode, Encode};
use time::OffsetDateTime;
use x509_cert::TbsCertificate;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AuthorityInfoAccessSyntax, AuthorityKeyIdentifier, BasicConstraints, CrlDistributionPoints,
    KeyUsage, SubjectKeyIdentifier,
};
use x509_cert::name::Name;
use x509_cert::time::Time;

use super::claims::ClaimConstraints;
use super::signer::PublicKey;
use super::tn_auth_list::{TnAuthList, TnAuthListError};
use super::{crypto, oid, pem};

/// Where the names are among a version 3 TBSCertificate's fields.
pub(super) const ISSUER_FIELD: usize = 3;
pub(super) const SUBJECT_FIELD: usize = 5;

#[derive(Clone, Debug)]
pub struct Certificate {
    der: Vec<u8>,
    fields: Fields,
}

/// The part of a certificate that is signed.
#[derive(Clone, Debug)]
pub struct Fields(TbsCertificate);

impl Certificate {
    pub fn from_der(der: Vec<u8>) -> der::Result<Self> {
        let fields = Fields(x509_cert::Certificate::from_der(&der)?.tbs_certificate().clone());
        Ok(Self { der, fields })
    }

    /// The certificates in a file or a response, in PEM or DER: at least one.
    pub fn read_all(input: &[u8]) -> Result<Vec<Arc<Self>>, String> {
        let blocks = pem::decode(input, pem::CERTIFICATE).map_err(|error| error.to_string())?;
        let parse = |der| {
            Self::from_der(der)
                .map(Arc::new)
                .map_err(|error| format!("it is not an X.509 certificate ({error})"))
        };
        blocks.into_iter().map(parse).collect()
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// Its subject, byte for byte.
    pub fn subject_der(&self) -> der::Result<Vec<u8>> {
        let body = Vec::<AnyRef<'_>>::from_der(&self.der)?
            .first()
            .ok_or(der::ErrorKind::Failed)?
            .to_der()?;
        Vec::<AnyRef<'_>>::from_der(&body)?
            .get(SUBJECT_FIELD)
            .ok_or(der::ErrorKind::Failed)?
            .to_der()
    }

    pub fn is_signed_by(&self, issuer: &Self) -> bool {
        crypto::is_signed_by(&self.der, issuer.subject_public_key_info())
    }
}

impl std::ops::Deref for Certificate {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        &self.fields
    }
}

impl Fields {
    pub fn from_der(der: &[u8]) -> der::Result<Self> {
        TbsCertificate::from_der(der).map(Self)
    }

    pub fn not_before(&self) -> OffsetDateTime {
        moment(self.validity().not_before)
    }

    pub fn not_after(&self) -> OffsetDateTime {
        moment(self.validity().not_after)
    }

    /// In hexadecimal.
    pub fn serial(&self) -> String {
        hex::encode(self.serial_number().as_bytes())
    }

    /// Its common name, or with none its whole subject.
    pub fn common_name(&self) -> String {
        self.subject()
            .common_name()
            .ok()
            .flatten()
            .map_or_else(|| self.subject().to_string(), String::from)
    }

    /// The same in quotes, for a message.
    pub fn title(&self) -> String {
        crate::text::quoted(&self.common_name())
    }

    pub fn key_bits(&self) -> &[u8] {
        self.subject_public_key_info().subject_public_key.raw_bytes()
    }

    /// The key, if it is of a kind that we certify.
    pub fn public_key(&self) -> Option<PublicKey> {
        PublicKey::of(self.subject_public_key_info())
    }

    pub fn all_extensions(&self) -> &[Extension] {
        self.extensions().map_or(&[], Vec::as_slice)
    }

    pub fn extension(&self, id: ObjectIdentifier) -> Option<&Extension> {
        self.all_extensions().iter().find(|extension| extension.extn_id == id)
    }

    /// An extension's value, if it is present and well formed.
    pub fn decoded<T: AssociatedOid + for<'a> Decode<'a>>(&self) -> Option<T> {
        T::from_der(self.extension(T::OID)?.extn_value.as_bytes()).ok()
    }

    pub fn is_ca(&self) -> bool {
        self.decoded::<BasicConstraints>().is_some_and(|constraints| constraints.ca)
    }

    /// How many CAs may stand beneath it, if it says.
    pub fn path_length(&self) -> Option<u8> {
        self.decoded::<BasicConstraints>()?.path_len_constraint
    }

    pub fn is_critical(&self, id: ObjectIdentifier) -> bool {
        self.extension(id).is_some_and(|extension| extension.critical)
    }

    /// Whether it signs CRLs on a CA's behalf, and nothing else.
    pub fn is_crl_signer(&self) -> bool {
        !self.is_ca()
            && self.key_usage().is_some_and(|usage| usage.crl_sign() && !usage.digital_signature())
    }

    pub fn key_usage(&self) -> Option<KeyUsage> {
        self.decoded()
    }

    /// Whether the key may be used so. With no key usage extension, it may be used for anything.
    pub fn may(&self, purpose: fn(&KeyUsage) -> bool) -> bool {
        self.extension(KeyUsage::OID).is_none()
            || self.key_usage().is_some_and(|usage| purpose(&usage))
    }

    /// Whether it names numbers, inline or by reference, and not only providers.
    pub fn states_numbers(&self) -> bool {
        let inline =
            self.tn_auth_list().and_then(Result::ok).is_some_and(|list| !list.numbers().is_empty());
        inline || self.access_urls(oid::STIR_TN_LIST).is_ok_and(|urls| !urls.is_empty())
    }

    pub fn key_identifier(&self) -> Option<Vec<u8>> {
        Some(self.decoded::<SubjectKeyIdentifier>()?.0.as_bytes().to_vec())
    }

    pub fn authority_key_identifier(&self) -> Option<Vec<u8>> {
        Some(self.decoded::<AuthorityKeyIdentifier>()?.key_identifier?.as_bytes().to_vec())
    }

    pub fn tn_auth_list(&self) -> Option<Result<TnAuthList, TnAuthListError>> {
        Some(TnAuthList::from_der(self.extension(oid::TN_AUTH_LIST)?.extn_value.as_bytes()))
    }

    /// The claim constraints, in whichever form they are present.
    pub fn claims(&self) -> der::Result<ClaimConstraints> {
        let extension = self
            .extension(oid::ENHANCED_CLAIM_CONSTRAINTS)
            .or(self.extension(oid::CLAIM_CONSTRAINTS));
        extension.map_or(Ok(ClaimConstraints::default()), |extension| {
            ClaimConstraints::from_der(extension.extn_value.as_bytes())
        })
    }

    /// The URL of each CRL distribution point, with the name of the CRL's signer when that is not the issuer.
    pub fn crl_points(&self) -> Vec<(String, Option<Name>)> {
        crl_points(self.decoded().unwrap_or_default())
    }

    /// The URLs that the AIA extension gives for `method`.
    pub fn access_urls(&self, method: ObjectIdentifier) -> der::Result<Vec<String>> {
        let Some(extension) = self.extension(AuthorityInfoAccessSyntax::OID) else {
            return Ok(Vec::new());
        };
        let accesses = AuthorityInfoAccessSyntax::from_der(extension.extn_value.as_bytes())?.0;
        let url = |location| match location {
            GeneralName::UniformResourceIdentifier(url) => Ok(url.to_string()),
            _ => Err(der::ErrorKind::Failed.into()),
        };
        accesses
            .into_iter()
            .filter(|access| access.access_method == method)
            .map(|access| url(access.access_location))
            .collect()
    }
}

impl std::ops::Deref for Fields {
    type Target = TbsCertificate;

    fn deref(&self) -> &TbsCertificate {
        &self.0
    }
}

/// RFC 5280 section 7.1, as far as real CAs need it: string type, case and runs of spaces do not count.
pub fn same_name(one: &Name, other: &Name) -> bool {
    let folded = |name: &Name| {
        let value =
            |bytes| crate::text::single_spaced(&String::from_utf8_lossy(bytes).to_lowercase());
        name.iter()
            .map(|attribute| (attribute.oid, value(attribute.value.value())))
            .collect::<Vec<_>>()
    };
    one == other || folded(one) == folded(other)
}

pub fn moment(time: Time) -> OffsetDateTime {
    OffsetDateTime::UNIX_EPOCH + time.to_unix_duration()
}

/// The text of each of a name's attributes of one type.
pub fn attributes(name: &Name, id: ObjectIdentifier) -> Vec<String> {
    name.iter()
        .filter(|attribute| attribute.oid == id)
        .map(|attribute| String::from_utf8_lossy(attribute.value.value()).into_owned())
        .collect()
}

pub(super) fn crl_points(points: CrlDistributionPoints) -> Vec<(String, Option<Name>)> {
    let mut found = Vec::new();
    for point in points.0 {
        let signer = point.crl_issuer.into_iter().flatten().find_map(|name| {
            if let GeneralName::DirectoryName(name) = name { Some(name) } else { None }
        });
        if let Some(DistributionPointName::FullName(names)) = point.distribution_point {
            found.extend(urls_in(names).map(|url| (url, signer.clone())));
        }
    }
    found
}

pub fn urls_in(names: impl IntoIterator<Item = GeneralName>) -> impl Iterator<Item = String> {
    names.into_iter().filter_map(|name| {
        if let GeneralName::UniformResourceIdentifier(url) = name {
            Some(url.to_string())
        } else {
            None
        }
    })
}
