//! From an order that is ready to its certificate.

use super::{Order, OrderStatus, replaced_serial};
use crate::authority::acme::accounts::Account;
use crate::authority::acme::tokens::Identifier;
use crate::authority::acme::{Result, refused};
use crate::authority::certificates::{CertificateDetail, store};
use crate::authority::change::{Change, Mode};
use crate::authority::issuance::{self, CertificateRequest, ListMode};
use crate::authority::{Authority, Error, Refusal, holders};
use crate::pki::csr::Csr;
use crate::pki::tn_auth_list;

impl Authority {
    /// A bad CSR leaves the order ready for a better one. Any other refusal ends it.
    pub async fn finalize(&self, account: &Account, id: &str, csr: &[u8]) -> Result<Order> {
        let order = self.order(account, id).await?;
        if order.status != OrderStatus::Ready {
            return Err(refused("orderNotReady", "the order is not ready"));
        }
        let actor = account.acting_for(order.holder_id);
        match self
            .change(&actor, "certificate.issue", Mode::Shared, async |change| {
                fulfil(change, &order, csr).await
            })
            .await
        {
            Ok(true) => self.order(account, id).await,
            Ok(false) => Err(refused("orderNotReady", "the order has just been finalized")),
            Err(error @ Error::Refused { kind, .. })
                if !matches!(kind, Refusal::BadCsr | Refusal::KeyBlocked) =>
            {
                self.close_order(id, OrderStatus::Invalid, Some(error.to_string())).await?;
                Err(error.into())
            }
            Err(error) => Err(error.into()),
        }
    }

    pub async fn ordered_certificate(
        &self,
        account: &Account,
        id: &str,
    ) -> Result<CertificateDetail> {
        let certificate_id = self
            .order(account, id)
            .await?
            .certificate_id
            .ok_or_else(|| Refusal::NotFound.because("the order has no certificate"))?;
        let mut db = self.pool.acquire().await?;
        let stored = store::by_id(&mut db, certificate_id).await?;
        Ok(self.detail(&mut db, &stored).await?)
    }
}

/// Issues the order's certificate, unless another request just has.
async fn fulfil(
    change: &mut Change<'_>,
    order: &Order,
    csr: &[u8],
) -> crate::authority::Result<bool> {
    if sqlx::query("SELECT FROM acme_orders WHERE id = $1 AND status = 'ready' FOR UPDATE")
        .bind(&order.id)
        .fetch_optional(change.db())
        .await?
        .is_none()
    {
        return Ok(false);
    }
    let (csr, identifier) = (
        Csr::parse(csr).map_err(|error| Refusal::BadCsr.because(error))?,
        order.parsed().map_err(|error| Refusal::Invalid.because(error))?,
    );
    if csr
        .tn_auth_list
        .as_ref()
        .is_some_and(|list| Identifier::of(list).as_ref() != Ok(&identifier))
    {
        return Err(Refusal::BadCsr.because("the CSR's TNAuthList is not the order's"));
    }
    if csr.asks_for_ca != order.ca {
        return Err(Refusal::BadCsr
            .because("the CSR's CA flag does not match the `ca` of the authority token"));
    }
    let holder = holders::by_id(change.db(), order.holder_id.unwrap_or_default()).await?;
    let mut request = CertificateRequest {
        holder: holder.exact_name(),
        delegation: order.delegation_id,
        ca: order.ca,
        lifetime: order.not_after.map(|at| {
            format!("{}s", (at - change.now.truncate_to_second()).whole_seconds().max(60))
        }),
        issuer: Some(order.issuer.clone()),
        ..Default::default()
    };
    match &identifier {
        Identifier::Numbers(numbers) => {
            request.numbers = Some(numbers.into());
            request.list = if tn_auth_list::entry_count(numbers) <= issuance::MAX_INLINE_ENTRIES {
                ListMode::Both
            } else {
                ListMode::Reference
            };
        }
        Identifier::Spc(_) => request.own_holding = true,
    }
    let stored = issuance::issue_requested(change, request, csr).await?;
    // The order lasts as long as its certificate, so that its account can revoke it.
    let update = sqlx::query(
        "UPDATE acme_orders SET status = 'valid', certificate_id = $2, expires_at = $3 WHERE id = $1",
    );
    update.bind(&order.id).bind(stored.id).bind(stored.not_after).execute(change.db()).await?;
    let actor = change.actor;
    if let Some(serial) = order.replaces.as_deref().and_then(replaced_serial)
        && let Ok(old) = store::find(change.db(), actor, &hex::encode(serial)).await
        && old.holder_id == stored.holder_id
    {
        store::set_renewal(change.db(), old.id, stored.id).await?;
    }
    Ok(true)
}
