//! A node's signing and verification of calls, which its HTTP and SIP edges share.

use std::sync::Arc;

use time::OffsetDateTime;

use crate::authority::{Actor, Authority, Error, Refusal, Result};
use crate::cache::Cache;
use crate::calls::draft::Draft;
use crate::calls::message::Message;
use crate::calls::{Call, CallError, CallerField, Reading, Signed, Signer, Signing, Verifier};
use crate::pki::certificate::Certificate;

/// How many of a holder's credentials stay open. It has one for each grant.
const MAX_OPEN: usize = 64;

/// A credential, and when it is due for renewal.
type Open = (Arc<Signer>, OffsetDateTime);

pub struct Switchboard {
    pub authority: Arc<Authority>,
    pub verifier: Verifier,
    caller_field: CallerField,
    /// Each holder's hosted credentials, newest first. The repository says at each use whether one still stands.
    signers: Cache<i64, Arc<[Open]>>,
}

impl Switchboard {
    pub fn new(authority: Arc<Authority>, verifier: Verifier, caller_field: CallerField) -> Self {
        Self { authority, verifier, caller_field, signers: Cache::new(64 << 20) }
    }

    pub fn now(&self) -> OffsetDateTime {
        self.authority.clock.now()
    }

    /// Reads a message with this node's region and, unless `reading` has one, its caller field.
    pub fn call(&self, message: Message, mut reading: Reading) -> Result<Call, CallError> {
        reading.caller_field.get_or_insert(self.caller_field);
        Call::of(message, &reading, self.authority.policy.region.as_ref())
    }

    /// The holder for which an actor signs: its own, or the one that an admin names.
    pub async fn signing_holder(&self, actor: &Actor, named: Option<&str>) -> Result<i64> {
        actor.require_writer()?;
        match named {
            Some(name) => Ok(self.authority.holder(actor, name).await?.id),
            None => actor.holder_id().ok_or_else(|| {
                Refusal::Invalid
                    .at("holder", "use a holder's token, or name the holder to sign for")
            }),
        }
    }

    /// Signs with the holder's hosted credential. The outer error is the service's, and the inner one the call's.
    pub async fn sign(
        &self,
        holder_id: i64,
        call: &Call,
        signing: &Signing,
    ) -> Result<Result<Signed, CallError>> {
        let now = self.now();
        let draft = match Draft::new(call, signing, now, &self.verifier.sources).await {
            Ok(draft) => draft,
            Err(error) => return Ok(Err(error)),
        };
        let number = match draft.subject().map(|subject| subject.number().ok_or(subject)) {
            Ok(Ok(number)) => number,
            Ok(Err(other)) => {
                return Ok(Err(CallError::NoAuthority(format!(
                    "a hosted credential signs for telephone numbers, and {other} is not one"
                ))));
            }
            Err(error) => return Ok(Err(error)),
        };
        let open = self.signers.get(&holder_id).unwrap_or_default();
        let current = || open.iter().filter(|(_, renew_at)| now < *renew_at);
        let covers = |signer: &Signer| matches!(self.verifier.sources.standing(signer.leaf(), Some(number)), Some(Ok(standing)) if standing.in_scope);
        if let Some((signer, _)) = current().find(|(signer, _)| covers(signer)) {
            return Ok(signer.sign_draft(&draft).await);
        }

        let hosted = match self.authority.hosted_credential(holder_id, number).await {
            Err(Error::Refused { message, .. }) => return Ok(Err(CallError::NoAuthority(message))),
            other => other?,
        };
        let chain = hosted
            .chain
            .into_iter()
            .map(|der| Certificate::from_der(der).map(Arc::new))
            .collect::<der::Result<_>>()?;
        let signer = Arc::new(
            Signer::with(hosted.key, chain, Some(&hosted.x5u), self.verifier.sources.clone())
                .map_err(|error| Error::Internal(error.to_string()))?,
        );
        let kept: Arc<[_]> = [(signer.clone(), hosted.renew_at)]
            .into_iter()
            .chain(current().cloned())
            .take(MAX_OPEN)
            .collect();
        self.signers.insert(holder_id, kept.clone(), kept.len() * 16_384);
        Ok(signer.sign_draft(&draft).await)
    }
}

impl From<CallError> for Error {
    fn from(error: CallError) -> Self {
        if matches!(error, CallError::NoAuthority(_)) {
            Refusal::OutsideGrant
        } else {
            Refusal::Invalid
        }
        .because(error)
    }
}
