//! Certificate revocation lists (RFC 5280 section 5), and the reasons for revoking.

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use x509_cert::ext::pkix::CrlReason;

use super::Error;
use super::profile::Issuer;
use super::signer::Guarded;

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
}

impl Reason {
    pub fn is_compromise(self) -> bool {
        matches!(self, Self::KeyCompromise | Self::CaCompromise)
    }

    /// The code on the wire. RFC 5280 section 5.3.1 would rather have none than "unspecified".
    pub(super) fn code(self) -> Option<CrlReason> {
        self.codes().map(|(code, _)| code)
    }

    fn codes(self) -> Option<(CrlReason, rcgen::RevocationReason)> {
        use rcgen::RevocationReason as Rcgen;
        Some(match self {
            Self::Unspecified => return None,
            Self::KeyCompromise => (CrlReason::KeyCompromise, Rcgen::KeyCompromise),
            Self::CaCompromise => (CrlReason::CaCompromise, Rcgen::CaCompromise),
            Self::AffiliationChanged => (CrlReason::AffiliationChanged, Rcgen::AffiliationChanged),
            Self::Superseded => (CrlReason::Superseded, Rcgen::Superseded),
            Self::CessationOfOperation => {
                (CrlReason::CessationOfOperation, Rcgen::CessationOfOperation)
            }
            Self::PrivilegeWithdrawn => (CrlReason::PrivilegeWithdrawn, Rcgen::PrivilegeWithdrawn),
        })
    }
}

/// A complete CRL, in DER.
pub fn sign(
    issuer: &Issuer,
    number: u64,
    this_update: OffsetDateTime,
    next_update: OffsetDateTime,
    revoked: Vec<Revoked>,
) -> Result<Vec<u8>, Error> {
    let signer = issuer.params()?;
    let entries = revoked.into_iter().map(|entry| rcgen::RevokedCertParams {
        serial_number: entry.serial.into(),
        revocation_time: entry.at,
        reason_code: entry.reason.codes().map(|(_, code)| code),
        invalidity_date: None,
    });
    let params = rcgen::CertificateRevocationListParams {
        this_update,
        next_update,
        crl_number: number.into(),
        issuing_distribution_point: None,
        revoked_certs: entries.collect(),
        key_identifier_method: signer.key_identifier_method.clone(),
    };
    let crl = Guarded::run(&*issuer.key, &|_| Ok(()), |key| {
        params.signed_by(&rcgen::Issuer::new(signer, key))
    })?;
    Ok(crl.der().to_vec())
}
