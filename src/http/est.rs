//! EST (RFC 7030, 8951). The password is an API token, and a label in the path names an issuer.

use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Data, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse, ResponseError};

use super::{Problem, body, client};
use crate::authority::issuance::est::Enrolment;
use crate::authority::{Authority, Refusal, Result};
use crate::pki::{cms, csr, pem};

const CERTIFICATES: &str = "application/pkcs7-mime; smime-type=certs-only";

pub fn configure(config: &mut ServiceConfig) {
    config.service(
        web::resource(["/.well-known/est/{operation}", "/.well-known/est/{issuer}/{operation}"])
            .to(async |request: HttpRequest, payload: Payload, authority: Data<Authority>| {
                operate(&request, payload, &authority)
                    .await
                    .unwrap_or_else(|error| refusal(&error.into()))
            }),
    );
}

async fn operate(
    request: &HttpRequest,
    payload: Payload,
    authority: &Authority,
) -> Result<HttpResponse> {
    let (issuer, operation) =
        (request.match_info().get("issuer"), request.match_info().query("operation"));
    match (request.method().as_str(), operation) {
        ("GET", "cacerts") => {
            return certificates(&Vec::from_iter(
                authority.ca_certificates(issuer).await?.iter().map(Vec::as_slice),
            ));
        }
        ("GET", "csrattrs") => return Ok(HttpResponse::NoContent().finish()),
        ("POST", "simpleenroll" | "simplereenroll" | "serverkeygen") => {}
        _ => return Err(Refusal::NotFound.because(
            "this service has GET cacerts, and POST simpleenroll, simplereenroll and serverkeygen",
        )),
    }
    let (actor, holder) = client::authenticate(request).await?;
    let (enrolment, csr) = (
        Enrolment { actor: &actor, holder: &holder, issuer },
        body::read(request, payload, csr::MAX_BYTES).await?,
    );
    if operation != "serverkeygen" {
        return certificates(&[&authority
            .enrol(enrolment, &csr, operation == "simplereenroll")
            .await?]);
    }
    let made = authority.enrol_with_made_key(enrolment, &csr).await?;
    // Stock clients know only the bare key, and can ask for it.
    let bare = request
        .headers()
        .get(header::ACCEPT)
        .and_then(|accept| accept.to_str().ok())
        .is_some_and(|accept| accept.contains("application/pkcs8"));
    let key = if bare {
        ("application/pkcs8", &made.pkcs8)
    } else {
        ("application/pkcs7-mime; smime-type=server-generated-key", &made.package)
    };
    let part = |media_type, der: &[u8]| {
        format!(
            "--est-part\r\nContent-Type: {media_type}\r\nContent-Transfer-Encoding: base64\r\n\r\n{}\r\n",
            pem::base64_lines(der).trim_end().replace('\n', "\r\n")
        )
    };
    let parts = part(key.0, key.1)
        + &part(CERTIFICATES, &cms::certificates_only(&[&made.certificate])?)
        + "--est-part--\r\n";
    Ok(HttpResponse::Ok()
        .content_type("multipart/mixed; boundary=est-part")
        .insert_header((header::CACHE_CONTROL, "no-store"))
        .body(parts))
}

fn certificates(certificates: &[&[u8]]) -> Result<HttpResponse> {
    Ok(HttpResponse::Ok()
        .content_type(CERTIFICATES)
        .insert_header(("content-transfer-encoding", "base64"))
        .body(pem::base64_lines(&cms::certificates_only(certificates)?)))
}

fn refusal(problem: &Problem) -> HttpResponse {
    let mut response = HttpResponse::build(problem.status_code());
    if problem.status_code() == StatusCode::UNAUTHORIZED {
        response.insert_header((
            header::WWW_AUTHENTICATE,
            "Basic realm=\"EST: give an API token as the password\"",
        ));
    }
    response
        .content_type("text/plain; charset=utf-8")
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .body(format!("{problem}\n"))
}
