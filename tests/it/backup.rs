//! Backups, restores, and data from other versions.

use crate::support::postgres::{Postgres, database_url};
use crate::support::*;

/// Stops the CA, and starts it again from a backup alone.
fn restore(ca: &mut Ca, backup: &str, key: &str, flags: &str) {
    ca.stop();
    std::fs::remove_dir_all(ca.path("data")).unwrap();
    ca.cli(&format!("restore {backup} --data-dir data --master-key {key} {flags}"));
    ca.flags += &format!(" {flags}");
    ca.restart();
}

#[test]
fn a_backup_brings_back_the_root_urls_and_tokens_here_or_on_an_outside_server() {
    let (postgres, (mut ca, _)) = (Postgres::start(), Ca::with_tree(""));
    let (leaf, root, token) = (ca.issue("desk"), ca.read("data/root.pem"), ca.token_for("desk"));
    ca.write("saved.key", ca.read("data/master.key"));
    // The private database while serving; the outside one while serving; and the outside one with no server.
    for flags in [String::new(), format!("--database-url {}", database_url(postgres.port))] {
        ca.cli("backup saved.gz");
        ca.cli(&format!("cert revoke {}", ca.issue("desk").serial));
        let served = judges::crl_number(&ca.crl_of(&leaf.file));
        restore(&mut ca, "saved.gz", "saved.key", &flags);
        assert!(judges::crl_number(&ca.crl_of(&leaf.file)) > served);
        assert_eq!(
            (ca.read("data/root.pem"), ca.list(&leaf.list_url)),
            (root.clone(), json!(["12025550110+10"]))
        );
        assert_eq!(ca.api(&token, "GET", "holders/desk").send().unwrap().status(), 200);
        ca.verify_with_crls(&ca.issue("desk")).ok();
        assert_eq!(ca.cli("audit verify")["intact"], true);
    }
    let outside = format!("--database-url {}", database_url(postgres.port));
    ca.refuses(
        &format!("restore saved.gz --data-dir other --master-key saved.key {outside}"),
        "already holds a CA",
    );
    ca.stop();
    ca.cli(&format!("backup outside.gz {outside}"));
    // As after a restore, or on a new node: the key is here, and the database is not.
    std::fs::remove_file(ca.path("data/root.pem")).unwrap();
    for forgetful in ["serve --listen 127.0.0.1:0", "backup none.gz", "master-key rotate"] {
        ca.refuses(forgetful, "pass its --database-url");
    }
    assert!(!ca.path("data/postgres").exists());
    ca.cli("restore outside.gz --data-dir back --master-key saved.key");
    let mut offline = ca.command("stirca backup stopped.gz");
    process::run(offline.env("STIRCA_DATA_DIR", "back").env("STIRCA_URL", ""), &[]).ok();
}

#[test]
fn a_damaged_backup_or_a_wrong_key_restores_nothing() {
    let (ca, _) = Ca::with_tree("");
    ca.cli("backup saved.gz");
    let saved = std::fs::read(ca.path("saved.gz")).unwrap();
    ca.write("cut.gz", &saved[..saved.len() - 200]);
    ca.write("wrong.key", "ab".repeat(32));
    ca.refuses("restore cut.gz --data-dir new --master-key data/master.key", "damaged, cut short");
    ca.refuses(
        "restore saved.gz --data-dir new --master-key wrong.key",
        "not this backup's master key",
    );
    ca.cli("restore saved.gz --data-dir new --master-key data/master.key");
}

#[test]
fn data_from_a_newer_stirca_or_another_postgresql_is_left_alone() {
    let mut ca = Ca::start();
    ca.sql("INSERT INTO _sqlx_migrations VALUES (9999, 'later', now(), true, '', 0)").ok();
    ca.cli("backup newer.gz");
    ca.stop();
    ca.refuses("serve --listen 127.0.0.1:0", "schema version 9999, which a newer stirca wrote");
    ca.refuses(
        "restore newer.gz --data-dir new --master-key data/master.key",
        "a newer stirca wrote",
    );
    ca.write("data/postgres/data/PG_VERSION", "11\n");
    ca.refuses("serve --listen 127.0.0.1:0", "Install PostgreSQL 11");
}

/// The fixture is never made again. A later schema adds a fixture of its own beside it.
#[test]
fn the_first_schemas_backup_opens_whole() {
    let (mut ca, fixtures) = (Ca::start(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures"));
    restore(
        &mut ca,
        &format!("{fixtures}/first-schema.backup"),
        &format!("{fixtures}/first-schema.key"),
        "",
    );
    assert_eq!(
        column(&ca.get("holders")["items"], "handle"),
        json!(["acme", "bluebird", "callcentre", "harbor", "northwind"])
    );
    let found = ca.cli("numbers lookup 12025550111");
    assert_eq!(
        (&found["holder"], &found["delegates"]),
        (&json!("northwind"), &json!(["acme", "callcentre"]))
    );
    assert_eq!(ca.cli("numbers lookup 12025550112")["layer"], "ported");
    assert_eq!(
        column(&ca.get("users")["items"], "email"),
        json!(["admin@example.net", "carrier@example.net"])
    );
    assert_eq!(ca.cli("audit verify")["intact"], true);
    let leaf = ca.issue("callcentre");
    ca.verify(&leaf, "").ok();
    assert_eq!(
        ca.list(&format!("/{}", leaf.list_url.splitn(4, '/').last().unwrap())),
        json!(["12025550110+2", "12025550113+7"])
    );
}
