//! Two nodes under mixed load, while they and PostgreSQL are killed and their connections cut.
//! `STIRCA_FAULTS` sets how many faults there are.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use crate::support::der::list_entries;
use crate::support::postgres::{Node, Postgres, Proxy, database_url};
use crate::support::*;

/// The ranges of a list, as the API writes them.
fn ranges(der: &[u8]) -> Value {
    let written = |(first, count)| match count {
        1 => format!("{first}"),
        _ => format!("{first}..{}", first + count - 1),
    };
    list_entries(der).into_iter().map(written).collect()
}

#[test]
fn nothing_acknowledged_is_lost() {
    let faults: u32 = std::env::var("STIRCA_FAULTS").map_or(9, |faults| faults.parse().unwrap());
    let mut postgres = Postgres::start();
    let (mut ca, _) = Ca::with_tree(&format!("--database-url {}", database_url(postgres.port)));
    ca.post("numbers/assign", json!({"holder": "north", "numbers": "131255xxxxx"}));
    let delegation = ca
        .post("delegations", json!({"from": "north", "to": "desk", "numbers": "131255xxxxx"}))["id"]
        .clone();
    let (watched, csr, proxy) =
        (ca.issue("north").list_url, ca.csr("key", ""), Proxy::to(postgres.port));
    ca.stop();
    let mut nodes = ["a", "b"].map(|name| Node::start(&ca, name, proxy.port, ""));
    let (urls, stop, done, next) = (
        nodes.each_ref().map(|node| node.url.clone()),
        AtomicBool::new(false),
        AtomicU64::new(0),
        AtomicU64::new(13_125_500_000),
    );

    let load = |url: &str| {
        let (mut certificates, mut ports) = (Vec::new(), Vec::new());
        let post = |path: &str, body: Value| {
            ca.http
                .post(format!("{url}/api/v1/{path}"))
                .bearer_auth(&ca.token)
                .json(&body)
                .send()
                .and_then(|response| response.error_for_status()?.json::<Value>())
                .ok()
        };
        while !stop.load(Ordering::SeqCst) {
            let number = next.fetch_add(1, Ordering::SeqCst);
            // This certificate loses its first number to the port that follows, and is replaced.
            certificates.extend(post("certificates", json!({"holder": "desk", "csr": csr, "delegation": delegation, "numbers": format!("{number},{}", number + 50_000)})));
            if post("numbers/port", json!({"holder": "south", "numbers": number.to_string()}))
                .is_some()
            {
                ports.push(number.to_string());
                done.fetch_add(1, Ordering::SeqCst);
                if let Ok(list) = ca
                    .http
                    .get(format!("{url}/tnlist/{}", watched.rsplit('/').next().unwrap()))
                    .send()
                    .and_then(|response| response.error_for_status()?.bytes())
                {
                    assert!(
                        !covers(&ranges(&list), number),
                        "{number} was served after its port returned"
                    );
                }
            }
            std::thread::sleep(Duration::from_millis(30));
        }
        (certificates, ports)
    };
    let (certificates, ports): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let (loads, mut random) = (
            [&urls[0], &urls[1], &urls[0]].map(|url| scope.spawn(|| load(url))),
            fastrand::Rng::with_seed(7),
        );
        let injected = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            for fault in 0..faults {
                let before = done.load(Ordering::SeqCst);
                eventually("work goes on", || {
                    (done.load(Ordering::SeqCst) > before + 1).then_some(())
                });
                std::thread::sleep(Duration::from_millis(random.u64(..60)));
                match fault % 3 {
                    0 => nodes[random.usize(..2)].kill_and_restart(),
                    1 => postgres.restart(),
                    _ => proxy.cut(true),
                }
            }
        }));
        stop.store(true, Ordering::SeqCst);
        injected.unwrap();
        loads.map(|load| load.join().unwrap()).into_iter().unzip()
    });

    ca.restart();
    let (certificates, ports) = (certificates.concat(), ports.concat());
    let listed = ca.cli("cert list --all")["items"].as_array().unwrap().clone();
    let serials =
        BTreeSet::from_iter(listed.iter().map(|certificate| text(&certificate["serial"])));
    assert!(
        serials.len() == listed.len()
            && certificates
                .iter()
                .all(|certificate| serials.contains(&text(&certificate["serial"])))
    );
    let [north, south] = ["north", "south"]
        .map(|holder| ca.cli(&format!("numbers list {holder} --all"))["items"].take());
    assert!(ports.iter().all(|number| covers(&south, number.parse().unwrap())));
    for certificate in listed.iter().filter(|certificate| {
        certificate["status"] == "valid" && certificate["tn_list_url"].is_string()
    }) {
        let expected = match certificate["inline"]["sample"].as_array() {
            Some(inline) => inline
                .iter()
                .filter(|number| covers(&north, text(number).parse().unwrap()))
                .cloned()
                .collect(),
            None => north.clone(),
        };
        for url in nodes.iter().map(|node| node.at(&text(&certificate["tn_list_url"]))) {
            eventually("the list matches the ledger", || {
                ca.fetch(&url)
                    .error_for_status()
                    .ok()
                    .and_then(|list| (ranges(&list.bytes().ok()?) == expected).then_some(()))
            });
        }
    }
    assert_eq!(ca.cli("audit verify")["intact"], true);
    println!(
        "{faults} faults; {} certificates and {} ports acknowledged; {} certificates stored",
        certificates.len(),
        ports.len(),
        listed.len()
    );
}

fn covers(ranges: &Value, number: u64) -> bool {
    ranges.as_array().unwrap().iter().map(text).any(|range| {
        let (first, last) = range.split_once("..").unwrap_or((&range, &range));
        (first.parse().unwrap()..=last.parse().unwrap()).contains(&number)
    })
}
