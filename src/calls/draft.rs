//! What a PASSporT for a call will claim, for each of its types.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::call::{Call, CallError};
use super::message::{self, Message};
use super::party::Party;
use super::passport::{Claims, Identity, PassportType};
use super::sources::Sources;
use super::{FRESHNESS, rich_data};
use crate::pki::crypto;
use crate::text::quoted;

/// What to sign besides the call itself, and in which form.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Signing {
    /// The default is `rsp` for a response, and otherwise follows from the other choices.
    pub ppt: Option<PassportType>,
    /// For `shaken`: A, B or C. The default is C.
    pub attest: Option<String>,
    /// For `shaken`. The default is a new UUID.
    pub origid: Option<String>,
    /// For `div`: the earlier destination. The default is the last one that the call's PASSporTs name.
    pub div: Option<String>,
    /// Rich call data. Its `rcdi` is worked out.
    pub rcd: Option<Value>,
    /// The reason for the call.
    pub crn: Option<String>,
    /// Leave out the header and claims, which a verifier rebuilds from the message.
    pub compact: bool,
    /// Carry the chain in the PASSporT's header.
    pub x5c: bool,
    /// Carry the chain in the message's body, at a `cid:` URI.
    pub cid: bool,
}

/// The claims for a call, before any credential is chosen.
pub struct Draft<'a> {
    pub(super) call: &'a Call,
    pub(super) signing: &'a Signing,
    pub(super) kind: PassportType,
    pub(super) claims: Claims,
    pub(super) at: OffsetDateTime,
}

impl<'a> Draft<'a> {
    pub async fn new(
        call: &'a Call,
        signing: &'a Signing,
        at: OffsetDateTime,
        sources: &Sources,
    ) -> Result<Self, CallError> {
        let kind = signing.kind(call)?;
        let date = call.message.as_ref().map_or(Ok(call.date), Message::date)?.unwrap_or(at);
        if (date - at).abs() > FRESHNESS {
            return Err(CallError::StaleDate(format!(
                "the call's Date, {}, is stale: it must be within {} s of now",
                message::date(date),
                FRESHNESS.whole_seconds()
            )));
        }
        let derived = call.claims(kind, date.unix_timestamp());
        let mut claims = derived.clone();
        match kind {
            PassportType::Shaken => {
                claims["attest"] = signing.attest.as_deref().unwrap_or("C").into();
                claims["origid"] = signing.origid.clone().unwrap_or_else(uuid).into();
            }
            PassportType::Div => divert(call, signing, &mut claims)?,
            PassportType::Rsp => require_answerable(call)?,
            PassportType::Base | PassportType::Rcd => {}
        }
        if let Some(rcd) = &signing.rcd {
            claims["rcd"] = rcd.clone();
            if let Some(digests) = rich_data::integrity(rcd, sources).await? {
                claims["rcdi"] = digests;
            }
        }
        if let Some(reason) = &signing.crn {
            claims["crn"] = json!(reason);
        }
        if signing.compact && !kind.has_compact_form() {
            return Err(format!("a {kind} PASSporT has no compact form").into());
        }
        if signing.compact && (claims != derived || signing.x5c || call.message.is_none()) {
            return Err("the compact form needs a message, and can hold only what a verifier can read from that".into());
        }
        Ok(Self { call, signing, kind, claims: Claims::read(claims)?, at })
    }

    /// Whom the signer must have authority for.
    pub fn subject(&self) -> Result<&Party, CallError> {
        Ok(self.claims.subject(self.kind)?)
    }

    pub(super) fn added_to(&self, mut message: Message, identity: &str) -> Vec<u8> {
        if message.fields.first("date").is_none() {
            message.add("Date", &message::date(self.at));
        }
        // The caller learns from these why someone else answered.
        for diversion in self.call.request.iter().flat_map(|request| &request.identities) {
            if Identity::parse(diversion).ppt == Some("div")
                && !self.call.identities.contains(diversion)
            {
                message.add("Identity", diversion);
            }
        }
        message.add("Identity", identity);
        message.to_bytes()
    }
}

impl Signing {
    fn kind(&self, call: &Call) -> Result<PassportType, CallError> {
        let implied = [
            (call.request.is_some(), PassportType::Rsp, "a response"),
            (
                self.attest.is_some() || self.origid.is_some(),
                PassportType::Shaken,
                "attest or origid",
            ),
            (self.div.is_some(), PassportType::Div, "an earlier destination"),
        ];
        let implied = || implied.into_iter().filter(|(applies, ..)| *applies);
        let rich = (self.rcd.is_some() || self.crn.is_some()).then_some(PassportType::Rcd);
        let kind =
            self.ppt.or(implied().next().map(|(_, kind, _)| kind)).or(rich).unwrap_or_default();
        match implied().find(|(_, needed, _)| *needed != kind) {
            Some((_, needed, what)) => {
                Err(format!("{what} goes with the type {needed}, not {kind}").into())
            }
            None if kind == PassportType::Rsp
                && call.request.is_none()
                && call.message.is_some() =>
            {
                Err("an rsp PASSporT goes in a response, never in a request".into())
            }
            None => Ok(kind),
        }
    }
}

/// RFC 8946 section 4.1: `div` is the last destination signed so far, and `iat` is kept.
fn divert(call: &Call, signing: &Signing, claims: &mut Value) -> Result<(), CallError> {
    if call.message.is_some() && call.identities.is_empty() {
        return Err("a diversion is signed only on a request that has an Identity".into());
    }
    let earlier =
        Vec::from_iter(call.identities.iter().filter_map(|value| Identity::parse(value).claims()));
    let is_last = |party: &&Party| !earlier.iter().any(|claims| claims.div.as_ref() == Some(party));
    let last = earlier
        .iter()
        .flat_map(|claims| &claims.dest)
        .find(is_last)
        .or(call.message.as_ref().and(call.dest.first()));
    let from = match &signing.div {
        Some(text) => Party::parse(text, call.region.as_ref())?,
        None => last.ok_or("name the destination that the call was diverted from (--div)")?.clone(),
    };
    if call.target.as_ref().is_none_or(|target| *target == from) {
        return Err(format!(
            "the call has no new destination besides {}",
            quoted(&from.to_string())
        )
        .into());
    }
    claims["div"] = from.claim();
    // The earlier PASSporT has not been verified, so its time is kept only if we could have signed at it.
    let now = claims["iat"].as_i64().unwrap_or_default();
    if let Some(first) = earlier
        .first()
        .filter(|first| first.iat.abs_diff(now) <= FRESHNESS.whole_seconds().unsigned_abs())
    {
        claims["iat"] = first.iat.into();
    }
    Ok(())
}

/// RFC 9970: only a signed request is answered, and by another party only after a signed diversion to it.
fn require_answerable(call: &Call) -> Result<(), CallError> {
    let Some(request) = &call.request else { return Ok(()) };
    if request.identities.is_empty() {
        return Err("a response is signed only when its request had an Identity".into());
    }
    let mut diversions = request
        .identities
        .iter()
        .filter_map(|value| Identity::parse(value).claims())
        .filter(|claims| claims.div.is_some());
    match &call.target {
        Some(answerer)
            if !call.dest.contains(answerer)
                && !diversions.any(|claims| claims.dest.contains(answerer)) =>
        {
            Err(format!(
                "{answerer} was not called, and the request has no div PASSporT that leads to it"
            )
            .into())
        }
        _ => Ok(()),
    }
}

/// A version 4 UUID.
fn uuid() -> String {
    let mut bytes = crypto::random::<16>();
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x40, bytes[8] & 0x3f | 0x80);
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex::encode(&bytes[part])).join("-")
}
