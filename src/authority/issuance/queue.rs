//! Requests that wait at the same moment are issued in one change, since most of the cost of a
//! certificate is its trips to the database and its commit.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::CertificateRequest;
use super::requests::{Intake, read_csr};
use crate::authority::batches::Batches;
use crate::authority::certificates::CertificateDetail;
use crate::authority::change::{Change, Mode};
use crate::authority::{Actor, Authority, Error, Result};
use crate::pki::csr::Csr;

/// A larger request goes alone, since everyone in its batch would wait for it.
const MAX_SHARED_BYTES: usize = 4096;
/// A small request can be slow too. Those that a batch has not begun by this time go alone.
const SIGNING_TIME: Duration = Duration::from_millis(250);

/// One thread's way to [`Authority::issue`], with the same results.
pub struct Queue {
    authority: Arc<Authority>,
    batches: Batches<Rc<Waiting>, Option<CertificateDetail>>,
}

struct Waiting {
    actor: Actor,
    request: CertificateRequest,
    csr: Csr,
}

impl Queue {
    pub fn start(authority: Arc<Authority>) -> Self {
        let issuer = authority.clone();
        let work = async move |all: Vec<Rc<Waiting>>| issue_together(&issuer, &all).await;
        Self { authority, batches: Batches::start(work) }
    }

    /// A request that gets no certificate in its batch is tried alone, which finds and audits the reason.
    pub async fn issue(
        &self,
        actor: &Actor,
        request: CertificateRequest,
    ) -> Result<CertificateDetail> {
        let may_share = actor.require_writer().is_ok()
            && serde_json::to_vec(&request).is_ok_and(|json| json.len() <= MAX_SHARED_BYTES);
        let Some(Ok(csr)) = may_share.then(|| read_csr(&request.csr)) else {
            return Box::pin(self.authority.issue(actor, request)).await;
        };
        let waiting = Rc::new(Waiting { actor: actor.clone(), request, csr });
        match self.batches.submit(waiting.clone()).await? {
            Some(certificate) => Ok(certificate),
            None => Box::pin(self.authority.issue(actor, waiting.request.clone())).await,
        }
    }
}

async fn issue_together(
    authority: &Authority,
    all: &[Rc<Waiting>],
) -> Result<Vec<Option<CertificateDetail>>> {
    let system = Actor::system();
    let mut change = Change::begin(authority, &system, Mode::Shared).await?;
    let prepared =
        async { Ok((sign_and_record(&mut change, all).await?, change.prepare().await?)) };
    match prepared.await {
        // A commit that fails may have happened, so that error goes to everyone and nothing is tried again.
        Ok((issued, prepared)) => prepared.commit().await.map(|()| issued),
        Err(outage @ Error::Unavailable(_)) => Err(outage),
        // One request can spoil the transaction, as with a NUL in a name. It must not fail the others.
        Err(_) => Ok(vec![None; all.len()]),
    }
}

async fn sign_and_record<'a>(
    change: &mut Change<'a>,
    all: &'a [Rc<Waiting>],
) -> Result<Vec<Option<CertificateDetail>>> {
    let requests = Vec::from_iter(all.iter().map(|one| (&one.request, &one.csr)));
    let mut intake = Intake::new(change.db(), &requests).await?;
    let (mut signed, began) = (vec![false; all.len()], Instant::now());
    for (one, signed) in all.iter().zip(&mut signed).take_while(|_| began.elapsed() < SIGNING_TIME)
    {
        change.actor = &one.actor;
        let done = change.entries().len();
        match intake.sign(change, &one.request, &one.csr).await {
            Ok(()) => *signed = true,
            // If a hosted CA was made for it, that has to be undone.
            Err(Error::Refused { .. }) if change.entries().len() == done => {}
            Err(error) => return Err(error),
        }
        // This thread also serves verifiers.
        tokio::task::yield_now().await;
    }
    let stored = intake.batch.record(change).await?;
    let mut details = change.authority.details(change.db(), &stored).await?.into_iter();
    Ok(signed.into_iter().map(|signed| if signed { details.next() } else { None }).collect())
}
