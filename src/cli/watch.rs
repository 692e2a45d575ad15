//! `stirca cert renew --watch`: keeps a chain on disk, and perhaps its key, current.
//!
//! The chain on disk is the only state. Whatever succeeds it on the server is followed, so a crash
//! between issuing and writing loses nothing.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use time::OffsetDateTime;

use super::client::Client;
use super::input;
use super::output::note;
use crate::authority::certificates::{CertificateDetail, Status};
use crate::authority::issuance::Renewal;
use crate::files::{self, Readers};
use crate::http::{self, Problem};
use crate::pki::signer::{KeyAlgorithm, Signer, SoftwareKey};
use crate::pki::{crypto, csr};
use crate::text::moment;

pub struct Watch {
    pub chain: PathBuf,
    /// With this, each renewal has a new key.
    pub key: Option<PathBuf>,
    pub lifetime: Option<String>,
    pub reload: Option<String>,
}

/// What a round hands to the next.
struct Progress {
    serial: String,
    /// How far through a certificate's life to renew it. It is random, so that a fleet does not renew at once.
    share: f64,
    /// A renewal gained no time, because the grant ends; no other is tried before this.
    not_before: OffsetDateTime,
    reload_owed: bool,
}

impl Watch {
    /// Runs until the certificate is revoked with no successor, or the token is refused.
    pub async fn run(self, client: &Client, serial: Option<String>) -> Result<()> {
        let serial = match serial.filter(|_| !self.chain.exists()) {
            Some(serial) => serial,
            None => input::certificates(&self.chain)?[0].serial(),
        };
        let share = 0.55 + f64::from(crypto::random::<1>()[0]) / 256.0 * 0.15;
        let mut progress =
            Progress { serial, share, not_before: OffsetDateTime::UNIX_EPOCH, reload_owed: false };
        note(&format!("watching certificate {}", progress.serial));
        loop {
            let pause = match self.round(client, &mut progress).await {
                Ok(Some(pause)) => pause,
                Ok(None) => bail!(
                    "certificate {} was revoked and has no successor; issue a new one",
                    progress.serial
                ),
                Err(error)
                    if error
                        .downcast_ref::<Problem>()
                        .is_some_and(|problem| [401, 404].contains(&problem.status)) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    note(&format!("{error:#}; trying again"));
                    Duration::from_secs(5)
                }
            };
            tokio::time::sleep(pause).await;
        }
    }

    /// How long to wait before the next round; nothing when there is no certificate to go on with.
    async fn round(&self, client: &Client, progress: &mut Progress) -> Result<Option<Duration>> {
        let (next_key, now) = (
            self.key.as_ref().map(|key| key.with_added_extension("next")),
            OffsetDateTime::now_utc(),
        );
        let fetch = async |serial: &str| {
            client.query::<CertificateDetail>(&["certificates", serial], &[("collect", true)]).await
        };
        let mut current = fetch(&progress.serial).await?;
        let staged = next_key
            .as_deref()
            .and_then(read_key)
            .map(|key| hex::encode(key.public_key().fingerprint()));
        while let Some(serial) =
            current.certificate.renewed_by.as_ref().or(current.certificate.replaced_by.as_ref())
        {
            let mut successor = fetch(serial).await?;
            // Someone else's renewal, for a key that is not here, is of no use.
            if ![Some(&current.certificate.key_fingerprint), staged.as_ref()]
                .contains(&Some(&successor.certificate.key_fingerprint))
            {
                let Some(replacement) = &current.certificate.replaced_by else { break };
                successor = fetch(replacement).await?;
            }
            current = successor;
        }
        if current.certificate.status == Status::Revoked {
            return Ok(None);
        }

        // A certificate is valid from a minute before its issuance.
        let (began, ends) = (
            current.certificate.not_before + time::Duration::MINUTE,
            current.certificate.not_after,
        );
        if now >= (began + (ends - began) * progress.share).max(progress.not_before) {
            let csr = next_key.as_deref().map(stage_key).transpose()?;
            current = client
                .post(
                    &["certificates", &current.certificate.serial, "renew"],
                    &Renewal { csr, lifetime: self.lifetime.clone() },
                )
                .await?;
            if current.certificate.not_after <= ends {
                progress.not_before = now + time::Duration::minutes(10);
            }
        }
        progress.reload_owed |= self.install(&current, next_key.as_deref())?;
        progress.serial.clone_from(&current.certificate.serial);
        if let Some(command) = self.reload.as_ref().filter(|_| progress.reload_owed) {
            let status = tokio::process::Command::new("sh")
                .args(["-c", command])
                .env("STIRCA_X5U", &current.certificate.x5u)
                .status()
                .await?;
            anyhow::ensure!(status.success(), "the reload command ended with {status}");
        }
        progress.reload_owed = false;

        let grace = client.get::<http::Status>(&["status"]).await?.grace_seconds;
        Ok(Some(Duration::from_secs(
            (grace / 4).min((ends - began).whole_seconds() / 20).clamp(1, 60).cast_unsigned(),
        )))
    }

    /// Puts the chain and its key in place, and says whether anything changed.
    fn install(&self, current: &CertificateDetail, next_key: Option<&Path>) -> Result<bool> {
        let mut changed =
            std::fs::read(&self.chain).ok().as_deref() != Some(current.chain.as_bytes());
        if changed {
            files::replace(&self.chain, current.chain.as_bytes(), Readers::Everyone)?;
            note(&format!(
                "installed {}, valid until {}, at {}",
                current.certificate.serial,
                moment(current.certificate.not_after),
                current.certificate.x5u
            ));
        }
        if let Some((key, next)) = self.key.as_ref().zip(next_key)
            && read_key(next).is_some_and(|next| {
                hex::encode(next.public_key().fingerprint()) == current.certificate.key_fingerprint
            })
        {
            std::fs::rename(next, key)?;
            changed = true;
        }
        Ok(changed)
    }
}

fn read_key(path: &Path) -> Option<SoftwareKey> {
    SoftwareKey::from_pem(&std::fs::read(path).ok()?).ok()
}

/// A CSR for the next key, which is on disk before any certificate for it exists.
fn stage_key(path: &Path) -> Result<String> {
    let key = read_key(path).map_or_else(|| SoftwareKey::generate(KeyAlgorithm::P256), Ok)?;
    files::replace(path, key.to_pem()?.as_bytes(), Readers::Owner)?;
    Ok(csr::create(&key)?)
}
