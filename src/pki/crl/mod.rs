//! Certificate revocation lists (RFC 5280 section 5), and the reasons for revoking.

mod reading;

use der::Encode;
use der::asn1::{OctetString, UtcTime};
use der::oid::{AssociatedOid, ObjectIdentifier};
pub use reading::Crl;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use x509_cert::Version;
use x509_cert::crl::{RevokedCert, TbsCertList};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{
    AccessDescription, AuthorityInfoAccessSyntax, AuthorityKeyIdentifier, CrlNumber, CrlReason,
    IssuingDistributionPoint,
};
use x509_cert::name::Name;
use x509_cert::serial_number::SerialNumber;
use x509_cert::time::Time;

use super::profile::{Issuer, uri};
use super::{Error, oid, signer};

/// Why a certificate was revoked. There is no hold: a revocation is for good.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    sqlx::Type,
    clap::ValueEnum,
)]
#[serde(rename_all = "kebab-case")]
#[sqlx(type_name = "text", rename_all = "kebab-case")]
pub enum Reason {
    #[default]
    Unspecified,
    /// Also blocks the key, and revokes its other certificates
    #[serde(alias = "keyCompromise")]
    #[value(aliases = ["keyCompromise", "key_compromise"])]
    KeyCompromise,
    /// The same, for a CA's key
    #[serde(alias = "cACompromise")]
    #[value(aliases = ["cACompromise", "ca_compromise"])]
    CaCompromise,
    #[serde(alias = "affiliationChanged")]
    #[value(aliases = ["affiliationChanged", "affiliation_changed"])]
    AffiliationChanged,
    Superseded,
    #[serde(alias = "cessationOfOperation")]
    #[value(aliases = ["cessationOfOperation", "cessation_of_operation"])]
    CessationOfOperation,
    #[serde(alias = "privilegeWithdrawn")]
    #[value(aliases = ["privilegeWithdrawn", "privilege_withdrawn"])]
    PrivilegeWithdrawn,
}

pub struct Revoked {
    pub serial: Vec<u8>,
    pub at: OffsetDateTime,
    pub reason: Reason,
    /// On an indirect CRL, whose certificate it is.
    pub issuer: Option<Name>,
}

impl Reason {
    pub fn is_compromise(self) -> bool {
        matches!(self, Self::KeyCompromise | Self::CaCompromise)
    }

    /// The code on the wire. RFC 5280 section 5.3.1 would rather have none than "unspecified".
    pub(super) fn code(self) -> Option<CrlReason> {
        Some(match self {
            Self::Unspecified => return None,
            Self::KeyCompromise => CrlReason::KeyCompromise,
            Self::CaCompromise => CrlReason::CaCompromise,
            Self::AffiliationChanged => CrlReason::AffiliationChanged,
            Self::Superseded => CrlReason::Superseded,
            Self::CessationOfOperation => CrlReason::CessationOfOperation,
            Self::PrivilegeWithdrawn => CrlReason::PrivilegeWithdrawn,
        })
    }

    pub fn from_code(code: u32) -> Option<Self> {
        <Self as clap::ValueEnum>::value_variants()
            .iter()
            .copied()
            .find(|reason| reason.code().map_or(0, |own| own as u32) == code)
    }
}

/// A CRL, before it is signed.
pub struct Draft {
    pub number: u64,
    pub this_update: OffsetDateTime,
    pub next_update: OffsetDateTime,
    pub revoked: Vec<Revoked>,
    /// For an indirect CRL: its own URL, and that of its signer's certificate.
    pub indirect: Option<(String, String)>,
}

impl Draft {
    pub fn sign(self, signer: &Issuer) -> Result<Vec<u8>, Error> {
        let identifier = OctetString::new(signer.certificate.key_identifier().unwrap_or_default())?;
        let mut extensions = vec![
            extension(
                AuthorityKeyIdentifier::OID,
                false,
                &AuthorityKeyIdentifier { key_identifier: Some(identifier), ..Default::default() },
            )?,
            extension(CrlNumber::OID, false, &self.number)?,
        ];
        if let Some((url, signer_url)) = &self.indirect {
            let point = IssuingDistributionPoint {
                distribution_point: Some(DistributionPointName::FullName(vec![uri(url)?])),
                only_contains_user_certs: false,
                only_contains_ca_certs: false,
                only_some_reasons: None,
                indirect_crl: true,
                only_contains_attribute_certs: false,
            };
            extensions.push(extension(oid::ISSUING_DISTRIBUTION_POINT, true, &point)?);
            let signer = AccessDescription {
                access_method: oid::CA_ISSUERS,
                access_location: uri(signer_url)?,
            };
            extensions.push(extension(AuthorityInfoAccessSyntax::OID, false, &vec![signer])?);
        }
        let entries =
            self.revoked.into_iter().map(Revoked::entry).collect::<der::Result<Vec<_>>>()?;
        let body = TbsCertList {
            version: Version::V2,
            signature: signer.key.public_key().algorithm.signature_identifier(),
            issuer: signer.certificate.subject().clone(),
            this_update: time(self.this_update)?,
            next_update: Some(time(self.next_update)?),
            revoked_certificates: (!entries.is_empty()).then_some(entries),
            crl_extensions: Some(extensions),
        };
        signer::signed(&body.to_der()?, &*signer.key)
    }
}

impl Revoked {
    fn entry(self) -> der::Result<RevokedCert> {
        let reason = self.reason.code().map(|code| extension(CrlReason::OID, false, &code));
        let issuer = self.issuer.map(|name| {
            extension(oid::CERTIFICATE_ISSUER, true, &vec![GeneralName::DirectoryName(name)])
        });
        let extensions = reason.into_iter().chain(issuer).collect::<der::Result<Vec<_>>>()?;
        Ok(RevokedCert {
            serial_number: SerialNumber::new(&self.serial)?,
            revocation_date: time(self.at)?,
            crl_entry_extensions: (!extensions.is_empty()).then_some(extensions),
        })
    }
}

fn extension(
    extn_id: ObjectIdentifier,
    critical: bool,
    value: &impl Encode,
) -> der::Result<Extension> {
    Ok(Extension { extn_id, critical, extn_value: OctetString::new(value.to_der()?)? })
}

/// RFC 5280 section 5.1.2.4: UTCTime for as long as it lasts.
fn time(at: OffsetDateTime) -> der::Result<Time> {
    let at = der::DateTime::from_system_time(at.into())?;
    Ok(UtcTime::from_date_time(at).map_or_else(|_| Time::GeneralTime(at.into()), Time::UtcTime))
}
