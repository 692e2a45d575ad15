//! An issuer whose root is offline or someone else's. We make the intermediate's key and its CSR, and
//! take in what the root signs.

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::audit::Entry;
use super::certificates::Role;
use super::certificates::store::{self, Stored};
use super::change::{Change, Mode};
use super::hierarchies::{self, Hierarchy, Issuer};
use super::{Actor, Authority, Refusal, Result, crls, issuers, revocation};
use crate::pki::certificate::Certificate;
use crate::pki::crl::{Crl, Reason};
use crate::pki::lint::{self, Severity};
use crate::pki::{crypto, csr, pem};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct IntermediateRequest {
    /// In PEM. It asks for the URL at which this service will serve the root's CRL.
    pub csr: String,
}

/// What the root has signed: either or both, in PEM.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Signed {
    pub certificate: Option<String>,
    pub crl: Option<String>,
}

impl Authority {
    /// A CSR for the next intermediate. Until that is imported, each is for the same key.
    pub async fn request_intermediate(
        &self,
        actor: &Actor,
        name: &str,
    ) -> Result<IntermediateRequest> {
        self.change(actor, "issuer.request", Mode::Exclusive, async |change| {
            actor.require_admin()?;
            let (hierarchy, root, _) = outside(change, name).await?;
            let key = match hierarchies::next_key(change, &hierarchy).await? {
                Some((public_key, sealed)) => self.keyring.signer(public_key, &sealed)?,
                None => {
                    let new = self.keyring.generate(hierarchy.key_algorithm, true).await?;
                    hierarchies::set_next_key(
                        change,
                        &hierarchy,
                        Some((&new.signer.public_key().bits, &new.sealed)),
                    )
                    .await?;
                    new.signer
                }
            };
            change.audit(Entry::new(
                "issuer.request",
                format!("wrote a CSR for an intermediate of {}", hierarchy.name),
            ));
            let subject = issuers::name_at_top(&hierarchy, Role::Intermediate, key.public_key())?;
            Ok(IntermediateRequest {
                csr: csr::for_intermediate(
                    &*key,
                    &subject,
                    &self.urls.crl(&crypto::sha1(root.key_bits())),
                )?,
            })
        })
        .await
    }

    pub async fn import_signed(&self, actor: &Actor, name: &str, signed: Signed) -> Result<Issuer> {
        self.change(actor, "issuer.import", Mode::Exclusive, async |change| {
            actor.require_admin()?;
            let (hierarchy, root, root_id) = outside(change, name).await?;
            if let Some(certificate) = &signed.certificate {
                import_intermediate(change, &hierarchy, (&root, root_id), certificate).await?;
            }
            if let Some(crl) = &signed.crl {
                import_crl(change, (&root, root_id), crl).await?;
            }
            Ok(())
        })
        .await?;
        self.issuer(name).await
    }
}

/// Records a new hierarchy's root, whose key we do not have.
pub(super) async fn adopt(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    text: &str,
) -> Result<()> {
    let root = read("root", text)?;
    if !root.is_ca() || !root.is_signed_by(&root) || root.not_after() <= change.now {
        return Err(Refusal::Invalid
            .at("root", "the root must be a self-signed CA certificate that has not expired"));
    }
    record(change, hierarchy, Role::Root, &root, None).await.map(drop)
}

async fn import_intermediate(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    (root, root_id): (&Certificate, i64),
    text: &str,
) -> Result<()> {
    let (certificate, refuse) = (read("certificate", text)?, |why: &str| {
        Refusal::Invalid.at("certificate", format!("the certificate {why}"))
    });
    let (_, sealed) = hierarchies::next_key(change, hierarchy)
        .await?
        .filter(|(key, _)| key.bits == certificate.key_bits())
        .ok_or_else(|| refuse("is not for the key of this issuer's CSR"))?;
    if !certificate.is_ca()
        || !certificate.is_signed_by(root)
        || !(certificate.not_before()..certificate.not_after()).contains(&change.now)
    {
        return Err(refuse("must be a CA certificate, valid now, that this issuer's root signed"));
    }
    if hierarchy.profile == lint::Profile::Stir
        && !certificate
            .key_usage()
            .is_some_and(|usage| usage.crl_sign() && usage.digital_signature())
    {
        return Err(refuse("needs cRLSign and digitalSignature, for its CRL and OCSP"));
    }
    if let Some(finding) = lint::check(hierarchy.profile, &certificate, Some(root))
        .into_iter()
        .find(|finding| finding.severity != Severity::Notice)
    {
        return Err(refuse(&format!("breaks a rule: {finding}")));
    }
    let stored = record(change, hierarchy, Role::Intermediate, &certificate, Some(root_id)).await?;
    issuers::keep_key(change, &stored, sealed).await?;
    hierarchies::set_next_key(change, hierarchy, None).await
}

/// Serves the root's CRL, and ends any of our intermediates that it lists.
async fn import_crl(
    change: &mut Change<'_>,
    (root, root_id): (&Certificate, i64),
    text: &str,
) -> Result<()> {
    let refuse = |why: &dyn std::fmt::Display| Refusal::Invalid.at("crl", format!("the CRL {why}"));
    let der = pem::decode(text.as_bytes(), pem::CRL)
        .map_err(|error| refuse(&format!("cannot be read: {error}")))?
        .remove(0);
    let crl = Crl::from_der(der)
        .filter(|crl| crl.is_signed_by(root))
        .ok_or_else(|| refuse(&"is damaged, or is not signed by this issuer's root"))?;
    let next_update: OffsetDateTime =
        crl.next_update.filter(|&at| at > change.now).ok_or_else(|| refuse(&"has run out"))?;
    if !crls::store(
        change,
        root_id,
        crl.number.unwrap_or_default(),
        crl.this_update,
        next_update,
        crl.der.clone(),
    )
    .await?
    {
        return Err(refuse(&"has no higher a number than the one being served"));
    }
    let now = change.now;
    let mut listed = store::signed_by(change.db(), &[root_id], now).await?;
    listed.retain(|intermediate| crl.revocation(root.subject(), &intermediate.serial).is_some());
    revocation::revoke_all(change, listed, Reason::Unspecified, "its root's CRL lists it", now)
        .await?;
    change.audit(Entry::new(
        "issuer.import",
        format!("imported CRL {} of {}", crl.number.unwrap_or_default(), root.title()),
    ));
    Ok(())
}

async fn record(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    role: Role,
    certificate: &Certificate,
    issuer_id: Option<i64>,
) -> Result<Stored> {
    if store::find(change.db(), &Actor::system(), &certificate.serial()).await.is_ok() {
        return Err(Refusal::Conflict.because(format!(
            "a certificate with the serial of {} is already here; have it signed with a random one",
            certificate.title()
        )));
    }
    issuers::record_at_top(change, hierarchy, role, certificate, issuer_id).await
}

/// The hierarchy, its root, and the root's id.
async fn outside(change: &mut Change<'_>, name: &str) -> Result<(Hierarchy, Certificate, i64)> {
    let hierarchy = hierarchies::find(change.db(), Some(name)).await?;
    if !hierarchy.outside_root {
        return Err(Refusal::Conflict.because(format!("this service has the key of {name}'s root; `stirca issuer roll` gives it a new intermediate")));
    }
    let id = issuers::at_top(change.db(), hierarchy.id).await?[0];
    Ok((hierarchy, Certificate::from_der(store::by_id(change.db(), id).await?.der)?, id))
}

fn read(field: &'static str, text: &str) -> Result<std::sync::Arc<Certificate>> {
    Ok(Certificate::read_all(text.as_bytes())
        .map_err(|why| Refusal::Invalid.at(field, format!("the {field} cannot be read: {why}")))?
        .remove(0))
}
