//! Where keys live, and how they are replaced.

use crate::support::process::{Daemon, free_port};
use crate::support::*;

#[test]
fn root_and_intermediate_keys_can_live_in_a_token() {
    let mut ca = Ca::start();
    ca.stop();
    std::fs::remove_dir_all(ca.path("data")).unwrap();
    std::fs::create_dir(ca.path("tokens")).unwrap();
    ca.write("softhsm.conf", format!("directories.tokendir = {}\n", ca.path("tokens").display()));
    let with_token = |line: &str| {
        let mut command = ca.command(line);
        command.env("SOFTHSM2_CONF", "softhsm.conf");
        command
    };
    process::run(
        &mut with_token("softhsm2-util --init-token --free --label ca --pin 1234 --so-pin 5678"),
        &[],
    )
    .ok();
    let serve = format!("serve --listen 127.0.0.1:{}", free_port());
    let start = |pin| {
        Daemon::try_start(
            &mut with_token(&format!(
                "stirca {serve} --pkcs11-module /usr/lib/softhsm/libsofthsm2.so --pkcs11-token ca --pkcs11-pin {pin}"
            )),
            "is ready",
        )
    };
    drop(start("1234").unwrap());
    assert_contains(&start("0000").err().unwrap(), "PIN");
    ca.refuses(&serve, "needs --pkcs11-module");

    let _server = start("1234").unwrap();
    for step in
        ["holder add north", "numbers assign north 120255501xx", "issuer create rsa --key rsa"]
    {
        ca.cli(step);
    }
    for issuer in ["default", "rsa"] {
        let leaf = ca.issue(&format!("north --issuer {issuer}"));
        ca.write("data/root.pem", text(&ca.cli(&format!("issuer show {issuer}"))["root"]));
        ca.verify(&leaf, "").ok();
        assert_contains(&ca.openssl_ocsp(&leaf, 0, ""), ": good");
    }
    // A reference to the token is far shorter than any key.
    assert_eq!(
        ca.sql("SELECT count(*), max(length(sealed_key)) FROM issuers").ok().text.trim(),
        "4|52"
    );
}

#[test]
fn an_offline_root_signs_intermediates_and_its_crl() {
    let (ca, _) = Ca::with_tree("");
    let root = "--key root.key --cert root.pem";
    ca.cli(&format!("root create {root} --organization Regulator --country US"));
    ca.write("data/root.pem", text(&ca.cli("issuer create vault --root root.pem")["root"]));
    ca.refuses("cert issue north --issuer vault --key-out k", "stirca issuer csr vault");
    let next_intermediate = |name: &str| {
        ca.write("next.csr", ca.run("stirca issuer csr vault").ok().stdout);
        ca.cli(&format!("root sign {root} --csr next.csr --out {name}.pem"));
        ca.cli(&format!("root crl {root} --out root.crl"));
        ca.cli(&format!("issuer import vault --cert {name}.pem --crl root.crl"));
    };
    next_intermediate("first");
    let old = ca.issue("desk --issuer vault");
    next_intermediate("second");
    let new = ca.issue("south --issuer vault");
    assert_contains(&ca.read(&format!("{}.pem", new.file)), &ca.read("second.pem"));
    ca.verify_with_crls(&old).ok();
    ca.refuses("issuer import vault --cert first.pem", "not for the key");
    ca.refuses("issuer import vault --crl root.crl", "no higher a number");

    ca.cli(&format!("root crl {root} --out root.crl --revoke first.pem"));
    ca.cli(&format!("root crl {root} --out root.crl"));
    ca.cli("issuer import vault --crl root.crl");
    let metrics = ca
        .http
        .get(format!("{}/metrics", ca.url))
        .bearer_auth(&ca.token)
        .send()
        .unwrap()
        .text()
        .unwrap();
    let remaining = metrics
        .lines()
        .find_map(|line| line.strip_prefix("stirca_root_crl_remaining_seconds{issuer=\"vault\"} "));
    assert_eq!((remaining.unwrap().parse::<f64>().unwrap() / 86400.0).round(), 365.0);
    assert_eq!(ca.fetch(&old.list_url).status(), 410);
    assert_contains(
        &ca.crl_of("first"),
        ca.x509("first", "-serial").trim().trim_start_matches("serial="),
    );
    ca.verify_with_crls(&new).ok();
}

#[test]
fn someone_elses_root_can_be_the_default_from_the_first_start() {
    let other = Ca::start();
    other.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-384 -nodes -days 99 -keyout root.key -out root.pem -subj /OU=a/OU=b/CN=Theirs -addext keyUsage=critical,keyCertSign,cRLSign").ok();
    let (ca, _) = Ca::with_tree(&format!("--root {}", other.path("root.pem").display()));
    other.write("next.csr", ca.run("stirca issuer csr default").ok().stdout);
    other.run("openssl x509 -req -in next.csr -CA root.pem -CAkey root.key -days 20 -copy_extensions copy -out signed.pem").ok();
    ca.cli(&format!("issuer import default --cert {}", other.path("signed.pem").display()));
    let leaf = ca.issue("desk");
    ca.verify(&leaf, "").ok();
    assert_eq!(ca.x509(&leaf.file, "-enddate"), other.x509("signed", "-enddate"));
}

#[test]
fn a_rollover_fails_no_verification() {
    let (ca, _) = Ca::with_tree("");
    let before = ca.issue("desk");
    ca.cli("issuer roll default");
    for holder in ["north", "acme"] {
        ca.cli(&format!("issuer roll default --hosted-ca {}", ca.hosted_ca(holder).serial));
    }
    let after = ca.issue("desk");
    ca.advance(2 * DAY);
    let [old, new] = [&before, &after].map(|leaf| ca.read(&format!("{}.pem", leaf.file)));
    assert!(
        der::from_pem(&old).iter().all(|certificate| !der::from_pem(&new).contains(certificate))
    );
    for (leaf, chain) in [(&before, old), (&after, new)] {
        ca.verify_with_crls(leaf).ok();
        assert_eq!(ca.tn_query(&chain, "12025550110"), "good 12025550110");
    }
}

#[test]
fn the_master_key_is_rotated_with_every_secret_under_it() {
    let receiver = receiver::Receiver::start(&[]);
    let (mut ca, _) = Ca::with_tree(&format!("--allow-host {}", receiver.host));
    for step in [
        "root create --key r.key --cert r.pem --organization R --country US",
        "issuer create vault --root r.pem",
        "issuer csr vault",
        "acme binding north",
    ] {
        ca.cli(step);
    }
    ca.cli(&format!("webhook add north http://{}/", receiver.host));
    ca.user("pat@example.net", "auditor", None).get("/account?on=1");
    let (leaf, old) = (ca.issue("desk"), ca.read("data/master.key"));
    ca.refuses("master-key rotate", "already running");
    ca.stop();
    let rotated = ca.cli("master-key rotate");
    assert_eq!(
        (&rotated["secrets"], ca.read(&text(&rotated["old_key"]))),
        (&json!(10), old.clone())
    );

    // As if it had stopped between its commit and its renaming.
    std::fs::rename(ca.path("data/master.key"), ca.path("data/master.key.next")).unwrap();
    ca.write("data/master.key", &old);
    ca.restart();
    assert_ne!(ca.read("data/master.key"), old);
    assert_contains(&ca.openssl_ocsp(&leaf, 0, ""), ": good");
    ca.cli("numbers port south 12025550500");
    assert_eq!(receiver.next().json()["type"], "numbers.lost");
}
