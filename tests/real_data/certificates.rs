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
