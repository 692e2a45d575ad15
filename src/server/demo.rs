//! A small fictional world to try things in. Its numbers are all 555-01xx, which are never assigned.
//!
//! ```text
//! Northwind Telecom (SPC 100A) ── Acme Freight ── Acme Call Centre
//!                              └─ Harbor Clinic
//! Bluebird Mobile (SPC 200B)
//! ```

use super::StartError;
use super::data_dir::DataDir;
use crate::authority::accounts::{NewUser, UserRole};
use crate::authority::certificates::{CertificateFilter, Role, Status};
use crate::authority::delegations::NewDelegation;
use crate::authority::holders::NewHolder;
use crate::authority::issuance::CertificateRequest;
use crate::authority::ledger::Transfer;
use crate::authority::{Actor, Authority, NumbersInput, PageRequest};
use crate::files::Readers;
use crate::pki::signer::{KeyAlgorithm, SoftwareKey};
use crate::pki::{crypto, csr};

/// Handle, name, SPC and own numbers.
const HOLDERS: [(&str, &str, Option<&str>, Option<&str>); 5] = [
    (
        "northwind",
        "Northwind Telecom",
        Some("100A"),
        Some("+120255501xx, +121255501xx, +131255501xx"),
    ),
    ("bluebird", "Bluebird Mobile", Some("200B"), Some("+141555501xx, +161755501xx")),
    ("acme", "Acme Freight", None, None),
    ("callcentre", "Acme Call Centre", None, None),
    ("harbor", "Harbor Clinic", None, None),
];

/// Giver, receiver, numbers, and whether it may be passed on.
const DELEGATIONS: [(&str, &str, &str, bool); 3] = [
    ("northwind", "acme", "+12025550100..+12025550159", true),
    ("acme", "callcentre", "+1202555011x", false),
    ("northwind", "harbor", "+12025550170..+12025550189, +12125550100", false),
];

const USERS: [(&str, &str, UserRole, Option<&str>); 2] = [
    ("admin@example.net", "Demo admin", UserRole::Admin, None),
    ("carrier@example.net", "Demo carrier", UserRole::Owner, Some("northwind")),
];

/// What the commands to try refer to.
pub struct Tour {
    /// The x5u and list URL of the call centre's certificate, while it has one.
    pub urls: Option<(String, String)>,
    /// Addresses with their passwords, which are new on every start.
    pub sign_ins: Vec<(&'static str, String)>,
}

/// Fills an empty CA. A demo that is already there is left as its user left it.
pub async fn seed(authority: &Authority, directory: &DataDir) -> Result<Tour, StartError> {
    let actor = Actor { name: "demo".to_owned(), ..Actor::system() };
    if authority.holder(&actor, HOLDERS[0].0).await.is_err() {
        populate(authority, &actor, directory).await?;
    }
    let filter = CertificateFilter {
        holder: Some("callcentre".to_owned()),
        status: Some(Status::Valid),
        role: Some(Role::EndEntity),
        ..Default::default()
    };
    let newest = authority
        .certificates(&actor, &filter, &PageRequest::first(1))
        .await
        .ok()
        .and_then(|page| page.items.into_iter().next());
    let mut sign_ins = Vec::new();
    for (email, name, role, holder) in USERS {
        let link = match authority.user(&actor, email).await {
            Ok(_) => authority.reset_user(&actor, email).await?,
            Err(_) => {
                authority
                    .add_user(
                        &actor,
                        NewUser {
                            email: email.into(),
                            role,
                            holder: holder.map(Into::into),
                            name: Some(name.into()),
                        },
                    )
                    .await?
            }
        };
        let password = hex::encode(crypto::random::<8>());
        authority
            .set_password_by_link(link.url.rsplit('/').next().unwrap_or_default(), &password)
            .await?;
        sign_ins.push((email, password));
    }
    Ok(Tour {
        sign_ins,
        urls: newest.and_then(|certificate| Some((certificate.x5u, certificate.tn_list_url?))),
    })
}

async fn populate(
    authority: &Authority,
    actor: &Actor,
    directory: &DataDir,
) -> Result<(), StartError> {
    let numbers = |text: &str| NumbersInput::Text(text.to_owned());
    for (handle, name, spc, holding) in HOLDERS {
        authority
            .add_holder(
                actor,
                NewHolder {
                    handle: handle.into(),
                    name: Some(name.into()),
                    spc: spc.map(Into::into),
                    country: Some("US".into()),
                },
            )
            .await?;
        if let Some(holding) = holding {
            authority
                .assign(
                    actor,
                    Transfer { holder: handle.into(), numbers: numbers(holding), dry_run: false },
                )
                .await?;
        }
    }
    for (from, to, given, sub_delegate) in DELEGATIONS {
        let new = NewDelegation {
            from: from.into(),
            to: to.into(),
            numbers: numbers(given),
            sub_delegate,
            until: None,
            claims: Default::default(),
            delegation: None,
        };
        authority.delegate(actor, new).await?;
    }
    for (handle, ..) in HOLDERS {
        let key = SoftwareKey::generate(KeyAlgorithm::P256).map_err(StartError::new)?;
        let request = CertificateRequest {
            holder: handle.into(),
            csr: csr::create(&key).map_err(StartError::new)?,
            ..Default::default()
        };
        let issued = authority.issue(actor, request).await?;
        let key = key.to_pem().map_err(StartError::new)?;
        directory.write(&format!("{handle}.key"), key.as_bytes(), Readers::Owner)?;
        directory.write(&format!("{handle}.pem"), issued.chain.as_bytes(), Readers::Everyone)?;
    }
    Ok(())
}
