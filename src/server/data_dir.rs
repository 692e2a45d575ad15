//! The data directory: what one node keeps outside the database.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::StartError;
use crate::files::{self, Pending, Readers};
use crate::pki::master_key::MasterKey;

pub const ROOT: &str = "root.pem";
pub const TLS_CA: &str = "tls-ca.pem";
pub const CLIENT: &str = "client.toml";
pub const MASTER_KEY: &str = "master.key";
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
                "another stirca is already running in {}; stop it, or use another --data-dir",
                path.display()
            ))),
            Err(TryLockError::Error(error)) => Err(failed(error)),
        }
    }

    /// The master key, which is made only for a database that has never been used.
    pub fn master_key(&self, installed: bool) -> Result<MasterKey, StartError> {
        let path = self.path.join(MASTER_KEY);
        if !installed && !path.exists() {
            Pending::begin(&path, Readers::Owner)
                .and_then(|file| file.create(MasterKey::generate_text().as_bytes()))
                .map_err(|error| unwritable(&path, &error))?;
        }
        read_master_key(&path)
    }

    pub fn write(&self, name: &str, contents: &[u8], readers: Readers) -> Result<(), StartError> {
        let path = self.path.join(name);
        files::replace(&path, contents, readers).map_err(|error| unwritable(&path, &error))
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

fn unwritable(path: &Path, error: &std::io::Error) -> StartError {
    StartError::new(format!("{} cannot be written: {error}", path.display()))
}
