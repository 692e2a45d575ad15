//! Certificates from production.

use std::path::Path;

use crate::support::process::{Ran, command, run};
use crate::support::*;
use crate::{data, expected};

fn in_folder(line: &str) -> Ran {
    run(&mut command(Path::new(&data("certificates")), line), &[])
}

#[test]
fn inspect_reads_each_as_pyasn1_does_and_lint_judges_each() {
    for row in expected("certificates") {
        let described = in_folder(&format!("stirca --json inspect {}", row["file"])).ok().json();
        let found = match (
            described["tn_auth_list"].as_array(),
            described["tn_auth_list_error"].is_string(),
        ) {
            (Some(entries), false) => {
                Vec::from_iter(entries.iter().map(|entry| format!("spc:{}", text(&entry["spc"]))))
                    .join(",")
            }
            (None, true) => "malformed".to_owned(),
            _ => "absent".to_owned(),
        };
        assert_eq!(found, row["tn_auth_list"], "{}", row["file"]);
        let findings =
            in_folder(&format!("stirca --json lint --profile shaken {}", row["file"])).json();
        assert_eq!(
            column(&findings["findings"], "rule")
                .as_array()
                .unwrap()
                .contains(&json!("tn_auth_list")),
            found == "malformed",
            "{}",
            row["file"]
        );
    }
}

#[test]
fn each_leaf_with_a_root_is_path_validated_as_openssl_does_it() {
    let (rows, folder) = (expected("certificates"), tempfile::tempdir().unwrap());
    let row_of = |file: &str| rows.iter().find(|row| row["file"] == file);
    let (chain_file, mut judged) = (folder.path().join("chain.pem").display().to_string(), [0, 0]);
    for leaf in
        rows.iter().filter(|row| row["file"].starts_with("leaf/") && row_of(&row["root"]).is_some())
    {
        let chain = Vec::from_iter(std::iter::successors(Some(leaf), |row| {
            row_of(&row["signed_by"]).filter(|_| row["file"] != row["root"])
        }));
        let read = |row: &&std::collections::HashMap<_, _>| {
            std::fs::read_to_string(data(&format!("certificates/{}", row["file"]))).unwrap()
        };
        std::fs::write(&chain_file, String::from_iter(chain.iter().map(read))).unwrap();
        let (file, root) = (&leaf["file"], &leaf["root"]);
        let start = in_folder(&format!("openssl x509 -in {file} -noout -startdate")).ok().text;
        let at =
            in_folder(&format!("date +%s -d '{}'", start.trim().trim_start_matches("notBefore=")))
                .ok()
                .text
                .trim()
                .parse::<i64>()
                .unwrap()
                + 60;

        let theirs = in_folder(&format!(
            "openssl verify -attime {at} -no-CAstore -no-CApath -CAfile {root} -untrusted {chain_file} {file}"
        ));
        // None has a list by reference, so with no status asked for nothing is fetched.
        let ours = in_folder(&format!("stirca --json check {chain_file} 12025550100 --trust {root} --at {at} --revocation skip")).json();
        let path = &ours["steps"][0];
        // The one documented difference: OpenSSL does not read a TNAuthList.
        let expected = theirs.code == Some(0) && leaf["tn_auth_list"] != "malformed";
        assert_eq!(path["outcome"] == "passed", expected, "{file}: {path} against {}", theirs.text);
        judged[usize::from(expected)] += 1;
    }
    println!("{} paths are invalid and {} valid", judged[0], judged[1]);
    assert!(judged[1] > 100, "{judged:?}");
}
