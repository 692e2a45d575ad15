//! `stirca backup`, `stirca restore` and `stirca master-key`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context as _, Result};
use reqwest::Method;
use serde_json::json;

use super::Context;
use super::client::{Client, remote_url};
use crate::files::{Pending, Readers};
use crate::server::{data_dir, maintenance};

#[derive(clap::Args)]
pub struct Database {
    /// An outside PostgreSQL [default: the data directory's private one]
    #[arg(long, env = "STIRCA_DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,
}

#[derive(clap::Args)]
pub struct Backup {
    file: PathBuf,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Args)]
pub struct Restore {
    file: PathBuf,
    /// The master key that the CA had when the backup was made
    #[arg(long, value_name = "FILE")]
    master_key: PathBuf,
    #[command(flatten)]
    database: Database,
}

#[derive(clap::Subcommand)]
pub enum MasterKey {
    /// Seal every stored secret under a new key. Every node must be stopped
    Rotate(Database),
}

impl Backup {
    /// Through the server when one is running, and otherwise straight from the database.
    pub async fn run(self, context: &Context) -> Result<()> {
        let mut file = Pending::begin(&self.file, Readers::Owner)?;
        let (directory, url) = (context.data_dir(), self.database.database_url.as_deref());
        if url.is_none() && (remote_url(context).is_some() || data_dir::is_in_use(&directory)) {
            let client = Client::new(context)?;
            let mut response = client.send(client.request(Method::GET, &["backup"])).await?;
            while let Some(chunk) =
                response.chunk().await.context("the backup was cut short, and was not saved")?
            {
                file.file().write_all(&chunk)?;
            }
        } else {
            maintenance::back_up(&directory, url, async |chunk| file.file().write_all(&chunk))
                .await?;
        }
        let bytes = file.file().metadata()?.len();
        file.replace(&[])?;
        context.out.show(&json!({"file": self.file.to_string_lossy(), "bytes": bytes}), |_| {
            format!(
                "Saved {}. A restore also needs master.key: keep a copy of that elsewhere.",
                self.file.display()
            )
        })
    }
}

impl Restore {
    pub async fn run(self, context: &Context) -> Result<()> {
        let (input, directory) = (
            std::fs::File::open(&self.file)
                .with_context(|| format!("{} cannot be read", self.file.display()))?,
            context.data_dir(),
        );
        maintenance::restore(
            input,
            &directory,
            &self.master_key,
            self.database.database_url.as_deref(),
        )
        .await?;
        let outside = if self.database.database_url.is_some() { " --database-url URL" } else { "" };
        context.out.show(&json!({"data_dir": directory.to_string_lossy()}), |_| {
            format!("Restored. Start it with `stirca serve --data-dir {}{outside}`, and then make again any ports and revocations that came after the backup.", directory.display())
        })
    }
}

impl MasterKey {
    pub async fn run(self, context: &Context) -> Result<()> {
        let Self::Rotate(database) = self;
        let (secrets, old) =
            maintenance::rotate_master_key(&context.data_dir(), database.database_url.as_deref())
                .await?;
        context.out.show(&json!({"secrets": secrets, "old_key": old.to_string_lossy()}), |_| {
            format!("Sealed {secrets} secrets under a new master.key. Copy it to every node, and make a new backup.\nEarlier backups need the old key, now in {}; move that away.", old.display())
        })
    }
}
