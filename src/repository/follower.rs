//! Follows the change feed into memory.
//!
//! Each round reads from one snapshot and is applied under one lock, so a request sees all of a
//! change or none of it. A local commit or a NOTIFY starts a round, and polling backs both up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use sqlx::postgres::PgListener;
use sqlx::{PgConnection, PgPool};
use tokio::sync::Notify;

use super::list::Lists;
use super::state::{Prepared, State};
use super::{Document, Repository, real_milliseconds};
use crate::authority::{Error, Result, published};
use crate::database::feed::{self, Cursor, Kind, Notice};
use crate::tn::NumberSet;

const POLL: Duration = Duration::from_millis(250);
/// Other nodes are woken no more often than this, however fast changes come.
const NOTIFY_GAP: Duration = Duration::from_millis(20);
const SWEEP: Duration = Duration::from_secs(300);
/// A connection that goes silent is given up after this. A long read is allowed for by `ROUND`.
const FIRST_ANSWER: Duration = Duration::from_secs(3);
const ROUND: Duration = Duration::from_secs(600);
/// How long an expired certificate's chain and revocation stay in memory.
const AFTERLIFE: time::Duration = time::Duration::DAY;

pub struct Follower {
    repository: Arc<Repository>,
    /// Its own, so that writers who wait for it cannot starve it.
    pool: PgPool,
    cursor: Option<Cursor>,
    lists: Lists,
}

impl Follower {
    /// Loads everything.
    pub async fn start(repository: Arc<Repository>, pool: PgPool) -> Result<Self> {
        let mut follower = Self { repository, pool, cursor: None, lists: Lists::default() };
        follower.catch_up().await?;
        Ok(follower)
    }

    pub async fn run(mut self) {
        let (barrier, pool, notified) =
            (self.repository.barrier.clone(), self.pool.clone(), Notify::new());
        let name = hex::encode(crate::pki::crypto::random::<8>());
        let rounds = async {
            let (mut swept, mut told, mut failing) = (Instant::now(), Instant::now(), false);
            loop {
                tokio::select! {
                    () = barrier.woken() => {}
                    () = notified.notified() => {}
                    () = tokio::time::sleep(POLL) => {}
                }
                let result = barrier.round(self.catch_up()).await;
                match &result {
                    Ok(true) if told.elapsed() >= NOTIFY_GAP => {
                        told = Instant::now();
                        let _ = tokio::time::timeout(FIRST_ANSWER, async {
                            feed::notify(&mut *pool.acquire().await?, &name).await
                        })
                        .await;
                    }
                    Ok(_) if failing => tracing::info!("following the database again"),
                    Err(error) if !failing => {
                        tracing::warn!(%error, "cannot follow the database; serving from memory")
                    }
                    _ => {}
                }
                failing = result.is_err();
                if swept.elapsed() > SWEEP {
                    swept = Instant::now();
                    self.sweep();
                }
            }
        };
        tokio::select! {
            () = rounds => {}
            () = listen(&pool, &name, &notified) => {}
        }
    }

    async fn catch_up(&mut self) -> Result<()> {
        let silent = |_| Error::silent_database();
        let began = real_milliseconds();
        let mut connection =
            tokio::time::timeout(FIRST_ANSWER, self.pool.acquire()).await.map_err(silent)??;
        let round = async {
            let begin = sqlx::raw_sql(crate::database::BEGIN_SNAPSHOT).execute(&mut *connection);
            tokio::time::timeout(FIRST_ANSWER, begin).await.map_err(silent)??;
            let (cursor, notices) = tokio::time::timeout(
                FIRST_ANSWER * 10,
                feed::read(&mut connection, self.cursor.as_ref()),
            )
            .await
            .map_err(silent)??;
            match notices {
                Some(notices) => self.apply(&mut connection, notices).await?,
                None => self.reload(&mut connection).await?,
            }
            self.cursor = Some(cursor);
            tokio::time::timeout(FIRST_ANSWER, sqlx::raw_sql("COMMIT").execute(&mut *connection))
                .await
                .map_err(silent)??;
            Ok(())
        };
        let result =
            tokio::time::timeout(ROUND, round).await.map_err(silent).and_then(|result| result);
        match result {
            Ok(()) if self.cursor.as_ref().is_some_and(|cursor| cursor.is_current) => {
                self.repository.current_at.store(began, Ordering::Relaxed)
            }
            Ok(()) => {}
            Err(_) => drop(connection.detach()),
        }
        result
    }

    async fn reload(&mut self, db: &mut PgConnection) -> Result<()> {
        let (since, mut state, mut followed) =
            (self.repository.clock.now() - AFTERLIFE, State::default(), BTreeSet::new());
        let mut rows = published::certificates(db, None, since);
        while let Some(row) = rows.try_next().await? {
            let prepared =
                Prepared::new(row, &mut self.lists)?.reusing(&self.repository.state.read());
            followed.extend(prepared.followed_grant());
            state.insert(prepared);
        }
        drop(rows);
        let ids = Vec::from_iter(followed.iter().copied());
        let mut delegations = published::delegated_numbers(db, &ids);
        while let Some((id, numbers)) = delegations.try_next().await? {
            followed.remove(&id);
            state.grants.insert(id, self.lists.intern(&numbers));
        }
        drop(delegations);
        for id in followed {
            state
                .grants
                .insert(id, self.lists.intern(&published::grant_numbers(db, id, None).await?));
        }
        for crl in published::crls(db, None, since).await? {
            state.crls.insert(crl.issuer_id, Document::new(crl.der.into()));
        }
        // The old state is freed after the lock is released.
        let _old = std::mem::replace(&mut *self.repository.state.write(), state);
        Ok(())
    }

    async fn apply(&mut self, db: &mut PgConnection, notices: Vec<Notice>) -> Result<()> {
        let since = self.repository.clock.now() - AFTERLIFE;
        let subjects = |kind| {
            Vec::from_iter(
                notices.iter().filter(|notice| notice.kind == kind).map(|notice| notice.subject),
            )
        };
        let (certificate_ids, issuer_ids) = (subjects(Kind::Certificate), subjects(Kind::Crl));
        let mut certificates = Vec::new();
        if !certificate_ids.is_empty() {
            let mut rows = published::certificates(db, Some(&certificate_ids), since);
            while let Some(row) = rows.try_next().await? {
                certificates.push(Prepared::new(row, &mut self.lists)?);
            }
        }
        let crls = if issuer_ids.is_empty() {
            Vec::new()
        } else {
            published::crls(db, Some(&issuer_ids), since).await?
        };
        let crls = Vec::from_iter(
            crls.into_iter().map(|crl| (crl.issuer_id, Document::new(crl.der.into()))),
        );

        // A grant in memory is patched where it changed; one that is newly followed is read whole.
        let mut windows = BTreeMap::<i64, NumberSet>::new();
        for notice in notices.into_iter().filter(|notice| notice.kind == Kind::Grant) {
            let window = windows.entry(notice.subject).or_default();
            *window = window.union(&notice.numbers.unwrap_or_default());
        }
        let known = |id: i64| self.repository.state.read().grants.get(&id).cloned();
        let mut grants = BTreeMap::new();
        for (id, window) in windows {
            if let Some(old) = known(id) {
                let inside = published::grant_numbers(db, id, Some(&window)).await?;
                grants.insert(
                    id,
                    self.lists.intern(&old.numbers.unpack().difference(&window).union(&inside)),
                );
            }
        }
        for id in certificates.iter().filter_map(Prepared::followed_grant) {
            if known(id).is_none() && !grants.contains_key(&id) {
                grants
                    .insert(id, self.lists.intern(&published::grant_numbers(db, id, None).await?));
            }
        }

        if !(certificates.is_empty() && grants.is_empty() && crls.is_empty()) {
            let mut state = self.repository.state.write();
            let old = Vec::from_iter(
                grants.into_iter().filter_map(|(id, list)| state.grants.insert(id, list)),
            );
            state.crls.extend(crls);
            certificates.into_iter().for_each(|prepared| state.insert(prepared));
            drop(state);
            old.iter().for_each(|list| self.repository.encodings.forget(list));
        }
        Ok(())
    }

    fn sweep(&mut self) {
        let expired = self.repository.state.read().expired(self.repository.clock.now() - AFTERLIFE);
        self.repository.state.write().forget(expired);
        self.lists.sweep();
    }
}

/// Passes on each other node's NOTIFY. A standby refuses to LISTEN, and is only polled.
async fn listen(pool: &PgPool, own_name: &str, notified: &Notify) {
    loop {
        if let Ok(mut listener) = PgListener::connect_with(pool).await
            && listener.listen(feed::CHANNEL).await.is_ok()
        {
            while let Ok(notification) = listener.recv().await {
                if notification.payload() != own_name {
                    notified.notify_one();
                }
            }
        }
        tokio::time::sleep(Duration::from_secs(5)).await;
    }
}
