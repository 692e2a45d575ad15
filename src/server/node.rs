//! The order in which a node starts and stops.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use actix_web::{App, HttpServer};
use sqlx::postgres::PgConnectOptions;

use super::background::{Stop, Task, repeat};
use super::data_dir::{self, ClientFile, DataDir};
use super::tls::{self, Certificates, SelfIssuer};
use super::{Config, StartError, Started, demo};
use crate::Clock;
use crate::authority::enrolment::possession::Gateway;
use crate::authority::installation::Installation;
use crate::authority::keyring::Keyring;
use crate::authority::locator::Urls;
use crate::authority::tokens::{NewToken, TokenRole};
use crate::authority::{Actor, Authority, Policy, hierarchies};
use crate::database::cluster::Cluster;
use crate::database::{self, feed::Barrier};
use crate::fetch::{AllowedHost, Fetcher, Guard};
use crate::files::Readers;
use crate::http::{Proxies, Services};
use crate::pki::pem;
use crate::repository::follower::Follower;
use crate::repository::{Freshness, Repository};

const POOL_SIZE: u32 = 16;
const DRAIN_SECONDS: u64 = 20;

/// Starts everything. The future serves until `stop`, and then stops it all in reverse.
pub async fn start(
    config: Config,
    clock: Clock,
    stop: Stop,
) -> Result<(Started, impl Future<Output = ()>), StartError> {
    let directory = DataDir::open(
        &config.data_dir.clone().unwrap_or_else(|| data_dir::default_path(config.demo)),
    )?;
    let (secure, plain) = (bind(config.listen)?, config.http_listen.map(bind).transpose()?);
    let address = secure.local_addr().map_err(StartError::new)?;
    let (options, cluster) = connect(config.database_url.as_deref(), &directory).await?;
    database::migrate(&options).await.map_err(StartError::new)?;

    let pool = database::pool(&options, POOL_SIZE);
    let existing = Installation::read(&pool).await?;
    let keyring = Arc::new(Keyring::new(directory.master_key(existing.is_some())?));
    if let Some(existing) = &existing {
        check_compatible(&config, existing, &keyring, &directory)?;
    }
    let barrier = Arc::new(Barrier::default());
    let freshness = Freshness {
        max_age: config.list_max_age,
        max_stale: config.max_stale.max(time::Duration::SECOND),
    };
    let repository =
        Arc::new(Repository::new(barrier.clone(), Some(keyring.clone()), clock.clone(), freshness));
    let follower = follow(&repository, &options)?;

    let public =
        config.public_url.clone().or(existing.as_ref().map(|existing| existing.public_url.clone()));
    let public = public.unwrap_or_else(|| local_origin("localhost", address));
    let authority = Arc::new(Authority {
        urls: Urls { status: config.status_url.clone().unwrap_or(public.clone()), public },
        policy: policy(&config, existing.as_ref())?,
        fetcher: Fetcher::new(Guard(config.allow_host.clone()), &[]).map_err(StartError::new)?,
        pool,
        keyring,
        barrier,
        clock,
    });
    let installation = install(&config, &authority, existing.as_ref(), &directory).await?;
    let certificates = https_certificates(&config, &authority, &installation, address)?;
    let local_url = local_origin(
        if config.tls_cert.is_some() { tls::LOCAL_NAME } else { "localhost" },
        address,
    );
    write_files(&directory, &authority, &installation, &local_url, address).await?;
    let demo = if config.demo { Some(demo::seed(&authority, &directory).await?) } else { None };

    let first_admin_link = authority.first_admin_link().await?.map(|link| link.url);
    let services = Services {
        repository,
        authority: authority.clone(),
        proxies: Proxies(config.trusted_proxy.clone()),
    };
    let server = serve(&config, services, secure, plain, certificates.server_config()?)
        .map_err(StartError::new)?;
    let started = Started {
        address,
        local_url,
        public_url: authority.urls.public.clone(),
        data_dir: directory.path.clone(),
        first: existing.is_none(),
        first_admin_link,
        demo,
    };
    let handle = server.handle();
    let serving = actix_web::rt::spawn(server);
    Ok((started, async move {
        let second = Duration::from_secs(1);
        tokio::select! {
            _ = stop => {}
            () = repeat("running jobs", second / 2, async || authority.run_due_jobs().await) => {}
            () = repeat("delivering webhooks", second / 2, async || authority.deliver_webhooks().await) => {}
            () = repeat("chaining the audit log", second, async || authority.chain_audit_entries().await) => {}
            () = repeat("refreshing the HTTPS certificate", second, async || certificates.refresh()) => {}
        }
        handle.stop(true).await;
        let _ = serving.await;
        let _ = tokio::time::timeout(second, authority.pool.close()).await;
        drop((follower, cluster, directory));
    }))
}

/// The outside database at `url`, or else the directory's private one, started.
pub(super) async fn connect(
    url: Option<&str>,
    directory: &DataDir,
) -> Result<(PgConnectOptions, Option<Cluster>), StartError> {
    if let Some(url) = url {
        let invalid = |error| {
            StartError::new(format!(
                "the database URL is not like postgres://USER:PASSWORD@HOST/NAME: {error}"
            ))
        };
        return Ok((url.parse().map_err(invalid)?, None));
    }
    let path = directory.path.join(data_dir::DATABASE);
    // Only an installed node has a root.pem. Starting afresh here would quietly make a second CA.
    if !path.exists() && directory.path.join(data_dir::ROOT).exists() {
        return Err(StartError::new(format!(
            "{} belongs to a CA whose database is not in it; pass its --database-url, or use another --data-dir",
            directory.path.display()
        )));
    }
    let cluster = Cluster::start(&path).await.map_err(StartError::new)?;
    Ok((cluster.options(), Some(cluster)))
}

fn bind(address: SocketAddr) -> Result<TcpListener, StartError> {
    let listen = || {
        let socket = if address.is_ipv4() {
            tokio::net::TcpSocket::new_v4()
        } else {
            tokio::net::TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)?.into_std()
    };
    listen().map_err(|error| {
        StartError::new(format!("cannot listen on {address}: {error}; choose another address"))
    })
}

fn check_compatible(
    config: &Config,
    existing: &Installation,
    keyring: &Keyring,
    directory: &DataDir,
) -> Result<(), StartError> {
    let problem = if existing.tls_ca_key(keyring).is_err() {
        format!(
            "{} is not this database's master key; nothing was changed. Put the right one there",
            directory.path.join(data_dir::MASTER_KEY).display()
        )
    } else if config.demo && !existing.demo {
        "this is a real CA, and --demo would add fictional carriers to it; give the demo a --data-dir of its own".to_owned()
    } else if config.public_url.as_ref().is_some_and(|url| *url != existing.public_url)
        && !config.change_public_url
    {
        let recorded = &existing.public_url;
        format!(
            "the public URL is recorded as {recorded}, and issued certificates point there. To change it, add --change-public-url, and keep the old one working until they expire"
        )
    } else {
        return Ok(());
    };
    Err(StartError::new(problem))
}

fn policy(config: &Config, existing: Option<&Installation>) -> Result<Policy, StartError> {
    let country = config
        .country
        .clone()
        .or(existing.map(|existing| existing.country.clone()))
        .unwrap_or("US".to_owned());
    let region = match config.region.as_deref() {
        Some("none") => None,
        Some(region) => Some(region.parse().map_err(StartError::new)?),
        None => country.parse().ok(),
    };
    let mut gateway = None;
    if let Some((url, secret)) = config.gateway_url.as_ref().zip(config.gateway_secret.clone()) {
        // The operator chose this host, so it may be private; holders' webhooks gain nothing by that.
        let fetcher = Fetcher::new(Guard(Vec::from_iter(AllowedHost::of(url))), &[])
            .map_err(StartError::new)?;
        gateway = Some(Gateway { url: url.to_string(), secret, fetcher });
    }
    Ok(Policy {
        grace: config.grace,
        country,
        region,
        gateway,
        token_authorities: super::read_certificates(&config.token_authority)?,
        acme_requires_binding: config.acme_require_binding,
    })
}

fn follow(repository: &Arc<Repository>, options: &PgConnectOptions) -> Result<Task, StartError> {
    let (repository, options) = (repository.clone(), options.clone());
    let spawned = Task::spawn("follower", async move |stop| {
        let follower = Follower::start(repository, database::pool(&options, 3)).await?;
        Ok(((), async {
            tokio::select! {
                _ = stop => {}
                () = follower.run() => {}
            }
        }))
    });
    spawned.map(|((), task)| task)
}

/// Sets the database up if it is new, and checks that whoever did so agrees with this node.
async fn install(
    config: &Config,
    authority: &Authority,
    existing: Option<&Installation>,
    directory: &DataDir,
) -> Result<Installation, StartError> {
    match existing {
        None => authority.install(&config.ca_name, config.ca_key, config.demo).await?,
        Some(existing) if existing.public_url != authority.urls.public => {
            authority.change_public_url(&existing.public_url).await?
        }
        Some(_) => {}
    }
    let installation = Installation::read(&authority.pool)
        .await?
        .ok_or(StartError::new("the database was emptied during the start"))?;
    check_compatible(config, &installation, &authority.keyring, directory)?;
    if installation.public_url != authority.urls.public {
        return Err(StartError::new(format!(
            "another node has just recorded the public URL {}; give every node the same --public-url",
            installation.public_url
        )));
    }
    Ok(installation)
}

fn https_certificates(
    config: &Config,
    authority: &Authority,
    installation: &Installation,
    address: SocketAddr,
) -> Result<Arc<Certificates>, StartError> {
    let mut hosts = ["localhost", tls::LOCAL_NAME, "127.0.0.1", "::1"].map(str::to_owned).to_vec();
    let public = url::Url::parse(&authority.urls.public)
        .ok()
        .and_then(|url| Some(url.host_str()?.trim_matches(['[', ']']).to_owned()));
    hosts.extend(public.into_iter().chain([reachable(address).ip().to_string()]));
    hosts.sort();
    hosts.dedup();
    let ca_key = installation.tls_ca_key(&authority.keyring).map_err(StartError::new)?;
    let issuer =
        SelfIssuer { ca_certificate: installation.tls_ca_certificate.clone(), ca_key, hosts };
    Certificates::new(Some(issuer), config.tls_cert.clone().zip(config.tls_key.clone()))
}

async fn write_files(
    directory: &DataDir,
    authority: &Authority,
    installation: &Installation,
    url: &str,
    address: SocketAddr,
) -> Result<(), StartError> {
    directory.write(
        data_dir::ROOT,
        authority.issuer(hierarchies::DEFAULT).await?.root.as_bytes(),
        Readers::Everyone,
    )?;
    directory.write(
        data_dir::TLS_CA,
        pem::encode(pem::CERTIFICATE, &installation.tls_ca_certificate).as_bytes(),
        Readers::Everyone,
    )?;
    let mut token =
        ClientFile::read(&directory.path).map(|client| client.token).unwrap_or_default();
    if authority.authenticate(&token).await.is_err() {
        let new = NewToken {
            role: TokenRole::Admin,
            name: Some(data_dir::CLIENT.to_owned()),
            ..NewToken::default()
        };
        token = authority.create_token(&Actor::system(), new).await?.token.unwrap_or_default();
    }
    let client = toml::to_string(&ClientFile {
        url: url.to_owned(),
        token,
        address: Some(reachable(address)),
    })
    .map_err(StartError::new)?;
    directory.write(data_dir::CLIENT, client.as_bytes(), Readers::Owner)
}

fn serve(
    config: &Config,
    services: Services,
    secure: TcpListener,
    plain: Option<TcpListener>,
    tls: rustls::ServerConfig,
) -> std::io::Result<actix_web::dev::Server> {
    let mut server =
        HttpServer::new(move || App::new().configure(|routes| services.configure(routes)))
            .disable_signals()
            .tcp_nodelay(true)
            .keep_alive(Duration::from_secs(75))
            .shutdown_timeout(DRAIN_SECONDS);
    if let Some(workers) = config.workers {
        server = server.workers(workers.into());
    }
    server = server.listen_rustls_0_23(secure, tls)?;
    if let Some(plain) = plain {
        server = server.listen(plain)?;
    }
    Ok(server.run())
}

fn local_origin(host: &str, address: SocketAddr) -> String {
    if address.port() == 443 {
        format!("https://{host}")
    } else {
        format!("https://{host}:{}", address.port())
    }
}

/// An address at which this machine reaches a listener.
fn reachable(address: SocketAddr) -> SocketAddr {
    let ip = match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    };
    SocketAddr::new(ip, address.port())
}
