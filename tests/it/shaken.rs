//! The SHAKEN profile.

use crate::support::*;

const CREATE: &str = "issuer create us --profile shaken --policy 2.16.840.1.114569.1.1.4";

#[test]
fn a_commercial_acme_client_gets_a_certificate_that_breaks_no_rule() {
    let (ca, _) = Ca::with_tree("");
    let root = text(
        &ca.cli(&format!(
            "{CREATE} --crl-url https://pa.example/crl --crl-issuer 'O=STI-PA, C=US, CN=STI-PA CRL'"
        ))["root"],
    );
    let arguments = [
        format!("{}/acme/us/directory", ca.url),
        format!("{}/at/account/north/token", ca.url),
        ca.token_for("north"),
        "https://pa.example/crl".into(),
    ];
    let chain = process::run(
        judges::python("shaken_client.py").args(arguments).current_dir(ca.folder()),
        &[],
    )
    .ok()
    .stdout;
    ca.write("chain.pem", [chain, root.clone().into()].concat());
    ca.write("root.pem", root);
    ca.run("openssl verify -x509_strict -CAfile root.pem -untrusted chain.pem chain.pem").ok();
    assert_eq!(ca.cli("lint chain.pem --profile shaken")["findings"], json!([]));
    let printed = ca.x509("chain", "-text");
    assert!(
        printed.contains("OU = Voice")
            && printed.contains("STI-PA CRL")
            && !printed.contains("Authority Information Access"),
        "{printed}"
    );
}

#[test]
fn only_a_truthful_subject_is_kept_and_only_an_spc_is_certified() {
    let (ca, _) = Ca::with_tree("");
    ca.cli(CREATE);
    ca.cli("issuer create old --profile shaken --policy 2.16.840.1.114569.1.1.3");
    let subject = |asked: &str, issuer: &str| {
        ca.csr("key", &format!("-subj '{asked}'"));
        ca.cli(&format!("cert issue north --issuer {issuer} --csr key.csr --out leaf.pem"));
        ca.x509("leaf", "-subject -nameopt compat").trim().replace("subject=", "")
    };
    let truthful = "/CN=Lab SHAKEN 100A/OU=a/OU=b/O=north/C=US";
    assert_eq!(subject(truthful, "us"), truthful);
    for untruthful in [
        "/C=US/O=south/CN=SHAKEN 100A",
        "/C=CA/O=north/CN=SHAKEN 100A",
        "/C=US/O=north/CN=SHAKEN 100AB",
        "/",
    ] {
        assert_eq!(subject(untruthful, "us"), "/C=US/O=north/CN=SHAKEN 100A");
    }
    assert_contains(&subject("/", "old"), "serialNumber=");
    for refused in [
        "north --numbers 12025550100",
        "north --ca",
        "north --pseudonymous",
        "north --list reference",
        "desk",
    ] {
        ca.refuses(&format!("cert issue {refused} --issuer us --key-out k"), "shaken profile");
    }
    ca.refuses(
        "issuer create rsa --key rsa --profile shaken --policy 2.16.840.1.114569.1.1.4",
        "the key must be P-256",
    );
    ca.refuses(
        "issuer create ca --country CA --profile shaken --policy 2.16.840.1.114569.1.1.4",
        "C must be US",
    );
}

#[test]
fn openssl_honours_the_indirect_crl() {
    let (ca, _) = Ca::with_tree("");
    ca.write("data/root.pem", text(&ca.cli(CREATE)["root"]));
    let [kept, revoked] =
        ["north", "south"].map(|holder| ca.issue(&format!("{holder} --issuer us")));
    ca.cli(&format!("cert revoke {}", revoked.serial));
    let crl = ca.crl_of(&kept.file);
    assert_contains(&crl, "Indirect CRL");
    ca.write("crl.pem", &crl);
    ca.write(
        "signer.der",
        ca.fetch(crl.split("CA Issuers - URI:").nth(1).unwrap().lines().next().unwrap())
            .bytes()
            .unwrap(),
    );
    ca.run("openssl x509 -inform DER -in signer.der -out signer.pem").ok();
    let options = "-crl_check -extended_crl -CRLfile crl.pem -untrusted signer.pem";
    ca.verify(&kept, options).ok();
    assert_contains(&ca.verify(&revoked, options).text, "certificate revoked");
}

#[test]
fn a_certificate_speaks_for_its_provider_and_for_no_number() {
    let (ca, _) = Ca::with_tree("");
    ca.cli(CREATE);
    let serial = ca.issue("north --issuer us").serial;
    let shown = ca.show(&serial);
    assert_eq!((&shown["scope"]["numbers"], &shown["follows_grant"]), (&json!(0), &json!(false)));
    assert_contains(
        &ca.run(&format!("stirca cert show {serial}")).ok().text,
        "the provider 100A, and no numbers",
    );
    let page =
        ca.user("pat@example.net", "member", Some("north")).get(&format!("/certificates/{serial}"));
    assert_contains(&page.html, "vouches for the provider 100A");
    for report in ["numbers lookup 12025550500", "numbers port south 12025550500"] {
        assert!(!ca.cli(report).to_string().contains(&serial), "{report}");
    }
}

#[test]
fn the_url_of_the_crls_signer_keeps_a_host_that_has_pem_in_its_name() {
    let ca = Ca::start_with("--public-url https://ca.pembroke.example");
    let crl = text(&ca.cli(CREATE)["crl_url"]).replace("https://ca.pembroke.example", "");
    ca.write("crl.der", ca.fetch(&crl).bytes().unwrap());
    assert_contains(
        &ca.run("openssl crl -inform DER -in crl.der -noout -text").ok().text,
        "URI:https://ca.pembroke.example/certs/",
    );
}
