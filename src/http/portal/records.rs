//! Events and the audit log, and lists as CSV.

use actix_web::web::Bytes;
use futures_util::{StreamExt, stream};

use super::visit::{Visit, attachment};
use super::{Outcome, filters};
use crate::authority::audit::{AuditEntry, AuditFilter};
use crate::authority::certificates::{Certificate, CertificateFilter};
use crate::authority::events::Event;
use crate::authority::{Page, PageRequest, Result};
use crate::http::Problem;
use crate::text::{csv_rows, label, moment};

page!(Events, "events.html", { events: Page<Event> });
page!(Audit, "audit.html", { entries: Page<AuditEntry> });

pub async fn events(v: &mut Visit) -> Outcome {
    v.render(&Events { v, events: v.authority.events(&v.actor, &v.filter()?, &v.page()).await? })
}

pub async fn audit(v: &mut Visit) -> Outcome {
    let entries = async { v.authority.audit_log(&v.actor, &v.filter()?, &v.page()).await }.await;
    let entries = v.attempt(entries)?.unwrap_or_default();
    v.render(&Audit { v, entries })
}

pub async fn audit_csv(v: &mut Visit) -> Outcome {
    let (authority, actor, filter) =
        (v.authority.clone(), v.actor.clone(), v.filter::<AuditFilter>()?);
    let row = |entry: AuditEntry| {
        [
            entry.id.to_string(),
            moment(entry.at),
            entry.actor,
            entry.action,
            entry.refused.to_string(),
            entry.holder.unwrap_or_default(),
            entry.serial.unwrap_or_default(),
            entry.summary,
        ]
    };
    let headings = ["id", "time", "actor", "action", "refused", "holder", "serial", "summary"];
    csv("audit.csv", headings, async move |page| {
        Ok(authority.audit_log(&actor, &filter, &page).await?.map(row))
    })
    .await
}

pub async fn certificates_csv(v: &mut Visit) -> Outcome {
    let (authority, actor, filter) =
        (v.authority.clone(), v.actor.clone(), v.filter::<CertificateFilter>()?);
    let row = |c: Certificate| {
        [
            c.serial,
            c.holder.unwrap_or_default(),
            label(&c.role),
            label(&c.status),
            c.issuer,
            c.subject,
            moment(c.not_before),
            moment(c.not_after),
        ]
    };
    let headings =
        ["serial", "holder", "role", "status", "issuer", "subject", "not_before", "not_after"];
    csv("certificates.csv", headings, async move |page| {
        Ok(authority.certificates(&actor, &filter, &page).await?.map(row))
    })
    .await
}

/// Streams every page of a list. The first is read at once, so that a bad filter gets an error page.
async fn csv<const N: usize>(
    name: &str,
    headings: [&str; N],
    read: impl AsyncFn(PageRequest) -> Result<Page<[String; N]>> + 'static,
) -> Outcome {
    let first = read(PageRequest::first(1000)).await?;
    let start =
        Bytes::from(csv_rows(std::iter::once(headings.map(str::to_owned)).chain(first.items)));
    let rest = stream::try_unfold((read, first.next), async |(read, after)| {
        if after.is_none() {
            return Ok::<_, Problem>(None);
        }
        let page = read(PageRequest { after, limit: Some(1000) }).await?;
        Ok(Some((Bytes::from(csv_rows(page.items)), (read, page.next))))
    });
    Ok(attachment("text/csv; charset=utf-8", name).streaming(stream::iter([Ok(start)]).chain(rest)))
}
