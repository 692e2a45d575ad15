//! Other people's CRLs, indirect ones included.

use std::collections::HashMap;

use der::Decode;
use der::oid::AssociatedOid;
use time::OffsetDateTime;
use x509_cert::crl::CertificateList;
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    AuthorityInfoAccessSyntax, CrlNumber, CrlReason, IssuingDistributionPoint,
};
use x509_cert::name::Name;

use super::{Reason, Revoked};
use crate::pki::certificate::{Certificate, moment, same_name, urls_in};
use crate::pki::{crypto, oid};

/// A complete CRL. Parsing vouches for nothing.
pub struct Crl {
    pub der: Vec<u8>,
    pub issuer: Name,
    pub number: Option<i64>,
    pub this_update: OffsetDateTime,
    pub next_update: Option<OffsetDateTime>,
    /// Which certificates it is about, when it says.
    pub scope: Option<IssuingDistributionPoint>,
    /// Where its signer's certificate is.
    pub signer_url: Option<String>,
    /// By serial. Each has its issuer's name.
    pub entries: HashMap<Vec<u8>, Vec<Revoked>>,
}

impl Crl {
    /// Nothing, for one that is malformed or has a critical extension that we do not act on, as a delta CRL does.
    pub fn from_der(der: Vec<u8>) -> Option<Self> {
        let body = <CertificateList>::from_der(&der).ok()?.tbs_cert_list;
        let extensions = body.crl_extensions.unwrap_or_default();
        let (mut entries, mut issuer) = (HashMap::<_, Vec<_>>::new(), body.issuer.clone());
        for entry in body.revoked_certificates.into_iter().flatten() {
            let extensions = entry.crl_entry_extensions.unwrap_or_default();
            understood(&extensions, oid::CERTIFICATE_ISSUER)?;
            // RFC 5280 section 5.3.3: an entry's issuer carries over to those that follow.
            if let Some(names) = value(&extensions, oid::CERTIFICATE_ISSUER) {
                issuer =
                    Vec::<GeneralName>::from_der(names).ok()?.into_iter().find_map(|name| {
                        if let GeneralName::DirectoryName(name) = name { Some(name) } else { None }
                    })?;
            }
            let reason = value(&extensions, CrlReason::OID)
                .and_then(|code| Reason::from_code(CrlReason::from_der(code).ok()? as u32))
                .unwrap_or_default();
            let serial = entry.serial_number.as_bytes().to_vec();
            entries.entry(serial.clone()).or_default().push(Revoked {
                serial,
                at: moment(entry.revocation_date),
                reason,
                issuer: Some(issuer.clone()),
            });
        }
        understood(&extensions, oid::ISSUING_DISTRIBUTION_POINT)?;
        let accesses = value(&extensions, AuthorityInfoAccessSyntax::OID)
            .and_then(|value| AuthorityInfoAccessSyntax::from_der(value).ok());
        let signer = accesses
            .into_iter()
            .flat_map(|accesses| accesses.0)
            .filter(|access| access.access_method == oid::CA_ISSUERS);
        Some(Self {
            number: value(&extensions, CrlNumber::OID)
                .and_then(|number| i64::from_der(number).ok()),
            scope: value(&extensions, oid::ISSUING_DISTRIBUTION_POINT)
                .map(IssuingDistributionPoint::from_der)
                .transpose()
                .ok()?,
            signer_url: urls_in(signer.map(|access| access.access_location)).next(),
            this_update: moment(body.this_update),
            next_update: body.next_update.map(moment),
            issuer: body.issuer,
            entries,
            der,
        })
    }

    pub fn is_signed_by(&self, signer: &Certificate) -> bool {
        same_name(&self.issuer, signer.subject())
            && signer.may(x509_cert::ext::pkix::KeyUsage::crl_sign)
            && crypto::is_signed_by(&self.der, signer.subject_public_key_info())
    }

    /// When it says that this certificate was revoked, if it does.
    pub fn revocation(&self, issuer: &Name, serial: &[u8]) -> Option<OffsetDateTime> {
        self.entries
            .get(serial)?
            .iter()
            .find(|entry| entry.issuer.as_ref().is_some_and(|name| same_name(name, issuer)))
            .map(|entry| entry.at)
    }
}

fn value(extensions: &[Extension], id: der::oid::ObjectIdentifier) -> Option<&[u8]> {
    extensions
        .iter()
        .find(|extension| extension.extn_id == id)
        .map(|extension| extension.extn_value.as_bytes())
}

fn understood(extensions: &[Extension], critical: der::oid::ObjectIdentifier) -> Option<()> {
    extensions
        .iter()
        .all(|extension| !extension.critical || extension.extn_id == critical)
        .then_some(())
}
