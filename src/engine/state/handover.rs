//! The state with which a session goes on under another version, if there is one that lifts no stop.

use super::holds::{Cover, Hold};
use super::migration::{MigrationError, Restored};
use crate::engine::bound::{BoundManager, CannotMove};
use crate::engine::manager::Manager;
use crate::engine::set::PolicySet;

/// Another version, run beside a session on the same inputs. It may come to hold a stop that no name would carry over.
#[derive(Debug, Clone)]
pub(crate) struct Understudy {
    pub manager: BoundManager,
    ticks: u32,
    /// Why it may lack a stop that the session had when it was cast, for as long as it may.
    pub ignorance: Option<CannotMove>,
}

impl Understudy {
    /// One that has seen all that the session has.
    pub fn informed(manager: BoundManager) -> Self {
        Self { manager, ticks: u32::MAX, ignorance: None }
    }

    pub fn begin(&mut self, input: &[f64]) {
        self.ticks = self.ticks.saturating_add(1);
        // The session has the same layout, and has taken this input.
        let _ = self.manager.begin(input);
    }
}

pub(crate) struct Successor {
    pub manager: BoundManager,
    pub is_understudy: bool,
}

impl Restored {
    /// Of the `holds` that the state before had, the first that `cover` lets go, as the reason not to move.
    pub(in crate::engine) fn objection<'a>(
        &self,
        before: &[Hold<'_>],
        mut uncovered: impl Iterator<Item = &'a Hold<'a>>,
    ) -> Result<(), MigrationError> {
        let hold = uncovered.next();
        // A latch that holds no group may be there for a claim, so only its name can keep it.
        let is_missed = |name: &&String| {
            hold.is_some_and(|hold| hold.is_of_let(name)) || !before.iter().any(|hold| hold.is_of_let(name))
        };
        match (self.dropped_latches.iter().find(is_missed), hold) {
            (Some(name), _) => Err(MigrationError::Latch(name.escape_debug().to_string())),
            (None, Some(hold)) => Err(MigrationError::Held(hold.to_string())),
            (None, None) => Ok(()),
        }
    }
}

impl Manager {
    fn cover_by<'a>(&self, state: &'a Manager) -> Cover<'a> {
        let mut cover = Cover::new(state, self.set.model().inputs.iter().map(|port| &*port.name));
        if self.released_group().is_none() {
            cover.mind_groups_beyond(self.set.groups());
        }
        cover
    }

    /// Like [`migrate`](Self::migrate), but it also refuses while the move would let a group drive that this version
    /// holds back because of its past. The daemon moves its sessions by this rule.
    pub fn migrate_keeping_stops(&mut self, set: &PolicySet) -> Result<(), MigrationError> {
        let (restored, holds) = (self.carried_to(set)?, self.holds());
        restored.refuse_revival()?;
        let cover = self.cover_by(&restored.manager);
        restored.objection(&holds, holds.iter().filter(|hold| !cover.covers(hold)))?;
        *self = restored.manager;
        Ok(())
    }
}

impl BoundManager {
    /// A copy of the session's state by name, whatever that forgets.
    pub fn cast(&self, set: &PolicySet) -> Result<Understudy, CannotMove> {
        let manager = self.with_state(self.manager().carried_to(set)?.manager)?;
        let ignorance = self.manager().clone().migrate_keeping_stops(set).err().map(CannotMove::State);
        Ok(Understudy { manager, ticks: 0, ignorance })
    }

    /// The state in which to take `input` under `set`: this one by name if that will do, or else the understudy's own.
    ///
    /// Names can mislead, as when a latch keeps its name and now ends by itself. So the holds that are compared are
    /// those after a trial of the tick to come, on copies.
    pub fn successor(
        &self,
        set: &PolicySet,
        understudy: Option<&Understudy>,
        input: &[f64],
    ) -> Result<Successor, CannotMove> {
        self.with_state(Manager::new(set))?;
        let (own, restored) = (self.manager(), self.manager().carried_to(set)?);
        let by_name = Successor { manager: self.with_state(restored.manager.clone())?, is_understudy: false };
        restored.refuse_revival()?;
        let before = own.holds();
        let has_own_stops = understudy.is_some_and(|it| !it.manager.manager().stops().is_empty());
        if before.is_empty() && !has_own_stops {
            return Ok(restored.objection(&before, [].iter()).map(|()| by_name)?);
        }
        let (next, fresh) = (self.after_trial(input), self.with_state(Manager::new(self.set()))?.after_trial(input));
        let holds = own.holds_after(&next, &fresh);
        let judge = |state: &Manager, ticks_seen| {
            let mut cover = own.cover_by(state);
            cover.ticks_seen = ticks_seen;
            restored.objection(&before, holds.iter().filter(|hold| !cover.covers(hold)))
        };
        let by_name_next = by_name.manager.after_trial(input);
        let Some(understudy) = understudy else { return Ok(judge(&by_name_next, 0).map(|()| by_name)?) };

        let understudy_next = understudy.manager.after_trial(input);
        let cover = Cover::new(&by_name_next, set.model().inputs.iter().map(|port| &*port.name));
        if judge(&by_name_next, 0).is_ok() && understudy_next.stops().iter().all(|hold| cover.covers(hold)) {
            return Ok(by_name);
        }
        judge(&understudy_next, understudy.ticks)?;
        let mut state = understudy.manager.manager().clone();
        state.take_place_of(restored.manager);
        Ok(Successor { manager: self.with_state(state)?, is_understudy: true })
    }
}
