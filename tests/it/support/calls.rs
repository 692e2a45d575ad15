//! Calls to sign and verify, and certificates from a CA that is not ours.

use std::sync::atomic::{AtomicU32, Ordering};

use super::*;

/// One of desk's numbers, and one of south's.
pub const CALLER: &str = "12025550111";
pub const CALLEE: &str = "14155550100";
pub const SDP: &str = "v=0\r\nm=audio 4000 UDP/TLS/RTP/SAVP 0\r\na=fingerprint:sha-256 4A:AD:B9\r\na=fingerprint:sha-1 02:1A\r\n";
pub const CA_RIGHTS: &str =
    "basicConstraints=critical,CA:TRUE keyUsage=critical,keyCertSign,cRLSign";

/// A new INVITE. A party is a number, or else a URI; `more` is whole header lines.
pub fn invite(from: &str, to: &str, more: &str) -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let uri = |party: &str| {
        if party.contains(':') {
            party.to_owned()
        } else {
            format!("sip:+{party}@example.net;user=phone")
        }
    };
    let (from, to, id) = (uri(from), uri(to), COUNT.fetch_add(1, Ordering::Relaxed));
    format!(
        "INVITE {to} SIP/2.0\r\nVia: SIP/2.0/UDP pbx.example.net;branch=z9hG4bK{id};rport\r\nFrom: \"Front Desk\" <{from}>;tag=a\r\nTo: <{to}>\r\n\
         Call-ID: call{id}\r\nCSeq: 1 INVITE\r\n{more}Content-Type: application/sdp\r\nContent-Length: {}\r\n\r\n{SDP}",
        SDP.len()
    )
}

/// The values of a message's fields with this name.
pub fn fields(message: &str, name: &str) -> Vec<String> {
    let head = message.lines().take_while(|line| !line.is_empty());
    head.filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).map(str::to_owned).collect()
}

/// The extension for a TNAuthList with one range, as OpenSSL takes it.
pub fn range(first: &str, count: u8) -> String {
    format!(
        "1.3.6.1.5.5.7.1.26=DER:{}",
        hex::encode(der::tlv(0x30, &[&der::range_entry(first, count)]))
    )
}

impl Ca {
    /// `stirca sign` with one of this CA's certificates.
    pub fn signing(issued: &Issued, flags: &str) -> String {
        format!("sign --key {0}.key --cert {0}.pem --x5u {1} {flags}", issued.file, issued.x5u)
    }

    #[track_caller]
    pub fn identity(&self, issued: &Issued, flags: &str) -> String {
        text(
            &self.cli(&Self::signing(issued, &format!("--orig {CALLER} --dest {CALLEE} {flags}")))
                ["identity"],
        )
    }

    #[track_caller]
    pub fn signed(&self, issued: &Issued, message: &str, flags: &str) -> String {
        self.write("unsigned.sip", message);
        String::from_utf8(
            self.run(&format!("stirca {} --message unsigned.sip", Self::signing(issued, flags)))
                .ok()
                .stdout,
        )
        .unwrap()
    }

    /// The verdict of `stirca verify`, whose exit status must agree with it.
    #[track_caller]
    pub fn verdict(&self, message: &str, flags: &str) -> Value {
        self.write("received.sip", message);
        let ran = self.run(&format!("stirca --json verify --message received.sip {flags}"));
        assert!(ran.json()["verdict"].is_string(), "{}", ran.text);
        assert_eq!(ran.code, Some((ran.json()["verdict"] != "valid").into()), "{}", ran.text);
        ran.json()
    }

    /// The server's own verdict.
    #[track_caller]
    pub fn served_verdict(&self, message: &str) -> Value {
        self.post("calls/verify", json!({"message": message}))
    }

    /// Makes `NAME.key`, and `NAME.pem` with the chain, with OpenSSL. With no issuer it is a root.
    pub fn foreign(&self, name: &str, issuer: Option<&str>, key: &str, extensions: &str) -> Issued {
        let key = if key == "rsa" {
            "rsa:2048".to_owned()
        } else {
            format!("ec -pkeyopt ec_paramgen_curve:{key}")
        };
        let signer = issuer
            .map(|issuer| format!("-CA {issuer}.pem -CAkey {issuer}.key"))
            .unwrap_or_default();
        let extensions = String::from_iter(
            extensions.split_whitespace().map(|extension| format!(" -addext {extension}")),
        );
        self.run(&format!("openssl req -x509 -config /dev/null -days 2 -newkey {key} -nodes -keyout {name}.key -out {name}.pem -subj /CN={name} {signer}{extensions}")).ok();
        let file = format!("{name}.pem");
        self.write(
            &file,
            self.read(&file)
                + &issuer.map(|issuer| self.read(&format!("{issuer}.pem"))).unwrap_or_default(),
        );
        Issued {
            file: name.to_owned(),
            serial: String::new(),
            x5u: format!("https://certs.invalid/{name}.pem"),
            list_url: String::new(),
        }
    }

    /// A full PASSporT with any header and claims, signed with no questions asked.
    pub fn forged(&self, issued: &Issued, header: &Value, claims: &Value) -> String {
        let token =
            acme::Key::from_pem(&self.read(&format!("{}.key", issued.file))).token(header, claims);
        let ppt = header["ppt"].as_str().map(|ppt| format!(";ppt={ppt}")).unwrap_or_default();
        format!("{token};info=<{}>{ppt}", issued.x5u)
    }

    /// An INVITE from `from`, with a base PASSporT that was signed with no questions asked.
    pub fn forged_call(&self, issued: &Issued, from: &str, more_claims: Value) -> String {
        let mut claims = json!({"orig": {"tn": from}, "dest": {"tn": [CALLEE]}, "iat": self.clock.now().unix_timestamp()});
        claims.as_object_mut().unwrap().extend(more_claims.as_object().unwrap().clone());
        let identity = self.forged(
            issued,
            &json!({"alg": "ES256", "typ": "passport", "x5u": issued.x5u}),
            &claims,
        );
        invite(from, CALLEE, &format!("Identity: {identity}\r\n"))
            .replace("a=fingerprint", "a=xingerprint")
    }
}

/// A verdict in brief: its status, and the first check that failed.
#[track_caller]
pub fn assert_fails(verdict: &Value, code: u16, detail: &str) {
    assert_eq!(verdict["code"], code, "{verdict:#}");
    assert_contains(&verdict.to_string(), detail);
}

#[track_caller]
pub fn assert_vouches(verdict: &Value, authority: &str) {
    assert_eq!(
        (&verdict["verdict"], &verdict["authority"]),
        (&json!("valid"), &json!(authority)),
        "{verdict:#}"
    );
}
