//! Checking a pasted call, and a holder's hosted signing.

use actix_web::web::Data;

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::signers::{HostedSigning, HostedSigningChange};
use crate::authority::{Error, Refusal, Result};
use crate::calls::message::Message;
use crate::calls::passport::Identity;
use crate::calls::{Reading, Verdict, Vouched};
use crate::switchboard::Switchboard;

page!(Calls, "calls.html", { verdict: Option<Verdict>, signing: Option<HostedSigning> });

pub async fn show(v: &mut Visit) -> Outcome {
    render(v, None).await
}

pub async fn check(v: &mut Visit) -> Outcome {
    let verdict = verdict(v).await;
    let verdict = v.attempt(verdict)?;
    render(v, verdict).await
}

pub async fn set_signing(v: &mut Visit) -> Outcome {
    let (holder, enabled) = (v.holder().unwrap_or_default(), v.value("enabled") == "true");
    v.authority.hosted_signing(&v.actor, &holder).await?;
    if !enabled && !v.is_confirmed() {
        return v.ask_confirmation("Stop signing calls", "The key is destroyed and its certificates are revoked. Calls sent here for signing go unsigned.", None);
    }
    v.authority.set_hosted_signing(&v.actor, &holder, HostedSigningChange { enabled }).await?;
    redirect("/calls?done=1")
}

async fn render(v: &Visit, verdict: Option<Verdict>) -> Outcome {
    let signing = match v.own_holder() {
        Some(holder) => Some(v.authority.hosted_signing(&v.actor, holder).await?),
        None => None,
    };
    v.render(&Calls { v, verdict, signing })
}

async fn verdict(v: &Visit) -> Result<Verdict> {
    let switchboard = v
        .request
        .app_data::<Data<Switchboard>>()
        .ok_or(Error::Internal("this node verifies no calls".to_owned()))?;
    let message = Message::parse(v.value("message").as_bytes())
        .map_err(|why| Refusal::Invalid.at("message", why))?;
    let signed = Identity::all_in(&message).find_map(|identity| {
        time::OffsetDateTime::from_unix_timestamp(identity.claims()?.iat).ok()
    });
    let at = signed
        .or(message.date().unwrap_or_default())
        .filter(|_| !v.value("when_signed").is_empty())
        .unwrap_or(switchboard.now());
    let call = switchboard
        .call(message, Reading::default())
        .map_err(|error| Refusal::Invalid.at("message", error))?;
    Ok(switchboard.verifier.verify(&call, at).await)
}
