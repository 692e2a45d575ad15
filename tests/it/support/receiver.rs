//! A loopback HTTP server that stands for a holder's webhook or an operator's gateway.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;
use std::time::Duration;

use super::Value;

pub struct Receiver {
    /// `127.0.0.1:PORT`
    pub host: String,
    received: mpsc::Receiver<Received>,
}

pub struct Received {
    pub headers: HashMap<String, String>,
    pub body: String,
}

impl Receiver {
    /// Answers with each of these statuses in turn, and then always with 200.
    pub fn start(statuses: &'static [u16]) -> Self {
        let (listener, (sender, received)) =
            (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
        let host = listener.local_addr().unwrap().to_string();
        std::thread::spawn(move || {
            for (stream, status) in
                listener.incoming().zip(statuses.iter().chain(std::iter::repeat(&200)))
            {
                let mut stream = BufReader::new(stream.unwrap());
                let lines =
                    stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
                let headers: HashMap<_, _> = lines
                    .filter_map(|line| {
                        line.split_once(": ")
                            .map(|(name, value)| (name.to_lowercase(), value.to_owned()))
                    })
                    .collect();
                let mut body = String::new();
                stream
                    .by_ref()
                    .take(headers["content-length"].parse().unwrap())
                    .read_to_string(&mut body)
                    .unwrap();
                write!(stream.get_mut(), "HTTP/1.1 {status} Whatever\r\nlocation: /elsewhere\r\ncontent-length: 0\r\nconnection: close\r\n\r\n").unwrap();
                if sender.send(Received { headers, body }).is_err() {
                    return;
                }
            }
        });
        Self { host, received }
    }

    pub fn next(&self) -> Received {
        self.received.recv_timeout(Duration::from_secs(90)).expect("no request came")
    }
}

impl Received {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}
