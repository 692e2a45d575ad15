//! Successors for certificates whose ranges claim too much: for the same key, with a grace period for the old one.

use serde_json::json;
use time::OffsetDateTime;

use super::audit::Entry;
use super::certificates::store::{self, Stored};
use super::change::Change;
use super::events::{self, EventKind};
use super::jobs::{self, JobKind};
use super::{Error, Result, issuance, revocation};
use crate::database::feed::Kind;
use crate::pki::crl::Reason;
use crate::text::moment;

/// Issues the replacements that a suspension held up.
pub(super) async fn issue_missing_replacements(change: &mut Change<'_>) -> Result<()> {
    for certificate in store::awaiting_replacement(change.now, change.db()).await? {
        if let Ok(replacement) = try_replace(change, &certificate).await? {
            announce(change, &certificate, Ok(replacement), certificate.revoke_at).await?;
        }
    }
    Ok(())
}

/// Replaces a certificate that claims too much, and says when it will be revoked; never, if it was at once.
///
/// That happens to a replacement which its holder has not collected while the original still works:
/// nobody can be using it, so a run of ports leaves one replacement and not a pile.
pub(super) async fn supersede(
    change: &mut Change<'_>,
    certificate: &Stored,
) -> Result<Option<OffsetDateTime>> {
    let originals = if certificate.uncollected {
        store::replaced_by(change.now, change.db(), certificate.id).await?
    } else {
        Vec::new()
    };
    let deadline = change.now + change.authority.policy.grace;
    if change.is_dry_run() {
        return Ok(originals.is_empty().then_some(deadline));
    }
    let replacement = try_replace(change, certificate).await?;
    if let Ok(replacement) = &replacement
        && !originals.is_empty()
    {
        store::set_replacement(change.db(), certificate.id, replacement.id).await?;
        let why = "it was replaced before its holder collected it";
        revocation::revoke_all(
            change,
            vec![certificate.clone()],
            Reason::Superseded,
            why,
            change.now,
        )
        .await?;
        for original in &originals {
            announce(change, original, Ok(replacement.clone()), original.revoke_at).await?;
        }
        return Ok(None);
    }
    store::set_deadline(change.db(), certificate.id, deadline).await?;
    change.publish(Kind::Certificate, certificate.id);
    jobs::schedule(change.db(), JobKind::EndGrace, certificate.id, deadline).await?;
    announce(change, certificate, replacement, Some(deadline)).await?;
    Ok(Some(deadline))
}

/// A refused replacement, as for a suspended holder, must not hold up the port that called for it.
async fn try_replace(
    change: &mut Change<'_>,
    certificate: &Stored,
) -> Result<Result<Stored, String>> {
    match issuance::replace(change, certificate).await {
        Ok(replacement) => Ok(Ok(replacement)),
        Err(error @ (Error::Refused { .. } | Error::Pki(_))) => {
            change.audit(Entry {
                refused: true,
                ..Entry::new("certificate.replace", error.to_string()).certificate(certificate)
            });
            Ok(Err(error.to_string()))
        }
        Err(other) => Err(other),
    }
}

async fn announce(
    change: &mut Change<'_>,
    old: &Stored,
    new: Result<Stored, String>,
    deadline: Option<OffsetDateTime>,
) -> Result<()> {
    let outcome = match &new {
        Ok(new) => {
            store::set_replacement(change.db(), old.id, new.id).await?;
            format!("{} replaces it, for the same key", new.serial())
        }
        Err(why) => format!("it could not be replaced, because {why}"),
    };
    let deadline = deadline.unwrap_or(change.now);
    let message = format!(
        "certificate {} lists numbers that it has lost, and will be revoked at {}; {outcome}",
        old.serial(),
        moment(deadline)
    );
    change.audit(Entry::new("certificate.replace", message.clone()).certificate(old));
    let data = json!({"serial": old.serial(), "replaced_by": new.ok().map(|new| new.serial()), "revoke_at": crate::text::timestamp(deadline)});
    events::emit_about(change, old, EventKind::CertificateReplaced, message, data).await
}
