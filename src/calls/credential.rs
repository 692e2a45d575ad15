//! May this certificate speak for this number now? The number must be inside every certificate on
//! the path that states numbers, inline or by reference, and none of them may be revoked.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::path::Path;
use super::sources::Sources;
use super::steps::{Failed, Steps};
use crate::pki::certificate::Certificate;
use crate::pki::ocsp::{Request, Status, Verified};
use crate::pki::oid;
use crate::text::{counted, moment};
use crate::tn::Number;

/// What a credential vouches for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Vouched {
    /// The number itself.
    Number,
    /// Only a provider: an SPC with no list beside it says nothing of any one number.
    Spc,
}

pub struct Checker<'a> {
    pub sources: &'a Sources,
    pub at: OffsetDateTime,
    pub steps: &'a mut Steps,
}

impl Checker<'_> {
    pub async fn check(
        &mut self,
        chain: &[Arc<Certificate>],
        anchors: &[Arc<Certificate>],
        number: Number,
    ) -> Result<Vouched, Failed> {
        let path =
            Path::new(chain, anchors).and_then(|path| path.check_time(self.at).map(|()| path));
        let path =
            path.map_err(|error| self.steps.fail("path", Failed::Untrusted, error.to_string()))?;
        self.steps.pass(
            "path",
            format!(
                "{} from {} to the trusted root {}",
                counted(path.certificates().len(), "certificate"),
                path.leaf().title(),
                path.anchor().title()
            ),
        );

        self.providers(&path)?;

        // Every step is shown, so a failure does not end the check.
        let mut scopes = Vec::new();
        for certificate in path.certificates() {
            scopes.push(self.scope(certificate, number).await);
        }
        let mut status = Ok(());
        for (certificate, issuer) in path.links() {
            status = status.and(self.status(certificate, issuer, number).await);
        }
        status?;
        let scopes = scopes.into_iter().collect::<Result<Vec<_>, _>>()?;
        scopes[0].ok_or_else(|| {
            self.steps.fail(
                "scope",
                Failed::Unauthorized,
                format!("{} has no TNAuthList, inline or by reference", path.leaf().title()),
            )
        })
    }

    /// RFC 9060 section 4: a CA that states a scope cannot hand out an SPC that it does not have.
    fn providers(&mut self, path: &Path) -> Result<(), Failed> {
        let spcs = |certificate: &Certificate| {
            Vec::from_iter(
                certificate
                    .tn_auth_list()
                    .and_then(Result::ok)
                    .iter()
                    .flat_map(|list| list.spcs())
                    .map(str::to_owned),
            )
        };
        for (depth, certificate) in path.certificates().iter().enumerate() {
            for above in path.certificates()[depth + 1..]
                .iter()
                .filter(|above| above.tn_auth_list().is_some() || above.states_numbers())
            {
                if let Some(spc) = spcs(certificate).iter().find(|spc| !spcs(above).contains(spc)) {
                    return Err(self.steps.fail(
                        "scope",
                        Failed::Untrusted,
                        format!(
                            "{} names the provider {spc}, and {} above it does not",
                            certificate.title(),
                            above.title()
                        ),
                    ));
                }
            }
        }
        Ok(())
    }

    /// What one certificate says of the number: nothing if it states no scope.
    async fn scope(
        &mut self,
        certificate: &Certificate,
        number: Number,
    ) -> Result<Option<Vouched>, Failed> {
        let (title, mut vouched) = (certificate.title(), None);
        let malformed = |steps: &mut Steps, what: &str| {
            steps.fail("scope", Failed::Untrusted, format!("{title} has a malformed {what}"))
        };
        let mut lists = Vec::from_iter(
            certificate
                .tn_auth_list()
                .transpose()
                .map_err(|_| malformed(self.steps, "TNAuthList"))?
                .map(|list| ("TNAuthList", list)),
        );
        for url in
            certificate.access_urls(oid::STIR_TN_LIST).map_err(|_| malformed(self.steps, "AIA"))?
        {
            if let Some(Ok(standing)) = self.sources.standing(certificate, Some(number)) {
                if !standing.in_scope {
                    return Err(self.steps.fail(
                        "scope",
                        Failed::Unauthorized,
                        format!("{number} is not in the live list of {title}"),
                    ));
                }
                self.steps.pass("scope", format!("{number} is in the live list of {title}"));
                vouched = Some(Vouched::Number);
                continue;
            }
            let list = self.sources.list(&url).await;
            lists.push((
                "live list",
                list.map_err(|why| {
                    self.steps.fail(
                        "scope",
                        Failed::Unreachable,
                        format!("the live list of {title} cannot be had: {why}"),
                    )
                })?,
            ));
        }
        let mut result = Ok(());
        for (kind, list) in lists {
            if list.numbers().contains(number) {
                self.steps.pass(
                    "scope",
                    format!(
                        "{number} is in the {kind} of {title} ({})",
                        counted(list.entries().len(), "entry")
                    ),
                );
                vouched = Some(Vouched::Number);
            } else if let Some(spc) = list.spcs().next() {
                self.steps.skip(
                    "scope",
                    format!("the {kind} of {title} names the provider {spc}, not the number"),
                );
                vouched.get_or_insert(Vouched::Spc);
            } else {
                result = Err(self.steps.fail(
                    "scope",
                    Failed::Unauthorized,
                    format!("{number} is not in the {kind} of {title}"),
                ));
            }
        }
        result.map(|()| vouched)
    }

    async fn status(
        &mut self,
        certificate: &Certificate,
        issuer: &Certificate,
        number: Number,
    ) -> Result<(), Failed> {
        let title = certificate.title();
        let Some(url) = certificate.access_urls(oid::OCSP).unwrap_or_default().into_iter().next()
        else {
            self.steps.skip("status", format!("{title} names no OCSP responder"));
            return Ok(());
        };
        let number = certificate.states_numbers().then_some(number);
        let ask = async {
            if let Some(standing) = self.sources.standing(certificate, number) {
                return standing.map(|standing| match standing.status {
                    Status::Good => {
                        Verified::Good { confirmed: number.filter(|_| standing.in_scope) }
                    }
                    Status::Revoked(at, _) => Verified::Revoked(at),
                    Status::Unknown => Verified::Unknown,
                });
            }
            let request =
                Request::about(certificate, issuer, number).map_err(|error| error.to_string())?;
            let response = self
                .sources
                .ocsp(&url, request.to_der().map_err(|error| error.to_string())?)
                .await?;
            Verified::new(&response, &request, issuer, self.at).map_err(|error| error.to_string())
        };
        let (failure, detail) = match ask.await {
            Ok(Verified::Good { confirmed }) if number.is_none() || confirmed == number => {
                let confirmation =
                    number.map(|number| format!(", and confirms {number}")).unwrap_or_default();
                self.steps.pass("status", format!("OCSP says that {title} is good{confirmation}"));
                return Ok(());
            }
            Ok(Verified::Good { .. }) => (
                Failed::Unauthorized,
                format!("OCSP says that {title} is good, but does not confirm the number"),
            ),
            Ok(Verified::Revoked(at)) => {
                (Failed::Untrusted, format!("OCSP says that {title} was revoked at {}", moment(at)))
            }
            Ok(Verified::Unknown) => (Failed::Untrusted, format!("OCSP does not know {title}")),
            Err(why) => {
                (Failed::Unreachable, format!("the status of {title} cannot be had: {why}"))
            }
        };
        Err(self.steps.fail("status", failure, detail))
    }
}
