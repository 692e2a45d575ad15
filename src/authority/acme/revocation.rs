//! Revocation through ACME.

use super::accounts::Account;
use super::{Result, refused};
use crate::authority::certificates::{Status, store};
use crate::authority::revocation::RevocationRequest;
use crate::authority::{Actor, Authority, Error};
use crate::pki::certificate::Certificate;
use crate::pki::crl::Reason;
use crate::pki::jws::Jwk;

/// Who asks for a revocation.
pub enum Revoker<'a> {
    Account(&'a Account),
    Key(&'a Jwk),
}

impl Authority {
    /// For the account that ordered it, one bound to its holder, or whoever has its key (RFC 8555 section 7.6).
    pub async fn revoke_by_acme(
        &self,
        revoker: Revoker<'_>,
        der: Vec<u8>,
        reason: Reason,
    ) -> Result<()> {
        let denied =
            || refused("unauthorized", "that is not a certificate of ours that you may revoke");
        let serial = Certificate::from_der(der.clone())
            .map_err(|_| refused("malformed", "that is not a certificate"))?
            .serial();
        let found = store::find(&mut *self.pool.acquire().await?, &Actor::system(), &serial).await;
        let stored = match found {
            Ok(stored) if stored.der == der => stored,
            Ok(_) | Err(Error::Refused { .. }) => return Err(denied()),
            Err(other) => return Err(other.into()),
        };
        let actor = match revoker {
            // This is proof of the key, so a compromise may be acted on for every holder.
            Revoker::Key(key)
                if key.p256().is_some_and(|key| stored.key_fingerprint == key.fingerprint()) =>
            {
                Actor { name: "whoever has the certificate's key".to_owned(), ..Actor::system() }
            }
            Revoker::Account(account) => {
                let ordered = sqlx::query(
                    "SELECT FROM acme_orders WHERE account_id = $1 AND certificate_id = $2",
                )
                .bind(account.id)
                .bind(stored.id);
                let may = account.holder_id.is_some() && account.holder_id == stored.holder_id
                    || ordered.fetch_optional(&self.pool).await?.is_some();
                may.then(|| account.acting_for(stored.holder_id)).ok_or_else(denied)?
            }
            Revoker::Key(_) => return Err(denied()),
        };
        let was_revoked = stored.status(self.clock.now()) == Status::Revoked;
        self.revoke(&actor, &serial, RevocationRequest { reason, dry_run: false }).await?;
        if was_revoked {
            Err(refused("alreadyRevoked", "the certificate was already revoked"))
        } else {
            Ok(())
        }
    }
}
