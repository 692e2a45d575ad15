//! The audit log remembers, and shows when it has been touched.

use time::format_description::well_known::Rfc3339;

use crate::support::*;

#[test]
fn the_log_says_who_held_a_number_on_a_day_and_what_covered_it() {
    let (ca, [acme, _]) = Ca::with_tree("");
    let (part, south) =
        (ca.issue("north --numbers 120255501xx --list reference"), ca.issue("south"));
    let leaf = ca.issue("desk");
    let mut moments = Vec::new();
    for step in [
        "numbers port south 12025550115",
        "numbers release 12025550115",
        &format!("delegation end {acme}"),
    ] {
        moments.push(ca.clock.now().format(&Rfc3339).unwrap());
        ca.advance(2 * DAY);
        ca.cli(step);
    }
    let then = |index: usize| {
        let found = ca.cli(&format!("numbers lookup 12025550115 --at {}", moments[index]));
        let leaves = found["certificates"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|covering| covering["role"] == "end-entity");
        json!([
            found["holder"],
            found["delegates"],
            Value::from_iter(leaves.map(|covering| covering["serial"].clone()))
        ])
    };
    assert_eq!(then(0), json!(["north", ["acme", "desk"], [leaf.serial, part.serial]]));
    assert_eq!(then(1), json!(["south", [], [south.serial]]));
    assert_eq!(then(2), json!(["north", [], []]));
    assert_eq!(ca.cli("numbers lookup 12025550115 --at 2020-03-03")["holder"], Value::Null);

    let entries = ca.cli(&format!(
        "audit list --number 12025550115 --holder south --since {} --until {}",
        moments[0], moments[1]
    ));
    assert_eq!(column(&entries["items"], "action"), json!(["numbers.gained", "numbers.port"]));
    assert_eq!(entries["items"][0]["actor"], "token 1 (client.toml)");
}

#[test]
fn tampering_is_refused_and_when_forced_is_found() {
    let (ca, _) = Ca::with_tree("");
    let verified = ca.cli("audit verify");
    let (entries, head) = (verified["entries"].as_u64().unwrap(), text(&verified["head"]));
    assert_eq!(ca.get("audit")["items"].as_array().unwrap().len() as u64, entries);
    for statement in
        ["UPDATE audit_log SET actor = 'x'", "DELETE FROM audit_log", "TRUNCATE audit_chain"]
    {
        assert_contains(&ca.sql(statement).text, "append-only");
    }
    let force = |statement: &str| {
        ca.sql(&format!("SET session_replication_role = replica; {statement}")).ok()
    };

    force(&format!(
        "DELETE FROM audit_log WHERE id = {entries}; DELETE FROM audit_chain WHERE position = {entries}"
    ));
    ca.refuses(&format!("audit verify --head {head}"), "ends before the noted link");
    ca.cli("holder add later");
    ca.refuses(&format!("audit verify --head {head}"), "is not the one noted");
    force("UPDATE audit_log SET numbers = '{}' WHERE action = 'numbers.assign'");
    ca.refuses("audit verify", "was altered or removed");
    force("DELETE FROM audit_log WHERE id = 3; DELETE FROM audit_chain WHERE position = 3");
    ca.refuses("audit verify", "no link 3");
}
