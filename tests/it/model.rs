//! Random histories, compared after every step with a model that knows nothing of ranges.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::support::der::tlv;
use crate::support::*;

const HOLDERS: [&str; 4] = ["a", "b", "c", "d"];
const GRACE_HOURS: u64 = 24;

/// Indexes into the universe.
type Numbers = BTreeSet<usize>;

/// In the order of a canonical list.
fn universe() -> Vec<String> {
    let digits = (90..100)
        .map(|n| n.to_string())
        .chain((0..10).map(|n| format!("{n:03}")))
        .chain((12025550100_u64..12025550120).map(|n| n.to_string()));
    digits.chain(["*67".to_owned()]).collect()
}

struct Delegation {
    id: i64,
    holder: &'static str,
    parent: Grant,
    numbers: Numbers,
    until: Option<u64>,
}

#[derive(Clone, Copy, PartialEq)]
enum Grant {
    Holding(&'static str),
    /// An index into the delegations.
    Delegated(usize),
}

struct Certificate {
    shown: Value,
    grant: Grant,
    /// None when it follows its grant.
    own: Option<Numbers>,
    inline: Option<Numbers>,
    expires: u64,
    deadline: Option<u64>,
    revoked: bool,
    /// For a replacement, the certificate that it stands in for.
    original: Option<usize>,
}

struct World {
    ca: Ca,
    csr: String,
    universe: Vec<String>,
    random: fastrand::Rng,
    hour: u64,
    assigned: BTreeMap<usize, &'static str>,
    ported: BTreeMap<usize, &'static str>,
    delegations: Vec<Delegation>,
    certificates: Vec<Certificate>,
}

impl World {
    fn holder_of(&self, number: usize) -> Option<&'static str> {
        self.ported.get(&number).or(self.assigned.get(&number)).copied()
    }

    fn numbers(&self, grant: Grant) -> Numbers {
        match grant {
            Grant::Holding(holder) => (0..self.universe.len())
                .filter(|&number| self.holder_of(number) == Some(holder))
                .collect(),
            Grant::Delegated(index) => self.delegations[index].numbers.clone(),
        }
    }

    /// The holder, the delegation's id, and the expiry.
    fn facts(&self, grant: Grant) -> (&'static str, Option<i64>, Option<u64>) {
        match grant {
            Grant::Holding(holder) => (holder, None, None),
            Grant::Delegated(index) => (
                self.delegations[index].holder,
                Some(self.delegations[index].id),
                self.delegations[index].until,
            ),
        }
    }

    fn spell(&self, numbers: &Numbers) -> Vec<&str> {
        numbers.iter().map(|&number| self.universe[number].as_str()).collect()
    }

    fn some_of(&mut self, numbers: &Numbers) -> Numbers {
        numbers
            .iter()
            .skip(self.random.usize(..numbers.len()))
            .take(self.random.usize(1..12))
            .copied()
            .collect()
    }

    fn call(&self, method: &str, path: &str, body: Value, allowed: bool) -> Value {
        let response = self.ca.api(&self.ca.token, method, path).json(&body).send().unwrap();
        let (status, answer) = (response.status(), response.json::<Value>().unwrap());
        assert!(
            if allowed { status.is_success() } else { status.is_client_error() },
            "{path} {body}: {answer}"
        );
        answer
    }

    fn step(&mut self) {
        let holder = HOLDERS[self.random.usize(..HOLDERS.len())];
        let mut numbers = self.some_of(&(0..self.universe.len()).collect());
        let grants = HOLDERS
            .map(Grant::Holding)
            .into_iter()
            .chain((0..self.delegations.len()).map(Grant::Delegated));
        let live: Vec<_> = grants.filter(|&grant| !self.numbers(grant).is_empty()).collect();
        match (self.random.usize(..16), self.random.choice(live)) {
            (0 | 1, _) | (_, None) => {
                let free = numbers
                    .iter()
                    .all(|&number| self.holder_of(number).is_none_or(|other| other == holder));
                self.call(
                    "POST",
                    "numbers/assign",
                    json!({"holder": holder, "numbers": self.spell(&numbers)}),
                    free,
                );
                self.assigned
                    .extend(numbers.iter().filter(|_| free).map(|&number| (number, holder)));
            }
            (2..=4, _) => {
                numbers = numbers.into_iter().take(3).collect();
                self.call(
                    "POST",
                    "numbers/port",
                    json!({"holder": holder, "numbers": self.spell(&numbers)}),
                    true,
                );
                self.ported.extend(numbers.iter().map(|&number| (number, holder)));
            }
            (5, _) => {
                let any = numbers.iter().any(|&number| self.holder_of(number).is_some());
                self.call("POST", "numbers/release", json!({"numbers": self.spell(&numbers)}), any);
                for number in &numbers {
                    self.ported.remove(number).or_else(|| self.assigned.remove(number));
                }
            }
            (6..=8, Some(grant)) => self.delegate(grant, holder),
            (9, Some(Grant::Delegated(index))) => {
                let (end, had) = (self.random.bool(), self.delegations[index].numbers.clone());
                let taken = if end { had } else { self.some_of(&had) };
                let body =
                    if end { json!({"end": true}) } else { json!({"remove": self.spell(&taken)}) };
                self.call(
                    "PATCH",
                    &format!("delegations/{}", self.delegations[index].id),
                    body,
                    true,
                );
                self.delegations[index].numbers.retain(|number| !taken.contains(number));
            }
            // Time moves in tens of hours, and no deadline is a multiple of ten, so real seconds do not matter.
            (10, _) => {
                self.hour += 10;
                self.ca.advance(Duration::from_secs(10 * 3600));
            }
            (_, Some(grant)) => self.issue(grant),
        }
    }

    fn delegate(&mut self, parent: Grant, holder: &'static str) {
        let ((from, id, limit), numbers) =
            (self.facts(parent), self.some_of(&self.numbers(parent)));
        let hours = (limit.is_none() && self.random.bool()).then_some(55);
        let until = hours.map(|hours| format!("{hours}h"));
        let body = json!({"from": from, "to": holder, "numbers": self.spell(&numbers), "delegation": id, "sub_delegate": true, "until": until});
        if let Some(id) = self.call("POST", "delegations", body, from != holder)["id"].as_i64() {
            self.delegations.push(Delegation {
                id,
                holder,
                parent,
                numbers,
                until: limit.or(hours.map(|hours| self.hour + hours)),
            });
        }
    }

    fn issue(&mut self, grant: Grant) {
        let ((holder, id, limit), all) = (self.facts(grant), self.numbers(grant));
        let part = self.random.bool().then(|| self.some_of(&all));
        let mode = self.random.choice(["auto", "value", "reference", "both"]).unwrap();
        let body = json!({"holder": holder, "delegation": id, "csr": self.csr, "list": mode, "lifetime": "77h", "numbers": part.as_ref().map(|part| self.spell(part))});
        let shown = self.call("POST", "certificates", body, true);
        let has_spc =
            matches!(grant, Grant::Holding("a" | "b")) && part.is_none() && mode != "value";
        let inline = (mode != "reference" && !has_spc).then(|| part.clone().unwrap_or(all));
        let expires = limit.unwrap_or(u64::MAX).min(self.hour + 77);
        self.certificates.push(Certificate {
            shown,
            grant,
            own: inline.clone().or(part),
            inline,
            expires,
            deadline: None,
            revoked: false,
            original: None,
        });
    }

    /// Applies the rules of the design to the model.
    fn settle(&mut self) {
        for index in 0..self.delegations.len() {
            let (parent, delegation) =
                (self.numbers(self.delegations[index].parent), &mut self.delegations[index]);
            delegation.numbers.retain(|number| {
                parent.contains(number) && delegation.until.is_none_or(|until| self.hour < until)
            });
        }
        for index in 0..self.certificates.len() {
            let (granted, certificate) =
                (self.numbers(self.certificates[index].grant), &mut self.certificates[index]);
            certificate.revoked |= certificate
                .deadline
                .is_some_and(|deadline| deadline <= self.hour.min(certificate.expires));
            if certificate.revoked || certificate.expires <= self.hour {
                continue;
            }
            certificate.own = certificate.own.take().map(|own| &own & &granted);
            certificate.revoked = certificate.own.as_ref().unwrap_or(&granted).is_empty();
            if !certificate.revoked
                && certificate.deadline.is_none()
                && certificate.inline.is_some()
                && certificate.inline != certificate.own
            {
                self.replace(index);
            }
        }
    }

    fn replace(&mut self, index: usize) {
        let original = self.certificates[index]
            .original
            .filter(|&original| !self.certificates[original].revoked);
        let old = &mut self.certificates[index];
        match original {
            Some(_) => old.revoked = true,
            None => old.deadline = Some(self.hour + GRACE_HOURS),
        }
        let shown = self.ca.show(&text(&self.ca.show(&text(&old.shown["serial"]))["replaced_by"]));
        let (own, original) = (old.own.clone(), original.or(Some(index)));
        let new = Certificate {
            shown,
            grant: old.grant,
            inline: own.clone(),
            own,
            expires: old.expires,
            deadline: None,
            revoked: false,
            original,
        };
        self.certificates.push(new);
    }

    /// RFC 8226's DER, the slow way.
    fn encode(&self, numbers: &Numbers) -> Vec<u8> {
        let follows = |a: &&str, b: &&str| {
            a.len() == b.len()
                && b.contains(|c| c != '9')
                && a.parse::<u64>().is_ok_and(|a| b.parse() == Ok(a + 1))
        };
        let entry = |run: &[&str]| match (tlv(0x16, &[run[0].as_bytes()]), run.len()) {
            (one, 1) => tlv(0xa2, &[&one]),
            (start, count) => tlv(0xa1, &[&tlv(0x30, &[&start, &[2, 1, count as u8]])]),
        };
        tlv(0x30, &[&self.spell(numbers).chunk_by(follows).flat_map(entry).collect::<Vec<_>>()])
    }

    fn compare(&mut self) {
        let listed = self.ca.get("certificates?role=end-entity&limit=1000")["items"]
            .as_array()
            .unwrap()
            .clone();
        assert_eq!(listed.len(), self.certificates.len());
        let probe = self.random.usize(..self.universe.len());
        for (certificate, listed) in self.certificates.iter().zip(
            self.certificates
                .iter()
                .map(|c| listed.iter().find(|item| item["serial"] == c.shown["serial"]).unwrap()),
        ) {
            let (status, answer) = match (certificate.revoked, certificate.expires <= self.hour) {
                (true, _) => ("revoked", "revoked"),
                (false, true) => ("expired", "unknown"),
                (false, false) => ("valid", "good"),
            };
            assert_eq!(listed["status"], status, "{listed}");
            let scope = Some(certificate.own.clone().unwrap_or(self.numbers(certificate.grant)))
                .filter(|_| status == "valid");
            self.compare_list(listed, scope.as_ref());
            let chain = text(&certificate.shown["chain"]);
            let inline = certificate.inline.as_ref().map(|inline| self.encode(inline));
            assert!(
                inline.is_none_or(|inline| der::from_pem(&chain)[0]
                    .windows(inline.len())
                    .any(|bytes| bytes == inline)),
                "{listed}"
            );
            if certificate.expires + 20 > self.hour {
                let echo = scope
                    .filter(|scope| scope.contains(&probe))
                    .map(|_| format!(" {}", self.universe[probe]));
                assert_eq!(
                    self.ca.tn_query(&chain, &self.universe[probe]),
                    answer.to_owned() + &echo.unwrap_or_default(),
                    "{listed}"
                );
            }
        }
        for hosted in self.ca.get("certificates?role=hosted-ca&status=valid&limit=1000")["items"]
            .as_array()
            .unwrap()
        {
            let delegated = self
                .delegations
                .iter()
                .position(|delegation| hosted["delegation"] == delegation.id)
                .map(Grant::Delegated);
            let grant = delegated.unwrap_or(Grant::Holding(
                HOLDERS.into_iter().find(|holder| hosted["holder"] == *holder).unwrap(),
            ));
            self.compare_list(hosted, Some(&self.numbers(grant)));
        }
    }

    fn compare_list(&self, certificate: &Value, scope: Option<&Numbers>) {
        if let Some(url) = certificate["tn_list_url"].as_str() {
            let response = self.ca.fetch(url);
            assert_eq!(response.status(), if scope.is_some() { 200 } else { 410 }, "{certificate}");
            assert!(
                scope.is_none_or(|scope| response.bytes().unwrap() == self.encode(scope)),
                "{certificate} should list {scope:?}"
            );
        }
    }
}

#[test]
fn every_list_status_and_ocsp_answer_agrees_with_a_naive_model() {
    for seed in [8226, 9060] {
        let ca = Ca::start();
        for (handle, spc) in HOLDERS.into_iter().zip([Some("100A"), Some("200B"), None, None]) {
            ca.post("holders", json!({"handle": handle, "spc": spc}));
        }
        let (assigned, ported, delegations, certificates) = Default::default();
        let (csr, random) = (ca.csr("key", ""), fastrand::Rng::with_seed(seed));
        let mut world = World {
            ca,
            csr,
            universe: universe(),
            random,
            hour: 0,
            assigned,
            ported,
            delegations,
            certificates,
        };
        for step in 0..160 {
            world.step();
            world.settle();
            if step == 100 {
                world.ca.restart();
            }
            world.compare();
        }
        assert!(
            world
                .certificates
                .iter()
                .any(|certificate| certificate.deadline.is_some() && certificate.revoked),
            "the history is too tame"
        );
    }
}

#[test]
fn issuing_during_a_port_never_yields_a_certificate_that_the_port_missed() {
    let (ca, _) = Ca::with_tree("");
    let csr = ca.csr("key", "");
    for number in (12025550120_u64..12025550150).step_by(2) {
        let request =
            json!({"holder": "acme", "csr": csr, "numbers": format!("{number}..{}", number + 1)});
        let (started, has_started) = std::sync::mpsc::channel();
        let issue_until_refused = || {
            let responses = std::iter::repeat_with(|| {
                ca.api(&ca.token, "POST", "certificates").json(&request).send().unwrap()
            });
            let issued =
                responses.take_while(|response| response.status() != 403).map(ca::successful);
            issued.inspect(|_| started.send(()).unwrap()).collect::<Vec<_>>()
        };
        let issued: Vec<_> = std::thread::scope(|scope| {
            let issuers = [(); 4].map(|()| scope.spawn(issue_until_refused));
            has_started.recv().unwrap();
            ca.post("numbers/port", json!({"holder": "south", "numbers": number.to_string()}));
            issuers.into_iter().flat_map(|issuer| issuer.join().unwrap()).collect()
        });
        for certificate in issued {
            let left =
                tlv(0x30, &[&tlv(0xa2, &[&tlv(0x16, &[(number + 1).to_string().as_bytes()])])]);
            assert_eq!(ca.fetch(&text(&certificate["tn_list_url"])).bytes().unwrap(), left);
            assert!(ca.show(&text(&certificate["serial"]))["replaced_by"].is_string());
        }
    }
    assert_eq!(ca.cli("audit verify")["intact"], true);
}
