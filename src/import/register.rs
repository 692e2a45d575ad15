//! What a file says once every row is judged.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::ImportError;
use super::cells::Row;
use crate::tn::{NumberMap, NumberRange, NumberSet};

const EXAMPLES: usize = 3;

/// One format's way of reading rows.
pub(super) trait Reader {
    fn format(&self) -> Format;

    /// The verdict on a row, or why it cannot be read.
    fn judge(&self, row: &Row) -> Result<Verdict, String>;
}

#[derive(Clone, Copy)]
pub struct Format {
    pub name: &'static str,
    /// A regulator's own; anyone's table has none.
    pub registry: Option<Registry>,
    /// Whether it refines what a list of whole codes says.
    pub refines_codes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Registry {
    Nanpa,
    Cnac,
    Arcep,
    Ofcom,
}

pub(super) enum Verdict {
    Held {
        ranges: Vec<NumberRange>,
        party: Party,
        pooled: bool,
        warning: Option<&'static str>,
    },
    /// The numbers have no holder, whatever lower layers say.
    Nobody(NumberRange, String),
    Skipped(String),
    /// A status that we do not know: the row is skipped, with a warning.
    Unknown(String),
    /// A date or a comment among the rows.
    NotARow,
}

/// A holder, as a file names it.
#[derive(Clone, Debug, Default)]
pub struct Party {
    pub key: PartyKey,
    pub name: Option<String>,
    /// Given beside a handle.
    pub spc: Option<String>,
    pub country: Option<String>,
    /// The first line that names it.
    pub line: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub enum PartyKey {
    /// The file does not say.
    #[default]
    Unstated,
    /// A service provider code, in upper case.
    Code(String),
    /// A company's name, in lower case and with single spaces.
    Name(String),
    /// A handle, and nothing else.
    Handle(String),
    /// A handle, a code or a name.
    Any(String),
}

pub struct Register {
    pub format: Format,
    /// The rows of data.
    pub rows: u64,
    /// Those that grant something.
    pub assigned_rows: u64,
    /// Those of them whose code is shared out in blocks.
    pub pooled_rows: u64,
    /// For each reason, how many rows and the first few.
    pub skipped: BTreeMap<String, (u64, Vec<String>)>,
    pub warnings: BTreeSet<String>,
    pub parties: Vec<Party>,
    party_indexes: HashMap<PartyKey, u32>,
    claims: Vec<Claim>,
}

#[derive(Clone, Copy)]
struct Claim {
    range: NumberRange,
    line: u32,
    party: Option<u32>,
}

impl Verdict {
    pub fn held(range: NumberRange, party: Party) -> Self {
        Self::Held { ranges: vec![range], party, pooled: false, warning: None }
    }
}

impl PartyKey {
    pub fn name(text: &str) -> Self {
        Self::Name(crate::text::single_spaced(text).to_lowercase())
    }
}

impl Register {
    pub(super) fn new(reader: &dyn Reader) -> Self {
        let (skipped, warnings, parties, party_indexes, claims) = Default::default();
        Self {
            format: reader.format(),
            rows: 0,
            assigned_rows: 0,
            pooled_rows: 0,
            skipped,
            warnings,
            parties,
            party_indexes,
            claims,
        }
    }

    pub(super) fn add(&mut self, row: &Row, verdict: Verdict) {
        self.rows += 1;
        match verdict {
            Verdict::Held { ranges, party, pooled, warning } => {
                let party = Some(self.index_of(Party { line: row.line, ..party }));
                self.claims.extend(ranges.into_iter().map(|range| Claim {
                    range,
                    line: row.line,
                    party,
                }));
                self.assigned_rows += 1;
                self.pooled_rows += u64::from(pooled);
                self.warnings.extend(warning.map(str::to_owned));
            }
            Verdict::Nobody(range, reason) => {
                self.claims.push(Claim { range, line: row.line, party: None });
                self.skip(row, reason);
            }
            Verdict::Skipped(reason) => self.skip(row, reason),
            // A column of free text must not make a reason of every row.
            Verdict::Unknown(status) => {
                self.warnings.insert(
                    "rows with a status that is not known were skipped; see the skipped rows"
                        .to_owned(),
                );
                let reason = format!("unknown status {}", crate::text::quoted(&status));
                let listed = self.skipped.len() < 50 || self.skipped.contains_key(&reason);
                self.skip(row, if listed { reason } else { "other unknown statuses".to_owned() });
            }
            Verdict::NotARow => {}
        }
    }

    /// The source that a regulator's file is by default. Files that cover different ground differ in it.
    pub fn default_source(&self) -> Option<String> {
        if self.format.registry? != Registry::Ofcom {
            return Some(self.format.name.to_owned());
        }
        // S1 has the numbers that begin with 1 or 2.
        let series = self.claims.first()?.range.first().to_string().chars().nth(2)?;
        Some(format!("ofcom-s{}", if series == '2' { '1' } else { series }))
    }

    /// The holder of each number, given that of each party. Rows may overlap only where they agree.
    pub fn entries(&mut self, holder_ids: &[i64]) -> Result<NumberMap<Option<i64>>, ImportError> {
        let mut claims = std::mem::take(&mut self.claims);
        claims.sort_unstable_by_key(|claim| (claim.range, claim.line));
        let holder = |claim: &Claim| claim.party.map(|party| holder_ids[party as usize]);
        let mut furthest: Option<&Claim> = None;
        for claim in &claims {
            if let Some(other) = furthest.filter(|other| {
                claim.range.start < other.range.stop && holder(other) != holder(claim)
            }) {
                let shared =
                    NumberRange { stop: claim.range.stop.min(other.range.stop), ..claim.range };
                let cause = format!(
                    "it gives {shared} to another holder than line {} does",
                    claim.line.min(other.line)
                );
                return Err(ImportError::Line { line: claim.line.max(other.line), cause });
            }
            furthest =
                furthest.filter(|other| other.range.stop >= claim.range.stop).or(Some(claim));
        }
        Ok(NumberMap::from_sorted(claims.iter().map(|claim| (claim.range, holder(claim)))))
    }

    /// The numbers that the file grants, which must all be one holder's if it says whose they are.
    pub(super) fn numbers(&self) -> Result<NumberSet, ImportError> {
        if let [_, second, ..] = &self.parties[..] {
            let cause = "the file names several holders; import it instead, or remove the column of holders";
            return Err(ImportError::Line { line: second.line, cause: cause.into() });
        }
        let numbers: NumberSet = self
            .claims
            .iter()
            .filter(|claim| claim.party.is_some())
            .map(|claim| claim.range)
            .collect();
        if numbers.is_empty() { Err(ImportError::Empty) } else { Ok(numbers) }
    }

    fn index_of(&mut self, party: Party) -> u32 {
        if let Some(&index) = self.party_indexes.get(&party.key) {
            return index;
        }
        let index = self.parties.len() as u32;
        self.party_indexes.insert(party.key.clone(), index);
        self.parties.push(party);
        index
    }

    fn skip(&mut self, row: &Row, reason: String) {
        let (count, examples) = self.skipped.entry(reason).or_default();
        *count += 1;
        if examples.len() < EXAMPLES {
            let text: String =
                row.cells.join(" | ").chars().filter(|c| !c.is_control()).take(100).collect();
            examples.push(format!("line {}: {text}", row.line));
        }
    }
}
