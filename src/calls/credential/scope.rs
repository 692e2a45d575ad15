//! Whom a path's certificates cover: numbers (RFC 8226, RFC 9060) and domains (RFC 5922).

use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

use super::{Checker, Credential, Link, Vouched};
use crate::calls::message::address::Uri;
use crate::calls::party::Party;
use crate::calls::steps::Failed;
use crate::pki::certificate::Certificate;
use crate::pki::tn_auth_list::TnAuthList;
use crate::tn::NumberSet;

/// A TNAuthList, ready to be asked.
pub struct Listed {
    numbers: NumberSet,
    spcs: Vec<String>,
}

impl From<&TnAuthList> for Listed {
    fn from(list: &TnAuthList) -> Self {
        Self { numbers: list.numbers(), spcs: list.spcs().map(str::to_owned).collect() }
    }
}

impl Listed {
    fn has(&self, party: &Party) -> bool {
        party.number().is_some_and(|number| self.numbers.contains(number))
    }
}

impl Credential {
    /// Whether the leaf itself lists the party's number.
    pub fn names(&self, party: &Party) -> bool {
        self.links[0].inline.as_ref().is_some_and(|list| list.has(party))
    }
}

/// RFC 9060 section 4, as far as the certificates alone can tell. Live lists change, and are asked about each number.
pub(super) fn require_encompassed(links: &[Link]) -> Result<(), String> {
    for (depth, link) in links.iter().enumerate() {
        let Some(list) = &link.inline else { continue };
        for above in
            links[depth + 1..].iter().filter(|above| above.inline.is_some() || above.states_numbers)
        {
            let spcs = above.inline.as_ref().map_or(&[][..], |above| &above.spcs);
            let provider = list
                .spcs
                .iter()
                .find(|spc| !spcs.contains(spc))
                .map(|spc| format!("the provider {spc}"));
            let outside = above
                .inline
                .as_ref()
                .filter(|_| spcs.is_empty())
                .map(|above| list.numbers.difference(&above.numbers));
            if let Some(excess) = provider.or(outside
                .filter(|outside| !outside.is_empty())
                .map(|outside| outside.to_string()))
            {
                return Err(format!(
                    "{} names {excess}, and {} above it does not",
                    link.title, above.title
                ));
            }
        }
    }
    Ok(())
}

impl Checker<'_> {
    pub async fn scope(
        &mut self,
        credential: &Credential,
        party: &Party,
    ) -> Result<Vouched, Failed> {
        let leaf = &credential.links[0];
        if let Party::Uri(uri) = party {
            return self.domain(credential, Uri::parse(uri).map_or("", |uri| uri.host));
        }
        let vouched = self.numbers(leaf, party).await;
        let mut failures = Vec::from_iter(vouched.err());
        for link in &credential.links[1..] {
            failures.extend(self.numbers(link, party).await.err());
        }
        failures.into_iter().max().map_or(vouched, Err)?.ok_or_else(|| {
            self.steps.fail(
                "scope",
                Failed::Unauthorized,
                format_args!("{} has no TNAuthList, inline or by reference", leaf.title),
            )
        })
    }

    pub fn domain(&mut self, credential: &Credential, host: &str) -> Result<Vouched, Failed> {
        let Link { certificate, title, .. } = &credential.links[0];
        // A CA that was given numbers has no say over domains, whatever it writes into its certificates.
        let delegate =
            credential.links[1..].iter().find(|link| link.inline.is_some() || link.states_numbers);
        if let Some(delegate) = delegate {
            return Err(self.steps.fail(
                "scope",
                Failed::Unauthorized,
                format_args!(
                    "{} is a CA for numbers, and cannot vouch for the domain {host}",
                    delegate.title
                ),
            ));
        }
        if !covers_domain(certificate, host) {
            return Err(self.steps.fail(
                "scope",
                Failed::Unauthorized,
                format_args!("{title} is not a certificate for the domain {host}"),
            ));
        }
        self.steps.pass("scope", format_args!("{title} is a certificate for the domain {host}"));
        Ok(Vouched::Domain)
    }

    /// What one certificate says of the number: nothing if it states no scope.
    async fn numbers(&mut self, link: &Link, party: &Party) -> Result<Option<Vouched>, Failed> {
        let mut vouched = link
            .inline
            .as_ref()
            .map(|list| self.ask(list, "TNAuthList", link, party))
            .transpose()?;
        for url in &link.list_urls {
            let title = &link.title;
            let unreachable = |checker: &mut Self, why| {
                checker.steps.fail(
                    "scope",
                    Failed::Unreachable,
                    format_args!("the live list of {title} cannot be had: {why}"),
                )
            };
            let live = match self.sources.standing(&link.certificate, party.number()) {
                Some(standing) => {
                    let standing = standing.map_err(|why| unreachable(self, why))?;
                    self.record(standing.in_scope, "live list", link, party)?
                }
                None => {
                    let list =
                        self.sources.list(url).await.map_err(|why| unreachable(self, why))?;
                    self.ask(&list, "live list", link, party)?
                }
            };
            vouched = Some(vouched.map_or(live, |inline| inline.min(live)));
        }
        Ok(vouched)
    }

    fn ask(
        &mut self,
        list: &Listed,
        kind: &str,
        link: &Link,
        party: &Party,
    ) -> Result<Vouched, Failed> {
        let Some(spc) = list.spcs.first().filter(|_| !list.has(party)) else {
            return self.record(list.has(party), kind, link, party);
        };
        self.steps.skip(
            "scope",
            format_args!("the {kind} of {} names the provider {spc}, not the number", link.title),
        );
        Ok(Vouched::Spc)
    }

    fn record(
        &mut self,
        listed: bool,
        kind: &str,
        link: &Link,
        party: &Party,
    ) -> Result<Vouched, Failed> {
        if !listed {
            return Err(self.steps.fail(
                "scope",
                Failed::Unauthorized,
                format_args!("{party} is not in the {kind} of {}", link.title),
            ));
        }
        self.steps.pass("scope", format_args!("{party} is in the {kind} of {}", link.title));
        Ok(Vouched::Number)
    }
}

pub fn covers_domain(certificate: &Certificate, host: &str) -> bool {
    !host.is_empty() && domains(certificate).iter().any(|domain| domain.eq_ignore_ascii_case(host))
}

/// RFC 5922 section 7.1: SIP URIs with no user, or else DNS names, or with no such extension the common name. No wildcards.
fn domains(certificate: &Certificate) -> Vec<String> {
    let Some(SubjectAltName(names)) = certificate.decoded() else {
        // A STIR certificate's common name is a holder's name, which nobody checked as a domain.
        let is_stir = certificate.tn_auth_list().is_some() || certificate.states_numbers();
        let has_names =
            certificate.extension(<SubjectAltName as der::oid::AssociatedOid>::OID).is_some();
        return Vec::from_iter((!is_stir && !has_names).then(|| certificate.common_name()));
    };
    let (mut sip, mut dns) = (Vec::new(), Vec::new());
    for name in &names {
        match name {
            GeneralName::UniformResourceIdentifier(uri) => sip.extend(
                Uri::parse(uri.as_str())
                    .filter(|uri| uri.user.is_empty() && uri.scheme.eq_ignore_ascii_case("sip"))
                    .map(|uri| uri.host.to_owned()),
            ),
            GeneralName::DnsName(name) => dns.push(name.to_string()),
            _ => {}
        }
    }
    if sip.is_empty() { dns } else { sip }
}
