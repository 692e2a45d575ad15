//! What EST (RFC 7030) asks for, in terms of the one issuance path.

use zeroize::Zeroizing;

use super::CertificateRequest;
use super::requests::{issue_requested, renew};
use crate::authority::certificates::store::{self, Stored};
use crate::authority::change::{Change, Mode};
use crate::authority::{Actor, Authority, Refusal, Result, hierarchies, holders, issuers};
use crate::pki::certificate::{Certificate, same_name};
use crate::pki::cms;
use crate::pki::csr::Csr;
use crate::pki::signer::{KeyAlgorithm, SoftwareKey};

/// Who enrols, under which issuer.
pub struct Enrolment<'a> {
    pub actor: &'a Actor,
    /// For an admin's token, which names no holder itself.
    pub holder: &'a str,
    pub issuer: Option<&'a str>,
}

/// A key that the CA made and does not keep.
pub struct MadeKey {
    pub pkcs8: Zeroizing<Vec<u8>>,
    /// The same, as a signed RFC 5958 package.
    pub package: Zeroizing<Vec<u8>>,
    pub certificate: Vec<u8>,
}

impl Authority {
    /// Gives the certificate's DER. With `again`, it succeeds the holder's newest certificate for that
    /// key, or else with that subject, on the same terms; a CSR that states its own scope is a new request.
    pub async fn enrol(
        &self,
        enrolment: Enrolment<'_>,
        csr: &[u8],
        again: bool,
    ) -> Result<Vec<u8>> {
        self.change(enrolment.actor, "certificate.issue", Mode::Shared, async |change| {
            let csr = Csr::parse(csr).map_err(|error| Refusal::BadCsr.because(error))?;
            let (request, holder_id) = enrolment.request(change.db(), &csr).await?;
            if again && csr.tn_auth_list.is_none() {
                let old = enrolment.predecessor(change, holder_id, &csr).await?;
                return Ok(renew(change, &old, Some(csr), None).await?.der);
            }
            Ok(issue_requested(change, request, csr).await?.der)
        })
        .await
    }

    /// Makes the key here. The default issuer's intermediate signs its package.
    pub async fn enrol_with_made_key(
        &self,
        enrolment: Enrolment<'_>,
        csr: &[u8],
    ) -> Result<MadeKey> {
        self.change(enrolment.actor, "certificate.issue", Mode::Shared, async |change| {
            let key = SoftwareKey::generate(KeyAlgorithm::P256)?;
            let csr =
                Csr::for_made_key(csr, &key).map_err(|error| Refusal::BadCsr.because(error))?;
            let (request, _) = enrolment.request(change.db(), &csr).await?;
            let (certificate, default) = (
                issue_requested(change, request, csr).await?.der,
                hierarchies::find(change.db(), None).await?,
            );
            let (now, pkcs8) = (change.now, key.to_pkcs8()?);
            let signer = issuers::signer_for(change, &default, &[], now).await?;
            Ok(MadeKey {
                package: cms::key_package(&pkcs8, &signer.issuer)?.into(),
                pkcs8,
                certificate,
            })
        })
        .await
    }

    /// An issuer's root and valid intermediates, in DER.
    pub async fn ca_certificates(&self, issuer: Option<&str>) -> Result<Vec<Vec<u8>>> {
        let (mut db, mut found) = (self.pool.acquire().await?, Vec::new());
        let hierarchy = hierarchies::find(&mut db, issuer).await?;
        for id in issuers::at_top(&mut db, hierarchy.id).await? {
            let stored = store::by_id(&mut db, id).await?;
            found.extend(
                (stored.status(self.clock.now()) == crate::authority::certificates::Status::Valid)
                    .then_some(stored.der),
            );
        }
        Ok(found)
    }
}

impl Enrolment<'_> {
    async fn predecessor(
        &self,
        change: &mut Change<'_>,
        holder_id: i64,
        csr: &Csr,
    ) -> Result<Stored> {
        let mut earlier = store::renewable(change.now, change.db(), holder_id).await?;
        earlier.retain(|old| old.hierarchy == self.issuer.unwrap_or(hierarchies::DEFAULT));
        let same_key = |old: &&Stored| old.key_fingerprint == csr.public_key.fingerprint();
        let same_subject = |old: &&Stored| {
            Certificate::from_der(old.der.clone())
                .is_ok_and(|old| same_name(old.subject(), &csr.subject))
        };
        let found = earlier.iter().find(same_key).or_else(|| earlier.iter().find(same_subject));
        let message =
            "no current certificate of yours has this CSR's key or subject; use simpleenroll";
        found.cloned().ok_or_else(|| Refusal::BadCsr.because(message))
    }

    async fn request(
        &self,
        db: &mut sqlx::PgConnection,
        csr: &Csr,
    ) -> Result<(CertificateRequest, i64)> {
        // RFC 7030 section 3.5 has the server check it against tls-unique, which TLS 1.3 does not have.
        if csr.has_challenge {
            return Err(Refusal::BadCsr.because(
                "channel binding is not offered; make the CSR without a challengePassword",
            ));
        }
        let holder = match self.actor.holder_id() {
            Some(id) => holders::by_id(db, id).await?,
            None => holders::find(db, self.holder).await?,
        };
        Ok((
            CertificateRequest {
                holder: holder.exact_name(),
                issuer: self.issuer.map(str::to_owned),
                ..Default::default()
            },
            holder.id,
        ))
    }
}
