//! `/stir/v1`: signing and verification in the shapes of ATIS-1000082, which session border controllers speak.

use std::time::{Duration, Instant};

use actix_web::http::header::{ACCEPT, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE};
use actix_web::http::{Method, StatusCode};
use actix_web::web::{self, Data, Payload, Query, ServiceConfig};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use serde::Deserialize;
use serde_json::{Value, json};
use time::OffsetDateTime;

use super::{Problem, body, client};
use crate::authority::{Actor, Error};
use crate::cache::Cache;
use crate::calls::message::MAX_BYTES;
use crate::calls::party::Party;
use crate::calls::passport::Identity;
use crate::calls::{Call, CallError, PassportType, Signing};
use crate::switchboard::Switchboard;
use crate::tn::Region;

/// How long a token is believed without asking the database, and so how long a revoked one still works here.
const TOKEN_MEMORY: Duration = Duration::from_secs(1);

/// A worker's recently seen tokens, by their Authorization header.
struct Tokens(Cache<Vec<u8>, (Actor, Instant)>);

struct Exception {
    status: StatusCode,
    id: &'static str,
    text: String,
    variable: Option<&'static str>,
}

#[derive(Deserialize)]
struct ForHolder {
    holder: Option<String>,
}

pub fn configure(config: &mut ServiceConfig) {
    config.service(
        web::scope("/stir").app_data(Tokens(Cache::new(1 << 20))).default_service(web::to(answer)),
    );
}

async fn answer(
    request: HttpRequest,
    payload: Payload,
    switchboard: Data<Switchboard>,
) -> HttpResponse {
    let (status, body) = match operate(&request, payload, &switchboard).await {
        Ok(body) => (StatusCode::OK, body),
        Err(Exception { status, id, text, variable }) => {
            let kind = if id.starts_with("POL") { "policyException" } else { "serviceException" };
            (status, json!({"requestError": {kind: {"messageId": id, "text": text, "variables": variable.as_slice()}}}).to_string())
        }
    };
    let mut response = HttpResponse::build(status);
    if let Some(id) = request.headers().get("x-requestid") {
        response.insert_header(("X-RequestID", id));
    }
    if status == StatusCode::UNAUTHORIZED {
        response.insert_header((WWW_AUTHENTICATE, "Bearer"));
    }
    response.insert_header((CONTENT_TYPE, HeaderValue::from_static("application/json"))).body(body)
}

async fn operate(
    request: &HttpRequest,
    payload: Payload,
    switchboard: &Switchboard,
) -> Result<String, Exception> {
    let actor = authenticate(request).await?;
    let member = match request.path() {
        "/stir/v1/signing" => "signingRequest",
        "/stir/v1/verification" => "verificationRequest",
        _ => {
            return Err(Exception::new(
                StatusCode::NOT_FOUND,
                "SVC4003",
                "there is no such resource",
            ));
        }
    };
    let accept = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok());
    if request.method() != Method::POST {
        return Err(Exception::new(StatusCode::METHOD_NOT_ALLOWED, "POL4050", "use POST"));
    }
    if accept.is_some_and(|accept| {
        !["application/json", "application/*", "*/*"].iter().any(|kind| accept.contains(kind))
    }) {
        return Err(Exception::new(
            StatusCode::NOT_ACCEPTABLE,
            "SVC4002",
            "the answer is application/json",
        ));
    }
    let body = body::read(request, payload, MAX_BYTES).await?;
    if body.is_empty() {
        return Err(Exception::new(StatusCode::BAD_REQUEST, "SVC4000", "the request has no body"));
    }
    if !request.content_type().eq_ignore_ascii_case("application/json") {
        return Err(Exception::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "SVC4004",
            "send the body as application/json",
        ));
    }
    let body: Value = serde_json::from_slice(&body).map_err(|error| {
        Exception::new(StatusCode::BAD_REQUEST, "SVC4006", format!("the body is not JSON: {error}"))
    })?;
    let fields = required(&body, member, |fields| fields.is_object().then_some(fields))?;
    if member == "verificationRequest" {
        return verify(switchboard, fields).await;
    }
    let named = Query::<ForHolder>::from_query(request.query_string())
        .ok()
        .and_then(|query| query.0.holder);
    Box::pin(sign(switchboard, &actor, named.as_deref(), fields)).await
}

async fn sign(
    switchboard: &Switchboard,
    actor: &Actor,
    holder: Option<&str>,
    fields: &Value,
) -> Result<String, Exception> {
    let mut signing = Signing { ppt: Some(PassportType::Shaken), ..Signing::default() };
    signing.attest = Some(
        required(fields, "attest", |attest| {
            attest.as_str().filter(|attest| matches!(*attest, "A" | "B" | "C"))
        })?
        .to_owned(),
    );
    signing.origid = Some(required(fields, "origid", Value::as_str)?.to_owned());
    let call = call(fields, ["orig", "dest", "iat"], switchboard.authority.policy.region.as_ref())?;
    let holder_id = switchboard.signing_holder(actor, holder).await?;
    match switchboard.sign(holder_id, &call, &signing).await? {
        Ok(signed) => Ok(json!({"signingResponse": {"identity": signed.identity}}).to_string()),
        Err(CallError::NoAuthority(why)) => {
            Err(Exception::new(StatusCode::FORBIDDEN, "POL4030", why))
        }
        Err(error @ CallError::StaleDate(_)) => Err(Exception::invalid("iat", error)),
        Err(error) => Err(Exception::invalid("signingRequest", error)),
    }
}

async fn verify(switchboard: &Switchboard, fields: &Value) -> Result<String, Exception> {
    let identities = required(fields, "identity", texts)?;
    // A canonical number from abroad can look like a national one. If that is what was signed, it is meant.
    let is_canonical = |region: &Region| {
        let given = fields["from"]["tn"].as_str().unwrap_or_default();
        let Ok(as_given) = Party::parse(given, None) else { return false };
        let signs_it = |value: &&str| {
            Identity::parse(value).claims().is_some_and(|claims| claims.orig == as_given)
        };
        Party::parse(given, Some(region)).as_ref() != Ok(&as_given)
            && identities.iter().any(signs_it)
    };
    let region =
        switchboard.authority.policy.region.as_ref().filter(|region| !is_canonical(region));
    let mut call = call(fields, ["from", "to", "time"], region)?;
    for identity in identities {
        call = call.with_identity(identity);
    }
    let verdict = switchboard.verifier.verify_briefly(&call, switchboard.now()).await;
    Ok(match verdict.code {
        None => format!(r#"{{"verificationResponse":{{"verstat":"{}"}}}}"#, verdict.verstat()),
        Some(code) => json!({"verificationResponse": {"verstat": verdict.verstat(), "reasoncode": code, "reasontext": verdict.phrase(), "reasondesc": verdict.cause()}}).to_string(),
    })
}

fn call(
    fields: &Value,
    [orig, dest, date]: [&'static str; 3],
    region: Option<&Region>,
) -> Result<Call, Exception> {
    let at = required(fields, date, |seconds| {
        OffsetDateTime::from_unix_timestamp(seconds.as_i64()?).ok()
    })?;
    let (from, to) = (
        required(fields, orig, |party| party["tn"].as_str())?,
        required(fields, dest, |party| texts(&party["tn"]))?,
    );
    let at_fault = |error| {
        Exception::invalid(
            if Call::between(from, &[from], region).is_ok() { dest } else { orig },
            error,
        )
    };
    Ok(Call::between(from, &to, region).map_err(at_fault)?.with_date(at))
}

/// A string, or an array of them.
fn texts(value: &Value) -> Option<Vec<&str>> {
    value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice)
        .iter()
        .map(Value::as_str)
        .collect()
}

fn required<'a, T>(
    fields: &'a Value,
    name: &'static str,
    read: impl FnOnce(&'a Value) -> Option<T>,
) -> Result<T, Exception> {
    let missing = || Exception {
        variable: Some(name),
        ..Exception::new(StatusCode::BAD_REQUEST, "SVC4001", format!("{name} is missing"))
    };
    read(fields.get(name).ok_or_else(missing)?)
        .ok_or_else(|| Exception::invalid(name, format!("{name} has a value that it cannot have")))
}

async fn authenticate(request: &HttpRequest) -> Result<Actor, Error> {
    let header = request
        .headers()
        .get("authorization")
        .map(|value| value.as_bytes())
        .filter(|value| value.starts_with(b"Bearer "));
    let memory = request.app_data::<Tokens>().zip(header);
    let asked = Instant::now();
    if let Some((actor, _)) = memory
        .and_then(|(tokens, header)| tokens.0.get(header))
        .filter(|(_, at)| asked < *at + TOKEN_MEMORY)
    {
        return Ok(actor);
    }
    let (actor, _) = Box::pin(client::authenticate(request)).await?;
    if let Some((tokens, header)) = memory {
        tokens.0.insert(header.to_vec(), (actor.clone(), asked), header.len());
    }
    Ok(actor)
}

impl Exception {
    fn new(status: StatusCode, id: &'static str, text: impl ToString) -> Self {
        Self { status, id, text: text.to_string(), variable: None }
    }

    fn invalid(name: &'static str, text: impl ToString) -> Self {
        Self { variable: Some(name), ..Self::new(StatusCode::BAD_REQUEST, "SVC4005", text) }
    }
}

impl From<Error> for Exception {
    fn from(error: Error) -> Self {
        let status = Problem::status_of(&error);
        let id = match status.as_u16() {
            401 => "POL4010",
            403 => "POL4030",
            404 => "SVC4003",
            500.. => "POL5000",
            _ => "SVC4005",
        };
        Self::new(status, id, Problem::from(error).detail)
    }
}
