//! Importing and exporting against a running ledger. The readers themselves are tested in `src/import`.

use crate::support::*;

const HEADING: &str = "NPA-NXX\tOCN\tCompany\tUse\tPooled Code\n";

fn codes(ca: &Ca, rows: impl IntoIterator<Item = (u32, &'static str)>) {
    ca.write(
        "codes.txt",
        rows.into_iter().fold(HEADING.to_owned(), |file, (nxx, ocn)| {
            file + &format!("202-{nxx}\t{ocn}\tCarrier {ocn}\tAS\tY\n")
        }),
    );
}

fn movement(report: &Value) -> [u64; 3] {
    ["added", "removed", "moved"].map(|field| report[field].as_u64().unwrap())
}

fn holder_of(ca: &Ca, number: &str) -> Value {
    ca.get(&format!("numbers/{number}"))["holder"].clone()
}

#[test]
fn importing_again_replaces_the_source_as_a_difference() {
    let ca = Ca::start();
    codes(&ca, (550..570).map(|nxx| (nxx, "100A")));
    let first = ca.cli("numbers import codes.txt");
    assert_eq!(
        (movement(&first), &first["source"], &first["new_holders"]),
        ([200_000, 0, 0], &json!("nanpa-codes"), &json!(1))
    );
    assert_contains(&text(&first["warnings"][0]), "20 pooled codes");
    ca.cli("holder add acme");
    ca.cli("delegation add 100A acme 120255501xx");
    ca.cli("numbers port acme 12025510000");
    let leaf = ca.issue("acme --numbers 120255501xx");
    assert_eq!(movement(&ca.cli("numbers import codes.txt")), [0; 3]);

    codes(&ca, (551..572).map(|nxx| (nxx, if nxx == 555 || nxx == 551 { "200B" } else { "100A" })));
    let planned = ca.cli("numbers import codes.txt --dry-run");
    assert_eq!(movement(&planned), [20_000, 10_000, 20_000]);
    assert_contains(&planned["impact"]["certificates"].to_string(), &leaf.serial);
    ca.refuses("holder show 200B", "no holder");
    ca.refuses("numbers import codes.txt --source other", "import it with --source nanpa-codes");
    assert_eq!(ca.cli("numbers import codes.txt")["impact"], planned["impact"]);
    assert_eq!(ca.fetch(&leaf.list_url).status(), 410);
    assert_eq!(
        ["12025510000", "12025510001", "12025500000"].map(|number| holder_of(&ca, number)),
        [json!("acme"), json!("200b"), Value::Null]
    );

    codes(&ca, (551..560).map(|nxx| (nxx, "100A")));
    ca.refuses("numbers import codes.txt", "would remove 120,000 of the 210,000 numbers");
    assert_eq!(ca.cli("numbers import codes.txt --dry-run")["needs_force"], true);
    assert_eq!(ca.cli("numbers import codes.txt --force")["removed"], 120_000);
}

#[test]
fn blocks_override_their_code_and_pooled_blocks_belong_to_nobody() {
    let ca = Ca::start();
    ca.write("blocks.txt", "NPA,NXX,X,STATUS,Code Holder,Assigned To,OCN\n202,555,1,AS,A,B,200B\n202,555,2,AV,A,,\n202,555,3,RT,A,A,100A\n");
    ca.cli("numbers import blocks.txt");
    codes(&ca, [(555, "100A")]);
    assert_eq!(ca.cli("numbers import codes.txt")["warnings"], json!([]));
    assert_eq!(
        ["12025550000", "12025551000", "12025552000"].map(|number| holder_of(&ca, number)),
        [json!("100a"), json!("200b"), Value::Null]
    );
}

#[test]
fn a_refused_file_changes_nothing() {
    let ca = Ca::start();
    codes(&ca, [(555, "100A"), (556, "200B"), (555, "200B")]);
    ca.refuses(
        "numbers import codes.txt",
        "line 4: it gives 12025550000..12025559999 to another holder than line 2",
    );
    ca.write("cut.zip", b"PK\x03\x04 and no more");
    ca.refuses("numbers import cut.zip", "damaged or cut short");
    ca.write("plain.txt", "12025550100\n");
    ca.refuses("numbers import plain.txt", "--holder");
    assert_eq!(ca.cli("holder list")["items"], json!([]));
    assert_eq!(column(&ca.cli("numbers sources")["items"], "name"), json!(["assigned", "ported"]));
    assert_eq!(
        column(&ca.cli("audit list --refused")["items"], "action"),
        json!(vec!["numbers.import"; 3])
    );
}

#[test]
fn daily_files_of_ports_add_up_and_a_stripped_code_finds_its_holder() {
    let (ca, _) = Ca::with_tree("");
    ca.cli("holder add zero --spc 0121");
    ca.write("monday.csv", "TN;New SPID\n(202) 555-0500;200B\n");
    ca.write("tuesday.csv", "number,holder\n12025550501,121\n");
    for day in ["monday", "tuesday"] {
        assert_eq!(movement(&ca.cli(&format!("numbers import {day}.csv --ports"))), [0, 0, 1]);
    }
    assert_eq!(
        ["12025550500", "12025550501"].map(|number| holder_of(&ca, number)),
        ["south", "zero"]
    );
    ca.cli("holder add short --spc 121");
    ca.refuses("numbers import tuesday.csv --ports", "line 2: the code 121 may be 0121");
    ca.write("typo.csv", "number,holder\n12025550502,soutj\n");
    ca.refuses("numbers import typo.csv --ports", "line 2: there is no holder \"soutj\"");
}

#[test]
fn names_become_holders_unless_a_table_maps_them() {
    let ca = Ca::start();
    let ofcom = "NMS Number Block: Number Block,Block Status,CP Name,Non Geo Number Length\n";
    ca.write("s7.csv", format!("{ofcom}7700 90,Allocated,Heron Ltd,10 digit numbers\n7700 91,Allocated,Heron Ltd (North),10 digit numbers\n"));
    ca.write("s8.csv", format!("{ofcom}8081 57,Allocated,HERON  LTD (north),10 digit numbers\n"));
    assert_eq!(ca.cli("numbers import s7.csv")["holders"], 2);
    assert_eq!(ca.cli("holder show heron-ltd-north")["spc"], Value::Null);
    ca.write("names.csv", "name,holder\nHeron Ltd (North),heron-ltd\n");
    assert_eq!(ca.cli("numbers import s7.csv --names names.csv")["moved"], 10_000);
    assert_eq!(ca.cli("numbers import s8.csv")["source"], "ofcom-s8");
    assert_eq!(ca.cli("holder show heron-ltd")["numbers"], 30_000);
}

#[test]
fn one_code_in_two_countries_is_two_holders() {
    let ca = Ca::start();
    codes(&ca, [(555, "3620")]);
    ca.write(
        "fr.csv",
        "Tranche_Debut;Tranche_Fin;Mnémo;Territoire\n0199000000;0199009999;3620;Métropole\n",
    );
    for file in ["codes.txt", "fr.csv", "fr.csv"] {
        ca.cli(&format!("numbers import {file}"));
    }
    assert_eq!(column(&ca.cli("holder list")["items"], "numbers"), json!([10_000, 10_000]));
    assert_eq!(holder_of(&ca, "33199000000"), "fr-3620");
}

#[test]
fn an_export_imports_to_the_same_ledger() {
    let (ca, _) = Ca::with_tree("");
    ca.post(
        "holders",
        json!({"handle": "odd", "name": "=SUM(A1), \"Ltd\"", "spc": "0121", "country": "DK"}),
    );
    ca.cli("numbers port odd 007,*67,#31#,+4520123456,12025550500");
    ca.cli("numbers export --out ledger.csv");
    assert_contains(&ca.read("ledger.csv"), "\"'=SUM(A1), \"\"Ltd\"\"\"");
    assert_eq!(
        ca.run("stirca numbers export south").ok().text,
        "first,last,holder,name,spc,country\n14155550000,14155550999,south,south,200B,US\n"
    );

    let other = Ca::start();
    other.cli(&format!("numbers import {}", ca.path("ledger.csv").display()));
    assert_eq!(other.run("stirca numbers export").ok().text, ca.read("ledger.csv"));
}

#[test]
fn a_table_is_the_source_named_after_its_file() {
    let ca = Ca::start();
    for (file, block) in
        [("acme.east.csv", 1), ("acme.west.csv", 2), ("acme.west.TXT", 3), ("番号.csv", 4)]
    {
        ca.write(file, format!("number,holder\n1202555{block}xxx,acme\n"));
    }
    let source = |file| ca.cli(&format!("numbers import {file} --force"))["source"].clone();
    assert_eq!(
        ["acme.east.csv", "acme.west.csv", "acme.west.TXT"].map(source),
        ["acme-east", "acme-west", "acme-west"]
    );
    ca.refuses("numbers import 番号.csv", "--source");
}
