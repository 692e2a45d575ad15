//! Lets requests that wait at the same moment share their trips to the database.
//!
//! Nothing waits for a batch to fill: a batch is whatever came while the last one was running.

use std::rc::Rc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_local;

use super::{Error, Result};

const MAX_BATCH: usize = 128;
/// The next batch starts after this at the latest, so that one stuck connection does not stop them all.
const PATIENCE: Duration = Duration::from_millis(250);

pub(super) struct Batches<Item, Outcome> {
    queue: mpsc::UnboundedSender<(Item, oneshot::Sender<Result<Outcome>>)>,
}

impl<Item: 'static, Outcome: 'static> Batches<Item, Outcome> {
    /// Runs `work` on this thread. It gives an outcome for each item in turn, or one error for all.
    pub fn start(work: impl AsyncFn(Vec<Item>) -> Result<Vec<Outcome>> + 'static) -> Self {
        let (queue, mut queued) = mpsc::unbounded_channel();
        let work = Rc::new(work);
        spawn_local(async move {
            let mut waiting = Vec::new();
            while queued.recv_many(&mut waiting, MAX_BATCH).await > 0 {
                let (work, (items, replies)) = (work.clone(), waiting.drain(..).unzip());
                let batch = spawn_local(async move { answer(replies, work(items).await) });
                let _ = tokio::time::timeout(PATIENCE, batch).await;
            }
        });
        Self { queue }
    }

    pub async fn submit(&self, item: Item) -> Result<Outcome> {
        let (reply, outcome) = oneshot::channel();
        let _ = self.queue.send((item, reply));
        outcome.await.map_err(|_| Error::Internal("a batch of requests was abandoned".into()))?
    }
}

fn answer<T>(replies: Vec<oneshot::Sender<Result<T>>>, outcomes: Result<Vec<T>>) {
    // A client may have gone away.
    match outcomes {
        Ok(outcomes) => {
            replies.into_iter().zip(outcomes).for_each(|(reply, one)| drop(reply.send(Ok(one))));
        }
        Err(error) => replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone())))),
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    #[actix_web::test]
    async fn those_who_wait_together_share_a_batch_and_get_their_own_outcomes() {
        let batches = Batches::start(async |items: Vec<u8>| {
            Ok(Vec::from_iter(items.iter().map(|&item| (item, items.len()))))
        });
        let outcomes = join_all((0..3).map(|item| batches.submit(item))).await;
        assert_eq!(Vec::from_iter(outcomes.into_iter().flatten()), [(0, 3), (1, 3), (2, 3)]);
    }

    #[actix_web::test]
    async fn a_batch_that_hangs_or_panics_does_not_stop_the_next() {
        let batches = Batches::start(async |items: Vec<&str>| match items[0] {
            "hang" => std::future::pending().await,
            "panic" => panic!("as asked"),
            _ => Ok(items),
        });
        assert!(batches.submit("panic").await.is_err());
        assert!(tokio::time::timeout(PATIENCE / 10, batches.submit("hang")).await.is_err());
        assert_eq!(batches.submit("next").await.unwrap(), "next");
    }
}
