//! Certificates follow the numbers, with no help from the loser. The tree is drawn at `Ca::with_tree`.

use crate::support::ca::successful;
use crate::support::*;

fn valid_leaves(ca: &Ca, holder: &str) -> usize {
    ca.get(&format!("certificates?holder={holder}&role=end-entity&status=valid"))["items"]
        .as_array()
        .unwrap()
        .len()
}

#[test]
fn an_overclaim_is_replaced_for_the_same_key_and_revoked_after_the_grace_period() {
    let (mut ca, _) = Ca::with_tree("");
    let (leaf, own_ca) =
        (ca.issue("desk --must-include origid"), ca.issue("acme --ca --list value"));
    ca.cli("numbers port south 12025550119");
    for (old, left) in
        [(&leaf, json!(["12025550110+9"])), (&own_ca, json!(["12025550100+19", "12025550120+80"]))]
    {
        let shown = ca.show(&old.serial);
        let new = ca.saved(&shown["replaced_by"]);
        ca.verify(&new, "").ok();
        assert_eq!(shown["status"], "valid");
        assert_eq!(ca.x509(&new.file, "-pubkey -enddate"), ca.x509(&old.file, "-pubkey -enddate"));
        let (before, after) = (ca.decoded(old), ca.decoded(&new));
        assert_eq!(
            (&after["tn_auth_list"], &after["ca"], &after["claims"]),
            (&left, &before["ca"], &before["claims"])
        );
    }
    ca.advance(23 * HOUR);
    ca.verify_with_crls(&leaf).ok();

    // The deadline passes while the server is down.
    ca.stop();
    ca.clock.advance(2 * HOUR);
    ca.restart();
    assert_eq!(ca.fetch(&leaf.list_url).status(), 410);
    eventually("the job revokes it", || {
        (ca.show(&leaf.serial)["revocation_reason"] == "superseded").then_some(())
    });
    ca.advance(HOUR);
    assert_contains(&ca.verify_with_crls(&leaf).text, "certificate revoked");
    ca.verify_with_crls(&ca.saved(&ca.show(&leaf.serial)["replaced_by"])).ok();
}

#[test]
fn further_ports_neither_extend_the_deadline_nor_pile_up_replacements() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk");
    ca.cli("numbers port south 12025550119");
    let deadline = ca.show(&leaf.serial)["revoke_at"].clone();
    for number in ["12025550118", "12025550117", "12025550116"] {
        ca.advance(HOUR);
        ca.cli(&format!("numbers port south {number}"));
    }
    let shown = ca.show(&leaf.serial);
    assert_eq!((&shown["revoke_at"], valid_leaves(&ca, "desk")), (&deadline, 2));
    let replacement = ca.saved(&shown["replaced_by"]);
    assert_eq!(ca.decoded(&replacement)["tn_auth_list"], json!(["12025550110+6"]));

    // Once its holder has it, it may be signing calls, so the next port gives it a grace period of its own.
    successful(ca.api(&ca.token_for("desk"), "GET", "certificates").send().unwrap());
    ca.cli("numbers port south 12025550115");
    assert_eq!(ca.list(&replacement.list_url), json!(["12025550110+5"]));
    ca.advance(25 * HOUR);
    assert_eq!(valid_leaves(&ca, "desk"), 1);
}

#[test]
fn whatever_has_nothing_left_is_revoked_at_once() {
    let (ca, [acme, desk]) = Ca::with_tree("");
    let (leaf, part, south) = (
        ca.issue("desk"),
        ca.issue("north --numbers 12025550500 --list reference"),
        ca.issue("south"),
    );
    let (acme_ca, north_ca) = (ca.hosted_ca("acme"), ca.hosted_ca("north"));
    ca.cli("numbers release 12025550500,14155550xxx");
    ca.cli(&format!("delegation narrow {acme} --remove 1202555011x"));
    assert_eq!(ca.cli(&format!("delegation show {desk}"))["status"], "ended");
    assert_eq!(ca.show(&acme_ca.serial)["status"], "valid");
    ca.cli(&format!("delegation end {acme}"));
    for gone in [&leaf, &part, &south, &acme_ca] {
        assert_eq!(ca.show(&gone.serial)["revocation_reason"], "privilege-withdrawn");
        assert_eq!(ca.fetch(&gone.list_url).status(), 410);
        assert_contains(&ca.crl_of(&gone.file), &gone.serial.to_uppercase());
    }
    assert_eq!(ca.show(&north_ca.serial)["status"], "valid");
    ca.refuses(&format!("delegation end {acme}"), "already ended");
}

#[test]
fn a_dry_run_lists_all_that_would_be_hit_and_changes_nothing() {
    let (ca, [acme, desk]) = Ca::with_tree("");
    let (leaf, single, _untouched) = (
        ca.issue("desk"),
        ca.issue("acme --numbers 12025550115"),
        ca.issue("acme --numbers 12025550116"),
    );
    let state = || {
        json!([
            ca.get("certificates"),
            ca.get("delegations"),
            ca.get("events"),
            ca.get("audit"),
            ca.get("holders")
        ])
    };
    let before = state();
    let planned = ca.cli("numbers port south 12025550115 --dry-run")["impact"].clone();
    for other in [
        "numbers release 12025550115".to_owned(),
        format!("delegation end {acme}"),
        format!("cert revoke {} --reason key-compromise", leaf.serial),
    ] {
        assert_contains(&ca.run(&format!("stirca {other} --dry-run")).ok().text, &leaf.serial);
    }
    assert_eq!(state(), before);

    assert_eq!(column(&planned["holders"], "holder"), json!(["north"]));
    assert_eq!(column(&planned["delegations"], "id"), json!([acme, desk]));
    let hit = json!([
        ca.hosted_ca("north").serial,
        ca.hosted_ca("acme").serial,
        single.serial,
        leaf.serial
    ]);
    assert_eq!(column(&planned["certificates"], "serial"), hit);
    assert_eq!(
        column(&planned["certificates"], "effect"),
        json!(["narrowed", "narrowed", "revoked", "replaced"])
    );
    assert_eq!(
        column(&ca.cli("numbers port south 12025550115")["impact"]["certificates"], "serial"),
        hit
    );
}

#[test]
fn a_suspended_holder_issues_nothing_and_holds_up_no_port() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk");
    ca.cli("holder suspend acme");
    for refused in [
        "cert issue acme --key-out k",
        "cert issue desk --key-out k",
        "delegation add acme south 12025550100",
        &format!("cert renew {}", leaf.serial),
    ] {
        ca.refuses(refused, "acme is suspended");
    }
    ca.cli("numbers port south 12025550119");
    assert_eq!(ca.list(&leaf.list_url), json!(["12025550110+9"]));
    assert_eq!(ca.show(&leaf.serial)["replaced_by"], Value::Null);
    ca.cli("holder resume acme");
    assert_eq!(
        ca.decoded(&ca.saved(&ca.show(&leaf.serial)["replaced_by"]))["tn_auth_list"],
        json!(["12025550110+9"])
    );
}

#[test]
fn a_compromised_key_is_blocked_and_its_other_certificates_are_revoked() {
    let (ca, _) = Ca::with_tree("");
    ca.csr("shared", "");
    let [north, again, south, desk] = ["north", "north", "south", "desk"]
        .map(|holder| text(&ca.cli(&format!("cert issue {holder} --csr shared.csr"))["serial"]));
    let statuses =
        || [&north, &again, &south, &desk].map(|serial| ca.show(serial)["status"].clone());

    // A holder may have replayed someone else's CSR, so its word binds only itself.
    let report = ca
        .api(&ca.token_for("north"), "POST", &format!("certificates/{north}/revoke"))
        .json(&json!({"reason": "key-compromise"}));
    successful(report.send().unwrap());
    assert_eq!(statuses(), ["revoked", "revoked", "valid", "valid"]);
    ca.refuses("cert issue north --csr shared.csr", "blocked");
    ca.cli("cert issue acme --csr shared.csr");

    ca.cli(&format!("cert revoke {north} --reason key-compromise"));
    assert_eq!(statuses(), ["revoked"; 4]);
    ca.run("openssl ec -in shared.key -conv_form compressed -out compressed.key").ok();
    ca.run("openssl req -new -key compressed.key -subj /CN=x -out compressed.csr").ok();
    ca.refuses("cert issue south --csr compressed.csr", "blocked");
}

#[test]
fn hosted_cas_are_renewed_ahead_of_time_and_the_old_ones_go_on_answering() {
    let (ca, _) = Ca::with_tree("");
    let (old, first) = (ca.issue("desk --days 1000"), ca.hosted_ca("acme"));
    ca.advance(731 * DAY);
    let second = ca.hosted_ca("acme");
    assert_ne!(second.serial, first.serial);
    let new = ca.issue("desk --days 1095");
    assert_contains(
        &ca.read(&format!("{}.pem", new.file)),
        &ca.read(&format!("{}.pem", second.file)),
    );
    for leaf in [&old, &new] {
        ca.verify_with_crls(leaf).ok();
        assert_eq!(
            ca.tn_query(&ca.read(&format!("{}.pem", leaf.file)), "12025550110"),
            "good 12025550110"
        );
    }
}

#[test]
fn a_job_that_fails_is_kept_and_tried_again() {
    let (ca, _) = Ca::with_tree("--grace 1h");
    let leaf = ca.issue("desk");
    ca.cli("numbers port south 12025550119");
    ca.sql("ALTER TABLE crls ADD CONSTRAINT fault CHECK (false) NOT VALID").ok();
    ca.clock.advance(2 * HOUR);
    assert_contains(&ca.cli("job run").to_string(), "fault");
    assert_eq!(ca.show(&leaf.serial)["revoked_at"], Value::Null);
    ca.sql("ALTER TABLE crls DROP CONSTRAINT fault").ok();
    ca.advance(HOUR);
    assert_contains(&ca.crl_of(&leaf.file), "Superseded");
}

#[test]
fn revoking_a_certificate_in_its_grace_period_takes_its_replacement_too() {
    let (ca, _) = Ca::with_tree("");
    let (withdrawn, superseded) = (ca.issue("desk"), ca.issue("desk"));
    ca.cli("numbers port south 12025550119");
    for (old, reason, status) in
        [(withdrawn, "privilege-withdrawn", "revoked"), (superseded, "superseded", "valid")]
    {
        let replacement =
            ca.cli(&format!("cert revoke {} --reason {reason}", old.serial))["replaced_by"].clone();
        assert_eq!(ca.show(&text(&replacement))["status"], status);
    }
}
