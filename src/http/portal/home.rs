//! The front page: a welcome for strangers, and a dashboard for those with a role.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::certificates::{Certificate, CertificateFilter, Status};
use crate::authority::delegations::{Delegation, DelegationFilter};
use crate::authority::enrolment::applications::{Application, ApplicationState};
use crate::authority::events::Event;
use crate::authority::holders::Holder;
use crate::authority::{Page, PageRequest};

page!(Welcome, "welcome.html", {});
page!(Dashboard, "dashboard.html", {
    holder: Option<Holder>,
    received: Page<Delegation>,
    totals: (i64, i64),
    applications: Vec<Application>,
    ending: Page<Certificate>,
    events: Vec<Event>,
});

pub async fn show(v: &mut Visit) -> Outcome {
    match &v.session {
        None => return v.render(&Welcome { v }),
        Some(session) if session.actor.is_none() => return redirect("/enroll"),
        Some(_) => {}
    }
    let (authority, actor, few) = (&v.authority, &v.actor, PageRequest::first(8));
    let ending = CertificateFilter {
        holder: v.own_holder().map(str::to_owned),
        status: Some(Status::Valid),
        ending: Some("30d".to_owned()),
        ..Default::default()
    };
    let mut page = Dashboard {
        v,
        holder: None,
        received: Page::default(),
        totals: (0, 0),
        applications: Vec::new(),
        ending: authority.certificates(actor, &ending, &few).await?,
        events: authority.events(actor, &Default::default(), &few).await?.items,
    };
    if let Some(handle) = v.own_holder() {
        let received =
            DelegationFilter { to: Some(handle.to_owned()), ..DelegationFilter::active() };
        (page.holder, page.received) = (
            Some(authority.holder(actor, handle).await?),
            authority.delegations(actor, &received, &few).await?,
        );
    } else {
        page.totals = authority.ledger_totals(actor).await?;
        page.applications =
            authority.applications(actor, Some(ApplicationState::Pending), &few).await?.items;
    }
    v.render(&page)
}
