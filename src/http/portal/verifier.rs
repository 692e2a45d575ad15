//! For a verifier with no account: the trust anchors, and a check of one of our certificates. It takes
//! the certificate or its x5u, never a serial, so it shows only what that certificate's URLs would.

use std::sync::Arc;

use actix_web::web::Data;

use super::visit::Visit;
use super::{Outcome, filters};
use crate::authority::hierarchies::Issuer;
use crate::authority::{Refusal, Result};
use crate::calls::credential::{Checker, Revocation, Vouched};
use crate::calls::party::Party;
use crate::calls::sources::Sources;
use crate::calls::steps::{Step, Steps};
use crate::calls::trust::Trust;
use crate::pki::certificate::Certificate;
use crate::repository::{OwnCa, Repository};

page!(Verify, "verify.html", { issuers: Vec<Issuer>, answer: Option<(Option<Vouched>, Vec<Step>)> });

pub async fn show(v: &mut Visit) -> Outcome {
    v.render(&Verify { v, issuers: v.authority.issuers().await?, answer: None })
}

pub async fn check(v: &mut Visit) -> Outcome {
    let answer = answer(v).await;
    let answer = v.attempt(answer)?;
    v.render(&Verify { v, issuers: v.authority.issuers().await?, answer })
}

async fn answer(v: &Visit) -> Result<(Option<Vouched>, Vec<Step>)> {
    let not_ours = || {
        Refusal::Invalid.at(
            "certificate",
            "this is not one of this service's current certificates, nor the x5u of one",
        )
    };
    let repository =
        v.request.app_data::<Data<Repository>>().ok_or_else(not_ours)?.clone().into_inner();
    let pasted = Certificate::read_all(v.value("certificate").as_bytes())
        .ok()
        .and_then(|chain| repository.locator_of(&chain[0]));
    let url = pasted.map_or(v.text("certificate"), |locator| v.authority.urls.x5u(locator));
    let own = OwnCa { repository, public_url: v.authority.urls.public.clone() };
    let (sources, mut steps) = (Sources::new(None, Some(Arc::new(own))), Steps::default());
    let (chain, number) = (
        sources.chain(&url).await.map_err(|_| not_ours())?,
        v.authority.read_number(v.value("number"))?,
    );
    let mut checker = Checker {
        sources: &sources,
        trust: &Trust::default(),
        revocation: Revocation::Require,
        at: v.authority.clock.now(),
        steps: &mut steps,
    };
    let vouched = checker.check(&chain, &Party::Number(number.to_string())).await;
    Ok((vouched.ok(), steps.into()))
}
