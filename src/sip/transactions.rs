//! Server transactions (RFC 3261 section 17.2), which give a retransmission the first answer again.
//!
//! No 100 Trying is sent, so a client goes on retransmitting until it has the final answer, and that needs no timer here.

use std::collections::HashMap;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::Answer;
use crate::calls::message::Message;
use crate::calls::message::address::{bare, parameter};
use crate::pki::crypto;

/// Timers H and J: how long a client may retransmit.
const UNACKNOWLEDGED: Duration = Duration::from_secs(32);
/// Timer I: how long a datagram may be in the network.
const IN_FLIGHT: Duration = Duration::from_secs(5);
const MAX_PENDING: usize = 4096;
const MAX_ANSWER_BYTES: usize = 128 << 20;
/// What an answer is taken to cost besides its fields.
const OVERHEAD: usize = 300;

/// What an INVITE shares with its retransmissions, its ACK and its CANCEL.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

#[derive(Default)]
pub struct Transactions {
    /// Each with the means to cancel it, until that is used.
    pending: HashMap<Key, Option<oneshot::Sender<()>>>,
    answered: HashMap<Key, (Rc<Answer>, Instant)>,
    bytes: usize,
}

pub enum Began {
    /// This resolves on a CANCEL.
    New(oneshot::Receiver<()>),
    Pending,
    Answered(Rc<Answer>),
    Full,
}

impl Key {
    pub fn of(message: &Message, source: IpAddr) -> Option<Self> {
        let (via, fields) = (message.fields.list("via").next()?, &message.fields);
        let sequence = fields.first("cseq").and_then(|cseq| cseq.split_whitespace().next());
        let parts = (
            source,
            bare(via),
            parameter(via, "branch"),
            fields.first("call-id"),
            sequence,
            message.method() == Some("SUBSCRIBE"),
        );
        Some(Self(crypto::sha256(format!("{parts:?}").as_bytes())))
    }

    /// The tag for the To field of its answers.
    pub fn tag(self) -> String {
        hex::encode(&self.0[..8])
    }
}

impl Transactions {
    pub fn begin(&mut self, key: Key) -> Began {
        match self.answered.get(&key) {
            Some((answer, _)) => Began::Answered(answer.clone()),
            None if self.pending.contains_key(&key) => Began::Pending,
            None if self.pending.len() >= MAX_PENDING || self.bytes >= MAX_ANSWER_BYTES => {
                Began::Full
            }
            None => {
                let (cancel, cancelled) = oneshot::channel();
                self.pending.insert(key, Some(cancel));
                Began::New(cancelled)
            }
        }
    }

    pub fn finish(&mut self, key: Key, answer: Answer, reliable: bool) {
        self.pending.remove(&key);
        self.bytes += cost(&answer);
        self.answered.insert(
            key,
            (Rc::new(answer), Instant::now() + if reliable { IN_FLIGHT } else { UNACKNOWLEDGED }),
        );
    }

    pub fn acknowledge(&mut self, key: Key) {
        if let Some((_, until)) = self.answered.get_mut(&key) {
            *until = (*until).min(Instant::now() + IN_FLIGHT);
        }
    }

    /// Whether there is such a transaction. One that has been answered is not affected.
    pub fn cancel(&mut self, key: Key) -> bool {
        if let Some(cancel) = self.pending.get_mut(&key).and_then(Option::take) {
            let _ = cancel.send(());
        }
        self.pending.contains_key(&key) || self.answered.contains_key(&key)
    }

    pub fn sweep(&mut self) {
        let now = Instant::now();
        self.bytes -= self
            .answered
            .extract_if(|_, (_, until)| *until <= now)
            .map(|(_, (answer, _))| cost(&answer))
            .sum::<usize>();
    }
}

fn cost(answer: &Answer) -> usize {
    OVERHEAD + answer.fields.iter().map(|(_, value)| value.len()).sum::<usize>()
}
