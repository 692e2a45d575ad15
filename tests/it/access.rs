//! Every route, as every role and as another holder. The objects in the table are all acme's.

use std::collections::BTreeSet;

use crate::support::portal::{first_id, with_account};
use crate::support::receiver::Receiver;
use crate::support::*;

/// Who may: a stranger (s), an admin (A), an auditor (U), acme's owner (o) and member or token (m), and another holder (x).
/// A form's fields or a JSON body follow.
const TABLE: &str = r#"
GET    /                                   sAUomx
GET    /verify                             sAUomx
POST   /verify                             sAUomx
GET    /login                              sAUomx
POST   /login                              sAUomx
GET    /enroll                             sAUomx
POST   /enroll                             sAUomx
GET    /enroll/number                      sAUomx
POST   /enroll/number                      sAUomx
GET    /links/{secret}                     sAUomx
GET    /account                            AUomx
POST   /account/password                   AUomx
POST   /account/two-step                   AUomx
POST   /account/holder                     AUomx   holder=acme
GET    /calls                              AUomx
POST   /calls                              AUomx
POST   /calls/signing                      Aomx    holder=acme&enabled=true
GET    /holders                            AU
POST   /holders                            A
GET    /holders/{holder}                   AUom
GET    /holders/{holder}/numbers.csv       AUom
POST   /holders/{holder}/suspension        A       suspend=true
GET    /holders/{holder}/team              AUom
POST   /holders/{holder}/team              Ao      role=member
GET    /numbers                            AUom    number=12025550100
GET    /numbers.csv                        AU
GET    /numbers/change                     A
POST   /numbers/change                     A
GET    /imports                            AU
POST   /imports                            A
GET    /imports/{id}                       AU
POST   /imports/{id}                       A
GET    /delegations                        AUomx
GET    /delegations/new                    Aomx
POST   /delegations/new                    Aom     from=acme&to=desk&numbers=12025550150
GET    /delegations/{id}                   AUom
POST   /delegations/{id}                   Aom     end=true
POST   /invitations/{id}/withdraw          Aom     confirmed=true
GET    /certificates                       AUomx
GET    /certificates.csv                   AUomx
GET    /certificates/new                   Aomx
POST   /certificates/new                   Aom     holder=acme&numbers=12025550150&csr=CSR
GET    /certificates/{serial}              AUom
GET    /certificates/{serial}/chain.pem    AUom
POST   /certificates/{serial}/renew        Aom
POST   /certificates/{serial}/revoke       Aom
GET    /events                             AUom    holder=acme
GET    /audit                              AUom    holder=acme
GET    /audit.csv                          AUom    holder=acme
GET    /tokens                             AUomx
POST   /tokens                             Aox     holder=acme&name=x
POST   /tokens/{id}/revoke                 Ao
GET    /webhooks                           AUomx
POST   /webhooks                           Aomx    holder=acme&url=x
POST   /webhooks/{id}/remove               Aom
GET    /applications                       AU
GET    /applications/{id}                  AU
POST   /applications/{id}                  A
GET    /issuers                            AU
POST   /issuers                            A
GET    /users                              AU
POST   /users                              A

GET    /api/v1/status                      AUmx
GET    /api/v1/holders                     AUmx
POST   /api/v1/holders                     A       {"handle":"new"}
GET    /api/v1/holders/{holder}            AUm
PATCH  /api/v1/holders/{holder}            A       {"suspended":false}
GET    /api/v1/holders/{holder}/numbers    AUm
POST   /api/v1/holders/{holder}/authority-tokens Am {"tkvalue":"MA+iDRYLMTIwMjU1NTAxMjM=","fingerprint":"x"}
POST   /api/v1/holders/{holder}/acme-bindings Am
GET    /api/v1/holders/{holder}/signing    AUm
PATCH  /api/v1/holders/{holder}/signing    Am      {"enabled":true}
POST   /api/v1/calls/sign                  Am      {"holder":"acme","message":""}
POST   /api/v1/calls/verify                AUmx    {"message":""}
POST   /api/v1/calls/forward               AUmx    {"message":""}
POST   /api/v1/numbers/assign              A       {"holder":"acme","numbers":"13125550100"}
POST   /api/v1/numbers/port                A       {"holder":"acme","numbers":"14155550100"}
POST   /api/v1/numbers/release             A       {"numbers":"14155550100"}
POST   /api/v1/numbers/import              A       {}
GET    /api/v1/numbers/export              AUm     holder=acme
GET    /api/v1/numbers/{number}            AUm
GET    /api/v1/sources                     AU
GET    /api/v1/delegations                 AUm     holder=acme
POST   /api/v1/delegations                 Am      {"from":"acme","to":"desk","numbers":"12025550150"}
GET    /api/v1/delegations/{id}            AUm
PATCH  /api/v1/delegations/{id}            Am      {"end":true,"dry_run":true}
GET    /api/v1/delegations/{id}/numbers    AUm
POST   /api/v1/invitations                 Am      {"from":"acme","to":"New","numbers":"12025550150"}
DELETE /api/v1/invitations/{id}            Am
GET    /api/v1/certificates                AUmx
POST   /api/v1/certificates                Am      {"holder":"acme","csr":"CSR"}
GET    /api/v1/certificates/{serial}       AUm
GET    /api/v1/certificates/{serial}/numbers AUm
POST   /api/v1/certificates/{serial}/renew Am      {}
POST   /api/v1/certificates/{serial}/revoke Am     {"dry_run":true}
GET    /api/v1/issuers                     AUmx
POST   /api/v1/issuers                     A       {"name":"second"}
GET    /api/v1/issuers/{name}              AUmx
POST   /api/v1/issuers/{name}/roll         A       {}
POST   /api/v1/issuers/{name}/csr          A
POST   /api/v1/issuers/{name}/import       A       {}
GET    /api/v1/backup                      A
GET    /api/v1/users                       AUm     holder=acme
POST   /api/v1/users                       A       {"email":"new@example.net","role":"owner","holder":"acme"}
GET    /api/v1/users/{email}               AUm
POST   /api/v1/users/{email}/reset         A
DELETE /api/v1/users/{email}               A
GET    /api/v1/applications                AU
GET    /api/v1/applications/{id}           AU
POST   /api/v1/applications/{id}/decision  A       {"approve":false,"reason":"no"}
GET    /api/v1/tokens                      AUm     holder=acme
POST   /api/v1/tokens                      A       {"holder":"acme"}
GET    /api/v1/tokens/{id}                 AUm
DELETE /api/v1/tokens/{id}                 A
GET    /api/v1/events                      AUm     holder=acme
GET    /api/v1/webhooks                    AUm     holder=acme
POST   /api/v1/webhooks                    Am      {"holder":"acme","url":"x"}
GET    /api/v1/webhooks/{id}               AUm
DELETE /api/v1/webhooks/{id}               Am
GET    /api/v1/audit                       AUm     holder=acme
GET    /api/v1/audit/verification          AU
GET    /api/v1/jobs                        AU
POST   /api/v1/jobs/run                    A

POST   /links/{secret}                     sAUomx
POST   /logout                             AUomx
"#;

fn rows() -> impl Iterator<Item = [&'static str; 4]> {
    TABLE
        .lines()
        .filter(|line| !line.is_empty())
        .map(|line| std::array::from_fn(|column| line.split_whitespace().nth(column).unwrap_or("")))
}

#[test]
fn the_table_has_every_route() {
    let listed: BTreeSet<_> =
        rows().map(|[method, path, ..]| (method.to_owned(), path.to_owned())).collect();
    let served = BTreeSet::from_iter(stirca::Server::guarded_routes());
    assert_eq!(&listed ^ &served, BTreeSet::new());
}

#[test]
fn each_route_admits_exactly_those_in_the_table() {
    let receiver = Receiver::start(&[]);
    let (ca, [_, given]) = Ca::with_tree(&format!(
        "--gateway-url http://{0}/ --gateway-secret s --allow-host {0}",
        receiver.host
    ));
    let (serial, csr) = (
        ca.issue("acme").serial,
        ca.csr("key", "").lines().filter(|line| !line.starts_with('-')).collect::<String>(),
    );
    let people = [
        ('A', "admin", None),
        ('U', "auditor", None),
        ('o', "owner", Some("acme")),
        ('m', "member", Some("acme")),
        ('x', "owner", Some("south")),
    ];
    let mut visitors = Vec::from(people.map(|(letter, role, holder)| {
        (letter, ca.user(&format!("{role}-{letter}@example.net"), role, holder))
    }));
    visitors.push(('s', ca.visitor()));
    let auditor = text(&ca.post("tokens", json!({"role": "auditor"}))["token"]);
    let tokens = [
        ('s', "stirca_wrong".to_owned()),
        ('x', ca.token_for("south")),
        ('U', auditor),
        ('m', ca.token_for("acme")),
        ('A', ca.token.clone()),
    ];
    ca.post("users", json!({"email": "spare@example.net", "role": "member", "holder": "acme"}));
    ca.visitor().post(
        "/enroll",
        &with_account(
            "applicant@example.net",
            &[("organization", "O"), ("country", "US"), ("spc", "1234")],
        ),
    );
    ca.sql(
        "INSERT INTO uploads (request, file, state, updated_at) VALUES ('{}', '', 'failed', now())",
    )
    .ok();

    // Whatever a request could use up is made anew for it.
    let fill = |path: &str| {
        let invitation = || {
            ca.post(
                "invitations",
                json!({"from": "acme", "to": "Customer", "numbers": "12025550160"}),
            )
        };
        let id = match path.split('/').find(|segment| !["", "api", "v1"].contains(segment)) {
            _ if !path.contains("{id}") => String::new(),
            Some("delegations") => given.to_string(),
            Some("invitations") => invitation()["id"].to_string(),
            Some("tokens") => ca.post("tokens", json!({"holder": "acme"}))["id"].to_string(),
            Some("webhooks") => {
                ca.sql("DELETE FROM webhooks").ok();
                ca.post(
                    "webhooks",
                    json!({"holder": "acme", "url": format!("http://{}/", receiver.host)}),
                )["id"]
                    .to_string()
            }
            Some("applications") => first_id(&ca.get("applications")),
            _ => "1".to_owned(),
        };
        let known = [
            ("{id}", id.as_str()),
            ("{holder}", "acme"),
            ("{serial}", &serial),
            ("{number}", "12025550100"),
            ("{name}", "default"),
            ("{email}", "spare@example.net"),
        ];
        let path =
            known.iter().fold(path.to_owned(), |path, (name, value)| path.replace(name, value));
        if path.contains("{secret}") { text(&invitation()["url"]) } else { path }
    };
    let mut wrong = Vec::new();
    for [method, path, allowed, input] in rows() {
        let mut judge = |who: char, status: u16, location: &str| {
            let admitted = ![401, 403, 404].contains(&status) && !location.starts_with("/login");
            if admitted != allowed.contains(who) || status >= 500 {
                wrong.push(format!("{method} {path} as {who}: {status}"));
            }
        };
        if let Some(route) = path.strip_prefix("/api/v1/") {
            for (who, token) in &tokens {
                let (query, body) = if method == "GET" { (input, "") } else { ("", input) };
                judge(
                    *who,
                    ca.api(token, method, &format!("{}?{query}", fill(route)))
                        .body(body.replace("CSR", &csr))
                        .send()
                        .unwrap()
                        .status()
                        .as_u16(),
                    "",
                );
            }
            continue;
        }
        for (who, visitor) in &visitors {
            let fields = Vec::from_iter(
                input
                    .split('&')
                    .filter_map(|field| field.split_once('='))
                    .map(|(name, value)| (name, if value == "CSR" { &csr } else { value })),
            );
            let page = if method == "GET" {
                visitor.get(&format!("{}?{input}", fill(path)))
            } else {
                visitor.post(&fill(path), &fields)
            };
            judge(*who, page.status, &page.location);
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn a_holder_sees_its_own_grants_and_those_it_delegated_and_no_deeper() {
    let (ca, [acme, desk]) = Ca::with_tree("");
    let (own, delegated, deeper) = (ca.issue("north"), ca.issue("acme"), ca.issue("desk"));
    ca.issue("south");
    let created = ca.cli("token create north");
    let as_north = |arguments: &str| {
        let mut command = process::command(ca.folder(), &format!("stirca --json {arguments}"));
        process::run(
            command
                .env("STIRCA_URL", &ca.url)
                .env("STIRCA_TOKEN", text(&created["token"]))
                .env("STIRCA_TLS_CA", "data/tls-ca.pem"),
            &[],
        )
    };
    assert_eq!(column(&as_north("holder list").json()["items"], "handle"), json!(["north"]));
    assert_eq!(column(&as_north("delegation list").json()["items"], "id"), json!([acme]));
    assert_eq!(
        column(&as_north("cert list --role end-entity").json()["items"], "serial"),
        json!([delegated.serial, own.serial])
    );
    assert_eq!(as_north("numbers lookup 12025550110").json()["delegates"], json!(["acme"]));
    let planned = as_north(&format!("delegation end {acme} --dry-run")).ok();
    assert!(
        !planned.text.contains("desk") && planned.json()["impact"]["unlisted"] == 2,
        "{}",
        planned.text
    );
    for refused in [
        format!("delegation end {desk}"),
        format!("cert revoke {}", deeper.serial),
        format!("cert renew {}", delegated.serial),
    ] {
        as_north(&refused).refused();
    }

    let extension = ca
        .api(&ca.token_for("acme"), "PATCH", &format!("delegations/{acme}"))
        .json(&json!({"add": "12025550200"}));
    assert_eq!(extension.send().unwrap().status(), 403);
    ca.cli(&format!("token revoke {}", created["id"]));
    assert_contains(&as_north("holder list").refused(), "revoked");
}

#[test]
fn the_openapi_document_is_valid() {
    let ca = Ca::start();
    ca.write("openapi.json", ca.fetch("/api/openapi.json").bytes().unwrap());
    ca.run(&format!(
        "{}/target/python/bin/openapi-spec-validator openapi.json",
        env!("CARGO_MANIFEST_DIR")
    ))
    .ok();
}
