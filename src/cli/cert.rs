//! `stirca cert`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::client::{Client, Paging};
use super::output::{Output, fields, optional, optional_moment};
use super::{impact, input};
use crate::authority::certificates::{
    Certificate, CertificateDetail, CertificateFilter, Role, Status,
};
use crate::authority::issuance::{CertificateRequest, ListMode, Renewal};
use crate::authority::revocation::{Revocation, RevocationRequest};
use crate::files::{Pending, Readers};
use crate::pki::crl::Reason;
use crate::pki::signer::{KeyAlgorithm, SoftwareKey};
use crate::pki::{csr, pem};
use crate::text::{label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Issue a certificate
    #[command(
        after_help = "Examples:\n  stirca cert issue acme --key-out acme.key --out acme.pem\n  \
                            stirca cert issue 6529 --csr request.pem --numbers 120255501xx --list reference --days 30"
    )]
    #[command(group = clap::ArgGroup::new("source").required(true).args(["csr", "key_out"]))]
    Issue {
        holder: String,
        #[command(flatten)]
        common: Common,
        /// Part of a grant [default: the numbers in the CSR, or else the whole grant]
        #[arg(long)]
        numbers: Option<String>,
        /// The delegation to draw on, when several would do
        #[arg(long, value_name = "ID")]
        delegation: Option<i64>,
        /// How the certificate states its numbers
        #[arg(long, value_name = "MODE", default_value = "auto")]
        list: ListMode,
        /// A CA certificate, for signing delegates' certificates yourself
        #[arg(long)]
        ca: bool,
        /// The issuer whose root it chains to
        #[arg(long, value_name = "NAME")]
        issuer: Option<String>,
        /// Keep the holder's name and SPC out of the certificate
        #[arg(long)]
        pseudonymous: bool,
        #[command(flatten)]
        claims: input::Claims,
    },
    /// Issue a successor on the same terms, for the same key unless given another
    #[command(
        after_help = "Example:\n  stirca cert renew --watch --out /etc/kamailio/stir.pem --reload 'kamcmd cfg.sets stir x5u \"$STIRCA_X5U\"'"
    )]
    Renew {
        #[arg(required_unless_present = "watch")]
        serial: Option<String>,
        /// Keep the chain in --out current until stopped: renew early, and pick up replacements. With --key-out, that key is replaced at each renewal
        #[arg(long, requires = "out", conflicts_with = "csr")]
        watch: bool,
        /// A shell command to run after each change. STIRCA_X5U has the new x5u
        #[arg(long, value_name = "COMMAND", requires = "watch")]
        reload: Option<String>,
        #[command(flatten)]
        common: Common,
    },
    /// List certificates, newest first
    List {
        #[arg(long)]
        holder: Option<String>,
        #[arg(long, value_name = "ID")]
        delegation: Option<i64>,
        #[arg(long, value_name = "NAME")]
        issuer: Option<String>,
        #[arg(long)]
        status: Option<Status>,
        #[arg(long)]
        role: Option<Role>,
        /// Only those, not yet renewed, that end by this date or within this duration
        #[arg(long, value_name = "TIME")]
        ending: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a certificate
    Show {
        serial: String,
        /// Write its chain to this file
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// List the ranges that a certificate speaks for now
    Numbers {
        serial: String,
        #[command(flatten)]
        paging: Paging,
    },
    /// Revoke a certificate for good, and all that is beneath it
    Revoke {
        serial: String,
        #[arg(long, default_value = "unspecified", ignore_case = true)]
        reason: Reason,
        /// Report what would be revoked, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(clap::Args)]
pub struct Common {
    /// A request for a P-256 key, in PEM or DER
    #[arg(long, value_name = "FILE")]
    csr: Option<PathBuf>,
    /// Make the key here, and write it to this new file
    #[arg(long, value_name = "FILE", conflicts_with = "csr")]
    key_out: Option<PathBuf>,
    /// How many days it lasts [default: 90, or for a renewal as before]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// How long it lasts, from 1m upward
    #[arg(long, value_name = "DURATION", conflicts_with = "days")]
    lifetime: Option<String>,
    /// Write the chain to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Issue {
                holder,
                common,
                numbers,
                delegation,
                list,
                ca,
                issuer,
                pseudonymous,
                claims,
            } => {
                let (numbers, claims) =
                    (input::optional_numbers(client, numbers).await?, claims.into());
                let issue = async |csr: Option<String>, lifetime| {
                    let request = CertificateRequest {
                        own_holding: false,
                        holder,
                        csr: csr.unwrap_or_default(),
                        numbers,
                        delegation,
                        list,
                        ca,
                        lifetime,
                        issuer,
                        pseudonymous,
                        claims,
                    };
                    client.post(&["certificates"], &request).await
                };
                common.obtain(out, issue).await
            }
            Self::Renew { serial, watch: true, reload, common } => {
                let lifetime = common.lifetime();
                super::watch::Watch {
                    chain: common.out.unwrap_or_default(),
                    key: common.key_out,
                    lifetime,
                    reload,
                }
                .run(client, serial)
                .await
            }
            Self::Renew { serial, common, .. } => {
                common
                    .obtain(out, async |csr, lifetime| {
                        client
                            .post(
                                &["certificates", &serial.unwrap_or_default(), "renew"],
                                &Renewal { csr, lifetime },
                            )
                            .await
                    })
                    .await
            }
            Self::List { holder, delegation, issuer, status, role, ending, paging } => {
                let page = client
                    .list(
                        &["certificates"],
                        &CertificateFilter { holder, delegation, issuer, status, role, ending },
                        paging,
                    )
                    .await?;
                out.list(
                    &page,
                    ["serial", "holder", "role", "status", "expires"],
                    |item: &Certificate| {
                        [
                            item.serial.clone(),
                            optional(&item.holder),
                            label(&item.role),
                            standing(item),
                            moment(item.not_after),
                        ]
                    },
                )
            }
            Self::Show { serial, out: path } => {
                let file = path
                    .as_deref()
                    .map(|path| Pending::begin(path, Readers::Everyone))
                    .transpose()?;
                let detail: CertificateDetail = client
                    .query(&["certificates", &serial], &[("collect", file.is_some())])
                    .await?;
                file.map(|file| file.replace(detail.chain.as_bytes())).transpose()?;
                out.show(&detail, describe)
            }
            Self::Numbers { serial, paging } => out.list(
                &client.list(&["certificates", &serial, "numbers"], &(), paging).await?,
                ["numbers"],
                |range: &String| [range.clone()],
            ),
            Self::Revoke { serial, reason, dry_run } => {
                let done: Revocation = client
                    .post(
                        &["certificates", &serial, "revoke"],
                        &RevocationRequest { reason, dry_run },
                    )
                    .await?;
                let verb = if dry_run { "would be" } else { "is" };
                out.show(&done, |done| {
                    impact::report(
                        &format!(
                            "Certificate {} {verb} {}.",
                            done.certificate.serial,
                            label(&done.certificate.status)
                        ),
                        &done.impact,
                        dry_run,
                    )
                })
            }
        }
    }
}

impl Common {
    fn lifetime(&self) -> Option<String> {
        self.days.map(|days| format!("{days}d")).or(self.lifetime.clone())
    }

    /// Gets a certificate through `request`, which takes the CSR and the lifetime. Nothing is asked for
    /// until the files are known to be writable, and none appears unless a certificate does.
    async fn obtain(
        self,
        out: Output,
        request: impl AsyncFnOnce(Option<String>, Option<String>) -> Result<CertificateDetail>,
    ) -> Result<()> {
        if let Some(path) =
            self.key_out.as_ref().filter(|&path| path.exists() || Some(path) == self.out.as_ref())
        {
            bail!(
                "{} exists or is also --out, and a key is never overwritten; name another file",
                path.display()
            );
        }
        let chain_file =
            self.out.as_deref().map(|path| Pending::begin(path, Readers::Everyone)).transpose()?;
        let key_file =
            self.key_out.as_deref().map(|path| Pending::begin(path, Readers::Owner)).transpose()?;
        let key =
            key_file.as_ref().map(|_| SoftwareKey::generate(KeyAlgorithm::P256)).transpose()?;
        let csr = match (&key, &self.csr) {
            (Some(key), _) => Some(csr::create(key)?),
            (None, Some(path)) => Some(
                csr_text(&input::read(path, csr::MAX_BYTES)?)
                    .with_context(|| path.display().to_string())?,
            ),
            (None, None) => None,
        };
        let issued = request(csr, self.lifetime()).await?;
        if let Some((file, key)) = key_file.zip(key) {
            file.create(key.to_pem()?.as_bytes())?;
        }
        chain_file.map(|file| file.replace(issued.chain.as_bytes())).transpose()?;
        out.show(&issued, |issued| match &self.out {
            Some(path) => format!(
                "{}\nThe chain is in {}. Name the x5u in the calls that you sign.",
                describe(issued),
                path.display()
            ),
            None => format!("{}\n{}", describe(issued), issued.chain),
        })
    }
}

/// A CSR file as text for the API, which judges it. A private key must not be sent by mistake or along with it.
fn csr_text(bytes: &[u8]) -> Result<String> {
    match pem::decode(bytes, pem::CERTIFICATE_REQUEST).map_err(csr::CsrError::Pem)?.as_slice() {
        [der] => Ok(STANDARD.encode(der)),
        several => Err(csr::CsrError::Several(several.len()).into()),
    }
}

fn standing(certificate: &Certificate) -> String {
    match (certificate.status, certificate.revoke_at) {
        (Status::Valid, Some(at)) => format!("valid until {}", moment(at)),
        (status, _) => label(&status),
    }
}

fn describe(detail: &CertificateDetail) -> String {
    let certificate = &detail.certificate;
    let revocation = certificate
        .revocation_reason
        .map(|reason| format!("{}, {}", label(&reason), optional(&certificate.revocation_cause)));
    fields([
        ("Serial", certificate.serial.clone()),
        ("Status", standing(certificate)),
        ("Revoked", optional_moment(certificate.revoked_at)),
        ("Reason", optional(&revocation)),
        ("Replaced by", optional(&certificate.replaced_by)),
        ("Renewed by", optional(&certificate.renewed_by)),
        ("Holder", optional(&certificate.holder)),
        ("Delegation", optional(&certificate.delegation)),
        ("Role", label(&certificate.role)),
        ("Subject", certificate.subject.clone()),
        (
            "Speaks for",
            match certificate.provider_alone() {
                Some(spc) => format!("the provider {spc}, and no numbers"),
                None if certificate.holder.is_some() => detail.scope.to_string(),
                None => String::new(),
            },
        ),
        (
            "TNAuthList",
            certificate
                .spc
                .as_ref()
                .map_or(optional(&certificate.inline), |spc| format!("SPC {spc}")),
        ),
        (
            "Claims",
            if certificate.claims.is_empty() {
                String::new()
            } else {
                certificate.claims.to_string()
            },
        ),
        ("Expires", moment(certificate.not_after)),
        ("x5u", certificate.x5u.clone()),
        ("Live list", optional(&certificate.tn_list_url)),
    ])
}
