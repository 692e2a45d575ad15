//! The SIP listeners: a redirect server that signs or verifies INVITEs, and a notifier of certificates.
//! Each listener runs on one thread, so its state needs no locks.

mod peers;
mod redirect;
mod subscriptions;
mod transactions;
mod transport;

use std::cell::RefCell;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::rc::Rc;
use std::sync::Arc;

pub use peers::SigningPeer;
pub use redirect::{OnFailure, Role};
use subscriptions::Subscriptions;
use transactions::{Began, Key, Transactions};
use transport::Way;

use crate::calls::message::Message;
use crate::calls::message::address::{bare, parameter};
use crate::repository::Repository;
use crate::switchboard::Switchboard;

const ALLOW: &str = "INVITE, ACK, CANCEL, OPTIONS, SUBSCRIBE";

/// One address, bound for UDP and TCP.
pub struct Listener {
    role: Role,
    sockets: (UdpSocket, TcpListener),
}

struct Service {
    role: Role,
    switchboard: Arc<Switchboard>,
    repository: Arc<Repository>,
    transactions: RefCell<Transactions>,
    subscriptions: RefCell<Subscriptions>,
}

/// A final response, without the fields that come from its request.
struct Answer {
    status: u16,
    reason: &'static str,
    fields: Vec<(&'static str, String)>,
}

impl Listener {
    pub fn bind(address: SocketAddr, role: Role) -> std::io::Result<Self> {
        Ok(Self { role, sockets: transport::bind(address)? })
    }

    /// The future serves until it is dropped.
    pub fn serve(
        self,
        switchboard: Arc<Switchboard>,
        repository: Arc<Repository>,
    ) -> std::io::Result<impl Future<Output = ()>> {
        let service = Rc::new(Service {
            role: self.role,
            switchboard,
            repository,
            transactions: RefCell::default(),
            subscriptions: RefCell::default(),
        });
        let serving = transport::serve(self.sockets, service.clone())?;
        Ok(async move {
            let timers = async {
                loop {
                    tokio::time::sleep(subscriptions::TICK).await;
                    service.transactions.borrow_mut().sweep();
                    service.subscriptions.borrow_mut().tick(&service);
                }
            };
            tokio::select! { () = serving => {} () = timers => {} }
        })
    }
}

impl Service {
    /// Takes one message from a configured peer. What cannot be answered is dropped.
    fn receive(self: &Rc<Self>, mut message: Message, way: Way) {
        let Some(method) = message.method().map(str::to_owned) else {
            return self.subscriptions.borrow_mut().hear(&message);
        };
        let Some(key) = Key::of(&message, way.peer().ip()) else { return };
        if method == "ACK" {
            return self.transactions.borrow_mut().acknowledge(key);
        }
        let way = way.back(&mut message);
        let answer = match method.as_str() {
            _ if !is_whole(&message, &method) => Answer::new(400, "Bad Request"),
            "CANCEL" if self.transactions.borrow_mut().cancel(key) => Answer::new(200, "OK"),
            "CANCEL" | "BYE" => Answer::new(481, "Call/Transaction Does Not Exist"),
            "OPTIONS" if self.repository.is_fresh() => {
                Answer::new(200, "OK").with("Allow", ALLOW).with("Allow-Events", "certificate")
            }
            "OPTIONS" => Answer::unavailable(),
            "INVITE" | "SUBSCRIBE" => return self.begin(key, message, way),
            _ => Answer::new(405, "Method Not Allowed").with("Allow", ALLOW),
        };
        way.send(answer.to(&message, key));
    }

    /// A request whose retransmissions must get the same answer.
    fn begin(self: &Rc<Self>, key: Key, message: Message, way: Way) {
        let began = self.transactions.borrow_mut().begin(key);
        let cancelled = match began {
            Began::New(cancelled) => cancelled,
            Began::Answered(answer) => return way.send(answer.to(&message, key)),
            Began::Pending => return,
            Began::Full => return way.send(Answer::unavailable().to(&message, key)),
        };
        let service = self.clone();
        tokio::task::spawn_local(async move {
            let (answer, notify) = if message.method() == Some("SUBSCRIBE") {
                service.subscriptions.borrow_mut().subscribe(&service, &message, &way, key)
            } else {
                tokio::select! {
                    biased;
                    Ok(()) = cancelled => (Answer::new(487, "Request Terminated"), None),
                    answer = service.role.answer(&service.switchboard, &message, way.peer().ip()) => (answer, None),
                }
            };
            way.send(answer.to(&message, key));
            service.transactions.borrow_mut().finish(key, answer, way.is_reliable());
            if let Some(id) = notify {
                service.subscriptions.borrow_mut().notify(&service, &id);
            }
        });
    }
}

impl Answer {
    fn new(status: u16, reason: &'static str) -> Self {
        Self { status, reason, fields: Vec::new() }
    }

    fn unavailable() -> Self {
        Self::new(503, "Service Unavailable").with("Retry-After", "5")
    }

    fn with(mut self, name: &'static str, value: impl Into<String>) -> Self {
        self.fields.push((name, value.into()));
        self
    }

    /// Says in a Warning field why the answer is what it is.
    fn because(self, why: impl ToString) -> Self {
        self.with(
            "Warning",
            format!("399 stirca \"{}\"", why.to_string().replace(['"', '\\'], "'")),
        )
    }

    fn to(&self, request: &Message, key: Key) -> Vec<u8> {
        request.response(self.status, self.reason, &key.tag(), &self.fields)
    }
}

/// RFC 3261 sections 8.1.1 and 18.3: the fields that every request has, and all of its body.
fn is_whole(message: &Message, method: &str) -> bool {
    let fields = &message.fields;
    ["from", "to", "call-id", "cseq"].iter().all(|name| fields.required(name).is_ok())
        && fields.first("cseq").and_then(|cseq| cseq.split_whitespace().nth(1)) == Some(method)
        && fields.first("content-length").is_none_or(|length| {
            length.parse().is_ok_and(|length: usize| length <= message.body().len())
        })
}

/// The tag of a From or To field.
fn tag<'a>(message: &'a Message, name: &str) -> Option<&'a str> {
    parameter(message.fields.first(name)?, "tag").map(bare)
}
