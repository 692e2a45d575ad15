//! ACME accounts. One has no authority of its own: each order brings a token.

use std::net::IpAddr;

use aws_lc_rs::hmac;
use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use time::Duration;
use utoipa::ToSchema;

use super::{Result, refused};
use crate::authority::audit::Entry;
use crate::authority::change::{Change, Mode};
use crate::authority::throttle::{self, Limit};
use crate::authority::{self, Access, Actor, Authority, Refusal, holders};
use crate::pki::crypto;
use crate::pki::jws::{self, Jwk, Jws};

const FROM_CLIENT: Limit =
    Limit { what: "new ACME accounts from your address", count: 100, per: Duration::HOUR };

#[derive(sqlx::FromRow)]
pub struct Account {
    pub id: i64,
    #[sqlx(json)]
    pub jwk: Jwk,
    pub contact: Vec<String>,
    pub deactivated: bool,
    pub(super) holder_id: Option<i64>,
}

/// What an ACME client calls EAB credentials. They bind one new account, within 7 days.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Binding {
    pub key_id: String,
    /// In base64url, for HS256. It is given only now.
    pub hmac_key: String,
}

impl Account {
    /// The account, acting for a holder that a token has named.
    pub(super) fn acting_for(&self, holder_id: Option<i64>) -> Actor {
        let visitor = Actor::visitor(format!("ACME account {}", self.id), None);
        holder_id.map_or(visitor.clone(), |id| Actor {
            access: Access::Holder { id, owner: false },
            ..visitor
        })
    }
}

impl Authority {
    pub async fn create_binding(&self, actor: &Actor, holder: &str) -> authority::Result<Binding> {
        self.change(actor, "acme.binding", Mode::Shared, async |change| {
            let (holder, key_id, key) = (
                holders::find_own(change.db(), actor, holder).await?,
                hex::encode(crypto::random::<12>()),
                crypto::random::<32>(),
            );
            let insert = sqlx::query("INSERT INTO acme_bindings VALUES ($1, $2, $3, $4)")
                .bind(&key_id)
                .bind(holder.id);
            insert
                .bind(self.keyring.master().seal(&purpose(&key_id), &key)?)
                .bind(change.now + Duration::WEEK)
                .execute(change.db())
                .await?;
            change.audit(
                Entry::new("acme.binding", format!("made the account binding {key_id}"))
                    .holder(holder.id),
            );
            Ok(Binding { key_id, hmac_key: jws::encode(key) })
        })
        .await
    }

    pub async fn acme_account(&self, id: i64) -> Result<Option<Account>> {
        Ok(sqlx::query_as("SELECT * FROM acme_accounts WHERE id = $1")
            .bind(id)
            .fetch_optional(&self.pool)
            .await?)
    }

    pub async fn acme_account_with(&self, key: &Jwk) -> Result<Option<Account>> {
        Ok(sqlx::query_as("SELECT * FROM acme_accounts WHERE thumbprint = $1")
            .bind(key.thumbprint())
            .fetch_optional(&self.pool)
            .await?)
    }

    /// The caller has checked that a binding is for this request's URL.
    pub async fn create_acme_account(
        &self,
        client: IpAddr,
        key: &Jwk,
        contact: &[String],
        binding: Option<&Jws>,
    ) -> Result<Account> {
        check_contact(contact)?;
        if binding.is_none() && self.policy.acme_requires_binding {
            return Err(refused(
                "externalAccountRequired",
                "this service needs an external account binding; `stirca acme binding` makes one",
            ));
        }
        self.throttle(&FROM_CLIENT, &throttle::network(client).to_string()).await?;
        let actor = Actor::visitor("ACME client".to_owned(), None);
        let create = async |change: &mut Change<'_>| {
            let holder_id = match binding {
                Some(binding) => Some(use_binding(change, binding, key).await?),
                None => None,
            };
            // Two requests with one key make one account.
            let insert = sqlx::query_as(
                "INSERT INTO acme_accounts (jwk, thumbprint, contact, holder_id, created_at) VALUES ($1, $2, $3, $4, $5)
                 ON CONFLICT (thumbprint) DO UPDATE SET thumbprint = $2 RETURNING *",
            );
            let account: Account = insert
                .bind(Json(key))
                .bind(key.thumbprint())
                .bind(contact)
                .bind(holder_id)
                .bind(change.now)
                .fetch_one(change.db())
                .await?;
            change.audit(Entry {
                holder_id,
                ..Entry::new("acme.account", format!("made ACME account {}", account.id))
            });
            Ok(account)
        };
        Ok(self.change(&actor, "acme.account", Mode::Shared, create).await?)
    }

    /// Saves an account's new contact, key or deactivation.
    pub async fn update_acme_account(&self, account: &Account, what: &str) -> Result<()> {
        check_contact(&account.contact)?;
        let update = async |change: &mut Change<'_>| {
            let update = sqlx::query(
                "UPDATE acme_accounts SET jwk = $2, thumbprint = $3, contact = $4, deactivated = $5 WHERE id = $1 AND NOT deactivated",
            );
            let update = update
                .bind(account.id)
                .bind(Json(&account.jwk))
                .bind(account.jwk.thumbprint())
                .bind(&account.contact);
            update.bind(account.deactivated).execute(change.db()).await?;
            change.audit(Entry {
                holder_id: account.holder_id,
                ..Entry::new("acme.account", format!("ACME account {}: {what}", account.id))
            });
            Ok(())
        };
        Ok(self.change(&account.acting_for(None), "acme.account", Mode::Shared, update).await?)
    }
}

pub(in crate::authority) fn purpose(key_id: &str) -> String {
    format!("account binding {key_id}")
}

/// RFC 8555 section 7.3.4. Gives the holder's id.
async fn use_binding(change: &mut Change<'_>, binding: &Jws, key: &Jwk) -> authority::Result<i64> {
    let (key_id, bad) = (binding.text("kid").unwrap_or_default(), || {
        Refusal::Forbidden
            .because("the external account binding is unknown, used, expired or wrongly signed")
    });
    let take = sqlx::query_as(
        "DELETE FROM acme_bindings WHERE id = $1 AND expires_at > $2
         RETURNING holder_id, sealed_key",
    )
    .bind(key_id)
    .bind(change.now);
    let (holder_id, sealed): (i64, Vec<u8>) =
        take.fetch_optional(change.db()).await?.ok_or_else(bad)?;
    let secret = hmac::Key::new(
        hmac::HMAC_SHA256,
        &change.authority.keyring.master().unseal(&purpose(key_id), &sealed)?,
    );
    let is_signed = binding.text("alg") == Some("HS256")
        && hmac::verify(&secret, binding.signed.as_bytes(), &binding.signature).is_ok();
    if is_signed && serde_json::from_slice::<Jwk>(&binding.payload).is_ok_and(|bound| bound == *key)
    {
        Ok(holder_id)
    } else {
        Err(bad())
    }
}

fn check_contact(contact: &[String]) -> Result<()> {
    if contact.iter().any(|url| !url.starts_with("mailto:") && !url.starts_with("tel:")) {
        return Err(refused("unsupportedContact", "a contact must be a mailto: or a tel: URL"));
    }
    if contact.len() > 10 || contact.iter().any(|url| url.len() > 256 || url.contains([',', '?'])) {
        return Err(refused("invalidContact", "give up to 10 contacts, each one plain address"));
    }
    Ok(())
}
