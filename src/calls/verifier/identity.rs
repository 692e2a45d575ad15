//! One Identity field: its form, its caller, its time, its signature and its credential.
//! The checks that need no fetch come first, so a PASSporT that cannot be valid causes none.

use bytes::Bytes;
use serde_json::Value;
use time::OffsetDateTime;

use super::Verifier;
use crate::calls::call::Call;
use crate::calls::credential::Vouched;
use crate::calls::party::unescaped;
use crate::calls::passport::{Claims, Identity, PassportType, serialized};
use crate::calls::steps::Steps;
use crate::calls::trust::Trust;
use crate::calls::verdict::Fault;
use crate::calls::{rich_data, sources};
use crate::pki::jws::{self, Jws};
use crate::pki::pem;
use crate::text::quoted;

pub struct Examination<'a> {
    pub verifier: &'a Verifier,
    pub trust: &'a Trust,
    pub call: &'a Call,
    pub value: &'a str,
    pub at: OffsetDateTime,
    pub steps: Steps,
}

pub struct Examined<'a> {
    pub signature: Option<&'a str>,
    pub kind: Option<PassportType>,
    pub outcome: Result<Passport, Fault>,
    pub steps: Steps,
}

/// An authentic PASSporT from this call's caller. Its destination is still to be checked.
pub struct Passport {
    pub claims: Claims,
    pub authority: Option<Vouched>,
}

impl<'a> Examination<'a> {
    pub fn pass_over(mut self) -> Examined<'a> {
        self.steps
            .skip("form", "it was not examined: those before it were too many, or took too long");
        Examined { signature: None, kind: None, outcome: Err(Fault::Ignored), steps: self.steps }
    }

    pub async fn run(mut self) -> Examined<'a> {
        let identity = Identity::parse(self.value);
        let full = Jws::from_compact(identity.token);
        let ppt = identity.ppt.or(full.as_ref().and_then(|jws| jws.text("ppt")));
        let (kind, is_response) = (PassportType::named(ppt), self.call.request.is_some());
        let outcome = match kind {
            Some(kind)
                if kind == PassportType::Div || is_response == (kind == PassportType::Rsp) =>
            {
                self.examine(&identity, full, kind).await
            }
            _ => {
                let place = if is_response { "a response" } else { "a request" };
                self.steps.skip(
                    "type",
                    format_args!(
                        "a PASSporT of the type {} does not count in {place}",
                        quoted(ppt.unwrap_or("base"))
                    ),
                );
                Err(Fault::Ignored)
            }
        };
        Examined { signature: identity.signature(), kind, outcome, steps: self.steps }
    }

    async fn examine(
        &mut self,
        identity: &Identity<'_>,
        full: Option<Jws>,
        kind: PassportType,
    ) -> Result<Passport, Fault> {
        let jws = if identity.is_compact() {
            self.rebuild(identity, kind)
        } else {
            full.ok_or("it is not a PASSporT")
        };
        let jws = jws.map_err(|why| self.steps.fail("form", Fault::Invalid, why))?;
        let info = self.check_header(identity, &jws, kind)?;
        let claims = serde_json::from_slice(&jws.payload)
            .map_err(|_| "its claims are not JSON")
            .and_then(Claims::read);
        let claims = claims.map_err(|why| self.steps.fail("form", Fault::Invalid, why))?;
        let subject =
            claims.subject(kind).map_err(|why| self.steps.fail("form", Fault::Invalid, why))?;
        rich_data::check(&claims.all).map_err(|why| self.steps.fail("rcd", Fault::Invalid, why))?;
        self.steps.pass(
            "form",
            format_args!(
                "a {kind} PASSporT in {} form",
                if identity.is_compact() { "compact" } else { "full" }
            ),
        );
        self.check_signalling(&claims, kind)?;

        let chain = self.chain(info, &jws).await.map_err(|why| {
            self.steps.fail(
                "fetch",
                Fault::BadInfo,
                format_args!("the certificate cannot be had: {why}"),
            )
        })?;
        let mut checker = self.verifier.checker(self.trust, self.at, &mut self.steps);
        let credential = checker.open(&chain)?;
        let key = credential
            .key()
            .map_err(|why| checker.steps.fail("signature", Fault::Unsupported, why))?;
        if key.verify_sig(jws.signed.as_bytes(), &jws.signature).is_err() {
            return Err(checker.steps.fail(
                "signature",
                Fault::Invalid,
                format_args!("{} did not sign these claims", credential.title()),
            ));
        }
        checker.steps.pass("signature", format_args!("signed by {}", credential.title()));
        if let Some(Err(error)) = OffsetDateTime::from_unix_timestamp(claims.iat)
            .ok()
            .map(|signed| credential.path.check_time(signed))
        {
            return Err(checker.steps.fail(
                "path",
                Fault::Unsupported,
                format_args!("when the call was signed, {error}"),
            ));
        }
        // RFC 9795 section 10: a third party signs for its data, and not for the caller.
        let authority = if kind == PassportType::Rcd && claims.all.get("iss").is_some() {
            checker.statuses(&credential, None).await.map(|()| None)?
        } else {
            Some(checker.vouch(&credential, subject).await?)
        };
        if let Some(breach) = credential.breach(&claims) {
            return Err(self.steps.fail("claims", Fault::Invalid, breach));
        }
        self.steps.pass("claims", "they meet the certificates' constraints");
        if claims.all.get("rcd").is_some() {
            let sources = self.verifier.policy.fetch_rich_data.then_some(&*self.verifier.sources);
            Box::pin(rich_data::check_links(&claims.all, sources, &mut self.steps)).await;
        }
        Ok(Passport { claims, authority })
    }

    /// Section 4.1.2: the header and claims of a compact PASSporT come from the signalling.
    fn rebuild(&self, identity: &Identity, kind: PassportType) -> Result<Jws, &'static str> {
        let date = self.call.date.ok_or("it is in compact form, and the call has no valid Date")?;
        let [header, claims] =
            [kind.header(identity.info), self.call.claims(kind, date.unix_timestamp())]
                .map(|part| jws::encode(serialized(&part)));
        let jws = Jws::from_compact(&format!("{header}.{claims}{}", &identity.token[1..]));
        jws.filter(|_| kind.has_compact_form())
            .ok_or("it is not a compact PASSporT of a type that has that form")
    }

    /// Gives the URI of the certificate.
    fn check_header<'i>(
        &mut self,
        identity: &Identity<'i>,
        jws: &Jws,
        kind: PassportType,
    ) -> Result<&'i str, Fault> {
        let (fault, why) = match identity.info {
            None => (Fault::Invalid, "it has no info parameter"),
            _ if jws.text("alg") != Some("ES256")
                || identity.alg.is_some_and(|alg| alg != "ES256") =>
            {
                (Fault::Unsupported, "its algorithm is not ES256")
            }
            _ if jws.text("typ") != Some("passport") => (Fault::Invalid, "its typ is not passport"),
            _ if jws.header.get("ppt").map(Value::as_str) != kind.ppt().map(Some) => {
                (Fault::Invalid, "its ppt differs from the ppt parameter")
            }
            Some(info)
                if jws.text("x5u").map_or(jws.header.contains_key("x5c"), |x5u| x5u == info) =>
            {
                return Ok(info);
            }
            Some(_) => (Fault::BadInfo, "its x5u differs from the info parameter"),
        };
        Err(self.steps.fail("form", fault, why))
    }

    fn check_signalling(&mut self, claims: &Claims, kind: PassportType) -> Result<(), Fault> {
        let (call, steps) = (self.call, &mut self.steps);

        if call.orig != claims.orig {
            return Err(steps.fail(
                "caller",
                Fault::Invalid,
                format_args!(
                    "it was signed for a call from {}, and this one is from {}",
                    claims.orig, call.orig
                ),
            ));
        }
        steps.pass("caller", format_args!("the call is from {}, as signed", call.orig));

        let (age, limit) = (
            self.at.unix_timestamp().saturating_sub(claims.iat),
            self.verifier.policy.freshness.whole_seconds(),
        );
        let (seconds, side) = (age.unsigned_abs(), if age < 0 { "from now" } else { "ago" });
        if seconds > limit.unsigned_abs() {
            return Err(steps.fail(
                "time",
                Fault::Stale,
                format_args!("it was signed {seconds} s {side}, and the limit is {limit} s"),
            ));
        }
        steps.pass("time", format_args!("it was signed {seconds} s {side}"));

        if call.message.is_none() || kind == PassportType::Div {
            return Ok(());
        }
        let folded = |keys: &Value| serialized(keys).to_ascii_lowercase();
        match (claims.all.get("mky").map(folded), call.media_keys.as_ref().map(folded)) {
            (None, None) => {}
            (signed, offered) if signed == offered => {
                steps.pass("media", "the SDP's fingerprints are those that were signed")
            }
            // SHAKEN's signers seldom see the SDP.
            (None, _) if matches!(kind, PassportType::Shaken | PassportType::Rcd) => {
                steps.skip("media", "the SDP's fingerprints are not signed")
            }
            _ => {
                return Err(steps.fail(
                    "media",
                    Fault::Invalid,
                    "the SDP's fingerprints are not those that were signed",
                ));
            }
        }
        Ok(())
    }

    async fn chain(&self, info: &str, jws: &Jws) -> Result<Bytes, String> {
        if let Some(chain) = jws.certificates() {
            return Ok(pem::chain(chain.iter().map(|one| one.der())).into());
        }
        if let Some(id) = info.strip_prefix("cid:").map(|id| unescaped(id, |_| true)) {
            let part = self
                .call
                .message
                .iter()
                .flat_map(|message| message.parts())
                .find(|part| part.id.as_ref() == Some(&id));
            return part
                .map(|part| Bytes::copy_from_slice(part.content))
                .ok_or("the message has no body part with that Content-ID".to_owned());
        }
        self.verifier.chain(info).await
    }
}

impl Verifier {
    pub(crate) async fn chain(&self, url: &str) -> Result<Bytes, String> {
        let allowed = self.policy.allow_http || url.starts_with("sip:");
        self.sources.chain(if allowed { url } else { sources::https(url)? }).await
    }
}
