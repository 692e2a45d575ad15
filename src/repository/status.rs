//! The OCSP responder.

use std::sync::Arc;

use bytes::Bytes;
use time::{Duration, OffsetDateTime};

use super::state::{Entry, Issuer, State};
use super::{Document, Repository};
use crate::pki::ocsp::{Answer, CertId, Request, Response, ResponseStatus, Status};
use crate::pki::profile::Serial;
use crate::tn::Number;

/// How long an answer with no TNQuery is valid. One with a TNQuery lasts as long as a list may be kept.
const PLAIN_VALIDITY: Duration = Duration::minutes(10);

pub enum OcspAnswer {
    /// For this request alone.
    Private(Bytes),
    /// For anyone who asks the same, for a while.
    Shared {
        document: Document,
        this_update: OffsetDateTime,
        next_update: OffsetDateTime,
        keep_for: Duration,
    },
}

/// A plain answer, which holds for a while, and only while its certificate's entry is the one in memory.
#[derive(Clone)]
pub(super) struct Cached {
    document: Document,
    this_update: OffsetDateTime,
    next_update: OffsetDateTime,
    serial: Serial,
    entry: Arc<Entry>,
}

impl Repository {
    /// The signed response to a request in DER, or the error to give in its place.
    pub fn ocsp(&self, der: &[u8]) -> Result<OcspAnswer, ResponseStatus> {
        let now = self.now().map_err(|_| ResponseStatus::TryLater)?;
        if let Some(cached) = self.answers.get(der)
            && now < self.shared_until(&cached)
            && self
                .state
                .read()
                .by_serial
                .get(&cached.serial)
                .is_some_and(|entry| Arc::ptr_eq(entry, &cached.entry))
        {
            return Ok(self.share(cached, now));
        }
        let request = Request::from_der(der).ok_or(ResponseStatus::MalformedRequest)?;
        let asks_number = request.number.is_some()
            || request.questions.iter().any(|question| question.number.is_some());
        let state = self.state.read();
        // One response has one signer, so certificates of any other issuer in the request are unknown to it.
        let issuer =
            request.questions.iter().find_map(|question| issuer_of(&state, &question.cert_id));
        let issuer = issuer.ok_or(ResponseStatus::Unauthorized)?.clone();

        let validity = if asks_number {
            self.freshness.max_age
        } else {
            PLAIN_VALIDITY.max(self.freshness.max_age)
        };
        let (mut next_update, mut number, mut answers, mut found) =
            (now + validity, request.number, Vec::new(), None);
        for question in request.questions {
            found = find(&state, &issuer, &question.cert_id)
                .map(|(serial, entry)| (serial, entry.clone()));
            let entry = found.as_ref().map(|(_, entry)| entry);
            let status = entry.map_or(Status::Unknown, |entry| entry.status(now));
            let good = entry.filter(|_| status == Status::Good);
            let in_scope = |number: &Number| {
                good.and_then(|entry| state.scope(entry))
                    .is_some_and(|list| list.numbers.contains(*number))
            };
            next_update = good.map_or(next_update, |entry| entry.ends_at().min(next_update));
            // A query for the whole request is confirmed only if every certificate in it has the number.
            number = number.filter(in_scope);
            answers.push(Answer {
                number: question.number.filter(in_scope),
                status,
                cert_id: question.cert_id,
            });
        }
        drop(state);

        let found = found.filter(|_| answers.len() == 1 && request.nonce.is_none() && !asks_number);
        let next_update = next_update.max(now + Duration::SECOND);
        let (keyring, sealed_key) = self
            .keyring
            .as_ref()
            .zip(issuer.sealed_key.as_ref())
            .ok_or(ResponseStatus::Unauthorized)?;
        let response =
            Response { answers, nonce: request.nonce, number, this_update: now, next_update };
        let signed = keyring
            .open(issuer.id, &issuer.entry.der, sealed_key)
            .and_then(|signer| response.sign(&*signer.key));
        let signed = signed
            .inspect_err(|error| tracing::error!(%error, "an OCSP response could not be signed"))
            .map_err(|_| ResponseStatus::InternalError)?;
        let Some((serial, entry)) = found else { return Ok(OcspAnswer::Private(signed.into())) };
        let cached = Cached {
            document: Document::new(signed.into()),
            this_update: now,
            next_update,
            serial,
            entry,
        };
        self.answers.insert(der.to_vec(), cached.clone(), der.len() + cached.document.body.len());
        Ok(self.share(cached, now))
    }

    fn shared_until(&self, cached: &Cached) -> OffsetDateTime {
        // The last second is for `next_update`'s rounding up.
        (cached.this_update + self.freshness.max_age).min(cached.next_update - Duration::SECOND)
    }

    fn share(&self, cached: Cached, now: OffsetDateTime) -> OcspAnswer {
        let keep_for = self.shared_until(&cached) - now;
        OcspAnswer::Shared {
            document: cached.document,
            this_update: cached.this_update,
            next_update: cached.next_update,
            keep_for,
        }
    }
}

fn issuer_of<'a>(state: &'a State, id: &CertId) -> Option<&'a Arc<Issuer>> {
    state
        .issuer_by_key_hash(id.issuer_key_hash.as_bytes())
        .filter(|issuer| id.names_issuer(&issuer.subject, &issuer.key_bits))
}

fn find<'a>(state: &'a State, issuer: &Issuer, id: &CertId) -> Option<(Serial, &'a Arc<Entry>)> {
    let serial = Serial(id.serial_number.as_bytes().try_into().ok()?);
    let entry = state.by_serial.get(&serial).filter(|entry| entry.issuer_id == Some(issuer.id))?;
    id.names_issuer(&issuer.subject, &issuer.key_bits).then_some((serial, entry))
}
