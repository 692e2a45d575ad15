//! Several nodes on one database, and what they do without it.

use crate::support::acme::{Client, spc};
use crate::support::postgres::{Node, Postgres, Proxy, database_url};
use crate::support::process::Daemon;
use crate::support::*;

fn follows(ca: &Ca, node: &Node, url: &str) {
    let current = ca.fetch(url).bytes().unwrap();
    eventually("the node serves the same", || {
        (ca.fetch(&node.at(url)).bytes().unwrap() == current).then_some(())
    });
}

#[test]
fn nodes_that_start_together_make_one_ca() {
    let (postgres, folder) = (Postgres::start(), tempfile::tempdir().unwrap());
    let start = |name: &str| {
        std::fs::create_dir(folder.path().join(name)).unwrap();
        std::fs::write(folder.path().join(name).join("master.key"), "5a".repeat(32)).unwrap();
        let line = format!(
            "stirca serve --data-dir {name} --listen 127.0.0.1:0 --public-url https://ca.example.net --database-url {}",
            database_url(postgres.port)
        );
        (
            Daemon::start(&mut process::command(folder.path(), &line), "is ready"),
            std::fs::read(folder.path().join(name).join("root.pem")).unwrap(),
        )
    };
    let nodes = std::thread::scope(|scope| {
        ["a", "b", "c"]
            .map(|name| scope.spawn(move || start(name)))
            .map(|starting| starting.join().unwrap())
    });
    assert!(nodes.iter().all(|(_, root)| *root == nodes[0].1));
}

#[test]
fn a_change_reaches_another_node_and_a_standby_even_after_a_cut() {
    let mut postgres = Postgres::start();
    let (ca, _) = Ca::with_tree(&format!("--database-url {}", database_url(postgres.port)));
    let (leaf, proxy, standby) = (ca.issue("desk"), Proxy::to(postgres.port), postgres.standby());
    let (second, reader) = (
        Node::start(&ca, "second", proxy.port, ""),
        Node::start(&ca, "reader", standby.port, "--repository-only --max-stale 3s"),
    );
    for number in ["12025550119", "12025550118"] {
        ca.cli(&format!("numbers port south {number}"));
        proxy.cut(true);
        for url in [&leaf.list_url, &ca.issue("desk").x5u] {
            follows(&ca, &second, url);
            follows(&ca, &reader, url);
        }
        proxy.cut(false);
    }
    follows(
        &ca,
        &reader,
        ca.x509(&leaf.file, "-ext crlDistributionPoints").split("URI:").nth(1).unwrap().trim(),
    );
    assert_eq!(ca.fetch(&format!("{}/api/v1/holders", reader.url)).status(), 404);
    assert!(!ca.path("reader/master.key").exists());

    // One node's nonce and account work on the other, once.
    proxy.cut(true);
    let client = Client::register(&ca);
    let order = client.signed(
        "new-order",
        &json!({"identifiers": [{"type": "TNAuthList", "value": spc("100A")}]}),
    );
    let send = || {
        ca.http
            .post(second.at(&client.url("new-order")))
            .header("content-type", "application/jose+json")
            .body(order.to_string())
            .send()
            .unwrap()
            .status()
    };
    assert_eq!(
        eventually("the second node has its database again", || Some(send())
            .filter(|status| *status != 503)),
        201
    );
    assert_eq!(client.send("new-order", &order).error(), "badNonce");

    // The standby still answers, but it cannot know what it is missing.
    postgres.kill();
    eventually("the reader stops vouching", || {
        (ca.fetch(&reader.at(&leaf.list_url)).status() == 503).then_some(())
    });
}

#[test]
fn without_the_database_reads_go_on_for_a_while_and_recovery_needs_no_restart() {
    let postgres = Postgres::start();
    let proxy = Proxy::to(postgres.port);
    let (ca, _) =
        Ca::with_tree(&format!("--database-url {} --max-stale 12s", database_url(proxy.port)));
    let leaf = ca.issue("desk");
    let question =
        der::ocsp_request(&[(&der::cert_id(&ca.read(&format!("{}.pem", leaf.file))), None)], None);
    let metrics = || {
        ca.http
            .get(format!("{}/metrics", ca.url))
            .bearer_auth(&ca.token)
            .send()
            .unwrap()
            .text()
            .unwrap()
    };
    let becomes = |state: &str| {
        eventually(state, || ca.fetch("/readyz").text().unwrap().starts_with(state).then_some(()))
    };
    assert_contains(&metrics(), "stirca_database_up 1");

    proxy.cut(false);
    becomes("degraded");
    assert_eq!(ca.fetch(&leaf.list_url).status(), 200);
    assert_eq!(der::read_ocsp(&ca.ocsp(question.clone())).0, ["good"]);
    assert_eq!(
        ca.api(&ca.token, "POST", "holders").json(&json!({"handle": "x"})).send().unwrap().status(),
        503
    );
    becomes("stale");
    assert_eq!(
        [&leaf.list_url, "/readyz", "/healthz"].map(|url| ca.fetch(url).status()),
        [503, 503, 200]
    );
    assert_eq!(ca.ocsp(question), [0x30, 3, 0x0a, 1, 3]);
    assert_contains(&metrics(), "stirca_database_up 0");

    proxy.cut(true);
    becomes("ready");
    ca.cli("numbers port south 12025550119");
    assert_eq!(ca.list(&leaf.list_url), json!(["12025550110+9"]));
}

#[test]
fn logs_and_metrics_hold_no_secret_number_or_list_url() {
    let postgres = Postgres::start();
    let (ca, _) = Ca::with_tree(&format!("--database-url {}", database_url(postgres.port)));
    let node = Node::start(&ca, "second", postgres.port, "--log-format json");
    let issued = ca.cli("--data-dir second cert issue desk --key-out k");
    let (list_url, link) = (
        text(&issued["tn_list_url"]),
        text(&ca.cli("delegation invite north New 12025550900")["url"]),
    );
    let get = |url: &str| ca.http.get(node.at(url)).bearer_auth(&ca.token).send().unwrap();
    let id = get("https://h/api/v1/numbers/12025550117?at=1d").headers()["x-request-id"]
        .to_str()
        .unwrap()
        .to_owned();
    assert_eq!([&list_url, &link].map(|url| get(url).status()), [200, 200]);
    assert_eq!(ca.fetch(&node.at("https://h/metrics")).status(), 401);

    let (metrics, output) = (get("https://h/metrics").text().unwrap(), node.process.output());
    let log = Vec::from_iter(
        output
            .lines()
            .filter(|line| line.starts_with('{'))
            .map(|line| serde_json::from_str::<Value>(line).unwrap()),
    );
    assert!(
        log.iter()
            .any(|line| line["span"]["id"] == id && line["route"] == "/api/v1/numbers/{number}"),
        "{output}"
    );
    for secret in
        [&ca.token, "12025550117", &list_url[list_url.len() - 30..], &link[link.len() - 30..]]
    {
        assert!(!metrics.contains(secret) && !json!(log).to_string().contains(secret), "{secret}");
    }
    assert_contains(&metrics, "stirca_requests_total{area=\"tnlist\",status=\"2xx\"} 1");
    assert_contains(&metrics, "stirca_certificates_issued_total 3");
    let alerts =
        include_str!("../../deploy/alerts.yml").split(|c: char| !c.is_alphanumeric() && c != '_');
    for name in alerts.filter(|word| word.starts_with("stirca_")) {
        assert_contains(&metrics, &format!("# TYPE {name} "));
    }
}
