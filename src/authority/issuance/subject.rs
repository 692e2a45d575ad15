//! The subject that the CA writes.

use x509_cert::name::Name;

use super::Order;
use crate::authority::certificates::Role;
use crate::pki::certificate::attributes;
use crate::pki::lint::{Profile, names_spc};
use crate::pki::profile::{fit, name};
use crate::pki::{crypto, oid};

pub(super) fn of(order: &Order<'_>) -> der::Result<Name> {
    if order.hierarchy.profile == Profile::Shaken {
        return shaken(order);
    }
    // A CA's name includes part of its key's identifier, so that no two issuers share one.
    let key = hex::encode(&order.public_key.identifier()[..4]);
    let suffix = match order.role {
        Role::EndEntity => String::new(),
        Role::HostedCa => format!(" Delegation CA {key}"),
        _ => format!(" CA {key}"),
    };
    if order.terms.pseudonymous {
        return name(&[
            (oid::COUNTRY, &order.hierarchy.country),
            (
                oid::COMMON_NAME,
                &format!("Subscriber {}{suffix}", hex::encode(crypto::random::<8>())),
            ),
        ]);
    }
    name(&[
        (oid::COUNTRY, &order.holder.country),
        (oid::ORGANIZATION, &order.holder.name),
        (oid::COMMON_NAME, &fit(&order.holder.name, &suffix)),
    ])
}

/// SHAKEN's clients check that they get the subject that they asked for, so a truthful one is kept.
fn shaken(order: &Order<'_>) -> der::Result<Name> {
    let (holder, spc) = (order.holder, order.holder.spc.as_deref().unwrap_or_default());
    let is_truthful = |asked: &&Name| {
        attributes(asked, oid::ORGANIZATION) == [holder.name.as_str()]
            && attributes(asked, oid::COUNTRY) == [holder.country.as_str()]
            && matches!(&attributes(asked, oid::COMMON_NAME)[..], [only] if names_spc(only, spc))
    };
    if let Some(asked) = order.asked_subject.as_ref().filter(is_truthful) {
        return Ok(asked.clone());
    }
    let (common_name, serial) = (format!("SHAKEN {spc}"), hex::encode(crypto::random::<8>()));
    let mut attributes = vec![
        (oid::COUNTRY, holder.country.as_str()),
        (oid::ORGANIZATION, &holder.name),
        (oid::COMMON_NAME, &common_name),
    ];
    attributes.extend(
        (order.hierarchy.policy() == Some(oid::US_POLICY_1_3))
            .then_some((oid::SERIAL_NUMBER, serial.as_str())),
    );
    name(&attributes)
}
