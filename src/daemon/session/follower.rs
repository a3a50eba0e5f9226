//! Moves a session to the current version of its set as soon as it can go.

use std::sync::Arc;

use tracing::warn;

use crate::daemon::sets::registry::{Slot, Version};
use crate::engine::{BoundManager, CannotMove};

/// While it lives, the session counts as open, and as waiting if it is.
pub struct Follower {
    slot: Slot,
    version: Arc<Version>,
    waiting_for: Option<(Arc<Version>, CannotMove)>,
}

impl Follower {
    pub fn new(slot: Slot, version: Arc<Version>) -> Self {
        version.metrics.sessions.inc();
        Self { slot, version, waiting_for: None }
    }

    pub fn version(&self) -> &Version {
        &self.version
    }

    pub fn waiting_reason(&self) -> Option<&CannotMove> {
        self.waiting_for.as_ref().map(|(_, cause)| cause)
    }

    /// Call it between ticks. True if the vehicle now runs another text.
    pub fn catch_up(&mut self, vehicle: &mut BoundManager, vehicle_id: &str) -> bool {
        let current = self.slot.load();
        if Arc::ptr_eq(&current, &self.version) {
            return false;
        }
        let earlier_cause = self.waiting_for.as_ref().filter(|(tried, _)| Arc::ptr_eq(tried, &current));
        if let Some((_, CannotMove::Layout(_))) = earlier_cause {
            return false;
        }
        let (is_first_try, current) = (earlier_cause.is_none(), Arc::clone(&current));
        match vehicle.migrate(&current.set) {
            Ok(()) => {
                self.wait(None);
                let left = std::mem::replace(&mut self.version, current);
                left.set.version() != self.version.set.version()
            }
            Err(cause) => {
                if is_first_try {
                    let (set, version) = (current.set.name(), current.set.version());
                    warn!(
                        vehicle = vehicle_id,
                        set,
                        version,
                        cause = cause.to_string(),
                        "session waits for a new version"
                    );
                }
                self.wait(Some((current, cause)));
                false
            }
        }
    }

    fn wait(&mut self, waiting_for: Option<(Arc<Version>, CannotMove)>) {
        let change = i64::from(waiting_for.is_some()) - i64::from(self.waiting_for.is_some());
        self.version.metrics.waiting_sessions.add(change);
        self.waiting_for = waiting_for;
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.wait(None);
        self.version.metrics.sessions.dec();
    }
}
