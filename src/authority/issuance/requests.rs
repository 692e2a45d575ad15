//! Requests for certificates and renewals, turned into orders.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::Duration;
use utoipa::ToSchema;

use super::{Batch, ListMode, MAX_LIFETIME, Order, Precedent, Terms, issue};
use crate::authority::certificates::store::{self, Stored};
use crate::authority::certificates::{CertificateDetail, Role, Status};
use crate::authority::change::{Change, Mode};
use crate::authority::grants::{self, Grant, GrantKind};
use crate::authority::hierarchies::{self, Hierarchy};
use crate::authority::holders::{self, Holder};
use crate::authority::{Actor, Authority, NumbersInput, Refusal, Result};
use crate::pki::certificate::Certificate;
use crate::pki::claims::ClaimConstraints;
use crate::pki::csr::Csr;
use crate::pki::lint::Profile;
use crate::text::{parse_duration, quoted};
use crate::tn::NumberSet;

const DEFAULT_LIFETIME: Duration = Duration::days(90);
const MIN_LIFETIME: Duration = Duration::MINUTE;

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CertificateRequest {
    pub holder: String,
    /// A PKCS#10 request for a P-256 key: PEM, or DER in base64.
    pub csr: String,
    /// Part of a grant. The default is the numbers in the CSR's TNAuthList, or else the whole grant.
    pub numbers: Option<NumbersInput>,
    /// The delegation to draw on, when several would do.
    pub delegation: Option<i64>,
    #[serde(default)]
    pub list: ListMode,
    /// A CA certificate, for a holder that signs its delegates' certificates itself.
    #[serde(default)]
    pub ca: bool,
    /// From `1m` to `1095d`; the default is `90d`. It is cut to the life of the grant and of the issuer.
    pub lifetime: Option<String>,
    pub issuer: Option<String>,
    /// Keep the holder's name and SPC out of the certificate.
    #[serde(default)]
    pub pseudonymous: bool,
    /// Added to those of the delegation.
    #[serde(default)]
    pub claims: ClaimConstraints,
    /// Never fall back on a delegation: an SPC was ordered.
    #[serde(skip)]
    pub own_holding: bool,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Renewal {
    /// A request for a new key. The default is the same key.
    pub csr: Option<String>,
    /// The default is the same as before.
    pub lifetime: Option<String>,
}

impl Authority {
    pub async fn issue(
        &self,
        actor: &Actor,
        request: CertificateRequest,
    ) -> Result<CertificateDetail> {
        let csr = read_csr(&request.csr);
        self.change(actor, "certificate.issue", Mode::Shared, async |change| {
            if csr.is_err() {
                change.concerns =
                    Some(holders::find_own(change.db(), actor, &request.holder).await?.id);
            }
            let stored = issue_requested(change, request, csr?).await?;
            self.detail(change.db(), &stored).await
        })
        .await
    }

    /// Issues a successor on the same terms, for what the certificate speaks for now. The old one stays valid.
    pub async fn renew(
        &self,
        actor: &Actor,
        serial: &str,
        renewal: Renewal,
    ) -> Result<CertificateDetail> {
        self.change(actor, "certificate.renew", Mode::Shared, async |change| {
            let old = store::find(change.db(), actor, serial).await?;
            change.concerns = old.holder_id;
            if old.holder_id.is_some_and(|holder_id| !actor.sees(holder_id)) {
                return Err(
                    Refusal::Forbidden.because("only its own holder may renew a certificate")
                );
            }
            let csr = renewal.csr.as_deref().map(read_csr).transpose()?;
            let new = renew(change, &old, csr, renewal.lifetime.as_deref()).await?;
            self.detail(change.db(), &new).await
        })
        .await
    }
}

pub(super) async fn renew(
    change: &mut Change<'_>,
    old: &Stored,
    csr: Option<Csr>,
    lifetime: Option<&str>,
) -> Result<Stored> {
    let Precedent { hierarchy, holder, grant, mut public_key, mut terms } =
        Precedent::of(change, old).await?;
    if old.status(change.now) == Status::Revoked {
        let next = old.replaced_by.as_ref().map_or("issue a new one".to_owned(), |by| {
            format!("renew its replacement, {}", hex::encode(by))
        });
        return Err(
            Refusal::Conflict.because(format!("certificate {} is revoked; {next}", old.serial()))
        );
    }
    if let Some(csr) = csr {
        check_wishes(change, &csr, &holder, &grant, old.role == Role::Ca).await?;
        public_key = csr.public_key;
    }
    if let Some(lifetime) = lifetime {
        terms.lifetime_seconds = read_lifetime(lifetime)?.whole_seconds();
    }
    // An expired certificate's numbers are no longer kept up, so the grant has the last word.
    let numbers = match old.numbers.as_ref().filter(|_| !terms.whole) {
        Some(part) => Some(grant.numbers_within(change.db(), Some(part)).await?),
        None => None,
    };
    let asked_subject = Some(Certificate::from_der(old.der.clone())?.subject().clone());
    let order = Order {
        hierarchy: &hierarchy,
        holder: &holder,
        grant: &grant,
        role: old.role,
        public_key,
        numbers,
        terms,
        replaces: None,
        asked_subject,
        signer: None,
    };
    let new = issue(change, order).await?;
    store::set_renewal(change.db(), old.id, new.id).await?;
    Ok(new)
}

/// Issues what `request` asks for. Its CSR has been read already, and is `csr`.
pub(in crate::authority) async fn issue_requested(
    change: &mut Change<'_>,
    request: CertificateRequest,
    csr: Csr,
) -> Result<Stored> {
    let mut intake = Intake::new(change.db(), &[(&request, &csr)]).await?;
    intake.sign(change, &request, &csr).await?;
    Ok(intake.batch.record(change).await?.remove(0))
}

/// Turns requests into the orders of one batch. What they all need is read once, however many they are.
pub(super) struct Intake {
    holders: holders::Named,
    /// By holder.
    holdings: HashMap<i64, Grant>,
    hierarchies: HashMap<Option<String>, Hierarchy>,
    pub batch: Batch,
}

impl Intake {
    pub async fn new(
        db: &mut PgConnection,
        requests: &[(&CertificateRequest, &Csr)],
    ) -> Result<Self> {
        let (names, keys): (Vec<_>, Vec<_>) = requests
            .iter()
            .map(|(request, csr)| (request.holder.as_str(), &csr.public_key))
            .unzip();
        let holders = holders::Named::read(db, &names).await?;
        let holdings = grants::holdings_of(db, &holders.ids()).await?;
        Ok(Self {
            holders,
            holdings: holdings.into_iter().map(|grant| (grant.holder_id, grant)).collect(),
            hierarchies: HashMap::new(),
            batch: Batch::for_keys(db, &keys).await?,
        })
    }

    /// Adds to the batch one of the requests that this was made for, on behalf of the change's actor.
    pub async fn sign(
        &mut self,
        change: &mut Change<'_>,
        request: &CertificateRequest,
        csr: &Csr,
    ) -> Result<()> {
        let holder = self.holders.find_own(change.actor, &request.holder)?;
        change.concerns = Some(holder.id);
        let numbers = match &request.numbers {
            Some(numbers) => Some(change.authority.read_numbers(numbers)?),
            None => numbers_wished(csr),
        };
        let lifetime = request.lifetime.as_deref().map_or(Ok(DEFAULT_LIFETIME), read_lifetime)?;
        let hierarchy = match self.hierarchies.entry(request.issuer.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(hierarchies::find(change.db(), request.issuer.as_deref()).await?)
            }
        };
        let received = if request.own_holding
            || hierarchy.profile == Profile::Shaken && request.delegation.is_none()
        {
            None
        } else {
            grants::choose_received(
                change,
                holder,
                request.delegation,
                numbers.as_ref(),
                request.ca,
            )
            .await?
        };
        let grant =
            received.as_ref().or(self.holdings.get(&holder.id)).ok_or(sqlx::Error::RowNotFound)?;
        check_wishes(change, csr, holder, grant, request.ca).await?;
        let terms = Terms {
            list: request.list,
            whole: numbers.is_none(),
            lifetime_seconds: lifetime.whole_seconds(),
            pseudonymous: request.pseudonymous || grant.kind == GrantKind::Possession,
            claims: request
                .claims
                .and(&csr.claims)
                .map_err(|error| Refusal::Invalid.at("claims", error))?,
        };
        let order = Order {
            hierarchy,
            holder,
            grant,
            role: if request.ca { Role::Ca } else { Role::EndEntity },
            public_key: csr.public_key.clone(),
            numbers,
            terms,
            replaces: None,
            asked_subject: Some(csr.subject.clone()),
            signer: None,
        };
        self.batch.sign(change, order).await
    }
}

pub(super) fn read_csr(text: &str) -> Result<Csr> {
    Csr::parse(text.as_bytes()).map_err(|error| Refusal::BadCsr.at("csr", error))
}

fn numbers_wished(csr: &Csr) -> Option<NumberSet> {
    csr.tn_auth_list.as_ref().map(|list| list.numbers()).filter(|numbers| !numbers.is_empty())
}

/// A CSR that asks for more than its sender may have is refused, not quietly trimmed.
async fn check_wishes(
    change: &mut Change<'_>,
    csr: &Csr,
    holder: &Holder,
    grant: &Grant,
    ca: bool,
) -> Result<()> {
    if csr.asks_for_ca && !ca {
        let message = "the CSR asks for CA rights; ask for a CA certificate (--ca), or make the CSR without CA:TRUE and keyCertSign";
        return Err(Refusal::BadCsr.at("csr", message));
    }
    let is_own =
        |spc: &&str| holder.spc.as_deref().is_some_and(|own| own.eq_ignore_ascii_case(spc));
    if let Some(spc) = csr.tn_auth_list.iter().flat_map(|list| list.spcs()).find(|spc| !is_own(spc))
    {
        return Err(Refusal::OutsideGrant.at(
            "csr",
            format!(
                "the CSR asks for the SPC {}, which does not belong to {}",
                quoted(spc),
                holder.handle
            ),
        ));
    }
    match numbers_wished(csr) {
        Some(numbers) => {
            grant.require_covers(change.db(), &numbers).await.map_err(|error| error.at("csr"))
        }
        None => Ok(()),
    }
}

fn read_lifetime(text: &str) -> Result<Duration> {
    let lifetime = parse_duration(text).map_err(|error| Refusal::Invalid.at("lifetime", error))?;
    if !(MIN_LIFETIME..=MAX_LIFETIME).contains(&lifetime) {
        let message = format!(
            "a certificate may last from 1 minute to {} days, not {}",
            MAX_LIFETIME.whole_days(),
            text.trim()
        );
        return Err(Refusal::OverLimit.at("lifetime", message));
    }
    Ok(lifetime)
}
