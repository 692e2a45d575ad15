//! The hash chain over the audit log.
//!
//! Entries are chained just after they commit, so issuance waits on no common lock. A link is SHA-256
//! over the previous link (32 zero bytes for the first) and the entry's fields as text, each after
//! its length in 8 bytes, with a null as the length 2^64-1 alone.

use aws_lc_rs::digest;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::authority::{Actor, Authority, Refusal, Result};
use crate::database::Lock;

const BATCH: i64 = 2000;

/// The fields that a link covers, for an `audit_log a`. Their order and forms cannot change.
macro_rules! fields {
    () => {
        "ARRAY[a.id::text, (extract(epoch FROM a.at) * 1000000)::bigint::text, a.actor, a.action, a.refused::text,
               a.holder_id::text, a.grant_id::text, a.certificate_id::text, a.numbers::text, a.summary]"
    };
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Verification {
    pub intact: bool,
    /// How many entries were found in order.
    pub entries: i64,
    /// `POSITION:HASH` of the last. Noted elsewhere, it lets a later check show that nothing up to it was rewritten or cut off.
    pub head: String,
    /// What is wrong, when something is.
    pub fault: Option<String>,
}

impl Authority {
    /// Links the entries that have committed since the last call.
    pub async fn chain_audit_entries(&self) -> Result<()> {
        while sqlx::query("SELECT FROM audit_unchained LIMIT 1")
            .fetch_optional(&self.pool)
            .await?
            .is_some()
        {
            let mut db = self.pool.begin().await?;
            Lock::AuditChain.hold(&mut db).await?;
            let head = sqlx::query_as(
                "SELECT position, hash FROM audit_chain ORDER BY position DESC LIMIT 1",
            );
            let (position, mut hash): (i64, Vec<u8>) =
                head.fetch_optional(&mut *db).await?.unwrap_or((0, vec![0; 32]));
            let pending = sqlx::query_as(concat!(
                "WITH taken AS (
                     DELETE FROM audit_unchained WHERE entry_id = ANY (ARRAY(SELECT entry_id FROM audit_unchained ORDER BY entry_id LIMIT $1))
                     RETURNING entry_id
                 ) SELECT a.id, ", fields!(), " FROM audit_log a WHERE a.id = ANY (ARRAY(SELECT entry_id FROM taken)) ORDER BY a.id"
            ));
            let pending: Vec<(i64, Vec<Option<String>>)> =
                pending.bind(BATCH).fetch_all(&mut *db).await?;
            let (mut ids, mut hashes) = (Vec::new(), Vec::new());
            for (id, fields) in &pending {
                hash = link(&hash, fields);
                ids.push(*id);
                hashes.push(hash.clone());
            }
            let insert = sqlx::query(
                "INSERT INTO audit_chain SELECT $1 + n, id, hash FROM unnest($2::bigint[], $3::bytea[]) WITH ORDINALITY AS _(id, hash, n)",
            );
            insert.bind(position).bind(ids).bind(hashes).execute(&mut *db).await?;
            db.commit().await?;
            if (pending.len() as i64) < BATCH {
                break;
            }
        }
        Ok(())
    }

    /// Computes the chain again, and checks that it passes through `noted_head`.
    pub async fn verify_audit_log(
        &self,
        actor: &Actor,
        noted_head: Option<&str>,
    ) -> Result<Verification> {
        actor.require_staff()?;
        let noted = noted_head.map(parse_head).transpose()?;
        self.chain_audit_entries().await?;
        let mut db = self.pool.begin_with(crate::database::BEGIN_SNAPSHOT).await?;
        let unaccounted = sqlx::query_scalar(
            "SELECT min(id) FROM audit_log a WHERE NOT EXISTS (SELECT FROM audit_chain WHERE entry_id = a.id)
             AND NOT EXISTS (SELECT FROM audit_unchained WHERE entry_id = a.id)",
        );
        let unaccounted: Option<i64> = unaccounted.fetch_one(&mut *db).await?;
        let mut links = sqlx::query_as::<_, (i64, i64, Vec<u8>, Vec<Option<String>>)>(concat!(
            "SELECT position, entry_id, hash, ",
            fields!(),
            " FROM audit_chain LEFT JOIN audit_log a ON a.id = entry_id ORDER BY position"
        ))
        .fetch(&mut *db);

        let (mut entries, mut head, mut fault) = (0, vec![0; 32], None);
        while let Some((position, id, hash, fields)) = links.try_next().await? {
            if position != entries + 1 {
                fault =
                    Some(format!("the chain has no link {}: entries were removed", entries + 1));
            } else if hash != link(&head, &fields) {
                fault = Some(format!("entry {id} was altered or removed"));
            } else if noted
                .as_ref()
                .is_some_and(|(at, expected)| *at == position && *expected != hash)
            {
                fault = Some(format!(
                    "link {position} is not the one noted: the log was rewritten at or before it"
                ));
            }
            if fault.is_some() {
                break;
            }
            (entries, head) = (position, hash);
        }
        let cut_short = noted.filter(|(at, _)| *at > entries).map(|(at, _)| {
            format!("the chain ends before the noted link {at}: entries were removed")
        });
        let fault = fault
            .or(cut_short)
            .or(unaccounted.map(|id| format!("entry {id} is in the log and not in the chain")));
        Ok(Verification {
            intact: fault.is_none(),
            entries,
            head: format!("{entries}:{}", hex::encode(head)),
            fault,
        })
    }
}

fn link(previous: &[u8], fields: &[Option<String>]) -> Vec<u8> {
    let mut context = digest::Context::new(&digest::SHA256);
    context.update(previous);
    for field in fields {
        context.update(&field.as_ref().map_or(u64::MAX, |text| text.len() as u64).to_be_bytes());
        context.update(field.as_deref().unwrap_or("").as_bytes());
    }
    context.finish().as_ref().to_vec()
}

fn parse_head(text: &str) -> Result<(i64, Vec<u8>)> {
    let head = text
        .trim()
        .split_once(':')
        .and_then(|(position, hash)| Some((position.parse().ok()?, hex::decode(hash).ok()?)));
    let head = head.filter(|(position, hash)| *position > 0 && hash.len() == 32);
    head.ok_or_else(|| {
        Refusal::Invalid
            .at("head", "a head is POSITION:HASH, as an earlier verification printed it")
    })
}
