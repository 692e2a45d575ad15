//! P-Asserter.

use base64::Engine;

use super::*;
use crate::support::site::Site;

const ASSERTED: &str = "P-Asserted-Identity: Alice <sip:alice@example.com>\r\n";
const ASSERTER: &str = "--asserter sip:node@example.com";

fn domain(ca: &Ca) -> (Site, Issued) {
    let site = Site::start(ca.folder());
    ca.foreign("root", None, "P-256", CA_RIGHTS);
    let domain = Issued {
        x5u: site.url("domain.pem"),
        ..ca.foreign("domain", Some("root"), "rsa", "subjectAltName=DNS:example.com")
    };
    (site, domain)
}

#[test]
fn an_assertion_holds_for_what_it_signed_and_only_once() {
    let ca = Ca::start();
    let (site, domain) = domain(&ca);
    let flags = format!("--asserter --trust root.pem --allow-http --allow-host {}", site.host);
    let cause = |message: &str, more: &str| {
        ca.verdict(message, &format!("{flags} {more}"))["pass_cause"].clone()
    };
    let request = invite(CALLER, CALLEE, ASSERTED);
    let signed = ca.signed(&domain, &request, &format!("{ASSERTER} --seq 7"));
    assert_eq!(
        [cause(&signed, "--seen seen.json"), cause(&signed, "--seen seen.json")],
        [Value::Null, json!(3)]
    );
    assert_eq!(cause(&signed.replace("audio 4000", "audio 5000"), ""), Value::Null);
    assert_eq!(
        ca.verdict(&request, &flags)["reasons"],
        json!(["SIP;cause=400;pass-cause=1;text=\"Use PASS Signature\""])
    );
    for (old, new, expected) in [
        ("domain.pem", "none.pem", 2),
        ("node@example.com", "node@example.org", 2),
        ("Alice <", "Mallory <", 3),
        ("4A:AD", "00:00", 3),
        ("seq=7", "seq=8", 3),
        ("02:1A\r\n", "02:1A\r\na=fingerprint:sha-1 00\r\n", 3),
        ("\nTo: <sip:+1", "\nTo: <sip:+2", 3),
    ] {
        assert_eq!(cause(&signed.replace(old, new), ""), expected, "{new}");
    }
    let whole = ca.signed(&domain, &request, &format!("{ASSERTER} --bodies full:application/sdp"));
    assert_eq!(
        [cause(&whole, ""), cause(&whole.replace("audio 4000", "audio 5000"), "")],
        [Value::Null, json!(3)]
    );
    ca.refuses(
        &Ca::signing(&domain, "--message unsigned.sip --asserter sip:example.org"),
        "the domain example.org",
    );

    // OpenSSL signs the digest string as the draft spells it out.
    let [to, date] = ["P-Original-To", "Date"].map(|name| fields(&signed, name).remove(0));
    let digest = format!(
        "Alice <sip:alice@example.com>|{to}|<sip:node@example.com>;seq=7|{date}||sha-256 4A:AD:B9,sha-1 02:1A"
    );
    let by_openssl = |hash| {
        base64::engine::general_purpose::STANDARD.encode(
            process::run(
                &mut ca.command(&format!("openssl dgst -{hash} -sign domain.key")),
                digest.as_bytes(),
            )
            .ok()
            .stdout,
        )
    };
    assert_contains(&signed, &by_openssl("sha256"));
    let old = signed
        .replace(&by_openssl("sha256"), &by_openssl("sha1"))
        .replace("rsa-sha256", "rsa-sha1");
    assert_eq!([cause(&old, ""), cause(&old, "--allow-sha1")], [json!(2), Value::Null]);

    ca.write("signed.sip", &signed);
    assert!(!text(&ca.cli("forward --message signed.sip --untrusted")["message"]).contains("\nP-"));
}

#[test]
fn the_api_signs_a_response_and_remembers_what_it_has_seen() {
    let mut ca = Ca::start();
    let (site, domain) = domain(&ca);
    ca.flags += &format!(
        " {ASSERTER} --asserter-key {0}/domain.key --asserter-cert {0}/domain.pem --asserter-trust {0}/root.pem --asserter-url {1} --allow-http --allow-host {2}",
        ca.folder().display(),
        domain.x5u,
        site.host
    );
    ca.restart();
    let response = format!("SIP/2.0 200 OK\r\nFrom: <sip:bob@example.org>;tag=1\r\n{ASSERTED}\r\n");
    let signed =
        text(&ca.post("calls/sign", json!({"message": response, "asserter": {}}))["message"]);
    assert_eq!(fields(&signed, "P-Original-To"), ["<sip:bob@example.org>"]);
    let [first, second] =
        [0, 1].map(|_| ca.post("calls/verify", json!({"message": signed, "asserter": {}})));
    assert_vouches(&first, "domain");
    assert_fails(&second, 400, "a replay");
    assert!(!text(&second["stripped"]).contains("alice"));
    ca.post("holders", json!({"handle": "acme"}));
    let by_holder = ca
        .api(&ca.token_for("acme"), "POST", "calls/sign")
        .json(&json!({"message": response, "asserter": {}}));
    assert_eq!(by_holder.send().unwrap().status(), 403);
}
