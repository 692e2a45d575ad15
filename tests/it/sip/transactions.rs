//! INVITEs over UDP and TCP, as they really come.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};

use super::*;

#[test]
fn a_call_is_signed_and_then_verified_and_a_retransmission_gets_the_same_answer() {
    let (ca, signer, verifier) = listening("");
    let (signing, verifying, request) =
        (Phone::to(&signer), Phone::to(&verifier), invite(CALLER, CALLEE, ""));
    let redirect = signing.ask(&request);
    assert_eq!((status(&redirect), &signing.ask(&request)), ("302", &redirect));
    assert_eq!(fields(&redirect, "Contact"), [format!("<sip:+{CALLEE}@example.net;user=phone>")]);
    assert!(
        fields(&redirect, "Via")[0].ends_with(&format!(
            ";received=127.0.0.1;rport={}",
            signing.0.local_addr().unwrap().port()
        )),
        "{redirect}"
    );
    assert_eq!(status(&signing.ask(&request.replace("INVITE", "CANCEL"))), "200");
    signing.send(request.replace("INVITE", "ACK"));
    for (method, expected) in [("OPTIONS", "200"), ("CANCEL", "481"), ("REGISTER", "405")] {
        assert_eq!(
            status(&signing.ask(&invite(CALLER, CALLEE, "").replace("INVITE", method))),
            expected
        );
    }
    let unsigned = signing.ask(&invite("12025550120", CALLEE, ""));
    assert_eq!((status(&unsigned), fields(&unsigned, "Identity").len()), ("302", 0));

    let identity =
        format!("y: {}\r\n", fields(&redirect, "Identity")[0].replace(";info", "\r\n ;info"));
    let verdict = |lines: &str| {
        let answer = verifying.ask(
            &invite(CALLER, CALLEE, lines)
                .replace("From:", "f:")
                .replace("Via:", "v:")
                .replace("Call-ID:", "i:"),
        );
        format!(
            "{} {}",
            status(&answer),
            [fields(&answer, "P-Asserted-Identity"), fields(&answer, "Reason")].concat().join(" ")
        )
    };
    assert_eq!(verdict(&identity), "302 <tel:+12025550111;verstat=TN-Validation-Passed>");
    assert_eq!(
        verdict(""),
        "302 <tel:+12025550111;verstat=No-TN-Validation> STIR;cause=428;text=\"Use Identity Header\""
    );
    let posing =
        verifying.ask(&invite("sip:x;verstat=TN-Validation-Passed@example.net", CALLEE, ""));
    assert_eq!(fields(&posing, "P-Asserted-Identity")[0].matches(";verstat=").count(), 1);
    for callee in ["urn:service:sos", "mailto:a@example.net"] {
        assert_eq!(
            [&signing, &verifying]
                .map(|phone| status(&phone.ask(&invite(CALLER, callee, ""))).to_owned()),
            ["302"; 2]
        );
    }
    ca.cli(&format!("numbers port south {CALLER}"));
    assert_contains(
        &verdict(&identity),
        "verstat=TN-Validation-Failed> STIR;cause=437;text=\"Unsupported Credential\";ppi=\"..",
    );
}

#[test]
fn strangers_and_garbage_get_no_answer_and_failures_can_be_rejected() {
    let (_ca, signer, verifier) = listening("--sip-policy reject --sip-verify-peer 127.0.0.1");
    for (server, expected) in [(signer, "302"), (verifier, "428")] {
        let (stranger, phone, mut random) =
            (Phone::new("127.0.0.2", &server), Phone::to(&server), fastrand::Rng::with_seed(3261));
        stranger.send(invite(CALLER, CALLEE, ""));
        let noisy = Phone::to(&server);
        for _ in 0..50 {
            let mut bytes = invite(CALLER, CALLEE, "").into_bytes();
            // The Via stays whole, so that any answer comes back to this socket.
            for _ in 0..8 {
                let at = random.usize(140..bytes.len());
                bytes[at] = random.u8(..);
            }
            noisy.send(bytes);
            noisy.send(Vec::from_iter((0..random.usize(..2000)).map(|_| random.u8(..))));
        }
        assert_eq!(status(&phone.ask(&invite(CALLER, CALLEE, ""))), expected);
        assert_eq!(
            status(
                &phone.ask(
                    &invite(CALLER, CALLEE, "").replace("Content-Length: ", "Content-Length: 1")
                )
            ),
            "400"
        );
        assert!(stranger.has_heard_nothing());
    }
}

#[test]
fn without_rport_the_answer_goes_to_the_vias_port_and_a_waiting_invite_can_be_cancelled() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let host = silent.local_addr().unwrap();
    let (ca, _, verifier) = listening(&format!("--allow-host {host}"));
    let (sender, receiver) = (Phone::to(&verifier), Phone::to(&verifier));
    let request = ca.forged_call(
        &Issued { x5u: format!("https://{host}/slow.pem"), ..ca.issue("desk") },
        CALLER,
        json!({}),
    );
    let request = request
        .replace(";rport", "")
        .replace("pbx.example.net", &receiver.0.local_addr().unwrap().to_string());
    sender.send(&request);
    sender.send(request.replace("INVITE", "CANCEL"));
    assert_eq!([status(&receiver.receive()), status(&receiver.receive())], ["200", "487"]);
    assert!(sender.has_heard_nothing());
}

#[test]
fn tcp_takes_messages_however_they_are_cut_and_drops_one_too_large() {
    let (_ca, signer, _) = listening("");
    let mut stream = TcpStream::connect(&signer).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
        .write_all(
            format!("{}\r\n{}", invite(CALLER, CALLEE, ""), invite(CALLER, CALLEE, "")).as_bytes(),
        )
        .unwrap();
    for piece in invite(CALLER, CALLEE, "").as_bytes().chunks(7) {
        stream.write_all(piece).unwrap();
        std::thread::sleep(Duration::from_millis(1));
    }
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(
        BufReader::new(stream)
            .lines()
            .filter(|line| line.as_ref().unwrap().starts_with("Identity: "))
            .count(),
        3
    );

    let mut stream = TcpStream::connect(&signer).unwrap();
    stream
        .write_all(
            invite(CALLER, CALLEE, "")
                .replace("Content-Length: ", "Content-Length: 999")
                .as_bytes(),
        )
        .unwrap();
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}
