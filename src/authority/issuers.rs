//! The CAs whose keys we hold: roots, intermediates, and the hosted CA of each grant that delegates.
//!
//! One is made when first needed, and succeeded by one with a new key when it can no longer cover a
//! certificate's whole life. The old one answers for its certificates until it expires.

use std::sync::Arc;

use sqlx::PgConnection;
use time::{Duration, OffsetDateTime};

use super::audit::Entry;
use super::certificates::signed::{self, Signed};
use super::certificates::{Role, store};
use super::change::Change;
use super::hierarchies::{self, Hierarchy};
use super::issuance::{self, BACKDATING, MAX_LIFETIME};
use super::jobs::{self, JobKind};
use super::locator::Locator;
use super::{Authority, Error, Refusal, Result, grants, holders};
use crate::database::Lock;
use crate::pki::certificate::Certificate;
use crate::pki::lint::Profile;
use crate::pki::oid;
use crate::pki::profile::{self, Draft, Issuer, Purpose};
use crate::pki::signer::{KeyAlgorithm, PublicKey};

const ROOT_LIFETIME: Duration = Duration::days(20 * 365);
const INTERMEDIATE_LIFETIME: Duration = Duration::days(10 * 365);
const HOSTED_LIFETIME: Duration = Duration::days(5 * 365);

/// An issuer that is ready to sign.
#[derive(Clone)]
pub(super) struct OpenIssuer {
    pub id: i64,
    pub issuer: Arc<Issuer>,
}

impl Authority {
    /// Signs with every current root and intermediate, so that a key which is out of reach stops the start.
    pub async fn check_keys(&self) -> Result<()> {
        let query = sqlx::query_as(
            "SELECT id, der, sealed_key FROM issuers JOIN certificates USING (id) WHERE grant_id IS NULL AND not_after > $1 AND revoked_at IS NULL",
        );
        for (id, certificate, sealed_key) in
            query.bind(self.clock.now()).fetch_all(&self.pool).await?
                as Vec<(i64, Vec<u8>, Vec<u8>)>
        {
            self.keyring.open(id, &certificate, &sealed_key)?.key.sign(b"stirca start-up check")?;
        }
        Ok(())
    }
}

/// The issuer of certificates on a grant with these ancestors: the last one's hosted CA, or with none
/// the intermediate. It lasts until `until` if those above it allow.
pub(super) async fn signer_for(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    ancestors: &[i64],
    until: OffsetDateTime,
) -> Result<OpenIssuer> {
    let (role, grant_id) =
        ancestors.last().map_or((Role::Intermediate, None), |&id| (Role::HostedCa, Some(id)));
    if let Some(found) =
        current(change, hierarchy, role, grant_id).await?.filter(|found| found.lasts(until))
    {
        return Ok(found);
    }
    Lock::NewIssuer.hold(change.db()).await?;
    let mut above = intermediate(change, hierarchy, until).await?;
    let limit = above.issuer.certificate.path_length();
    if let Some(limit) = limit.filter(|&limit| ancestors.len() > usize::from(limit)) {
        return Err(Refusal::OverLimit.at(
            "issuer",
            format!(
                "the intermediate of {} allows only {limit} levels of delegation",
                hierarchy.name
            ),
        ));
    }
    for &grant_id in ancestors {
        let until = until.min(above.issuer.certificate.not_after());
        above = match current(change, hierarchy, Role::HostedCa, Some(grant_id)).await? {
            Some(found) if found.lasts(until) => found,
            _ => host(change, hierarchy, grant_id, above).await?,
        };
    }
    Ok(above)
}

/// Makes a new intermediate, or a new hosted CA for a grant, and gives its id.
pub(super) async fn roll(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    grant_id: Option<i64>,
) -> Result<i64> {
    if let Some(grant_id) = grant_id {
        let (ancestors, now) =
            (grants::referenced(change.db(), grant_id).await?.ancestors, change.now);
        let above = signer_for(change, hierarchy, &ancestors, now).await?;
        return Ok(host(change, hierarchy, grant_id, above).await?.id);
    }
    let root =
        current(change, hierarchy, Role::Root, None).await?.ok_or_else(|| no_root(hierarchy))?;
    Ok(create(change, hierarchy, Role::Intermediate, Some(&root)).await?.id)
}

/// The newest intermediate, or a new one if the root is at hand and that would last longer towards `until`.
async fn intermediate(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    until: OffsetDateTime,
) -> Result<OpenIssuer> {
    match (
        current(change, hierarchy, Role::Intermediate, None).await?,
        current(change, hierarchy, Role::Root, None).await?,
    ) {
        (Some(newest), None) => Ok(newest),
        (Some(newest), Some(root))
            if newest.lasts(until.min(root.issuer.certificate.not_after())) =>
        {
            Ok(newest)
        }
        (_, Some(root)) => create(change, hierarchy, Role::Intermediate, Some(&root)).await,
        (None, None) => Err(no_root(hierarchy)),
    }
}

fn no_root(hierarchy: &Hierarchy) -> Error {
    let name = &hierarchy.name;
    let advice = if hierarchy.outside_root {
        format!("is elsewhere; have it sign the CSR from `stirca issuer csr {name}`")
    } else {
        "has expired; create a new issuer".to_owned()
    };
    Refusal::Conflict
        .at("issuer", format!("{name} needs a new intermediate, and its root {advice}"))
}

/// Makes a new hierarchy's root and first intermediate, and under SHAKEN its CRL signer unless it has an outside CRL.
pub(super) async fn create_top(
    change: &mut Change<'_>,
    mut hierarchy: Hierarchy,
) -> Result<Hierarchy> {
    let root = create(change, &hierarchy, Role::Root, None).await?;
    if hierarchy.profile == Profile::Shaken && hierarchy.crl_url.is_none() {
        let signer = create(change, &hierarchy, Role::CrlSigner, Some(&root)).await?.issuer;
        let url = change.authority.urls.crl(&signer.key.public_key().identifier());
        hierarchy =
            hierarchies::set_crl(change.db(), hierarchy.id, url, signer.certificate.subject_der()?)
                .await?;
    }
    create(change, &hierarchy, Role::Intermediate, Some(&root)).await?;
    Ok(hierarchy)
}

/// The job that has a successor ready before an issuer is too short-lived for the longest certificate.
pub(super) async fn renew(change: &mut Change<'_>, id: i64) -> Result<()> {
    let stored = store::by_id(change.db(), id).await?;
    if stored.revoked_at.is_some() {
        return Ok(());
    }
    let hierarchy = hierarchies::find(change.db(), Some(&stored.hierarchy)).await?;
    let (mut path, mut until) = (Vec::new(), change.now + MAX_LIFETIME + Duration::days(2));
    if let Some(grant_id) = stored.grant_id {
        let grant = grants::referenced(change.db(), grant_id).await?;
        // A grant that no longer delegates gets its next CA when it next needs one.
        if !grant.is_live(change.now) || grants::subtree(change.db(), grant_id).await?.len() < 2 {
            return Ok(());
        }
        until = grant.expires_at.map_or(until, |expiry| expiry.min(until));
        path = [grant.ancestors, vec![grant_id]].concat();
    }
    match signer_for(change, &hierarchy, &path, until).await {
        // As when the holder is suspended. Issuance will try again when it is next allowed.
        Ok(_) | Err(Error::Refused { .. }) => Ok(()),
        Err(other) => Err(other),
    }
}

pub(super) async fn open(change: &mut Change<'_>, id: i64) -> Result<Arc<Issuer>> {
    let keyring = &change.authority.keyring;
    if let Some(issuer) = keyring.already_open(id) {
        return Ok(issuer);
    }
    let query = sqlx::query_as(
        "SELECT der, sealed_key FROM issuers JOIN certificates USING (id) WHERE id = $1",
    );
    let (certificate, sealed_key): (Vec<u8>, Vec<u8>) =
        query.bind(id).fetch_one(change.db()).await?;
    Ok(keyring.open(id, &certificate, &sealed_key)?)
}

/// The ids of a hierarchy's root and intermediates, oldest first.
pub(super) async fn at_top(db: &mut PgConnection, hierarchy_id: i64) -> Result<Vec<i64>> {
    let query = sqlx::query_scalar(
        "SELECT id FROM certificates WHERE hierarchy_id = $1 AND grant_id IS NULL AND role IN ('root', 'intermediate', 'crl-signer') ORDER BY id",
    );
    Ok(query.bind(hierarchy_id).fetch_all(db).await?)
}

impl OpenIssuer {
    pub fn lasts(&self, until: OffsetDateTime) -> bool {
        self.issuer.certificate.not_after() >= until.truncate_to_second()
    }
}

pub(super) async fn current(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    role: Role,
    grant_id: Option<i64>,
) -> Result<Option<OpenIssuer>> {
    if role == Role::Root && hierarchy.outside_root {
        return Ok(None);
    }
    macro_rules! newest {
        ($grant:literal) => {
            concat!(
                "SELECT id FROM certificates WHERE role IN ('root', 'intermediate', 'crl-signer', 'hosted-ca') AND hierarchy_id = $1 AND role = $2
                 AND revoked_at IS NULL AND not_after > $3 AND ", $grant, " ORDER BY id DESC LIMIT 1"
            )
        };
    }
    let statement = if grant_id.is_some() {
        newest!("grant_id = $4")
    } else {
        newest!("grant_id IS NULL AND $4::bigint IS NULL")
    };
    let query =
        sqlx::query_scalar(statement).bind(hierarchy.id).bind(role).bind(change.now).bind(grant_id);
    let Some(id) = query.fetch_optional(change.db()).await? else { return Ok(None) };
    Ok(Some(OpenIssuer { id, issuer: open(change, id).await? }))
}

/// Makes a root, or under `root` an intermediate or a CRL signer.
async fn create(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    role: Role,
    root: Option<&OpenIssuer>,
) -> Result<OpenIssuer> {
    let key = change.authority.keyring.generate(hierarchy.key_algorithm, true).await?;
    let not_after =
        change.now + if role == Role::Intermediate { INTERMEDIATE_LIFETIME } else { ROOT_LIFETIME };
    let not_after =
        root.map_or(not_after, |root| not_after.min(root.issuer.certificate.not_after()));
    let draft = Draft {
        profile: hierarchy.profile,
        subject: name_at_top(hierarchy, role, key.signer.public_key())?,
        public_key: key.signer.public_key(),
        not_before: change.now - BACKDATING,
        not_after,
        purpose: if role == Role::CrlSigner { Purpose::Crls } else { Purpose::Ca },
        scope: Default::default(),
        links: root
            .filter(|_| role == Role::Intermediate)
            .map(|root| hierarchy.links(&change.authority.urls, &root.issuer))
            .transpose()?
            .unwrap_or_default(),
    };
    let certificate = match root {
        Some(root) => draft.sign(&root.issuer)?,
        None => draft.self_sign(&*key.signer)?,
    };
    let stored =
        record_at_top(change, hierarchy, role, &certificate, root.map(|root| root.id)).await?;
    keep_key(change, &stored, key.sealed).await
}

/// Records a certificate that is on no grant.
pub(super) async fn record_at_top(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    role: Role,
    certificate: &Certificate,
    issuer_id: Option<i64>,
) -> Result<store::Stored> {
    let locator = Locator::new(certificate.not_after());
    let signed = Signed::new(certificate, locator, role, hierarchy, issuer_id)?;
    let stored = signed::insert(change, vec![signed]).await?.remove(0);
    change.audit(
        Entry::new(
            "certificate.issue",
            format!("{} is the certificate of {}", stored.serial(), certificate.subject()),
        )
        .certificate(&stored),
    );
    Ok(stored)
}

pub(super) fn name_at_top(
    hierarchy: &Hierarchy,
    role: Role,
    key: &PublicKey,
) -> der::Result<x509_cert::name::Name> {
    let title = match (hierarchy.profile, role) {
        (Profile::Shaken, Role::Root) => "SHAKEN ROOT",
        (Profile::Shaken, Role::CrlSigner) => "SHAKEN CRL",
        (Profile::Shaken, _) => "SHAKEN Intermediate",
        (Profile::Stir, Role::Root) => "STIR Root",
        (Profile::Stir, _) => "STIR Intermediate",
    };
    let common_name = profile::fit(
        &hierarchy.organization,
        &format!(" {title} {}", hex::encode(&key.identifier()[..4])),
    );
    profile::name(&[
        (oid::COUNTRY, &hierarchy.country),
        (oid::ORGANIZATION, &hierarchy.organization),
        (oid::COMMON_NAME, &common_name),
    ])
}

/// Makes a grant's hosted CA. Its key is P-256 under any root, which keeps chains short and quick to make.
async fn host(
    change: &mut Change<'_>,
    hierarchy: &Hierarchy,
    grant_id: i64,
    above: OpenIssuer,
) -> Result<OpenIssuer> {
    let (key, grant) = (
        change.authority.keyring.generate(KeyAlgorithm::P256, false).await?,
        grants::referenced(change.db(), grant_id).await?,
    );
    let holder = holders::by_id(change.db(), grant.holder_id).await?;
    let order = issuance::Order::hosted_ca(
        hierarchy,
        &holder,
        &grant,
        key.signer.public_key().clone(),
        HOSTED_LIFETIME,
        above,
    );
    let stored = issuance::issue(change, order).await?;
    keep_key(change, &stored, key.sealed).await
}

pub(super) async fn keep_key(
    change: &mut Change<'_>,
    stored: &store::Stored,
    sealed_key: Vec<u8>,
) -> Result<OpenIssuer> {
    sqlx::query("INSERT INTO issuers (id, sealed_key) VALUES ($1, $2)")
        .bind(stored.id)
        .bind(sealed_key)
        .execute(change.db())
        .await?;
    change.stale_crls.insert(stored.id);
    let renew_at = stored.not_after - MAX_LIFETIME - Duration::DAY;
    if matches!(stored.role, Role::Intermediate | Role::HostedCa) && renew_at > change.now {
        jobs::schedule(change.db(), JobKind::RenewIssuer, stored.id, renew_at).await?;
    }
    Ok(OpenIssuer { id: stored.id, issuer: open(change, stored.id).await? })
}
