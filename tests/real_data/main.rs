//! The regulators' files as published, and production certificates, from the folder that
//! `STIRCA_TEST_DATA` names. Each subfolder's `expected.tsv` was computed independently.

#![allow(clippy::unwrap_used)]

mod certificates;
mod registers;
// These tests use only some of it.
#[allow(dead_code, unused_imports)]
#[path = "../it/support/mod.rs"]
mod support;

use std::collections::HashMap;

fn data(path: &str) -> String {
    format!(
        "{}/{path}",
        std::env::var("STIRCA_TEST_DATA")
            .expect("STIRCA_TEST_DATA must name the folder of real data")
    )
}

/// The rows of a subfolder's `expected.tsv`, by heading.
fn expected(folder: &str) -> Vec<HashMap<String, String>> {
    let mut table = csv::ReaderBuilder::new()
        .delimiter(b'\t')
        .quoting(false)
        .from_path(data(&format!("{folder}/expected.tsv")))
        .unwrap();
    let rows: Vec<_> = table.deserialize().map(Result::unwrap).collect();
    assert!(!rows.is_empty());
    rows
}
