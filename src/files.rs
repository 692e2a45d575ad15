//! Files, with their paths in every error. They are written so that a crash leaves the old one or the new one, and never part of either.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

#[derive(Clone, Copy)]
pub enum Readers {
    Everyone = 0o644,
    Owner = 0o600,
}

/// A file that appears at its path when it is finished. Beginning one shows early whether it can be written.
pub struct Pending<'a> {
    path: &'a Path,
    file: NamedTempFile,
}

#[derive(Debug, thiserror::Error)]
#[error("{} cannot be written: {cause}", path.display())]
pub struct Unwritable {
    path: PathBuf,
    cause: io::Error,
}

impl<'a> Pending<'a> {
    pub fn begin(path: &'a Path, readers: Readers) -> Result<Self, Unwritable> {
        writing(path, || {
            if path.is_dir() {
                return Err(io::ErrorKind::IsADirectory.into());
            }
            let folder = if is_device(path) { &std::env::temp_dir() } else { folder_of(path) };
            let file = tempfile::Builder::new()
                .prefix(".stirca")
                .permissions(Permissions::from_mode(readers as u32))
                .tempfile_in(folder);
            // The cause would name the temporary file.
            Ok(Self { path, file: file.map_err(|error| error.kind())? })
        })
    }

    pub fn file(&mut self) -> &mut File {
        self.file.as_file_mut()
    }

    /// Adds `rest`, and puts the file in place of any that is there.
    pub fn replace(mut self, rest: &[u8]) -> Result<(), Unwritable> {
        writing(self.path, || {
            self.file().write_all(rest)?;
            if is_device(self.path) {
                let mut device = File::options().append(true).open(self.path)?;
                return io::copy(&mut self.file.reopen()?, &mut device).map(drop);
            }
            self.file().sync_all()?;
            self.file.persist(self.path)?;
            File::open(folder_of(self.path))?.sync_all()
        })
    }

    /// The same, but fails if a file is there.
    pub fn create(mut self, rest: &[u8]) -> Result<(), Unwritable> {
        writing(self.path, || {
            self.file().write_all(rest)?;
            self.file().sync_all()?;
            self.file.persist_noclobber(self.path)?;
            File::open(folder_of(self.path))?.sync_all()
        })
    }
}

pub fn replace(path: &Path, contents: &[u8], readers: Readers) -> Result<(), Unwritable> {
    Pending::begin(path, readers)?.replace(contents)
}

pub fn rename(from: &Path, to: &Path) -> Result<(), Unwritable> {
    writing(to, || std::fs::rename(from, to))
}

/// What `parse` makes of each file, or a message that names the one at fault.
pub fn read_each<T>(
    paths: &[PathBuf],
    what: &str,
    parse: fn(&[u8]) -> Result<T, String>,
) -> Result<Vec<T>, String> {
    let read = |path: &PathBuf| {
        let bytes = std::fs::read(path).map_err(|error| error.to_string());
        bytes
            .and_then(|bytes| parse(&bytes))
            .map_err(|why| format!("{} cannot be read as {what}: {why}", path.display()))
    };
    paths.iter().map(read).collect()
}

fn writing<T>(path: &Path, work: impl FnOnce() -> io::Result<T>) -> Result<T, Unwritable> {
    work().map_err(|cause| Unwritable { path: path.to_owned(), cause })
}

/// A device or a pipe, such as /dev/stdout, is written to and not replaced.
fn is_device(path: &Path) -> bool {
    path.metadata().is_ok_and(|existing| !existing.is_file())
        || path.starts_with("/dev") && path.is_symlink()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
