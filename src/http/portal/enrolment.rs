//! The three ways in: an application, a one-time link, and a proof of possession.

use super::visit::Visit;
use super::{Outcome, filters};
use crate::authority::Refusal;
use crate::authority::accounts::links::Purpose;
use crate::authority::accounts::{Enrollee, NewAccount};
use crate::authority::enrolment::applications::{Application, Claim};
use crate::authority::enrolment::possession::Channel;

page!(Apply, "enroll.html", { applications: Vec<Application> });
page!(Prove, "enroll_number.html", {});
page!(Link, "link.html", { purpose: Purpose });

pub async fn application_form(v: &mut Visit) -> Outcome {
    v.suggest("country", v.authority.policy.country.clone());
    let applications = match &v.session {
        Some(session) => v.authority.own_applications(&session.user).await?,
        None => Vec::new(),
    };
    v.render(&Apply { v, applications })
}

pub async fn apply(v: &mut Visit) -> Outcome {
    let claim = Claim {
        organization: v.value("organization"),
        country: v.value("country"),
        spc: v.value("spc"),
    };
    let applied = v.authority.apply(v.client(), enrollee(v), claim).await;
    match v.attempt(applied)? {
        Some(secret) => v.continue_as(secret, "/enroll").await,
        None => application_form(v).await,
    }
}

pub async fn number_form(v: &mut Visit) -> Outcome {
    if v.authority.policy.gateway.is_none() {
        return Err(Refusal::NotFound.because("this service does not offer proof of possession"));
    }
    v.render(&Prove { v })
}

/// First sends the code; then, with the challenge in the form, takes it back.
pub async fn prove(v: &mut Visit) -> Outcome {
    if v.is_set("challenge") {
        let proved =
            v.authority.prove_possession(v.value("challenge"), v.value("code"), enrollee(v)).await;
        if let Some(secret) = v.attempt(proved)? {
            return v.continue_as(secret, "/certificates/new").await;
        }
    } else {
        let sent = v
            .authority
            .send_code(v.client(), v.value("number"), v.parsed("channel")?.unwrap_or(Channel::Sms))
            .await;
        if let Some(challenge) = v.attempt(sent)? {
            v.suggest("challenge", challenge);
        }
    }
    number_form(v).await
}

pub async fn link(v: &mut Visit) -> Outcome {
    v.render(&Link { v, purpose: v.authority.link(&v.segment("secret")).await?.purpose })
}

pub async fn use_link(v: &mut Visit) -> Outcome {
    let secret = v.segment("secret");
    let used = match v.authority.link(&secret).await?.purpose {
        Purpose::Password { .. } => {
            v.authority.set_password_by_link(&secret, v.value("password")).await
        }
        _ => v.authority.accept_link(&secret, enrollee(v)).await,
    };
    match v.attempt(used)? {
        Some(session) => v.continue_as(session, "/").await,
        None => link(v).await,
    }
}

fn enrollee(v: &Visit) -> Enrollee<'_> {
    match &v.session {
        Some(session) => Enrollee::User(&session.user),
        None => Enrollee::Newcomer(NewAccount {
            email: v.text("email"),
            name: v.text("name"),
            password: v.value("password").to_owned(),
        }),
    }
}
