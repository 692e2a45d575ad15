//! `stirca root`: a root that is kept on a machine with no server and no network.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::json;
use time::{Duration, OffsetDateTime};

use super::input;
use super::output::Output;
use crate::authority::holders::valid_country;
use crate::files::{self, Pending, Readers};
use crate::pki::crl::{self, Crl, Reason, Revoked};
use crate::pki::csr::{self, IntermediateCsr};
use crate::pki::lint::Profile;
use crate::pki::profile::{self, Draft, Issuer, Links, Purpose};
use crate::pki::signer::{KeyAlgorithm, PublicKey, Signer, SoftwareKey};
use crate::pki::{oid, pem};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a root's key and certificate, for 20 years. The key's file is not encrypted: keep it on encrypted media
    Create {
        #[command(flatten)]
        root: Files,
        #[arg(long, value_name = "TEXT")]
        organization: String,
        #[arg(long, value_name = "CC", value_parser = valid_country)]
        country: String,
    },
    /// Sign the CSR that `stirca issuer csr` wrote
    Sign {
        #[command(flatten)]
        root: Files,
        #[arg(long, value_name = "FILE")]
        csr: PathBuf,
        #[arg(long, value_name = "N", default_value_t = 3650)]
        days: u16,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Sign the root's CRL. If the file exists, its entries are kept
    Crl {
        #[command(flatten)]
        root: Files,
        /// An intermediate to revoke
        #[arg(long, value_name = "FILE")]
        revoke: Vec<PathBuf>,
        #[arg(long, value_name = "N", default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..))]
        days: u16,
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct Files {
    /// The root's private key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The root's certificate
    #[arg(long, value_name = "FILE")]
    cert: PathBuf,
}

impl Command {
    pub fn run(self, out: Output) -> Result<()> {
        let now = OffsetDateTime::now_utc() - Duration::MINUTE;
        let (path, label, der, next) = match self {
            Self::Create { root, organization, country } => {
                ensure!(
                    !root.key.exists() && !root.cert.exists(),
                    "{} or {} exists, and a root is never overwritten",
                    root.key.display(),
                    root.cert.display()
                );
                let key = SoftwareKey::generate(KeyAlgorithm::P256)?;
                let subject = profile::name(&[
                    (oid::COUNTRY, &country),
                    (oid::ORGANIZATION, &organization),
                    (oid::COMMON_NAME, &profile::fit(&organization, " STIR Root")),
                ])?;
                let certificate =
                    draft(subject, key.public_key(), now, now + Duration::days(20 * 365), None)
                        .self_sign(&key)?;
                Pending::begin(&root.key, Readers::Owner)?.create(key.to_pem()?.as_bytes())?;
                (
                    root.cert,
                    pem::CERTIFICATE,
                    certificate.der().to_vec(),
                    "stirca issuer create NAME --root",
                )
            }
            Self::Sign { root, csr, days, out } => {
                let (root, csr) =
                    (root.open()?, IntermediateCsr::parse(&input::read(&csr, csr::MAX_BYTES)?)?);
                let not_after = root.certificate.not_after().min(now + Duration::days(days.into()));
                (
                    out,
                    pem::CERTIFICATE,
                    draft(csr.subject, &csr.public_key, now, not_after, csr.crl_url)
                        .sign(&root)?
                        .der()
                        .to_vec(),
                    "stirca issuer import NAME --cert",
                )
            }
            Self::Crl { root, revoke, days, out } => {
                let root = root.open()?;
                let (number, mut revoked) =
                    if out.exists() { earlier(&out, &root)? } else { (0, Vec::new()) };
                for path in revoke {
                    let certificate = input::certificates(&path)?.remove(0);
                    ensure!(
                        certificate.is_signed_by(&root.certificate),
                        "this root did not sign {}",
                        path.display()
                    );
                    let serial = certificate.serial_number().as_bytes().to_vec();
                    revoked.extend(revoked.iter().all(|entry| entry.serial != serial).then_some(
                        Revoked { serial, at: now, reason: Reason::Unspecified, issuer: None },
                    ));
                }
                let number = (number + 1).max(now.unix_timestamp()).cast_unsigned();
                let crl = crl::Draft {
                    number,
                    this_update: now,
                    next_update: now + Duration::days(days.into()),
                    revoked,
                    indirect: None,
                };
                (out, pem::CRL, crl.sign(&root)?, "stirca issuer import NAME --crl")
            }
        };
        files::replace(&path, pem::encode(label, &der).as_bytes(), Readers::Everyone)?;
        out.show(&json!({"file": path.to_string_lossy()}), |_| {
            format!("Wrote {0}. Next, on the server: {next} {0}", path.display())
        })
    }
}

impl Files {
    fn open(&self) -> Result<Issuer> {
        let (key, chain) = input::credential(&self.key, &self.cert)?;
        Ok(Issuer { certificate: (*chain[0]).clone(), key: Box::new(key) })
    }
}

fn draft(
    subject: x509_cert::name::Name,
    public_key: &PublicKey,
    not_before: OffsetDateTime,
    not_after: OffsetDateTime,
    crl_url: Option<String>,
) -> Draft<'_> {
    Draft {
        profile: Profile::Stir,
        subject,
        public_key,
        not_before,
        not_after,
        purpose: Purpose::Ca,
        scope: Default::default(),
        links: Links { crl_url, ..Links::default() },
    }
}

/// The number and the entries of the CRL that is to be succeeded.
fn earlier(path: &Path, root: &Issuer) -> Result<(i64, Vec<Revoked>)> {
    let crl = pem::decode(&input::read(path, 16 << 20)?, pem::CRL)
        .ok()
        .and_then(|mut blocks| Crl::from_der(blocks.pop()?))
        .filter(|crl| crl.is_signed_by(&root.certificate));
    let crl =
        crl.with_context(|| format!("{} exists, and is not a CRL of this root", path.display()))?;
    Ok((
        crl.number.unwrap_or_default(),
        crl.entries
            .into_values()
            .flatten()
            .map(|entry| Revoked { issuer: None, ..entry })
            .collect(),
    ))
}
