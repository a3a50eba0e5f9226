//! Takes a manager's state by name, and puts it into a manager of any version of the set.

use std::collections::HashMap;
use std::time::Duration;

use super::saved::{PERIOD_MARK, RETIRED_MARK, Saved, SavedGroup, SavedLet, SavedMemory, put};
use crate::engine::manager::{Manager, Mode};
use crate::engine::set::PolicySet;
use crate::policy::automaton::Cell;
use crate::policy::channel::Port;
use crate::policy::history::Remembering;
use crate::policy::model::Group;

/// Why a manager cannot move to another version of its set, or a checkpoint cannot resume under it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MigrationError {
    /// A manager moves only between two ticks.
    #[error("a tick is under way")]
    TickUnderWay,
    /// The new version adds, drops or resizes this output.
    #[error("output `{0}` was added, dropped or resized")]
    Output(String),
    /// The new version resizes this input.
    #[error("input `{0}` was resized")]
    Input(String),
    /// The new version lacks the location that a group is in.
    #[error("group `{group}` is in location `{location}`, which the new version lacks")]
    Location {
        /// The group's name.
        group: String,
        /// The location's name.
        location: String,
    },
    /// The new version is written for another period.
    #[error("the session ticks every {session:?}, and the new version is written for {version:?}")]
    Tick {
        /// The `tick` that the session has run under.
        session: Duration,
        /// That of the new version.
        version: Duration,
    },
    /// The new version would forget a latch in this `let`, which is true or undefined.
    #[error("the latch in `{0}` has not been cleared, and the new version would drop it")]
    Latch(String),
    /// The new version would let a group drive that the session's past holds back, as this says.
    #[error("{0}, and the new version would forget that")]
    Held(String),
}

/// A state that has been carried to a version by name, and what that has lost.
pub(in crate::engine) struct Restored {
    pub manager: Manager,
    /// The `let`s with a latch that was not false.
    pub dropped_latches: Vec<String>,
    /// A retired group that has no locations now.
    revived: Option<String>,
}

impl Restored {
    pub fn by_name(mut self) -> Result<Manager, MigrationError> {
        let first = self.dropped_latches.drain(..).next();
        first.map_or(Ok(self.manager), |name| Err(MigrationError::Latch(name.escape_debug().to_string())))
    }

    pub fn refuse_revival(&self) -> Result<(), MigrationError> {
        let held = |group: &String| MigrationError::Held(format!("group `{}` is retired", group.escape_debug()));
        self.revived.as_ref().map(held).map_or(Ok(()), Err)
    }
}

impl Manager {
    /// Moves to another version of the set. Each group keeps its location, clocks and variables by name, and each
    /// `let` its history; what is new starts from its initial value. From then on values go in the new version's order.
    ///
    /// On an error nothing changes, and a later try may succeed. Names alone can lose a stop, as when it goes from a
    /// location to a `let`: for a vehicle that drives, use [`migrate_keeping_stops`](Self::migrate_keeping_stops).
    pub fn migrate(&mut self, set: &PolicySet) -> Result<(), MigrationError> {
        *self = self.carried_to(set)?.by_name()?;
        Ok(())
    }

    pub(in crate::engine) fn carried_to(&self, set: &PolicySet) -> Result<Restored, MigrationError> {
        if self.in_tick {
            return Err(MigrationError::TickUnderWay);
        }
        let mut bytes = Vec::with_capacity(256);
        self.save(&[], &mut bytes);
        self.save_history(&mut bytes);
        let (saved, history) = postcard::from_bytes(&bytes).expect("a manager reads what it has just written");
        Saved { history, ..saved }.restore(set)
    }

    /// Keeps its own memory, and takes all else from the session's state by name under the same version.
    pub(in crate::engine) fn take_place_of(&mut self, by_name: Self) {
        self.override_command(by_name.last_command());
        (self.mode, self.period, self.absent) = (by_name.mode, by_name.period, by_name.absent);
    }

    /// The name of the group last released: `None` before the first tick, and empty for the fallback.
    pub(in crate::engine) fn mode_name(&self) -> Option<&str> {
        match &self.mode {
            Mode::BeforeFirstTick => None,
            Mode::Fallback => Some(""),
            Mode::Group(group) => Some(&self.set.model().groups[*group].name),
            Mode::Removed(name) => Some(name),
        }
    }

    /// Makes `last(o)` what the vehicle really applied, as far as that is in range. False if it was so already.
    pub(crate) fn override_command(&mut self, applied: &[f64]) -> bool {
        let (domains, width) = (&self.set.program().output_domains, applied.len());
        let mut is_changed = false;
        for ((last, domain), &value) in self.registers[2 * width..3 * width].iter_mut().zip(domains).zip(applied) {
            let value = domain.nearest(if domain.is_whole() { value.round() } else { value });
            is_changed |= std::mem::replace(last, value) != value;
        }
        is_changed
    }

    /// Puts one group back in its initial state.
    pub(in crate::engine) fn reset_group(&mut self, index: usize) {
        let program = self.set.program();
        self.groups[index].location = program.first_locations[index];
        for cell in self.set.model().groups[index].automaton.cells() {
            let register = program.places.of(cell.term) as usize;
            self.registers[register] = program.initial_registers[register];
        }
    }

    /// Appends a [`Saved`] without building one, as a vehicle may ask for it in every tick.
    pub(in crate::engine) fn save(&self, marks: &[(&str, u32)], bytes: &mut Vec<u8>) {
        let model = self.set.model();
        let put_shapes = |bytes: &mut _, ports: &[Port]| ports.iter().for_each(|it| put(bytes, (&it.name, it.length)));
        put(bytes, model.inputs.len() + usize::from(self.period.is_some()) + marks.len());
        put_shapes(bytes, &model.inputs);
        marks.iter().for_each(|mark| put(bytes, mark));
        if let Some(period) = self.period {
            put(bytes, (format_args!("{PERIOD_MARK}{}", period.as_nanos()), 0_u32));
        }
        put(bytes, model.outputs.len());
        put_shapes(bytes, &model.outputs);
        put(bytes, (self.last_command(), self.mode_name()));
        let written = model.groups.iter().enumerate().filter(|(_, group)| group.automaton.is_written());
        put(bytes, written.clone().count() + self.absent.len());
        for (index, Group { name, automaton, .. }) in written {
            let is_retired = self.is_retired(index);
            put(bytes, (name, self.location_name(index), automaton.clocks.len() + usize::from(is_retired)));
            automaton.clocks.iter().for_each(|it| put(bytes, (&it.name, self.value(it.term) as u64 - 1)));
            if is_retired {
                put(bytes, (RETIRED_MARK, 0_u64));
            }
            put(bytes, automaton.variables.len());
            automaton.variables.iter().for_each(|it| put(bytes, (&it.name, self.value(it.term))));
        }
        self.absent.iter().for_each(|group| put(bytes, group));
    }

    /// Appends the [`SavedLet`]s.
    pub(in crate::engine) fn save_history(&self, bytes: &mut Vec<u8>) {
        let (model, program) = (self.set.model(), self.set.program());
        put(bytes, model.remembering.len());
        for Remembering { name, histories } in &model.remembering {
            put(bytes, (name, histories.len()));
            for index in histories.iter().map(|&index| index as usize) {
                let state = &self.registers[program.stores[index].registers()];
                put(bytes, SavedMemory::of(model.histories[index].function, state));
            }
        }
    }
}

fn by_name(ports: &[Port]) -> HashMap<&str, &Port> {
    ports.iter().map(|port| (port.name.as_str(), port)).collect()
}

impl Saved<'_> {
    pub(in crate::engine) fn restore(&self, set: &PolicySet) -> Result<Restored, MigrationError> {
        let mut manager = Manager::new(set);
        let inputs = by_name(&set.model().inputs);
        for (name, length) in &self.inputs {
            if inputs.get(name).is_some_and(|port| port.length != *length) {
                return Err(MigrationError::Input(name.to_string()));
            }
        }
        manager.period = match (self.period(), set.tick()) {
            (Some(session), Some(version)) if session != version => {
                return Err(MigrationError::Tick { session, version });
            }
            (session, version) => version.or(session),
        };
        self.restore_command(&mut manager, set)?;
        let dropped_latches = self.restore_history(&mut manager, set);

        let indices: HashMap<&str, usize> = set.groups().zip(0..).collect();
        let (mut absent, mut revived) = (Vec::new(), None);
        for saved in &self.groups {
            // To the vehicle, a version that computes a group in its place lacks that group.
            let is_replaced = |group: &Group| group.is_computed() && !group.automaton.is_written();
            match indices.get(&*saved.name).filter(|&&index| !is_replaced(&set.model().groups[index])) {
                Some(&index) if set.model().groups[index].automaton.is_written() => {
                    saved.restore(&mut manager, set, index)?;
                }
                Some(_) => revived = revived.or_else(|| saved.is_retired().then(|| saved.name.to_string())),
                None => absent.extend(saved.is_retired().then(|| saved.to_static())),
            }
        }
        manager.absent = absent.into();
        manager.mode = match self.mode {
            None => Mode::BeforeFirstTick,
            Some("") => Mode::Fallback,
            Some(name) => indices.get(name).map_or_else(|| Mode::Removed(name.into()), |&group| Mode::Group(group)),
        };
        Ok(Restored { manager, dropped_latches, revived })
    }

    fn period(&self) -> Option<Duration> {
        self.inputs.iter().find_map(|(name, _)| name.strip_prefix(PERIOD_MARK)?.parse().ok()).map(Duration::from_nanos)
    }

    /// Gives the `let`s whose latch is not false, and has no place in `set`.
    fn restore_history(&self, manager: &mut Manager, set: &PolicySet) -> Vec<String> {
        let (model, mut dropped_latches) = (set.model(), Vec::new());
        let lets: HashMap<_, _> = model.remembering.iter().map(|it| (&*it.name, &*it.histories)).collect();
        // Before the first tick nothing is remembered, and `prev` starts as the new version says.
        for SavedLet { name, memories } in self.history.iter().filter(|_| self.mode.is_some()) {
            let histories = lets.get(name).copied().unwrap_or_default();
            let functions = histories.iter().map(|&index| model.histories[index as usize].function);
            if functions.eq(memories.iter().map(SavedMemory::function)) {
                for (memory, &index) in memories.iter().zip(histories) {
                    let store = set.program().stores[index as usize];
                    memory.restore(store.memory, &mut manager.registers[store.registers()]);
                }
            } else if memories.iter().any(SavedMemory::is_held_latch) {
                dropped_latches.push((*name).to_owned());
            }
        }
        dropped_latches
    }

    fn restore_command(&self, manager: &mut Manager, set: &PolicySet) -> Result<(), MigrationError> {
        let mut outputs = by_name(&set.model().outputs);
        let mut values = self.command.as_slice();
        for &(name, length) in &self.outputs {
            let port = outputs.remove(name).filter(|port| port.length == length);
            let port = port.ok_or_else(|| MigrationError::Output(name.to_owned()))?;
            let (channel, rest) = values.split_at(length as usize);
            values = rest;
            // Before the first tick, `last` is the fallback of whichever version runs.
            if self.mode.is_some() {
                manager.registers[2 * set.fallback().len()..][port.range()].copy_from_slice(channel);
            }
        }
        outputs.into_keys().min().map_or(Ok(()), |added| Err(MigrationError::Output(added.to_owned())))
    }
}

impl SavedGroup<'_> {
    fn restore(&self, manager: &mut Manager, set: &PolicySet, index: usize) -> Result<(), MigrationError> {
        let automaton = &set.model().groups[index].automaton;
        let Some(location) = automaton.locations.iter().position(|location| *location.name == *self.location) else {
            return Err(MigrationError::Location { group: self.name.to_string(), location: self.location.to_string() });
        };
        manager.groups[index].location = set.program().first_locations[index] + location as u32;
        let mut keep = |cells: &[Cell], name: &str, value: f64| {
            if let Some(cell) = cells.iter().find(|cell| *cell.name == *name) {
                manager.registers[set.program().places.of(cell.term) as usize] = value;
            }
        };
        self.clocks.iter().for_each(|(name, ticks)| keep(&automaton.clocks, name, (*ticks).min(1 << 53) as f64 + 1.0));
        self.variables.iter().for_each(|(name, value)| keep(&automaton.variables, name, *value));
        Ok(())
    }
}
