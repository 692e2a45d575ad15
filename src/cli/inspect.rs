//! `stirca inspect` and `stirca lint`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, anyhow};
use serde::Serialize;
use serde_json::json;

use super::fetching::{Fetching, is_url};
use super::output::{Output, aligned, fields};
use super::{Context, Negative, input};
use crate::calls::sources::MAX_LIST_BYTES;
use crate::pki::inspect::{self, Description};
use crate::pki::lint::{self, Finding, Profile, Severity};
use crate::text::{counted, label};

#[derive(clap::Args)]
pub struct Inspect {
    /// A certificate, chain, CSR, TN list, CRL, OCSP message or Identity value; `-` is standard input
    #[arg(value_name = "FILE_OR_URL")]
    what: String,
    /// Also fetch the certificate's list by reference
    #[arg(long)]
    follow: bool,
    #[command(flatten)]
    fetching: Fetching,
}

#[derive(clap::Args)]
pub struct Lint {
    /// A certificate, or a chain with its leaf first
    file: PathBuf,
    #[arg(long, default_value = "stir")]
    profile: Profile,
}

#[derive(Serialize)]
struct Inspection {
    #[serde(flatten)]
    description: Description,
    #[serde(skip_serializing_if = "Option::is_none")]
    tn_list: Option<Description>,
}

#[derive(Serialize)]
struct Located {
    /// 0 for the leaf.
    certificate: usize,
    #[serde(flatten)]
    finding: Finding,
}

impl Inspect {
    pub async fn run(self, context: &Context) -> Result<()> {
        let fetch = async |url: &str| {
            anyhow::Ok(
                self.fetching
                    .fetcher(context, true)?
                    .get(url, Default::default(), MAX_LIST_BYTES)
                    .await?
                    .success()?,
            )
        };
        let bytes = match &self.what {
            url if is_url(url) => fetch(url).await.context("the URL cannot be fetched")?,
            value if value.contains(";info=") && !Path::new(value).exists() => {
                value.clone().into_bytes()
            }
            path => input::read(Path::new(path), MAX_LIST_BYTES)?,
        };
        let unknown = || {
            anyhow!(
                "{} is not a certificate, chain, CSR, TN list, CRL, OCSP message or Identity value, or it is damaged",
                self.what
            )
        };
        let (mut description, mut tn_list) = (inspect::describe(&bytes).ok_or_else(unknown)?, None);
        if let Some(url) = description.tn_list_url.clone().filter(|_| self.follow) {
            match fetch(&url)
                .await
                .map(|list| inspect::describe(&list).filter(|list| list.kind == "tn-list"))
            {
                Ok(Some(list)) => tn_list = Some(list),
                Ok(None) => description.fact("Live list's fault", "what is there is not a TN list"),
                Err(error) => description.fact("Live list's fault", error),
            }
        }
        context.out.show(
            &Inspection { description, tn_list },
            |Inspection { description, tn_list }| {
                let section = |title: &str, part: &Description| {
                    format!(
                        "{title}\n{}\n",
                        fields(part.facts.iter().map(|(label, value)| (
                            label.as_str(),
                            value.as_str().unwrap_or_default().to_owned()
                        )))
                    )
                };
                let others = tn_list
                    .iter()
                    .map(|list| section("Its live list:", list))
                    .chain(description.issuers.iter().map(|issuer| section("Issued by:", issuer)));
                section(&format!("This is {}:", article(description.kind)), description)
                    + &others.collect::<String>()
            },
        )
    }
}

impl Lint {
    pub fn run(self, out: Output) -> Result<()> {
        let (chain, mut findings) = (input::certificates(&self.file)?, Vec::new());
        for (index, certificate) in chain.iter().enumerate() {
            let issuer = chain.get(index + 1);
            let mut found = lint::check(self.profile, certificate, issuer.map(|issuer| &***issuer));
            if issuer.is_some_and(|issuer| !certificate.is_signed_by(issuer)) {
                let message = "the next certificate in the file did not sign it".to_owned();
                found.push(Finding {
                    rule: "signature".to_owned(),
                    source: "RFC 5280 6.1.3",
                    severity: Severity::Error,
                    message,
                });
            }
            findings
                .extend(found.into_iter().map(|finding| Located { certificate: index, finding }));
        }
        let errors =
            findings.iter().filter(|located| located.finding.severity == Severity::Error).count();
        out.show(&json!({"profile": self.profile, "findings": findings}), |_| {
            let rows = findings.iter().map(|located| {
                [
                    label(&located.finding.severity),
                    chain[located.certificate].title(),
                    located.finding.to_string(),
                ]
            });
            format!(
                "{}{} in {}, under the {} profile.",
                aligned(rows),
                counted(errors, "error"),
                counted(chain.len(), "certificate"),
                label(&self.profile)
            )
        })?;
        if errors == 0 { Ok(()) } else { Err(Negative.into()) }
    }
}

fn article(kind: &str) -> &'static str {
    match kind {
        "certificate" => "a certificate",
        "chain" => "a chain of certificates, whose leaf is",
        "csr" => "a certificate request",
        "tn-list" => "a TN list",
        "crl" => "a certificate revocation list",
        "ocsp-request" => "an OCSP request, which asks for",
        "ocsp-response" => "an OCSP response, not verified",
        _ => "an Identity value, not verified",
    }
}
