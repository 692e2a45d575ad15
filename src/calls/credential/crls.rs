//! Whether a CRL speaks for a certificate, and what it says (RFC 5280 section 6.3).

use std::sync::Arc;

use parking_lot::RwLock;
use x509_cert::ext::pkix::name::DistributionPointName;
use x509_cert::name::Name;

use super::Checker;
use crate::pki::certificate::{Certificate, same_name, urls_in};
use crate::pki::crl::Crl;
use crate::pki::ocsp::Verified;
use crate::pki::pem;

/// A CRL, and its signer once that is known, so that it is hashed only once.
pub struct KnownCrl {
    crl: Crl,
    signer: RwLock<Option<Arc<Certificate>>>,
}

impl KnownCrl {
    /// Reads PEM or DER.
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        let der = pem::decode(bytes, pem::CRL).map_err(|error| error.to_string())?.pop();
        let crl = der.and_then(Crl::from_der).ok_or("it is not a complete CRL of version 2")?;
        Ok(Self { crl, signer: RwLock::new(None) })
    }

    fn is_signed_by(&self, signer: &Arc<Certificate>) -> bool {
        if self.signer.read().as_ref().is_some_and(|known| known.der() == signer.der()) {
            return true;
        }
        let signed = self.crl.is_signed_by(signer);
        if signed {
            *self.signer.write() = Some(signer.clone());
        }
        signed
    }

    fn covers(&self, certificate: &Certificate, url: Option<&str>, indirect: bool) -> bool {
        let Some(scope) = &self.crl.scope else { return !indirect };
        let points = match &scope.distribution_point {
            Some(DistributionPointName::FullName(names)) => Vec::from_iter(urls_in(names.clone())),
            _ => Vec::new(),
        };
        let other_kind = if certificate.is_ca() {
            scope.only_contains_user_certs
        } else {
            scope.only_contains_ca_certs
        };
        (points.is_empty() || points.iter().any(|point| Some(point.as_str()) == url))
            && (scope.indirect_crl || !indirect)
            && !(other_kind
                || scope.only_contains_attribute_certs
                || scope.only_some_reasons.is_some())
    }
}

impl Checker<'_> {
    pub(super) async fn fetched_crl(
        &self,
        url: &str,
        crl_issuer: Option<&Name>,
        certificate: &Certificate,
        issuer: &Arc<Certificate>,
    ) -> Result<Verified, String> {
        let known = self.sources.crl(url).await?;
        self.consult(&known, (Some(url), crl_issuer), certificate, issuer).await
    }

    /// What the CRLs that the operator gave say, if any speaks for this certificate.
    pub(super) async fn given_crls(
        &self,
        certificate: &Certificate,
        issuer: &Arc<Certificate>,
    ) -> Option<Verified> {
        let (points, mut answer) = (certificate.crl_points(), None);
        for known in &self.trust.crls {
            for index in 0..=points.len() {
                let point = points
                    .get(index)
                    .map_or((None, None), |(url, name)| (Some(url.as_str()), name.as_ref()));
                match self.consult(known, point, certificate, issuer).await {
                    Ok(revoked @ Verified::Revoked(_)) => return Some(revoked),
                    other => answer = answer.or(other.ok()),
                }
            }
        }
        answer
    }

    async fn consult(
        &self,
        known: &KnownCrl,
        (url, crl_issuer): (Option<&str>, Option<&Name>),
        certificate: &Certificate,
        issuer: &Arc<Certificate>,
    ) -> Result<Verified, String> {
        let (crl, indirect) =
            (&known.crl, crl_issuer.is_some_and(|name| !same_name(name, issuer.subject())));
        if !same_name(&crl.issuer, crl_issuer.unwrap_or(issuer.subject()))
            || !known.covers(certificate, url, indirect)
        {
            return Err("the CRL is about other certificates".to_owned());
        }
        if !(if indirect {
            self.has_trusted_signer(known).await
        } else {
            known.is_signed_by(issuer)
        }) {
            return Err(
                "the CRL is not signed by its issuer, or no trusted root is above that".to_owned()
            );
        }
        match crl.revocation(certificate.issuer(), certificate.serial_number().as_bytes()) {
            Some(at) => Ok(Verified::Revoked(at)),
            None if crl.next_update.is_none_or(|next| next < self.at) => {
                Err("the CRL is out of date".to_owned())
            }
            None => Ok(Verified::Good { confirmed: None }),
        }
    }

    /// An indirect CRL's signer is a trust anchor, or is at the URL in the CRL with a path to one.
    async fn has_trusted_signer(&self, known: &KnownCrl) -> bool {
        if self.trust.anchors.iter().any(|anchor| known.is_signed_by(anchor)) {
            return true;
        }
        let Some(url) = &known.crl.signer_url else { return false };
        let credential = self
            .sources
            .chain(url)
            .await
            .and_then(|chain| self.trust.credential(&chain, self.sources));
        credential.is_ok_and(|credential| {
            // Otherwise any delegate with a CA certificate could make itself a signer of that name.
            let is_delegated =
                credential.links.iter().any(|link| link.inline.is_some() || link.states_numbers);
            !is_delegated
                && credential.path.check_time(self.at).is_ok()
                && known.is_signed_by(&credential.links[0].certificate)
        })
    }
}
