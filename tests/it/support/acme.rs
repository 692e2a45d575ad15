//! An ACME client that shares no code with the server.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::der::{from_pem, tlv};
use super::{Ca, Value, json, text};

pub struct Key(EcdsaKeyPair);

pub struct Client<'a> {
    pub ca: &'a Ca,
    pub key: Key,
    /// Its account's URL. While this is empty, requests carry the key.
    pub account: String,
}

pub struct Reply {
    pub status: u16,
    pub location: String,
    pub body: Value,
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn spc(code: &str) -> String {
    base64(tlv(0x30, &[&tlv(0xa0, &[&tlv(0x16, &[code.as_bytes()])])]))
}

pub fn range(start: &str, count: u8) -> String {
    base64(tlv(0x30, &[&super::der::range_entry(start, count)]))
}

impl Key {
    pub fn new() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    pub fn from_pem(pem: &str) -> Self {
        Self(EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &from_pem(pem)[0]).unwrap())
    }

    pub fn jwk(&self) -> Value {
        let point = self.0.public_key().as_ref();
        json!({"crv": "P-256", "kty": "EC", "x": base64(&point[1..33]), "y": base64(&point[33..])})
    }

    pub fn thumbprint(&self) -> Vec<u8> {
        digest(&SHA256, self.jwk().to_string().as_bytes()).as_ref().to_vec()
    }

    /// The compact form. A null payload is an empty one.
    pub fn token(&self, header: &Value, payload: &Value) -> String {
        let signed = format!(
            "{}.{}",
            base64(header.to_string()),
            if payload.is_null() { String::new() } else { base64(payload.to_string()) }
        );
        format!(
            "{signed}.{}",
            base64(self.0.sign(&SystemRandom::new(), signed.as_bytes()).unwrap())
        )
    }
}

pub fn flattened(token: &str) -> Value {
    Value::from_iter(["protected", "payload", "signature"].into_iter().zip(token.split('.')))
}

impl<'a> Client<'a> {
    pub fn register(ca: &'a Ca) -> Self {
        let mut client = Self { ca, key: Key::new(), account: String::new() };
        client.account = client
            .post("new-account", json!({"contact": ["mailto:noc@example.net"]}))
            .expect(201)
            .location;
        client
    }

    /// A URL, or a path beneath `/acme/`.
    pub fn url(&self, path: &str) -> String {
        if path.starts_with("https:") {
            path.to_owned()
        } else {
            format!("{}/acme/{path}", self.ca.url)
        }
    }

    pub fn signed(&self, path: &str, payload: &Value) -> Value {
        let nonce =
            self.ca.http.head(self.url("new-nonce")).send().unwrap().headers()["replay-nonce"]
                .to_str()
                .unwrap()
                .to_owned();
        let mut header = json!({"alg": "ES256", "nonce": nonce, "url": self.url(path)});
        if self.account.is_empty() {
            header["jwk"] = self.key.jwk();
        } else {
            header["kid"] = self.account.as_str().into();
        }
        flattened(&self.key.token(&header, payload))
    }

    pub fn send(&self, path: &str, jws: &Value) -> Reply {
        let response = self
            .ca
            .http
            .post(self.url(path))
            .header("content-type", "application/jose+json")
            .body(jws.to_string())
            .send()
            .unwrap();
        assert!(response.headers().contains_key("replay-nonce"));
        let (status, location) = (
            response.status().as_u16(),
            response.headers().get("location").map_or("", |url| url.to_str().unwrap()).to_owned(),
        );
        let body = response.text().unwrap();
        Reply { status, location, body: serde_json::from_str(&body).unwrap_or(body.into()) }
    }

    pub fn post(&self, path: &str, payload: Value) -> Reply {
        self.send(path, &self.signed(path, &payload))
    }

    /// An authority token for this account, from the command line.
    pub fn token(&self, holder: &str, identifier: &str, flags: &str) -> String {
        text(
            &self.ca.cli(&format!(
                "acme token {holder} --tkvalue {identifier} --fingerprint={} {flags}",
                base64(self.key.thumbprint())
            ))["token"],
        )
    }

    /// Orders, and answers the challenge. Gives the order's URL and the challenge as it then is.
    pub fn authorize(&self, identifier: &str, token: &str) -> (String, Value) {
        let order = self
            .post(
                "new-order",
                json!({"identifiers": [{"type": "TNAuthList", "value": identifier}]}),
            )
            .expect(201);
        let challenge =
            self.post(&text(&order.body["authorizations"][0]), Value::Null).body["challenges"][0]
                .take();
        assert_eq!(
            (&challenge["type"], &challenge["status"]),
            (&json!("tkauth-01"), &json!("pending"))
        );
        (
            order.location,
            self.post(&text(&challenge["url"]), json!({"tkauth": token})).expect(200).body,
        )
    }

    pub fn finalize(&self, order: &str, csr: &str) -> Reply {
        self.post(
            &text(&self.post(order, Value::Null).body["finalize"]),
            json!({"csr": base64(&from_pem(csr)[0])}),
        )
    }

    /// The whole way to a chain.
    pub fn obtain(&self, holder: &str, identifier: &str, flags: &str, csr: &str) -> String {
        let order = self
            .finalize(&self.authorize(identifier, &self.token(holder, identifier, flags)).0, csr)
            .expect(200)
            .body;
        let chain = text(&self.post(&text(&order["certificate"]), Value::Null).body);
        assert_eq!(self.ca.fetch(&text(&order["x5u"])).text().unwrap(), chain);
        chain
    }
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    /// The error's type, without its namespace.
    #[track_caller]
    pub fn error(&self) -> String {
        text(&self.body["type"]).replace("urn:ietf:params:acme:error:", "")
    }
}
