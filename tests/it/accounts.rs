//! Accounts, sessions, enrolment's limits, and the portal's defences.

use crate::support::portal::{PASSWORD, first_id, with_account};
use crate::support::process::Daemon;
use crate::support::receiver::Receiver;
use crate::support::*;

#[test]
fn the_first_start_prints_a_link_that_makes_one_admin() {
    let mut ca = Ca::start();
    ca.stop();
    let start = || {
        Daemon::start(&mut ca.command("stirca serve --listen 127.0.0.1:0"), "Master key").output()
    };
    let links = [start(), start()].map(|output| {
        output.split_whitespace().find(|word| word.contains("/links/")).unwrap().to_owned()
    });
    ca.restart();
    let admin = ca.visitor();
    assert_contains(
        &admin
            .post(
                &links[0],
                &[("name", "Pat"), ("email", "pat@example.net"), ("password", "short")],
            )
            .error_at("password"),
        "12 characters",
    );
    admin.post(&links[0], &with_account("Pat@Example.net", &[]));
    assert_eq!(admin.get("/users").status, 200);
    assert_eq!(links.map(|link| ca.visitor().get(&link).status), [404, 404]);
    assert!(ca.sql("SELECT password_hash FROM users").ok().text.starts_with("$argon2id$"));
}

#[test]
fn a_session_ends_with_its_user_its_password_its_membership_or_its_time() {
    let (ca, _) = Ca::with_tree("");
    let [owner, member, removed, reset] =
        [("owner", "owner"), ("member", "member"), ("removed", "member"), ("reset", "member")]
            .map(|(name, role)| ca.user(&format!("{name}@example.net"), role, Some("north")));
    ca.cli("user remove removed@example.net");
    let link = text(&ca.cli("user reset reset@example.net")["url"]);
    ca.visitor().post(&link, &[("password", "another long password")]);
    assert_eq!(
        owner
            .post("/holders/north/team", &[("email", "member@example.net"), ("confirmed", "true")])
            .status,
        303
    );
    assert_eq!(
        [removed.is_signed_in(), reset.is_signed_in(), member.get("/certificates").status == 200],
        [false; 3]
    );
    assert_eq!(ca.visitor().get(&link).status, 404);

    // An invitation lets the former member back in, once.
    let invitation = owner.post("/holders/north/team", &[("role", "member")]).secret();
    assert_eq!(
        [
            member.post(&invitation, &[]).status,
            member.get("/certificates").status,
            member.post(&invitation, &[]).status
        ],
        [303, 200, 404]
    );
    ca.advance(13 * HOUR);
    assert!(!owner.is_signed_in());
}

#[test]
fn sign_in_is_throttled_and_goes_only_to_this_site() {
    let ca = Ca::start();
    ca.user("pat@example.net", "auditor", None);
    let visitor = ca.visitor();
    for (next, expected) in [
        ("/audit?refused=true", "/audit?refused=true"),
        ("//evil.example", "/"),
        ("/\\evil.example", "/"),
        ("https://evil.example", "/"),
    ] {
        assert_eq!(
            visitor
                .post(
                    "/login",
                    &[("email", "pat@example.net"), ("password", PASSWORD), ("next", next)]
                )
                .location,
            expected
        );
    }
    assert_eq!(
        visitor.sign_in("nobody@example.net", "wrong", "").error_at("password"),
        visitor.sign_in("pat@example.net", "wrong", "").error_at("password")
    );
    assert_eq!(
        Vec::from_iter((0..8).map(|_| visitor.sign_in("pat@example.net", "wrong", "").status)),
        [400, 400, 400, 400, 400, 400, 400, 429]
    );
    assert_eq!(visitor.sign_in("pat@example.net", PASSWORD, "").status, 429);
    ca.advance(HOUR);
    assert_eq!(visitor.sign_in("pat@example.net", PASSWORD, "").status, 303);
}

#[test]
fn two_step_sign_in_takes_each_code_once() {
    let ca = Ca::start();
    let user = ca.user("pat@example.net", "auditor", None);
    let secret = user.get("/account?on=1").secret();
    let code = || {
        ca.run(&format!(
            "oathtool --totp --base32 --now @{} {secret}",
            ca.clock.now().unix_timestamp()
        ))
        .ok()
        .text
        .trim()
        .to_owned()
    };
    assert_eq!(
        user.post(
            "/account/two-step",
            &[("on", "true"), ("totp_password", PASSWORD), ("code", &code())]
        )
        .status,
        303
    );
    ca.advance(HOUR);
    let code = code();
    assert_eq!(
        ["", &code, &code]
            .map(|code| ca.visitor().sign_in("pat@example.net", PASSWORD, code).status),
        [400, 303, 400]
    );
}

#[test]
fn forms_need_their_token_and_pages_carry_their_defences() {
    let (ca, _) = Ca::with_tree("");
    let admin = ca.user("admin@example.net", "admin", None);
    let foreign = ca.visitor().get("/login").field("csrf");
    for csrf in ["", &foreign] {
        assert_eq!(
            admin.post_bare("/holders", &[("handle", "forged"), ("csrf", csrf)]).status,
            403
        );
    }
    assert_contains(
        &admin.post("/holders/north/suspension?confirmed=true", &[("suspend", "true")]).html,
        "delegated to acme",
    );
    assert_eq!(ca.get("holders/north")["suspended_at"], Value::Null);
    let headers = ca.fetch("/login").headers().clone();
    for attribute in ["__Host-", "Secure", "HttpOnly", "SameSite=Lax"] {
        assert_contains(headers["set-cookie"].to_str().unwrap(), attribute);
    }
    let policy = headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"), "{policy}");
}

#[test]
fn users_text_stays_text_and_a_failed_form_keeps_it() {
    let (ca, _) = Ca::with_tree("");
    let hostile = "=1+1\"><script>alert(1)</script>";
    ca.post("holders", json!({"handle": "odd", "name": hostile}));
    ca.post("numbers/port", json!({"holder": "odd", "numbers": "12025550500"}));
    let (admin, serial) = (ca.user("admin@example.net", "admin", None), ca.issue("odd").serial);
    for path in [
        "/holders",
        "/holders/odd",
        "/audit",
        "/numbers?number=12025550500",
        &format!("/certificates/{serial}"),
    ] {
        let html = admin.get(path).html;
        assert!(html.contains("alert(1)") && !html.contains("<script>"), "{path}");
    }
    ca.visitor().post("/enroll", &with_account("=cmd@example.net", &[]));
    assert_contains(&admin.get("/numbers.csv").html, ",\"'=1+1");
    assert_eq!(admin.get("/audit.csv?holder=odd&action=numbers.port").html.lines().count(), 2);
    assert_contains(&admin.get("/certificates.csv?holder=odd&status=").html, &serial);

    let failed = admin.post(
        "/delegations/new",
        &[
            ("from", "north"),
            ("to", "acme"),
            ("numbers", "14155550000"),
            ("must_include", hostile),
            ("sub_delegate", "true"),
        ],
    );
    assert_eq!(failed.status, 403);
    assert_contains(&failed.error_at("numbers"), "14155550000");
    assert!(
        failed.html.contains(">14155550000</textarea>")
            && failed.html.contains(" checked")
            && failed.html.contains("alert(1)")
            && !failed.html.contains("<script>")
    );
}

#[test]
fn a_claim_grants_nothing_and_a_rejection_shows_its_reason() {
    let (ca, _) = Ca::with_tree("");
    let (applicant, claim) =
        (ca.visitor(), [("organization", "Impostor"), ("country", "US"), ("spc", "100A")]);
    applicant.post("/enroll", &with_account("pat@example.net", &claim));
    assert_eq!(applicant.get("/holders/north").status, 403);
    let id = first_id(&ca.cli("application list --state pending"));
    ca.cli(&format!("application reject {id} --reason 'North does not know you'"));
    assert_contains(&applicant.get("/enroll").html, "North does not know you");
    ca.refuses(&format!("application approve {id}"), "already been decided");

    assert_contains(
        &ca.visitor().post("/enroll", &with_account("pat@example.net", &claim)).error_at("email"),
        "already has an account",
    );
    assert_eq!((0..9).map(|_| applicant.post("/enroll", &claim).status).max(), Some(429));
}

#[test]
fn a_code_has_few_tries_a_short_life_and_a_grant_that_follows_the_number() {
    let gateway = Receiver::start(&[]);
    let (ca, _) =
        Ca::with_tree(&format!("--gateway-url http://{}/ --gateway-secret s", gateway.host));
    let person = ca.user("pat@example.net", "member", Some("desk"));
    let send = |number| {
        let (page, code) = (
            person.post("/enroll/number", &[("number", number)]),
            text(&gateway.next().json()["code"]),
        );
        assert!(!page.html.contains(&code));
        (page.field("challenge"), code)
    };
    let answer = |challenge: &str, code: &str| {
        person.post("/enroll/number", &[("challenge", challenge), ("code", code)]).status
    };

    let (challenge, code) = send("14155550001");
    assert_eq!(["0", "1", "2", "3", "4", &code].map(|code| answer(&challenge, code)), [400; 6]);
    let (challenge, code) = send("14155550001");
    ca.advance(HOUR / 5);
    assert_eq!(answer(&challenge, &code), 400);
    let (challenge, code) = send("14155550001");
    ca.cli("numbers port north 14155550001");
    assert_eq!(answer(&challenge, &code), 400);
    assert_eq!(
        ["14155550001", "13125550000"]
            .map(|number| person.post("/enroll/number", &[("number", number)]).status),
        [429, 403]
    );

    let (challenge, code) = send("14155550002");
    assert_eq!([answer(&challenge, &code), answer(&challenge, &code)], [303, 400]);
    assert!(!ca.get("audit").to_string().contains(&code));
    let handle = text(&ca.get("delegations")["items"][0]["to"]);
    ca.refuses(
        &format!("delegation add {handle} acme 14155550002"),
        "does not allow sub-delegation",
    );
    let leaf = ca.issue(&handle);
    assert_eq!(ca.show(&leaf.serial)["not_after"], ca.get("delegations")["items"][0]["until"]);
    ca.cli("numbers release 14155550002");
    assert_eq!(ca.show(&leaf.serial)["status"], "revoked");
    assert_eq!(
        (0..5).map(|_| person.post("/enroll/number", &[("number", "13125550000")]).status).max(),
        Some(429)
    );
}

#[test]
fn the_verifiers_page_takes_only_what_a_verifier_has() {
    let (ca, _) = Ca::with_tree("");
    let (leaf, visitor) = (ca.issue("desk --list reference"), ca.visitor());
    let check = |certificate: &str, number| {
        visitor.post("/verify", &[("certificate", certificate), ("number", number)])
    };
    assert_contains(&check(&leaf.x5u, "12025550110").html, "Yes: this certificate");
    assert_contains(
        &check(&ca.read(&format!("{}.pem", leaf.file)), "12025550120").html,
        "No: this certificate",
    );
    for other in [&leaf.serial, &ca.read("data/tls-ca.pem"), &format!("{}/root.pem", ca.url)] {
        assert_contains(
            &check(other, "12025550110").error_at("certificate"),
            "not one of this service",
        );
    }
    assert_eq!(visitor.get("/enroll/number").status, 404);
}

#[test]
fn only_an_owner_withdraws_an_invitation_to_the_team() {
    let (ca, _) = Ca::with_tree("");
    let owner = ca.user("owner@example.net", "owner", Some("north"));
    let invitation = owner.post("/holders/north/team", &[("role", "member")]).secret();
    let id = ca.sql("SELECT id FROM links WHERE holder_id IS NOT NULL").ok().text;
    let withdraw = |token| {
        ca.api(token, "DELETE", &format!("invitations/{}", id.trim())).send().unwrap().status()
    };
    let member = ca.user("member@example.net", "member", Some("north"));
    assert_eq!(
        [&owner, &member].map(|user| user.get("/holders/north/team").html.contains("Withdraw")),
        [true, false]
    );
    let of_holder = ca.token_for("north");
    assert_eq!((withdraw(&of_holder).as_u16(), ca.visitor().get(&invitation).status), (403, 200));
    assert!(withdraw(&ca.token).is_success());
    assert_eq!(ca.visitor().get(&invitation).status, 404);
}
