//! `stirca numbers`.

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use reqwest::Method;
use reqwest::multipart::{Form, Part};
use serde::Deserialize;
use serde_json::json;

use super::client::{Client, Paging};
use super::output::{self, Output, fields, optional, optional_moment, table};
use super::{impact, input};
use crate::authority::Page;
use crate::authority::ledger::imports::{ImportReport, ImportRequest};
use crate::authority::ledger::lookup::Lookup;
use crate::authority::ledger::{LedgerChange, Movement, Release, Source, Transfer};
use crate::files::{Pending, Readers};
use crate::http::Problem;
use crate::import::MAX_FILE_BYTES;
use crate::text::{counted, grouped, label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Give a holder numbers that nobody else holds
    Assign(Move),
    /// Move numbers to a holder, from whoever has them
    Port(Move),
    /// Undo each number's port, or else its assignment, handing it to the layer beneath
    Release {
        numbers: String,
        /// Report what would change and who would be hit, and change nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Import a regulator's file or any table of numbers, as it is
    #[command(
        after_help = "Examples:\n  stirca numbers import CoCodeAssignment_Utilized_AllStates_Public.zip\n  \
                            stirca numbers import inventory.xlsx --holder acme --dry-run\n  stirca numbers import today.csv --ports"
    )]
    Import {
        file: PathBuf,
        /// A table with the columns name and holder, for a file that names companies
        #[arg(long, value_name = "FILE")]
        names: Option<PathBuf>,
        #[command(flatten)]
        request: ImportRequest,
    },
    /// Write the ledger, or one holder's numbers, as CSV that imports to the same result
    Export {
        holder: Option<String>,
        /// Write to this file [default: standard output]
        #[arg(long, value_name = "FILE", required_if_eq("json", "true"))]
        out: Option<PathBuf>,
    },
    /// Show a number's holder, delegates and certificates
    #[command(visible_alias = "show")]
    Lookup {
        number: String,
        /// As it was at this time, or at the end of this date in UTC
        #[arg(long, value_name = "TIME")]
        at: Option<String>,
    },
    /// List the ranges of a holder's own holding
    List {
        holder: String,
        /// Begin at this number
        #[arg(long, value_name = "NUMBER")]
        from: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// List the ledger's sources, lowest layer first
    Sources,
}

#[derive(clap::Args)]
pub struct Move {
    holder: String,
    numbers: String,
    /// Report what would change and who would be hit, and change nothing
    #[arg(long)]
    dry_run: bool,
}

/// A line of an import's answer.
#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Line {
    Progress(String),
    Report(Box<ImportReport>),
    Problem(Problem),
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Assign(arguments) => arguments.run("assign", client, out).await,
            Self::Port(arguments) => arguments.run("port", client, out).await,
            Self::Release { numbers, dry_run } => {
                let release = Release { numbers: input::numbers(client, &numbers).await?, dry_run };
                out.show(&client.post(&["numbers", "release"], &release).await?, describe_change)
            }
            Self::Import { file, names, request } => {
                out.show(&import(client, &file, names.as_deref(), request).await?, describe_import)
            }
            Self::Export { holder, out: path } => {
                export(client, holder, path.as_deref(), out).await
            }
            Self::Lookup { number, at } => out
                .show(&client.query(&["numbers", &number], &[("at", at)]).await?, describe_lookup),
            Self::List { holder, from, paging } => {
                let page = client
                    .list(&["holders", &holder, "numbers"], &[("from", from)], paging)
                    .await?;
                out.list(&page, ["numbers"], |range: &String| [range.clone()])
            }
            Self::Sources => out.list(
                &client.get::<Page<Source>>(&["sources"]).await?,
                ["source", "layer", "format", "imported"],
                |source| {
                    [
                        source.name.clone(),
                        label(&source.layer),
                        optional(&source.format),
                        optional_moment(source.imported_at),
                    ]
                },
            ),
        }
    }
}

impl Move {
    async fn run(self, verb: &str, client: &Client, out: Output) -> Result<()> {
        let transfer = Transfer {
            holder: self.holder,
            numbers: input::numbers(client, &self.numbers).await?,
            dry_run: self.dry_run,
        };
        out.show(&client.post(&["numbers", verb], &transfer).await?, describe_change)
    }
}

async fn import(
    client: &Client,
    file: &Path,
    names: Option<&Path>,
    mut request: ImportRequest,
) -> Result<ImportReport> {
    request.filename =
        file.file_name().map(|name| name.to_string_lossy().into_owned()).filter(|name| name != "-");
    let bytes = input::read(file, MAX_FILE_BYTES)?;
    let upload = client
        .request(Method::POST, &["numbers", "import"])
        .query(&request)
        .header("accept", "application/x-ndjson");
    let upload = match names {
        Some(names) => upload.multipart(
            Form::new()
                .part("file", Part::bytes(bytes))
                .part("names", Part::bytes(input::read(names, 16 << 20)?)),
        ),
        None => upload.body(bytes),
    };
    let (mut response, mut pending, mut stage) =
        (client.send(upload).await?, Vec::new(), String::new());
    let terminal = std::io::stderr().is_terminal();
    while let Some(chunk) = response.chunk().await.context(
        "the connection broke; `stirca numbers sources` shows whether the import was completed",
    )? {
        pending.extend_from_slice(&chunk);
        while let Some(end) = memchr::memchr(b'\n', &pending).filter(|_| chunk.contains(&b'\n')) {
            if terminal {
                let _ = write!(std::io::stderr(), "\r\x1b[K");
            }
            match serde_json::from_slice(pending.drain(..=end).as_slice())? {
                Line::Report(report) => return Ok(*report),
                Line::Problem(problem) => {
                    return Err(anyhow::Error::from(problem).context(file.display().to_string()));
                }
                Line::Progress(text) if terminal => drop(write!(std::io::stderr(), "{text}")),
                // A log gets one line for each stage.
                Line::Progress(text) if text.split(':').next() != stage.split(':').next() => {
                    output::note(&text);
                    stage = text;
                }
                Line::Progress(_) => {}
            }
        }
    }
    bail!(
        "the server stopped before it reported; `stirca numbers sources` shows whether the import was completed"
    )
}

async fn export(
    client: &Client,
    holder: Option<String>,
    path: Option<&Path>,
    out: Output,
) -> Result<()> {
    let mut file = path.map(|path| Pending::begin(path, Readers::Everyone)).transpose()?;
    let mut response = client
        .send(client.request(Method::GET, &["numbers", "export"]).query(&[("holder", holder)]))
        .await?;
    let mut lines = 0;
    while let Some(chunk) = response.chunk().await? {
        lines += memchr::memchr_iter(b'\n', &chunk).count();
        match &mut file {
            Some(file) => file.file().write_all(&chunk)?,
            None => output::write(&chunk),
        }
    }
    let Some(file) = file else { return Ok(()) };
    file.replace(&[])?;
    let rows = lines.saturating_sub(1);
    out.show(&json!({"rows": rows}), |_| format!("Exported {}.", counted(rows, "range")))
}

fn describe_movement(movement: Movement) -> String {
    format!(
        "{} added, {} moved, {} removed",
        grouped(movement.added),
        grouped(movement.moved),
        grouped(movement.removed)
    )
}

fn describe_change(change: &LedgerChange) -> String {
    impact::report(
        &format!("{}: {}.", counted(change.numbers, "number"), describe_movement(change.movement)),
        &change.impact,
        change.dry_run,
    )
}

fn describe_import(report: &ImportReport) -> String {
    let mut text = fields([
        ("Format", report.format.clone()),
        ("Source", format!("{} (layer: {})", report.source, label(&report.layer))),
        ("Rows", format!("{} taken of {}", grouped(report.assigned_rows), grouped(report.rows))),
        ("Holders", format!("{} ({} new)", grouped(report.holders), grouped(report.new_holders))),
        ("Numbers", format!("{}: {}", grouped(report.numbers), describe_movement(report.movement))),
    ]);
    for (reason, count) in &report.skipped {
        text += &format!("\nSkipped {}: {reason}\n", counted(count, "row"));
        text.extend(
            report
                .skipped_examples
                .get(reason)
                .into_iter()
                .flatten()
                .map(|example| format!("  {example}\n")),
        );
    }
    text.extend(report.warnings.iter().map(|warning| format!("\nWarning: {warning}.\n")));
    if report.needs_force {
        text +=
            "\nThis removes more than a tenth of the source, so the import will need --force.\n";
    }
    impact::report(&text, &report.impact, report.dry_run)
}

fn describe_lookup(lookup: &Lookup) -> String {
    let spc = lookup.spc.as_ref().map(|spc| format!(", SPC {spc}"));
    let holder = lookup
        .holder
        .as_ref()
        .map(|handle| format!("{handle} ({}{})", optional(&lookup.name), optional(&spc)));
    let mut text = fields([
        ("Number", lookup.number.clone()),
        ("As of", moment(lookup.at)),
        (
            "Holder",
            holder.unwrap_or(if lookup.delegates.is_empty() { "nobody" } else { "" }.to_owned()),
        ),
        ("Source", optional(&lookup.source)),
    ]);
    if !lookup.delegations.is_empty() {
        let rows = lookup.delegations.iter().map(|step| {
            [step.id.to_string(), "  ".repeat(step.depth.saturating_sub(1)) + &step.to]
        });
        text += &format!("\n{}", table(["delegation", "to"], rows));
    }
    if !lookup.certificates.is_empty() {
        let rows = lookup.certificates.iter().map(|covering| {
            [
                covering.serial.clone(),
                covering.holder.clone(),
                label(&covering.role),
                moment(covering.not_after),
            ]
        });
        text += &format!("\n{}", table(["certificate", "holder", "role", "expires"], rows));
    }
    text
}
