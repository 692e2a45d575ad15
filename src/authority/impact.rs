//! Who and what a change hits, as far as its actor may see.

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::certificates::store::Stored;
use super::{Actor, Scope};

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Impact {
    /// Holders that lose numbers of their own.
    pub holders: Vec<HolderHit>,
    pub delegations: Vec<DelegationHit>,
    /// Those whose standing changes, and those whose lists shrink.
    pub certificates: Vec<CertificateHit>,
    /// How many more delegations and certificates are hit, further down than the caller may see.
    pub unlisted: u64,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct HolderHit {
    pub holder: String,
    pub lost: Scope,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct DelegationHit {
    pub id: i64,
    pub holder: String,
    pub lost: Scope,
    /// Nothing is left of it.
    pub ends: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct CertificateHit {
    pub serial: String,
    /// Null for an intermediate.
    pub holder: Option<String>,
    pub effect: Effect,
    /// When it will be revoked, if that is not at once.
    #[serde(with = "time::serde::rfc3339::option")]
    pub revoke_at: Option<OffsetDateTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Effect {
    /// It stays valid for its other numbers.
    Narrowed,
    /// It gets a successor for the same key, and is revoked after the grace period.
    Replaced,
    Revoked,
}

impl Impact {
    pub fn is_empty(&self) -> bool {
        self.holders.is_empty()
            && self.delegations.is_empty()
            && self.certificates.is_empty()
            && self.unlisted == 0
    }

    /// Certificates that will be revoked at `at`, when their grant now ends.
    pub(super) fn cut_short(actor: &Actor, certificates: &[Stored], at: OffsetDateTime) -> Self {
        let mut impact = Self::default();
        for certificate in certificates {
            impact.note(actor, certificate, Effect::Revoked, Some(at));
        }
        impact
    }

    pub(super) fn note(
        &mut self,
        actor: &Actor,
        certificate: &Stored,
        effect: Effect,
        revoke_at: Option<OffsetDateTime>,
    ) {
        if certificate.is_visible_to(actor) {
            self.certificates.push(CertificateHit {
                serial: certificate.serial(),
                holder: certificate.handle.clone(),
                effect,
                revoke_at,
            });
        } else {
            self.unlisted += 1;
        }
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.holders.extend(other.holders);
        self.delegations.extend(other.delegations);
        self.certificates.extend(other.certificates);
        self.unlisted += other.unlisted;
    }
}
