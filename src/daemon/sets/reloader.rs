//! The thread that reads policies and credentials again, so that no tick waits for a disk or a compiler.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{io, thread};

use tokio::sync::oneshot;

use super::loader::{Loader, Urgency};
use crate::daemon::access::credentials::CredentialStore;

const POLL_INTERVAL: Duration = Duration::from_millis(200);

/// The thread ends when this is dropped.
pub struct Reloader(Sender<oneshot::Sender<()>>);

impl Reloader {
    pub fn spawn(mut loader: Option<Loader>, credentials: Arc<CredentialStore>) -> io::Result<Self> {
        let (sender, requests) = mpsc::channel::<oneshot::Sender<()>>();
        thread::Builder::new().name("rid-reload".into()).spawn(move || {
            loop {
                // Dropping a request answers it.
                let waiting: Vec<_> = match requests.recv_timeout(POLL_INTERVAL) {
                    Ok(first) => requests.try_iter().chain([first]).collect(),
                    Err(RecvTimeoutError::Timeout) => Vec::new(),
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                credentials.refresh();
                if let Some(loader) = &mut loader {
                    loader.refresh(if waiting.is_empty() { Urgency::Routine } else { Urgency::Now });
                }
            }
        })?;
        Ok(Self(sender))
    }

    /// Asks for a reload at once. The future, which need not be awaited, ends when it is done.
    pub fn reload(&self) -> impl Future<Output = ()> + use<> {
        let (request, done) = oneshot::channel();
        let _ = self.0.send(request);
        async { _ = done.await }
    }
}
