//! Notices a control loop that has stopped stepping.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::time::timeout_at;

use super::link::Shared;
use super::values::Values;

pub(super) type OnStall = Box<dyn FnMut(Values) + Send>;

pub(super) struct Watchdog {
    timeout: Duration,
    due: watch::Sender<Instant>,
}

impl Watchdog {
    pub fn start(link: &Arc<Shared>, timeout: Duration, mut on_stall: OnStall) -> Self {
        let (due, mut fed) = watch::channel(Instant::now() + timeout);
        let shared = link.clone();
        link.spawn(async move {
            loop {
                let due = *fed.borrow_and_update();
                if timeout_at(due.into(), fed.changed()).await.is_err() {
                    on_stall(shared.tell(|machine, _| {
                        machine.stall();
                        Values::unpack(&machine.open.outputs, &machine.applied)
                    }));
                    let _ = fed.changed().await;
                }
                if fed.has_changed().is_err() {
                    return;
                }
            }
        });
        Self { timeout, due }
    }

    /// The loop is alive, and may now be busy for this long.
    pub fn feed(&self, busy_for: Duration) {
        self.due.send_replace(Instant::now() + busy_for + self.timeout);
    }
}
