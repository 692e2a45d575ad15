//! The portal in Chromium. Set `STIRCA_SCREENSHOTS` to a folder to keep a picture of every page.

use crate::support::browser::Browser;
use crate::support::portal::{PASSWORD, first_id, with_account};
use crate::support::receiver::Receiver;
use crate::support::*;

fn sign_in<'a>(browser: &'a Browser<'a>, email: &str) -> &'a Browser<'a> {
    browser.go("/login").fill("Email address", email).fill("Password", PASSWORD).press("Sign in")
}

fn new_account<'a>(browser: &'a Browser<'a>, email: &str) -> &'a Browser<'a> {
    browser.fill("Your name", "Pat").fill("Email address", email).fill("Password", PASSWORD)
}

/// Downloads the certificate on the page, has OpenSSL accept it for `key`, and gives its live list.
fn accepted(ca: &Ca, browser: &Browser<'_>, key: &str) -> Value {
    browser.click("Download the chain");
    let serial = browser.text("#serial");
    eventually("the chain is saved", || ca.path(&format!("{serial}.pem")).exists().then_some(()));
    let issued = Issued { file: serial.clone(), ..ca.saved(&json!(serial)) };
    ca.verify(&issued, "").ok();
    assert_eq!(browser.text("#x5u"), issued.x5u);
    assert_eq!(
        ca.x509(&serial, "-pubkey"),
        ca.run(&format!("openssl pkey -in {key} -pubout")).ok().text
    );
    ca.list(&issued.list_url)
}

#[test]
fn a_carrier_applies_is_approved_and_makes_its_key_in_the_browser() {
    let ca = Ca::start();
    ca.user("admin@example.net", "admin", None);
    ca.write("codes.txt", "NPA-NXX\tOCN\tCompany\tUse\n202-555\t100A\tNorthwind\tAS\n");
    let browser = Browser::open(&ca, true);
    sign_in(&browser, "admin@example.net")
        .go("/imports")
        .fill("File", &ca.path("codes.txt").display().to_string())
        .press("Preview");
    browser.sees("Nothing has changed yet");
    assert_eq!(ca.get("holders")["items"], json!([]));
    browser.press("Import").sees("imported").press("Sign out");

    browser
        .go("/enroll")
        .fill("Organisation", "Northwind Telecom")
        .fill("Service provider code", "100a");
    new_account(&browser, "pat@example.net")
        .press("Apply")
        .sees("pending")
        .go("/certificates/new")
        .sees("do not belong to a holder")
        .press("Sign out");
    sign_in(&browser, "admin@example.net")
        .press("Northwind Telecom")
        .sees("holds 10,000 numbers")
        .press("Approve")
        .press("Sign out");

    sign_in(&browser, "pat@example.net")
        .press("Request a certificate")
        .click("Make a key in this browser")
        .sees("The key was saved");
    assert!(!browser.text("#csr").contains("PRIVATE"));
    eventually("the key is saved", || ca.path("stir-key.pem").exists().then_some(()));
    assert_eq!(accepted(&ca, browser.press("Issue"), "stir-key.pem"), json!(["12025550000+10000"]));
}

#[test]
fn without_javascript_a_customer_is_invited_and_a_port_goes_through_its_preview() {
    let (ca, _) = Ca::with_tree("");
    ca.user("admin@example.net", "admin", None);
    ca.user("north@example.net", "member", Some("north"));
    let browser = Browser::open(&ca, false);
    sign_in(&browser, "north@example.net")
        .press("Delegate numbers")
        .fill("Numbers", "(202) 555-030x")
        .fill("Or a new customer", "Harbor Clinic");
    let link = browser.press("Delegate").text("#secret");
    browser.press("Sign out").go(&link).sees("delegates 10 numbers");

    ca.csr("harbor", "");
    new_account(&browser, "pat@example.net").press("Continue").press("Request a certificate");
    browser.fill("Or its file", &ca.path("harbor.csr").display().to_string()).press("Issue");
    assert_eq!(accepted(&ca, &browser, "harbor.key"), json!(["12025550300+10"]));
    let serial = browser.text("#serial");
    browser.press("Sign out").go(&link).sees("has been used");

    sign_in(&browser, "admin@example.net")
        .press("Port, assign or release")
        .fill("To which holder", "200B")
        .fill("Numbers", "202-555-0309")
        .press("Preview");
    browser.sees("Delegation to harbor-clinic").sees("replaced");
    assert_eq!(ca.get("numbers/12025550309")["holder"], "north");
    browser
        .press("Port 1 number to 200B")
        .sees("1 changed hands")
        .go(&format!("/certificates/{serial}"))
        .sees("speaks for 9 numbers now");
    assert_eq!(browser.text(".lost").trim(), "+1\u{a0}202\u{a0}555\u{a0}0309");
}

#[test]
fn a_person_proves_a_number_and_gets_a_pseudonymous_certificate() {
    let gateway = Receiver::start(&[]);
    let (ca, _) =
        Ca::with_tree(&format!("--gateway-url http://{}/send --gateway-secret s", gateway.host));
    let browser = Browser::open(&ca, false);
    browser
        .go("/")
        .press("Prove a number")
        .fill("Telephone number", "(415) 555-0123")
        .fill("Send the code by", "Call")
        .press("Send a code");
    let sent = gateway.next().json();
    assert_eq!((&sent["number"], &sent["channel"]), (&json!("14155550123"), &json!("voice")));
    new_account(browser.fill("The code that we sent", &text(&sent["code"])), "pat@example.net")
        .press("Confirm");
    browser.fill("Certificate request (CSR)", &ca.csr("pat", "")).press("Issue");
    assert_eq!(accepted(&ca, &browser, "pat.key"), json!(["14155550123"]));
    assert!(!ca.x509(&browser.text("#serial"), "-text").contains("Pat"));
}

#[test]
fn every_page_passes_wcag_aa_wide_and_narrow_light_and_dark_empty_and_full() {
    let gateway = Receiver::start(&[]);
    let ca = Ca::start_with(&format!(
        "--gateway-url http://{0}/ --gateway-secret s --allow-host {0}",
        gateway.host
    ));
    let (browser, mut faults) = (Browser::open(&ca, true), Vec::new());
    let mut judge = |name: &str| {
        for (width, scheme) in [(1280, "light"), (360, "dark")] {
            browser.emulate(width, scheme);
            faults.extend(
                browser.faults().into_iter().map(|fault| format!("{name}, {scheme}: {fault}")),
            );
            if let Ok(folder) = std::env::var("STIRCA_SCREENSHOTS") {
                std::fs::write(
                    format!(
                        "{folder}/{}-{scheme}.png",
                        name.replace(|c: char| !c.is_alphanumeric(), "_")
                    ),
                    browser.screenshot(),
                )
                .unwrap();
            }
        }
    };
    let mut tour = |who: &str, paths: &str| {
        for path in paths.split_whitespace() {
            assert_ne!(browser.go(path).text("h1"), "Internal", "{path}");
            judge(&format!(
                "{who} {}",
                &path.trim_start_matches(&ca.url).chars().take(22).collect::<String>()
            ));
        }
    };
    ca.user("admin@example.net", "admin", None);
    tour("visitor", "/ /login /enroll /enroll/number /verify /nowhere");
    sign_in(&browser, "admin@example.net");
    tour("empty", "/ /applications /holders /numbers /delegations /events /webhooks");

    for step in [
        "holder add northwind --name 'Northwind Telecom' --spc 100A",
        "holder add bluebird --name 'Bluebird Mobile' --spc 200B",
        "holder add acme --name 'Acme Freight'",
        "holder add callcentre",
        "holder add harbor",
        "holder add night-shift",
        "numbers assign northwind 120255501xx,121255501xx",
        "delegation add northwind acme 12025550100..12025550154 --sub-delegate",
        "delegation add acme callcentre 12025550110..12025550134 --sub-delegate",
        "delegation add callcentre night-shift 12025550125..12025550132",
        "delegation add northwind harbor 12025550170..12025550189,12125550120..12125550139 --until 400d",
        &format!("webhook add bluebird http://{}/events", gateway.host),
    ] {
        ca.cli(step);
    }
    let (leaf, link) = (
        ca.issue("callcentre"),
        text(&ca.cli("delegation invite northwind 'Plover Inn' 1212555019x")["url"]),
    );
    ca.issue("northwind --days 20");
    ca.cli("numbers port bluebird 12025550119");
    ca.visitor().post(
        "/enroll",
        &with_account(
            "pat@example.net",
            &[("organization", "Northwind Telecom"), ("country", "US"), ("spc", "100A")],
        ),
    );
    let (delegation, application) =
        (first_id(&ca.get("delegations?to=callcentre")), first_id(&ca.get("applications")));
    tour(
        "admin",
        "/ /applications /holders /holders/northwind /numbers?number=12025550126 /numbers?number=x /numbers/change /imports /delegations?holder=northwind",
    );
    tour(
        "admin",
        &format!(
            "/certificates /issuers /events /audit /users /tokens /webhooks /applications/{application} /delegations/{delegation} /certificates/{}",
            leaf.serial
        ),
    );
    ca.user("north@example.net", "owner", Some("northwind"));
    sign_in(&browser, "north@example.net");
    tour(
        "carrier",
        &format!(
            "/ /holders/northwind/team /delegations /delegations/new /calls /certificates/new /account?on=1 {link}"
        ),
    );

    sign_in(&browser, "admin@example.net")
        .go("/numbers/change")
        .fill("To which holder", "bluebird")
        .fill("Numbers", "202 555 012x")
        .press("Preview");
    judge("port preview");
    ca.write("codes.txt", "NPA-NXX\tOCN\tCompany\tUse\tPooled Code\n312-555\t100A\tNorthwind\tAS\tY\n312-556\t100A\tNorthwind\tUA\tN\n");
    browser
        .go("/imports")
        .fill("File", &ca.path("codes.txt").display().to_string())
        .press("Preview")
        .sees("Nothing has changed yet");
    judge("import preview");
    browser
        .go("/verify")
        .fill("Certificate", &leaf.x5u)
        .fill("Calling number", "202 555 0119")
        .press("Check")
        .sees("may not speak");
    judge("verdict");
    let call = ca.signed(&leaf, &calls::invite("12025550111", calls::CALLEE, ""), "");
    browser
        .go("/calls")
        .fill("SIP message", &call.replace("\r", "").replace("0111@", "0112@"))
        .press("Check")
        .sees("this one is from 12025550112");
    judge("call");
    browser.go("/tokens").fill("What it is for", "Billing").fill("Holder", "acme").press("Create");
    judge("secret");
    assert!(faults.is_empty(), "{faults:#?}");
}
