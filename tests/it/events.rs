//! A holder hears what happened to it.

use crate::support::receiver::Receiver;
use crate::support::*;

#[test]
fn a_holder_learns_of_losses_replacements_revocations_and_expiry() {
    let (ca, _) = Ca::with_tree("");
    let leaf = ca.issue("desk --days 30");
    ca.cli("numbers port south 12025550119");
    ca.advance(2 * DAY);
    ca.advance(25 * DAY);
    let events = ca.cli("event list --holder desk --since 0")["items"].clone();
    let kinds = [
        "delegation.received",
        "numbers.lost",
        "certificate.replaced",
        "certificate.revoked",
        "certificate.expiring",
    ];
    assert_eq!(column(&events, "type"), json!(kinds));
    assert_eq!(events[1]["data"]["scope"]["sample"], json!(["12025550119"]));
    let replacement = &ca.show(&leaf.serial)["replaced_by"];
    assert_eq!(
        (&events[2]["data"]["replaced_by"], &events[4]["data"]["serial"]),
        (replacement, replacement)
    );
}

#[test]
fn a_webhook_is_signed_and_tried_again_until_it_is_taken() {
    let receiver = Receiver::start(&[500, 307]);
    let (ca, _) = Ca::with_tree(&format!("--allow-host {}", receiver.host));
    let secret =
        text(&ca.cli(&format!("webhook add north http://{}/hook", receiver.host))["secret"]);
    ca.cli("numbers port south 12025550500");
    for status in ["500", "307"] {
        assert_eq!(receiver.next().json()["type"], "numbers.lost");
        eventually("the failure is recorded", || {
            ca.get("webhooks")["items"][0]["last_error"]
                .as_str()
                .filter(|error| error.contains(status))
                .map(drop)
        });
        ca.advance(HOUR);
    }
    let received = receiver.next();
    ca.write(
        "signed",
        format!(
            "{}.{}.{}",
            received.headers["webhook-id"], received.headers["webhook-timestamp"], received.body
        ),
    );
    let key = hex::encode(
        der::from_pem(&format!("-----.-----{}-----", &secret["whsec_".len()..])).remove(0),
    );
    ca.run(&format!("openssl dgst -sha256 -mac HMAC -macopt hexkey:{key} -binary -out mac signed"))
        .ok();
    assert_eq!(
        received.headers["webhook-signature"],
        format!("v1,{}", ca.run("openssl base64 -in mac").ok().text.trim())
    );
    eventually("nothing is pending", || {
        (ca.get("webhooks")["items"][0]["pending"] == 0).then_some(())
    });
    assert_eq!(ca.get("webhooks")["items"][0]["secret"], Value::Null);
}

#[test]
fn a_webhook_may_not_point_at_a_private_address() {
    let (ca, _) = Ca::with_tree("");
    ca.refuses(&format!("webhook add north {}/hook", ca.url), "private or special address");
    ca.refuses(
        &format!("webhook add north {}/hook", ca.url.replace("localhost", "127.0.0.1")),
        "private or special address",
    );
    ca.refuses("webhook add north file:///tmp/hook", "not an HTTP or HTTPS URL");
}
