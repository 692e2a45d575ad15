//! Certificates, and the issuers that they chain to.

use actix_web::web::{Data, Json, Path, Query};
use actix_web::{get, post};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{Answer, Caller, Created, created, ranges, whole};
use crate::authority::certificates::{Certificate, CertificateDetail, CertificateFilter};
use crate::authority::hierarchies::{Issuer, NewIssuer};
use crate::authority::issuance::{CertificateRequest, Queue, Renewal};
use crate::authority::outside_root::{IntermediateRequest, Signed};
use crate::authority::revocation::{Revocation, RevocationRequest};
use crate::authority::{Authority, Page, PageRequest};

#[derive(Deserialize, utoipa::ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Rollover {
    /// The serial of a hosted CA to roll over. The default is the intermediate.
    hosted_ca: Option<String>,
}

#[derive(Deserialize, IntoParams)]
pub struct Purpose {
    /// The certificate is being fetched for use, so a later port must give it a grace period too.
    /// That is taken for granted when its own holder asks.
    #[serde(default)]
    collect: bool,
}

/// List certificates, newest first
#[utoipa::path(params(CertificateFilter, PageRequest), responses((status = 200, body = Page<Certificate>)))]
#[get("/certificates")]
pub async fn list_certificates(
    authority: Data<Authority>,
    caller: Caller,
    filter: Query<CertificateFilter>,
    page: Query<PageRequest>,
) -> Answer<Page<Certificate>> {
    Ok(Json(authority.certificates(&caller, &filter, &page).await?))
}

/// Issue a certificate
#[utoipa::path(request_body = CertificateRequest, responses((status = 201, body = CertificateDetail)))]
#[post("/certificates")]
pub async fn issue_certificate(
    queue: Data<Queue>,
    caller: Caller,
    request: Json<CertificateRequest>,
) -> Created<CertificateDetail> {
    created(queue.issue(&caller, request.0).await?)
}

/// Show a certificate, with its chain
#[utoipa::path(params(Purpose), responses((status = 200, body = CertificateDetail)))]
#[get("/certificates/{serial}")]
pub async fn show_certificate(
    authority: Data<Authority>,
    caller: Caller,
    serial: Path<String>,
    purpose: Query<Purpose>,
) -> Answer<CertificateDetail> {
    Ok(Json(authority.certificate(&caller, &serial, purpose.collect).await?))
}

/// List the ranges that a certificate speaks for now
#[utoipa::path(params(PageRequest), responses((status = 200, body = Page<String>)))]
#[get("/certificates/{serial}/numbers")]
pub async fn list_certificate_numbers(
    authority: Data<Authority>,
    caller: Caller,
    serial: Path<String>,
    page: Query<PageRequest>,
) -> Answer<Page<String>> {
    ranges(authority.certificate_numbers(&caller, &serial, &page).await?)
}

/// Issue a successor to a certificate
#[utoipa::path(request_body = Renewal, responses((status = 201, body = CertificateDetail)))]
#[post("/certificates/{serial}/renew")]
pub async fn renew_certificate(
    authority: Data<Authority>,
    caller: Caller,
    serial: Path<String>,
    renewal: Json<Renewal>,
) -> Created<CertificateDetail> {
    created(authority.renew(&caller, &serial, renewal.0).await?)
}

/// Revoke a certificate, and all that is beneath it
#[utoipa::path(request_body = RevocationRequest, responses((status = 200, body = Revocation)))]
#[post("/certificates/{serial}/revoke")]
pub async fn revoke_certificate(
    authority: Data<Authority>,
    caller: Caller,
    serial: Path<String>,
    request: Json<RevocationRequest>,
) -> Answer<Revocation> {
    Ok(Json(authority.revoke(&caller, &serial, request.0).await?))
}

/// List issuers
#[utoipa::path(responses((status = 200, body = Page<Issuer>)))]
#[get("/issuers")]
pub async fn list_issuers(authority: Data<Authority>) -> Answer<Page<Issuer>> {
    whole(authority.issuers().await?)
}

/// Create an issuer, with a root and an intermediate of its own
#[utoipa::path(request_body = NewIssuer, responses((status = 201, body = Issuer)))]
#[post("/issuers")]
pub async fn create_issuer(
    authority: Data<Authority>,
    caller: Caller,
    new: Json<NewIssuer>,
) -> Created<Issuer> {
    created(authority.create_issuer(&caller, new.0).await?)
}

/// Show an issuer
#[utoipa::path(responses((status = 200, body = Issuer)))]
#[get("/issuers/{name}")]
pub async fn show_issuer(authority: Data<Authority>, name: Path<String>) -> Answer<Issuer> {
    Ok(Json(authority.issuer(&name).await?))
}

/// Give an intermediate or a hosted CA a successor with a new key
#[utoipa::path(request_body = Rollover, responses((status = 201, body = Certificate)))]
#[post("/issuers/{name}/roll")]
pub async fn roll_issuer(
    authority: Data<Authority>,
    caller: Caller,
    name: Path<String>,
    which: Json<Rollover>,
) -> Created<Certificate> {
    created(authority.roll_issuer(&caller, &name, which.hosted_ca.as_deref()).await?)
}

/// Write a CSR for an intermediate under an outside root
#[utoipa::path(responses((status = 200, body = IntermediateRequest)))]
#[post("/issuers/{name}/csr")]
pub async fn request_intermediate(
    authority: Data<Authority>,
    caller: Caller,
    name: Path<String>,
) -> Answer<IntermediateRequest> {
    Ok(Json(authority.request_intermediate(&caller, &name).await?))
}

/// Import the intermediate or the CRL that an outside root has signed
#[utoipa::path(request_body = Signed, responses((status = 200, body = Issuer)))]
#[post("/issuers/{name}/import")]
pub async fn import_signed(
    authority: Data<Authority>,
    caller: Caller,
    name: Path<String>,
    signed: Json<Signed>,
) -> Answer<Issuer> {
    Ok(Json(authority.import_signed(&caller, &name, signed.0).await?))
}
