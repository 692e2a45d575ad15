//! What a credential must be, and how it is fetched.

use super::*;
use crate::support::site::Site;

#[test]
fn a_call_fails_the_moment_its_number_is_ported_or_its_certificate_revoked() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaves = ["value", "reference"].map(|list| ca.issue(&format!("desk --list {list}")));
    let both = |message: &str| [ca.verdict(message, PATIENT), ca.served_verdict(message)];
    let calls = |from| {
        leaves
            .iter()
            .flat_map(|leaf| both(&ca.forged_call(leaf, from, json!({}))))
            .collect::<Vec<_>>()
    };
    calls(CALLER).iter().for_each(|verdict| assert_vouches(verdict, "number"));
    calls("12025550120")
        .iter()
        .for_each(|verdict| assert_fails(verdict, 437, "12025550120 is not in the"));
    ca.cli(&format!("numbers port south {CALLER}"));
    calls(CALLER)
        .iter()
        .for_each(|verdict| assert_fails(verdict, 437, "does not confirm the number"));
    calls("12025550112").iter().for_each(|verdict| assert_vouches(verdict, "number"));
    ca.refuses(
        &Ca::signing(&leaves[1], &format!("--orig {CALLER} --dest {CALLEE}")),
        "may not sign for 12025550111",
    );
    ca.cli(&format!("cert revoke {}", ca.hosted_ca("north").serial));
    calls("12025550112").iter().for_each(|verdict| assert_fails(verdict, 437, "was revoked"));
}

#[test]
fn claim_constraints_bind_the_signer_and_the_verifier() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk --must-include attest --permit attest=B --must-exclude crn");
    for (claims, flags, breach) in [
        (json!({}), "", "requires the claim attest"),
        (json!({"attest": "A"}), "--attest A", "does not permit attest"),
        (json!({"attest": "B", "crn": "x"}), "--attest B --crn x", "excludes the claim crn"),
    ] {
        assert_fails(&ca.served_verdict(&ca.forged_call(&leaf, CALLER, claims)), 438, breach);
        ca.refuses(
            &Ca::signing(&leaf, &format!("--orig {CALLER} --dest {CALLEE} {flags}")),
            breach,
        );
    }
    assert_vouches(
        &ca.served_verdict(&ca.signed(&leaf, &invite(CALLER, CALLEE, ""), "--attest B")),
        "number",
    );
}

#[test]
fn another_cas_paths_are_held_to_every_rule() {
    let ca = Ca::start();
    let site = Site::start(ca.folder());
    ca.foreign("root", None, "rsa", CA_RIGHTS);
    ca.foreign(
        "parent",
        Some("root"),
        "P-384",
        &format!("{CA_RIGHTS} {}", range("12025550110", 10)),
    );
    ca.foreign("plain", Some("root"), "P-256", "basicConstraints=CA:FALSE");
    let flags = format!("{PATIENT} --trust root.pem --allow-http --allow-host {}", site.host);
    let judged = |issuer, extensions: &str| {
        let leaf = Issued {
            x5u: site.url("leaf.pem"),
            ..ca.foreign("leaf", Some(issuer), "P-256", extensions)
        };
        ca.verdict(&ca.forged_call(&leaf, CALLER, json!({})), &flags)
    };
    let inside = range(CALLER, 2);
    assert_vouches(&judged("parent", &inside), "number");
    assert_vouches(&judged("root", "1.3.6.1.5.5.7.1.26=DER:3008a006160431323334"), "spc");
    assert_fails(&judged("parent", &range(CALLER, 20)), 437, "above it does not");
    assert_fails(
        &judged("parent", "1.3.6.1.5.5.7.1.26=DER:3008a006160431323334"),
        437,
        "names the provider 1234",
    );
    assert_fails(&judged("parent", ""), 437, "has no TNAuthList");
    assert_fails(&judged("plain", &inside), 437, "is not a CA");
    assert_fails(&judged("root", &format!("{inside} keyUsage=keyAgreement")), 437, "may sign");
    assert_fails(
        &judged("root", &format!("{inside} 1.2.3.4=critical,DER:0500")),
        437,
        "not understood",
    );
    assert_fails(
        &judged(
            "root",
            &format!("authorityInfoAccess=1.3.6.1.5.5.7.48.14;URI:{}", site.url("list.der")),
        ),
        436,
        "not HTTPS",
    );

    let dead_crl = format!("{inside} crlDistributionPoints=URI:{}", site.url("none.crl"));
    assert_fails(&judged("root", &dead_crl), 436, "the status of");
    assert_vouches(
        &ca.verdict(&ca.read("received.sip"), &format!("{flags} --revocation try")),
        "number",
    );

    // A revoked CA says more than a leaf whose status cannot be had.
    ca.write("index.txt", "");
    ca.write("number.txt", "01");
    ca.write("ca.cnf", "[ca]\ndefault_ca=root\n[root]\ndatabase=index.txt\ndefault_md=sha256\ndefault_crl_days=1\ncrlnumber=number.txt\n");
    for action in ["-revoke parent.pem", "-gencrl -out root.crl"] {
        ca.run(&format!("openssl ca -config ca.cnf -cert root.pem -keyfile root.key {action}"))
            .ok();
    }
    assert_fails(&judged("parent", &dead_crl), 436, "the status of");
    assert_fails(
        &ca.verdict(&ca.read("received.sip"), &format!("{flags} --crl root.crl")),
        437,
        "was revoked",
    );

    let from_alice = invite("sip:Alice@Example.COM:5060", CALLEE, "");
    let domain = ca.foreign(
        "domain",
        Some("root"),
        "P-256",
        "subjectAltName=URI:sip:example.com,DNS:example.org",
    );
    assert_vouches(&ca.verdict(&ca.signed(&domain, &from_alice, "--x5c"), &flags), "domain");
    for (issuer, names) in [
        ("root", "URI:sip:example.org,DNS:example.com"),
        ("root", "DNS:*.com"),
        ("parent", "DNS:example.com"),
    ] {
        let other = ca.foreign("other", Some(issuer), "P-256", &format!("subjectAltName={names}"));
        ca.refuses(&Ca::signing(&other, "--message unsigned.sip"), "the domain example.com");
    }
}

#[test]
fn fetches_are_guarded_and_cached_and_roots_reload() {
    let mut ca = Ca::start();
    let (site, other_site) = (Site::start(ca.folder()), Site::start(ca.folder()));
    ca.foreign("root", None, "P-256", CA_RIGHTS);
    ca.foreign("middle", Some("root"), "P-256", CA_RIGHTS);
    ca.foreign("leaf", Some("middle"), "P-256", &range(CALLER, 2));
    ca.write("trusted.pem", ca.read("root.pem"));
    ca.write("huge.pem", vec![b'x'; 300_000]);
    ca.flags += &format!(
        " {PATIENT} --allow-http --allow-host {} --trust {}",
        site.host,
        ca.path("trusted.pem").display()
    );
    ca.restart();
    let call = |x5u| {
        ca.forged_call(
            &Issued { file: "leaf".into(), x5u, serial: String::new(), list_url: String::new() },
            CALLER,
            json!({}),
        )
    };
    let twice = |path| {
        let message = call(site.url(path));
        let codes = [0, 1].map(|_| ca.served_verdict(&message)["code"].clone());
        assert_eq!(codes[0], codes[1]);
        json!([codes[0], site.requests()])
    };
    assert_eq!(twice("leaf.pem"), json!([null, ["/leaf.pem 200"]]));
    assert_eq!(twice("leaf.pem?no-cache"), json!([null, ["/leaf.pem 200", "/leaf.pem 304"]]));
    assert_eq!(twice("leaf.pem?no-store"), json!([null, ["/leaf.pem 200", "/leaf.pem 200"]]));
    assert_fails(&ca.served_verdict(&call(site.url("moved"))), 436, "302");
    assert_eq!(site.requests(), ["/moved 302"]);
    assert_fails(&ca.served_verdict(&call(site.url("huge.pem"))), 436, "larger than");
    assert_fails(&ca.served_verdict(&call(other_site.url("leaf.pem"))), 436, "private or special");
    assert_fails(
        &ca.verdict(
            &call(other_site.url("leaf.pem")),
            &format!("{PATIENT} --allow-host {}", other_site.host),
        ),
        436,
        "not HTTPS",
    );
    assert!(other_site.requests().is_empty());

    let message = call(site.url("leaf.pem"));
    ca.write("trusted.pem", ca.read("data/root.pem"));
    eventually("the old root is no longer trusted", || {
        (ca.served_verdict(&message)["code"] == 437).then_some(())
    });
}

#[test]
fn an_indirect_crl_is_honoured_fetched_or_given_and_is_reloaded() {
    let (ca, _) = Ca::with_tree("");
    let root =
        text(&ca.cli("issuer create us --profile shaken --policy 2.16.840.1.114569.1.1.4")["root"]);
    ca.write("us.pem", root);
    let leaf = ca.issue("north --issuer us");
    let message = ca.signed(&leaf, &invite(CALLER, CALLEE, ""), "--attest A --x5c");
    let flags = format!("{PATIENT} --trust us.pem --tls-ca data/tls-ca.pem --allow-host localhost");
    assert_vouches(&ca.verdict(&message, &flags), "spc");

    ca.crl_of(&leaf.file);
    let given = format!(
        "--trust {} --crl {}",
        ca.path("us.pem").display(),
        ca.path(&format!("{}.crl", leaf.file)).display()
    );
    let other = Ca::start_with(&format!(
        "{PATIENT} {given} --revocation skip --allow-host localhost --fetch-ca {}",
        ca.path("data/tls-ca.pem").display()
    ));
    assert_vouches(&other.served_verdict(&message), "spc");
    ca.cli(&format!("cert revoke {}", leaf.serial));
    assert_fails(&ca.verdict(&message, &flags), 437, "the CRL says that");
    ca.crl_of(&leaf.file);
    eventually("the new CRL counts", || {
        (other.served_verdict(&message)["code"] == 437).then_some(())
    });
}
