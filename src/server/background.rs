//! Work that goes on beside requests, each kind on a thread of its own so that none waits for another's CPU.

use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::oneshot;

use super::StartError;

/// A thread with an async runtime. Dropping this stops its work and waits for it.
pub struct Task {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

/// Resolves when the [`Task`] is dropped.
pub type Stop = oneshot::Receiver<()>;

impl Task {
    /// Runs `start` on a new thread, gives back its value, and goes on with the future that came with it.
    pub fn spawn<T, Work>(
        name: &str,
        start: impl AsyncFnOnce(Stop) -> Result<(T, Work), StartError> + Send + 'static,
    ) -> Result<(T, Self), StartError>
    where
        T: Send + 'static,
        Work: Future<Output = ()>,
    {
        let ((stop, stopped), (report, started)) = (oneshot::channel(), std::sync::mpsc::channel());
        let run = move || {
            actix_web::rt::System::new().block_on(async {
                match start(stopped).await {
                    Ok((value, work)) => {
                        let _ = report.send(Ok(value));
                        work.await;
                    }
                    Err(error) => drop(report.send(Err(error))),
                }
            });
        };
        let thread = std::thread::Builder::new()
            .name(name.to_owned())
            .stack_size(8 << 20)
            .spawn(run)
            .map_err(StartError::new)?;
        let task = Self { stop: Some(stop), thread: Some(thread) };
        Ok((
            started.recv().map_err(|_| {
                StartError::new(format!("the {name} thread stopped unexpectedly"))
            })??,
            task,
        ))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        drop(self.stop.take());
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Runs `work` again and again, with a pause between. A lasting failure is logged once.
pub async fn repeat<E: std::fmt::Display>(
    what: &str,
    pause: Duration,
    work: impl AsyncFn() -> Result<(), E>,
) {
    let mut last_failure = None;
    loop {
        let failure = work().await.err().map(|error| error.to_string());
        if let Some(error) = failure.as_ref().filter(|_| failure != last_failure) {
            tracing::warn!(error, "{what} failed, and will be tried again");
        }
        last_failure = failure;
        tokio::time::sleep(pause).await;
    }
}
