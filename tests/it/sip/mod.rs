//! The SIP listeners.

mod certificates;
mod programs;
mod transactions;

use std::net::UdpSocket;
use std::time::Duration;

use crate::support::calls::*;
use crate::support::*;

const PATIENCE: Duration = Duration::from_secs(90);

/// A CA that signs as desk for 127.0.0.1, with the addresses of its signing and verifying listeners.
fn listening(flags: &str) -> (Ca, String, String) {
    let [signer, verifier] = [0, 1].map(|_| format!("127.0.0.1:{}", process::free_port()));
    let (ca, _) = Ca::with_tree(&format!(
        "--freshness 1h --sip-sign-listen {signer} --sip-sign-peer 127.0.0.1=desk:A --sip-verify-listen {verifier} {flags}"
    ));
    ca.cli("signing enable desk");
    (ca, signer, verifier)
}

struct Phone(UdpSocket);

impl Phone {
    fn new(own: &str, server: &str) -> Self {
        let socket = UdpSocket::bind((own, 0)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    fn to(server: &str) -> Self {
        Self::new("127.0.0.1", server)
    }

    fn send(&self, message: impl AsRef<[u8]>) {
        self.0.send(message.as_ref()).unwrap();
    }

    fn bytes(&self) -> Vec<u8> {
        let mut buffer = vec![0; 65_535];
        let length = self.0.recv(&mut buffer).unwrap();
        buffer[..length].to_vec()
    }

    fn receive(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into_owned()
    }

    fn ask(&self, message: &str) -> String {
        self.send(message);
        self.receive()
    }

    fn has_heard_nothing(&self) -> bool {
        self.0.set_nonblocking(true).unwrap();
        self.0.recv(&mut [0]).is_err()
    }
}

fn status(response: &str) -> &str {
    &response[8..11]
}
