//! What is in the certificates, according to OpenSSL and pyasn1.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

#[test]
fn each_list_mode_states_the_scope_in_its_own_way() {
    let (ca, _) = Ca::with_tree("");
    let scattered =
        |count: u64| Vec::from_iter((0..count).map(|index| (12025550000 + 2 * index).to_string()));
    let (all, part) = (json!(["12025550000+1000"]), json!(["12025550100+100"]));
    for (arguments, inline, live) in [
        ("north", json!(["spc:100A"]), all.clone()),
        ("north --list both", json!(["spc:100A"]), all.clone()),
        ("north --list reference", Value::Null, all.clone()),
        ("north --list value", all.clone(), Value::Null),
        ("north --numbers 120255501xx", part.clone(), part.clone()),
        ("north --ca", json!(["spc:100A"]), all.clone()),
        ("acme --ca --list reference", Value::Null, part.clone()),
        (
            &format!("north --numbers {}", scattered(50).join(",")),
            json!(scattered(50)),
            json!(scattered(50)),
        ),
        (
            &format!("north --numbers {}", scattered(51).join(",")),
            Value::Null,
            json!(scattered(51)),
        ),
    ] {
        let issued = ca.issue(arguments);
        ca.verify(&issued, "").ok();
        let decoded = ca.decoded(&issued);
        assert_eq!(decoded["tn_auth_list"], inline, "{arguments}");
        assert_eq!(
            decoded["tn_list_url"].as_str().map_or(Value::Null, |url| ca.list(url)),
            live,
            "{arguments}"
        );
        assert_eq!(decoded["ca"], arguments.contains("--ca"));
        assert!(decoded["serial_bits"].as_u64() > Some(128));
    }
    ca.refuses("cert issue desk --ca --key-out k", "cannot have a CA certificate");
    ca.write(
        "many.txt",
        Vec::from_iter((0..1001_u64).map(|index| (13125550000 + 2 * index).to_string())).join("\n"),
    );
    ca.cli("numbers assign south @many.txt");
    ca.refuses("cert issue south --list value --key-out k", "room for 1,000");
}

#[test]
fn only_the_key_comes_from_a_csr() {
    let (ca, _) = Ca::with_tree("");
    let shaken = "-addext 1.3.6.1.5.5.7.1.26=DER:3008a006160431303041 -addext crlDistributionPoints=URI:https://pa.example/crl \
                  -addext subjectKeyIdentifier=hash -addext subjectAltName=DNS:evil.example -addext certificatePolicies=2.16.840.1.114569.1.1.4";
    let pem = ca.csr("tool", shaken);
    ca.run("openssl req -in tool.csr -outform DER -out der.csr").ok();
    ca.write(
        "windows.csr",
        format!(
            "\u{feff}a note\r\n{}",
            pem.replace("CERTIFICATE", "NEW CERTIFICATE").replace('\n', "\r\n")
        ),
    );
    ca.write(
        "wide.csr",
        Vec::from_iter(
            "\u{feff}".encode_utf16().chain(pem.encode_utf16()).flat_map(u16::to_le_bytes),
        ),
    );
    for file in ["tool", "der", "windows", "wide"] {
        ca.cli(&format!("cert issue 100A --csr {file}.csr --out leaf.pem"));
        assert_eq!(ca.x509("leaf", "-pubkey"), ca.run("openssl pkey -in tool.key -pubout").text);
        let printed = ca.x509("leaf", "-text");
        assert!(
            ["asked", "evil.example", "pa.example", "114569"]
                .iter()
                .all(|asked| !printed.contains(asked)),
            "{printed}"
        );
    }
    ca.csr("part", "-addext 1.3.6.1.5.5.7.1.26=DER:300fa20d160b3132303235353530313233");
    assert_eq!(
        ca.cli("cert issue north --csr part.csr")["scope"]["sample"],
        json!(["12025550123"])
    );
}

#[test]
fn a_key_made_locally_is_private_and_never_overwritten() {
    let (ca, _) = Ca::with_tree("");
    let issued = ca.issue("north");
    let key = format!("{}.key", issued.file);
    assert_eq!(
        ca.x509(&issued.file, "-pubkey"),
        ca.run(&format!("openssl pkey -in {key} -pubout")).text
    );
    assert_eq!(ca.path(&key).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    ca.refuses(&format!("cert issue north --key-out {key}"), "never overwritten");
    ca.refuses(
        "cert issue north --key-out new.key --out nowhere/leaf.pem",
        "nowhere/leaf.pem cannot be written",
    );
    ca.refuses("cert issue north --key-out new.key --numbers 14155550000", "14155550000");
    assert!(!ca.path("new.key").exists());
    assert_eq!(
        column(&ca.cli("cert list --holder north")["items"], "serial"),
        json!([issued.serial])
    );
}

#[test]
fn a_pseudonymous_certificate_names_neither_holder_nor_spc() {
    let (ca, _) = Ca::with_tree("");
    let printed = ca.x509(&ca.issue("north --pseudonymous").file, "-text");
    assert!(
        printed.contains("Subscriber") && !printed.contains("north") && !printed.contains("100A"),
        "{printed}"
    );
}

#[test]
fn a_long_name_in_any_script_fits_the_subject() {
    let ca = Ca::start_with("--ca-name Régulateur --country fr");
    ca.post("holders", json!({"handle": "long", "name": "Société, \"電話\" + ".repeat(8)}));
    ca.cli("numbers assign long '01 99 00 12 xx'");
    let issued = ca.issue("long --ca");
    ca.verify(&issued, "").ok();
    assert_eq!(ca.list(&issued.list_url), json!(["33199001200+100"]));
    assert_contains(
        &ca.x509("data/root", "-subject -nameopt utf8,sep_comma_plus"),
        "C=FR,O=Régulateur",
    );
}

#[test]
fn a_short_certificate_expires_and_is_renewed_on_the_same_terms() {
    let (ca, _) = Ca::with_tree("");
    let old = ca
        .issue("north --numbers 1202555050x --list reference --lifetime 5m --must-include origid");
    ca.cli("numbers port south 12025550509");
    ca.advance(HOUR);
    assert_eq!(ca.show(&old.serial)["status"], "expired");
    assert_eq!(ca.fetch(&old.list_url).status(), 410);
    let new = ca.saved(&ca.cli(&format!("cert renew {}", old.serial))["serial"]);
    ca.verify(&new, "").ok();
    assert_eq!(ca.list(&new.list_url), json!(["12025550500+9"]));
    assert_eq!(ca.decoded(&new)["claims"], json!({"mustInclude": ["origid"]}));
    assert_eq!(ca.x509(&new.file, "-pubkey"), ca.x509(&old.file, "-pubkey"));
    ca.cli(&format!("cert revoke {}", new.serial));
    ca.refuses(&format!("cert renew {}", new.serial), "is revoked");
    ca.refuses("cert issue north --days 5000 --key-out k", "1 minute to 1095 days");
}

#[test]
fn an_rsa_issuer_signs_p256_leaves() {
    let (ca, _) = Ca::with_tree("");
    let root = text(&ca.cli("issuer create legacy --key rsa")["root"]);
    assert_eq!(ca.fetch("/roots/legacy.pem").text().unwrap(), root);
    let (leaf, delegate) = (ca.issue("north --issuer legacy"), ca.issue("desk --issuer legacy"));
    assert_ne!(ca.verify(&leaf, "").code, Some(0));
    ca.write("data/root.pem", root);
    ca.verify_with_crls(&delegate).ok();
    assert_contains(&ca.x509(&leaf.file, "-text"), "sha256WithRSAEncryption");
    assert_contains(&ca.openssl_ocsp(&leaf, 0, ""), ": good");
}

#[test]
fn private_keys_and_tokens_are_not_stored_in_the_clear() {
    let (ca, _) = Ca::with_tree("");
    ca.issue("desk");
    // Every PKCS#8 key on P-256 has the curve's identifier in it.
    let readable = "SELECT count(*), count(*) FILTER (WHERE position('\\x2a8648ce3d030107' IN sealed_key) > 0) FROM issuers";
    assert_eq!(ca.sql(readable).ok().text.trim(), "4|0");
    let tokens = ca.sql("SELECT t::text, encode(sha256, 'escape') FROM tokens t").ok().text;
    assert!(tokens.contains("client.toml") && !tokens.contains(&ca.token));
}

#[test]
fn requests_that_share_a_transaction_keep_their_own_outcomes_and_actors() {
    let (ca, _) = Ca::with_tree("");
    let (csr, blocked) = (ca.csr("good", ""), ca.csr("blocked", ""));
    let lost = ca.post("certificates", json!({"holder": "north", "csr": blocked}));
    ca.cli(&format!("cert revoke {} --reason key-compromise", text(&lost["serial"])));
    let [north, south, desk] = ["north", "south", "desk"].map(|holder| ca.token_for(holder));
    let auditor = text(&ca.post("tokens", json!({"role": "auditor"}))["token"]);
    // Each request with its status, and the count of numbers in its certificate.
    let mut cases = vec![
        (&north, json!({"holder": "north", "csr": csr}), 201, json!(1000)),
        (&north, json!({"holder": "south", "csr": csr}), 404, Value::Null),
        (&south, json!({"holder": "200B", "csr": csr, "numbers": "1415555000x"}), 201, json!(10)),
        (
            &south,
            json!({"holder": "south", "csr": csr, "numbers": "12025550500"}),
            403,
            Value::Null,
        ),
        (&desk, json!({"holder": "desk", "csr": csr, "numbers": "12025550111"}), 201, json!(1)),
        (&desk, json!({"holder": "desk", "csr": blocked}), 403, Value::Null),
        (&auditor, json!({"holder": "north", "csr": csr}), 403, Value::Null),
    ];
    let send_together = |cases: &[(&String, Value, u16, Value)]| {
        let send = |(token, body, status, numbers): &(&String, Value, u16, Value)| {
            let response = ca.api(token, "POST", "certificates").json(body).send().unwrap();
            assert_eq!(response.status(), *status, "{body}");
            let issued: Value = response.json().unwrap();
            assert_eq!(&issued["scope"]["numbers"], numbers);
            if *status == 201 {
                assert_eq!(issued, ca.show(&text(&issued["serial"])));
                assert_eq!(ca.fetch(&text(&issued["x5u"])).text().unwrap(), text(&issued["chain"]));
            }
        };
        std::thread::scope(|scope| {
            for case in cases.iter().cycle().take(cases.len() * 8) {
                scope.spawn(move || send(case));
            }
        });
    };
    let number = |statement: &str| ca.sql(statement).ok().text.trim().parse::<usize>().unwrap();
    send_together(&cases);
    let shared = "SELECT count(DISTINCT holder_id) FROM certificates WHERE role = 'end-entity' GROUP BY xmin::text ORDER BY 1 DESC LIMIT 1";
    assert!(number(shared) > 1, "no two holders shared a transaction");
    // PostgreSQL ends a transaction that is given a NUL.
    cases.push((&north, json!({"holder": "north", "csr": csr, "issuer": "\0"}), 400, Value::Null));
    send_together(&cases);

    let by_own_token = "SELECT count(*) FROM audit_log a JOIN holders h ON h.id = a.holder_id JOIN certificates c ON c.id = certificate_id
        JOIN jobs ON kind = 'warn-of-expiry' AND subject = c.id WHERE action = 'certificate.issue' AND actor LIKE 'token % (' || handle || ')'";
    assert_eq!(number(by_own_token), 2 * 3 * 8);
    assert_eq!(
        number("SELECT count(*) FROM certificates WHERE role = 'end-entity'"),
        2 * 3 * 8 + 1
    );
    assert_eq!(number("SELECT count(*) FROM audit_log WHERE refused"), (4 + 5) * 8);
    assert_eq!(number("SELECT count(*) FROM certificates WHERE role = 'hosted-ca'"), 2);

    // A fault in one request's last write, and a request too large to share.
    ca.sql("ALTER TABLE audit_log ADD CHECK (summary NOT LIKE 'issued % of the holding of south%') NOT VALID").ok();
    let scattered =
        Vec::from_iter((0..400).map(|index| (12_025_550_200_u64 + 2 * index).to_string()));
    send_together(&[
        (&north, json!({"holder": "north", "csr": csr}), 201, json!(1000)),
        (&south, json!({"holder": "south", "csr": csr}), 500, Value::Null),
        (&north, json!({"holder": "north", "csr": csr, "numbers": scattered}), 201, json!(400)),
    ]);
    let company = "SELECT count(*) FROM certificates WHERE xmin::text IN (SELECT xmin::text FROM certificates WHERE numbers @> 112025550202)";
    assert_eq!(number(company), 8);
}
