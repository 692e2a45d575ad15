//! Finding PostgreSQL's programs, and running them as a user that they accept.

use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::Error;

/// Where distributions keep one folder for each major version, off the PATH.
const VERSIONED: [(&str, &str); 4] = [
    ("/usr/lib/postgresql", ""),
    ("/usr", "pgsql-"),
    ("/opt/homebrew/opt", "postgresql@"),
    ("/usr/local/opt", "postgresql@"),
];

pub struct Programs {
    folder: PathBuf,
    /// PostgreSQL refuses to run as root, so root runs it as this user and group.
    pub account: Option<(u32, u32)>,
}

impl Programs {
    /// The programs of major version `wanted`, or the newest.
    pub fn find(wanted: Option<u32>) -> Result<Self, Error> {
        let mut found: Vec<_> = folders()
            .into_iter()
            .filter_map(|folder| Some((major_version(&folder)?, folder)))
            .collect();
        found.sort_by_key(|(version, _)| std::cmp::Reverse(*version));
        let newest = found.first().ok_or(Error::NotInstalled)?.0;
        let wanted = wanted.unwrap_or(newest);
        let (_, folder) = found
            .into_iter()
            .find(|(version, _)| *version == wanted)
            .ok_or(Error::OtherVersion { data: wanted, installed: newest })?;
        Ok(Self {
            folder,
            account: rustix::process::geteuid().is_root().then(unprivileged_account),
        })
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.folder.join(program));
        // Its own process group keeps a terminal's Ctrl-C from reaching it before the server has drained.
        command
            .env_clear()
            .env("LC_ALL", "C")
            .current_dir("/")
            .stdin(Stdio::null())
            .process_group(0);
        if let Some((user, group)) = self.account {
            command.uid(user).gid(group);
        }
        stop_with_parent(&mut command);
        command
    }
}

fn folders() -> Vec<PathBuf> {
    if let Some(chosen) = std::env::var_os("STIRCA_POSTGRES_BIN") {
        return vec![chosen.into()];
    }
    let versioned = VERSIONED.iter().flat_map(|(parent, prefix)| {
        let entries = std::fs::read_dir(parent).into_iter().flatten().flatten();
        entries
            .filter(move |entry| entry.file_name().to_string_lossy().starts_with(prefix))
            .map(|entry| entry.path().join("bin"))
    });
    let path = std::env::var_os("PATH").unwrap_or_default();
    versioned
        .chain(std::env::split_paths(&path))
        .filter(|folder| folder.join("initdb").exists())
        .collect()
}

/// From `postgres (PostgreSQL) 15.18 (Debian ...)`.
fn major_version(folder: &Path) -> Option<u32> {
    let output = Command::new(folder.join("postgres")).arg("--version").output().ok()?;
    String::from_utf8_lossy(&output.stdout)
        .split(|c: char| !c.is_ascii_digit())
        .find_map(|digits| digits.parse().ok())
}

/// The `postgres` account, or failing that `nobody`.
fn unprivileged_account() -> (u32, u32) {
    let id = |flag| {
        String::from_utf8(Command::new("id").args([flag, "postgres"]).output().ok()?.stdout)
            .ok()?
            .trim()
            .parse()
            .ok()
    };
    id("-u").zip(id("-g")).unwrap_or((65534, 65534))
}

/// Has the kernel ask for a fast shutdown when the spawning thread dies, even by SIGKILL.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn stop_with_parent(command: &mut Command) {
    use rustix::process::{Signal, set_parent_process_death_signal};
    // SAFETY: only the child can set this, between fork and exec. The hook is one system call, and
    // neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::INT))?)) };
}

#[cfg(not(target_os = "linux"))]
fn stop_with_parent(_: &mut Command) {}
