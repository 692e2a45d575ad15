//! The one transaction that every write runs in.
//!
//! It takes the authority lock before it reads anything, so issuance cannot interleave with a change
//! of the ledger. Its audit entries, feed notices and CRLs commit with it, and it returns only when
//! this node serves the result.

use std::collections::BTreeSet;

use sqlx::{PgConnection, Postgres, Transaction};
use time::OffsetDateTime;

use super::audit::{self, Entry};
use super::{Actor, Authority, Error, Result, crls};
use crate::database::Lock;
use crate::database::feed::{self, Kind, Notice};
use crate::tn::NumberSet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// Runs beside other shared changes. It may add certificates, and may not take authority away.
    Shared,
    Exclusive,
    /// As `Exclusive`, but signs nothing and is rolled back.
    DryRun,
}

pub(super) struct Change<'a> {
    pub authority: &'a Authority,
    /// A change that serves several requests sets this for each in turn.
    pub actor: &'a Actor,
    pub now: OffsetDateTime,
    /// The issuers that have revoked something in this change.
    pub stale_crls: BTreeSet<i64>,
    /// Whom a refusal would concern, once that is known.
    pub concerns: Option<i64>,
    mode: Mode,
    transaction: Transaction<'static, Postgres>,
    entries: Vec<Entry>,
    notices: Vec<Notice>,
}

/// A change that lacks only its COMMIT.
pub(super) struct Prepared<'a>(Change<'a>);

impl Mode {
    pub fn exclusive_unless(dry_run: bool) -> Self {
        if dry_run { Self::DryRun } else { Self::Exclusive }
    }
}

impl Authority {
    /// Runs `work` and commits it. A refusal undoes the work, and is audited under `action`.
    pub(super) async fn change<T>(
        &self,
        actor: &Actor,
        action: &'static str,
        mode: Mode,
        work: impl AsyncFnOnce(&mut Change<'_>) -> Result<T>,
    ) -> Result<T> {
        let mut change = Change::begin(self, actor, mode).await?;
        let result = async {
            actor.require_writer()?;
            work(&mut change).await
        };
        match result.await {
            Ok(value) if mode == Mode::DryRun => {
                Ok(change.transaction.rollback().await.map(|()| value)?)
            }
            Ok(value) => change.commit().await.map(|()| value),
            Err(error) => {
                let concerns = change.concerns;
                // A broken connection fails here too, and the first error says more.
                let _ = change.transaction.rollback().await;
                Err(if mode == Mode::DryRun {
                    error
                } else {
                    self.audit_refusal(actor, action, concerns, error).await
                })
            }
        }
    }

    /// Records `error` if it is a refusal, and hands it back.
    pub(super) async fn audit_refusal(
        &self,
        actor: &Actor,
        action: &'static str,
        holder_id: Option<i64>,
        error: Error,
    ) -> Error {
        if !matches!(error, Error::Refused { .. }) {
            return error;
        }
        let entry = Entry {
            refused: true,
            holder_id: holder_id.or(actor.holder_id()).filter(|&id| id != 0),
            ..Entry::new(action, error.to_string())
        };
        self.tally.count(std::slice::from_ref(&entry));
        let record = async {
            audit::append(&mut *self.pool.acquire().await?, actor, self.clock.now(), &[entry]).await
        };
        record.await.map_or_else(Error::from, |()| error)
    }
}

impl<'a> Change<'a> {
    pub async fn begin(authority: &'a Authority, actor: &'a Actor, mode: Mode) -> Result<Self> {
        let mut transaction = authority.pool.begin().await?;
        match mode {
            Mode::Shared => Lock::Authority.share(&mut transaction).await?,
            Mode::Exclusive | Mode::DryRun => Lock::Authority.hold(&mut transaction).await?,
        }
        let (entries, notices, stale_crls) = Default::default();
        Ok(Self {
            authority,
            actor,
            now: authority.clock.now(),
            stale_crls,
            concerns: None,
            mode,
            transaction,
            entries,
            notices,
        })
    }

    pub fn db(&mut self) -> &mut PgConnection {
        &mut self.transaction
    }

    pub fn is_dry_run(&self) -> bool {
        self.mode == Mode::DryRun
    }

    /// What it has done so far, as the audit log will have it.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn audit(&mut self, mut entry: Entry) {
        entry.actor.get_or_insert_with(|| self.actor.name.clone());
        self.entries.push(entry);
    }

    /// Tells every node to read a certificate, or an issuer's CRL, again.
    pub fn publish(&mut self, kind: Kind, subject: i64) {
        self.notices.push(Notice { kind, subject, numbers: None });
    }

    /// Tells every node that a grant gained or lost `numbers`.
    pub fn publish_grant(&mut self, grant_id: i64, numbers: NumberSet) {
        self.notices.push(Notice { kind: Kind::Grant, subject: grant_id, numbers: Some(numbers) });
    }

    pub async fn commit(self) -> Result<()> {
        self.prepare().await?.commit().await
    }

    /// Writes what remains. After an error here, nothing has been committed.
    pub async fn prepare(mut self) -> Result<Prepared<'a>> {
        while let Some(issuer_id) = self.stale_crls.pop_first() {
            crls::reissue(&mut self, issuer_id).await?;
        }
        if !self.entries.is_empty() {
            audit::append(&mut self.transaction, self.actor, self.now, &self.entries).await?;
        }
        if !self.notices.is_empty() {
            feed::append(&mut self.transaction, &self.notices).await?;
        }
        Ok(Prepared(self))
    }
}

impl Prepared<'_> {
    pub async fn commit(self) -> Result<()> {
        let Change { authority, transaction, entries, notices, .. } = self.0;
        transaction.commit().await?;
        authority.tally.count(&entries);
        if !notices.is_empty() {
            authority.barrier.pass().await;
        }
        Ok(())
    }
}
