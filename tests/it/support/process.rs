//! Running programs, ours and other people's.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Value, eventually};

pub struct Ran {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    /// Both streams.
    pub text: String,
}

impl Ran {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, Some(0), "{}", self.text);
        self
    }

    /// The message of a refusal.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(self.code, Some(1), "{}", self.text);
        self.text
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}", self.text))
    }
}

/// A command line split at spaces, except between single quotes. `stirca` is the binary under test.
pub fn command(folder: &Path, line: &str) -> Command {
    let pieces = line.split('\'').enumerate();
    let mut words = pieces.flat_map(|(index, piece)| {
        if index % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() }
    });
    let program = words.next().unwrap();
    let mut command =
        Command::new(if program == "stirca" { env!("CARGO_BIN_EXE_stirca") } else { program });
    for (name, _) in std::env::vars()
        .filter(|(name, _)| name.starts_with("STIRCA_") && name != "STIRCA_POSTGRES_BIN")
    {
        command.env_remove(name);
    }
    command.args(words).current_dir(folder).env("NO_PROXY", "*").env("XDG_DATA_HOME", folder);
    command
}

pub fn run(command: &mut Command, input: &[u8]) -> Ran {
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    let mut child = child.unwrap_or_else(|error| {
        panic!("{command:?}: {error}; scripts/test installs what the tests need")
    });
    let _ = child.stdin.take().unwrap().write_all(input);
    let output = child.wait_with_output().unwrap();
    let text = String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned();
    Ran { code: output.status.code(), stdout: output.stdout, text }
}

/// A program that runs until it is signalled or dropped.
pub struct Daemon {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Daemon {
    /// Starts it, and waits until it has printed `ready`.
    #[track_caller]
    pub fn start(command: &mut Command, ready: &str) -> Self {
        Self::try_start(command, ready).unwrap_or_else(|output| panic!("it exited: {output}"))
    }

    /// The same, or its output if it exits first.
    pub fn try_start(command: &mut Command, ready: &str) -> Result<Self, String> {
        let log = tempfile::NamedTempFile::new().unwrap();
        let output = || std::fs::File::options().append(true).open(log.path()).unwrap();
        let child = command
            .stdin(Stdio::null())
            .stdout(output())
            .stderr(output())
            .spawn()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let mut daemon = Self { child, log };
        let is_running = eventually("it is ready", || {
            if daemon.output().contains(ready) {
                Some(true)
            } else {
                daemon.child.try_wait().unwrap().map(|_| false)
            }
        });
        if is_running { Ok(daemon) } else { Err(daemon.output()) }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    /// Sends the signal, and gives the exit code.
    pub fn stop(&mut self, signal: Signal) -> Option<i32> {
        if self.child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
        self.child.wait().unwrap().code()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.stop(Signal::TERM);
    }
}

/// A loopback port that is free, and outside the range from which the kernel picks others'.
pub fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let candidate = || {
        (12_000
            + (std::process::id() * 397 + NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
                % 20_000) as u16
    };
    let is_free = |&port: &u16| {
        std::net::TcpListener::bind(("127.0.0.1", port)).is_ok()
            && std::net::UdpSocket::bind(("127.0.0.1", port)).is_ok()
    };
    std::iter::repeat_with(candidate).find(is_free).unwrap()
}
