//! OCSP and CRLs, as OpenSSL and pkilint see them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::support::der::{cert_id, ocsp_request, read_ocsp, tlv};
use crate::support::*;

#[test]
fn openssl_agrees_before_and_after_a_revocation_at_each_depth() {
    let (ca, _) = Ca::with_tree("");
    for depth in 0..4 {
        let leaf = ca.issue("desk");
        ca.verify_with_crls(&leaf).ok();
        for (level, digest) in
            ["-sha1", "-sha256", "-no_nonce", "-sha256 -no_nonce"].into_iter().enumerate()
        {
            assert_contains(&ca.openssl_ocsp(&leaf, level, digest), ": good");
        }
        let stems = ca.split(&leaf);
        ca.cli(&format!(
            "cert revoke {} --reason affiliationChanged",
            ca.x509(&stems[depth], "-serial")
        ));

        assert_contains(&ca.verify_with_crls(&leaf).text, "certificate revoked");
        assert_contains(&ca.crl_of(&stems[depth]), "Affiliation Changed");
        for level in 0..4 {
            let expected = match level.cmp(&depth) {
                std::cmp::Ordering::Less => "Reason: cessationOfOperation",
                std::cmp::Ordering::Equal => "Reason: affiliationChanged",
                std::cmp::Ordering::Greater => ": good",
            };
            assert_contains(&ca.openssl_ocsp(&leaf, level, "-no_nonce"), expected);
        }
        assert_eq!(ca.fetch(&leaf.list_url).status(), 410);
    }
    ca.verify_with_crls(&ca.issue("desk")).ok();
}

#[test]
fn a_number_is_echoed_where_it_was_asked_and_only_while_in_scope() {
    let (ca, _) = Ca::with_tree("");
    let issued =
        [ca.issue("north"), ca.issue("north --numbers 120255501xx --list value"), ca.issue("desk")];
    let [whole, part, delegate] =
        issued.each_ref().map(|issued| cert_id(&ca.read(&format!("{}.pem", issued.file))));
    let ask = |questions: &[(&[u8], Option<&str>)], number| {
        json!(read_ocsp(&ca.ocsp(ocsp_request(questions, number))))
    };
    let (inside, outside) = (Some("12025550110"), Some("12025550500"));

    assert_eq!(
        ask(&[(&whole, outside), (&part, outside), (&part, inside)], None),
        json!([["good 12025550500", "good", "good 12025550110"], null])
    );
    assert_eq!(
        ask(&[(&whole, None), (&part, None)], inside),
        json!([["good", "good"], "12025550110"])
    );
    assert_eq!(ask(&[(&whole, None), (&part, None)], outside), json!([["good", "good"], null]));
    assert_eq!(
        ask(&[(&delegate, inside), (&whole, inside)], inside),
        json!([["good 12025550110", "unknown"], null])
    );
    ca.cli("numbers port south 12025550110");
    assert_eq!(ask(&[(&whole, inside), (&part, inside)], inside), json!([["good", "good"], null]));
    ca.cli(&format!("cert revoke {}", issued[0].serial));
    assert_eq!(ask(&[(&whole, outside)], outside), json!([["revoked"], null]));
}

#[test]
fn what_was_never_issued_is_never_good() {
    let (ca, _) = Ca::with_tree("");
    let (north, desk) = (ca.issue("north"), ca.issue("desk"));
    // The second serial exists, under another issuer.
    let answer = ca.openssl_ocsp(
        &north,
        0,
        &format!("-issuer {}-1.pem -serial 1 -serial 0x{}", north.file, desk.serial),
    );
    assert_eq!(
        (answer.matches(": unknown").count(), answer.matches(": good").count()),
        (2, 1),
        "{answer}"
    );

    let id = cert_id(&ca.read(&format!("{}.pem", north.file)));
    let mut foreign = id.clone();
    foreign[20] ^= 1;
    let with_extension = |extension: &[&[u8]]| {
        tlv(
            0x30,
            &[&tlv(
                0x30,
                &[
                    &tlv(0x30, &[&tlv(0x30, &[&id])]),
                    &tlv(0xa2, &[&tlv(0x30, &[&tlv(0x30, extension)])]),
                ],
            )],
        )
    };
    let (malformed, unauthorized) = (1, 6);
    for (request, status) in [
        (ocsp_request(&[(&foreign, None)], None), unauthorized),
        (Vec::new(), malformed),
        (vec![0x30; 20_000], malformed),
        (ocsp_request(&[], None), malformed),
        (ocsp_request(&[(id.as_slice(), None); 33], None), malformed),
        (ocsp_request(&[(&id, Some("+12025550110"))], None), malformed),
        (with_extension(&[b"\x06\x02\x2a\x03\x01\x01\xff\x04\x00"]), malformed),
        (
            with_extension(&[
                b"\x06\x09\x2b\x06\x01\x05\x05\x07\x30\x01\x02",
                &tlv(4, &[&tlv(4, &[&[7; 129]])]),
            ]),
            malformed,
        ),
    ] {
        assert_eq!(ca.ocsp(request), [0x30, 3, 0x0a, 1, status]);
    }
}

#[test]
fn a_plain_answer_is_cached_until_the_certificate_changes() {
    let (ca, _) = Ca::with_tree("--list-max-age 1h");
    let issued = ca.issue("north");
    let id = cert_id(&ca.read(&format!("{}.pem", issued.file)));
    let plain = STANDARD.encode(ocsp_request(&[(&id, None)], None));
    let first = ca.fetch(&format!("/ocsp/{plain}"));
    assert!(
        ["etag", "expires", "last-modified"].iter().all(|name| first.headers().contains_key(*name))
    );
    assert_contains(
        first.headers()["cache-control"].to_str().unwrap(),
        "no-transform, must-revalidate",
    );
    let escaped =
        format!("/ocsp/{}", plain.replace('+', "%2B").replace('/', "%2F").replace('=', "%3D"));
    assert_eq!(ca.fetch(&escaped).bytes().unwrap(), first.bytes().unwrap());
    let query = STANDARD.encode(ocsp_request(&[(&id, Some("12025550110"))], None));
    assert_eq!(ca.fetch(&format!("/ocsp/{query}")).headers()["cache-control"], "no-store");

    ca.cli(&format!("cert revoke {}", issued.serial));
    assert_eq!(read_ocsp(&ca.fetch(&escaped).bytes().unwrap()).0, ["revoked"]);
}

#[test]
fn crls_are_refreshed_with_rising_numbers_and_keep_an_entry_past_expiry() {
    let (ca, _) = Ca::with_tree("");
    let (short, long) = (ca.issue("north --days 1"), ca.issue("north"));
    ca.cli(&format!("cert revoke {}", short.serial));
    let (mut last, mut listed) = (0, Vec::new());
    for _ in 0..7 {
        let crl = ca.crl_of(&short.file);
        let number = judges::crl_number(&crl);
        assert!(std::mem::replace(&mut last, number) < number);
        listed.push(crl.contains(&short.serial.to_uppercase()));
        ca.verify_with_crls(&long).ok();
        ca.advance(11 * HOUR);
    }
    assert_eq!(listed, [true, true, true, true, true, true, false]);
}

#[test]
fn pkilint_finds_nothing_in_anything_we_sign() {
    let (ca, _) = Ca::with_tree("--public-url https://ca.example.net");
    ca.write("rsa-root.pem", text(&ca.cli("issuer create rsa --key rsa")["root"]));
    let mut files = vec!["data/root.pem".to_owned(), "rsa-root.pem".to_owned()];
    for (arguments, reason) in [
        ("desk --must-exclude rph", "key-compromise"),
        ("north --must-include origid --permit attest=A", "unspecified"),
        ("acme --ca --list value", "ca-compromise"),
        ("south --pseudonymous --list reference", "superseded"),
        ("south --issuer rsa", "privilege-withdrawn"),
    ] {
        let issued = ca.issue(arguments);
        let (stems, id) = (ca.split(&issued), cert_id(&ca.read(&format!("{}.pem", issued.file))));
        let mut save = |ending: &str, bytes: &[u8]| {
            files.push(format!("judged{}.{ending}", files.len()));
            ca.write(&files[files.len() - 1], bytes);
        };
        save("ocsp", &ca.ocsp(ocsp_request(&[(&id, Some("12025550110"))], Some("12025550110"))));
        ca.cli(&format!("cert revoke {} --reason {reason}", issued.serial));
        save("ocsp", &ca.ocsp(ocsp_request(&[(&id, None)], None)));
        ca.run(&format!("openssl ocsp -issuer {}.pem -serial 7 -reqout request.der", stems[1]))
            .ok();
        save("ocsp", &ca.ocsp(std::fs::read(ca.path("request.der")).unwrap()));
        for stem in &stems[..stems.len() - 1] {
            save("pem", ca.read(&format!("{stem}.pem")).as_bytes());
            let points = ca.x509(stem, "-ext crlDistributionPoints");
            save(
                "crl",
                &ca.fetch(points.split("https://ca.example.net").nth(1).unwrap().trim())
                    .bytes()
                    .unwrap(),
            );
        }
    }
    process::run(judges::python("pkix_lint.py").args(files).current_dir(ca.folder()), &[]).ok();
}

#[test]
fn check_follows_the_path_the_lists_and_ocsp() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk");
    let answer = ca.cli(&format!("check {} +1-202-555-0115", leaf.x5u));
    assert_eq!((&answer["verdict"], &answer["authority"]), (&json!("valid"), &json!("number")));
    assert_eq!(
        answer["steps"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|step| text(&step["detail"]).contains("confirms 12025550115"))
            .count(),
        3
    );

    ca.refuses(
        &format!("check {} 12025550120", leaf.x5u),
        "12025550120 is not in the TNAuthList of \"desk\"",
    );
    ca.refuses(
        &format!("check {} 12025550115 --trust data/root.pem", leaf.x5u),
        "--allow-host localhost:",
    );
    ca.refuses(
        &format!("check {}.pem 12025550115 --trust data/tls-ca.pem", leaf.file),
        "no trusted root",
    );
    let inline = ca.issue("desk --list value");
    ca.cli("numbers port south 12025550115");
    ca.refuses(&format!("check {} 12025550115", leaf.x5u), "is not in the live list of \"desk\"");
    ca.refuses(
        &format!("check {}.pem 12025550115", inline.file),
        "\"desk\" is good, but does not confirm",
    );
    ca.cli(&format!("cert revoke {}", inline.serial));
    ca.refuses(&format!("check {}.pem 12025550116", inline.file), "was revoked at");
}
