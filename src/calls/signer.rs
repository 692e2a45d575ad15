//! The authentication service (RFC 8224 section 6.1).

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use time::OffsetDateTime;

use super::Network;
use super::call::{Call, CallError};
use super::credential::{Checker, Credential, Revocation};
use super::draft::{Draft, Signing};
use super::message::address::require_uri;
use super::party::Party;
use super::passport::serialized;
use super::path::Path;
use super::sources::Sources;
use super::steps::{Failed, Steps};
use super::trust::Trust;
use crate::pki::certificate::Certificate;
use crate::pki::signer::{Signer as _, SoftwareKey};
use crate::pki::{crypto, jws, pem};

/// Signs calls with one credential, for the parties that it covers.
pub struct Signer {
    key: SoftwareKey,
    chain: Vec<Arc<Certificate>>,
    credential: Credential,
    x5u: Option<String>,
    sources: Arc<Sources>,
}

/// A signed call.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Signed {
    /// The Identity field's value.
    pub identity: String,
    /// For a call that was read from a message: that message with the Identity added.
    pub message: Option<Vec<u8>>,
}

impl Signer {
    /// A signer with a P-256 key and its chain, leaf first, in PEM. Verifiers fetch the chain from `x5u`.
    pub fn new(
        key: &[u8],
        chain: &[u8],
        x5u: Option<&str>,
        network: &Network,
    ) -> Result<Self, CallError> {
        let key = SoftwareKey::from_pem(key).map_err(|error| error.to_string())?;
        Self::with(key, Certificate::read_all(chain)?, x5u, network.sources()?)
    }

    pub(crate) fn with(
        key: SoftwareKey,
        chain: Vec<Arc<Certificate>>,
        x5u: Option<&str>,
        sources: Arc<Sources>,
    ) -> Result<Self, CallError> {
        let credential =
            Credential::new(Path::unanchored(&chain).map_err(|error| error.to_string())?)?;
        if credential.path.leaf().public_key().as_ref() != Some(key.public_key()) {
            return Err(format!("the key is not that of {}", credential.title()).into());
        }
        credential.key()?;
        x5u.map(require_uri).transpose()?;
        Ok(Self { key, chain, credential, x5u: x5u.map(str::to_owned), sources })
    }

    /// Signs a call as of `at`, if the whole chain covers the party that the PASSporT speaks for.
    pub async fn sign(
        &self,
        call: &Call,
        signing: &Signing,
        at: OffsetDateTime,
    ) -> Result<Signed, CallError> {
        self.sign_draft(&Draft::new(call, signing, at, &self.sources).await?).await
    }

    pub(crate) async fn sign_draft(&self, draft: &Draft<'_>) -> Result<Signed, CallError> {
        let Draft { call, signing, kind, claims, at } = draft;
        self.require_authority(draft.subject()?, *at).await?;
        if let Some(breach) = self.credential.breach(claims) {
            return Err(CallError::NoAuthority(breach));
        }

        let mut message = call.message.clone();
        let mut info = self.x5u.clone();
        if signing.cid {
            let id = format!("{}@stir.invalid", hex::encode(crypto::random::<12>()));
            let chain = pem::chain(self.chain.iter().map(|one| one.der()));
            message.as_mut().ok_or("a certificate can be attached only to a message")?.attach(
                crate::pki::pem::CHAIN_MEDIA_TYPE,
                &id,
                chain.as_bytes(),
            );
            info = Some(format!("cid:{id}"));
        }
        let info = info.ok_or(
            "a PASSporT needs the URL of its certificate (--x5u), unless that is attached (--cid)",
        )?;
        let mut header = kind.header(Some(&info));
        if signing.x5c {
            header["x5c"] =
                self.chain.iter().map(|certificate| STANDARD.encode(certificate.der())).collect();
        }
        let token = jws::sign(&serialized(&header), &serialized(&claims.all), &self.key)
            .map_err(|error| error.to_string())?;
        let token = token
            .rsplit_once('.')
            .filter(|_| signing.compact)
            .map_or(token.clone(), |(_, signature)| format!("..{signature}"));
        let ppt = kind.ppt().map(|ppt| format!(";ppt={ppt}")).unwrap_or_default();
        let identity = format!("{token};info=<{info}>;alg=ES256{ppt}");
        Ok(Signed { message: message.map(|message| draft.added_to(message, &identity)), identity })
    }

    pub(crate) fn leaf(&self) -> &Certificate {
        self.credential.path.leaf()
    }

    /// A leaf that lists the number itself can sign while live lists are out of reach. Verifiers still ask them.
    async fn require_authority(&self, party: &Party, at: OffsetDateTime) -> Result<(), CallError> {
        self.credential
            .path
            .check_time(at)
            .map_err(|error| CallError::NoAuthority(error.to_string()))?;
        let (trust, mut steps) = (Trust::default(), Steps::failures_only());
        let mut checker = Checker {
            sources: &self.sources,
            trust: &trust,
            revocation: Revocation::Skip,
            at,
            steps: &mut steps,
        };
        match checker.vouch(&self.credential, party).await {
            Ok(_) => Ok(()),
            Err(Failed::Unreachable) if self.credential.names(party) => Ok(()),
            Err(_) => Err(CallError::NoAuthority(format!(
                "this credential may not sign for {party}: {}",
                steps.failures()
            ))),
        }
    }
}
