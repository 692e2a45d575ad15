//! A private PostgreSQL cluster, supervised by this process and reached only by a Unix socket.
//!
//! The caller must hold the lock on the directory, so any server found running in it is an orphan.

mod programs;

use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::process::Child;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use programs::Programs;
use rustix::process::{Pid, Signal, kill_process};
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{Connection, PgConnection};

const USER: &str = "stirca";
const PORT: u16 = 5432;
const SETTINGS: [&str; 7] = [
    "listen_addresses=",
    "port=5432",
    "unix_socket_permissions=0700",
    "max_wal_size=2GB",
    "random_page_cost=1.1",
    // A failed statement's text or detail could hold numbers.
    "log_min_error_statement=panic",
    "log_error_verbosity=terse",
];

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "PostgreSQL's server programs were not found: install them (`apt install postgresql`), \
         name their folder in STIRCA_POSTGRES_BIN, or pass --database-url"
    )]
    NotInstalled,
    #[error(
        "the private database was made by PostgreSQL {data}, and only {installed} is installed; nothing was changed. \
         Install PostgreSQL {data} beside it (`apt install postgresql-{data}`) and start again. \
         To move to {installed}, then run `stirca backup`, and `stirca restore` into a new data directory"
    )]
    OtherVersion { data: u32, installed: u32 },
    #[error("the private database could not be created: {0}")]
    Create(String),
    #[error("the private database did not start; the end of {} says:\n{tail}", log.display())]
    Start { log: PathBuf, tail: String },
    #[error("the private database's directory: {0}")]
    Io(#[from] io::Error),
}

/// Stops the cluster when dropped.
pub struct Cluster {
    home: Home,
    stop: Option<mpsc::Sender<()>>,
    supervisor: Option<JoinHandle<()>>,
}

/// The cluster's directory, by a path that is short enough for a socket and that needs no right to
/// the directories above it: on Linux, that of an open descriptor which PostgreSQL inherits.
struct Home {
    path: PathBuf,
    _descriptor: File,
}

impl Cluster {
    /// Starts the cluster in `directory`, creating it if need be, and waits until it takes connections.
    pub async fn start(directory: &Path) -> Result<Self, Error> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        let home = Home::open(directory)?;
        let version = fs::read_to_string(home.path.join("data/PG_VERSION")).ok();
        let programs = Programs::find(version.as_ref().and_then(|text| text.trim().parse().ok()))?;
        if let Some((user, group)) = programs.account {
            hand_over(directory, user, group)?;
        }
        if version.is_none() {
            create(&programs, &home.path)?;
        }
        stop_orphan(&home.path).await;

        let log_path = directory.join("log");
        let log = File::options().create(true).append(true).mode(0o600).open(&log_path)?;
        let (stop, stopped) = mpsc::channel();
        let (failed, failure) = mpsc::channel();
        let path = home.path.clone();
        let supervisor = std::thread::Builder::new()
            .name("postgres".into())
            .spawn(move || supervise(&programs, &path, &log, &stopped, &failed))?;
        let cluster = Self { home, stop: Some(stop), supervisor: Some(supervisor) };

        // Recovery after a crash takes as long as it takes; only a server that keeps exiting has failed.
        let (began, mut exits) = (Instant::now(), 0);
        loop {
            if let Ok(connection) = PgConnection::connect_with(&cluster.options()).await {
                let _ = connection.close().await;
                return Ok(cluster);
            }
            exits += failure.try_iter().count();
            if exits >= 20 || began.elapsed() > Duration::from_secs(900) {
                let text = String::from_utf8_lossy(&fs::read(&log_path)?).into_owned();
                let lines: Vec<_> = text.lines().collect();
                return Err(Error::Start {
                    log: log_path,
                    tail: lines[lines.len().saturating_sub(4)..].join("\n"),
                });
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    pub fn options(&self) -> PgConnectOptions {
        self.home.options()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(supervisor) = self.supervisor.take() {
            let _ = supervisor.join();
        }
    }
}

impl Home {
    fn open(directory: &Path) -> io::Result<Self> {
        let descriptor = File::open(directory)?;
        let by_descriptor = PathBuf::from(format!("/proc/self/fd/{}", descriptor.as_raw_fd()));
        let path = if by_descriptor.is_dir() {
            rustix::io::fcntl_setfd(&descriptor, rustix::io::FdFlags::empty())?;
            by_descriptor
        } else {
            directory.canonicalize()?
        };
        Ok(Self { path, _descriptor: descriptor })
    }

    fn options(&self) -> PgConnectOptions {
        PgConnectOptions::new_without_pgpass()
            .socket(&self.path)
            .port(PORT)
            .username(USER)
            .database("postgres")
            .ssl_mode(PgSslMode::Disable)
    }
}

/// Gives the directory to PostgreSQL's user; also all that is in it, when root has copied it here.
fn hand_over(path: &Path, user: u32, group: u32) -> io::Result<()> {
    use std::os::unix::fs::MetadataExt;
    let metadata = fs::symlink_metadata(path)?;
    if metadata.uid() == user {
        return Ok(());
    }
    if metadata.is_dir() {
        for entry in fs::read_dir(path)? {
            hand_over(&entry?.path(), user, group)?;
        }
    }
    std::os::unix::fs::lchown(path, Some(user), Some(group))
}

/// Makes the cluster under another name first, so that a crash leaves no half of one.
fn create(programs: &Programs, home: &Path) -> Result<(), Error> {
    let unfinished = home.join("data.new");
    if unfinished.exists() {
        fs::remove_dir_all(&unfinished)?;
    }
    let mut initdb = programs.command("initdb");
    initdb
        .args([
            "--auth=trust",
            "--encoding=UTF8",
            "--locale=C",
            "--data-checksums",
            "--username",
            USER,
            "--pgdata",
        ])
        .arg(&unfinished);
    let output = initdb.output()?;
    if !output.status.success() {
        return Err(Error::Create(String::from_utf8_lossy(&output.stderr).trim().to_owned()));
    }
    fs::rename(unfinished, home.join("data"))?;
    Ok(File::open(home)?.sync_all()?)
}

/// Ends a server that outlived its supervisor, and clears lock files that name some other process.
async fn stop_orphan(home: &Path) {
    let socket = home.join(format!(".s.PGSQL.{PORT}"));
    if let Ok(stream) = tokio::net::UnixStream::connect(&socket).await
        && let Some(pid) = stream.peer_cred().ok().and_then(|peer| Pid::from_raw(peer.pid()?))
    {
        let _ = kill_process(pid, Signal::INT);
    }
    let lock = home.join("data/postmaster.pid");
    let began = Instant::now();
    while let Some(pid) =
        fs::read_to_string(&lock).ok().and_then(|text| text.lines().next()?.parse::<u32>().ok())
    {
        // PostgreSQL takes a zombie, or a stranger with the old id, for a live server.
        let status = fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        if Path::new("/proc/self").exists()
            && (!status.contains("(postgres)") || status.contains("(postgres) Z"))
        {
            let _ = fs::remove_file(&lock);
            let _ = fs::remove_file(socket.with_added_extension("lock"));
        } else if began.elapsed() > Duration::from_secs(10) {
            return;
        }
        if !lock.exists() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

/// Keeps a server running until `stopped` hangs up.
fn supervise(
    programs: &Programs,
    home: &Path,
    log: &File,
    stopped: &mpsc::Receiver<()>,
    failed: &mpsc::Sender<()>,
) {
    let spawn = || {
        let mut postgres = programs.command("postgres");
        postgres.arg("-D").arg(home.join("data")).arg("-k").arg(home);
        postgres.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        postgres.stdout(log.try_clone()?).stderr(log.try_clone()?).spawn()
    };
    let mut server: io::Result<Child> = spawn();
    while stopped.recv_timeout(Duration::from_millis(250)) == Err(RecvTimeoutError::Timeout) {
        if !server.as_mut().is_ok_and(|server| matches!(server.try_wait(), Ok(None))) {
            tracing::warn!(
                error = server.err().map(|error| error.to_string()),
                "the private database stopped; starting it again"
            );
            let _ = failed.send(());
            server = spawn();
        }
    }
    if let Ok(mut server) = server {
        let _ = kill_process(Pid::from_child(&server), Signal::INT);
        let _ = server.wait();
    }
}
