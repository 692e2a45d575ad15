//! `inspect`, `lint` and `cert renew --watch`.

use crate::support::process::Daemon;
use crate::support::*;

#[test]
fn inspect_explains_each_kind_of_object_however_it_is_pasted() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk --numbers 12025550110..12025550112,12025550115");
    let (stem, list) = (
        &ca.split(&leaf)[0],
        json!([{"range": {"start": "12025550110", "count": 3}}, {"one": "12025550115"}]),
    );
    ca.write(
        "pasted.txt",
        format!("see below:\r\n{}", ca.read(&format!("{stem}.pem")).replace('\n', "\r\n    ")),
    );
    ca.csr("request", "-addext 1.3.6.1.5.5.7.1.26=DER:3008a006160431303041");
    ca.crl_of(stem);
    ca.openssl_ocsp(&leaf, 0, "-reqout request.der");
    ca.write("list.txt", "MAigBhYEMTIzNA==\n");
    ca.write(
        "identity.txt",
        format!(
            "Identity: {};info=<https://a.example/c>",
            acme::Key::new()
                .token(&json!({"alg": "ES256"}), &json!({"orig": {"tn": "12025550110"}}))
        ),
    );
    for (what, kind, entries, words) in [
        (leaf.x5u.clone(), "chain", list.clone(), "Issued by"),
        (leaf.x5u.replace(".pem", ".cer"), "certificate", list.clone(), "4 numbers"),
        ("pasted.txt".into(), "certificate", list.clone(), "it signs calls"),
        (leaf.list_url.clone(), "tn-list", list.clone(), "12025550110..12025550112"),
        ("list.txt".into(), "tn-list", json!([{"spc": "1234"}]), "the provider 1234"),
        ("request.csr".into(), "csr", json!([{"spc": "100A"}]), "made by that key"),
        (format!("{stem}.crl"), "crl", Value::Null, "0 certificates"),
        (format!("{stem}.ocsp"), "ocsp-response", Value::Null, "good"),
        ("request.der".into(), "ocsp-request", Value::Null, &leaf.serial),
        ("identity.txt".into(), "identity", Value::Null, "12025550110"),
    ] {
        let described = ca.cli(&format!("inspect {what}"));
        assert_eq!(
            (&described["kind"], &described["tn_auth_list"]),
            (&json!(kind), &entries),
            "{what}"
        );
        assert_contains(&ca.run(&format!("stirca inspect {what}")).ok().text, words);
    }
    ca.cli("numbers port south 12025550115");
    assert_eq!(ca.cli("inspect pasted.txt --follow")["tn_list"]["tn_auth_list"], json!([list[0]]));
    ca.refuses("inspect request.key", "is not a certificate");

    assert_eq!(ca.cli(&format!("lint {}.pem", leaf.file))["findings"], json!([]));
    ca.refuses("lint pasted.txt --profile shaken", "e_atis_tn_auth_list, ATIS-1000080 v003");
}

#[test]
fn watch_picks_up_a_replacement_and_reloads() {
    let (ca, _) = Ca::with_tree("--grace 4s");
    let leaf = ca.issue("desk");
    let watch = format!(
        "stirca cert renew --watch --out {}.pem --reload 'echo $STIRCA_X5U > reloaded'",
        leaf.file
    );
    let _watcher = Daemon::start(&mut ca.command(&watch), "watching");
    ca.cli("numbers port south 12025550119");
    let replacement = ca.show(&text(&ca.show(&leaf.serial)["replaced_by"]));
    eventually("the reload", || {
        std::fs::read_to_string(ca.path("reloaded"))
            .ok()
            .filter(|x5u| x5u.trim() == replacement["x5u"])
    });
    assert_eq!(ca.read(&format!("{}.pem", leaf.file)), replacement["chain"]);

    ca.cli(&format!("cert revoke {}", text(&replacement["serial"])));
    ca.refuses(watch.trim_start_matches("stirca "), "was revoked and has no successor");
}

#[test]
fn watch_renews_before_expiry_with_a_new_key() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk --lifetime 1m");
    let (file, before) = (&leaf.file, ca.x509(&leaf.file, "-pubkey"));
    let _watcher = Daemon::start(&mut ca.command(&format!("stirca cert renew --watch --out {file}.pem --key-out {file}.key --reload 'echo reloaded'")), "reloaded");
    assert_eq!(
        ca.show(ca.x509(file, "-serial").trim())["serial"],
        ca.show(&leaf.serial)["renewed_by"]
    );
    let after = ca.x509(file, "-pubkey");
    assert!(
        after != before && after == ca.run(&format!("openssl pkey -in {file}.key -pubout")).text
    );
}
