//! The `certificate` event.

use super::*;

fn address(issued: &Issued, server: &str) -> String {
    format!("sip:{}@{server}", issued.x5u.rsplit('/').next().unwrap().trim_end_matches(".pem"))
}

fn subscribe(phone: &Phone, address: &str, more: &str) -> String {
    let lines =
        format!("Event: certificate\r\nContact: <sip:{}>\r\n{more}", phone.0.local_addr().unwrap());
    invite(CALLER, address, &lines).replace("INVITE", "SUBSCRIBE")
}

fn acknowledge(phone: &Phone, notify: &str) {
    let copied = ["Via", "From", "To", "Call-ID", "CSeq"]
        .map(|name| format!("{name}: {}\r\n", fields(notify, name)[0]));
    phone.send(format!("SIP/2.0 200 OK\r\n{}\r\n", copied.concat()));
}

#[test]
fn a_subscriber_gets_the_certificate_and_then_hears_of_its_revocation() {
    let (ca, _, verifier) = listening("--sip-verify-peer 127.0.0.1");
    let (leaf, phone) = (ca.issue("desk"), Phone::to(&verifier));
    let address = address(&leaf, &verifier);
    let refused = |old: &str, new: &str| {
        status(&phone.ask(&subscribe(&phone, &address, "").replace(old, new))).to_owned()
    };
    assert_eq!(refused("Event: certificate", "Event: presence"), "489");
    assert_eq!(refused("Contact: <sip:127.0.0.1", "Contact: <sip:127.0.0.2"), "403");
    assert_eq!(refused("Event:", "Accept: text/html\r\nEvent:"), "406");

    assert_eq!(status(&phone.ask(&subscribe(&phone, &address, ""))), "200");
    let notify = phone.bytes();
    assert!(notify.ends_with(
        &ca.run(&format!("openssl x509 -in {}.pem -outform DER", leaf.file)).ok().stdout
    ));
    assert_eq!(phone.bytes(), notify, "an unanswered NOTIFY is sent again");
    let notify = String::from_utf8_lossy(&notify);
    assert_eq!(
        [fields(&notify, "Content-Type"), fields(&notify, "Content-Disposition")],
        [["application/pkix-cert"], ["signal"]]
    );
    acknowledge(&phone, &notify);

    let fetcher = Phone::to(&verifier);
    fetcher.ask(&subscribe(
        &fetcher,
        &address,
        "Accept: application/pem-certificate-chain\r\nExpires: 0\r\n",
    ));
    let once = fetcher.receive();
    assert!(
        once.ends_with(&ca.fetch(&leaf.x5u).text().unwrap())
            && once.contains("terminated;reason=timeout"),
        "{once}"
    );
    acknowledge(&fetcher, &once);

    ca.cli(&format!("cert revoke {}", leaf.serial));
    let last = std::iter::repeat_with(|| phone.receive())
        .find(|notify| notify.contains("CSeq: 2 NOTIFY"))
        .unwrap();
    assert!(last.ends_with("terminated;reason=noresource\r\nContent-Length: 0\r\n\r\n"), "{last}");
}

#[test]
fn a_verifier_fetches_from_a_sip_uri_that_its_guard_admits() {
    let (ca, _, verifier) = listening("");
    let mut leaf = ca.issue("desk");
    let (address, flags) =
        (address(&leaf, &verifier), format!("--freshness 1h --allow-host {verifier}"));
    for transport in ["", ";transport=tcp"] {
        leaf.x5u = format!("{address}{transport}");
        let signed = ca.signed(&leaf, &invite(CALLER, CALLEE, ""), "");
        assert_vouches(&ca.verdict(&signed, &flags), "number");
        assert_fails(&ca.verdict(&signed, "--freshness 1h"), 436, "private or special");
    }
    ca.cli(&format!("cert revoke {}", leaf.serial));
    assert_fails(&ca.verdict(&ca.read("received.sip"), &flags), 436, "the NOTIFY is empty");
}
