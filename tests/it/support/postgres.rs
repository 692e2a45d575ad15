//! A PostgreSQL that is not the server's own, nodes that share it, and a proxy that can cut them off.

use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::process::{Daemon, free_port, run};
use super::{Ca, eventually};

pub struct Postgres {
    server: Option<Daemon>,
    pub port: u16,
    folder: TempDir,
}

/// Another node of a CA, as a process of its own.
pub struct Node {
    pub process: Daemon,
    pub url: String,
    start: Command,
}

pub struct Proxy {
    pub port: u16,
    open: Arc<AtomicBool>,
    streams: Arc<Mutex<Vec<TcpStream>>>,
}

pub fn database_url(port: u16) -> String {
    format!("postgres://stirca@127.0.0.1:{port}/postgres?sslmode=disable")
}

impl Postgres {
    pub fn start() -> Self {
        Self::made_by(
            "initdb",
            &["--auth=trust", "--username=stirca", "--encoding=UTF8", "--no-sync"],
        )
    }

    pub fn standby(&self) -> Self {
        Self::made_by(
            "pg_basebackup",
            &[
                "--dbname",
                &database_url(self.port),
                "--write-recovery-conf",
                "--checkpoint=fast",
                "--no-sync",
            ],
        )
    }

    /// SIGKILL, to the server and all its children.
    pub fn kill(&mut self) {
        let Some(mut server) = self.server.take() else { return };
        let children = std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", server.id()))
            .unwrap_or_default();
        for child in children.split_whitespace().filter_map(|id| Pid::from_raw(id.parse().ok()?)) {
            let _ = kill_process(child, Signal::KILL);
        }
        server.stop(Signal::KILL);
    }

    pub fn restart(&mut self) {
        self.kill();
        let mut postgres = self.command("postgres");
        postgres.args(["-D", "data", "-k", "", "-h", "127.0.0.1", "-p", &self.port.to_string()]);
        // It refuses to start until the last of its predecessor's children has gone.
        self.server = Some(eventually("PostgreSQL starts", || {
            Daemon::try_start(&mut postgres, "ready to accept").ok()
        }));
    }

    fn made_by(program: &str, arguments: &[&str]) -> Self {
        let mut postgres =
            Self { server: None, port: free_port(), folder: tempfile::tempdir().unwrap() };
        if rustix::process::geteuid().is_root() {
            std::os::unix::fs::chown(postgres.folder.path(), Some(65534), Some(65534)).unwrap();
        }
        run(postgres.command(program).args(arguments).args(["-D", "data"]), &[]).ok();
        postgres.restart();
        postgres
    }

    fn command(&self, program: &str) -> Command {
        let installed = std::fs::read_dir("/usr/lib/postgresql")
            .into_iter()
            .flatten()
            .map(|version| version.unwrap().path().join("bin").join(program));
        let mut command = Command::new(
            installed.filter(|path| path.exists()).max().unwrap_or(PathBuf::from(program)),
        );
        if rustix::process::geteuid().is_root() {
            command.uid(65534).gid(65534);
        }
        command.current_dir(self.folder.path()).env("LC_ALL", "C").env("HOME", self.folder.path());
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.stop(Signal::QUIT);
        }
    }
}

impl Node {
    /// Its data directory is `name` in the CA's folder. Unless it is repository-only, it gets the CA's master key.
    pub fn start(ca: &Ca, name: &str, database_port: u16, flags: &str) -> Self {
        std::fs::create_dir_all(ca.path(name)).unwrap();
        if !flags.contains("--repository-only") {
            ca.write(&format!("{name}/master.key"), ca.read("data/master.key"));
        }
        let (port, database) = (free_port(), database_url(database_port));
        let mut start = ca.command(&format!("stirca serve --data-dir {name} --listen 127.0.0.1:0 --http-listen 127.0.0.1:{port} --workers 1 --database-url {database} {flags}"));
        Self {
            process: Daemon::start(&mut start, "is ready"),
            url: format!("http://127.0.0.1:{port}"),
            start,
        }
    }

    pub fn kill_and_restart(&mut self) {
        self.process.stop(Signal::KILL);
        self.process =
            eventually("the node starts", || Daemon::try_start(&mut self.start, "is ready").ok());
    }

    /// One of the CA's URLs, on this node.
    pub fn at(&self, url: &str) -> String {
        format!("{}/{}", self.url, url.splitn(4, '/').last().unwrap())
    }
}

impl Proxy {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", free_port())).unwrap();
        let proxy = Self {
            port: listener.local_addr().unwrap().port(),
            open: Arc::new(true.into()),
            streams: Arc::default(),
        };
        let (open, streams) = (proxy.open.clone(), proxy.streams.clone());
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let mut streams = streams.lock().unwrap();
                let Some(server) = open
                    .load(Ordering::SeqCst)
                    .then(|| TcpStream::connect(("127.0.0.1", target)).ok())
                    .flatten()
                else {
                    continue;
                };
                for (from, to) in [(&client, &server), (&server, &client)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    let _ = to.set_nodelay(true);
                    std::thread::spawn(move || {
                        (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both))
                    });
                }
                streams.extend([client, server]);
            }
        });
        proxy
    }

    /// Breaks every connection, and says whether new ones get through.
    pub fn cut(&self, then_open: bool) {
        let mut streams = self.streams.lock().unwrap();
        self.open.store(then_open, Ordering::SeqCst);
        streams.drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
    }
}
