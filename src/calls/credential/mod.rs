//! May this certificate speak for this party now? A number must be inside every certificate on
//! the path that states numbers, inline or by reference, and none of them may be revoked.

mod crls;
mod scope;
mod status;

use std::sync::Arc;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey};
pub use crls::KnownCrl;
pub use scope::{Listed, covers_domain};
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;
use utoipa::ToSchema;
use x509_cert::ext::pkix::KeyUsage;

use super::party::Party;
use super::passport::Claims;
use super::path::Path;
use super::sources::Sources;
use super::steps::{Failed, Steps};
use super::trust::Trust;
use crate::pki::certificate::Certificate;
use crate::pki::claims::ClaimConstraints;
use crate::pki::oid;
use crate::pki::signer::KeyAlgorithm;

/// What a credential vouches for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Vouched {
    /// The number itself.
    Number,
    /// The domain of a SIP URI.
    Domain,
    /// Only a provider: an SPC with no list beside it says nothing of any one number.
    Spc,
}

/// What to do about revocation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Revocation {
    /// Fail when a certificate names OCSP or a CRL and neither answers.
    #[default]
    Require,
    /// Ask, and go on when neither answers.
    Try,
    /// Fetch no status. CRLs that were given still count.
    Skip,
}

/// A valid path, with what each certificate says already read.
pub struct Credential {
    pub path: Path,
    /// Leaf first.
    links: Vec<Link>,
    /// The leaf's key, if it may sign PASSporTs.
    key: Option<ParsedPublicKey>,
}

struct Link {
    certificate: Arc<Certificate>,
    title: String,
    inline: Option<Listed>,
    list_urls: Vec<String>,
    states_numbers: bool,
    ocsp_url: Option<String>,
    constraints: ClaimConstraints,
}

pub struct Checker<'a> {
    pub sources: &'a Sources,
    pub trust: &'a Trust,
    pub revocation: Revocation,
    pub at: OffsetDateTime,
    pub steps: &'a mut Steps,
}

impl Credential {
    pub fn new(path: Path) -> Result<Self, String> {
        let links = path.certificates().iter().map(Link::new).collect::<Result<Vec<_>, _>>()?;
        scope::require_encompassed(&links)?;
        let leaf = path.leaf();
        let key = leaf.public_key().filter(|key| {
            key.algorithm == KeyAlgorithm::P256
                && leaf.may(KeyUsage::digital_signature)
                && !leaf.is_ca()
        });
        Ok(Self {
            key: key.and_then(|key| ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, key.bits).ok()),
            links,
            path,
        })
    }

    pub fn key(&self) -> Result<&ParsedPublicKey, String> {
        self.key.as_ref().ok_or_else(|| {
            format!("{} is not an end-entity certificate whose P-256 key may sign", self.title())
        })
    }

    pub fn title(&self) -> &str {
        &self.links[0].title
    }

    /// A constraint on the path that these claims break, if there is one.
    pub fn breach(&self, claims: &Claims) -> Option<String> {
        self.links.iter().find_map(|link| {
            Some(format!("{} {}", link.title, claims.breach_of(&link.constraints)?))
        })
    }
}

impl Link {
    fn new(certificate: &Arc<Certificate>) -> Result<Self, String> {
        let title = certificate.title();
        let malformed = |what| format!("{title} has a malformed {what}");
        let urls = |method| certificate.access_urls(method).map_err(|_| malformed("AIA"));
        Ok(Self {
            inline: certificate
                .tn_auth_list()
                .transpose()
                .map_err(|_| malformed("TNAuthList"))?
                .as_ref()
                .map(Listed::from),
            list_urls: urls(oid::STIR_TN_LIST)?,
            states_numbers: certificate.states_numbers(),
            ocsp_url: urls(oid::OCSP)?.into_iter().next(),
            constraints: certificate.claims().map_err(|_| malformed("claim constraint"))?,
            certificate: certificate.clone(),
            title,
        })
    }
}

impl Checker<'_> {
    /// The credential in a chain, given in PEM or DER, that leads to a trusted root and is in date.
    pub fn open(&mut self, chain: &bytes::Bytes) -> Result<Arc<Credential>, Failed> {
        let credential = self.trust.credential(chain, self.sources).and_then(|credential| {
            credential
                .path
                .check_time(self.at)
                .map_err(|error| error.to_string())
                .map(|()| credential)
        });
        let credential =
            credential.map_err(|why| self.steps.fail("path", Failed::Untrusted, why))?;
        let (links, leaf) = (&credential.links, credential.title());
        self.steps.pass(
            "path",
            format_args!(
                "{} certificates from {leaf} to the trusted root {}",
                links.len(),
                links[links.len() - 1].title
            ),
        );
        Ok(credential)
    }

    /// Every step is shown, so a failure of scope does not end the check.
    pub async fn vouch(
        &mut self,
        credential: &Credential,
        party: &Party,
    ) -> Result<Vouched, Failed> {
        let scope = self.scope(credential, party).await;
        let status = self.statuses(credential, party.number()).await;
        status.err().max(scope.err()).map_or(scope, Err)
    }

    pub async fn check(&mut self, chain: &bytes::Bytes, party: &Party) -> Result<Vouched, Failed> {
        let credential = self.open(chain)?;
        self.vouch(&credential, party).await
    }
}
