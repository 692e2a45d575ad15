//! Moving every stored secret from one master key to another, in one transaction.

use sqlx::{AssertSqlSafe, PgConnection};

use super::accounts::totp;
use super::{Result, acme, installation, keyring, signers, webhooks};
use crate::pki::certificate::Certificate;
use crate::pki::master_key::MasterKey;

/// A table, its sealed column, what each row's purpose is made from as bytes, and how.
type Sealed = (&'static str, &'static str, &'static str, fn(&[u8]) -> String);

const SEALED: &[Sealed] = &[
    ("installation", "sealed_tls_ca_key", "''::bytea", |_| {
        installation::TLS_KEY_PURPOSE.to_owned()
    }),
    ("installation", "sealed_token_key", "''::bytea", |_| {
        installation::TOKEN_KEY_PURPOSE.to_owned()
    }),
    (
        "issuers",
        "sealed_key",
        "(SELECT der FROM certificates c WHERE c.id = issuers.id)",
        of_certificate,
    ),
    ("hierarchies", "sealed_next_key", "next_key_bits", keyring::purpose),
    ("webhooks", "sealed_secret", "int8send(holder_id)", |id| webhooks::purpose(integer(id))),
    ("signers", "sealed_key", "int8send(holder_id)", |id| signers::purpose(integer(id))),
    ("users", "sealed_totp_secret", "int8send(id)", |id| totp::purpose(integer(id))),
    ("acme_bindings", "sealed_key", "textsend(id)", |id| {
        acme::accounts::purpose(&String::from_utf8_lossy(id))
    }),
];

/// Seals everything again under `new`, and says how many secrets there were.
pub async fn reseal(
    transaction: &mut PgConnection,
    old: &MasterKey,
    new: &MasterKey,
) -> Result<usize> {
    // A secret that was left behind would be lost, so the schema is asked what there is.
    let columns = sqlx::query_as(
        "SELECT table_name::text, column_name::text FROM information_schema.columns WHERE table_schema = current_schema() AND starts_with(column_name, 'sealed_')",
    );
    let columns: Vec<(String, String)> = columns.fetch_all(&mut *transaction).await?;
    let mut count = 0;
    for (table, column) in columns {
        let known = SEALED.iter().find(|sealed| (sealed.0, sealed.1) == (&table, &column));
        let (table, column, source, purpose) = known.ok_or_else(|| {
            super::Error::Internal(format!("this version cannot rotate {table}.{column}"))
        })?;
        let select = sqlx::query_as(AssertSqlSafe(format!(
            "SELECT {column}, {source} FROM {table} WHERE {column} IS NOT NULL FOR UPDATE"
        )));
        let (before, sources): (Vec<Vec<u8>>, Vec<Vec<u8>>) =
            select.fetch_all(&mut *transaction).await?.into_iter().unzip();
        let reseal = |(sealed, source): (&Vec<u8>, &Vec<u8>)| {
            new.seal(&purpose(source), &old.unseal(&purpose(source), sealed)?)
        };
        let after = before.iter().zip(&sources).map(reseal).collect::<Result<Vec<_>, _>>()?;
        let update = format!(
            "UPDATE {table} SET {column} = after FROM unnest($1::bytea[], $2::bytea[]) AS _(before, after) WHERE {column} = before"
        );
        sqlx::query(AssertSqlSafe(update))
            .bind(&before)
            .bind(after)
            .execute(&mut *transaction)
            .await?;
        count += before.len();
    }
    let entry = super::audit::Entry::new(
        "master-key.rotate",
        format!("sealed {count} secrets under a new master key"),
    );
    super::audit::append(
        transaction,
        &super::Actor::system(),
        time::OffsetDateTime::now_utc(),
        &[entry],
    )
    .await?;
    Ok(count)
}

fn of_certificate(der: &[u8]) -> String {
    Certificate::from_der(der.to_vec())
        .map(|certificate| keyring::purpose(certificate.key_bits()))
        .unwrap_or_default()
}

fn integer(bytes: &[u8]) -> i64 {
    bytes.try_into().map_or(0, i64::from_be_bytes)
}
