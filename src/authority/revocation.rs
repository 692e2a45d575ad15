//! Revocation, by request or by the CA's own hand. It is for good, and reaches all that is beneath.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use serde_json::json;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::audit::Entry;
use super::certificates::store::{self, Stored};
use super::certificates::{Certificate, Role};
use super::change::{Change, Mode};
use super::events::{self, EventKind};
use super::impact::{Effect, Impact};
use super::{Actor, Authority, Refusal, Result};
use crate::database::feed::Kind;
use crate::pki::crl::Reason;
use crate::text::label;

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RevocationRequest {
    pub reason: Reason,
    pub dry_run: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Revocation {
    #[serde(flatten)]
    pub certificate: Certificate,
    pub dry_run: bool,
    pub impact: Impact,
}

impl Authority {
    /// Revoking twice is no error, and a compromise may be reported of a certificate that has already ended.
    pub async fn revoke(
        &self,
        actor: &Actor,
        serial: &str,
        request: RevocationRequest,
    ) -> Result<Revocation> {
        self.change(
            actor,
            "certificate.revoke",
            Mode::exclusive_unless(request.dry_run),
            async |change| revoke_requested(change, serial, request).await,
        )
        .await
    }
}

async fn revoke_requested(
    change: &mut Change<'_>,
    serial: &str,
    request: RevocationRequest,
) -> Result<Revocation> {
    let (authority, actor) = (change.authority, change.actor);
    let (stored, now, reason) =
        (store::find(change.db(), actor, serial).await?, change.now, request.reason);
    change.concerns = stored.holder_id;
    if matches!(stored.role, Role::Root | Role::CrlSigner) {
        return Err(Refusal::Invalid.because("a root or its CRL signer cannot be revoked: verifiers must stop trusting it. Revoke its intermediates"));
    }
    if reason == Reason::CaCompromise && stored.role == Role::EndEntity {
        return Err(
            Refusal::Invalid.at("reason", "this is not a CA certificate; use key-compromise")
        );
    }
    if stored.not_after <= now && stored.revoked_at.is_none() && !reason.is_compromise() {
        return Err(Refusal::Conflict.because(format!(
            "certificate {} has expired, so there is nothing to revoke",
            stored.serial()
        )));
    }
    let mut targets = Vec::from_iter(
        (stored.revoked_at.is_none() && stored.not_after > now).then(|| stored.clone()),
    );
    // Its automatic replacements stand on its authority, unless it goes to make way for them.
    let mut successor =
        stored.replaced_by.clone().filter(|_| reason != Reason::Superseded && !targets.is_empty());
    while let Some(serial) = successor {
        let replacement = store::find(change.db(), actor, &hex::encode(serial)).await?;
        successor = replacement.replaced_by.clone();
        targets.extend(Some(replacement).filter(|replacement| replacement.revoked_at.is_none()));
    }
    if reason.is_compromise() {
        super::blocked_keys::block(change, &stored).await?;
        let same_key = store::with_key(change.db(), &stored.key_fingerprint, now).await?;
        targets.extend(same_key.into_iter().filter(|other| other.is_visible_to(actor)));
    }
    let impact = revoke_all(change, targets, reason, "on request", now).await?;
    let certificate = authority.describe(&store::by_id(change.db(), stored.id).await?)?;
    Ok(Revocation { certificate, dry_run: request.dry_run, impact })
}

/// Revokes these certificates, and all that those among them whose keys we hold have signed.
pub(super) async fn revoke_all(
    change: &mut Change<'_>,
    certificates: Vec<Stored>,
    reason: Reason,
    cause: &str,
    at: OffsetDateTime,
) -> Result<Impact> {
    let (mut impact, mut done) = (Impact::default(), HashSet::new());
    let (mut level, mut reason, mut cause) = (certificates, reason, cause);
    while !level.is_empty() {
        let mut issuer_ids = Vec::new();
        for certificate in level.iter().filter(|certificate| done.insert(certificate.id)) {
            revoke_one(change, certificate, reason, cause, at).await?;
            impact.note(change.actor, certificate, Effect::Revoked, None);
            if matches!(certificate.role, Role::Intermediate | Role::HostedCa) {
                issuer_ids.push(certificate.id);
            }
        }
        level = if issuer_ids.is_empty() {
            Vec::new()
        } else {
            store::signed_by(change.db(), &issuer_ids, at).await?
        };
        reason = if reason.is_compromise() {
            Reason::CaCompromise
        } else {
            Reason::CessationOfOperation
        };
        cause = "a CA certificate above it was revoked";
    }
    Ok(impact)
}

/// The job at the end of a grace period. It takes all that are due, so that their CRLs are signed once.
pub(super) async fn end_grace(change: &mut Change<'_>) -> Result<()> {
    for certificate in store::past_grace(change.now, change.db()).await? {
        let at = certificate.revoke_at.unwrap_or(change.now);
        revoke_one(change, &certificate, Reason::Superseded, "its grace period ended", at).await?;
    }
    Ok(())
}

async fn revoke_one(
    change: &mut Change<'_>,
    certificate: &Stored,
    reason: Reason,
    cause: &str,
    at: OffsetDateTime,
) -> Result<()> {
    store::set_revoked(change.db(), certificate.id, at, reason, cause).await?;
    change.stale_crls.extend(certificate.issuer_id);
    change.publish(Kind::Certificate, certificate.id);
    let message =
        format!("certificate {} was revoked ({}): {cause}", certificate.serial(), label(&reason));
    change.audit(Entry::new("certificate.revoke", message.clone()).certificate(certificate));
    let data = json!({"serial": certificate.serial(), "reason": reason, "replaced_by": certificate.replaced_by.as_ref().map(hex::encode)});
    events::emit_about(change, certificate, EventKind::CertificateRevoked, message, data).await
}
