//! PASSporTs (RFC 8225) and the Identity header field that carries them (RFC 8224 section 4).

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::message::Message;
use super::message::address::parameters;
use super::party::Party;
use crate::pki::claims::{BASELINE, ClaimConstraints};
use crate::pki::jws::Jws;
use crate::text::label;

/// The kinds of PASSporT.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PassportType {
    /// The caller, the callee and the time (RFC 8225).
    #[default]
    Base,
    /// With an attestation and an origination id (RFC 8588).
    Shaken,
    /// A diversion, signed for the number that the call was diverted from (RFC 8946).
    Div,
    /// A response, signed for the party who answered (RFC 9970).
    Rsp,
    /// Rich call data (RFC 9795).
    Rcd,
}

/// An Identity field's value, split. Nothing about it is verified.
pub struct Identity<'a> {
    pub token: &'a str,
    pub info: Option<&'a str>,
    pub alg: Option<&'a str>,
    pub ppt: Option<&'a str>,
}

/// The claims of a PASSporT that has those which all must have.
pub struct Claims {
    pub all: Value,
    pub orig: Party,
    pub dest: Vec<Party>,
    pub div: Option<Party>,
    pub iat: i64,
}

impl PassportType {
    pub(super) fn named(ppt: Option<&str>) -> Option<Self> {
        [Self::Base, Self::Shaken, Self::Div, Self::Rsp, Self::Rcd]
            .into_iter()
            .find(|kind| kind.ppt() == ppt)
    }

    pub(super) fn ppt(self) -> Option<&'static str> {
        match self {
            Self::Base => None,
            Self::Shaken => Some("shaken"),
            Self::Div => Some("div"),
            Self::Rsp => Some("rsp"),
            Self::Rcd => Some("rcd"),
        }
    }

    pub(super) fn header(self, x5u: Option<&str>) -> Value {
        let mut header = json!({"alg": "ES256", "typ": "passport"});
        for (name, value) in [("ppt", self.ppt()), ("x5u", x5u)] {
            if let Some(value) = value {
                header[name] = value.into();
            }
        }
        header
    }

    /// Whether a verifier can rebuild one from the signalling.
    pub(super) fn has_compact_form(self) -> bool {
        !matches!(self, Self::Shaken | Self::Div)
    }
}

impl<'a> Identity<'a> {
    pub fn parse(value: &'a str) -> Self {
        let (token, rest) = value.split_once(';').unwrap_or((value, ""));
        let [info, alg, ppt] = parameters(rest, ["info", "alg", "ppt"]);
        Self { token: token.trim().trim_matches('"'), info, alg, ppt }
    }

    pub fn all_in(message: &'a Message) -> impl Iterator<Item = Self> {
        message.fields.list("identity").map(Self::parse)
    }

    pub fn is_compact(&self) -> bool {
        self.token.starts_with("..")
    }

    /// The signature, when it is one that can stand in a header field.
    pub fn signature(&self) -> Option<&'a str> {
        let is_base64 = |text: &&str| {
            (1..=1024).contains(&text.len())
                && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        self.token.rsplit_once('.').map(|(_, signature)| signature).filter(is_base64)
    }

    /// What one in full form claims.
    pub fn claims(&self) -> Option<Claims> {
        Claims::read(serde_json::from_slice(&Jws::from_compact(self.token)?.payload).ok()?).ok()
    }
}

impl Claims {
    pub fn read(all: Value) -> Result<Self, &'static str> {
        let one = |name| {
            Party::all_in(&all[name])
                .filter(|parties| parties.len() == 1)
                .and_then(|mut parties| parties.pop())
        };
        Ok(Self {
            orig: one("orig").ok_or("its orig is not one number or URI")?,
            dest: Party::all_in(&all["dest"]).ok_or("its dest is not a list of numbers or URIs")?,
            iat: all["iat"].as_i64().ok_or("its iat is not a whole number")?,
            div: one("div"),
            all,
        })
    }

    /// Whom a signer must have authority for, once the claims are those that this kind needs.
    pub fn subject(&self, kind: PassportType) -> Result<&Party, &'static str> {
        let is_shaken = || {
            matches!(self.all["attest"].as_str(), Some("A" | "B" | "C"))
                && self.all["origid"].is_string()
        };
        match (kind, &self.dest[..]) {
            (PassportType::Div, _) => self
                .div
                .as_ref()
                .filter(|_| self.all.get("opt").is_none())
                .ok_or("a div PASSporT needs one earlier destination in div, and no opt"),
            (PassportType::Rsp, [dest]) => Ok(dest),
            (PassportType::Rsp, _) => Err("an rsp PASSporT needs exactly one dest"),
            (PassportType::Shaken, _) if !is_shaken() => {
                Err("a shaken PASSporT needs an attest of A, B or C, and an origid")
            }
            (PassportType::Rcd, _)
                if !(self.all["rcd"].is_object() || self.all["crn"].is_string()) =>
            {
                Err("an rcd PASSporT needs rcd or crn")
            }
            _ => Ok(&self.orig),
        }
    }

    /// The first of a certificate's constraints that these break.
    pub fn breach_of(&self, constraints: &ClaimConstraints) -> Option<String> {
        let has = |name: &&String| self.all.get(name).is_some();
        // RFC 9118 section 3: an extension that excludes a claim which every PASSporT has is ignored.
        if BASELINE.iter().any(|name| constraints.must_exclude.contains(*name)) {
            return None;
        }
        let missing = constraints
            .must_include
            .iter()
            .find(|name| !has(name))
            .map(|name| format!("requires the claim {name}"));
        let excluded = || {
            constraints
                .must_exclude
                .iter()
                .find(has)
                .map(|name| format!("excludes the claim {name}"))
        };
        let other_value = || {
            constraints.permitted_values.iter().find_map(|(name, values)| {
                let value = self.all.get(name)?;
                let value = value.as_str().map_or_else(|| serialized(value), str::to_owned);
                (!values.contains(&value)).then(|| {
                    format!("does not permit {name} to be {}", crate::text::quoted(&value))
                })
            })
        };
        missing.or_else(excluded).or_else(other_value)
    }
}

impl std::fmt::Display for PassportType {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&label(self))
    }
}

/// RFC 8225 section 9: no white space, and keys in order at every level.
pub fn serialized(value: &Value) -> String {
    let mut value = value.clone();
    value.sort_all_objects();
    value.to_string()
}

/// The `mky` claim for a message's SDP fingerprints, if it has any (RFC 8225 section 5.2.2).
pub fn media_keys(message: &Message) -> Option<Value> {
    let key = |fingerprint: String| {
        let (algorithm, digest) =
            fingerprint.trim().split_once([' ', '\t']).unwrap_or((&fingerprint, ""));
        (algorithm.to_owned(), digest.trim().replace(':', ""))
    };
    let mut keys = Vec::from_iter(message.sdp_attributes("fingerprint").into_iter().map(key));
    keys.sort_by_key(|(algorithm, digest)| format!("{algorithm}{digest}"));
    (!keys.is_empty()).then(|| {
        keys.iter().map(|(algorithm, digest)| json!({"alg": algorithm, "dig": digest})).collect()
    })
}
