//! National registers, from import to live lists.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::der::list_entries;
use crate::support::*;
use crate::{data, expected};

const US_2025: &str = "numbering/us_nanpa_cocodes_2025-04-05.zip";
const US_2026: &str = "numbering/us_nanpa_cocodes_2026-05-10.zip";

#[test]
fn every_file_gives_its_totals() {
    for row in expected("numbering") {
        let (ca, file) = (Ca::start(), data(&format!("numbering/{}", row["file"])));
        let report = ca.cli(&format!("numbers import {file}"));
        for (field, heading) in [
            ("rows", "rows"),
            ("assigned_rows", "importable_rows"),
            ("holders", "distinct_holders"),
            ("numbers", "numbers_assigned"),
        ] {
            assert_eq!(report[field].to_string(), row[heading], "{field} of {file}");
        }
        assert!(!report["skipped"].to_string().contains("unknown"), "{report}");
        let holders = ca.cli("holder list --all")["items"].as_array().unwrap().clone();
        let ranges = |holder: &Value| holder["ranges"].as_u64().unwrap();
        assert_eq!(
            holders.iter().map(ranges).sum::<u64>().to_string(),
            row["merged_ranges"],
            "{file}"
        );
        let most = holders.iter().max_by_key(|holder| ranges(holder)).unwrap();
        assert_eq!(
            [
                text(if most["spc"].is_null() { &most["name"] } else { &most["spc"] }),
                ranges(most).to_string()
            ],
            [&*row["most_ranges_holder"], &row["most_ranges"]]
        );
    }
}

#[test]
fn the_us_register_yields_certificates_and_live_lists() {
    let mut ca = Ca::start();
    ca.cli(&format!("numbers import {}", data(US_2026)));
    ca.csr("carrier", "");
    let carrier = ca.saved(&ca.cli("cert issue 6529 --csr carrier.csr")["serial"]);
    let decoded = ca.decoded(&carrier);
    assert_eq!(decoded["tn_auth_list"], json!(["spc:6529"]));
    let list = judges::decode(
        "list",
        &ca.run(&format!("curl -sSf {}", text(&decoded["tn_list_url"]))).ok().stdout,
    );
    assert_eq!(list.as_array().unwrap().len(), 5707);

    let code = &text(&list[0])[..7];
    for step in [
        "holder add enterprise",
        "holder add centre",
        &format!("delegation add 6529 enterprise {code}01xx --sub-delegate"),
        &format!("delegation add enterprise centre {code}011x"),
    ] {
        ca.cli(step);
    }
    let leaf = ca.issue("centre");
    ca.verify(&leaf, "").ok();
    let urls = [&leaf, &ca.hosted_ca("enterprise"), &ca.hosted_ca("6529"), &carrier]
        .map(|certificate| certificate.list_url.clone());
    let number: u64 = format!("{code}0115").parse().unwrap();
    let listed = |ca: &Ca| {
        urls.each_ref().map(|url| {
            ranges_at(ca, url)
                .iter()
                .any(|&(start, count)| (start..start + count).contains(&number))
        })
    };
    assert_eq!(listed(&ca), [true; 4]);
    ca.cli(&format!("numbers port 6563 {number}"));
    assert_eq!(listed(&ca), [false; 4]);
    ca.restart();
    assert_eq!(listed(&ca), [false; 4]);
}

#[test]
fn a_year_of_changes_leaves_every_holders_list_exact() {
    let ca = Ca::start();
    ca.cli(&format!("numbers import {}", data(US_2025)));
    let csr = ca.csr("key", "");
    let issue = |ocn: String| {
        (text(&ca.post("certificates", json!({"holder": ocn, "csr": csr}))["tn_list_url"]), ocn)
    };
    let certificates: Vec<_> = codes_by_ocn(US_2025).into_keys().map(issue).collect();
    assert_eq!(certificates.len(), 3109);

    assert_eq!(ca.cli(&format!("numbers import {}", data(US_2026)))["moved"], 4194 * 10_000);
    let now = codes_by_ocn(US_2026);
    for (url, ocn) in certificates {
        match now.get(&ocn) {
            None => assert_eq!(ca.fetch(&url).status(), 410, "{ocn}"),
            Some(codes) => {
                let runs = Vec::from_iter(codes)
                    .chunk_by(|a, b| **a + 1 == **b)
                    .map(|run| (run[0] * 10_000, run.len() as u64 * 10_000))
                    .collect::<Vec<_>>();
                assert_eq!(ranges_at(&ca, &url), runs, "{ocn}");
            }
        }
    }
}

/// Each OCN's codes as `1NPANXX`, read with no help from the product.
fn codes_by_ocn(file: &str) -> BTreeMap<String, BTreeSet<u64>> {
    let mut archive = zip::ZipArchive::new(std::fs::File::open(data(file)).unwrap()).unwrap();
    let mut codes = BTreeMap::<_, BTreeSet<_>>::new();
    for line in std::io::read_to_string(archive.by_index(0).unwrap()).unwrap().lines() {
        let cells = Vec::from_iter(line.split('\t').map(str::trim));
        if cells.get(6) == Some(&"AS") && cells[2] != "MULT" {
            codes
                .entry(cells[2].to_owned())
                .or_default()
                .insert(format!("1{}", cells[1].replace('-', "")).parse().unwrap());
        }
    }
    codes
}

/// The start and count of each entry of a served list.
fn ranges_at(ca: &Ca, url: &str) -> Vec<(u64, u64)> {
    list_entries(&ca.fetch(url).error_for_status().unwrap().bytes().unwrap())
}
