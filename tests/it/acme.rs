//! ACME and authority tokens. The tree is drawn at `Ca::with_tree`.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};

use crate::support::acme::{Client, Key, base64, flattened, range, spc};
use crate::support::der::{descend, from_pem};
use crate::support::*;

fn saved(ca: &Ca, chain: &str) -> Issued {
    ca.saved(&json!(hex::encode(descend(&from_pem(chain)[0], &[0, 0, 1]))))
}

fn claims_of(token: &str) -> Value {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(token.split('.').nth(1).unwrap()).unwrap())
        .unwrap()
}

#[test]
fn spcs_ranges_delegates_and_cas_can_all_be_ordered() {
    let (ca, _) = Ca::with_tree("");
    let (client, plain, for_ca) = (
        Client::register(&ca),
        ca.csr("leaf", ""),
        ca.csr("ca", "-addext basicConstraints=critical,CA:TRUE"),
    );
    for (holder, identifier, flags, csr, inline) in [
        ("north", spc("100A"), "", &plain, "spc:100A"),
        ("north", range("12025550500", 20), "", &plain, "12025550500+20"),
        ("desk", range("12025550110", 2), "", &plain, "12025550110+2"),
        ("acme", range("12025550150", 50), "--ca", &for_ca, "12025550150+50"),
    ] {
        let issued = saved(&ca, &client.obtain(holder, &identifier, flags, csr));
        ca.verify(&issued, "").ok();
        let decoded = ca.decoded(&issued);
        assert_eq!(
            (&decoded["tn_auth_list"], &decoded["ca"]),
            (&json!([inline]), &json!(flags == "--ca"))
        );
    }
    assert_eq!(
        client.post(&format!("{}/orders", client.account), Value::Null).body["orders"]
            .as_array()
            .unwrap()
            .len(),
        4
    );
}

#[test]
fn a_token_is_given_only_for_what_its_holder_has() {
    let (ca, _) = Ca::with_tree("");
    let key = Key::new();
    let ask = |holder: &str, identifier: String, flags: &str| {
        format!(
            "acme token {holder} --tkvalue {identifier} --fingerprint={} {flags}",
            base64(key.thumbprint())
        )
    };
    ca.refuses(&ask("north", spc("200B"), ""), "does not belong to north");
    ca.refuses(&ask("desk", range("12025550110", 11), ""), "12025550120");
    ca.refuses(&ask("desk", range("12025550110", 2), "--ca"), "cannot have a CA certificate");

    // RFC 9448's own endpoint, with a bare request and a fingerprint in hexadecimal pairs.
    let client = Client::register(&ca);
    let pairs =
        Vec::from_iter(client.key.thumbprint().iter().map(|byte| format!("{byte:02x}"))).join(":");
    let body = json!({"tktype": "TnAuthList", "tkvalue": spc("100A") + "==", "fingerprint": format!("SHA256 {pairs}")});
    let request = |token: &str| {
        ca.http
            .post(format!("{}/at/account/100A/token", ca.url))
            .bearer_auth(token)
            .json(&body)
            .send()
            .unwrap()
    };
    assert_eq!(
        ["wrong".to_owned(), ca.token_for("south")].map(|token| request(&token).status()),
        [403, 403]
    );
    assert_eq!(
        client
            .authorize(
                &spc("100A"),
                &text(&ca::successful(request(&ca.token_for("north")))["token"])
            )
            .1["status"],
        "valid"
    );
}

#[test]
fn each_kind_of_bad_token_is_refused() {
    let (ca, _) = Ca::with_tree("");
    let (client, other, identifier) =
        (Client::register(&ca), Client::register(&ca), range("12025550110", 5));
    let (good, expired) =
        (client.token("desk", &identifier, ""), client.token("desk", &identifier, "--lifetime 1m"));
    let [header, payload, signature] = Vec::from_iter(good.split('.'))[..] else {
        panic!("{good}")
    };
    let mut widened = claims_of(&good);
    widened["sub"] = "north".into();
    ca.advance(HOUR);
    for (token, cause) in [
        (
            Key::new().token(&json!({"alg": "ES256"}), &claims_of(&good)),
            "not signed by a token authority",
        ),
        (
            format!("{header}.{}.{signature}", base64(widened.to_string())),
            "not signed by a token authority",
        ),
        (format!("{}.{payload}.", base64(r#"{"alg":"none"}"#)), "not signed by a token authority"),
        (expired, "has expired"),
        (other.token("desk", &identifier, ""), "another account's key"),
        (client.token("desk", &range("12025550110", 4), ""), "another TNAuthList"),
        (client.token("desk", &range("12025550110", 6), ""), "another TNAuthList"),
    ] {
        let (order, challenge) = client.authorize(&identifier, &token);
        assert_contains(&text(&challenge["error"]["detail"]), cause);
        assert_eq!(client.post(&order, Value::Null).body["status"], "invalid");
        assert_eq!(client.finalize(&order, &ca.csr("key", "")).error(), "orderNotReady");
    }
    assert_eq!(other.post(&client.authorize(&identifier, &good).0, Value::Null).status, 404);
}

#[test]
fn the_csr_must_match_the_token_and_the_ledger_has_the_last_word() {
    let (ca, _) = Ca::with_tree("");
    let (client, identifier) = (Client::register(&ca), range("12025550150", 5));
    let ready = |flags| client.authorize(&identifier, &client.token("acme", &identifier, flags)).0;
    let (plain, for_ca) = (ca.csr("leaf", ""), ca.csr("ca", "-addext basicConstraints=CA:TRUE"));
    let (order, other_list) = (
        ready(""),
        ca.csr("other", "-addext 1.3.6.1.5.5.7.1.26=DER:300fa20d160b3132303235353530313233"),
    );
    assert_eq!(
        [
            client.finalize(&ready("--ca"), &plain),
            client.finalize(&order, &for_ca),
            client.finalize(&order, &other_list)
        ]
        .map(|reply| reply.error()),
        ["badCSR"; 3]
    );
    ca.cli("numbers port south 12025550152");
    assert_contains(
        &text(&client.finalize(&order, &plain).expect(403).body["detail"]),
        "12025550152",
    );
    assert_eq!(client.post(&order, Value::Null).body["status"], "invalid");

    ca.advance(3 * DAY);
    assert_eq!(
        ca.sql(
            "SELECT (SELECT count(*) FROM acme_orders) + (SELECT count(*) FROM acme_used_nonces)"
        )
        .ok()
        .text
        .trim(),
        "0"
    );
}

#[test]
fn an_outside_authority_vouches_for_an_spc_and_no_more() {
    let outside = Ca::start();
    outside.run("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout root.key -out root.pem -subj /CN=PA").ok();
    outside.csr("signer", "");
    outside
        .run("openssl x509 -req -in signer.csr -CA root.pem -CAkey root.key -out signer.pem")
        .ok();
    let (ca, _) =
        Ca::with_tree(&format!("--token-authority {}", outside.path("root.pem").display()));
    let (client, key) = (Client::register(&ca), Key::from_pem(&outside.read("signer.key")));
    let header = json!({"alg": "ES256", "x5c": [STANDARD.encode(&from_pem(&outside.read("signer.pem"))[0])]});
    let authorize = |identifier: String, is_ca: bool| {
        let atc = json!({"tktype": "TNAuthList", "tkvalue": identifier, "ca": is_ca, "fingerprint": base64(client.key.thumbprint())});
        client.authorize(
            &identifier,
            &key.token(
                &header,
                &json!({"exp": 4_000_000_000_u64, "jti": "1", "sub": "south", "atc": atc}),
            ),
        )
    };
    for (identifier, is_ca) in
        [(range("14155550000", 2), false), (spc("100A"), true), (spc("999Z"), false)]
    {
        assert_eq!(authorize(identifier, is_ca).1["status"], "invalid");
    }
    client.finalize(&authorize(spc("100A"), false).0, &ca.csr("key", "")).expect(200);
    assert_eq!(ca.get("certificates")["items"][0]["holder"], "north");
}

#[test]
fn requests_cannot_be_replayed_and_accounts_change_keys_and_end() {
    let ca = Ca::start();
    let mut client = Client::register(&ca);
    let account = client.account.clone();
    let request = client.signed(&account, &Value::Null);
    client.send(&account, &request).expect(200);
    assert_eq!(client.send(&account, &request).error(), "badNonce");
    assert_eq!(
        client.send("new-order", &client.signed(&account, &json!({}))).error(),
        "unauthorized"
    );
    assert_eq!(
        client
            .post("new-order", json!({"identifiers": [{"type": "dns", "value": "example.net"}]}))
            .error(),
        "unsupportedIdentifier"
    );
    assert_eq!(
        Client::register(&ca).post(&account, json!({"status": "deactivated"})).error(),
        "unauthorized"
    );

    let new = Key::new();
    let inner = new.token(
        &json!({"alg": "ES256", "jwk": new.jwk(), "url": client.url("key-change")}),
        &json!({"account": account, "oldKey": client.key.jwk()}),
    );
    client.post("key-change", flattened(&inner)).expect(200);
    client.post(&account, Value::Null).expect(400);
    (client.key, client.account) = (new, String::new());
    client.account =
        client.post("new-account", json!({"onlyReturnExisting": true})).expect(200).location;
    assert_eq!(client.account, account);

    let order = json!({"identifiers": [{"type": "TNAuthList", "value": spc("100A")}]});
    client.post("new-order", order.clone()).expect(201);
    ca.sql("UPDATE throttles SET count = 1000").ok();
    assert_eq!(client.post("new-order", order).expect(429).error(), "rateLimited");
    client.post(&account, json!({"status": "deactivated"})).expect(200);
    client.post(&account, Value::Null).expect(403);
}

#[test]
fn a_required_binding_ties_one_account_to_one_holder() {
    let (ca, _) = Ca::with_tree("--acme-require-binding");
    let credentials = ca.cli("acme binding north");
    let register = |secret: &[u8]| {
        let mut client = Client { ca: &ca, key: Key::new(), account: String::new() };
        let header =
            json!({"alg": "HS256", "kid": credentials["key_id"], "url": client.url("new-account")});
        let signed =
            format!("{}.{}", base64(header.to_string()), base64(client.key.jwk().to_string()));
        let binding = flattened(&format!(
            "{signed}.{}",
            base64(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, secret), signed.as_bytes()))
        ));
        assert_eq!(client.post("new-account", json!({})).error(), "externalAccountRequired");
        client.account =
            client.post("new-account", json!({"externalAccountBinding": binding})).location;
        client
    };
    let secret = URL_SAFE_NO_PAD.decode(text(&credentials["hmac_key"])).unwrap();
    let [wrong, client, again] = [b"wrong".as_slice(), &secret, &secret].map(register);
    assert_eq!([wrong.account, again.account], ["", ""]);
    let status = |holder, code| {
        client.authorize(&spc(code), &client.token(holder, &spc(code), "")).1["status"].clone()
    };
    assert_eq!([status("north", "100A"), status("south", "200B")], ["valid", "invalid"]);
}

#[test]
fn a_replaced_certificate_is_due_for_renewal_now_and_can_be_revoked() {
    let (ca, _) = Ca::with_tree("");
    let (client, csr) = (Client::register(&ca), ca.csr("key", ""));
    let chains = [(); 2].map(|()| client.obtain("desk", &range("12025550110", 5), "", &csr));
    let leaf = &from_pem(&chains[0])[0];
    let url = format!(
        "{}/{}.{}",
        text(&ca.fetch("/acme/directory").json::<Value>().unwrap()["renewalInfo"]),
        base64("aki"),
        base64(descend(leaf, &[0, 0, 1]))
    );
    let is_due = || {
        text(&ca.fetch(&url).json::<Value>().unwrap()["suggestedWindow"]["end"])
            < ca.clock.now().format(&time::format_description::well_known::Rfc3339).unwrap()
    };
    assert!(!is_due());
    ca.cli("numbers port south 12025550114");
    assert!(is_due());

    let revoke = |by: &Client<'_>, chain: &str, reason: u8| {
        by.post(
            "revoke-cert",
            json!({"certificate": base64(&from_pem(chain)[0]), "reason": reason}),
        )
    };
    assert_eq!(
        [
            revoke(&Client::register(&ca), &chains[0], 0).error(),
            revoke(&client, &chains[0], 6).error()
        ],
        ["unauthorized", "badRevocationReason"]
    );
    revoke(&client, &chains[0], 4).expect(200);
    assert_eq!(revoke(&client, &chains[0], 4).error(), "alreadyRevoked");
    revoke(
        &Client { ca: &ca, key: Key::from_pem(&ca.read("key.key")), account: String::new() },
        &chains[1],
        1,
    )
    .expect(200);
    ca.refuses("cert issue south --csr key.csr", "blocked");
}
