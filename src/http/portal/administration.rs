//! What only staff see: applications, issuers and users.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::accounts::{NewUser, User, UserRole};
use crate::authority::enrolment::applications::{Application, ApplicationState, Decision};
use crate::authority::hierarchies::{Issuer, NewIssuer};
use crate::authority::holders::Holder;
use crate::authority::{Error, Page, PageRequest};
use crate::tn::NumberRange;

page!(Applications, "applications.html", { applications: Page<Application> });
page!(Review, "application.html", { application: Application, claimed: Option<(Holder, Vec<NumberRange>, Vec<User>)> });
page!(Issuers, "issuers.html", { issuers: Vec<Issuer> });
page!(Users, "users.html", { users: Page<User> });

pub async fn applications(v: &mut Visit) -> Outcome {
    v.render(&Applications {
        v,
        applications: v.authority.applications(&v.actor, v.parsed("state")?, &v.page()).await?,
    })
}

pub async fn application(v: &mut Visit) -> Outcome {
    let (authority, actor, few) = (&v.authority, &v.actor, PageRequest::first(10));
    let application = authority.application(actor, v.id()?).await?;
    let spc = format!("spc:{}", application.spc);
    let claimed = match authority.holder(actor, &spc).await {
        Ok(holder) => Some((
            holder,
            authority.holder_numbers(actor, &spc, None, &few).await?.items,
            authority.users(actor, Some(&spc), &few).await?.items,
        )),
        Err(Error::Refused { .. }) => None,
        Err(other) => return Err(other),
    };
    v.render(&Review { v, application, claimed })
}

pub async fn decide(v: &mut Visit) -> Outcome {
    let decided = v
        .authority
        .decide_application(
            &v.actor,
            v.id()?,
            Decision { approve: v.is_set("approve"), reason: v.optional("reason") },
        )
        .await;
    if v.attempt(decided)?.is_some() {
        redirect("/applications?done=1")
    } else {
        application(v).await
    }
}

pub async fn issuers(v: &mut Visit) -> Outcome {
    v.render(&Issuers { v, issuers: v.authority.issuers().await? })
}

pub async fn create_issuer(v: &mut Visit) -> Outcome {
    let new = NewIssuer {
        name: v.text("name"),
        key: v.parsed("key")?.unwrap_or_default(),
        organization: v.optional("organization"),
        profile: v.parsed("profile")?.unwrap_or_default(),
        policy: v.optional("policy"),
        crl_url: v.optional("crl_url"),
        crl_issuer: v.optional("crl_issuer"),
        ..Default::default()
    };
    let created = v.authority.create_issuer(&v.actor, new).await;
    if v.attempt(created)?.is_some() { redirect("/issuers?done=1") } else { issuers(v).await }
}

pub async fn users(v: &mut Visit) -> Outcome {
    v.render(&Users { v, users: v.authority.users(&v.actor, None, &v.page()).await? })
}

/// Removes a user, resets one, or adds one.
pub async fn change_users(v: &mut Visit) -> Outcome {
    let link = if let Some(email) = v.optional("remove") {
        if !v.is_confirmed() {
            let roles = v.authority.user(&v.actor, &email).await?.roles();
            return v.ask_confirmation(&format!("Remove {email}"), &format!("Their sessions, invitations and applications end at once. Their roles: {roles}."), None);
        }
        v.authority.remove_user(&v.actor, &email).await?;
        return redirect("/users?done=1");
    } else if let Some(email) = v.optional("reset") {
        v.authority.reset_user(&v.actor, &email).await
    } else {
        let new = NewUser {
            email: v.text("email"),
            role: v.parsed("role")?.unwrap_or(UserRole::Member),
            holder: v.optional("holder"),
            name: v.optional("name"),
        };
        v.authority.add_user(&v.actor, new).await
    };
    match v.attempt(link)? {
        Some(link) => v.reveal("Password link", "Send this to that person. It sets a new password and turns two-step sign-in off, once, within a day.", &link.url, "/users"),
        None => users(v).await,
    }
}
