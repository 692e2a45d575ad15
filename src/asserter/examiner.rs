//! Verifying an assertion (section 7), and the causes of failure (section 10).

use std::collections::HashMap;

use aws_lc_rs::signature::{self, UnparsedPublicKey};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;
use x509_cert::ext::pkix::KeyUsage;

use super::digest::digest_string;
use super::generator::far_end;
use crate::calls::message::Message;
use crate::calls::message::address::{Address, Uri, parameter};
use crate::calls::party::Party;
use crate::calls::steps::Steps;
use crate::calls::{Step, Validity, Verifier, Vouched};
use crate::pki::jws;

/// How far a Date may be from now, and so how long a sequence number must be remembered.
const WINDOW: Duration = Duration::HOUR;
const MAX_SEEN: usize = 1_000_000;

pub struct Examiner {
    pub verifier: Verifier,
    /// When each domain's sequence number may be forgotten, in seconds since 1970.
    pub seen: Mutex<HashMap<String, i64>>,
}

#[derive(Default, Deserialize, ToSchema, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "P-Asserter", about = None, long_about = None)]
pub struct Requirements {
    /// Accept rsa-sha1 signatures too
    #[arg(long, requires = "asserter")]
    allow_sha1: bool,
    /// The URIs for which the recipient takes messages. The default is To, or in a response From
    #[arg(long, value_name = "URI", value_delimiter = ',', requires = "asserter")]
    targets: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Judgement {
    verdict: Validity,
    /// 400, for a message that fails.
    pub code: Option<u16>,
    authority: Option<Vouched>,
    /// 1 for no signature, 2 for a bad P-Asserter-Info or certificate, and 3 for a signature that does not hold.
    pass_cause: Option<u8>,
    /// The Reason for the 400, or for the BYE or CANCEL that follows a bad response.
    pub reasons: Vec<String>,
    /// For a response that fails: the same without the assertion, fit to pass on.
    stripped: Option<String>,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy)]
enum Cause {
    Required = 1,
    BadInfo = 2,
    BadSignature = 3,
}

impl Examiner {
    pub fn new(verifier: Verifier) -> Self {
        Self { verifier, seen: Mutex::default() }
    }

    pub async fn verify(
        &self,
        mut message: Message,
        requirements: &Requirements,
        at: OffsetDateTime,
    ) -> Judgement {
        let mut steps = Steps::default();
        let cause = self.examine(&message, requirements, at, &mut steps).await.err();
        let reason = |cause| {
            let text = match cause {
                Cause::Required => "Use PASS Signature",
                Cause::BadInfo => "Bad PASS-Info",
                Cause::BadSignature => "Invalid PASS Signature",
            };
            format!("SIP;cause=400;pass-cause={};text=\"{text}\"", cause as u8)
        };
        super::strip(&mut message);
        Judgement {
            verdict: if cause.is_none() { Validity::Valid } else { Validity::Invalid },
            code: cause.map(|_| 400),
            authority: cause.is_none().then_some(Vouched::Domain),
            pass_cause: cause.map(|cause| cause as u8),
            reasons: Vec::from_iter(cause.map(reason)),
            stripped: cause
                .filter(|_| message.method().is_none())
                .map(|_| String::from_utf8_lossy(&message.to_bytes()).into_owned()),
            steps: steps.into(),
        }
    }

    async fn examine(
        &self,
        message: &Message,
        requirements: &Requirements,
        at: OffsetDateTime,
        steps: &mut Steps,
    ) -> Result<(), Cause> {
        if ["p-asserter", "p-asserter-info"].iter().any(|name| message.fields.first(name).is_none())
        {
            return Err(steps.fail(
                "form",
                Cause::Required,
                "the message has no P-Asserter with its P-Asserter-Info",
            ));
        }
        let address = |name| Address::parse(message.fields.required(name).ok()?);
        let asserter = address("p-asserter").and_then(|asserter| {
            Some((
                Uri::parse(asserter.uri)?.host,
                parameter(asserter.parameters, "seq")?.parse::<u128>().ok()?,
            ))
        });
        let ((domain, seq), info) = asserter.zip(address("p-asserter-info")).ok_or_else(|| {
            steps.fail(
                "form",
                Cause::BadInfo,
                "P-Asserter or P-Asserter-Info is malformed or repeated",
            )
        })?;
        // As in RFC 4474, no alg means rsa-sha1.
        let algorithm = match parameter(info.parameters, "alg").unwrap_or("rsa-sha1") {
            "rsa-sha256" => &signature::RSA_PKCS1_2048_8192_SHA256,
            "rsa-sha1" if requirements.allow_sha1 => {
                &signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY
            }
            _ => {
                return Err(steps.fail(
                    "form",
                    Cause::BadInfo,
                    "its alg is not rsa-sha256; rsa-sha1 is accepted only on request",
                ));
            }
        };

        let chain = self.verifier.chain(info.uri).await.map_err(|why| {
            steps.fail("fetch", Cause::BadInfo, format!("the certificate cannot be had: {why}"))
        })?;
        let trust = self.verifier.trust();
        let mut checker = self.verifier.checker(&trust, at, steps);
        let credential = checker.open(&chain).map_err(|_| Cause::BadInfo)?;
        checker.domain(&credential, domain).map_err(|_| Cause::BadInfo)?;
        checker.statuses(&credential, None).await.map_err(|_| Cause::BadInfo)?;

        let digest =
            digest_string(message, parameter(info.parameters, "bodies").unwrap_or_default())
                .map_err(|why| steps.fail("signature", Cause::BadSignature, why))?;
        let signature = parameter(info.parameters, "sig")
            .and_then(|text| jws::decode_any(&text.replace(' ', "")))
            .unwrap_or_default();
        let leaf = credential.path.leaf();
        if !leaf.may(KeyUsage::digital_signature)
            || UnparsedPublicKey::new(algorithm, leaf.key_bits())
                .verify(&digest, &signature)
                .is_err()
        {
            return Err(steps.fail(
                "signature",
                Cause::BadSignature,
                format!("{} did not sign this assertion", credential.title()),
            ));
        }
        steps.pass("signature", format!("signed by {}", credential.title()));

        check_media(message, parameter(info.parameters, "bodies").unwrap_or_default(), steps)?;

        let date = message.date().unwrap_or_default().filter(|&date| {
            (date - at).abs() <= WINDOW && credential.path.check_time(date).is_ok()
        });
        let date = date.ok_or_else(|| {
            steps.fail(
                "time",
                Cause::BadSignature,
                "the Date is more than an hour from now, or outside the certificate's validity",
            )
        })?;
        steps.pass("time", "the Date is within an hour of now");

        let party = |name| address(name).and_then(|address| Party::parse(address.uri, None).ok());
        let mut accepted = requirements
            .targets
            .iter()
            .map(|uri| Party::parse(uri, None).ok())
            .chain(requirements.targets.is_empty().then(|| party(far_end(message))));
        let target = party("p-original-to")
            .filter(|target| accepted.any(|accepted| accepted.as_ref() == Some(target)));
        let target = target.ok_or_else(|| {
            steps.fail(
                "target",
                Cause::BadSignature,
                "P-Original-To names someone else than this message is for",
            )
        })?;
        steps.pass("target", format!("it was signed for {target}"));

        self.note(format!("{} {seq}", domain.to_ascii_lowercase()), date + WINDOW, at)
            .map_err(|why| steps.fail("replay", Cause::BadSignature, why))?;
        steps.pass("replay", format!("the sequence number {seq} is new"));
        Ok(())
    }

    fn note(
        &self,
        key: String,
        until: OffsetDateTime,
        now: OffsetDateTime,
    ) -> Result<(), &'static str> {
        let (mut seen, now) = (self.seen.lock(), now.unix_timestamp());
        if seen.len() >= seen.capacity().min(MAX_SEEN) {
            seen.retain(|_, until| *until >= now);
        }
        if seen.get(&key).is_some_and(|until| *until >= now) {
            return Err("this sequence number has been seen before: the message is a replay");
        }
        if seen.len() >= MAX_SEEN {
            return Err("there is no room to remember another sequence number");
        }
        seen.insert(key, until.unix_timestamp());
        Ok(())
    }
}

/// The list of bodies is not itself signed, so the verdict must say whether it covers the media's keys.
fn check_media(message: &Message, bodies: &str, steps: &mut Steps) -> Result<(), Cause> {
    let named = |item: &str| {
        bodies.split(';').filter(|named| named.trim().eq_ignore_ascii_case(item)).count()
    };
    let is_whole =
        message.parts().first().is_some_and(|body| named(&format!("full:{}", body.media_type)) > 0);
    match (message.sdp_attributes("fingerprint").len(), named("sdp-att:fingerprint")) {
        (0, _) => {}
        (offered, signed) if is_whole || offered == signed => {
            steps.pass("media", "the SDP's fingerprints are signed")
        }
        (_, 0) => steps.skip("media", "the SDP's fingerprints are not shown to be signed"),
        _ => {
            return Err(steps.fail(
                "media",
                Cause::BadSignature,
                "the SDP has more fingerprints than were signed",
            ));
        }
    }
    Ok(())
}
