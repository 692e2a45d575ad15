//! The answer to an INVITE: a 302 back to its own target, carrying a signature or a verdict.

use std::cell::Cell;
use std::net::IpAddr;

use ipnet::IpNet;

use super::{Answer, SigningPeer};
use crate::authority::{Actor, Error};
use crate::calls::message::address::require_uri;
use crate::calls::message::{Message, Start};
use crate::calls::party::Party;
use crate::calls::{Call, CallError, PassportType, Reading, Signing};
use crate::switchboard::Switchboard;

/// A shorter number is a local one, and gets no plus.
const SHORTEST_GLOBAL: usize = 8;

pub enum Role {
    Verify {
        peers: Vec<IpNet>,
        on_failure: OnFailure,
    },
    /// Each peer with its holder's id, once that has been looked up.
    Sign(Vec<(SigningPeer, Cell<Option<i64>>)>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum OnFailure {
    /// Redirect the call, with a Reason field for each failure
    Continue,
    /// Answer with the failure's 4xx
    Reject,
}

impl Role {
    /// Where networks overlap, the narrowest decides.
    pub fn signing(mut peers: Vec<SigningPeer>) -> Self {
        peers.sort_by_key(|peer| std::cmp::Reverse(peer.network.prefix_len()));
        Self::Sign(peers.into_iter().map(|peer| (peer, Cell::new(None))).collect())
    }

    pub(super) fn admits(&self, address: IpAddr) -> bool {
        let address = address.to_canonical();
        match self {
            Self::Verify { peers, .. } => peers.iter().any(|network| network.contains(&address)),
            Self::Sign(peers) => peers.iter().any(|(peer, _)| peer.network.contains(&address)),
        }
    }

    pub(super) async fn answer(
        &self,
        switchboard: &Switchboard,
        invite: &Message,
        source: IpAddr,
    ) -> Answer {
        let redirect = match &invite.start {
            Start::Request { uri, .. } if require_uri(uri).is_ok() => {
                Answer::new(302, "Moved Temporarily").with("Contact", format!("<{uri}>"))
            }
            _ => return Answer::new(400, "Bad Request"),
        };
        let call = match (switchboard.call(invite.clone(), Reading::default()), self) {
            (Ok(call), _) => call,
            (Err(why), Self::Verify { on_failure: OnFailure::Reject, .. }) => {
                return Answer::new(400, "Bad Request").because(why);
            }
            // A call is not lost because we cannot read who it is from or to.
            (Err(why), _) => return redirect.because(why),
        };
        match self {
            Self::Verify { on_failure, .. } => {
                verify(switchboard, &call, redirect, *on_failure).await
            }
            Self::Sign(peers) => {
                match peers.iter().find(|(peer, _)| peer.network.contains(&source.to_canonical())) {
                    Some((peer, holder_id)) => {
                        Box::pin(sign(switchboard, &call, redirect, peer, holder_id)).await
                    }
                    None => Answer::new(403, "Forbidden"),
                }
            }
        }
    }
}

async fn verify(
    switchboard: &Switchboard,
    call: &Call,
    redirect: Answer,
    on_failure: OnFailure,
) -> Answer {
    let verdict = switchboard.verifier.verify_briefly(call, switchboard.now()).await;
    let answer = match verdict.code.zip(verdict.phrase()) {
        Some((code, phrase)) if on_failure == OnFailure::Reject => Answer::new(code, phrase),
        _ => {
            let caller = match &call.orig {
                Party::Number(digits)
                    if digits.contains(['*', '#']) || digits.len() < SHORTEST_GLOBAL =>
                {
                    format!("tel:{}", digits.replace('#', "%23"))
                }
                Party::Number(digits) => format!("tel:+{digits}"),
                // The caller wrote this, and must not be able to write a verstat into it.
                Party::Uri(uri) => uri.replace(';', "%3B").replace('=', "%3D"),
            };
            redirect
                .with("P-Asserted-Identity", format!("<{caller};verstat={}>", verdict.verstat()))
        }
    };
    verdict.reasons.into_iter().fold(answer, |answer, reason| answer.with("Reason", reason))
}

async fn sign(
    switchboard: &Switchboard,
    call: &Call,
    redirect: Answer,
    peer: &SigningPeer,
    holder_id: &Cell<Option<i64>>,
) -> Answer {
    let signed = async {
        let id = match holder_id.get() {
            Some(id) => id,
            None => switchboard.signing_holder(&Actor::system(), Some(&peer.holder)).await?,
        };
        holder_id.set(Some(id));
        switchboard
            .sign(
                id,
                call,
                &Signing {
                    ppt: Some(PassportType::Shaken),
                    attest: peer.attest.clone(),
                    ..Signing::default()
                },
            )
            .await
    };
    match signed.await {
        Ok(Ok(signed)) => redirect.with("Identity", signed.identity),
        Ok(Err(CallError::NoAuthority(why))) | Err(Error::Refused { message: why, .. }) => {
            redirect.because(why)
        }
        Ok(Err(error @ CallError::StaleDate(_))) => Answer::new(403, "Stale Date").because(error),
        Ok(Err(error)) => Answer::new(400, "Bad Request").because(error),
        Err(error) => {
            tracing::warn!(%error, "a call could not be signed");
            Answer::unavailable()
        }
    }
}
