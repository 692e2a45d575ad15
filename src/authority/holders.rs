//! Holders: the carriers, enterprises and people who have numbers.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use time::OffsetDateTime;
use utoipa::{IntoParams, ToSchema};

use super::audit::Entry;
use super::change::{Change, Mode};
use super::{Actor, Authority, Page, PageRequest, Refusal, Result, replacement};
use crate::text::quoted;

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema, sqlx::FromRow)]
pub struct Holder {
    #[serde(skip)]
    pub id: i64,
    pub handle: String,
    pub name: String,
    /// Its service provider code.
    pub spc: Option<String>,
    pub country: String,
    /// How many numbers it holds in the ledger. Delegations to it are not counted.
    #[sqlx(rename = "number_count")]
    pub numbers: i64,
    /// How many ranges those make.
    #[sqlx(rename = "range_count")]
    pub ranges: i64,
    #[serde(with = "time::serde::rfc3339")]
    pub created_at: OffsetDateTime,
    #[serde(with = "time::serde::rfc3339::option")]
    pub suspended_at: Option<OffsetDateTime>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewHolder {
    /// Up to 64 letters, digits, dots, dashes and underscores. It is kept in lower case.
    pub handle: String,
    /// The organisation's name in certificates. The default is the handle.
    pub name: Option<String>,
    pub spc: Option<String>,
    /// An ISO 3166 code. The default is the CA's.
    pub country: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HolderUpdate {
    pub name: Option<String>,
    pub country: Option<String>,
    /// A suspended holder, and those beneath it, can neither get certificates nor delegate.
    pub suspended: Option<bool>,
}

#[derive(Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct HolderFilter {
    /// Part of a handle, name or SPC.
    pub search: Option<String>,
}

impl Holder {
    /// The name that can mean no other holder.
    pub(super) fn exact_name(&self) -> String {
        format!("handle:{}", self.handle)
    }
}

impl Authority {
    pub async fn add_holder(&self, actor: &Actor, new: NewHolder) -> Result<Holder> {
        self.change(actor, "holder.add", Mode::Exclusive, async |change| {
            actor.require_admin()?;
            add(change, new).await
        })
        .await
    }

    pub async fn update_holder(
        &self,
        actor: &Actor,
        name: &str,
        update: HolderUpdate,
    ) -> Result<Holder> {
        self.change(actor, "holder.update", Mode::Exclusive, async |change| {
            apply(change, name, update).await
        })
        .await
    }

    pub async fn holder(&self, actor: &Actor, name: &str) -> Result<Holder> {
        find_own(&mut *self.pool.acquire().await?, actor, name).await
    }

    /// In order of handle.
    pub async fn holders(
        &self,
        actor: &Actor,
        filter: &HolderFilter,
        page: &PageRequest,
    ) -> Result<Page<Holder>> {
        let holders = sqlx::query_as(
            "SELECT * FROM holders
             WHERE handle > $1 AND ($2::bigint IS NULL OR id = $2)
               AND ($3::text IS NULL OR strpos(lower(concat_ws(' ', handle, name, spc)), lower($3)) > 0)
             ORDER BY handle LIMIT $4",
        )
        .bind(page.after.as_deref().unwrap_or(""))
        .bind(actor.holder_id())
        .bind(filter.search.as_deref().map(str::trim))
        .bind(page.rows())
        .fetch_all(&self.pool)
        .await?;
        Ok(page.page(holders, |holder: &Holder| holder.handle.clone()))
    }

    /// How many holders there are, and how many numbers they hold.
    pub async fn ledger_totals(&self, actor: &Actor) -> Result<(i64, i64)> {
        actor.require_staff()?;
        Ok(sqlx::query_as("SELECT count(*), coalesce(sum(number_count), 0)::bigint FROM holders")
            .fetch_one(&self.pool)
            .await?)
    }

    /// The id to filter a list by: that of the holder named, else the actor's own, else none.
    pub(super) async fn holder_filter(
        &self,
        actor: &Actor,
        name: Option<&str>,
    ) -> Result<Option<i64>> {
        match name {
            Some(name) => Ok(Some(self.holder(actor, name).await?.id)),
            None => Ok(actor.holder_id()),
        }
    }
}

async fn apply(change: &mut Change<'_>, name: &str, update: HolderUpdate) -> Result<Holder> {
    let actor = change.actor;
    actor.require_admin()?;
    let old = find(change.db(), name).await?;
    let suspended = update.suspended.unwrap_or(old.suspended_at.is_some());
    let suspended_at = suspended.then(|| old.suspended_at.unwrap_or(change.now));
    let new: Holder = sqlx::query_as(
        "UPDATE holders SET name = $2, country = $3, suspended_at = $4 WHERE id = $1 RETURNING *",
    )
    .bind(old.id)
    .bind(valid_name("name", update.name.as_deref().unwrap_or(&old.name))?)
    .bind(valid_country(update.country.as_deref().unwrap_or(&old.country))?)
    .bind(suspended_at)
    .fetch_one(change.db())
    .await?;
    if (&old.name, &old.country) != (&new.name, &new.country) {
        change.audit(
            Entry::new(
                "holder.update",
                format!("{} is now {}, {}", new.handle, new.name, new.country),
            )
            .holder(new.id),
        );
    }
    match (old.suspended_at.is_some(), suspended) {
        (false, true) => change.audit(
            Entry::new("holder.suspend", format!("suspended {}", new.handle)).holder(new.id),
        ),
        (true, false) => {
            change.audit(
                Entry::new("holder.resume", format!("resumed {}", new.handle)).holder(new.id),
            );
            replacement::issue_missing_replacements(change).await?;
        }
        _ => {}
    }
    Ok(new)
}

pub(super) async fn add(change: &mut Change<'_>, new: NewHolder) -> Result<Holder> {
    let handle = valid_handle("handle", &new.handle)?;
    let new = NewHolder {
        name: Some(valid_name("name", new.name.as_deref().unwrap_or(&handle))?),
        spc: new.spc.as_deref().map(valid_spc).transpose()?,
        country: Some(valid_country(
            new.country.as_deref().unwrap_or(&change.authority.policy.country),
        )?),
        handle,
    };
    // HOLDER is a handle or an SPC, so the two share one space of names.
    for (field, name) in [("spc", new.spc.as_ref()), ("handle", Some(&new.handle))] {
        if let Some(name) = name
            && let Some(other) = matching(change.db(), name).await?.first()
        {
            return Err(Refusal::Conflict.at(
                field,
                format!("{name} already names the holder {} ({})", other.handle, other.name),
            ));
        }
    }
    let holder = insert(change, &[new]).await?.remove(0);
    let spc = holder.spc.as_ref().map(|spc| format!(", SPC {spc}")).unwrap_or_default();
    change.audit(
        Entry::new("holder.add", format!("added {} ({}{spc})", holder.handle, holder.name))
            .holder(holder.id),
    );
    Ok(holder)
}

/// Adds a holder whose handle is made from `stem`. It has a random ending, so that it can neither be
/// taken already nor pass for an SPC.
pub(super) async fn add_named(
    change: &mut Change<'_>,
    stem: &str,
    name: &str,
    country: Option<String>,
) -> Result<Holder> {
    let handle = format!("{}-{}", slug(stem), hex::encode(crate::pki::crypto::random::<3>()));
    add(change, NewHolder { handle, name: Some(name.to_owned()), spc: None, country }).await
}

/// Adds holders that are already checked and complete, each with its own holding.
pub(super) async fn insert(change: &mut Change<'_>, holders: &[NewHolder]) -> Result<Vec<Holder>> {
    let column = |field: fn(&NewHolder) -> Option<&String>| {
        Vec::from_iter(holders.iter().map(|holder| field(holder).cloned()))
    };
    Ok(sqlx::query_as(
        "WITH added AS (
             INSERT INTO holders (handle, name, spc, country, created_at)
             SELECT *, $5 FROM unnest($1::text[], $2::text[], $3::text[], $4::text[]) RETURNING *
         ), holding AS (
             INSERT INTO grants (kind, holder_id, may_delegate, created_at) SELECT 'holding', id, true, $5 FROM added
         )
         SELECT * FROM added",
    )
    .bind(column(|holder| Some(&holder.handle)))
    .bind(column(|holder| holder.name.as_ref()))
    .bind(column(|holder| holder.spc.as_ref()))
    .bind(column(|holder| holder.country.as_ref()))
    .bind(change.now)
    .fetch_all(change.db())
    .await?)
}

/// The holders that some names may mean. A name is a handle or an SPC.
pub(super) struct Named(Vec<Holder>);

impl Named {
    pub async fn read(db: &mut PgConnection, names: &[&str]) -> Result<Self> {
        let (handles, spcs): (Vec<_>, Vec<_>) = names.iter().map(|name| readings(name)).unzip();
        let query =
            sqlx::query_as("SELECT * FROM holders WHERE handle = ANY ($1) OR spc = ANY ($2)");
        Ok(Self(query.bind(handles).bind(spcs).fetch_all(db).await?))
    }

    pub fn ids(&self) -> Vec<i64> {
        self.0.iter().map(|holder| holder.id).collect()
    }

    /// Another's holder looks like none.
    pub fn find_own(&self, actor: &Actor, name: &str) -> Result<&Holder> {
        Some(self.find(name)?).filter(|holder| actor.sees(holder.id)).ok_or_else(|| unknown(name))
    }

    fn find(&self, name: &str) -> Result<&Holder> {
        let (handle, spc) = readings(name);
        let mut found = self
            .0
            .iter()
            .filter(|holder| holder.handle == handle || holder.spc.as_ref() == Some(&spc));
        match (found.next(), found.next()) {
            (None, _) => Err(unknown(name)),
            (Some(holder), None) => Ok(holder),
            // Only an import can bring this about.
            _ => Err(Refusal::Conflict.at("holder", format!("{name} is one holder's handle and another's SPC; write handle:{name} or spc:{name}"))),
        }
    }
}

/// The holder with this handle or SPC.
pub(super) async fn find(db: &mut PgConnection, name: &str) -> Result<Holder> {
    Named::read(db, &[name]).await?.find(name).cloned()
}

/// The same, when `actor` may see it.
pub(super) async fn find_own(db: &mut PgConnection, actor: &Actor, name: &str) -> Result<Holder> {
    Named::read(db, &[name]).await?.find_own(actor, name).cloned()
}

pub(super) async fn by_id(db: &mut PgConnection, id: i64) -> Result<Holder> {
    Ok(sqlx::query_as("SELECT * FROM holders WHERE id = $1").bind(id).fetch_one(db).await?)
}

pub(super) async fn with_spc(db: &mut PgConnection, spc: &str) -> Result<Option<Holder>> {
    Ok(matching(db, &format!("spc:{spc}")).await?.pop())
}

pub(super) async fn all(db: &mut PgConnection) -> Result<Vec<Holder>> {
    Ok(sqlx::query_as("SELECT * FROM holders").fetch_all(db).await?)
}

async fn matching(db: &mut PgConnection, name: &str) -> Result<Vec<Holder>> {
    Ok(Named::read(db, &[name]).await?.0)
}

/// A handle made from a name.
pub(super) fn slug(name: &str) -> String {
    latin_words(name).unwrap_or("holder".to_owned())
}

/// A name's words in lower-case ASCII, joined by dashes. Nothing, if it has none.
pub(super) fn latin_words(name: &str) -> Option<String> {
    let words = name
        .split(|c: char| !c.is_alphanumeric() && c != '_')
        .map(crate::import::fold)
        .filter(|word| !word.is_empty());
    let joined: String = words.collect::<Vec<_>>().join("-").chars().take(56).collect();
    (!joined.is_empty()).then(|| joined.trim_end_matches('-').to_owned())
}

/// A name as a handle, and as an SPC.
fn readings(name: &str) -> (String, String) {
    let name = name.trim();
    let (handle, spc) = match name.split_once(':') {
        Some(("handle", handle)) => (handle, ""),
        Some(("spc", spc)) => ("", spc),
        _ => (name, name),
    };
    (handle.to_ascii_lowercase(), spc.to_ascii_uppercase())
}

fn unknown(name: &str) -> super::Error {
    Refusal::NotFound.at("holder", format!("there is no holder {} that you can see; give a handle or an SPC from the list of holders", quoted(name)))
}

/// A name that is safe in a URL's path and on a command line.
pub(super) fn valid_handle(field: &'static str, text: &str) -> Result<String> {
    let handle = text.trim().to_ascii_lowercase();
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    if handle.len() > 64
        || !handle.starts_with(|c: char| c.is_ascii_alphanumeric())
        || !handle.chars().all(allowed)
    {
        let rule = "use up to 64 letters, digits, dots, dashes and underscores, beginning with a letter or digit";
        return Err(Refusal::Invalid
            .at(field, format!("{} will not do as a {field}: {rule}", quoted(text))));
    }
    Ok(handle)
}

pub(super) fn valid_name(field: &'static str, text: &str) -> Result<String> {
    let name = text.trim();
    let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if name.is_empty()
        || name.chars().count() > 200
        || name.contains(|c: char| c.is_control() || reorders(c))
    {
        return Err(Refusal::Invalid
            .at(field, format!("the {field} must have 1 to 200 characters, on one line")));
    }
    Ok(name.to_owned())
}

pub(super) fn valid_spc(text: &str) -> Result<String> {
    let spc = text.trim().to_ascii_uppercase();
    if !(1..=32).contains(&spc.len()) || !spc.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
        return Err(Refusal::Invalid.at(
            "spc",
            format!(
                "{} is not a service provider code: use up to 32 letters and digits",
                quoted(text)
            ),
        ));
    }
    Ok(spc)
}

pub fn valid_country(text: &str) -> Result<String> {
    isocountry::CountryCode::for_alpha2_caseless(text.trim())
        .map(|country| country.alpha2().to_owned())
        .map_err(|_| {
            Refusal::Invalid.at(
                "country",
                format!("{} is not an ISO 3166 country code such as US, GB or FR", quoted(text)),
            )
        })
}
