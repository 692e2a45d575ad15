//! Whole SIP messages, signed and verified, and the hosted credentials that sign them.

use actix_web::web::{Data, Json, Path};
use actix_web::{get, patch, post};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Answer, Caller};
use crate::asserter::{self, Asserting, Judgement, Requirements};
use crate::authority::signers::{HostedSigning, HostedSigningChange};
use crate::authority::{Authority, Error, Refusal};
use crate::calls::message::Message;
use crate::calls::{Feedback, Reading, Signing, Verdict};
use crate::switchboard::Switchboard;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SignRequest {
    /// A SIP request or response.
    message: String,
    /// Whose hosted credential signs. The default is the token's holder.
    holder: Option<String>,
    #[serde(default)]
    reading: Reading,
    #[serde(default)]
    signing: Signing,
    /// Sign with P-Asserter in place of an Identity. Only an admin may.
    asserter: Option<Asserting>,
}

#[derive(Serialize, ToSchema)]
pub struct SignedMessage {
    /// The Identity value that was added, if one was.
    identity: Option<String>,
    message: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct VerifyRequest {
    /// A SIP request or response.
    message: String,
    #[serde(default)]
    reading: Reading,
    /// Verify its P-Asserter in place of its Identity fields.
    asserter: Option<Requirements>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum MessageVerdict {
    Identity(Verdict),
    Asserter(Judgement),
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ForwardRequest {
    /// A message that is about to be passed on.
    message: String,
    /// For a response: the Identity values that you put into its request.
    #[serde(default)]
    identities: Vec<String>,
    /// The next hop is outside the trust domain: remove P-Asserted-Identity and the P-Asserter fields.
    #[serde(default)]
    untrusted: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Forwarded {
    /// Sign the request again in full form, and send it once more.
    retry_in_full_form: bool,
    /// The Reason values that named your PASSporTs, and were removed.
    reasons: Vec<String>,
    message: String,
}

/// Sign a SIP message
#[utoipa::path(request_body = SignRequest, responses((status = 200, body = SignedMessage)))]
#[post("/calls/sign")]
pub async fn sign_message(
    switchboard: Data<Switchboard>,
    asserter: Data<asserter::Service>,
    caller: Caller,
    request: Json<SignRequest>,
) -> Answer<SignedMessage> {
    let SignRequest { message, holder, reading, signing, asserter: asserting } = request.0;
    if let Some(asserting) = asserting {
        caller.require_admin()?;
        let generator = asserter.generator.as_ref().ok_or_else(|| {
            Refusal::Invalid.at("asserter", "this server was started without --asserter-key")
        })?;
        let signed = generator
            .sign(parse(&message)?, &asserting, switchboard.now())
            .map_err(|why| Refusal::Invalid.at("message", why))?;
        return Ok(Json(SignedMessage { identity: None, message: text(&signed) }));
    }
    let holder_id = switchboard.signing_holder(&caller, holder.as_deref()).await?;
    let call = switchboard.call(parse(&message)?, reading).map_err(Error::from)?;
    let signed = switchboard.sign(holder_id, &call, &signing).await?.map_err(Error::from)?;
    Ok(Json(SignedMessage {
        identity: Some(signed.identity),
        message: text(&signed.message.unwrap_or_default()),
    }))
}

/// Verify a SIP message
#[utoipa::path(request_body = VerifyRequest, responses((status = 200, body = MessageVerdict)))]
#[post("/calls/verify")]
pub async fn verify_message(
    switchboard: Data<Switchboard>,
    asserter: Data<asserter::Service>,
    request: Json<VerifyRequest>,
) -> Answer<MessageVerdict> {
    let (message, now) = (parse(&request.message)?, switchboard.now());
    Ok(Json(match &request.asserter {
        Some(requirements) => {
            MessageVerdict::Asserter(asserter.examiner.verify(message, requirements, now).await)
        }
        None => MessageVerdict::Identity(
            switchboard
                .verifier
                .verify(&switchboard.call(message, request.0.reading).map_err(Error::from)?, now)
                .await,
        ),
    }))
}

/// Make a SIP message fit to pass on, and learn what a response says of your signatures
#[utoipa::path(request_body = ForwardRequest, responses((status = 200, body = Forwarded)))]
#[post("/calls/forward")]
pub async fn forward_message(request: Json<ForwardRequest>) -> Answer<Forwarded> {
    let mut message = parse(&request.message)?;
    if request.untrusted {
        asserter::strip(&mut message);
    }
    let bytes = message.to_bytes();
    if message.method().is_some() {
        return Ok(Json(Forwarded {
            retry_in_full_form: false,
            reasons: Vec::new(),
            message: text(&bytes),
        }));
    }
    let Feedback { retry_in_full_form, reasons, message } =
        Feedback::new(&request.identities, &bytes).map_err(Error::from)?;
    Ok(Json(Forwarded { retry_in_full_form, reasons, message: text(&message) }))
}

/// Show whether the service signs a holder's calls
#[utoipa::path(responses((status = 200, body = HostedSigning)))]
#[get("/holders/{holder}/signing")]
pub async fn show_signing(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
) -> Answer<HostedSigning> {
    Ok(Json(authority.hosted_signing(&caller, &holder).await?))
}

/// Turn a holder's hosted signing credential on or off
#[utoipa::path(request_body = HostedSigningChange, responses((status = 200, body = HostedSigning)))]
#[patch("/holders/{holder}/signing")]
pub async fn update_signing(
    authority: Data<Authority>,
    caller: Caller,
    holder: Path<String>,
    wish: Json<HostedSigningChange>,
) -> Answer<HostedSigning> {
    Ok(Json(authority.set_hosted_signing(&caller, &holder, wish.0).await?))
}

fn parse(message: &str) -> Result<Message, Error> {
    Message::parse(message.as_bytes()).map_err(|why| Refusal::Invalid.at("message", why))
}

fn text(message: &[u8]) -> String {
    String::from_utf8_lossy(message).into_owned()
}
