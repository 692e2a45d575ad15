//! A plain HTTP server of the files in a folder, as another CA's repository might be.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, Mutex};

pub struct Site {
    /// `127.0.0.1:PORT`
    pub host: String,
    /// The path and status of each request so far.
    log: Arc<Mutex<Vec<String>>>,
}

impl Site {
    /// A URL's query is its answer's Cache-Control. `/moved` redirects.
    pub fn start(folder: &Path) -> Self {
        let (listener, folder, log) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            folder.to_owned(),
            Arc::<Mutex<Vec<_>>>::default(),
        );
        let site = Self { host: listener.local_addr().unwrap().to_string(), log: log.clone() };
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let head = Vec::from_iter(
                    BufReader::new(&stream)
                        .lines()
                        .map_while(Result::ok)
                        .take_while(|line| !line.is_empty()),
                );
                let target = head[0].split(' ').nth(1).unwrap();
                let (path, control) = target.split_once('?').unwrap_or((target, "max-age=600"));
                let (status, body) = match std::fs::read(folder.join(&path[1..])) {
                    Ok(_)
                        if head
                            .iter()
                            .any(|line| line.eq_ignore_ascii_case("if-none-match: \"1\"")) =>
                    {
                        (304, Vec::new())
                    }
                    Ok(body) => (200, body),
                    Err(_) => (if path == "/moved" { 302 } else { 404 }, Vec::new()),
                };
                log.lock().unwrap().push(format!("{path} {status}"));
                let head = format!(
                    "HTTP/1.1 {status} X\r\netag: \"1\"\r\ncache-control: {control}\r\nlocation: /leaf.pem\r\ncontent-length: {}\r\nconnection: close\r\n\r\n",
                    body.len()
                );
                let _ = stream.write_all(&[head.as_bytes(), &body].concat());
            }
        });
        site
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.host)
    }

    /// The requests since this was last called.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.log.lock().unwrap())
    }
}
