//! Certificates that have just been signed, on their way into the table.

use std::collections::HashMap;

use sqlx::types::Json;

use super::Role;
use super::store::Stored;
use crate::authority::change::Change;
use crate::authority::grants::Grant;
use crate::authority::hierarchies::Hierarchy;
use crate::authority::issuance::Terms;
use crate::authority::locator::Locator;
use crate::authority::{Error, Result};
use crate::database::column;
use crate::database::feed::Kind;
use crate::pki::certificate::Certificate;
use crate::pki::crypto;
use crate::tn::NumberSet;

pub struct Signed {
    /// All but its id, which the table gives it.
    row: Stored,
    hierarchy_id: i64,
}

/// What a certificate on a grant has, and one at the top of a hierarchy has not.
pub struct Drawn<'a> {
    pub grant: &'a Grant,
    pub terms: Terms,
    pub by_reference: bool,
    pub by_value: bool,
    pub numbers: Option<NumberSet>,
    pub uncollected: bool,
}

impl Signed {
    pub fn new(
        certificate: &Certificate,
        locator: Locator,
        role: Role,
        hierarchy: &Hierarchy,
        issuer_id: Option<i64>,
    ) -> Result<Self> {
        let key = der::Encode::to_der(certificate.subject_public_key_info())?;
        let row = Stored {
            id: 0,
            serial: certificate.serial_number().as_bytes().to_vec(),
            locator,
            role,
            hierarchy: hierarchy.name.clone(),
            issuer_id,
            grant_id: None,
            delegation_id: None,
            holder_id: None,
            handle: None,
            giver_id: None,
            key_fingerprint: crypto::sha256(&key).to_vec(),
            der: certificate.der().to_vec(),
            not_after: certificate.not_after(),
            terms: None,
            by_reference: false,
            by_value: false,
            numbers: None,
            revoke_at: None,
            grant_expires_at: None,
            replaced_by: None,
            renewed_by: None,
            uncollected: false,
            revoked_at: None,
            revocation_reason: None,
            revocation_cause: None,
        };
        Ok(Self { row, hierarchy_id: hierarchy.id })
    }

    pub fn on(self, drawn: Drawn<'_>) -> Self {
        let Drawn { grant, terms, by_reference, by_value, numbers, uncollected } = drawn;
        let row = Stored {
            grant_id: Some(grant.id),
            delegation_id: grant.delegation_id(),
            holder_id: Some(grant.holder_id),
            handle: Some(grant.handle.clone()),
            giver_id: grant.giver_id,
            grant_expires_at: grant.expires_at,
            terms: Some(Json(terms)),
            by_reference,
            by_value,
            numbers,
            uncollected,
            ..self.row
        };
        Self { row, ..self }
    }
}

/// Gives their rows, in the same order.
pub async fn insert(change: &mut Change<'_>, all: Vec<Signed>) -> Result<Vec<Stored>> {
    let added = sqlx::query_as(
        "INSERT INTO certificates (serial, locator, role, hierarchy_id, issuer_id, grant_id, holder_id, key_fingerprint, der,
                                   not_after, terms, by_reference, by_value, uncollected, issued_at, issued_numbers, numbers)
         SELECT serial, locator, role, hierarchy_id, issuer_id, grant_id, holder_id, key_fingerprint, der,
                not_after, terms, by_reference, by_value, uncollected, $16, numbers::int8multirange, numbers::int8multirange
         FROM unnest($1::bytea[], $2::bytea[], $3::text[], $4::bigint[], $5::bigint[], $6::bigint[], $7::bigint[], $8::bytea[],
                     $9::bytea[], $10::timestamptz[], $11::jsonb[], $12::boolean[], $13::boolean[], $14::boolean[], $15::text[])
              AS _(serial, locator, role, hierarchy_id, issuer_id, grant_id, holder_id, key_fingerprint, der,
                   not_after, terms, by_reference, by_value, uncollected, numbers)
         RETURNING serial, id",
    )
    .bind(column(&all, |one| &one.row.serial[..]))
    .bind(column(&all, |one| one.row.locator))
    .bind(column(&all, |one| one.row.role))
    .bind(column(&all, |one| one.hierarchy_id))
    .bind(column(&all, |one| one.row.issuer_id))
    .bind(column(&all, |one| one.row.grant_id))
    .bind(column(&all, |one| one.row.holder_id))
    .bind(column(&all, |one| &one.row.key_fingerprint[..]))
    .bind(column(&all, |one| &one.row.der[..]))
    .bind(column(&all, |one| one.row.not_after))
    .bind(column(&all, |one| one.row.terms.as_ref()))
    .bind(column(&all, |one| one.row.by_reference))
    .bind(column(&all, |one| one.row.by_value))
    .bind(column(&all, |one| one.row.uncollected))
    .bind(column(&all, |one| one.row.numbers.as_ref()))
    .bind(change.now);
    let ids = HashMap::<Vec<u8>, i64>::from_iter(added.fetch_all(change.db()).await?);
    let numbered = |Signed { row, .. }| {
        let id = *ids
            .get(&row.serial)
            .ok_or_else(|| Error::Internal("a certificate was not stored".into()))?;
        change.publish(Kind::Certificate, id);
        Ok(Stored { id, ..row })
    };
    all.into_iter().map(numbered).collect()
}
