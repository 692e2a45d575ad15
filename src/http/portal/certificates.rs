//! Certificates: the inventory, the request form, and one certificate's page.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::visit::{Visit, attachment, redirect};
use super::{Outcome, delegations, filters};
use crate::authority::certificates::{Certificate, CertificateDetail, Role, Status};
use crate::authority::delegations::{Delegation, DelegationFilter};
use crate::authority::hierarchies::Issuer;
use crate::authority::issuance::{CertificateRequest, Renewal};
use crate::authority::revocation::RevocationRequest;
use crate::authority::{Page, PageRequest, Result, Scope};
use crate::pki::certificate::Certificate as Parsed;

page!(List, "certificates.html", { certificates: Page<Certificate> });
page!(Form, "certificate_new.html", { received: Vec<Delegation>, issuers: Vec<Issuer> });
page!(Show, "certificate.html", { c: &'a Certificate, scope: &'a Scope, chain: Vec<String>, gained: Scope, lost: Scope });

pub async fn list(v: &mut Visit) -> Outcome {
    let certificates =
        async { v.authority.certificates(&v.actor, &v.filter()?, &v.page()).await }.await;
    let certificates = v.attempt(certificates)?.unwrap_or_default();
    v.render(&List { v, certificates })
}

pub async fn form(v: &mut Visit) -> Outcome {
    v.suggest("lifetime", "90d");
    let filter = DelegationFilter { to: v.holder(), ..DelegationFilter::active() };
    // The holder that an admin typed may be the very field at fault.
    let received = if filter.to.is_some() {
        v.authority
            .delegations(&v.actor, &filter, &PageRequest::first(200))
            .await
            .unwrap_or_default()
            .items
    } else {
        Vec::new()
    };
    v.render(&Form { v, received, issuers: v.authority.issuers().await? })
}

pub async fn issue(v: &mut Visit) -> Outcome {
    let issued = request(v).await;
    match v.attempt(issued)? {
        Some(issued) => page_of(&issued.certificate),
        None => form(v).await,
    }
}

async fn request(v: &mut Visit) -> Result<CertificateDetail> {
    let request = CertificateRequest {
        numbers: v.numbers().await?,
        holder: v.holder().unwrap_or_default(),
        csr: csr(v).unwrap_or_default(),
        delegation: v.parsed("delegation")?,
        list: v.parsed("list")?.unwrap_or_default(),
        ca: v.is_set("ca"),
        lifetime: v.optional("lifetime"),
        issuer: v.optional("issuer"),
        pseudonymous: v.is_set("pseudonymous"),
        claims: delegations::claims(v)?,
        own_holding: false,
    };
    v.authority.issue(&v.actor, request).await
}

pub async fn show(v: &mut Visit) -> Outcome {
    let serial = v.segment("serial");
    let detail = v.authority.certificate(&v.actor, &serial, false).await?;
    let [gained, lost] = v.authority.certificate_drift(&v.actor, &serial).await?;
    let chain = Parsed::read_all(detail.chain.as_bytes())
        .unwrap_or_default()
        .iter()
        .map(|certificate| certificate.common_name())
        .collect();
    v.render(&Show { v, c: &detail.certificate, scope: &detail.scope, chain, gained, lost })
}

pub async fn download(v: &mut Visit) -> Outcome {
    let detail = v.authority.certificate(&v.actor, &v.segment("serial"), true).await?;
    Ok(attachment(crate::pki::pem::CHAIN_MEDIA_TYPE, &format!("{}.pem", detail.certificate.serial))
        .body(detail.chain))
}

pub async fn renew(v: &mut Visit) -> Outcome {
    let renewed = v
        .authority
        .renew(&v.actor, &v.segment("serial"), Renewal { csr: csr(v), lifetime: None })
        .await;
    match v.attempt(renewed)? {
        Some(renewed) => page_of(&renewed.certificate),
        None => show(v).await,
    }
}

pub async fn revoke(v: &mut Visit) -> Outcome {
    let request = RevocationRequest {
        reason: v.parsed("reason")?.unwrap_or_default(),
        dry_run: !v.is_confirmed(),
    };
    let revoked = v.authority.revoke(&v.actor, &v.segment("serial"), request).await;
    match v.attempt(revoked)? {
        Some(planned) if planned.dry_run => v.ask_confirmation(
            "Revoke the certificate",
            "Calls signed with these certificates will fail verification. This cannot be undone.",
            Some(&planned.impact),
        ),
        Some(revoked) => page_of(&revoked.certificate),
        None => show(v).await,
    }
}

/// The uploaded CSR, or else the pasted one.
fn csr(v: &Visit) -> Option<String> {
    let as_text = |bytes: &[u8]| {
        if bytes.starts_with(&[0x30]) {
            STANDARD.encode(bytes)
        } else {
            encoding_rs::UTF_8.decode(bytes).0.into_owned()
        }
    };
    v.file("csr_file").map(|file| as_text(&file.bytes)).or(v.optional("csr"))
}

fn page_of(certificate: &Certificate) -> Outcome {
    redirect(&format!("/certificates/{}", certificate.serial))
}
