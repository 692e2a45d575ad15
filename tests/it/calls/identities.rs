//! The Identity field in its forms, good and bad.

use super::*;

#[test]
fn secsipidx_and_we_accept_each_others_signatures() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk");
    ca.write("ours.txt", ca.identity(&leaf, "--ppt shaken --attest A"));
    let check = |x5u: &str| {
        let mut command = ca.command(&format!("secsipidx -check -fidentity ours.txt -fpubkey {x5u} -expire 3600 -ca-file data/root.pem -cert-verify 5"));
        process::run(command.env("SSL_CERT_FILE", ca.path("data/tls-ca.pem")), &[])
    };
    check(&leaf.x5u).ok();
    assert_ne!(check(&ca.issue("south").x5u).code, Some(0));

    let theirs = ca
        .run(&format!(
            "secsipidx -sign-full -orig-tn {CALLER} -dest-tn {CALLEE} -attest B -x5u {} -k {}.key",
            leaf.x5u, leaf.file
        ))
        .ok()
        .text;
    let verify = format!("verify {PATIENT} --identity {} --dest {CALLEE} --orig", theirs.trim());
    let verdict = ca.cli(&format!("{verify} {CALLER}"));
    assert_vouches(&verdict, "number");
    assert_eq!(verdict["identities"][0]["claims"]["attest"], "B");
    assert_contains(
        &ca.run(&format!("stirca {verify} 12025550112")).refused(),
        "438 Invalid Identity Header",
    );
}

#[test]
fn a_signed_message_keeps_its_bytes_and_verifies_in_every_form() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk");
    let odd = invite(CALLER, CALLEE, "subject :  folded\r\n\t over\r\n").replace("From:", "f:");
    for flags in ["", "--compact", "--x5c", "--attest A", "--ppt rcd --compact"] {
        let signed = ca.signed(&leaf, &odd, flags);
        let kept = signed
            .split_inclusive('\n')
            .filter(|line| !line.starts_with("Identity: ") && !line.starts_with("Date: "));
        assert_eq!(String::from_iter(kept), odd);
        assert_vouches(&ca.verdict(&signed, PATIENT), "number");
        assert_vouches(&ca.served_verdict(&signed.replace("Identity:", "y:")), "number");
        assert_eq!(ca.served_verdict(&signed.replace("4A:AD", "00:00"))["code"], 438, "{flags}");
    }
    let claims = &ca.served_verdict(&ca.signed(&leaf, &odd.replace("\r\n", "\n"), ""))["identities"]
        [0]["claims"];
    assert_eq!(
        claims["mky"],
        json!([{"alg": "sha-1", "dig": "021A"}, {"alg": "sha-256", "dig": "4AADB9"}])
    );

    let attached = ca.signed(&leaf, &odd, "--cid --compact");
    assert!(attached.contains("info=<cid:") && attached.contains(SDP), "{attached}");
    assert_vouches(&ca.served_verdict(&attached), "number");
    assert_fails(
        &ca.served_verdict(&attached.replace("Content-ID: <", "Content-ID: <x")),
        436,
        "no body part",
    );
    ca.write("old.sip", invite(CALLER, CALLEE, "Date: Thu, 21 Feb 2002 13:02:03 GMT\r\n"));
    ca.refuses(&Ca::signing(&leaf, "--message old.sip"), "is stale");
}

#[test]
fn inputs_that_broke_other_verifiers_get_the_right_verdict() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk");
    let good = ca.identity(&leaf, "--ppt shaken");
    assert!(good.ends_with(&format!(";info=<{}>;alg=ES256;ppt=shaken", leaf.x5u)), "{good}");
    let with = |lines: String| ca.served_verdict(&invite(CALLER, CALLEE, &lines));
    assert_eq!(with(format!("Identity: {good}\r\n"))["identities"][0]["claims"]["attest"], "C");
    assert_vouches(
        &with(format!("Identity: {good}\r\nDate: Thu, 21 Feb 2002 13:02:03 GMT\r\n")),
        "number",
    );
    assert_vouches(
        &with(format!(
            "Identity: {}\r\n",
            good.replace(";alg=ES256;ppt=shaken", " ; ppt=\"shaken\"")
        )),
        "number",
    );
    assert_fails(
        &with(format!("Identity: {}\r\n", good.split(';').next().unwrap())),
        438,
        "no info parameter",
    );
    assert_fails(&with("Identity: \u{e9}\r\n".to_owned()), 438, "not a PASSporT");
    assert_eq!(
        with(String::new())["reasons"],
        json!(["STIR;cause=428;text=\"Use Identity Header\""])
    );
    assert_fails(
        &with(format!("Identity: {}\r\n", good.replace("=shaken", "=future"))),
        428,
        "Use Supported PASSporT Format",
    );

    let dead = ca.identity(
        &Issued { x5u: format!("{}/certs/none.pem", ca.url), ..ca.issue("desk") },
        "--attest A",
    );
    let several = with(format!("Identity: {dead}\r\nIdentity: {good}\r\nIdentity: {good}\r\n"));
    assert_eq!(
        (&several["verdict"], column(&several["identities"], "code")),
        (&json!("valid"), json!([436, null, null]))
    );
    let signature = dead.split(['.', ';']).nth(2).unwrap();
    assert_eq!(
        several["reasons"],
        json!([format!("STIR;cause=436;text=\"Bad Identity Info\";ppi=\"..{signature}\"")])
    );

    assert_vouches(
        &ca.served_verdict(&ca.signed(&leaf, &invite(CALLER, "9876514155550100", ""), "")),
        "number",
    );
    let anonymous = invite(
        "sip:anonymous@anonymous.invalid",
        CALLEE,
        &format!("P-Asserted-Identity: <sip:desk@example.net>, <tel:+{CALLER}>\r\n"),
    );
    let signed = ca.signed(&leaf, &anonymous, "--caller-field pai");
    assert_vouches(&ca.verdict(&signed, &format!("{PATIENT} --caller-field pai")), "number");
    assert_fails(
        &ca.served_verdict(&signed),
        438,
        "this one is from sip:anonymous@anonymous.invalid",
    );
    ca.write("two.sip", signed.replace("<sip:desk@example.net>", "<tel:+18005550199>"));
    ca.refuses("verify --message two.sip --caller-field pai", "more than one party");
    let other = ca.issue("desk").file;
    ca.refuses(
        &format!(
            "sign --key {other}.key --cert {}.pem --x5u {} --orig 1 --dest 2",
            leaf.file, leaf.x5u
        ),
        &format!("{other}.key is not the key of"),
    );
}

#[test]
fn pasted_stale_and_unsigned_passports_fail() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk");
    let line = format!("Identity: {}\r\n", ca.identity(&leaf, "--attest A"));
    assert_fails(
        &ca.served_verdict(&invite("12025550112", CALLEE, &line)),
        438,
        "this one is from 12025550112",
    );
    let elsewhere = invite(CALLER, "14155550999", &line);
    assert_fails(&ca.served_verdict(&elsewhere), 438, "to someone else");
    assert_fails(
        &ca.served_verdict(&elsewhere.replacen("14155550999", CALLEE, 1)),
        438,
        "to someone else",
    );
    let abroad = ca.signed(&leaf, &invite(CALLER, "6562345678", ""), "");
    assert_fails(
        &ca.served_verdict(&abroad.replace("+6562345678", "+16562345678")),
        438,
        "to someone else",
    );
    let crowded =
        ca.served_verdict(&invite(CALLER, CALLEE, &(line.clone() + &"y:..AA\r\n".repeat(1000))));
    assert_eq!(
        (&crowded["verdict"], &crowded["identities"][1000]["verdict"]),
        (&json!("valid"), &json!("ignored"))
    );
    for seconds in [-7200, 7200] {
        assert_fails(
            &ca.verdict(
                &invite(CALLER, CALLEE, &line),
                &format!("--at {}", ca.clock.now().unix_timestamp() + seconds),
            ),
            403,
            "Stale Date",
        );
    }
    let claims = json!({"orig": {"tn": CALLER}, "dest": {"tn": [CALLEE]}, "iat": ca.clock.now().unix_timestamp(), "attest": "A", "origid": "x"});
    let sent = |signer: &Issued, alg| {
        ca.forged(
            signer,
            &json!({"alg": alg, "typ": "passport", "ppt": "shaken", "x5u": leaf.x5u}),
            &claims,
        )
    };
    let judged = |identity: String| {
        ca.served_verdict(&invite(CALLER, CALLEE, &format!("Identity: {identity}\r\n")))
    };
    assert_vouches(&judged(sent(&leaf, "ES256")), "number");
    let none = sent(&leaf, "none");
    assert_fails(
        &judged(none.replace(none.split(['.', ';']).nth(2).unwrap(), "")),
        437,
        "not ES256",
    );
    assert_fails(
        &judged(sent(&Issued { x5u: leaf.x5u.clone(), ..ca.issue("south") }, "ES256")),
        438,
        "did not sign",
    );
    ca.write("twice.sip", invite(CALLER, CALLEE, &format!("From: <tel:+1>\r\n{line}")));
    ca.refuses("verify --message twice.sip", "more than one `from`");
}

#[test]
fn a_signer_learns_to_retry_once_and_hides_its_own_reasons() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk");
    for (flags, retry) in [("--compact", true), ("", false)] {
        let request = ca.signed(&leaf, &invite(CALLER, CALLEE, ""), flags);
        let reason =
            text(&ca.served_verdict(&request.replace(CALLEE, "14155550999"))["reasons"][0]);
        let others = "SIP/2.0 438 Invalid Identity Header\r\nReason: Q.850;cause=21\r\nReason: STIR;cause=436;ppi=\"..other\"\r\n";
        let response = format!("{others}Reason: {reason}\r\n\r\n");
        ca.write("request.sip", &request);
        ca.write("response.sip", &response);
        let expected = json!({"retry_in_full_form": retry, "reasons": [reason], "message": format!("{others}\r\n")});
        assert_eq!(ca.cli("forward --message response.sip --request request.sip"), expected);
        assert_eq!(
            ca.post(
                "calls/forward",
                json!({"message": response, "identities": fields(&request, "Identity")})
            ),
            expected
        );
    }
}

#[tokio::test]
async fn the_library_signs_and_verifies_with_no_server() {
    use stirca::calls::{Call, Network, Policy, Signer, Signing, Verifier, Vouched};
    let files = std::thread::spawn(|| {
        let ca = Ca::start();
        ca.foreign("root", None, "P-256", CA_RIGHTS);
        ca.foreign("leaf", Some("root"), "P-256", &range(CALLER, 2));
        ["root.pem", "leaf.pem", "leaf.key", "data/root.pem"].map(|name| ca.read(name).into_bytes())
    });
    let ([root, chain, key, other_root], network, now) =
        (files.join().unwrap(), Network::default(), stirca::Clock::default().now());
    let read = |message: &[u8]| Call::from_message(message, &Default::default(), None).unwrap();
    let (call, mut signing) = (read(invite(CALLER, CALLEE, "").as_bytes()), Signing::default());
    signing.x5c = true;
    let signed = Signer::new(&key, &chain, Some("https://certs.invalid/"), &network)
        .unwrap()
        .sign(&call, &signing, now)
        .await
        .unwrap();
    let verifier = Verifier::new(&root, Policy::default(), &network).unwrap();
    assert_eq!(
        verifier.verify(&read(&signed.message.unwrap()), now).await.authority,
        Some(Vouched::Number)
    );
    let call = Call::between("+1 202 555 0111", &[CALLEE], None).unwrap();
    verifier.replace_trust(&other_root, &[]).unwrap();
    let verdict =
        tokio::spawn(
            async move { verifier.verify(&call.with_identity(&signed.identity), now).await },
        );
    assert_eq!(verdict.await.unwrap().code, Some(437));
}
