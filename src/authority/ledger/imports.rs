//! Importing a file: it replaces its own source and no other, as a difference, all or nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::parties::Directory;
use super::store::{self, Entries};
use super::{Layer, Movement, PORTED, overwrite, settle, sources};
use crate::authority::audit::Entry;
use crate::authority::cascade::Cause;
use crate::authority::change::{Change, Mode};
use crate::authority::impact::Impact;
use crate::authority::{Actor, Authority, Error, Refusal, Result};
use crate::import::{self, ImportError, Options, Register};
use crate::pki::crypto;
use crate::text::{counted, grouped};
use crate::tn::NumberSet;

const ACTION: &str = "numbers.import";

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams, clap::Args)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
pub struct ImportRequest {
    /// The source that the file replaces [default: the regulator's series, or else the file's name]
    #[arg(long, value_name = "NAME")]
    pub source: Option<String>,
    /// Report what would change and who would be hit, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Go ahead even if more than a tenth of the source's numbers would be removed
    #[arg(long)]
    pub force: bool,
    /// The file lists ports: add them to the earlier ones, in place of replacing a source
    #[arg(long, conflicts_with_all = ["source", "layer"])]
    pub ports: bool,
    /// The layer of a new source, codes or blocks [default: by its format; blocks for a table]
    #[arg(long)]
    pub layer: Option<Layer>,
    /// Whose numbers they are, when the file does not say
    #[arg(long)]
    pub holder: Option<String>,
    /// Which column is which, by heading or position, such as first=From,last=To,holder=3
    #[arg(long, value_name = "ROLE=COLUMN,...")]
    pub columns: Option<String>,
    /// The sheet of a workbook, or the file in an archive
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,
    /// The country whose national numbers the file has [default: the server's region]
    #[arg(long, value_name = "CC")]
    pub region: Option<String>,
    /// The file's name, for the audit log and the default source
    #[arg(skip)]
    pub filename: Option<String>,
}

#[derive(Clone, Default)]
pub struct Upload {
    pub file: Bytes,
    /// A table that maps the file's names to holders.
    pub names: Option<Bytes>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ImportReport {
    pub format: String,
    pub source: String,
    pub layer: Layer,
    pub dry_run: bool,
    /// The file's rows of data.
    pub rows: u64,
    /// The rows taken.
    pub assigned_rows: u64,
    /// The holders that those rows name, and how many of them are new.
    pub holders: u64,
    pub new_holders: u64,
    /// The numbers that those rows give them.
    pub numbers: u64,
    /// How many rows were not taken, by reason.
    pub skipped: BTreeMap<String, u64>,
    /// The first few rows for each reason.
    pub skipped_examples: BTreeMap<String, Vec<String>>,
    /// Against what the source said before; for ports, against the ledger.
    #[serde(flatten)]
    pub movement: Movement,
    /// In a dry run: the real one will need `force`.
    pub needs_force: bool,
    pub warnings: Vec<String>,
    pub impact: Impact,
}

/// How far an import has come. Another task may watch it.
#[derive(Default)]
pub struct Progress {
    stage: Mutex<&'static str>,
    rows: AtomicU64,
}

impl std::fmt::Display for Progress {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let rows = counted(self.rows.load(Ordering::Relaxed), "row");
        match *self.stage.lock() {
            "" => write!(formatter, "reading the file: {rows}"),
            stage => write!(formatter, "{stage}: {rows}"),
        }
    }
}

impl Authority {
    pub async fn import(
        &self,
        actor: &Actor,
        upload: Upload,
        request: &ImportRequest,
        progress: Arc<Progress>,
    ) -> Result<ImportReport> {
        // The file is read before the lock is taken, and a refusal is audited with the rest.
        let read = match actor.require_admin() {
            Ok(()) => self.read_upload(upload, request, progress.clone()).await,
            Err(refusal) => Err(refusal),
        };
        *progress.stage.lock() = "comparing with the ledger";
        self.change(actor, ACTION, Mode::exclusive_unless(request.dry_run), async |change| {
            apply(change, read?, request, &progress).await
        })
        .await
    }

    /// The numbers in an uploaded file. There is no place for a warning, so one refuses the file.
    pub async fn read_numbers_file(&self, file: Bytes) -> Result<NumberSet> {
        let options = Options { region: self.policy.region.clone(), ..Options::default() };
        let (numbers, warnings) =
            tokio::task::spawn_blocking(move || import::read_numbers(&file, &options))
                .await?
                .map_err(|error| refusal("file", &error))?;
        warnings.first().map_or(Ok(numbers), |warning| {
            Err(Refusal::BadFile
                .at("file", format!("{warning}; upload only the numbers that you mean")))
        })
    }

    async fn read_upload(
        &self,
        upload: Upload,
        request: &ImportRequest,
        progress: Arc<Progress>,
    ) -> Result<Read> {
        let region = request
            .region
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|error| Refusal::Invalid.at("region", error))?;
        let columns = request
            .columns
            .as_deref()
            .unwrap_or("")
            .parse()
            .map_err(|error| Refusal::Invalid.at("columns", error))?;
        let options = Options {
            region: region.or(self.policy.region.clone()),
            columns,
            sheet: request.sheet.clone(),
        };
        let read = move || {
            let register = import::read(&upload.file, &options, &progress.rows)
                .map_err(|error| refusal("file", &error))?;
            let names = upload.names.map(|names| import::read_names(&names)).transpose();
            let names = names.map_err(|error| {
                Refusal::BadFile.at("names", format!("the table of names: {error}"))
            })?;
            Ok(Read {
                register,
                names: names.unwrap_or_default(),
                digest: hex::encode(crypto::sha256(&upload.file)),
            })
        };
        // The readers of workbooks are not ours, and one may give up on a damaged file by panicking.
        tokio::task::spawn_blocking(read).await.unwrap_or_else(|_| {
            Err(Refusal::BadFile.at("file", "the file is damaged; save it again"))
        })
    }
}

struct Read {
    register: Register,
    names: Vec<(String, String)>,
    digest: String,
}

async fn apply(
    change: &mut Change<'_>,
    read: Read,
    request: &ImportRequest,
    progress: &Progress,
) -> Result<ImportReport> {
    let Read { mut register, names, digest } = read;
    let mut directory = Directory::read(change, request.ports).await?;
    directory.map_names(&register, names)?;
    let (holder_ids, new_holders) =
        directory.resolve(change, &register, request.holder.as_deref()).await?;
    let holders = BTreeSet::from_iter(&holder_ids).len() as u64;
    let source = sources::for_import(change, &register, request).await?;
    let old = if request.ports {
        Entries::default()
    } else {
        store::all_entries(change.db(), source.id).await?
    };

    let (register, old, new, window, mut movement) = tokio::task::spawn_blocking(move || {
        let new = register.entries(&holder_ids).map_err(|error| refusal("file", &error))?;
        let (window, movement) =
            (old.changes_to(&new).numbers(), Movement::of(&held(&old).changes_to(&held(&new))));
        Ok::<_, Error>((register, old, new, window, movement))
    })
    .await??;
    let (before, numbers) = (held(&old).numbers().count(), held(&new).numbers().count());
    let needs_force = movement.removed > before / 10 && !request.force;
    if needs_force && !request.dry_run {
        let (removed, before) = (grouped(movement.removed), grouped(before));
        let message = format!(
            "this file would remove {removed} of the {before} numbers in the source {}, which is more than a tenth; see who is hit with --dry-run, then use --force, or name another --source",
            source.name
        );
        return Err(Refusal::NeedsForce.at("force", message));
    }

    *progress.stage.lock() = "writing the source";
    if request.ports {
        overwrite(change.db(), PORTED, &new).await?;
    } else {
        sources::require_agreement(change, &source, &new, &window).await?;
        store::patch_entries(change.db(), source.id, &old, &new).await?;
    }
    drop((old, new));
    *progress.stage.lock() = "updating holdings and certificates";
    let (settled, impact) =
        settle(change, &window, if request.ports { Cause::Ported } else { Cause::Imported })
            .await?;
    if request.ports {
        movement = settled;
    }
    let Movement { added, removed, moved } = movement;
    let file = request.filename.as_deref().map_or("a file".to_owned(), crate::text::quoted);
    let counts =
        format!("{} added, {} removed, {} moved", grouped(added), grouped(removed), grouped(moved));
    change.audit(Entry::new(
        ACTION,
        format!("imported {file} (SHA-256 {digest}) into the source {}: {counts}", source.name),
    ));

    let mut warnings = Vec::from_iter(register.warnings.iter().chain(&directory.warnings).cloned());
    let has_blocks = sources::all(change.db())
        .await?
        .iter()
        .any(|source| source.format.as_deref() == Some("nanpa-blocks"));
    if register.pooled_rows > 0 && !has_blocks {
        let pooled = counted(register.pooled_rows, "pooled code");
        warnings.push(format!("{pooled} went whole to their code holders, although other carriers have blocks in them; import the thousands-block report too"));
    }
    *progress.stage.lock() = "committing";
    Ok(ImportReport {
        format: register.format.name.to_owned(),
        source: source.name,
        layer: source.layer,
        dry_run: request.dry_run,
        rows: register.rows,
        assigned_rows: register.assigned_rows,
        holders,
        new_holders: new_holders as u64,
        numbers,
        skipped: register
            .skipped
            .iter()
            .map(|(reason, (count, _))| (reason.clone(), *count))
            .collect(),
        skipped_examples: register
            .skipped
            .into_iter()
            .map(|(reason, (_, examples))| (reason, examples))
            .collect(),
        movement,
        needs_force,
        warnings,
        impact,
    })
}

fn held(entries: &Entries) -> store::Holdings {
    entries.filter_map(|holder| holder)
}

fn refusal(field: &'static str, error: &ImportError) -> Error {
    if matches!(error, ImportError::OverLimit { .. }) {
        Refusal::TooLarge.at(field, error)
    } else {
        Refusal::BadFile.at(field, error)
    }
}
