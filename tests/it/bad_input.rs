//! Bad input gets an error that names the cause, is audited, and changes nothing.

use crate::support::*;

#[test]
fn a_bad_csr_is_refused_by_cause() {
    let (ca, _) = Ca::with_tree("");
    let good = ca.csr("good", "");
    ca.write("cut.csr", &good[..good.len() / 2]);
    ca.write("noise.csr", "this is no request!");
    ca.write("huge.csr", good.repeat(1000));
    ca.write("two.csr", good.repeat(2));
    let mut forged = ca.run("openssl req -in good.csr -outform DER").ok().stdout;
    let subject = forged.windows(5).position(|bytes| bytes == b"asked").unwrap();
    forged[subject] = b'A';
    ca.write("forged.csr", &forged);
    ca.write("short.csr", &forged[..150]);
    for (name, key) in [
        ("rsa", "rsa:2048"),
        ("p384", "ec -pkeyopt ec_paramgen_curve:P-384"),
        ("edwards", "ed25519"),
    ] {
        ca.run(&format!(
            "openssl req -new -newkey {key} -nodes -keyout {name}.key -out {name}.csr -subj /CN=x"
        ))
        .ok();
    }
    ca.csr("ca", "-addext basicConstraints=critical,CA:TRUE");
    ca.csr("foreign", "-addext 1.3.6.1.5.5.7.1.26=DER:300fa20d160b3134313535353530313233");
    ca.csr("spc", "-addext 1.3.6.1.5.5.7.1.26=DER:3008a006160432303042");
    ca.csr("malformed", "-addext 1.3.6.1.5.5.7.1.26=DER:300613043632374b");

    for (file, cause) in [
        ("cut.csr", "cut short"),
        ("noise.csr", "neither PEM nor DER"),
        ("huge.csr", "limit of 64 KiB"),
        ("two.csr", "holds 2 CSRs"),
        ("good.key", "holds a PRIVATE KEY"),
        ("forged.csr", "signature does not verify"),
        ("short.csr", "damaged"),
        ("rsa.csr", "key is RSA"),
        ("p384.csr", "key is P-384"),
        ("edwards.csr", "key is Ed25519"),
        ("ca.csr", "asks for CA rights"),
        ("foreign.csr", "14155550123"),
        ("foreign.csr --numbers 12025550000", "14155550123"),
        ("spc.csr", "SPC \"200B\""),
        ("malformed.csr", "TNAuthList is malformed"),
    ] {
        ca.refuses(&format!("cert issue north --csr {file}"), cause);
    }
    assert_eq!(ca.cli("cert list --holder north")["items"], json!([]));
    // The first five never reach the server.
    let refusals = ca.cli("audit list --refused --holder north");
    assert_eq!(column(&refusals["items"], "action"), json!(vec!["certificate.issue"; 10]));
}

#[test]
fn one_bad_item_stops_the_whole_request() {
    let (ca, _) = Ca::with_tree("");
    ca.refuses(
        "numbers port south 12025550001,12025550199..12025550100",
        "12025550199..12025550100 is reversed",
    );
    ca.write("numbers.txt", "12025550001\n\n1202555O002\n");
    ca.refuses("numbers port south @numbers.txt", "numbers.txt: line 3");
    ca.refuses("numbers port nobody 12025550001", "no holder \"nobody\"");
    assert_eq!(ca.cli("holder show north")["numbers"], 1000);
    assert_eq!(ca.run("stirca numbers port south").code, Some(2));
    assert_eq!(
        ca.run("stirca --json holder show nobody").json()["type"],
        "urn:stirca:problem:not-found"
    );
}

#[test]
fn the_api_answers_bad_requests_with_problems() {
    let ca = Ca::start();
    for (method, path, body, status, cause) in [
        ("POST", "holders", "{".to_owned(), 400, "not the JSON"),
        (
            "POST",
            "holders",
            r#"{"handle": "a", "scp": "1"}"#.to_owned(),
            400,
            "unknown field `scp`",
        ),
        ("POST", "holders", format!("\"{}\"", "x".repeat(9 << 20)), 413, "limit of 8 MiB"),
        ("POST", "numbers/port", r#"{"holder": "a\u0000", "numbers": "1"}"#.to_owned(), 400, "NUL"),
        ("GET", "holders?limit=many", String::new(), 400, "invalid digit"),
        ("GET", "certificates?after=x", String::new(), 400, "earlier page"),
        ("GET", "delegations/x", String::new(), 400, "parse"),
        ("GET", "nothing", String::new(), 404, "no such route"),
    ] {
        let response = ca.api(&ca.token, method, path).body(body).send().unwrap();
        assert_eq!(response.status(), status, "{path}");
        assert_eq!(response.headers()["content-type"], "application/problem+json");
        assert_contains(&text(&response.json::<Value>().unwrap()["detail"]), cause);
    }
}
