//! The data directory: what one node keeps outside the database.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sqlx::postgres::PgConnectOptions;

use super::StartError;
use crate::authority::installation::Installation;
use crate::database::cluster::Cluster;
use crate::database::{self};
use crate::files::{self, Pending, Readers};
use crate::pki::master_key::MasterKey;

pub const ROOT: &str = "root.pem";
pub const TLS_CA: &str = "tls-ca.pem";
pub const CLIENT: &str = "client.toml";
pub const MASTER_KEY: &str = "master.key";
pub const NEXT_MASTER_KEY: &str = "master.key.next";
pub const DATABASE: &str = "postgres";

/// How commands on this machine reach the server.
#[derive(Serialize, Deserialize)]
pub struct ClientFile {
    pub url: String,
    pub token: String,
    /// Where to connect, whatever the URL's host resolves to.
    pub address: Option<SocketAddr>,
}

/// Locked for as long as this lives.
pub struct DataDir {
    pub path: PathBuf,
    _lock: File,
}

/// The directory to use when none is named.
pub fn default_path(demo: bool) -> PathBuf {
    let shared =
        std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let shared =
        shared.or_else(|| Some(std::env::home_dir()?.join(".local/share"))).unwrap_or_default();
    shared.join(if demo { "stirca-demo" } else { "stirca" })
}

/// Whether a server is running in the directory.
pub fn is_in_use(path: &Path) -> bool {
    File::open(path.join("lock")).is_ok_and(|lock| lock.try_lock().is_err())
}

impl ClientFile {
    pub fn read(directory: &Path) -> std::io::Result<Self> {
        let text = fs::read_to_string(directory.join(CLIENT))?;
        // The parser's own message would quote the token.
        toml::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|_| std::io::Error::other("it is not TOML with a `url` and a `token`"))
    }
}

impl DataDir {
    pub fn open(path: &Path) -> Result<Self, StartError> {
        let failed = |error: std::io::Error| {
            StartError::new(format!(
                "the data directory {} cannot be used: {error}",
                path.display()
            ))
        };
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(failed)?;
        let lock =
            File::options().create(true).append(true).open(path.join("lock")).map_err(failed)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: path.canonicalize().map_err(failed)?, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(StartError::new(format!(
                "another stirca is already running in {}; stop it first",
                path.display()
            ))),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    /// The outside database at `url`, or else the private one, started.
    pub async fn database(
        &self,
        url: Option<&str>,
    ) -> Result<(PgConnectOptions, Option<Cluster>), StartError> {
        // A private cluster is made before either of these files. Making one now would quietly start a second CA.
        let has = |name| self.path.join(name).exists();
        if url.is_none() && !has(DATABASE) && (has(ROOT) || has(MASTER_KEY)) {
            return Err(StartError::new(format!(
                "{} belongs to a CA whose database is not in it; pass its --database-url, or use another --data-dir",
                self.path.display()
            )));
        }
        self.database_to_fill(url).await
    }

    /// The same, for a restore, which may find its master key here already.
    pub async fn database_to_fill(
        &self,
        url: Option<&str>,
    ) -> Result<(PgConnectOptions, Option<Cluster>), StartError> {
        if let Some(url) = url {
            return Ok((database::parse_url(url).map_err(StartError::new)?, None));
        }
        let cluster = Cluster::start(&self.path.join(DATABASE)).await.map_err(StartError::new)?;
        Ok((cluster.options(), Some(cluster)))
    }

    /// The master key, which is made only for a database that has never been used.
    pub fn master_key(&self, existing: Option<&Installation>) -> Result<MasterKey, StartError> {
        let path = self.path.join(MASTER_KEY);
        let Some(existing) = existing else {
            if !path.exists() {
                Pending::begin(&path, Readers::Owner)
                    .and_then(|file| file.create(MasterKey::generate_text().as_bytes()))
                    .map_err(StartError::new)?;
            }
            return read_master_key(&path);
        };
        // A rotation that committed, and stopped before it could rename its key.
        if read_master_key(&self.path.join(NEXT_MASTER_KEY))
            .is_ok_and(|next| existing.is_under(&next))
        {
            self.adopt_next_master_key()?;
        }
        Some(read_master_key(&path)?)
            .filter(|key| existing.is_under(key))
            .ok_or_else(|| self.wrong_master_key())
    }

    /// Puts the next key in place of the master key, and says where the old one went.
    pub fn adopt_next_master_key(&self) -> Result<PathBuf, StartError> {
        let (path, name) = (
            self.path.join(MASTER_KEY),
            format!("master.key.before-{}", time::OffsetDateTime::now_utc().unix_timestamp_nanos()),
        );
        if let Ok(old) = fs::read(&path) {
            self.write(&name, &old, Readers::Owner)?;
        }
        files::rename(&self.path.join(NEXT_MASTER_KEY), &path).map_err(StartError::new)?;
        Ok(self.path.join(name))
    }

    pub fn wrong_master_key(&self) -> StartError {
        StartError::new(format!(
            "{} is not this database's master key; nothing was changed. Put the right one there",
            self.path.join(MASTER_KEY).display()
        ))
    }

    pub fn write(&self, name: &str, contents: &[u8], readers: Readers) -> Result<(), StartError> {
        files::replace(&self.path.join(name), contents, readers).map_err(StartError::new)
    }
}

pub fn read_master_key(path: &Path) -> Result<MasterKey, StartError> {
    let problem = match fs::read_to_string(path).map(zeroize::Zeroizing::new) {
        Ok(text) => match MasterKey::from_text(&text) {
            Some(key) => return Ok(key),
            None => "is not 64 hexadecimal digits".to_owned(),
        },
        Err(error) if error.kind() == ErrorKind::NotFound => "is missing".to_owned(),
        Err(error) => format!("cannot be read ({error})"),
    };
    Err(StartError::new(format!(
        "the master key {} {problem}. The CA's keys are encrypted under it: restore it from your backup, or copy it from another node",
        path.display()
    )))
}
