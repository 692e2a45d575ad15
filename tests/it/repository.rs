//! What verifiers fetch, as HTTP.

use std::io::Read;

use crate::support::*;

#[test]
fn a_list_is_served_with_validators_and_compressed_on_request() {
    let (ca, _) = Ca::with_tree("--list-max-age 5m");
    let url = ca.issue("north").list_url;
    let plain = ca.fetch(&url);
    let (etag, version) = (plain.headers()["etag"].clone(), plain.version());
    assert_eq!(version, reqwest::Version::HTTP_2);
    assert!(etag.as_bytes().starts_with(b"\""));
    assert_contains(plain.headers()["cache-control"].to_str().unwrap(), "max-age=300");
    let der = plain.bytes().unwrap();

    for client in [&ca.http, &ca.client().http1_only().build().unwrap()] {
        let head = client.head(&url).send().unwrap();
        assert_eq!(
            (&head.headers()["etag"], &head.headers()["content-length"]),
            (&etag, &der.len().into())
        );
        assert!(head.bytes().unwrap().is_empty());
        let cached = client
            .get(&url)
            .header("if-none-match", format!("\"other\", W/{}", etag.to_str().unwrap()))
            .send()
            .unwrap();
        assert_eq!((cached.status().as_u16(), &cached.headers()["etag"]), (304, &etag));
    }

    let packed = ca.http.get(&url).header("accept-encoding", "br, gzip;q=0.5").send().unwrap();
    assert_eq!(packed.headers()["content-encoding"], "gzip");
    assert_eq!(packed.headers()["vary"], "accept-encoding");
    assert_ne!(packed.headers()["etag"], etag);
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(packed).read_to_end(&mut unpacked).unwrap();
    assert_eq!(unpacked, der);
    assert_eq!(
        ca.http.get(&url).header("accept-encoding", "gzip;q=0").send().unwrap().bytes().unwrap(),
        der
    );

    ca.cli("numbers port south 12025550500");
    assert_eq!(ca.http.get(&url).header("if-none-match", etag).send().unwrap().status(), 200);
}

#[test]
fn chains_and_the_root_have_their_types_and_last_a_day() {
    let (ca, _) = Ca::with_tree("");
    let issued = ca.issue("north");
    let chain = ca.fetch(&issued.x5u);
    assert_eq!(chain.headers()["content-type"], "application/pem-certificate-chain");
    assert_eq!(chain.headers()["cache-control"], "public, max-age=86400");
    let leaf = ca.fetch(&issued.x5u.replace(".pem", ".cer"));
    assert_eq!(leaf.headers()["content-type"], "application/pkix-cert");
    assert_eq!(leaf.bytes().unwrap(), der::from_pem(&chain.text().unwrap())[0]);
    assert_eq!(
        ca.run(&format!("curl -sSf {}/root.pem", ca.url)).ok().text,
        ca.read("data/root.pem")
    );
}

#[test]
fn urls_cannot_be_guessed_and_a_dead_list_stays_gone() {
    let (mut ca, _) = Ca::with_tree("");
    let (revoked, expired, inline) =
        (ca.issue("north"), ca.issue("north --days 1"), ca.issue("north --list value"));
    for path in [
        "/tnlist/".to_owned(),
        format!("/tnlist/{}.der", "A".repeat(32)),
        format!("/certs/{}.pem", revoked.serial),
        "/crl/00.crl".to_owned(),
    ] {
        assert_eq!(ca.fetch(&path).status(), 404, "{path}");
    }
    assert_eq!(
        ca.fetch(&inline.x5u.replace("certs", "tnlist").replace(".pem", ".der")).status(),
        404
    );
    ca.cli(&format!("cert revoke {}", revoked.serial));
    ca.advance(30 * DAY);
    ca.restart();
    assert_eq!(
        [&revoked.list_url, &expired.list_url, &revoked.x5u].map(|url| ca.fetch(url).status()),
        [410, 410, 200]
    );
}

#[test]
fn verifiers_requests_run_no_sql() {
    let (ca, _) = Ca::with_tree("");
    let issued = ca.issue("desk");
    ca.sql("ALTER SYSTEM SET log_statement = 'all'; SELECT pg_reload_conf()").ok();
    let reads = || {
        ca.read("data/postgres/log")
            .lines()
            .filter(|line| {
                ["certificates", "grants", "holdings", "crls", "issuers"]
                    .iter()
                    .any(|table| line.contains(table))
            })
            .count()
    };
    // The log does show a request that reads those tables.
    eventually("statements are logged", || {
        ca.show(&issued.serial);
        (reads() > 0).then_some(())
    });
    let before = reads();
    for url in
        [&issued.list_url, &issued.x5u, &format!("/tnlist/{}.der", "B".repeat(32)), "/root.pem"]
    {
        ca.fetch(url);
    }
    ca.crl_of(&issued.file);
    ca.openssl_ocsp(&issued, 0, "");
    assert_eq!(reads(), before);
}
