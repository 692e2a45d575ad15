//! A node's part in calls: its settings, the verifier and signers that they make, and the SIP listeners.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use ipnet::IpNet;
use parking_lot::Mutex;

use super::background::Task;
use super::config::{address, switch};
use super::{StartError, read_certificates};
use crate::asserter::{self, Examiner, Generator};
use crate::authority::Authority;
use crate::calls::sources::Sources;
use crate::calls::trust::Trust;
use crate::calls::{CallerField, Policy, Revocation, Verifier};
use crate::pki::signer::SoftwareKey;
use crate::repository::{OwnCa, Repository};
use crate::sip::{Listener, OnFailure, Role, SigningPeer};
use crate::switchboard::Switchboard;
use crate::text::{parse_duration, parse_network};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Calls", about = None, long_about = None)]
pub struct Settings {
    /// STIR roots to trust in calls, besides this service's own. They are read again when they change
    #[arg(long, env = "STIRCA_TRUST", value_name = "FILE", value_delimiter = ',')]
    trust: Vec<PathBuf>,
    /// CRLs that count besides those which certificates name. They too are read again
    #[arg(long, env = "STIRCA_CRL", value_name = "FILE", value_delimiter = ',')]
    crl: Vec<PathBuf>,
    /// What to do about the revocation of other CAs' certificates
    #[arg(long, env = "STIRCA_REVOCATION", value_name = "POLICY", default_value = "require")]
    revocation: Revocation,
    /// How old a call's signature may be
    #[arg(long, env = "STIRCA_FRESHNESS", value_name = "DURATION", default_value = "60s", value_parser = parse_duration)]
    freshness: time::Duration,
    /// The field of a SIP message that names the caller
    #[arg(long, env = "STIRCA_CALLER_FIELD", value_name = "FIELD", default_value = "from")]
    caller_field: CallerField,
    /// Fetch callers' certificates from plain HTTP URLs too
    #[arg(long, env = "STIRCA_ALLOW_HTTP", value_parser = switch())]
    allow_http: bool,
    /// Fetch what rich call data links to, and compare it with its digest
    #[arg(long, env = "STIRCA_FETCH_RICH_DATA", value_parser = switch())]
    fetch_rich_data: bool,
    /// Verify INVITEs at this address, over UDP and TCP
    #[arg(long, env = "STIRCA_SIP_VERIFY_LISTEN", value_name = "ADDR", value_parser = address, conflicts_with = "repository_only")]
    sip_verify_listen: Option<SocketAddr>,
    /// The addresses that it answers
    #[arg(long, env = "STIRCA_SIP_VERIFY_PEER", value_name = "CIDR", value_delimiter = ',', value_parser = parse_network, default_value = "127.0.0.0/8,::1")]
    sip_verify_peer: Vec<IpNet>,
    /// What it does with a call that fails
    #[arg(long, env = "STIRCA_SIP_POLICY", value_name = "POLICY", default_value = "continue")]
    sip_policy: OnFailure,
    /// Sign INVITEs at this address, over UDP and TCP
    #[arg(long, env = "STIRCA_SIP_SIGN_LISTEN", value_name = "ADDR", value_parser = address, conflicts_with = "repository_only")]
    sip_sign_listen: Option<SocketAddr>,
    /// A peer that it answers, its holder, and its attestation (default C). Whoever can send from that address can sign
    #[arg(
        long,
        env = "STIRCA_SIP_SIGN_PEER",
        value_name = "CIDR=HOLDER[:A]",
        value_delimiter = ','
    )]
    sip_sign_peer: Vec<SigningPeer>,
    /// For P-Asserter: the SIP URI as which the API signs
    #[arg(long, env = "STIRCA_ASSERTER", value_name = "URI", requires_all = ["asserter_key", "asserter_cert", "asserter_url"])]
    asserter: Option<String>,
    /// Its domain's RSA key
    #[arg(long, env = "STIRCA_ASSERTER_KEY", value_name = "FILE", requires = "asserter")]
    asserter_key: Option<PathBuf>,
    /// That key's certificate
    #[arg(long, env = "STIRCA_ASSERTER_CERT", value_name = "FILE", requires = "asserter")]
    asserter_cert: Option<PathBuf>,
    /// Where verifiers fetch that certificate
    #[arg(long, env = "STIRCA_ASSERTER_URL", value_name = "URL", requires = "asserter")]
    asserter_url: Option<String>,
    /// The roots of other domains' P-Asserter certificates
    #[arg(long, env = "STIRCA_ASSERTER_TRUST", value_name = "FILE", value_delimiter = ',')]
    asserter_trust: Vec<PathBuf>,
}

/// What a node that issues has for calls.
pub struct Calls {
    pub switchboard: Arc<Switchboard>,
    pub asserter: Arc<asserter::Service>,
    settings: Settings,
    /// Of the trust files as they were last read.
    stamps: Mutex<Vec<Option<(std::time::SystemTime, u64)>>>,
}

impl Settings {
    /// Binds early, so that an address in use stops the start before anything is made.
    pub fn bind(&self) -> Result<Vec<Listener>, StartError> {
        if self.sip_sign_listen.is_some() && self.sip_sign_peer.is_empty() {
            tracing::warn!(
                "the signing listener answers nobody until --sip-sign-peer names a peer"
            );
        }
        let verifying =
            Role::Verify { peers: self.sip_verify_peer.clone(), on_failure: self.sip_policy };
        let wanted = [
            self.sip_verify_listen.zip(Some(verifying)),
            self.sip_sign_listen.zip(Some(Role::signing(self.sip_sign_peer.clone()))),
        ];
        let bind = |(address, role)| {
            Listener::bind(address, role).map_err(|error| {
                StartError::new(format!("cannot listen for SIP on {address}: {error}"))
            })
        };
        wanted.into_iter().flatten().map(bind).collect()
    }

    fn stamps(&self) -> Vec<Option<(std::time::SystemTime, u64)>> {
        self.trust
            .iter()
            .chain(&self.crl)
            .map(|path| path.metadata().and_then(|file| Ok((file.modified()?, file.len()))).ok())
            .collect()
    }

    fn generator(&self) -> Result<Option<Generator>, StartError> {
        let (Some(uri), Some(key), Some(url)) =
            (&self.asserter, &self.asserter_key, &self.asserter_url)
        else {
            return Ok(None);
        };
        let read = std::fs::read(key)
            .map_err(|error| error.to_string())
            .and_then(|bytes| SoftwareKey::from_pem(&bytes).map_err(|error| error.to_string()));
        let key = read.map_err(|why| StartError::new(format!("{}: {why}", key.display())))?;
        let chain = read_certificates(self.asserter_cert.as_slice())?;
        chain
            .first()
            .map(|leaf| Generator::new(key, leaf, uri, url))
            .transpose()
            .map_err(StartError::new)
    }
}

impl Calls {
    pub fn new(
        settings: &Settings,
        authority: &Arc<Authority>,
        repository: &Arc<Repository>,
    ) -> Result<Self, StartError> {
        let Settings { freshness, revocation, allow_http, fetch_rich_data, .. } = *settings;
        let (policy, stamps) = (
            Policy { freshness, revocation, allow_http, fetch_rich_data },
            Mutex::new(settings.stamps()),
        );
        let own =
            OwnCa { repository: repository.clone(), public_url: authority.urls.public.clone() };
        let sources = Sources::new(Some(authority.fetcher.clone()), Some(Arc::new(own)));
        let verifier = Verifier::with(
            Arc::new(sources),
            Trust::read(&settings.trust, &settings.crl).map_err(StartError::new)?,
            policy.clone(),
        );
        let domains = Verifier::with(
            Arc::new(Sources::fetching(authority.fetcher.clone())),
            Trust::read(&settings.asserter_trust, &[]).map_err(StartError::new)?,
            policy,
        );
        Ok(Self {
            switchboard: Arc::new(Switchboard::new(
                authority.clone(),
                verifier,
                settings.caller_field,
            )),
            asserter: Arc::new(asserter::Service {
                generator: settings.generator()?,
                examiner: Examiner::new(domains),
            }),
            settings: settings.clone(),
            stamps,
        })
    }

    /// Reads the trust files again if one has changed. One that cannot be read leaves all as it was.
    pub fn reload_trust(&self) -> Result<(), String> {
        let (mut known, stamps) = (self.stamps.lock(), self.settings.stamps());
        if *known != stamps {
            self.switchboard
                .verifier
                .set_trust(Trust::read(&self.settings.trust, &self.settings.crl)?);
            *known = stamps;
            tracing::info!("read the trusted roots and CRLs again");
        }
        Ok(())
    }

    pub fn serve(
        &self,
        listener: Listener,
        repository: &Arc<Repository>,
    ) -> Result<Task, StartError> {
        let (switchboard, repository) = (self.switchboard.clone(), repository.clone());
        let spawned = Task::spawn("sip", async move |stop| {
            let serving = listener.serve(switchboard, repository).map_err(StartError::new)?;
            Ok(((), async {
                tokio::select! { _ = stop => {} () = serving => {} }
            }))
        });
        spawned.map(|((), task)| task)
    }
}
