//! Sources: the named parts of the ledger, each in one layer.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::OffsetDateTime;
use utoipa::ToSchema;

use super::imports::ImportRequest;
use super::store::{self, Entries};
use crate::authority::change::Change;
use crate::authority::{Actor, Authority, Refusal, Result, holders};
use crate::import::Register;
use crate::tn::NumberSet;

/// The ids of the two sources that are edited by hand.
pub(super) const ASSIGNED: i64 = 1;
pub(super) const PORTED: i64 = 2;

/// From lowest to highest.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
#[repr(i16)]
pub enum Layer {
    Codes = 1,
    Blocks = 2,
    // A file cannot go into these two.
    #[value(skip)]
    Assigned = 3,
    #[value(skip)]
    Ported = 4,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Source {
    #[serde(skip)]
    pub(super) id: i64,
    pub name: String,
    pub layer: Layer,
    pub format: Option<String>,
    #[serde(with = "time::serde::rfc3339::option")]
    pub imported_at: Option<OffsetDateTime>,
}

impl Authority {
    /// Lowest layer first.
    pub async fn sources(&self, actor: &Actor) -> Result<Vec<Source>> {
        actor.require_staff()?;
        all(&mut *self.pool.acquire().await?).await
    }
}

pub(super) async fn all(db: &mut PgConnection) -> Result<Vec<Source>> {
    Ok(sqlx::query_as("SELECT * FROM sources ORDER BY layer, id").fetch_all(db).await?)
}

/// The source that the file replaces, made if it is new.
pub(super) async fn for_import(
    change: &mut Change<'_>,
    register: &Register,
    request: &ImportRequest,
) -> Result<Source> {
    let name = match (&request.source, register.default_source(), &request.filename) {
        _ if request.ports => "ported".to_owned(),
        (Some(name), ..) => holders::valid_handle("source", name)?,
        (None, Some(series), _) => series,
        (None, None, Some(filename)) => {
            let message =
                "the file's name has no Latin letter or digit; name its source with --source";
            holders::latin_words(stem(filename))
                .ok_or_else(|| Refusal::Invalid.at("source", message))?
        }
        (None, None, None) => register.format.name.to_owned(),
    };
    let existing = all(change.db()).await?.into_iter().find(|source| source.name == name);
    let layer = match (existing, request.layer) {
        (Some(ported), _) if request.ports => return Ok(ported),
        (Some(Source { layer: Layer::Assigned | Layer::Ported, .. }), _)
        | (_, Some(Layer::Assigned | Layer::Ported)) => {
            return Err(Refusal::Invalid.at("source", "`assigned` and `ported` are kept by hand, and a file cannot replace them; name another --source, or use --ports"));
        }
        (Some(source), Some(layer)) if layer != source.layer => {
            return Err(Refusal::Conflict.at(
                "layer",
                format!(
                    "the source {name} is in another layer, and stays there; name another --source"
                ),
            ));
        }
        (Some(source), _) => source.layer,
        (None, layer) => layer.unwrap_or(if register.format.refines_codes {
            Layer::Blocks
        } else {
            Layer::Codes
        }),
    };
    let save = sqlx::query_as(
        "INSERT INTO sources (name, layer, format, imported_at) VALUES ($1, $2, $3, $4)
         ON CONFLICT (name) DO UPDATE SET format = $3, imported_at = $4 RETURNING *",
    );
    Ok(save
        .bind(name)
        .bind(layer)
        .bind(register.format.name)
        .bind(change.now)
        .fetch_one(change.db())
        .await?)
}

/// A file's name without the endings that say only how it was saved.
fn stem(mut name: &str) -> &str {
    const ENDINGS: [&str; 11] =
        ["csv", "tsv", "tab", "txt", "xls", "xlsb", "xlsm", "xlsx", "ods", "gz", "zip"];
    while let Some((rest, ending)) = name.rsplit_once('.')
        && ENDINGS.iter().any(|known| ending.eq_ignore_ascii_case(known))
    {
        name = rest;
    }
    name
}

/// Sources in one layer may overlap only where they agree, since neither outranks the other.
pub(super) async fn require_agreement(
    change: &mut Change<'_>,
    source: &Source,
    new: &Entries,
    window: &NumberSet,
) -> Result<()> {
    for other in all(change.db())
        .await?
        .iter()
        .filter(|other| other.layer == source.layer && other.id != source.id)
    {
        let theirs = store::entries_near(change.db(), other.id, window).await?;
        let disputed = theirs
            .combine(new, |theirs, ours| {
                theirs.zip(ours).filter(|(theirs, ours)| theirs != ours).map(drop)
            })
            .numbers();
        if !disputed.is_empty() {
            let message = format!(
                "the source {0} gives {disputed} to other holders; if this file is its successor, import it with --source {0}",
                other.name
            );
            return Err(Refusal::Conflict.at("source", message));
        }
    }
    Ok(())
}
