//! The tick.
//!
//! A manager is an array of registers, and a location for each group. [`Manager::input`] computes once what all groups need
//! of the input, advances the history, and marks each group as suspended or as running. A running group's verdict is
//! `NoOutput` for the time being. [`Manager::release`] first keeps the outputs that other groups read. It then judges each
//! running group in turn and steps its automaton, whether or not an earlier one is eligible, and copies the chosen output, or
//! the fallback, to where the next tick finds `last(o)`.
//!
//! The two calls alternate, and one that is out of turn changes nothing. [`phases`] has each part.

use std::hint::cold_path;
use std::time::Duration;

use super::phases::{self, Offer};
use super::program::{any_nan, execute};
use super::set::PolicySet;
use super::state::saved::SavedGroup;
use super::verdict::Verdict;
use crate::policy::automaton::Transition;
use crate::policy::model::Selection;
use crate::policy::term::TermId;

/// A call that does not fit the tick. It changes nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TickError {
    /// The input has the wrong number of values.
    #[error("expected an input of {expected} values, got {found}")]
    InputLength {
        /// The number of values in the input channels.
        expected: usize,
        /// The number given.
        found: usize,
    },
    /// There is not one output for each of the vehicle's groups.
    #[error("expected outputs for {expected} groups, got {found}")]
    GroupCount {
        /// The number of groups.
        expected: usize,
        /// The number of outputs given.
        found: usize,
    },
    /// The previous input has not been answered by a release.
    #[error("a tick is under way")]
    TickUnderWay,
    /// There is no input to answer.
    #[error("no tick is under way")]
    NoTick,
}

/// Who drove in the last tick.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Mode {
    BeforeFirstTick,
    Fallback,
    Group(usize),
    /// A group that this version of the set no longer has.
    Removed(Box<str>),
}

#[derive(Debug, Clone, Copy)]
pub(super) struct GroupState {
    /// An index into `Program::locations`.
    pub location: u32,
    /// Its place among the flags and outputs. Those of computed groups lie past the end.
    pub place: u32,
    pub verdict: Verdict,
}

/// A group's part in a tick, seen just before its state changes.
pub(super) struct Step<'a> {
    pub set: &'a PolicySet,
    pub group: usize,
    pub location: u32,
    pub verdict: Verdict,
    /// The transition whose guard held, or a number past the last transition.
    pub transition: usize,
    /// What the vehicle gave, or `None` if the tick was skipped.
    pub output: Option<&'a [f64]>,
    pub registers: &'a [f64],
}

/// One vehicle's Runtime Interchange manager. A tick is [`input`](Self::input), then [`release`](Self::release).
#[derive(Debug, Clone)]
pub struct Manager {
    pub(super) set: PolicySet,
    pub(super) registers: Box<[f64]>,
    pub(super) groups: Box<[GroupState]>,
    pub(super) mode: Mode,
    pub(super) in_tick: bool,
    /// That of the latest version that stated one.
    pub(super) period: Option<Duration>,
    /// Retired groups that this version lacks.
    pub(super) absent: Box<[SavedGroup<'static>]>,
    suspended: Box<[bool]>,
}

/// The outcome of a tick.
#[derive(Debug, Clone, Copy)]
pub struct Release<'a> {
    manager: &'a Manager,
    mode_changed: bool,
}

impl<'a> Release<'a> {
    /// One group's output, bit for bit, or the fallback.
    #[inline]
    pub fn command(&self) -> &'a [f64] {
        self.manager.last_command()
    }

    /// The group whose output the command is, or `None` for the fallback.
    pub fn group(&self) -> Option<&'a str> {
        self.group_index().map(|group| &*self.manager.set.model().groups[group].name)
    }

    /// The released group's place among [`PolicySet::groups`].
    #[inline]
    pub fn group_index(&self) -> Option<usize> {
        self.manager.released_group()
    }

    /// Whether the previous tick released another group. False in the first tick.
    #[inline]
    pub fn mode_changed(&self) -> bool {
        self.mode_changed
    }

    /// The verdict of each of [`PolicySet::groups`].
    pub fn verdicts(&self) -> impl ExactSizeIterator<Item = Verdict> + 'a {
        self.manager.verdicts()
    }
}

impl Manager {
    /// A manager with every policy in its initial state.
    pub fn new(set: &PolicySet) -> Self {
        let program = set.program();
        let mut next_places = [0, program.vehicle_groups as u32];
        let groups = set.model().groups.iter().zip(&program.first_locations).map(|(group, &location)| {
            let next = &mut next_places[usize::from(group.is_computed())];
            *next += 1;
            GroupState { location, place: *next - 1, verdict: Verdict::NoOutput }
        });
        Self {
            set: set.clone(),
            registers: program.initial_registers.clone(),
            groups: groups.collect(),
            mode: Mode::BeforeFirstTick,
            in_tick: false,
            period: set.tick(),
            absent: Box::default(),
            suspended: vec![false; program.first_locations.len()].into(),
        }
    }

    /// The set that the manager runs.
    pub fn set(&self) -> &PolicySet {
        &self.set
    }

    /// The location that each of [`PolicySet::groups`] is in. A group without locations is in `-`.
    pub fn locations(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.groups.len()).map(|group| self.location_name(group))
    }

    /// Begins a tick with the input channels' values, end to end, and says for each of
    /// [`PolicySet::vehicle_groups`] whether it is suspended.
    #[inline(always)]
    pub fn input(&mut self, values: &[f64]) -> Result<&[bool], TickError> {
        let (set, registers) = (self.set.compiled(), &mut *self.registers);
        let program = &set.program;
        if self.in_tick {
            return Err(TickError::TickUnderWay);
        }
        if values.len() != program.input_width {
            return Err(TickError::InputLength { expected: program.input_width, found: values.len() });
        }
        self.in_tick = true;
        let is_ordinary = phases::read_input(set, values, true, registers);
        let mut needs_deferred = false;
        if !is_ordinary {
            cold_path();
            execute(&program.shared.deferred, set, registers);
        }
        for group in &mut self.groups {
            let location = &program.locations[group.location as usize];
            let defined = location.on_input.as_ref().is_none_or(|block| block.run(set, registers))
                && (is_ordinary || !any_nan(&location.shared_operands, registers));
            group.verdict = if let Some(verdict) = phases::suspension(location, registers) {
                verdict
            } else if !defined {
                cold_path();
                Verdict::BadInput
            } else if program.decisions.decide(location.runs, registers) == 0 {
                needs_deferred |= location.needs_deferred;
                Verdict::NoOutput
            } else {
                Verdict::Suspended
            };
            self.suspended[group.place as usize] = group.verdict != Verdict::NoOutput;
        }
        if needs_deferred && is_ordinary {
            execute(&program.shared.deferred, set, registers);
        }
        Ok(&self.suspended[..program.vehicle_groups])
    }

    /// Ends the tick with the output of each of [`PolicySet::vehicle_groups`], which is empty if it has none, and
    /// releases one group's or the fallback.
    #[inline(always)]
    pub fn release(&mut self, outputs: &[impl AsRef<[f64]>]) -> Result<Release<'_>, TickError> {
        let expected = self.set.program().vehicle_groups;
        if outputs.len() != expected {
            return Err(TickError::GroupCount { expected, found: outputs.len() });
        }
        self.release_observed(|place| Some(outputs.get(place).map_or(&[][..], AsRef::as_ref)), |_| {})
    }

    /// Ends the tick with the fallback, as if no group had an output, not even a computed one.
    pub fn skip(&mut self) -> Result<Release<'_>, TickError> {
        self.release_observed(|_| None, |_| {})
    }

    /// `output_at` is asked for computed groups too, and gives `None` for all if the tick is skipped.
    #[inline(always)]
    pub(super) fn release_observed<'o>(
        &mut self,
        output_at: impl Fn(usize) -> Option<&'o [f64]>,
        mut observe: impl FnMut(Step<'_>),
    ) -> Result<Release<'_>, TickError> {
        if !std::mem::take(&mut self.in_tick) {
            return Err(TickError::NoTick);
        }
        let (set, registers) = (self.set.compiled(), &mut *self.registers);
        let program = &set.program;
        for &(group, first) in &program.proposals {
            let GroupState { place, verdict, .. } = self.groups[group];
            let output = output_at(place as usize).filter(|_| !verdict.is_suspended());
            phases::propose(program, output.unwrap_or_default(), first, registers);
        }
        if !program.on_proposals.is_empty() {
            execute(&program.on_proposals, set, registers);
        }
        for (index, group) in self.groups.iter_mut().enumerate() {
            let (location, output) = (group.location, output_at(group.place as usize));
            let mut observe = |verdict, transition, registers: &[f64]| {
                observe(Step { set: &self.set, group: index, location, verdict, transition, output, registers });
            };
            if group.verdict != Verdict::NoOutput {
                observe(group.verdict, usize::MAX, registers);
                continue;
            }
            let at = &program.locations[location as usize];
            let offer = output.map_or(Offer::Missing, |output| phases::offer(set, at, output, registers));
            let (verdict, transition, taken) = phases::judge(set, at, offer, registers);
            observe(verdict, transition, registers);
            group.verdict = verdict;
            if let Some(taken) = taken {
                taken.take(registers);
                group.location = taken.target;
            }
        }
        let is_eligible = |group: &GroupState| group.verdict == Verdict::Eligible;
        let chosen = match (set.model.selection, &self.mode) {
            (Selection::Sticky, &Mode::Group(incumbent)) if is_eligible(&self.groups[incumbent]) => Some(incumbent),
            _ => self.groups.iter().position(is_eligible),
        };
        match chosen.map(|group| self.groups[group]) {
            None => phases::release_fallback(set, registers),
            Some(GroupState { location, place, .. }) => {
                let output = output_at(place as usize).unwrap_or_default();
                phases::release_output(program, &program.locations[location as usize], output, registers);
            }
        }
        debug_assert!(
            self.last_command().iter().zip(&set.program.output_domains).all(|(&value, domain)| domain.admits(value)),
            "only a well-formed command is released"
        );
        let mode = chosen.map_or(Mode::Fallback, Mode::Group);
        let mode_changed = self.mode != mode && std::mem::replace(&mut self.mode, mode) != Mode::BeforeFirstTick;
        Ok(Release { manager: self, mode_changed })
    }

    /// Advances the history and computes what depends on it and the input alone, for [`value`](Self::value),
    /// without beginning a tick.
    pub(crate) fn peek(&mut self, input: &[f64]) {
        let set = self.set.compiled();
        phases::read_input(set, input, false, &mut self.registers);
        execute(&set.program.shared.deferred, set, &mut self.registers);
    }

    /// If the input that starts at this place is a scan: its [`has_infinity`](super::program::Scan::has_infinity).
    pub(super) fn has_infinity(&self, start: u32) -> Option<f64> {
        let scans = &self.set.program().shared.scans;
        let scan = scans.binary_search_by_key(&start, |scan| scan.slots.start).ok()?;
        Some(self.registers[scans[scan].has_infinity as usize])
    }

    pub(crate) fn verdicts(&self) -> impl ExactSizeIterator<Item = Verdict> {
        self.groups.iter().map(|group| group.verdict)
    }

    #[inline]
    pub(crate) fn last_command(&self) -> &[f64] {
        let width = self.set.fallback().len();
        &self.registers[2 * width..3 * width]
    }

    #[inline]
    pub(crate) fn released_group(&self) -> Option<usize> {
        match self.mode {
            Mode::Group(group) => Some(group),
            _ => None,
        }
    }

    /// A group's location, as an index among its own.
    pub(crate) fn location_index(&self, group: usize) -> usize {
        (self.groups[group].location - self.set.program().first_locations[group]) as usize
    }

    pub(super) fn location_name(&self, group: usize) -> &str {
        &self.set.model().groups[group].automaton.locations[self.location_index(group)].name
    }

    /// Whether a group is in a trap, so that it stays suspended whatever comes.
    pub(crate) fn is_retired(&self, index: usize) -> bool {
        let group = &self.set.model().groups[index];
        !group.liveness.is_live(self.location_index(index), |clock| self.value(group.automaton.clocks[clock].term))
    }

    /// The transition that the last input decided on, if the group was suspended because it leads into a trap.
    pub(crate) fn transition_into_trap(&self, index: usize) -> Option<&Transition> {
        let (program, state) = (self.set.program(), self.groups[index]);
        let compiled = &program.locations[state.location as usize];
        (state.verdict == Verdict::Suspended && phases::suspension(compiled, &self.registers).is_none())
            .then_some(())?;
        let location = &self.set.model().groups[index].automaton.locations[self.location_index(index)];
        location.transitions.get(program.decisions.decide(compiled.step_without_output, &self.registers))
    }

    /// The value last computed for a term. That of a clock is what the next guard sees.
    pub(crate) fn value(&self, term: TermId) -> f64 {
        let constant = self.set.model().terms.constant(term);
        constant.unwrap_or_else(|| self.registers[self.set.program().places.of(term) as usize])
    }
}
