//! A delegation is always inside its parent. The tree is drawn at `Ca::with_tree`.

use crate::support::*;

#[test]
fn a_port_leaves_every_list_on_the_chain_at_once_and_for_good() {
    let (mut ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk");
    ca.verify(&leaf, "").ok();
    let chain = ca.fetch(&leaf.x5u).text().unwrap();
    assert_eq!(chain, ca.read(&format!("{}.pem", leaf.file)));
    assert!(chain.len() < 8192 && chain.matches("BEGIN").count() == 4, "{chain}");
    let (acme, north) = (ca.hosted_ca("acme"), ca.hosted_ca("north"));
    assert_eq!(ca.decoded(&leaf)["tn_auth_list"], json!(["12025550110+10"]));
    assert_eq!(ca.decoded(&acme)["tn_auth_list"], Value::Null);
    assert_eq!(ca.decoded(&north)["tn_auth_list"], json!(["spc:100A"]));
    assert_eq!(ca.cli("numbers lookup 12025550115")["delegates"], json!(["acme", "desk"]));

    ca.cli("numbers port south 12025550115");
    let lists =
        |ca: &Ca| json!([&leaf, &acme, &north].map(|certificate| ca.list(&certificate.list_url)));
    let mut expected = json!([
        ["12025550110+5", "12025550116+4"],
        ["12025550100+15", "12025550116+84"],
        ["12025550000+115", "12025550116+884"]
    ]);
    assert_eq!(lists(&ca), expected);
    ca.restart();
    assert_eq!(lists(&ca), expected);

    ca.cli("numbers release 12025550115");
    expected[2] = json!(["12025550000+1000"]);
    assert_eq!(lists(&ca), expected);
}

#[test]
fn nothing_is_delegated_beyond_the_parent() {
    let (ca, _) = Ca::with_tree("");
    ca.refuses(
        "delegation add acme desk 12025550198..12025550201",
        "neither holds nor was delegated 12025550200..12025550201",
    );
    ca.refuses("delegation add desk south 12025550110", "does not allow sub-delegation");
    ca.refuses("delegation add north north 12025550110", "itself");
    ca.refuses("delegation add north acme 12025550300 --until 2001-01-01", "in the past");
    ca.cli("delegation add north acme 120255503xx --sub-delegate --until 10d");
    ca.refuses("delegation add acme desk 12025550300 --until 11d", "cannot outlast its parent");
    ca.refuses("cert issue acme --numbers 12025550100,12025550300 --key-out k", "several grants");
    ca.refuses("cert issue acme --key-out k", "choose one with --delegation");
}

#[test]
fn delegation_goes_eight_deep() {
    let (ca, _) = Ca::with_tree("");
    let mut giver = "north".to_owned();
    for depth in 1..=8 {
        let taker = text(&ca.post("holders", json!({"handle": format!("level{depth}")}))["handle"]);
        ca.post(
            "delegations",
            json!({"from": giver, "to": taker, "numbers": "12025550900", "sub_delegate": true}),
        );
        giver = taker;
    }
    ca.verify(&ca.issue("level8"), "").ok();
    ca.refuses("delegation add level8 desk 12025550900", "8 delegations deep");
}

#[test]
fn claim_constraints_are_inherited_and_only_tighten() {
    let (ca, _) = Ca::with_tree("");
    ca.cli("delegation add south acme 1415555001x --sub-delegate --permit attest=B --permit attest=C --must-include origid");
    ca.cli("delegation add acme desk 14155550011 --must-exclude rph");
    let middle = ca.decoded(&ca.issue("acme --numbers 14155550010"));
    assert_eq!(
        middle["claims"],
        json!({"mustInclude": ["origid"], "permittedValues": {"attest": ["B", "C"]}})
    );
    let bottom =
        ca.decoded(&ca.issue("desk --numbers 14155550011 --permit attest=A --permit attest=C"));
    assert_eq!(
        bottom["enhanced_claims"],
        json!({"mustInclude": ["origid"], "permittedValues": {"attest": ["C"]}, "mustExclude": ["rph"]})
    );
    assert_eq!(bottom["claims"], Value::Null);
    ca.refuses(
        "cert issue desk --numbers 14155550011 --permit attest=A --key-out k",
        "no value is left for the claim attest",
    );
    ca.refuses(
        "cert issue acme --numbers 14155550010 --ca --key-out k",
        "cannot be held to claim constraints",
    );
}

#[test]
fn expiry_ends_a_delegation_and_all_beneath_it() {
    let (ca, [acme, desk]) = Ca::with_tree("");
    let before = ca.issue("desk");
    let until = ca.cli(&format!("delegation extend {acme} --until 2d"))["until"].clone();
    assert_eq!(ca.cli(&format!("delegation show {desk}"))["until"], until);
    let after = ca.issue("desk --days 30");
    assert_eq!(ca.show(&after.serial)["not_after"], until);

    // No job has run yet, and the lists are gone all the same.
    ca.clock.advance(3 * DAY);
    assert_eq!(
        [&before, &after].map(|certificate| ca.fetch(&certificate.list_url).status()),
        [410, 410]
    );
    ca.advance(HOUR);
    assert_eq!(
        [&before, &after].map(|certificate| ca.show(&certificate.serial)["status"].clone()),
        ["revoked", "expired"]
    );
    assert_contains(&ca.crl_of(&before.file), &before.serial.to_uppercase());
    assert_eq!(ca.cli(&format!("delegation show {desk}"))["status"], "expired");
    assert_eq!(ca.cli("numbers lookup 12025550110")["delegates"], json!([]));
}

#[test]
fn an_extension_lifts_the_deadline_and_widens_whole_certificates() {
    let (ca, [acme, _]) = Ca::with_tree("");
    let (whole, capped) = (ca.issue("acme --list reference"), ca.issue("acme --list both"));
    ca.cli(&format!("delegation extend {acme} --until 2d"));
    ca.cli(&format!("delegation extend {acme} --until never --add 120255502xx"));
    ca.advance(3 * DAY);
    assert_eq!(ca.list(&whole.list_url), json!(["12025550100+200"]));
    assert_eq!(ca.list(&capped.list_url), json!(["12025550100+100"]));
    ca.refuses(
        &format!("delegation extend {acme} --add 14155550000"),
        "does not include 14155550000",
    );
}
