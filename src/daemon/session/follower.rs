//! Moves a session to the version of its set that it is to run as soon as it can go, and keeps the other as its shadow.

use std::sync::Arc;

use super::shadow::Shadow;
use crate::daemon::sets::lineup::{Lineup, Origin, Slot, Version};
use crate::engine::{BoundManager, CannotMove, Checkpoint};

pub struct Follower {
    slot: Slot,
    /// The lineup under which nothing is left to try.
    settled: Option<Arc<Lineup>>,
    version: Arc<Version>,
    _driving: Arc<()>,
    waiting_for: Option<(Arc<Version>, CannotMove)>,
    pub shadow: Option<Box<Shadow>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Progress {
    pub has_moved: bool,
    pub is_new_text: bool,
    /// This is the first time that the version which it waits for has turned it down.
    pub began_to_wait: bool,
}

impl Follower {
    pub fn new(slot: Slot, version: Arc<Version>) -> Self {
        let _driving = version.drivers.clone();
        Self { slot, settled: None, version, _driving, waiting_for: None, shadow: None }
    }

    pub fn version(&self) -> &Version {
        &self.version
    }

    pub fn is_on_candidate(&self) -> bool {
        self.slot.load().is_candidate(&self.version)
    }

    pub fn waiting_for(&self) -> Option<(&Version, &CannotMove)> {
        self.waiting_for.as_ref().map(|(version, cause)| (&**version, cause))
    }

    /// Call it between ticks.
    pub fn catch_up(&mut self, manager: &mut BoundManager, vehicle_id: &str) -> Option<Progress> {
        let lineup = self.slot.load();
        if self.settled.as_ref().is_some_and(|seen| Arc::ptr_eq(seen, &lineup)) {
            return None;
        }
        let (lineup, left) = (Arc::clone(&lineup), self.version.clone());
        let before = lineup.candidate.as_ref().map(|_| manager.clone());
        let (wanted, awaited) = (lineup.version_for(vehicle_id), self.waiting_for.take());
        if let Err(cause) = self.go(manager, wanted) {
            // A candidate that does not fit keeps no vehicle from a new stable version.
            if lineup.is_candidate(wanted) {
                let _ = self.go(manager, &lineup.stable);
            }
            self.waiting_for = Some((wanted.clone(), cause));
        }
        let is_on_candidate = lineup.is_candidate(&self.version);
        self.shadow = lineup.candidate.as_ref().zip(before).map(|(candidate, before)| {
            let other = if is_on_candidate { &lineup.stable } else { &candidate.version };
            Shadow::kept_or_cast(self.shadow.take(), other, &candidate.trial, is_on_candidate, before)
        });
        let shadow_obstacle = self.shadow.as_ref().and_then(|shadow| shadow.obstacle());
        let mut obstacles = self.waiting_for.iter().map(|(_, cause)| cause).chain(shadow_obstacle);
        let is_settled = obstacles.all(|cause| matches!(cause, CannotMove::Layout(_)));
        let began_to_wait =
            self.waiting_for.is_some() && awaited.is_none_or(|(version, _)| !Arc::ptr_eq(&version, wanted));
        self.settled = is_settled.then_some(lineup);
        let (has_moved, is_new_text) =
            (!Arc::ptr_eq(&left, &self.version), left.set.version() != self.version.set.version());
        Some(Progress { has_moved, is_new_text, began_to_wait })
    }

    fn go(&mut self, manager: &mut BoundManager, to: &Arc<Version>) -> Result<(), CannotMove> {
        if Arc::ptr_eq(to, &self.version) {
            return Ok(());
        }
        if to.origin != Origin::Edit || self.version.origin == Origin::Candidate {
            let state = manager.manager().checkpoint("", None).unwrap_or_default();
            Checkpoint::decode(&state).map_or(Ok(()), |state| keeps_retirement(&state, to))?;
        }
        manager.migrate(&to.set)?;
        (self.version, self._driving) = (to.clone(), to.drivers.clone());
        Ok(())
    }
}

/// An edit may revive a group by taking its locations. A roll-out, which can be undone, must not.
pub fn keeps_retirement(state: &Checkpoint<'_>, to: &Version) -> Result<(), CannotMove> {
    state.group_revived_by(&to.set).map_or(Ok(()), |group| Err(CannotMove::Revival(group.escape_debug().to_string())))
}
