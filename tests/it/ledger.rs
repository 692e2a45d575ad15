//! Who holds a number, as layers are laid down and taken away.

use crate::support::*;

fn holder_of(ca: &Ca, number: &str) -> (Value, Value) {
    let found = ca.cli(&format!("numbers lookup {number}"));
    (found["holder"].clone(), found["layer"].clone())
}

#[test]
fn the_highest_layer_wins_and_a_release_uncovers_the_next() {
    let ca = Ca::start();
    ca.write("codes.txt", "NPA-NXX\tOCN\tCompany\tUse\n202-555\t100A\tNorthwind\tAS\n");
    ca.cli("numbers import codes.txt");
    assert_eq!(ca.cli("holder add south --spc 200b")["spc"], "200B");
    ca.refuses(
        "numbers assign south 12025550100..12025550109",
        "100a holds 12025550100..12025550109",
    );
    ca.cli("numbers assign 100A 120255501xx");
    assert_eq!(ca.cli("numbers port 200B '(202) 555-0105'")["moved"], 1);
    assert_eq!(holder_of(&ca, "+1-202-555-0105"), (json!("south"), json!("ported")));
    let north = ca.cli("holder show 100A");
    assert_eq!((&north["numbers"], &north["ranges"]), (&json!(9999), &json!(2)));

    assert_eq!(ca.cli("numbers import codes.txt")["moved"], 0);
    assert_eq!(holder_of(&ca, "12025550105").0, "south");
    for layer in ["assigned", "codes"] {
        ca.cli("numbers release 12025550105");
        assert_eq!(holder_of(&ca, "12025550105"), (json!("100a"), json!(layer)));
    }
    ca.refuses("numbers release 12025550105", "nothing to release");
    assert_eq!(ca.cli("numbers list 100A")["items"], json!(["12025550000..12025559999"]));
    assert_eq!(ca.cli("numbers lookup 12025560000")["spc"], Value::Null);
}

#[test]
fn length_leading_zeros_and_symbols_make_different_numbers() {
    let ca = Ca::start();
    ca.cli("holder add odd");
    ca.cli("numbers assign odd 90..99,090..099,*67,#31#,999999999999999");
    assert_eq!(
        ca.list(&ca.issue("odd").list_url),
        json!(["90+9", "99", "090+10", "999999999999999", "*67", "#31#"])
    );
    assert_eq!(holder_of(&ca, "#31#").0, "odd");
    assert_eq!(holder_of(&ca, "0090").0, Value::Null);
}

#[test]
fn a_handle_and_an_spc_each_name_one_holder() {
    let ca = Ca::start();
    ca.cli("holder add north --spc 100A");
    ca.refuses("holder add North", "already names the holder north");
    ca.refuses("holder add other --spc 100a", "already names the holder north");
    ca.refuses("holder add 100a", "already names the holder north");
    ca.refuses("holder add a/b", "will not do as a handle");
    ca.refuses("holder add uk --country UK", "not an ISO 3166 country code");
}

#[test]
fn lists_are_paged() {
    let (ca, _) = Ca::with_tree("");
    let first = ca.cli("holder list --limit 3");
    assert_eq!(column(&first["items"], "handle"), json!(["acme", "desk", "north"]));
    let rest = ca.cli(&format!("holder list --after {}", text(&first["next"])));
    assert_eq!((column(&rest["items"], "handle"), &rest["next"]), (json!(["south"]), &Value::Null));

    ca.cli("numbers port south 12025550500,12025550502");
    let first = ca.cli("numbers list north --from 12025550501 --limit 1");
    assert_eq!(first["items"], json!(["12025550501"]));
    assert_eq!(
        ca.cli(&format!("numbers list north --after {}", text(&first["next"])))["items"],
        json!(["12025550503..12025550999"])
    );
}
