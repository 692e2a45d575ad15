//! A seeded mutation fuzzer for the parsers that are ours. It is not guided by coverage.
//!
//! `STIRCA_FUZZ_CASES` sets how many inputs each parser gets. A failure shows the input that caused it.

use std::panic::{AssertUnwindSafe, catch_unwind};

use futures_util::FutureExt;

use crate::calls::message::Message;
use crate::calls::{Call, CallerField, Feedback, Policy, Reading, Verifier};
use crate::pki::jws::{self, Jws};
use crate::pki::ocsp::Request;
use crate::pki::tn_auth_list::{self, TnAuthList};
use crate::{import, tn};

const PIECES: [&str; 24] = [
    "\r\n",
    "\n ",
    "\"",
    "\\",
    "<",
    ">",
    ";",
    ",",
    ":",
    "%",
    "%2",
    "@",
    "=",
    "..",
    "+",
    "x",
    "#",
    "\0",
    "\u{e9}",
    "\u{feff}",
    "99999999999999999999",
    "-1",
    "--b",
    "[]",
];
const INVITE: &str = "INVITE sip:+14155550100@example.net;user=phone SIP/2.0\r\nv: SIP/2.0/UDP [::1]:5060;branch=z9;rport\r\n\
    f: \"A \\\" B\" <sip:%2B1-202-555-0111;x=1:pw@example.net:5060?h=1>;tag=a\r\nTo: tel:5550100;phone-context=+1415\r\n\
    P-Asserted-Identity: <tel:+12025550111>,\r\n <sips:a@example.net>\r\nDate: Thu, 21 Feb 2002 13:02:03 GMT\r\n\
    Identity: ..c2ln;info=<cid:a%40b>;alg=ES256;ppt=\"rcd\"\r\nc: multipart/mixed;boundary=b\r\nl: 118\r\n\r\n\
    --b\r\nContent-Type: application/sdp\r\n\r\na=fingerprint:sha-1 4A:AD\r\n--b\r\nContent-ID: <a@b>\r\n\r\nnot a certificate\r\n--b--\r\n";

fn fuzz(seeds: &[&[u8]], parser: impl Fn(&[u8])) {
    let cases = std::env::var("STIRCA_FUZZ_CASES").map_or(5000, |cases| cases.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(8226);
    for _ in 0..cases {
        let mut input = random.choice(seeds).unwrap().to_vec();
        for _ in 0..random.u8(1..6) {
            let start = random.usize(..=input.len());
            let end = random.usize(start..=input.len().min(start + 12));
            let (range, new) = match random.u8(..12) {
                0 => (start..input.len(), Vec::new()),
                1 | 2 => (start..end, Vec::new()),
                3 | 4 => (start..start, input[start..end].repeat(random.usize(1..4))),
                5..8 => (start..start, random.choice(PIECES).unwrap().into()),
                _ => (start..input.len().min(start + 1), vec![random.u8(..)]),
            };
            input.splice(range, new);
        }
        assert!(
            catch_unwind(AssertUnwindSafe(|| parser(&input))).is_ok(),
            "on {}",
            input.escape_ascii()
        );
    }
}

/// With nothing to fetch from, it never waits.
fn assert_never_valid(call: &Call) {
    let sources = std::sync::Arc::new(crate::calls::sources::Sources::new(None, None));
    let verifier = Verifier::with(
        sources,
        Default::default(),
        Policy { freshness: time::Duration::MAX, ..Policy::default() },
    );
    let verdict = verifier.verify(call, time::OffsetDateTime::UNIX_EPOCH).now_or_never().unwrap();
    assert!(!verdict.is_valid() && !verdict.reasons.concat().contains(char::is_control));
}

#[test]
fn numbers_that_are_read_can_be_written_and_read_again() {
    let region = "US".parse().unwrap();
    fuzz(
        &[
            b"+1 (202) 555-0100..12025550199, 1415555xxxx,*67#",
            b"tel:+44-20;ext=1, sip:011331@example.net,1.2E+10",
        ],
        |input| {
            if let Ok(numbers) = tn::parse_numbers(&String::from_utf8_lossy(input), Some(&region)) {
                for &range in numbers.ranges() {
                    assert_eq!(tn::parse_range(&range.to_string(), None).unwrap(), range);
                }
            }
        },
    );
}

#[test]
fn a_tn_auth_list_that_is_read_keeps_its_numbers_when_written() {
    let list = tn_auth_list::encode_numbers(
        &tn::parse_numbers("120255501xx,999,*67#,0..9", None).unwrap(),
    )
    .unwrap();
    fuzz(&[&list, &tn_auth_list::encode_spc("100A")], |input| {
        let numbers = TnAuthList::from_der(input).map(|list| list.numbers()).unwrap_or_default();
        if let Some(der) = tn_auth_list::encode_numbers(&numbers) {
            assert_eq!(TnAuthList::from_der(&der).unwrap().numbers(), numbers);
        }
    });
}

#[test]
fn an_ocsp_request_that_is_read_can_be_written_and_read_again() {
    let (der, _) = crate::pki::https::create_ca(time::OffsetDateTime::now_utc()).unwrap();
    let certificate = crate::pki::certificate::Certificate::from_der(der).unwrap();
    fuzz(
        &[&Request::about(&certificate, &certificate, "12025550100".parse().ok())
            .unwrap()
            .to_der()
            .unwrap()],
        |input| {
            if let Some(request) = Request::from_der(input) {
                assert_eq!(
                    Request::from_der(&request.to_der().unwrap()).unwrap().questions.len(),
                    request.questions.len()
                );
            }
        },
    );
}

#[test]
fn a_file_of_numbers_is_read_or_refused_with_a_cause() {
    let seeds: [&[u8]; 3] = [
        b"First;Last;Holder\r\n\"+1 202 555 0100\";12025550199;acme\r\n",
        b"NPA-NXX\tOCN\tCompany\tUse\n312-555\t100A\tNorth\tAS\n",
        b"prefix,count\n1202555,100\n",
    ];
    fuzz(&seeds, |input| {
        assert!(
            import::read_numbers(input, &import::Options::default())
                .err()
                .is_none_or(|error| !error.to_string().is_empty())
        )
    });
}

#[test]
fn a_jws_that_is_read_is_the_text_that_was_signed() {
    fuzz(&[b"eyJhbGciOiJFUzI1NiIsIng1YyI6WyJBQT09Il19.e30.c2ln"], |input| {
        let text = String::from_utf8_lossy(input);
        if let Some(jws) = Jws::from_compact(&text) {
            assert_eq!(format!("{}.{}", jws.signed, jws::encode(&jws.signature)), text);
            assert!(jws.certificates().is_none_or(|chain| chain.is_empty()));
        }
    });
}

#[test]
fn a_sip_message_that_is_read_keeps_its_bytes_and_vouches_for_nobody() {
    let reading = Reading {
        caller_field: Some(CallerField::Pai),
        request: Some(INVITE.to_owned()),
        dialog: None,
    };
    let response = format!(
        "SIP/2.0 200 OK\r\nReason: STIR;ppi=\"..c2ln\",SIP\r\n{}",
        INVITE.split_once('\n').unwrap().1
    );
    fuzz(&[INVITE.as_bytes(), response.as_bytes()], |input| {
        let _ = (Message::take_from(&mut input.to_vec()), Feedback::new(&["..c2ln"], input));
        let Ok(message) = Message::parse(input) else { return };
        assert!(message.to_bytes().starts_with(input));
        assert!(Message::parse(&message.response(400, "Bad Request", "tag", &[])).is_ok());
        Call::of(message, &reading, None).iter().for_each(assert_never_valid);
    });
}

#[test]
fn no_identity_is_valid_without_a_credential() {
    let seed = br#"{"alg":"ES256","ppt":"rcd","typ":"passport","x5u":"cid:a"}|{"dest":{"tn":["2"],"uri":["sip:a@b"]},"iat":1,"orig":{"tn":"1"},"div":{"tn":"3"},"rcd":{"nam":"a","jcd":["vcard",[["logo",{},"uri","https://a"]]]},"rcdi":{"/jcd/1/0/3":"sha256-a","/nam":"sha512-"}}|c2ln;info=<cid:a>;alg=ES256;ppt=rcd"#;
    fuzz(&[seed], |input| {
        let mut parts = input.splitn(3, |&byte| byte == b'|');
        let [header, claims, rest] = [(); 3].map(|()| parts.next().unwrap_or_default());
        let identity = format!(
            "{}.{}.{}",
            jws::encode(header),
            jws::encode(claims),
            String::from_utf8_lossy(rest)
        );
        assert_never_valid(&Call::between("1", &["2"], None).unwrap().with_identity(&identity));
    });
}
