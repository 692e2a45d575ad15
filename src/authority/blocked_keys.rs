//! Keys that were reported as compromised, and get no more certificates.

use std::collections::HashMap;

use sqlx::PgConnection;

use super::audit::Entry;
use super::certificates::store::Stored;
use super::change::Change;
use super::{Refusal, Result};
use crate::pki::signer::PublicKey;

/// For each key that was looked up: the holders for which it is blocked, with `None` for everyone.
pub(super) struct Blocks(HashMap<[u8; 32], Vec<Option<i64>>>);

impl Blocks {
    pub async fn of(db: &mut PgConnection, keys: &[&PublicKey]) -> Result<Self> {
        let mut blocks = HashMap::from_iter(keys.iter().map(|key| (key.fingerprint(), Vec::new())));
        let query = sqlx::query_as(
            "SELECT key_fingerprint, holder_id FROM blocked_keys WHERE key_fingerprint = ANY ($1)",
        );
        let query = query.bind(Vec::from_iter(blocks.keys().map(|key: &[u8; 32]| key.to_vec())));
        for (fingerprint, holder_id) in query.fetch_all(db).await? {
            blocks.entry(fingerprint).or_default().push(holder_id);
        }
        Ok(Self(blocks))
    }

    /// A key that was not looked up is refused too.
    pub fn require_none(&self, key: &PublicKey, holder_id: i64) -> Result<()> {
        match self.0.get(&key.fingerprint()) {
            Some(blocks) if !blocks.contains(&None) && !blocks.contains(&Some(holder_id)) => Ok(()),
            _ => Err(Refusal::KeyBlocked
                .at("csr", "this key was reported as compromised and is blocked; make a new key")),
        }
    }
}

/// An admin blocks a key for everyone, and a holder for itself alone. A CSR can be replayed, so having
/// a certificate for a key does not prove that the key is one's own to condemn.
pub(super) async fn block(change: &mut Change<'_>, certificate: &Stored) -> Result<()> {
    let blocked_for = change.actor.holder_id();
    if blocked_for.is_some() && blocked_for != certificate.holder_id {
        return Ok(());
    }
    let insert = sqlx::query("INSERT INTO blocked_keys VALUES ($1, $2, $3)");
    insert
        .bind(&certificate.key_fingerprint)
        .bind(blocked_for)
        .bind(change.now)
        .execute(change.db())
        .await?;
    change.audit(
        Entry::new(
            "key.block",
            format!("blocked the key {}", hex::encode(&certificate.key_fingerprint)),
        )
        .certificate(certificate),
    );
    Ok(())
}
