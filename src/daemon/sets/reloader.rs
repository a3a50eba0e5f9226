//! The threads that read policies and credentials again. No tick waits for a disk or a compiler, and no revoked
//! token for a proof.

use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::Result;
use tokio::sync::oneshot;

use super::loader::Loader;
use super::watched::Urgency;
use crate::daemon::context::Context;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// Dropping a request answers it.
type Request = oneshot::Sender<()>;

/// The threads end when this is dropped.
pub struct Reloader([Sender<Request>; 2]);

impl Reloader {
    pub fn spawn(context: &Context) -> Result<Self> {
        let (mut loader, registry) = (context.load_policies()?, context.registry.clone());
        let (credentials, metrics) = (context.credentials.clone(), context.metrics.clone());
        let policies = poll("rid-policies", move |waiting| {
            metrics.sets.sweep(Instant::now());
            let urgency = if waiting.is_empty() { Urgency::Routine } else { Urgency::Now };
            loader.iter_mut().for_each(|loader| loader.refresh(urgency));
            registry.review_candidates(Instant::now());
            loader.iter_mut().for_each(Loader::store_withdrawals);
            waiting.retain(|request| !request.is_closed() && loader.as_ref().is_some_and(Loader::is_proving));
        })?;
        let credentials = poll("rid-credentials", move |waiting| {
            credentials.refresh();
            waiting.clear();
        })?;
        Ok(Self([policies, credentials]))
    }

    /// Asks for a reload at once. The future, which need not be awaited, ends when it is done.
    pub fn reload(&self) -> impl Future<Output = ()> + use<> {
        let [policies, credentials] = self.0.each_ref().map(|thread| {
            let (request, done) = oneshot::channel();
            let _ = thread.send(request);
            done
        });
        async { _ = (policies.await, credentials.await) }
    }
}

/// Calls `look` now and then, and at once on a request. It takes the requests that it has met out of the list.
fn poll(name: &str, mut look: impl FnMut(&mut Vec<Request>) + Send + 'static) -> io::Result<Sender<Request>> {
    let ((sender, requests), mut waiting) = (mpsc::channel(), Vec::new());
    thread::Builder::new().name(name.into()).spawn(move || {
        loop {
            match requests.recv_timeout(POLL_INTERVAL) {
                Ok(first) => waiting.extend(requests.try_iter().chain([first])),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            look(&mut waiting);
        }
    })?;
    Ok(sender)
}
