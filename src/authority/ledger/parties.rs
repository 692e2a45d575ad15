//! From the holders that a file names to ours. Those that are new are made; in doubt, the file is refused.

use std::collections::{BTreeSet, HashMap};

use crate::authority::audit::Entry;
use crate::authority::change::Change;
use crate::authority::holders::{self, NewHolder};
use crate::authority::{Error, Refusal, Result};
use crate::import::{Party, PartyKey, Register, Registry};
use crate::text::quoted;

/// The most holders that one file may name.
const MAX_PARTIES: usize = 100_000;

/// The holders as they are, and as they will be. A holder is known here by its handle.
#[derive(Default)]
pub(super) struct Directory {
    ids: HashMap<String, i64>,
    /// Each SPC's holder, and that holder's country.
    by_spc: HashMap<String, (String, String)>,
    /// Null where several holders have the name.
    by_name: HashMap<PartyKey, Option<String>>,
    aliases: HashMap<String, String>,
    new_aliases: HashMap<String, String>,
    new: Vec<NewHolder>,
    /// With this, a party that is not a holder already is an error.
    closed: bool,
    pub warnings: BTreeSet<String>,
}

impl Directory {
    pub async fn read(change: &mut Change<'_>, closed: bool) -> Result<Self> {
        let mut directory = Self { closed, ..Self::default() };
        for holder in holders::all(change.db()).await? {
            directory.enter(
                holder.id,
                &holder.handle,
                &holder.name,
                holder.spc.as_deref(),
                &holder.country,
            );
        }
        let aliases = sqlx::query_as(
            "SELECT n.name, handle FROM holder_names n JOIN holders h ON h.id = holder_id",
        );
        directory.aliases = aliases.fetch_all(change.db()).await?.into_iter().collect();
        Ok(directory)
    }

    /// From now on, and in later imports, these names stand for these holders.
    pub fn map_names(&mut self, register: &Register, names: Vec<(String, String)>) -> Result<()> {
        for (name, holder) in names {
            let handle = self.existing(&holder).map_err(|why| Refusal::BadFile.at("names", why))?;
            let handle = handle.ok_or_else(|| {
                Refusal::NotFound.at(
                    "names",
                    format!(
                        "the table of names has the holder {}, and there is none; add it first",
                        quoted(&holder)
                    ),
                )
            })?;
            self.alias(alias(register.format.registry, &name), handle);
        }
        Ok(())
    }

    /// The id of each party's holder, and how many holders were made.
    pub async fn resolve(
        &mut self,
        change: &mut Change<'_>,
        register: &Register,
        default: Option<&str>,
    ) -> Result<(Vec<i64>, usize)> {
        if register.parties.len() > MAX_PARTIES {
            return Err(Refusal::OverLimit.at("file", "the file names more than the limit of 100,000 holders; is the right column taken for them?"));
        }
        let mut handles = Vec::new();
        for party in &register.parties {
            handles.push(match (&party.key, default) {
                (PartyKey::Unstated, Some(name)) => holders::find(change.db(), name).await?.handle,
                (PartyKey::Unstated, None) => return Err(Refusal::BadFile.at(
                    "holder",
                    "the file has no column of holders; say whose numbers they are with --holder",
                )),
                (_, Some(_)) => {
                    return Err(Refusal::BadFile.at(
                        "holder",
                        "the file names its holders, so --holder cannot be used with it",
                    ));
                }
                (_, None) => self
                    .handle_of(party, register.format.registry, &change.authority.policy.country)
                    .map_err(|error| at_line(party, error))?,
            });
        }
        for holder in holders::insert(change, &self.new).await? {
            change.audit(
                Entry::new(
                    "holder.add",
                    format!("added {} ({}) from an import", holder.handle, holder.name),
                )
                .holder(holder.id),
            );
            self.ids.insert(holder.handle, holder.id);
        }
        let id = |handle: &String| self.ids.get(handle).copied().unwrap_or_default();
        let (names, ids): (Vec<_>, Vec<_>) =
            self.new_aliases.iter().map(|(name, handle)| (name.as_str(), id(handle))).unzip();
        let save = sqlx::query(
            "INSERT INTO holder_names SELECT * FROM unnest($1::text[], $2::bigint[]) ON CONFLICT (name) DO UPDATE SET holder_id = excluded.holder_id",
        );
        save.bind(names).bind(ids).execute(change.db()).await?;
        Ok((handles.iter().map(id).collect(), self.new.len()))
    }

    fn handle_of(
        &mut self,
        party: &Party,
        registry: Option<Registry>,
        home: &str,
    ) -> Result<String> {
        let country = holders::valid_country(party.country.as_deref().unwrap_or(home))?;
        let (PartyKey::Code(text)
        | PartyKey::Name(text)
        | PartyKey::Handle(text)
        | PartyKey::Any(text)) = &party.key
        else {
            return Err(Refusal::BadFile.because("the row has no holder"));
        };
        let alias = alias(registry, text);
        if let Some(handle) = self.aliases.get(&alias) {
            return Ok(handle.clone());
        }
        let name = party.name.as_deref().unwrap_or(text);
        let unclear = |why| Refusal::BadFile.because(why);
        match &party.key {
            PartyKey::Handle(handle) if self.ids.contains_key(&handle.to_ascii_lowercase()) => {
                Ok(handle.to_ascii_lowercase())
            }
            PartyKey::Handle(handle) => {
                match party.spc.as_ref().and_then(|spc| self.by_spc.get(spc)) {
                    Some((existing, _)) => Ok(existing.clone()),
                    None => self.create(
                        &holders::valid_handle("handle", handle)?,
                        name,
                        party.spc.as_deref(),
                        &country,
                    ),
                }
            }
            PartyKey::Code(code) => {
                let code = if registry.is_some() {
                    code.clone()
                } else {
                    self.with_zeros(code).map_err(unclear)?
                };
                match self.by_spc.get(&code) {
                    Some((handle, theirs))
                        if registry.is_none() || same_codes(theirs, &country) =>
                    {
                        Ok(handle.clone())
                    }
                    Some((handle, theirs)) => {
                        self.warnings.insert(format!("the code {code} is already the SPC of {handle} in {theirs}, so its namesake in {country} is a separate holder with no SPC"));
                        let handle = self.create(
                            &holders::slug(&format!("{country}-{code}")),
                            name,
                            None,
                            &country,
                        )?;
                        Ok(self.alias(alias, handle))
                    }
                    None => self.create(&holders::slug(&code), name, Some(&code), &country),
                }
            }
            _ => {
                let existing = if matches!(party.key, PartyKey::Any(_)) {
                    self.existing(text).map_err(unclear)?
                } else {
                    None
                };
                match (
                    existing,
                    self.by_name.get(&PartyKey::name(text)).filter(|_| registry.is_none()),
                ) {
                    (Some(handle), _) => Ok(handle),
                    (None, Some(Some(handle))) => Ok(handle.clone()),
                    (None, Some(None)) => Err(unclear(format!(
                        "several holders are named {}; use a handle or an SPC",
                        quoted(name)
                    ))),
                    (None, None) if is_code(text) && registry.is_none() => {
                        self.create(text, name, Some(text), &country)
                    }
                    (None, None) => {
                        let handle = self.create(&holders::slug(text), name, None, &country)?;
                        Ok(if registry.is_some() { self.alias(alias, handle) } else { handle })
                    }
                }
            }
        }
    }

    /// The holder with this handle or SPC.
    fn existing(&mut self, text: &str) -> Result<Option<String>, String> {
        let text = self.with_zeros(text)?;
        let by_handle =
            Some(text.to_ascii_lowercase()).filter(|handle| self.ids.contains_key(handle));
        match (by_handle, self.by_spc.get(&text.to_ascii_uppercase())) {
            (Some(handle), Some((other, _))) if handle != *other => {
                Err(format!("{text} is the handle of one holder and the SPC of {other}"))
            }
            (by_handle, by_spc) => Ok(by_handle.or(by_spc.map(|(handle, _)| handle.clone()))),
        }
    }

    /// `121` may be `0121` after a spreadsheet. It passes only if just one of the two is a holder.
    fn with_zeros(&mut self, text: &str) -> Result<String, String> {
        if text.len() >= 4 || !text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(text.to_owned());
        }
        let padded = format!("{text:0>4}");
        match (
            self.ids.contains_key(text) || self.by_spc.contains_key(text),
            self.by_spc.contains_key(&padded),
        ) {
            (true, false) => Ok(text.to_owned()),
            (false, true) => {
                self.warnings.insert(format!(
                    "the code {text} had lost its leading zero, and was read as {padded}"
                ));
                Ok(padded)
            }
            _ => Err(format!(
                "the code {text} may be {padded} with its leading zero lost; write it in full, or head its column OCN"
            )),
        }
    }

    fn create(
        &mut self,
        wanted: &str,
        name: &str,
        spc: Option<&str>,
        country: &str,
    ) -> Result<String> {
        if self.closed {
            return Err(Refusal::NotFound.because(format!(
                "there is no holder {}; numbers are ported only to holders that exist",
                quoted(spc.unwrap_or(name))
            )));
        }
        let spc = spc.map(holders::valid_spc).transpose()?;
        let is_free = |handle: &String| {
            !self.ids.contains_key(handle)
                && !self.by_spc.contains_key(&handle.to_ascii_uppercase())
        };
        let candidates = (1..).map(|count| {
            if count == 1 {
                wanted.to_ascii_lowercase()
            } else {
                format!("{wanted}-{count}").to_ascii_lowercase()
            }
        });
        let handle = candidates
            .take(self.ids.len() + self.by_spc.len() + 1)
            .find(is_free)
            .unwrap_or_default();
        let name = holders::valid_name("name", &crate::text::single_spaced(name))?;
        self.enter(0, &handle, &name, spc.as_deref(), country);
        self.new.push(NewHolder {
            handle: handle.clone(),
            name: Some(name),
            spc,
            country: Some(country.to_owned()),
        });
        Ok(handle)
    }

    fn enter(&mut self, id: i64, handle: &str, name: &str, spc: Option<&str>, country: &str) {
        self.ids.insert(handle.to_owned(), id);
        self.by_spc
            .extend(spc.map(|spc| (spc.to_owned(), (handle.to_owned(), country.to_owned()))));
        self.by_name
            .entry(PartyKey::name(name))
            .and_modify(|only| *only = None)
            .or_insert(Some(handle.to_owned()));
    }

    fn alias(&mut self, alias: String, handle: String) -> String {
        self.aliases.insert(alias.clone(), handle.clone());
        self.new_aliases.insert(alias, handle.clone());
        handle
    }
}

/// Whether holders in these countries draw their codes from one list, as the US and Canada do.
fn same_codes(one: &str, other: &str) -> bool {
    one == other || ![one, other].contains(&"FR") && ![one, other].contains(&"GB")
}

/// The form of an OCN: three digits, and a digit or a letter.
fn is_code(text: &str) -> bool {
    matches!(text.as_bytes(), [b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', last] if last.is_ascii_alphanumeric())
}

fn alias(registry: Option<Registry>, name: &str) -> String {
    let registry = match registry {
        Some(Registry::Nanpa | Registry::Cnac) => "nanp",
        Some(Registry::Arcep) => "arcep",
        Some(Registry::Ofcom) => "ofcom",
        None => "table",
    };
    format!("{registry}:{}", crate::text::single_spaced(name).to_lowercase())
}

fn at_line(party: &Party, error: Error) -> Error {
    match error {
        Error::Refused { message, .. } => {
            Refusal::BadFile.at("file", format!("line {}: {message}", party.line))
        }
        other => other,
    }
}
