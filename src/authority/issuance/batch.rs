//! Certificates that are checked and signed one by one, and recorded together.

use std::collections::HashMap;

use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};

use super::authorization::authorize;
use super::statement::Statement;
use super::{BACKDATING, Order, subject};
use crate::authority::audit::Entry;
use crate::authority::blocked_keys::Blocks;
use crate::authority::certificates::Role;
use crate::authority::certificates::signed::{self, Drawn, Signed};
use crate::authority::certificates::store::Stored;
use crate::authority::change::Change;
use crate::authority::issuers::{self, OpenIssuer};
use crate::authority::jobs::{self, JobKind};
use crate::authority::locator::Locator;
use crate::authority::{Result, Scope};
use crate::pki::certificate::Certificate;
use crate::pki::profile::{self, Draft, Purpose};
use crate::pki::signer::PublicKey;
use crate::text::{label, moment};
use crate::tn::NumberSet;

/// It lives within one change. A certificate comes out of it only by being recorded.
pub(super) struct Batch {
    blocks: Blocks,
    /// By hierarchy, and by the grant whose hosted CA it is.
    signers: HashMap<(i64, Option<i64>), OpenIssuer>,
    signed: Vec<(Signed, Entry)>,
}

impl Batch {
    /// A batch that may certify these keys, and no others.
    pub async fn for_keys(db: &mut PgConnection, keys: &[&PublicKey]) -> Result<Self> {
        Ok(Self {
            blocks: Blocks::of(db, keys).await?,
            signers: HashMap::new(),
            signed: Vec::new(),
        })
    }

    /// Adds the certificate for `order`, after making any CA that it needs.
    pub async fn sign(&mut self, change: &mut Change<'_>, order: Order<'_>) -> Result<()> {
        let claims = authorize(change, &order, &self.blocks).await?;
        let Statement { tn_auth_list, by_reference, by_value, numbers } =
            Statement::decide(change.db(), &order).await?;

        let wanted = order
            .replaces
            .map_or(change.now + Duration::seconds(order.terms.lifetime_seconds), |old| {
                old.not_after
            });
        let wanted = order.grant.expires_at.map_or(wanted, |expiry| expiry.min(wanted));
        let signer = self.signer(change, &order, wanted).await?;
        let not_after = wanted.min(signer.issuer.certificate.not_after()).truncate_to_second();

        let (locator, urls) = (Locator::new(not_after), &change.authority.urls);
        let draft = Draft {
            profile: order.hierarchy.profile,
            subject: subject::of(&order)?,
            public_key: &order.public_key,
            not_before: change.now - BACKDATING,
            not_after,
            purpose: if order.role == Role::EndEntity { Purpose::Calls } else { Purpose::Ca },
            scope: profile::Scope {
                tn_auth_list,
                tn_list_url: by_reference.then(|| urls.tn_list(locator)),
                claims,
            },
            links: order.hierarchy.links(urls, &signer.issuer)?,
        };
        let certificate = draft.sign(&signer.issuer)?;

        let entry = Entry {
            actor: Some(change.actor.name.clone()),
            ..audit_entry(&order, &certificate, numbers.clone())
        };
        let signed =
            Signed::new(&certificate, locator, order.role, order.hierarchy, Some(signer.id))?;
        let (grant, uncollected) = (order.grant, order.replaces.is_some());
        let drawn =
            Drawn { grant, terms: order.terms, by_reference, by_value, numbers, uncollected };
        self.signed.push((signed.on(drawn), entry));
        Ok(())
    }

    /// Stores the certificates with their audit entries and expiry warnings, and gives them in the order of signing.
    pub async fn record(self, change: &mut Change<'_>) -> Result<Vec<Stored>> {
        let (signed, entries): (_, Vec<_>) = self.signed.into_iter().unzip();
        let (all, mut warnings) = (signed::insert(change, signed).await?, Vec::new());
        for (stored, entry) in all.iter().zip(entries) {
            change.audit(entry.certificate(stored));
            if stored.role != Role::HostedCa {
                let notice = ((stored.not_after - change.now) / 3_i32).min(Duration::days(30));
                warnings.push((stored.id, stored.not_after - notice));
            }
        }
        jobs::schedule_all(change.db(), JobKind::WarnOfExpiry, &warnings).await?;
        Ok(all)
    }

    async fn signer(
        &mut self,
        change: &mut Change<'_>,
        order: &Order<'_>,
        until: OffsetDateTime,
    ) -> Result<OpenIssuer> {
        let (hierarchy, ancestors) = (order.hierarchy, &order.grant.ancestors);
        let place = (hierarchy.id, ancestors.last().copied());
        let known = self.signers.get(&place).filter(|signer| signer.lasts(until));
        if let Some(signer) = order.signer.as_ref().or(known) {
            return Ok(signer.clone());
        }
        let signer = Box::pin(issuers::signer_for(change, hierarchy, ancestors, until)).await?;
        self.signers.insert(place, signer.clone());
        Ok(signer)
    }
}

fn audit_entry(order: &Order<'_>, certificate: &Certificate, numbers: Option<NumberSet>) -> Entry {
    let scope =
        numbers.as_ref().map_or("all".to_owned(), |numbers| Scope::from(numbers).to_string());
    let summary = format!(
        "issued {} certificate {} for {scope} of {}, until {}",
        label(&order.role),
        certificate.serial(),
        order.grant,
        moment(certificate.not_after())
    );
    Entry { numbers, ..Entry::new("certificate.issue", summary) }
}
