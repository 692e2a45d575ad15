//! Other people's SIP programs as callers.

use super::*;
use crate::support::process::Daemon;

#[test]
fn sipp_calls_through_both_listeners_over_udp_and_tcp() {
    let (ca, signer, verifier) = listening("");
    let (scenario, port) = (
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/judges/sign-and-verify.xml"),
        verifier.rsplit(':').next().unwrap(),
    );
    for transport in ["u1", "tn -max_socket 100"] {
        let (own, media, control) =
            (process::free_port(), process::free_port(), process::free_port());
        let addresses = format!(
            "-i 127.0.0.1 -p {own} -mi 127.0.0.1 -mp {media} -ci 127.0.0.1 -cp {control} -bind_local"
        );
        ca.run(&format!("sipp {signer} -sf {scenario} -key verifier {port} -t {transport} {addresses} -m 20 -r 50 -nostdin -timeout 90s -timeout_error")).ok();
    }
}

#[test]
fn kamailio_with_the_example_configuration_has_a_call_signed_and_accepts_it() {
    let (ca, signer, _) = listening("");
    let proxy = format!("127.0.0.1:{}", process::free_port());
    let (caller, pbx) = (Phone::to(&proxy), Phone::to(&proxy));
    // It is its own carrier, so the signed call comes back to be checked.
    let configuration = include_str!("../../../deploy/kamailio.cfg")
        .replace("192.0.2.10:5070", &signer)
        .replace("192.0.2.20:5060", &proxy)
        .replace("192.0.2.30:5060", &pbx.0.local_addr().unwrap().to_string())
        .replace("/etc/kamailio/stir-roots.pem", &ca.path("data/root.pem").display().to_string());
    ca.write("kamailio.cfg", configuration);
    let mut command = ca.command(&format!(
        "/usr/sbin/kamailio -f kamailio.cfg -DD -E -T -n 2 -l udp:{proxy} -Y . -w . -P kamailio.pid"
    ));
    let mut kamailio = Daemon::start(command.env("SSL_CERT_FILE", ca.path("data/tls-ca.pem")), "");
    let local = |message: String| {
        message.replace("pbx.example.net", &caller.0.local_addr().unwrap().to_string())
    };
    eventually("Kamailio listens", || {
        let probe = Phone::to(&proxy);
        probe.send(
            invite(CALLER, CALLEE, "")
                .replace("INVITE", "OPTIONS")
                .replace("pbx.example.net", "127.0.0.1"),
        );
        probe.0.recv(&mut [0]).ok()
    });

    caller.send(local(invite(CALLER, CALLEE, "")));
    let identity = fields(&pbx.receive(), "Identity").remove(0);
    assert_contains(&identity, ";ppt=shaken");
    let signature = identity.split(['.', ';']).nth(2).unwrap();
    caller.send(local(invite(
        CALLER,
        CALLEE,
        &format!("Identity: {}\r\n", identity.replace(signature, &"A".repeat(86))),
    )));
    assert_eq!(
        status(
            &std::iter::repeat_with(|| caller.receive())
                .find(|response| status(response) != "100")
                .unwrap()
        ),
        "438"
    );
    kamailio.stop(rustix::process::Signal::TERM);
}
