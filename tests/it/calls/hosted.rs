//! Hosted signing, and the HTTP routes that session border controllers use.

use super::*;

fn stir(ca: &Ca, token: &str, operation: &str, body: Value) -> (u16, Value) {
    let request = ca
        .http
        .post(format!("{}/stir/v1/{operation}", ca.url))
        .bearer_auth(token)
        .header("X-RequestID", "7");
    let response = request.json(&body).send().unwrap();
    assert_eq!(response.headers()["x-requestid"], "7");
    (response.status().as_u16(), response.json().unwrap())
}

fn signing(ca: &Ca, from: &str) -> Value {
    json!({"signingRequest": {"attest": "A", "orig": {"tn": from}, "dest": {"tn": [CALLEE]}, "iat": ca.clock.now().unix_timestamp(), "origid": "x"}})
}

#[test]
fn a_hosted_credential_signs_for_its_holders_numbers_alone_and_renews_itself() {
    let (ca, _) = Ca::with_tree(PATIENT);
    ca.cli("numbers assign desk 13125550100");
    let token = ca.token_for("desk");
    let sign = |from| stir(&ca, &token, "signing", signing(&ca, from));
    let identity = |from| text(&sign(from).1["signingResponse"]["identity"]);
    let verify = |from, identity: &str| {
        let request = json!({"from": {"tn": from}, "to": {"tn": [CALLEE]}, "time": ca.clock.now().unix_timestamp(), "identity": identity});
        stir(&ca, &token, "verification", json!({"verificationRequest": request})).1["verificationResponse"].clone()
    };
    let passed = json!({"verstat": "TN-Validation-Passed"});
    assert_contains(&sign(CALLER).1.to_string(), "stirca signing enable desk");
    ca.cli("signing enable desk");
    std::thread::scope(|scope| {
        (0..4).for_each(|_| {
            drop(scope.spawn(|| assert_eq!(verify(CALLER, &identity(CALLER)), passed)))
        })
    });
    assert_eq!(verify("13125550100", &identity("13125550100")), passed);
    assert_eq!(sign("12025550120").0, 403);
    let certificates = || ca.cli("signing show desk")["certificates"].as_array().unwrap().len();
    assert_eq!(certificates(), 2);

    ca.advance(21 * DAY);
    let before_port = identity(CALLER);
    assert_eq!((verify(CALLER, &before_port), certificates()), (passed, 3));
    ca.cli(&format!("numbers port south {CALLER}"));
    assert_eq!(sign(CALLER).0, 403);
    let failed = verify(CALLER, &before_port);
    assert_eq!(
        (&failed["verstat"], &failed["reasoncode"]),
        (&json!("TN-Validation-Failed"), &json!(437))
    );

    let whole = ca.post("calls/sign", json!({"holder": "desk", "message": invite("12025550112", CALLEE, ""), "signing": {"compact": true}}));
    assert_vouches(&ca.served_verdict(&text(&whole["message"])), "number");
    ca.cli("signing disable desk");
    assert_eq!((sign("12025550112").0, certificates()), (403, 0));
    assert_fails(&ca.served_verdict(&text(&whole["message"])), 437, "revoked");
}

#[test]
fn faulty_requests_get_the_exceptions_of_atis_1000082() {
    let (ca, _) = Ca::with_tree("");
    ca.cli("signing enable desk");
    let (token, url) = (ca.token_for("desk"), format!("{}/stir/v1/signing", ca.url));
    let post = || ca.http.post(&url).bearer_auth(&token);
    let changed = |name: &str, value| {
        let mut body = signing(&ca, CALLER);
        body["signingRequest"][name] = value;
        post().json(&body)
    };
    let for_desk = |token: String| {
        ca.http.post(format!("{url}?holder=desk")).bearer_auth(token).json(&signing(&ca, CALLER))
    };
    for (request, status, id) in [
        (post(), 400, "SVC4000"),
        (post().json(&json!({"signingRequest": {}})), 400, "SVC4001"),
        (post().header("accept", "text/html"), 406, "SVC4002"),
        (ca.http.post(format!("{url}s")).bearer_auth(&token), 404, "SVC4003"),
        (post().body("{}"), 415, "SVC4004"),
        (changed("attest", json!("D")), 400, "SVC4005"),
        (changed("iat", json!(1)), 400, "SVC4005"),
        (changed("orig", json!({"tn": "x"})), 400, "SVC4005"),
        (post().header("content-type", "application/json").body("{"), 400, "SVC4006"),
        (ca.http.get(&url).bearer_auth(&token), 405, "POL4050"),
        (ca.http.post(&url), 401, "POL4010"),
        (for_desk(text(&ca.post("tokens", json!({"role": "auditor"}))["token"])), 403, "POL4030"),
        (for_desk(ca.token_for("south")), 404, "SVC4003"),
        (for_desk(ca.token.clone()), 200, "signingResponse"),
    ] {
        let response = request.send().unwrap();
        let (answered, body) = (response.status(), response.text().unwrap());
        assert!(answered == status && body.contains(id), "{answered} {body} is not {status} {id}");
    }
    ca.sql("UPDATE tokens SET revoked_at = now() WHERE role = 'holder'").ok();
    eventually("the token is refused", || (post().send().unwrap().status() == 401).then_some(()));
}
