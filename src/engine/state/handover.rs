//! The state with which a session goes on under another version, if there is one that lifts no stop.

use std::collections::HashSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::holds::{Cover, Hold};
use super::migration::{MigrationError, Restored};
use crate::engine::bound::{BoundManager, CannotMove};
use crate::engine::manager::Manager;
use crate::engine::set::PolicySet;
use crate::engine::verdict::Verdict;
use crate::policy::model::Selection;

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
        cover.mind_groups_beyond(self.set.groups());
        cover.has_no_driver = self.released_group().is_none();
        let known: HashSet<_> = self.set.model().remembering.iter().map(|it| &it.name).collect();
        cover.has_new_history = state.set.model().remembering.iter().any(|it| !known.contains(&it.name));
        cover
    }

    /// Under `select sticky`, a group that keeps the vehicle at rest before an eligible one is a stop too.
    fn refuse_unseating(&self, set: &PolicySet) -> Result<(), MigrationError> {
        let Some(driver) = self.released_group() else { return Ok(()) };
        let name = &*self.set.model().groups[driver].name;
        let is_stop = self.last_command() == self.set.fallback()
            && self.verdicts().take(driver).any(|verdict| verdict == Verdict::Eligible);
        let is_kept = set.model().selection == Selection::Sticky && set.groups().any(|group| group == name);
        let held = || MigrationError::Held(format!("`select sticky` keeps the vehicle at rest with `{name}`"));
        if is_stop && !is_kept { Err(held()) } else { Ok(()) }
    }

    /// Whether a state that was carried over by name has a stop that this one lacks, as when a name is used anew.
    fn misleads(&self, by_name: &Self) -> bool {
        let cover = Cover::new(self, by_name.set.model().inputs.iter().map(|port| &*port.name));
        !by_name.stops().iter().all(|hold| cover.covers(hold))
    }

    /// Like [`migrate`](Self::migrate), but it also refuses while the move would let a group drive that this version
    /// holds back because of its past. The daemon moves its sessions by this rule.
    pub fn migrate_keeping_stops(&mut self, set: &PolicySet) -> Result<(), MigrationError> {
        let (restored, holds) = (self.carried_to(set)?, self.holds());
        restored.refuse_revival()?;
        self.refuse_unseating(set)?;
        let cover = self.cover_by(&restored.manager);
        restored.objection(&holds, holds.iter().filter(|hold| !cover.covers(hold)))?;
        *self = restored.manager;
        Ok(())
    }
}

impl BoundManager {
    /// A copy of the session's state by name, whatever that forgets, unless the names mislead.
    pub fn cast(&self, set: &PolicySet) -> Result<Understudy, CannotMove> {
        let (own, mut state) = (self.manager(), self.manager().carried_to(set)?.manager);
        let ignorance = own.clone().migrate_keeping_stops(set).err().map(CannotMove::State);
        if ignorance.is_some() && own.misleads(&state) {
            let by_name = std::mem::replace(&mut state, Manager::new(set));
            state.take_place_of(by_name);
        }
        Ok(Understudy { manager: self.with_state(state)?, ticks: 0, ignorance })
    }

    /// A digest of what a session under a lasting stop is waiting on: the causes in force here and in each understudy, and
    /// the inputs that set or lift the stop. While it stays the same, [`successor`](Self::successor) is not worth asking
    /// again. `None` if there is no such stop.
    pub fn impasse(&self, understudies: &[Understudy], input: &[f64]) -> Option<u64> {
        let (has_a_part, mut hasher) = (self.manager().inputs_of_lasting_holds()?, DefaultHasher::new());
        let input = self.input_of_set(input);
        for (_, port) in self.set().model().inputs.iter().enumerate().filter(|&(place, _)| has_a_part(place)) {
            input[port.range()].iter().for_each(|value| value.to_bits().hash(&mut hasher));
        }
        self.manager().hash_causes(&mut hasher);
        understudies.iter().for_each(|understudy| understudy.manager.manager().hash_causes(&mut hasher));
        Some(hasher.finish())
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
        own.refuse_unseating(set)?;
        let before = own.holds();
        let has_own_stops = understudy.is_some_and(|it| !it.manager.manager().stops().is_empty());
        if before.is_empty() && !has_own_stops {
            return Ok(restored.objection(&before, [].iter()).map(|()| by_name)?);
        }
        let (trials, fresh) = (trial_inputs(input, &before), self.with_state(Manager::new(self.set()))?);
        let judge = |state: &Self, ticks_seen| {
            trials.iter().try_for_each(|input| {
                let [next, fresh, state] = [self, &fresh, state].map(|it| it.after_trial(input));
                let (holds, mut cover) = (own.holds_after(&next, &fresh), own.cover_by(&state));
                cover.ticks_seen = ticks_seen;
                restored.objection(&before, holds.iter().filter(|hold| !cover.covers(hold)))
            })
        };
        let Some(understudy) = understudy else { return Ok(judge(&by_name.manager, 0).map(|()| by_name)?) };

        let [by_name_next, understudy_next] = [&by_name.manager, &understudy.manager].map(|it| it.after_trial(input));
        let cover = Cover::new(&by_name_next, set.model().inputs.iter().map(|port| &*port.name));
        if judge(&by_name.manager, 0).is_ok() && understudy_next.stops().iter().all(|hold| cover.covers(hold)) {
            return Ok(by_name);
        }
        judge(&understudy.manager, understudy.ticks)?;
        let mut state = understudy.manager.manager().clone();
        state.take_place_of(restored.manager);
        Ok(Successor { manager: self.with_state(state)?, is_understudy: true })
    }
}

/// An automaton stands still on a broken input, which shows nothing of how it goes on. So that is tried as working too.
fn trial_inputs(input: &[f64], holds: &[Hold<'_>]) -> Vec<Vec<f64>> {
    let is_telling = !input.iter().any(|value| value.is_nan()) || !holds.iter().any(Hold::is_lasting_location);
    let stand_ins: &[f64] = if is_telling { &[f64::NAN] } else { &[f64::NAN, 0.0, 1.0] };
    let with = |&stand_in: &f64| input.iter().map(|&value| if value.is_nan() { stand_in } else { value }).collect();
    stand_ins.iter().map(with).collect()
}
