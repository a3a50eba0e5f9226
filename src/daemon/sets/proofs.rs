//! Runs each proof for `require_proved` on a thread of its own, so that a slow one delays no other set.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crate::engine::PolicySet;
use crate::verify::Prover;

const MAX_RUNNING: usize = 16;
const STACK_BYTES: usize = 8 << 20;

/// Each running proof holds a clone, also one that nobody waits for any more.
#[derive(Default)]
pub struct Provers(Arc<()>);

pub struct Proof {
    pub set: PolicySet,
    thread: Option<JoinHandle<Option<String>>>,
}

impl Proof {
    pub fn new(set: PolicySet) -> Self {
        Self { set, thread: None }
    }

    /// Starts it if there is room. Once it is over, this gives what was not proved, if anything.
    pub fn poll(&mut self, provers: &Provers) -> Option<Result<(), String>> {
        if self.thread.is_none() && Arc::strong_count(&provers.0) <= MAX_RUNNING {
            let (set, running) = (self.set.clone(), provers.0.clone());
            let prove = move || {
                let _running = running;
                Prover::new(&set).shortcoming()
            };
            self.thread = spawn_prover(prove).ok();
        }
        let shortcoming = self.thread.take_if(|thread| thread.is_finished())?.join();
        Some(shortcoming.unwrap_or_else(|_| Some("the prover failed".to_owned())).map_or(Ok(()), Err))
    }
}

/// On a thread with a deep stack, which gives way to ticks.
pub fn spawn_prover<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> io::Result<JoinHandle<T>> {
    thread::Builder::new().name("rid-prove".into()).stack_size(STACK_BYTES).spawn(|| {
        #[cfg(target_os = "linux")]
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 5);
        work()
    })
}
