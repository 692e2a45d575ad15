//! Diversions, connected identity and rich call data.

use super::*;

const DIVERTED_TO: &str = "12025550900";

fn retargeted(request: &str, from: &str, to: &str) -> String {
    request.replacen(&format!("INVITE sip:+{from}"), &format!("INVITE sip:+{to}"), 1)
}

/// A 200 to `request`, with more header lines.
fn accepted(request: &str, more: &str) -> String {
    let copied = String::from_iter(
        ["Via", "From", "Call-ID", "CSeq"]
            .map(|name| format!("{name}: {}\r\n", fields(request, name)[0])),
    );
    format!("SIP/2.0 200 OK\r\n{copied}To: {};tag=b\r\n{more}\r\n", fields(request, "To")[0])
}

fn without(message: &str, value: &str) -> String {
    message.replace(&format!("Identity: {value}\r\n"), "")
}

#[test]
fn a_diversion_counts_only_in_an_unbroken_chain_signed_by_those_who_were_called() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let [desk, south, north] = ["desk", "south", "north"].map(|holder| ca.issue(holder));
    let first = ca.signed(&desk, &invite(CALLER, CALLEE, ""), "--attest A");
    let once = ca.signed(&south, &retargeted(&first, CALLEE, DIVERTED_TO), "--ppt div");
    ca.refuses(
        &Ca::signing(&north, "--message unsigned.sip --ppt div"),
        "may not sign for 14155550100",
    );
    let twice = ca.signed(&north, &retargeted(&once, DIVERTED_TO, "13125550100"), "--ppt div");
    let codes = |message: &str| column(&ca.served_verdict(message)["identities"], "code");
    assert_eq!(codes(&twice), json!([null, null, null]));
    let rewritten = twice.replace(&format!("To: <sip:+{CALLEE}"), "To: <sip:+13125550100");
    assert_vouches(&ca.served_verdict(&rewritten), "number");

    let identities = fields(&twice, "Identity");
    assert_eq!(codes(&without(&twice, &identities[1])), json!([null, 438]));
    assert_eq!(codes(&without(&rewritten, &identities[1])), json!([438, 438]));
    assert_eq!(codes(&retargeted(&twice, "13125550100", "13125550199")), json!([null, 438, 438]));
    assert_eq!(ca.served_verdict(&without(&twice, &identities[0]))["verdict"], "invalid");
    for (message, refusal) in
        [(first, "no new destination"), (invite(CALLER, CALLEE, ""), "that has an Identity")]
    {
        ca.write("unsigned.sip", message);
        ca.refuses(&Ca::signing(&south, "--message unsigned.sip --ppt div"), refusal);
    }
}

#[test]
fn a_response_is_signed_by_who_answered_and_binds_the_rest_of_the_dialog() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let [desk, south, north] = ["desk", "south", "north"].map(|holder| ca.issue(holder));
    let request = ca.signed(&desk, &invite(CALLER, CALLEE, ""), "");
    ca.write("request.sip", &request);
    let (answering, judging) =
        ("--request request.sip", format!("{PATIENT} --request request.sip"));
    let response = ca.signed(&south, &accepted(&request, ""), answering);
    ca.refuses(
        &Ca::signing(&desk, &format!("--message unsigned.sip {answering}")),
        "may not sign for 14155550100",
    );
    assert_eq!(ca.verdict(&response, &judging)["dialog"]["callee"], CALLEE);
    assert_fails(&ca.verdict(&accepted(&request, ""), &judging), 428, "Use Identity Header");
    assert_fails(
        &ca.verdict(
            &response.replace("CSeq", "P-Asserted-Identity: <tel:+18005550199>\r\nCSeq"),
            &judging,
        ),
        438,
        "names someone else",
    );
    let rsp = format!("Identity: {}\r\n", fields(&response, "Identity")[0]);
    assert_fails(
        &ca.served_verdict(&invite(CALLER, CALLEE, &rsp)),
        428,
        "does not count in a request",
    );

    let by_other = accepted(&request, &format!("P-Asserted-Identity: <tel:+{DIVERTED_TO}>\r\n"));
    ca.write("other.sip", &by_other);
    ca.refuses(
        &Ca::signing(&north, &format!("--message other.sip {answering}")),
        "no div PASSporT",
    );
    ca.write(
        "diverted.sip",
        ca.signed(&south, &retargeted(&request, CALLEE, DIVERTED_TO), "--ppt div"),
    );
    let response = ca.signed(&north, &by_other, "--request diverted.sip");
    assert_fails(
        &ca.verdict(&without(&response, &fields(&response, "Identity")[0]), &judging),
        438,
        "no chain of div",
    );
    let verdict = ca.verdict(&response, &judging);
    assert_eq!(verdict["dialog"]["callee"], DIVERTED_TO);
    ca.write("dialog.json", verdict.to_string());

    let [from, to, id] = ["From", "To", "Call-ID"].map(|name| fields(&response, name).remove(0));
    let later = |method, from, to| {
        format!(
            "{method} sip:x@example.net SIP/2.0\r\nFrom: {from}\r\nTo: {to}\r\nCall-ID: {id}\r\nCSeq: 2 {method}\r\n\r\n"
        )
    };
    let in_dialog = |message: &str| {
        ca.post(
            "calls/verify",
            json!({"message": message, "reading": {"dialog": verdict["dialog"]}}),
        )
    };
    for method in ["INVITE", "UPDATE", "BYE"] {
        assert_vouches(
            &in_dialog(&ca.signed(&desk, &later(method, &from, &to), "--dialog dialog.json")),
            "number",
        );
        assert_vouches(
            &in_dialog(&ca.signed(&north, &later(method, &to, &from), "--dialog dialog.json")),
            "number",
        );
    }
    assert_eq!(in_dialog(&later("BYE", &to, &from))["code"], 428);
    assert_fails(
        &in_dialog(&ca.signed(&south, &later("BYE", &to, &from), "")),
        438,
        "this one is from 12025550900",
    );
}

#[test]
fn rich_call_data_is_signed_with_its_digests_and_checked_against_them() {
    let (ca, _) = Ca::with_tree(PATIENT);
    let leaf = ca.issue("desk");
    let card = json!([
        "vcard",
        [
            ["fn", {}, "text", "Front Desk"],
            ["logo", {}, "uri", format!("{}/static/icon.svg", ca.url)]
        ]
    ]);
    ca.write("rcd.json", json!({"nam": "Front Desk", "jcd": card}).to_string());
    let signed =
        ca.signed(&leaf, &invite(CALLER, CALLEE, ""), "--rcd rcd.json --crn 'Your parcel'");
    let verdict = ca.verdict(&signed, &format!("{PATIENT} --fetch-rich-data"));
    assert_contains(&verdict.to_string(), "the content at /jcd/1/1/3 matches its digest");
    assert_contains(&ca.served_verdict(&signed).to_string(), "it was not fetched");

    let mut claims = verdict["identities"][0]["claims"].clone();
    let judged = |signer: &Issued, claims: &Value, beside: &str| {
        let identity = ca.forged(
            signer,
            &json!({"alg": "ES256", "typ": "passport", "ppt": "rcd", "x5u": signer.x5u}),
            claims,
        );
        ca.served_verdict(&invite(CALLER, CALLEE, &format!("{beside}Identity: {identity}\r\n")))
    };
    claims["iss"] = json!("A directory");
    let (third_party, first_party) =
        (ca.issue("south"), format!("Identity: {}\r\n", ca.identity(&leaf, "--attest A")));
    assert_eq!(judged(&third_party, &claims, "")["code"], 428);
    assert_eq!(
        column(&judged(&third_party, &claims, &first_party)["identities"], "verdict"),
        json!(["valid", "valid"])
    );
    claims["rcd"]["jcd"][1][0][3] = json!("Your Bank");
    assert_fails(&judged(&leaf, &claims, ""), 438, "rcdi does not match");
}
