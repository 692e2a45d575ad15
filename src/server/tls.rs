//! The certificate that HTTPS clients see: the operator's, or a self-issued one.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::{ArcSwap, ArcSwapOption};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use time::OffsetDateTime;
use zeroize::Zeroizing;

use super::StartError;
use crate::pki::https;

/// The name under which the self-issued certificate is served even when the operator has another.
/// Commands on this machine use it, so that they need no trust beyond the data directory's.
pub const LOCAL_NAME: &str = "stirca.localhost";

/// Makes self-issued certificates.
pub struct SelfIssuer {
    pub ca_certificate: Vec<u8>,
    pub ca_key: Zeroizing<Vec<u8>>,
    pub hosts: Vec<String>,
}

pub struct Certificates {
    issuer: SelfIssuer,
    self_issued: ArcSwapOption<CertifiedKey>,
    self_issued_at: ArcSwap<OffsetDateTime>,
    files: Option<(PathBuf, PathBuf)>,
    operators: ArcSwapOption<CertifiedKey>,
}

impl Certificates {
    pub fn new(
        issuer: SelfIssuer,
        files: Option<(PathBuf, PathBuf)>,
    ) -> Result<Arc<Self>, StartError> {
        let (self_issued, operators) = Default::default();
        let certificates = Self {
            issuer,
            self_issued,
            self_issued_at: ArcSwap::from_pointee(OffsetDateTime::UNIX_EPOCH),
            files,
            operators,
        };
        certificates.refresh().map(|()| Arc::new(certificates))
    }

    /// Reads the operator's files again, and renews the self-issued certificate monthly. On an error, the old ones stay.
    pub fn refresh(&self) -> Result<(), StartError> {
        let now = OffsetDateTime::now_utc();
        if now - **self.self_issued_at.load() > time::Duration::days(30) {
            let issuer = &self.issuer;
            let (certificate, key) = https::create_server(
                &issuer.ca_certificate,
                &issuer.ca_key,
                issuer.hosts.clone(),
                now,
            )
            .map_err(StartError::new)?;
            let key = CertifiedKey::from_der(
                vec![certificate.into()],
                PrivatePkcs8KeyDer::from(key.to_vec()).into(),
                &default_provider(),
            );
            self.self_issued.store(Some(Arc::new(key.map_err(StartError::new)?)));
            self.self_issued_at.store(Arc::new(now));
        }
        if let Some((chain_path, key_path)) = &self.files {
            let unusable = |path: &Path, error: &dyn std::fmt::Display| {
                StartError::new(format!("{} cannot be used for HTTPS: {error}", path.display()))
            };
            let chain = CertificateDer::pem_file_iter(chain_path)
                .and_then(Iterator::collect::<Result<Vec<_>, _>>)
                .map_err(|error| unusable(chain_path, &error))?;
            if self.operators.load().as_ref().is_none_or(|current| current.cert != chain) {
                let key = PrivateKeyDer::from_pem_file(key_path)
                    .map_err(|error| unusable(key_path, &error))?;
                let mismatch = |error| {
                    unusable(
                        key_path,
                        &format!(
                            "it is not the key of the first certificate in {} ({error})",
                            chain_path.display()
                        ),
                    )
                };
                self.operators.store(Some(Arc::new(
                    CertifiedKey::from_der(chain, key, &default_provider()).map_err(mismatch)?,
                )));
            }
        }
        Ok(())
    }

    pub fn server_config(self: &Arc<Self>) -> Result<rustls::ServerConfig, StartError> {
        let builder = rustls::ServerConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions();
        Ok(builder.map_err(StartError::new)?.with_no_client_auth().with_cert_resolver(self.clone()))
    }
}

impl ResolvesServerCert for Certificates {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.operators
            .load_full()
            .filter(|_| hello.server_name() != Some(LOCAL_NAME))
            .or_else(|| self.self_issued.load_full())
    }
}

impl std::fmt::Debug for Certificates {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Certificates").field("files", &self.files).finish_non_exhaustive()
    }
}
