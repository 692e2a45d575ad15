//! EST, with curl and OpenSSL alone.

use crate::support::*;

fn shell(ca: &Ca, script: &str) -> String {
    let mut bash = ca.command("bash -euo pipefail");
    bash.env("EST", format!("{}/.well-known/est", ca.url)).env("TOKEN", ca.token_for("desk"));
    let helpers = r#"
        post() { openssl req -in "$2" -outform DER | openssl base64 | curl -sS --fail-with-body -u "desk:$TOKEN" -H 'Content-Type: application/pkcs10' --data-binary @- "$EST/$1"; }
        certs() { openssl base64 -d | openssl pkcs7 -inform DER -print_certs; }
    "#;
    process::run(&mut bash, format!("{helpers}{script}").as_bytes()).ok().text
}

#[test]
fn a_holder_enrols_and_enrols_again() {
    let (ca, _) = Ca::with_tree("");
    ca.csr("first", "-addext 1.3.6.1.5.5.7.1.26=DER:300fa20d160b3132303235353530313133");
    let printed = shell(
        &ca,
        r#"
        curl -sSf "$EST/cacerts" | certs > cas.pem
        post simpleenroll first.csr | certs > first.pem
        openssl ecparam -name prime256v1 -genkey -out second.key
        openssl x509 -x509toreq -in first.pem -key second.key -out second.csr
        post simplereenroll second.csr | certs > second.pem
        curl -sS -o /dev/null -w '%{http_code}' -u desk:wrong -d x "$EST/simpleenroll"
    "#,
    );
    assert!(printed.ends_with("401"), "{printed}");
    assert_contains(&ca.read("cas.pem"), &ca.read("data/root.pem"));
    assert_eq!(ca.x509("second", "-pubkey"), ca.run("openssl pkey -in second.key -pubout").text);
    let second = ca.saved(&ca.show(ca.x509("first", "-serial").trim())["renewed_by"]);
    ca.verify(&second, "").ok();
    assert_eq!(ca.list(&second.list_url), json!(["12025550113"]));
}

#[test]
fn a_key_made_by_the_ca_comes_signed_and_is_not_kept() {
    let (ca, _) = Ca::with_tree("");
    ca.csr("wish", "");
    let private = shell(
        &ca,
        r#"
        post serverkeygen wish.csr | tr -d '\r' > parts
        part() { awk -v wanted="$1" '/^--/ { part++; next } part == wanted && /^[A-Za-z0-9+\/=]+$/' parts; }
        part 1 | openssl base64 -d | openssl cms -verify -inform DER -CAfile data/root.pem -purpose any -out package.der 2> /dev/null
        part 2 | certs > made.pem
        openssl asn1parse -inform DER -in package.der -strparse 3 -noout -out key.der
        openssl pkey -inform DER -in key.der -text -noout | sed -n '3,4p' | tr -d ' :\n'
    "#,
    );
    assert_eq!(
        ca.x509("made", "-pubkey"),
        ca.run("openssl pkey -inform DER -in key.der -pubout").ok().text
    );
    let dump = process::run(
        ca.command("pg_dump -U stirca postgres -h").arg(ca.path("data/postgres")),
        &[],
    )
    .ok()
    .text;
    assert!(private.len() == 60 && !dump.contains(&private));
}
