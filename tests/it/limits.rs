//! Slow clients, fast clients, and a shutdown in the middle of a request.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::process::free_port;
use crate::support::*;

fn send(port: u16, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn answer(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn a_slow_client_is_cut_off_and_a_shutdown_lets_a_request_finish() {
    let port = free_port();
    let mut ca = Ca::start_with(&format!("--http-listen 127.0.0.1:{port}"));
    let half = format!(
        "POST /api/v1/holders HTTP/1.1\r\nhost: x\r\nconnection: close\r\nauthorization: Bearer {}\r\ncontent-length: 14\r\n\r\n{{\"handle\"",
        ca.token
    );
    let (headers, body) = (send(port, "GET /healthz HTTP/1.1\r\n"), send(port, &half));
    assert_contains(&answer(headers), "408");
    assert_contains(&answer(body), "too slowly");

    let mut unfinished = send(port, &half.replace("host: x", "host: x\r\nexpect: 100-continue"));
    unfinished.read_exact(&mut [0; 25]).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| ca.stop());
        eventually("it takes no new connection", || TcpStream::connect(("127.0.0.1", port)).err());
        unfinished.write_all(b":\"a\"}").unwrap();
        assert_contains(&answer(unfinished), "201 Created");
    });
}

#[test]
fn strangers_are_limited_by_the_address_that_a_trusted_proxy_gives() {
    for (flags, status_of_another) in [("--trusted-proxy 127.0.0.1,::1", 200), ("", 429)] {
        let ca = Ca::start_with(&format!("--rate-limit 1 {flags}"));
        let get = |path: &str, client: &str| {
            ca.http
                .get(format!("{}{path}", ca.url))
                .header("x-forwarded-for", client)
                .send()
                .unwrap()
                .status()
        };
        let statuses = eventually("the allowance is used up", || {
            (get("/login", "192.0.2.1") == 429)
                .then(|| [(); 5].map(|()| get("/login", "192.0.2.2")))
        });
        assert_eq!(statuses.iter().max().unwrap().as_u16(), status_of_another);
        assert_eq!(get("/root.pem", "192.0.2.1"), 200);
        ca.get("holders");
        eventually("bad tokens are limited too", || {
            (get("/api/v1/holders", "192.0.2.1") == 429).then_some(())
        });
    }
}
