//! Moves a session to the current version of its set as soon as it can go.

use std::sync::Arc;

use crate::daemon::sets::registry::{Slot, Version};
use crate::engine::{BoundManager, CannotMove};

pub struct Follower {
    slot: Slot,
    version: Arc<Version>,
    waiting_for: Option<(Arc<Version>, CannotMove)>,
}

pub enum Progress {
    Moved { is_new_text: bool },
    BeganToWait,
}

impl Follower {
    pub fn new(slot: Slot, version: Arc<Version>) -> Self {
        Self { slot, version, waiting_for: None }
    }

    pub fn version(&self) -> &Version {
        &self.version
    }

    pub fn waiting_for(&self) -> Option<(&Version, &CannotMove)> {
        self.waiting_for.as_ref().map(|(version, cause)| (&**version, cause))
    }

    /// Call it between ticks.
    pub fn catch_up(&mut self, manager: &mut BoundManager) -> Option<Progress> {
        let current = self.slot.load();
        if Arc::ptr_eq(&current, &self.version) {
            return None;
        }
        let earlier_cause = self.waiting_for.as_ref().filter(|(tried, _)| Arc::ptr_eq(tried, &current));
        if let Some((_, CannotMove::Layout(_))) = earlier_cause {
            return None;
        }
        let (is_first_try, current) = (earlier_cause.is_none(), Arc::clone(&current));
        match manager.migrate(&current.set) {
            Ok(()) => {
                self.waiting_for = None;
                let left = std::mem::replace(&mut self.version, current);
                Some(Progress::Moved { is_new_text: left.set.version() != self.version.set.version() })
            }
            Err(cause) => {
                self.waiting_for = Some((current, cause));
                is_first_try.then_some(Progress::BeganToWait)
            }
        }
    }
}
