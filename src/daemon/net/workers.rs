//! One single-threaded runtime for each core. A connection and its streams stay on one, so a tick goes from socket
//! to socket without waking another thread.

use std::sync::Arc;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

struct Worker {
    runtime: Handle,
    /// Each of its connections holds a clone.
    load: Arc<()>,
    /// Dropping it ends the thread, and all its connections.
    _alive: oneshot::Sender<()>,
}

pub struct Workers(Vec<Worker>);

impl Workers {
    pub fn start(count: usize) -> io::Result<Self> {
        let start = |index| {
            let runtime = Builder::new_current_thread().enable_all().build()?;
            let (_alive, dropped) = oneshot::channel::<()>();
            let worker = Worker { runtime: runtime.handle().clone(), load: Arc::default(), _alive };
            thread::Builder::new().name(format!("rid-worker-{index}")).spawn(move || runtime.block_on(dropped))?;
            Ok(worker)
        };
        (0..count).map(start).collect::<io::Result<_>>().map(Self)
    }

    /// Ends once each worker has got round to it, so never if one is stuck or dead.
    pub async fn roll_call(&self) {
        for worker in &self.0 {
            if worker.runtime.spawn(async {}).await.is_err() {
                std::future::pending().await
            }
        }
    }

    /// Runs a connection on the worker that has the fewest.
    pub fn spawn(&self, connection: impl Future<Output = ()> + Send + 'static) {
        if let Some(worker) = self.0.iter().min_by_key(|worker| Arc::strong_count(&worker.load)) {
            let (load, connection) = (worker.load.clone(), Box::pin(connection));
            worker.runtime.spawn(async move {
                connection.await;
                drop(load);
            });
        }
    }
}
