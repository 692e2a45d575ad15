//! For each rule, a good SHAKEN chain spoiled so as to break it.

use std::collections::BTreeSet;

use der::asn1::{Any, OctetString};
use der::{Decode, Encode, Tag, TagNumber};
use time::Duration;
use time::macros::datetime;
use x509_cert::ext::Extension;

use super::*;
use crate::pki::certificate::Certificate;
use crate::pki::profile::{self, Draft, Issuer, Links, Purpose, Scope};
use crate::pki::signer::{KeyAlgorithm, Signer, SoftwareKey, Unsigned};
use crate::pki::{Error, oid, tn_auth_list};

/// A rule, which certificate is spoiled, and how: `FIELD=HEX` replaces a field by its index, `issuer=NAME` and
/// `subject=NAME` a name, `OID=HEX` sets an extension (`!HEX` a critical one, and nothing removes it), and
/// `^` in front edits the issuer.
const CASES: &str = "
serial_number leaf 1=020100
validity_order leaf 4=301e170d3236303130323030303030305a170d3236303130313030303030305a
subject leaf subject=CN=SHAKEN_100A,O=x,C=ZZ
public_key leaf 6=3017301006072a8648ce3d020106052b8104002203030004ff
extensions_unique leaf twice=
key_identifiers leaf 2.5.29.14=
key_usage leaf 2.5.29.15=!03020204
scope_stated leaf 1.3.6.1.5.5.7.1.26=
tn_auth_list leaf 1.3.6.1.5.5.7.1.26=300ba10930071602313002015a
tn_list_url leaf 1.3.6.1.5.5.7.1.1=3016301406082b0601050507300e8608687474703a2f2f61
claim_constraints leaf 1.3.6.1.5.5.7.1.33=300aa208300616046f726967
issuer_matches leaf issuer=CN=other
validity_within_issuer leaf 4=301e170d3236303130313030303030305a170d3439303130313030303030305a
delegate_scope leaf ^1.3.6.1.5.5.7.1.26=3008a006160432303042
e_atis_version leaf 0=a003020101
e_atis_serial_number leaf 1=0201ff
e_atis_serial_number_size leaf 1=02087fffffffffffffff
e_atis_signature_algorithm leaf 2=300d06092a864886f70d01010b0500
e_atis_subject_public_key leaf 6=3017301006072a8648ce3d020106052b8104002203030004ff
w_atis_subject_public_key_ca root 6=3017301006072a8648ce3d020106052b8104002203030004ff
e_issuer_root root issuer=CN=other
e_atis_subject_dn leaf subject=CN=SHAKEN_100A,O=x
e_atis_subject_o_required_ca intermediate subject=CN=SHAKEN,C=US
e_atis_subject_c_iso leaf subject=CN=SHAKEN_100A,O=x,C=us
e_atis_subject_c_us leaf subject=CN=SHAKEN_100A,O=x,C=CA
e_atis_subject_cn leaf subject=CN=shaken_100A,O=x,C=US
e_atis_subject_cn_root root subject=CN=SHAKEN,O=x,C=US
e_atis_subject_cn_spc leaf subject=CN=SHAKEN_100AB,O=x,C=US
e_us_cp_subject_sn_shall leaf 2.5.29.32=300e300c060a6086480186ff09010103
e_us_cp_subject_sn_may leaf subject=serialNumber=1,serialNumber=2,CN=SHAKEN_100A,O=x,C=US
e_atis_ext_basic_constraints leaf 2.5.29.19=3000
e_atis_ext_key_usage leaf 2.5.29.15=03020780
e_atis_ext_key_usage_ee leaf 2.5.29.15=!030206c0
e_atis_ext_key_usage_ca intermediate 2.5.29.15=!03020106
e_atis_subject_key_identifier leaf 2.5.29.14=
e_atis_subject_key_identifier_size leaf 2.5.29.14=04140000000000000000000000000000000000000000
e_atis_ext_authority_key_identifier leaf 2.5.29.35=
e_atis_ext_authority_key_identifier_root root 2.5.29.35=3003800101
e_atis_ext_certificate_policies leaf 2.5.29.32=!300e300c060a6086480186ff09010104
e_shaken_certificate_policies_id leaf 2.5.29.32=300e300c060a6086480186ff09010101
n_shaken_certificate_policies_us leaf 2.5.29.32=3006300406022a03
e_atis_ext_certificate_policies_root root 2.5.29.32=3006300406022a03
e_atis_ext_crl_distribution leaf 2.5.29.31=
e_atis_ext_crl_distribution_ca intermediate 2.5.29.31=300f300da00ba00986076674703a2f2f61
e_atis_ext_crl_distribution_struct leaf 2.5.29.31=3010300ea00ca00a8608687474703a2f2f61
e_atis_ext_crl_distribution_root root 2.5.29.31=3010300ea00ca00a8608687474703a2f2f61
e_atis_tn_auth_list leaf 1.3.6.1.5.5.7.1.26=3005a203160131
e_atis_tn_auth_list_spc_format leaf 1.3.6.1.5.5.7.1.26=3008a006160431303061
e_atis_tn_auth_list_ca intermediate 1.3.6.1.5.5.7.1.26=3008a006160431303041
e_atis_ext_not_specified leaf 1.2.3.4=0500";

fn draft<'a>(key: &'a SoftwareKey, common_name: &str, purpose: Purpose) -> Draft<'a> {
    let subject = profile::name(&[
        (oid::COUNTRY, "US"),
        (oid::ORGANIZATION, "Example"),
        (oid::COMMON_NAME, common_name),
    ])
    .unwrap();
    let links = Links {
        crl_url: Some("https://pa.example/crl".into()),
        crl_issuer: Some(subject.clone()),
        policy: Some(oid::US_POLICY_1_4),
        ocsp_url: None,
    };
    let not_before = datetime!(2026-01-01 00:00 UTC);
    Draft {
        profile: Profile::Shaken,
        subject,
        public_key: key.public_key(),
        not_before,
        not_after: not_before + Duration::WEEK,
        purpose,
        scope: Scope {
            tn_auth_list: (purpose == Purpose::Calls).then(|| tn_auth_list::encode_spc("100A")),
            ..Scope::default()
        },
        links: if common_name.contains("ROOT") { Links::default() } else { links },
    }
}

/// The root, the intermediate and the leaf.
fn chain() -> [Issuer; 3] {
    let [root, middle, leaf] = [(); 3].map(|()| SoftwareKey::generate(KeyAlgorithm::P256).unwrap());
    let root = Issuer {
        certificate: draft(&root, "SHAKEN ROOT", Purpose::Ca).self_sign(&root).unwrap(),
        key: Box::new(root),
    };
    let middle = Issuer {
        certificate: draft(&middle, "SHAKEN CA", Purpose::Ca).sign(&root).unwrap(),
        key: Box::new(middle),
    };
    let leaf = Issuer {
        certificate: draft(&leaf, "SHAKEN 100A", Purpose::Calls).sign(&middle).unwrap(),
        key: Box::new(leaf),
    };
    [root, middle, leaf]
}

fn spoiled(certificate: &Certificate, edits: &[&str]) -> Fields {
    let (mut fields, mut extensions) = (
        Vec::<Any>::from_der(&Unsigned::body(certificate.der()).unwrap()).unwrap(),
        certificate.all_extensions().to_vec(),
    );
    for (what, value) in edits.iter().filter_map(|edit| edit.split_once('=')) {
        let name = || {
            Any::encode_from(&value.replace('_', " ").parse::<x509_cert::name::Name>().unwrap())
                .unwrap()
        };
        let bytes = || hex::decode(value.trim_start_matches('!')).unwrap();
        match (what, what.parse::<usize>()) {
            (_, Ok(index)) => fields[index] = Any::from_der(&bytes()).unwrap(),
            ("issuer", _) => fields[3] = name(),
            ("subject", _) => fields[5] = name(),
            ("twice", _) => extensions.push(extensions[0].clone()),
            _ => {
                let extension = Extension {
                    extn_id: what.parse().unwrap(),
                    critical: value.starts_with('!'),
                    extn_value: OctetString::new(bytes()).unwrap(),
                };
                extensions.retain(|other| other.extn_id != extension.extn_id);
                extensions.extend(Some(extension).filter(|_| !value.is_empty()));
            }
        }
    }
    fields[7] = Any::new(
        Tag::ContextSpecific { constructed: true, number: TagNumber(3) },
        extensions.to_der().unwrap(),
    )
    .unwrap();
    Fields::from_der(&fields.to_der().unwrap()).unwrap()
}

fn broken(certificate: &Fields, issuer: Option<&Fields>) -> Vec<String> {
    check(Profile::Shaken, certificate, issuer).into_iter().map(|finding| finding.rule).collect()
}

#[test]
fn each_rule_has_a_certificate_that_trips_it() {
    let (chain, mut tripped) = (chain(), BTreeSet::new());
    for case in CASES.trim().lines() {
        let [rule, which, edit] = Vec::from_iter(case.split(' '))[..] else { panic!("{case}") };
        let depth =
            ["root", "intermediate", "leaf"].iter().position(|name| *name == which).unwrap();
        let (own, above) = edit.strip_prefix('^').map_or((edit, ""), |above| ("", above));
        let issuer = depth
            .checked_sub(1)
            .map(|above_depth| spoiled(&chain[above_depth].certificate, &[above]));
        let found = broken(&spoiled(&chain[depth].certificate, &[own]), issuer.as_ref());
        assert!(found.iter().any(|found| found == rule), "{case}: {found:?}");
        tripped.insert(rule);
    }
    let all = stir::RULES
        .iter()
        .map(|rule| rule.0)
        .chain(stir::ISSUER_RULES.iter().map(|rule| rule.0))
        .chain(shaken::RULES.iter().map(|rule| rule.0));
    assert_eq!(
        Vec::from_iter(all.filter(
            |rule| !tripped.contains(rule) && !tripped.contains(format!("{rule}_ca").as_str())
        )),
        [""; 0]
    );
}

#[test]
fn a_rule_binds_a_leaf_only_from_90_days_after_its_date() {
    let [.., leaf] = chain();
    let issued_on = |day: &str| {
        let validity = format!(
            "4=301e170d{}170d{}",
            hex::encode(format!("{day}000000Z")),
            hex::encode("260102000000Z")
        );
        broken(&spoiled(&leaf.certificate, &[&validity, "1.2.3.4=0500"]), None)
    };
    assert_eq!(
        (issued_on("230311"), issued_on("230312")),
        (vec![], vec!["e_atis_ext_not_specified".to_owned()])
    );
}

#[test]
fn a_draft_that_breaks_a_rule_is_not_signed() {
    let ([_, issuer, _], key) = (chain(), SoftwareKey::generate(KeyAlgorithm::P256).unwrap());
    let Err(Error::Lint(findings)) = draft(&key, "SHAKEN 200B", Purpose::Calls).sign(&issuer)
    else {
        panic!("it was signed")
    };
    assert_eq!(
        Vec::from_iter(findings.iter().map(|finding| &finding.rule)),
        ["e_atis_subject_cn_spc"]
    );
}
