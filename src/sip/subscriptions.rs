//! The `certificate` event (RFC 6072, RFC 6665). A certificate's address is `sip:ID@host`, with the ID of its x5u.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use super::transactions::Key;
use super::transport::{DEFAULT_PORT, Way};
use super::{Answer, Service, tag};
use crate::authority::locator::Locator;
use crate::calls::message::address::{Address, Uri, bare, require_uri};
use crate::calls::message::{Message, Start};
use crate::pki::crypto;
use crate::pki::pem::CHAIN_MEDIA_TYPE;

/// SIP's T1. Revocations are looked for, and NOTIFYs sent again, this often.
pub const TICK: Duration = Duration::from_millis(500);
const MAX_SECONDS: u64 = 86_400;
const MAX_SUBSCRIPTIONS: usize = 10_000;
const MAX_DIALOG_BYTES: usize = 2048;
/// The ticks after a NOTIFY at which it is sent again. At the last, its subscriber is given up.
const RETRANSMISSIONS: [u32; 7] = [1, 3, 7, 15, 23, 31, 64];
const LEAF: &str = "application/pkix-cert";

/// The Call-ID and the subscriber's tag.
pub type Id = (String, String);

#[derive(Default)]
pub struct Subscriptions(HashMap<Id, Subscription>);

struct Subscription {
    locator: Locator,
    media_type: &'static str,
    way: Way,
    target: String,
    /// The fields that are the same in each NOTIFY.
    dialog: String,
    sequence: u32,
    expires: Instant,
    ended: bool,
    /// The last NOTIFY and its age in ticks, until it is answered.
    unanswered: Option<(Vec<u8>, u32)>,
}

impl Subscriptions {
    /// The answer, and the subscription to notify once that is sent.
    pub fn subscribe(
        &mut self,
        service: &Service,
        request: &Message,
        way: &Way,
        key: Key,
    ) -> (Answer, Option<Id>) {
        let fields = &request.fields;
        let accepted = (|| {
            if !fields
                .first("event")
                .is_some_and(|event| bare(event).eq_ignore_ascii_case("certificate"))
            {
                return Err(Answer::new(489, "Bad Event").with("Allow-Events", "certificate"));
            }
            let malformed = || Answer::new(400, "Bad Request");
            let seconds = fields
                .first("expires")
                .map_or(Ok(MAX_SECONDS), str::parse)
                .map_err(|_| malformed())?
                .min(MAX_SECONDS);
            let id = fields
                .first("call-id")
                .zip(tag(request, "from"))
                .map(|(call, tag)| (call.to_owned(), tag.to_owned()))
                .ok_or_else(malformed)?;
            if tag(request, "to").is_none() {
                if self.0.len() >= MAX_SUBSCRIPTIONS || !service.repository.is_fresh() {
                    return Err(Answer::unavailable());
                }
                self.0.insert(id.clone(), Subscription::new(service, request, way, key)?);
            }
            let known = self
                .0
                .get_mut(&id)
                .filter(|known| !known.ended)
                .ok_or(Answer::new(481, "Subscription Does Not Exist"))?;
            known.expires = Instant::now() + Duration::from_secs(seconds);
            Ok((
                Answer::new(200, "OK")
                    .with("Expires", seconds.to_string())
                    .with("Contact", contact(way)),
                Some(id),
            ))
        })();
        accepted.unwrap_or_else(|refusal| (refusal, None))
    }

    pub fn notify(&mut self, service: &Service, id: &Id) {
        if let Some(subscription) = self.0.get_mut(id) {
            subscription.notify(service);
        }
    }

    /// Takes the response to a NOTIFY.
    pub fn hear(&mut self, response: &Message) {
        let (Start::Response { status: status @ 200.. }, Some((call, tag))) =
            (&response.start, response.fields.first("call-id").zip(tag(response, "to")))
        else {
            return;
        };
        let sequence = response
            .fields
            .first("cseq")
            .and_then(|cseq| cseq.split_whitespace().next()?.parse().ok());
        if let Some(subscription) = self
            .0
            .get_mut(&(call.to_owned(), tag.to_owned()))
            .filter(|known| sequence == Some(known.sequence))
        {
            subscription.unanswered = None;
            subscription.ended |= *status >= 300;
        }
    }

    pub fn tick(&mut self, service: &Service) {
        self.0.retain(|_, subscription| {
            if let Some((notify, age)) = &mut subscription.unanswered {
                *age += 1;
                if RETRANSMISSIONS.last() == Some(age) {
                    return false;
                }
                if RETRANSMISSIONS.contains(age) {
                    subscription.way.send(notify.clone());
                }
            }
            if !subscription.ended
                && (subscription.expires <= Instant::now()
                    || service.repository.is_good(subscription.locator) == Some(false))
            {
                subscription.notify(service);
            }
            !subscription.way.is_closed()
                && (!subscription.ended || subscription.unanswered.is_some())
        });
    }
}

impl Subscription {
    fn new(service: &Service, request: &Message, way: &Way, key: Key) -> Result<Self, Answer> {
        let (fields, malformed) = (&request.fields, || Answer::new(400, "Bad Request"));
        let user = if let Start::Request { uri, .. } = &request.start {
            Uri::parse(uri).map(|uri| uri.user)
        } else {
            None
        };
        let locator = user.and_then(Locator::parse).ok_or(Answer::new(404, "Not Found"))?;
        let accepts = |wanted: &str| {
            fields.list("accept").any(|kind| bare(kind).eq_ignore_ascii_case(wanted))
        };
        let media_type = match accepts(CHAIN_MEDIA_TYPE) {
            true => CHAIN_MEDIA_TYPE,
            false
                if fields.first("accept").is_none()
                    || [LEAF, "application/*", "*/*"].into_iter().any(accepts) =>
            {
                LEAF
            }
            false => {
                return Err(Answer::new(406, "Not Acceptable")
                    .with("Accept", format!("{LEAF}, {CHAIN_MEDIA_TYPE}")));
            }
        };
        let target = fields
            .first("contact")
            .and_then(Address::parse)
            .and_then(|contact| require_uri(contact.uri).ok())
            .ok_or_else(malformed)?;
        let uri = Uri::parse(target).ok_or_else(malformed)?;
        // A name is not looked up: the NOTIFY then goes where the SUBSCRIBE came from.
        let way = match uri.host.trim_matches(['[', ']']).parse() {
            Ok(address) if !way.is_reliable() && !service.role.admits(address) => {
                return Err(
                    Answer::new(403, "Forbidden").because("the Contact is not a configured peer")
                );
            }
            Ok(address) => way.towards(SocketAddr::new(address, uri.port.unwrap_or(DEFAULT_PORT))),
            Err(_) => way.clone(),
        };
        let [from, to, call, event] =
            ["from", "to", "call-id", "event"].map(|name| fields.first(name).unwrap_or_default());
        let dialog = format!(
            "From: {to};tag={}\r\nTo: {from}\r\nCall-ID: {call}\r\nEvent: {event}\r\nContact: {}\r\n",
            key.tag(),
            contact(&way)
        );
        if dialog.len() + target.len() > MAX_DIALOG_BYTES {
            return Err(Answer::new(513, "Message Too Large"));
        }
        Ok(Self {
            locator,
            media_type,
            way,
            target: target.to_owned(),
            dialog,
            sequence: 0,
            expires: Instant::now(),
            ended: false,
            unanswered: None,
        })
    }

    /// An empty body says that there is no such certificate, or that it was revoked.
    fn notify(&mut self, service: &Service) {
        let repository = &service.repository;
        let document = if self.media_type == CHAIN_MEDIA_TYPE {
            repository.chain(self.locator)
        } else {
            repository.certificate(self.locator)
        };
        let body = document
            .ok()
            .filter(|_| repository.is_good(self.locator) == Some(true))
            .map(|document| document.body)
            .unwrap_or_default();
        let left = self.expires.saturating_duration_since(Instant::now());
        (self.sequence, self.ended) = (self.sequence + 1, body.is_empty() || left.is_zero());
        let (state, content) = match (body.is_empty(), self.ended) {
            (true, _) => ("terminated;reason=noresource".to_owned(), String::new()),
            (false, ended) => (
                if ended {
                    "terminated;reason=timeout".to_owned()
                } else {
                    format!("active;expires={}", left.as_secs())
                },
                format!("Content-Type: {}\r\nContent-Disposition: signal\r\n", self.media_type),
            ),
        };
        let (Self { target, dialog, sequence, .. }, (transport, local), branch) =
            (&self, self.way.local(), hex::encode(crypto::random::<12>()));
        let head = format!(
            "NOTIFY {target} SIP/2.0\r\nVia: SIP/2.0/{transport} {local};branch=z9hG4bK{branch};rport\r\nMax-Forwards: 70\r\n{dialog}\
             CSeq: {sequence} NOTIFY\r\nSubscription-State: {state}\r\n{content}Content-Length: {}\r\n\r\n",
            body.len()
        );
        let notify = [head.as_bytes(), &body].concat();
        self.unanswered = (!self.way.is_reliable()).then(|| (notify.clone(), 0));
        self.way.send(notify);
    }
}

fn contact(way: &Way) -> String {
    let (transport, local) = way.local();
    format!("<sip:{local};transport={}>", transport.to_ascii_lowercase())
}
