//! The order in which a node starts and stops.

use std::sync::Arc;
use std::time::Duration;

use sqlx::PgPool;
use sqlx::postgres::PgConnectOptions;

use super::background::{Stop, Task, repeat};
use super::calls::Calls;
use super::data_dir::{self, DataDir};
use super::listeners::Listeners;
use super::tls::{Certificates, SelfIssuer};
use super::workers::Workers;
use super::{Config, StartError, Started, demo, setup};
use crate::Clock;
use crate::authority::installation::Installation;
use crate::authority::{Authority, hierarchies};
use crate::database::feed::Barrier;
use crate::database::{self};
use crate::files::Readers;
use crate::http::{Observer, Proxies, Services};
use crate::pki::{https, pem};
use crate::repository::follower::Follower;
use crate::repository::{Freshness, Repository};

const POOL_SIZE: u32 = 16;
const SECOND: Duration = Duration::from_secs(1);

/// Starts everything. The future serves until `stop`, and then stops it all in reverse.
pub async fn start(
    config: Config,
    clock: Clock,
    stop: Stop,
) -> Result<(Started, impl Future<Output = ()>), StartError> {
    let directory = DataDir::open(
        &config.data_dir.clone().unwrap_or_else(|| data_dir::default_path(config.demo)),
    )?;
    let (listeners, sip_listeners) = (Listeners::bind(&config)?, config.calls.bind()?);
    let (options, cluster) = directory.database(config.database_url.as_deref()).await?;
    let (pool, existing) = open_database(&config, &options).await?;
    let keyring = if config.repository_only {
        None
    } else {
        Some(setup::keyring(&config, &directory, existing.as_ref())?)
    };
    let barrier = Arc::new(Barrier::default());
    let freshness = Freshness {
        max_age: config.list_max_age,
        max_stale: config.max_stale.max(time::Duration::SECOND),
    };
    let repository =
        Arc::new(Repository::new(barrier.clone(), keyring.clone(), clock.clone(), freshness));
    let follower = follow(&repository, &options)?;

    let mut started = Started {
        address: listeners.address,
        local_url: listeners.local_url(config.tls_cert.is_some()),
        public_url: config
            .public_url
            .clone()
            .or(existing.as_ref().map(|existing| existing.public_url.clone()))
            .unwrap_or(listeners.local_url(false)),
        data_dir: directory.path.clone(),
        first: existing.is_none(),
        awaits_intermediate: existing.is_none() && config.root.is_some(),
        has_operators_certificate: config.tls_cert.is_some(),
        issues: keyring.is_some(),
        first_admin_link: None,
        demo: None,
    };
    let (authority, (ca_certificate, ca_key)) = match keyring {
        Some(keyring) => {
            let authority = Arc::new(setup::authority(
                &config,
                existing.as_ref(),
                &started.public_url,
                (pool.clone(), keyring, barrier, clock.clone()),
            )?);
            let tls_ca =
                open_authority(&config, &authority, existing.as_ref(), &directory, &mut started)
                    .await?;
            (Some(authority), tls_ca)
        }
        // With no master key, a self-issued certificate can only be this node's own.
        None => (None, https::create_ca(time::OffsetDateTime::now_utc()).map_err(StartError::new)?),
    };
    directory.write(
        data_dir::TLS_CA,
        pem::encode(pem::CERTIFICATE, &ca_certificate).as_bytes(),
        Readers::Everyone,
    )?;
    directory.write(
        data_dir::ROOT,
        &repository
            .root(hierarchies::DEFAULT)
            .map_err(|_| {
                StartError::new("the database is behind, or stopped answering during the start")
            })?
            .body,
        Readers::Everyone,
    )?;
    let issuer =
        SelfIssuer { ca_certificate, ca_key, hosts: listeners.host_names(&started.public_url) };
    let certificates =
        Certificates::new(issuer, config.tls_cert.clone().zip(config.tls_key.clone()))?;

    let calls = authority
        .as_ref()
        .map(|authority| Calls::new(&config.calls, authority, &repository))
        .transpose()?;
    let sip = sip_listeners
        .into_iter()
        .filter_map(|listener| Some(calls.as_ref()?.serve(listener, &repository)))
        .collect::<Result<Vec<_>, _>>()?;
    let (observer, proxies) =
        (Observer::new(config.rate_limit), Proxies(config.trusted_proxy.clone()));
    let services = Services {
        repository,
        calls: calls.as_ref().map(|calls| (calls.switchboard.clone(), calls.asserter.clone())),
        authority: authority.clone(),
        pool: pool.clone(),
        clock,
        proxies,
        observer,
        last_scraper: Arc::default(),
    };
    let workers = Workers::start(
        listeners.sockets,
        services,
        certificates.server_config()?,
        config.max_connections,
    )?;
    Ok((started, async move {
        tokio::select! {
            _ = stop => {}
            () = work(calls.as_ref()) => {}
            () = repeat("refreshing the HTTPS certificate", SECOND, async || certificates.refresh()) => {}
        }
        drop(sip);
        workers.drain().await;
        let _ = tokio::time::timeout(SECOND, pool.close()).await;
        drop((workers, follower, cluster, directory));
    }))
}

async fn open_database(
    config: &Config,
    options: &PgConnectOptions,
) -> Result<(PgPool, Option<Installation>), StartError> {
    if config.repository_only {
        database::require_current(options).await
    } else {
        database::migrate(options).await
    }
    .map_err(StartError::new)?;
    let pool = if config.repository_only {
        database::reading_pool(options, 2)
    } else {
        database::pool(options, POOL_SIZE)
    };
    let existing = Installation::read(&pool).await?;
    Ok((pool, existing))
}

/// Makes the CA if it is new, and all that a node which issues needs. Gives the CA behind its HTTPS certificate.
async fn open_authority(
    config: &Config,
    authority: &Authority,
    existing: Option<&Installation>,
    directory: &DataDir,
    started: &mut Started,
) -> Result<https::Credential, StartError> {
    let installation = setup::install(config, authority, existing, directory).await?;
    authority.check_keys().await?;
    setup::write_client_file(directory, authority, started).await?;
    if config.demo {
        started.demo = Some(demo::seed(authority, directory).await?);
    }
    started.first_admin_link = authority.first_admin_link().await?.map(|link| link.url);
    // What fell due while it was stopped, such as CRLs after a restore, is done before anyone can look.
    let _ = tokio::time::timeout(5 * SECOND, authority.run_due_jobs()).await;
    Ok((
        installation.tls_ca_certificate.clone(),
        installation.tls_ca_key(&authority.keyring).map_err(StartError::new)?,
    ))
}

/// An issuing node's background work, which never ends.
async fn work(calls: Option<&Calls>) {
    let Some(calls) = calls else { return std::future::pending().await };
    let authority = &calls.switchboard.authority;
    tokio::join!(
        repeat("reading the trusted roots and CRLs", SECOND, async || calls.reload_trust()),
        repeat("running jobs", SECOND / 2, async || authority.run_due_jobs().await),
        repeat("delivering webhooks", SECOND / 2, async || authority.deliver_webhooks().await),
        repeat("chaining the audit log", SECOND, async || authority.chain_audit_entries().await),
    );
}

fn follow(repository: &Arc<Repository>, options: &PgConnectOptions) -> Result<Task, StartError> {
    let (repository, options) = (repository.clone(), options.clone());
    let spawned = Task::spawn("follower", async move |stop| {
        let follower = Follower::start(repository, database::reading_pool(&options, 3)).await?;
        Ok(((), async {
            tokio::select! {
                _ = stop => {}
                () = follower.run() => {}
            }
        }))
    });
    spawned.map(|((), task)| task)
}
