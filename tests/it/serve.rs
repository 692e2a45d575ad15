//! The `serve` command as a process: its files, its private database, and its refusals.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;

use rustix::process::Signal;

use crate::support::process::{Daemon, Ran, command, free_port, run};
use crate::support::*;

fn serve(folder: &Path, flags: &str) -> Daemon {
    Daemon::start(&mut command(folder, &format!("stirca serve {flags}")), "is ready")
}

fn stirca(folder: &Path, arguments: &str) -> Ran {
    run(&mut command(folder, &format!("stirca {arguments}")), &[])
}

#[test]
fn it_recovers_from_sigkill_refuses_a_twin_and_stops_cleanly() {
    let folder = tempfile::tempdir().unwrap();
    let (home, name) =
        (folder.path(), format!("a directory, far too deep for a socket/{}", "x".repeat(120)));
    let (at, listen) =
        (format!("--data-dir '{name}'"), format!("--listen 127.0.0.1:{}", free_port()));
    let mut server = serve(home, &format!("{at} {listen}"));
    stirca(home, &format!("holder add north {at}")).ok();
    assert_contains(
        &stirca(home, &format!("serve {at} --listen 127.0.0.1:0")).refused(),
        "already running",
    );
    let file = |file: &str| home.join(&name).join(file);
    let anchors = || ["root.pem", "tls-ca.pem"].map(|name| std::fs::read(file(name)).unwrap());
    let before = anchors();

    server.stop(Signal::KILL);
    for remade in ["root.pem", "tls-ca.pem", "client.toml"] {
        std::fs::remove_file(file(remade)).unwrap();
    }
    let mut server = serve(home, &format!("{at} {listen}"));
    stirca(home, &format!("{at} holder show north")).ok();
    assert_eq!(anchors(), before);
    assert_eq!(
        ["master.key", "client.toml"].map(|name| file(name)
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777),
        [0o600; 2]
    );
    assert_eq!(server.stop(Signal::TERM), Some(0));
    assert!(!file("postgres/data/postmaster.pid").exists());
    assert_contains(
        &stirca(home, &format!("{at} holder list")).refused(),
        "is `stirca serve` running",
    );
}

#[test]
fn it_runs_as_an_ordinary_user() {
    let folder = tempfile::tempdir().unwrap();
    let mut start = std::process::Command::new(folder.path().join("stirca"));
    // By another process, so that no descriptor of ours is open for writing to a program about to run.
    run(command(folder.path(), "cp").args([env!("CARGO_BIN_EXE_stirca"), "stirca"]), &[]).ok();
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(folder.path(), Some(65534), Some(65534)).unwrap();
        start.uid(65534).gid(65534);
    }
    let _server = Daemon::start(
        start
            .args(["serve", "--data-dir", "data", "--listen", "127.0.0.1:0"])
            .current_dir(folder.path()),
        "is ready",
    );
    stirca(folder.path(), "--data-dir data holder add north").ok();
}

#[test]
fn a_missing_or_wrong_master_key_and_a_changed_url_stop_the_start() {
    let mut ca = Ca::start_with("--public-url https://ca.example.net");
    ca.stop();
    let (key, root, flags) =
        (ca.read("data/master.key"), ca.read("data/root.pem"), "serve --listen 127.0.0.1:0");
    std::fs::remove_file(ca.path("data/master.key")).unwrap();
    ca.refuses(flags, "master.key is missing");
    assert!(!ca.path("data/master.key").exists());
    ca.write("data/master.key", "ab".repeat(32));
    ca.refuses(flags, "not this database's master key");
    ca.write("data/master.key", key);
    ca.refuses(&format!("{flags} --demo"), "this is a real CA");
    ca.refuses(
        &format!("{flags} --public-url https://new.example.net"),
        "recorded as https://ca.example.net",
    );
    assert_eq!(
        ca.run(&format!("stirca {flags} --public-url http://new.example.net")).code,
        Some(2)
    );

    drop(serve(
        ca.folder(),
        "--data-dir data --listen 127.0.0.1:0 --public-url https://new.example.net --change-public-url",
    ));
    assert_contains(
        &serve(ca.folder(), "--data-dir data --listen 127.0.0.1:0").output(),
        "https://new.example.net",
    );
    assert_eq!(ca.read("data/root.pem"), root);
}

#[test]
fn the_operators_certificate_is_served_and_reloaded_and_plain_http_is_added() {
    let folder = tempfile::tempdir().unwrap();
    let (home, port, plain) = (folder.path(), free_port(), free_port());
    let make = || {
        run(&mut command(home, "openssl req -x509 -newkey rsa:2048 -nodes -keyout tls.key -out tls.pem -subj /CN=x -addext subjectAltName=DNS:localhost"), &[]).ok()
    };
    let curl = |url: String| {
        run(&mut command(home, &format!("curl -sSf --cacert tls.pem {url}/readyz")), &[])
    };
    make();
    let _server = serve(
        home,
        &format!(
            "--listen 127.0.0.1:{port} --http-listen 127.0.0.1:{plain} --tls-cert tls.pem --tls-key tls.key"
        ),
    );
    curl(format!("https://localhost:{port}")).ok();
    curl(format!("http://localhost:{plain}")).ok();
    curl(format!("--http2-prior-knowledge http://localhost:{plain}")).ok();
    stirca(home, "holder list").ok();
    make();
    eventually("the new certificate is served", || {
        (curl(format!("https://localhost:{port}")).code == Some(0)).then_some(())
    });
}

#[test]
fn the_commands_that_the_demo_prints_work() {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--demo --listen 127.0.0.1:{}", free_port());
    drop(serve(folder.path(), &flags));
    let server = serve(folder.path(), &flags);
    assert!(folder.path().join("stirca-demo").exists() && !folder.path().join("stirca").exists());
    let script = server.output().split("In another terminal:").nth(1).unwrap().to_owned();
    let transcript = run(&mut command(folder.path(), "bash"), script.as_bytes()).text;
    for expected in [
        "Northwind Telecom",
        "IA5STRING         :12025550110",
        "Yes: this certificate may speak",
        "No: this certificate may not",
    ] {
        assert_contains(&transcript, expected);
    }
}

#[test]
fn a_port_is_not_shared_with_another_node_and_a_stop_lets_a_request_finish() {
    let (folder, plain) = (tempfile::tempdir().unwrap(), free_port());
    let (home, listen) = (folder.path(), format!("--listen 127.0.0.1:{} --workers 3", free_port()));
    let mut server = serve(home, &format!("{listen} --http-listen 127.0.0.1:{plain}"));
    assert_contains(
        &stirca(home, &format!("serve {listen} --data-dir other")).refused(),
        "cannot listen on",
    );

    let connect = || TcpStream::connect(("127.0.0.1", plain));
    let mut stream = connect().unwrap();
    stream
        .write_all(
            b"POST /ocsp HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n",
        )
        .unwrap();
    stream.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(server.stop(Signal::TERM), Some(0)));
        eventually("it takes no more connections", || connect().err());
        stream.write_all(b"x").unwrap();
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer).unwrap();
        assert!(answer.starts_with(b"HTTP/1.1 200"));
    });
}
