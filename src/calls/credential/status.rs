//! Whether a path's certificates still stand: from the CA's own memory, by OCSP with TNQuery, or else by CRL.

use super::{Checker, Credential, Link, Revocation};
use crate::calls::steps::Failed;
use crate::pki::ocsp::{Status, Verified};
use crate::text::moment;
use crate::tn::Number;

impl Checker<'_> {
    pub async fn statuses(
        &mut self,
        credential: &Credential,
        number: Option<Number>,
    ) -> Result<(), Failed> {
        let mut worst = None;
        for (link, issuer) in credential.links.iter().zip(&credential.links[1..]) {
            let status = self.status(link, issuer, number.filter(|_| link.states_numbers)).await;
            worst = worst.max(status.err());
        }
        worst.map_or(Ok(()), Err)
    }

    async fn status(
        &mut self,
        link: &Link,
        issuer: &Link,
        number: Option<Number>,
    ) -> Result<(), Failed> {
        let title = &link.title;
        let (failure, detail) = match self.ask_status(link, issuer, number).await {
            Ok(Some((who, Verified::Good { confirmed })))
                if who == CRL || number.is_none() || confirmed == number =>
            {
                match confirmed {
                    Some(number) => self.steps.pass(
                        "status",
                        format_args!("{who} says that {title} is good, and confirms {number}"),
                    ),
                    None => {
                        self.steps.pass("status", format_args!("{who} says that {title} is good"))
                    }
                }
                return Ok(());
            }
            Ok(None) => {
                let why = if self.revocation == Revocation::Skip {
                    "is not asked about"
                } else {
                    "names no OCSP responder and no CRL"
                };
                self.steps.skip("status", format_args!("{title} {why}"));
                return Ok(());
            }
            Err(why) if self.revocation != Revocation::Require => {
                self.steps
                    .skip("status", format_args!("the status of {title} cannot be had: {why}"));
                return Ok(());
            }
            Err(why) => {
                (Failed::Unreachable, format!("the status of {title} cannot be had: {why}"))
            }
            Ok(Some((who, Verified::Good { .. }))) => (
                Failed::Unauthorized,
                format!("{who} says that {title} is good, but does not confirm the number"),
            ),
            Ok(Some((who, Verified::Revoked(at)))) => (
                Failed::Untrusted,
                format!("{who} says that {title} was revoked at {}", moment(at)),
            ),
            Ok(Some((who, Verified::Unknown))) => {
                (Failed::Untrusted, format!("{who} does not know {title}"))
            }
        };
        Err(self.steps.fail("status", failure, detail))
    }

    /// The answer and who gave it, or nothing when there is nobody to ask.
    async fn ask_status(
        &self,
        link: &Link,
        issuer: &Link,
        number: Option<Number>,
    ) -> Result<Option<(&'static str, Verified)>, String> {
        let (certificate, issuer) = (&link.certificate, &issuer.certificate);
        let given = if self.trust.crls.is_empty() {
            None
        } else {
            Box::pin(self.given_crls(certificate, issuer)).await
        };
        if let Some(revoked @ Verified::Revoked(_)) = given {
            return Ok(Some((CRL, revoked)));
        }
        if let Some(standing) = self.sources.standing(certificate, number).transpose()? {
            let status = match standing.status {
                Status::Good => Verified::Good { confirmed: number.filter(|_| standing.in_scope) },
                Status::Revoked(at, _) => Verified::Revoked(at),
                Status::Unknown => Verified::Unknown,
            };
            return Ok(Some(("this CA", status)));
        }
        let mut failure = None;
        if self.revocation != Revocation::Skip {
            if let Some(url) = &link.ocsp_url {
                match self.sources.ocsp(url, certificate, issuer, number).await {
                    Ok(status) => return Ok(Some(("OCSP", status))),
                    Err(why) => failure = Some(why),
                }
            }
            for (url, crl_issuer) in certificate.crl_points().iter().filter(|_| given.is_none()) {
                match Box::pin(self.fetched_crl(url, crl_issuer.as_ref(), certificate, issuer))
                    .await
                {
                    Ok(status) => return Ok(Some((CRL, status))),
                    Err(why) => failure = failure.or(Some(why)),
                }
            }
        }
        failure.filter(|_| given.is_none()).map_or(Ok(given.map(|status| (CRL, status))), Err)
    }
}

const CRL: &str = "the CRL";
