//! What the signalling says of a call. A PASSporT is only ever compared with this, never believed in its place.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::message::address::{Address, parameter};
use super::message::{Message, Start};
use super::party::Party;
use super::passport::{PassportType, media_keys};
use crate::text::quoted;
use crate::tn::Region;

/// The header field that names the caller.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CallerField {
    /// From.
    #[default]
    From,
    /// P-Asserted-Identity, or From when there is none.
    Pai,
}

/// The two ends of a dialog, as a request and its signed response established them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Dialog {
    /// The Call-ID.
    pub call_id: String,
    /// The tag in the first request's From field.
    pub caller_tag: String,
    /// The number or URI that called.
    pub caller: String,
    /// The number or URI that answered.
    pub callee: String,
}

/// How to read a SIP message.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Reading {
    /// The field that names the caller.
    pub caller_field: Option<CallerField>,
    /// For a response: the request that it answers.
    pub request: Option<String>,
    /// For a re-INVITE, UPDATE or BYE: the dialog from the verdict on the first response.
    pub dialog: Option<Dialog>,
}

/// A call to sign or to verify.
pub struct Call {
    pub(crate) orig: Party,
    pub(crate) dest: Vec<Party>,
    /// Where it is going now, which differs from `dest` after a diversion.
    pub(crate) target: Option<Party>,
    pub(crate) date: Option<OffsetDateTime>,
    pub(crate) identities: Vec<String>,
    pub(crate) message: Option<Message>,
    /// The call that this is the response to.
    pub(crate) request: Option<Box<Call>>,
    pub(crate) region: Option<Region>,
    /// `dest` with national numbers left as they were dialled, which is how some signers claim it.
    pub(super) dialled: Vec<Party>,
    /// The `mky` claim for its SDP.
    pub(super) media_keys: Option<Value>,
}

/// Why a call cannot be read or signed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// The input is at fault.
    #[error("{0}")]
    Invalid(String),
    /// The credential does not cover the call.
    #[error("{0}")]
    NoAuthority(String),
    /// The message's Date is too far from now. SIP's answer is 403 Stale Date.
    #[error("{0}")]
    StaleDate(String),
}

impl From<String> for CallError {
    fn from(message: String) -> Self {
        Self::Invalid(message)
    }
}

impl From<&str> for CallError {
    fn from(message: &str) -> Self {
        Self::Invalid(message.to_owned())
    }
}

impl Call {
    /// A call known only by its parties: numbers, which may be national ones of `region`, or SIP URIs.
    pub fn between(
        orig: &str,
        dest: &[impl AsRef<str>],
        region: Option<&Region>,
    ) -> Result<Self, CallError> {
        let read = |region| {
            dest.iter()
                .map(|dest| Party::parse(dest.as_ref(), region))
                .collect::<Result<Vec<_>, _>>()
        };
        let (dest, dialled) = (read(region)?, read(None)?);
        let target = Some(dest.first().ok_or("a call needs a destination")?.clone());
        Ok(Self {
            orig: Party::parse(orig, region)?,
            dest,
            target,
            date: None,
            dialled,
            media_keys: None,
            identities: Vec::new(),
            message: None,
            request: None,
            region: region.cloned(),
        })
    }

    /// Adds an Identity value that came with the call.
    #[must_use]
    pub fn with_identity(mut self, value: &str) -> Self {
        let value = value.trim();
        let named =
            value.split_once(':').filter(|(name, _)| name.trim().eq_ignore_ascii_case("identity"));
        self.identities.push(named.map_or(value, |(_, value)| value.trim()).to_owned());
        self
    }

    /// Sets the call's date, which a compact PASSporT stands on.
    #[must_use]
    pub fn with_date(self, date: OffsetDateTime) -> Self {
        Self { date: Some(date), ..self }
    }

    /// Reads a SIP request, or a response with its request.
    pub fn from_message(
        message: &[u8],
        reading: &Reading,
        region: Option<&Region>,
    ) -> Result<Self, CallError> {
        Self::of(Message::parse(message)?, reading, region)
    }

    pub(crate) fn of(
        message: Message,
        reading: &Reading,
        region: Option<&Region>,
    ) -> Result<Self, CallError> {
        let caller_field = reading.caller_field;
        let mut call = Self {
            orig: caller(&message, caller_field.filter(|_| message.method().is_some()), region)?,
            dest: vec![Party::parse(address(&message, "to")?.uri, region)?],
            dialled: vec![Party::parse(address(&message, "to")?.uri, None)?],
            media_keys: media_keys(&message),
            target: None,
            // A full PASSporT does without one.
            date: message.date().unwrap_or_default(),
            identities: message.fields.list("identity").map(str::to_owned).collect(),
            message: None,
            request: None,
            region: region.cloned(),
        };
        match (&message.start, &reading.request, &reading.dialog) {
            (Start::Request { method, .. }, _, Some(dialog)) => {
                (call.orig, call.dest) = dialog.ends(method, &message)?;
                call.dialled = call.dest.clone();
            }
            (Start::Request { uri, .. }, _, None) => call.target = Party::parse(uri, region).ok(),
            (Start::Response { status: 300.. }, ..) => {
                return Err("only provisional and successful responses carry an identity".into());
            }
            (Start::Response { .. }, None, _) => {
                return Err("this is a response; give the request that it answers too".into());
            }
            (Start::Response { .. }, Some(request), dialog) => {
                let request = Message::parse(request.as_bytes())?;
                let differs = |name| {
                    request.fields.first(name).map(str::split_whitespace).map(Vec::from_iter)
                        != message.fields.first(name).map(str::split_whitespace).map(Vec::from_iter)
                };
                if request.method().is_none() || differs("call-id") || differs("cseq") {
                    return Err(
                        "the response does not answer that request: their Call-ID or CSeq differs"
                            .into(),
                    );
                }
                let request = Self::of(
                    request,
                    &Reading { caller_field, request: None, dialog: dialog.clone() },
                    region,
                )?;
                let answerer =
                    asserted(&message, region)?.or_else(|| request.dest.first().cloned());
                (call.orig, call.dest, call.target) =
                    (request.orig.clone(), request.dest.clone(), answerer);
                call.request = Some(Box::new(request));
            }
        }
        Ok(Self { message: Some(message), ..call })
    }

    /// The claims that follow from the signalling alone, which are all that a compact PASSporT can have.
    pub(super) fn claims(&self, kind: PassportType, iat: i64) -> Value {
        let dest = if matches!(kind, PassportType::Div | PassportType::Rsp) {
            self.target.as_slice()
        } else {
            &self.dest
        };
        let mut claims =
            json!({"dest": Party::claim_of_all(dest), "iat": iat, "orig": self.orig.claim()});
        let Some(message) = &self.message else { return claims };
        if let Some(keys) = self.media_keys.clone().filter(|_| kind != PassportType::Div) {
            claims["mky"] = keys;
        }
        if let (PassportType::Rcd, Ok(from)) = (kind, address(message, "from")) {
            claims["rcd"] = json!({"nam": from.display_name()});
        }
        claims
    }

    /// The dialog that this response begins, when `callee` is who answered.
    pub(super) fn dialog(&self, callee: String) -> Option<Dialog> {
        let message = self.message.as_ref()?;
        Some(Dialog {
            call_id: message.fields.first("call-id")?.to_owned(),
            caller_tag: tag(message)?.to_owned(),
            caller: self.orig.to_string(),
            callee,
        })
    }
}

impl Dialog {
    /// Who must have signed a request in this dialog, and for whom.
    fn ends(&self, method: &str, message: &Message) -> Result<(Party, Vec<Party>), CallError> {
        if !matches!(method, "INVITE" | "UPDATE" | "BYE") {
            return Err(format!(
                "within a dialog, only INVITE, UPDATE and BYE are signed, not {method}"
            )
            .into());
        }
        let (caller, callee, caller_tag) = (
            Party::parse(&self.caller, None)?,
            Party::parse(&self.callee, None)?,
            Some(self.caller_tag.as_str()),
        );
        match message.fields.first("call-id") == Some(&self.call_id) {
            true if tag(message) == caller_tag => Ok((caller, vec![callee])),
            true if parameter(address(message, "to")?.parameters, "tag") == caller_tag => {
                Ok((callee, vec![caller]))
            }
            _ => Err("the message is not part of that dialog".into()),
        }
    }
}

fn caller(
    message: &Message,
    field: Option<CallerField>,
    region: Option<&Region>,
) -> Result<Party, String> {
    let from = address(message, "from")?;
    let asserted = if field == Some(CallerField::Pai) { asserted(message, region)? } else { None };
    asserted.map_or_else(|| Party::parse(from.uri, region), Ok)
}

/// The identity in P-Asserted-Identity. Of a number and a URI, it is the number.
fn asserted(message: &Message, region: Option<&Region>) -> Result<Option<Party>, String> {
    let read = |value| {
        Party::parse(
            Address::parse(value).ok_or("P-Asserted-Identity is not an address")?.uri,
            region,
        )
    };
    let mut parties =
        message.fields.list("p-asserted-identity").map(read).collect::<Result<Vec<_>, _>>()?;
    if parties.iter().any(|party| matches!(party, Party::Number(_))) {
        parties.retain(|party| matches!(party, Party::Number(_)));
    }
    parties.dedup();
    if parties.len() > 1 {
        return Err("P-Asserted-Identity names more than one party".to_owned());
    }
    Ok(parties.pop())
}

fn address<'a>(message: &'a Message, name: &str) -> Result<Address<'a>, String> {
    let value = message.fields.required(name)?;
    Address::parse(value)
        .ok_or_else(|| format!("the `{name}` field, {}, is not an address", quoted(value)))
}

fn tag(message: &Message) -> Option<&str> {
    parameter(address(message, "from").ok()?.parameters, "tag")
}
