//! Any STIR object, in plain words. It describes, and vouches for nothing.

use std::sync::Arc;

use der::Decode;
use serde::Serialize;
use serde_json::{Map, Value, json};
use x509_cert::crl::CertificateList;
use x509_cert::ext::pkix::CertificatePolicies;

use super::certificate::{self, Certificate};
use super::crypto::{self, KeyKind};
use super::jws::Jws;
use super::tn_auth_list::{Entry, TnAuthList, TnAuthListError};
use super::{csr, ocsp, oid, pem};
use crate::text::{counted, moment};

#[derive(Default, Serialize)]
pub struct Description {
    pub kind: &'static str,
    pub tn_auth_list: Option<Vec<Value>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tn_auth_list_error: Option<String>,
    pub tn_list_url: Option<String>,
    /// Everything else, by label, in the order in which to read it.
    pub facts: Map<String, Value>,
    /// The rest of a chain.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub issuers: Vec<Description>,
}

/// Nothing, when it is none of the things that we know.
pub fn describe(input: &[u8]) -> Option<Description> {
    if let Ok(chain) = Certificate::read_all(input) {
        return Some(of_chain(&chain));
    }
    let text = encoding_rs::UTF_8.decode(input).0;
    let label = [pem::CRL, "OCSP RESPONSE", "OCSP REQUEST"]
        .into_iter()
        .find_map(|label| pem::decode(input, label).ok()?.into_iter().next());
    let forms = [
        Some(input.to_vec()),
        hex::decode(text.split_whitespace().collect::<String>().replace(':', "")).ok(),
        label,
        super::jws::decode_any(&text),
    ];
    let of_der = |der: &Vec<u8>| of_crl(der).or_else(|| of_ocsp(der)).or_else(|| of_list(der));
    of_request(input)
        .or_else(|| of_identity(&text))
        .or_else(|| forms.iter().flatten().find_map(of_der))
}

impl Description {
    fn new(kind: &'static str) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn fact(&mut self, label: &str, value: impl ToString) {
        self.facts.extend(
            Some((label.to_owned(), value.to_string().into())).filter(|(_, value)| value != ""),
        );
    }

    pub fn list(&mut self, list: Option<Result<TnAuthList, TnAuthListError>>) {
        let entry = |entry: &Entry| match entry {
            Entry::Spc(spc) => json!({"spc": spc}),
            Entry::Range(range) => {
                json!({"range": {"start": range.first().to_string(), "count": range.count()}})
            }
            Entry::One(number) => json!({"one": number.to_string()}),
        };
        match list {
            Some(Ok(list)) => {
                let numbers = Some(list.numbers())
                    .filter(|numbers| !numbers.is_empty())
                    .map(|numbers| format!("{}: {numbers}", counted(numbers.count(), "number")));
                self.fact(
                    "Speaks for",
                    Vec::from_iter(
                        list.spcs().map(|spc| format!("the provider {spc}")).chain(numbers),
                    )
                    .join("; "),
                );
                self.tn_auth_list = Some(list.entries().iter().map(entry).collect());
            }
            Some(Err(error)) => {
                self.fact(
                    "Speaks for",
                    format!("nothing, since its TNAuthList is malformed: {error}"),
                );
                self.tn_auth_list_error = Some(error.to_string());
            }
            None => {}
        }
    }
}

fn of_chain(chain: &[Arc<Certificate>]) -> Description {
    let (leaf, issuers) = (
        of_certificate(&chain[0]),
        Vec::from_iter(chain[1..].iter().map(|issuer| of_certificate(issuer))),
    );
    Description { kind: if issuers.is_empty() { leaf.kind } else { "chain" }, issuers, ..leaf }
}

fn of_certificate(certificate: &Certificate) -> Description {
    let (mut it, urls) = (Description::new("certificate"), |method| {
        certificate.access_urls(method).unwrap_or_default()
    });
    it.fact("Subject", certificate.subject());
    it.fact(
        "Purpose",
        if certificate.is_ca() {
            "a CA: it signs certificates"
        } else if certificate.is_crl_signer() {
            "it signs CRLs"
        } else {
            "it signs calls"
        },
    );
    it.list(certificate.tn_auth_list());
    it.tn_list_url = urls(oid::STIR_TN_LIST).into_iter().next();
    it.fact("Live list", urls(oid::STIR_TN_LIST).join(" "));
    it.fact(
        "Claims",
        certificate.claims().map_or("malformed".to_owned(), |claims| {
            if claims.is_empty() { String::new() } else { claims.to_string() }
        }),
    );
    it.fact("Issuer", certificate.issuer());
    it.fact(
        "Valid",
        format!("{} to {}", moment(certificate.not_before()), moment(certificate.not_after())),
    );
    it.fact("Serial", certificate.serial());
    it.fact("Key", KeyKind::of(certificate.subject_public_key_info()).name());
    let policies =
        certificate.decoded::<CertificatePolicies>().into_iter().flat_map(|policies| policies.0);
    it.fact(
        "Policy",
        Vec::from_iter(policies.map(|policy| policy.policy_identifier.to_string())).join(", "),
    );
    it.fact("OCSP", urls(oid::OCSP).join(" "));
    it.fact(
        "CRL",
        Vec::from_iter(certificate.crl_points().into_iter().map(|(url, _)| url)).join(" "),
    );
    it
}

fn of_request(input: &[u8]) -> Option<Description> {
    let ((der, request), mut it) = (csr::decode(input).ok()?, Description::new("csr"));
    it.fact("Subject", &request.subject);
    let list = csr::extensions(&request)
        .unwrap_or_default()
        .into_iter()
        .find(|extension| extension.extn_id == oid::TN_AUTH_LIST);
    it.list(list.map(|list| TnAuthList::from_der(list.extn_value.as_bytes())));
    it.fact("Key", KeyKind::of(&request.public_key).name());
    it.fact(
        "Signature",
        if crypto::is_signed_by(&der, &request.public_key) {
            "made by that key"
        } else {
            "not good"
        },
    );
    Some(it)
}

/// A short sequence that is nothing else is taken for a malformed list.
fn of_list(der: &[u8]) -> Option<Description> {
    let (list, mut it) = (TnAuthList::from_der(der), Description::new("tn-list"));
    if list.is_err() && !matches!(der, [0x30, length, ..] if usize::from(*length) + 2 == der.len())
    {
        return None;
    }
    it.fact("Entries", list.as_ref().map_or(0, |list| list.entries().len()));
    it.list(Some(list));
    Some(it)
}

fn of_crl(der: &[u8]) -> Option<Description> {
    let (crl, mut it) =
        (<CertificateList>::from_der(der).ok()?.tbs_cert_list, Description::new("crl"));
    it.fact("Issuer", &crl.issuer);
    it.fact("Made", moment(certificate::moment(crl.this_update)));
    it.fact(
        "Next due",
        crl.next_update.map(|at| moment(certificate::moment(at))).unwrap_or_default(),
    );
    let revoked = crl.revoked_certificates.unwrap_or_default();
    it.fact("Revoked", counted(revoked.len(), "certificate"));
    for entry in revoked.iter().take(20) {
        it.fact(
            &hex::encode(entry.serial_number.as_bytes()),
            format!("revoked at {}", moment(certificate::moment(entry.revocation_date))),
        );
    }
    Some(it)
}

fn of_ocsp(der: &[u8]) -> Option<Description> {
    let (kind, facts) = ocsp::describe(der)?;
    Some(Description {
        facts: facts.into_iter().map(|(label, value)| (label, value.into())).collect(),
        ..Description::new(kind)
    })
}

fn of_identity(text: &str) -> Option<Description> {
    let text = text.trim();
    let value = text
        .split_once(':')
        .filter(|(name, _)| name.trim().eq_ignore_ascii_case("identity"))
        .map_or(text, |(_, value)| value);
    let ((token, parameters), mut it) =
        (value.split_once(';').unwrap_or((value, "")), Description::new("identity"));
    let token: String = token.split_whitespace().collect();
    if token.starts_with("..") && parameters.contains("info") {
        it.fact("Form", "compact: its claims must be rebuilt from the SIP message");
    } else {
        let jws = Jws::from_compact(&token)?;
        let claims: Map<String, Value> = serde_json::from_slice(&jws.payload).ok()?;
        for (name, value) in claims.iter().chain(&jws.header) {
            let plain = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
            let identities = || {
                Vec::from_iter(
                    value
                        .as_object()
                        .into_iter()
                        .flat_map(Map::values)
                        .flat_map(|ids| ids.as_array().cloned().unwrap_or(vec![ids.clone()]))
                        .map(|id| plain(&id)),
                )
                .join(", ")
            };
            match (
                name.as_str(),
                value.as_i64().and_then(|at| time::OffsetDateTime::from_unix_timestamp(at).ok()),
            ) {
                ("orig", _) => it.fact("Caller", identities()),
                ("dest", _) => it.fact("Called", identities()),
                ("div", _) => it.fact("Diverted from", identities()),
                ("iat", Some(at)) => it.fact("Signed at", moment(at)),
                ("attest", _) => it.fact("Attestation", plain(value)),
                ("x5u", _) => it.fact("Certificate", plain(value)),
                _ => it.fact(name, plain(value)),
            }
        }
    }
    it.fact("Parameters", parameters.trim());
    Some(it)
}
