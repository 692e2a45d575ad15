//! From settings to an authority, with the checks that keep a start from doing harm.

use std::sync::Arc;

use sqlx::PgPool;

use super::data_dir::{self, ClientFile, DataDir};
use super::{Config, StartError, Started, listeners, read_certificates};
use crate::Clock;
use crate::authority::enrolment::possession::Gateway;
use crate::authority::hierarchies::NewIssuer;
use crate::authority::installation::Installation;
use crate::authority::keyring::Keyring;
use crate::authority::locator::Urls;
use crate::authority::tokens::{self, NewToken, TokenRole};
use crate::authority::{Actor, Authority, Policy};
use crate::database::feed::Barrier;
use crate::fetch::{AllowedHost, Fetcher, Guard};
use crate::files::Readers;
use crate::pki::pem;
use crate::pki::token::Token;

pub fn keyring(
    config: &Config,
    directory: &DataDir,
    existing: Option<&Installation>,
) -> Result<Arc<Keyring>, StartError> {
    if existing.is_none() && directory.path.join(data_dir::ROOT).exists() {
        return Err(StartError::new(format!(
            "{} belongs to a CA, and this database is empty. Name its database, restore a backup, or use another --data-dir",
            directory.path.display()
        )));
    }
    let token = config.pkcs11_module.as_ref().map(|module| {
        Token::open(
            module,
            config.pkcs11_token.as_deref().unwrap_or_default(),
            config.pkcs11_pin.as_deref().unwrap_or_default(),
        )
    });
    let keyring = Arc::new(Keyring::new(
        directory.master_key(existing)?,
        token.transpose().map_err(StartError::new)?,
    ));
    existing
        .map_or(Ok(()), |existing| check_compatible(config, existing, &keyring, directory))
        .map(|()| keyring)
}

pub fn authority(
    config: &Config,
    existing: Option<&Installation>,
    public_url: &str,
    parts: (PgPool, Arc<Keyring>, Arc<Barrier>, Clock),
) -> Result<Authority, StartError> {
    let (pool, keyring, barrier, clock) = parts;
    let urls = Urls {
        public: public_url.to_owned(),
        status: config.status_url.clone().unwrap_or(public_url.to_owned()),
    };
    Ok(Authority {
        urls,
        policy: policy(config, existing)?,
        fetcher: fetcher(config)?,
        tally: Default::default(),
        pool,
        keyring,
        barrier,
        clock,
    })
}

pub fn fetcher(config: &Config) -> Result<Fetcher, StartError> {
    let roots =
        Vec::from_iter(read_certificates(&config.fetch_ca)?.iter().map(|root| root.der().to_vec()));
    Fetcher::new(Guard(config.allow_host.clone()), &roots).map_err(StartError::new)
}

/// Sets the database up if it is new, and checks that whoever did so agrees with this node.
pub async fn install(
    config: &Config,
    authority: &Authority,
    existing: Option<&Installation>,
    directory: &DataDir,
) -> Result<Installation, StartError> {
    match existing {
        None => {
            let root = read_certificates(config.root.as_slice())?
                .first()
                .map(|root| pem::encode(pem::CERTIFICATE, root.der()));
            authority
                .install(
                    NewIssuer {
                        organization: Some(config.ca_name.clone()),
                        key: config.ca_key,
                        root,
                        ..Default::default()
                    },
                    config.demo,
                )
                .await?;
        }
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

/// Keeps the token that is there, unless it no longer works.
pub async fn write_client_file(
    directory: &DataDir,
    authority: &Authority,
    started: &Started,
) -> Result<(), StartError> {
    let mut token =
        ClientFile::read(&directory.path).map(|client| client.token).unwrap_or_default();
    if tokens::authenticate(&authority.pool, &token, authority.clock.now()).await.is_err() {
        let new = NewToken {
            role: TokenRole::Admin,
            name: Some(data_dir::CLIENT.to_owned()),
            ..NewToken::default()
        };
        token = authority.create_token(&Actor::system(), new).await?.token.unwrap_or_default();
    }
    let client = ClientFile {
        url: started.local_url.clone(),
        token,
        address: Some(listeners::reachable(started.address)),
    };
    directory.write(
        data_dir::CLIENT,
        toml::to_string(&client).map_err(StartError::new)?.as_bytes(),
        Readers::Owner,
    )
}

fn check_compatible(
    config: &Config,
    existing: &Installation,
    keyring: &Keyring,
    directory: &DataDir,
) -> Result<(), StartError> {
    let problem = if existing.tls_ca_key(keyring).is_err() {
        return Err(directory.wrong_master_key());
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
        let fetcher = fetcher(config)?.with_guard(Guard(Vec::from_iter(AllowedHost::of(url))));
        gateway = Some(Gateway { url: url.to_string(), secret, fetcher });
    }
    Ok(Policy {
        grace: config.grace,
        country,
        region,
        gateway,
        token_authorities: read_certificates(&config.token_authority)?,
        acme_requires_binding: config.acme_require_binding,
    })
}
