//! A manager that is bound to a vehicle: it speaks the vehicle's own layout, and can say why the mode changed.

pub mod layout;
mod prospect;

use std::borrow::Cow;
use std::sync::Arc;

use self::layout::{Binding, Layout, Misfit};
use super::explain::claims::{Released, explain_claim};
use super::explain::grounds::Grounds;
use super::explain::journal::Journal;
use super::manager::{Manager, TickError};
use super::set::PolicySet;
use super::state::migration::MigrationError;
use super::verdict::Verdict;
use crate::policy::channel::{Domain, Port};
use crate::policy::model::Selection;
use crate::policy::world::Sense;

/// The name that stands for the fallback where a group's name would. It is a keyword, so no group has it.
pub(crate) const FALLBACK: &str = "fallback";

/// The most groups that the cause of one mode change speaks of.
const MAX_EXPLAINED_GROUPS: usize = 8;

/// Why a vehicle stays on the version that it has.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum CannotMove {
    /// This lasts as long as the session and the version do.
    #[error("the session's layout does not fit the new version: {0}")]
    Layout(#[from] Misfit),
    #[error(transparent)]
    State(#[from] MigrationError),
}

/// An output that a release may hang on, and that was not to be had.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Lack {
    /// Its group's place in the set.
    pub group: usize,
    /// Whether a computed group reads one that is lacking.
    pub is_read: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct BoundManager {
    manager: Manager,
    layout: Arc<Layout>,
    input_width: usize,
    binding: Binding,
    /// Values in the set's order, where that is not the vehicle's.
    reordered: Vec<f64>,
    journal: Journal,
    is_lean: bool,
    /// Whether the last input was finite and in range throughout.
    is_sound: bool,
    /// The group released before the last release. `Err` has the name of one that the set no longer has.
    previous: Result<Option<usize>, String>,
}

impl BoundManager {
    pub fn new(manager: Manager, layout: Arc<Layout>) -> Result<Self, Misfit> {
        Ok(Self {
            binding: Binding::new(&layout, manager.set())?,
            manager,
            input_width: layout.input_width(),
            layout,
            reordered: Vec::new(),
            journal: Journal::default(),
            is_lean: false,
            is_sound: false,
            previous: Ok(None),
        })
    }

    /// The same vehicle in another state, which may be of another version.
    pub(super) fn with_state(&self, manager: Manager) -> Result<Self, Misfit> {
        Ok(Self { is_lean: self.is_lean, ..Self::new(manager, self.layout.clone())? })
    }

    /// An input that has been checked, in the set's order.
    pub(super) fn input_of_set(&self, input: &[f64]) -> Vec<f64> {
        self.binding.input_of_set(input)
    }

    /// The state after one more tick, in which no group has an output. Call it between ticks.
    pub(super) fn after_trial(&self, input: &[f64]) -> Manager {
        let mut state = self.manager.clone();
        let _ = state.input(&self.input_of_set(input));
        let _ = state.skip();
        state
    }

    /// Keeps an input only if a claim or a world reads it, or it has a value that is broken or infinite, which is all that
    /// explanations need of it.
    pub fn lean(self) -> Self {
        Self { is_lean: true, ..self }
    }

    pub fn manager(&self) -> &Manager {
        &self.manager
    }

    pub fn set(&self) -> &PolicySet {
        self.manager.set()
    }

    pub fn layout(&self) -> &Arc<Layout> {
        &self.layout
    }

    pub fn migrate(&mut self, set: &PolicySet) -> Result<(), CannotMove> {
        let binding = Binding::new(&self.layout, set)?;
        self.manager.migrate(set)?;
        self.binding = binding;
        self.journal.clear();
        Ok(())
    }

    /// Puts one of the set's groups back in its initial state. Call it between ticks.
    pub fn reset_group(&mut self, group: usize) {
        self.manager.reset_group(group);
    }

    /// Starts afresh under the same version. Call it between ticks.
    pub fn restart(&mut self) {
        self.manager = Manager::new(self.manager.set());
        self.journal.clear();
    }

    pub fn check_input(&self, values: &[f64]) -> Result<(), TickError> {
        let (expected, found) = (self.input_width, values.len());
        if expected == found { Ok(()) } else { Err(TickError::InputLength { expected, found }) }
    }

    /// Begins a tick, and says for each of the vehicle's groups whether it is suspended.
    pub fn input(&mut self, values: &[f64]) -> Result<Vec<bool>, TickError> {
        self.begin(values).map(|()| self.suspended().collect())
    }

    pub fn begin(&mut self, values: &[f64]) -> Result<(), TickError> {
        self.check_input(values)?;
        let values = if self.binding.inputs.is_identity() {
            values
        } else {
            self.reordered.clear();
            self.binding.inputs.gather(values, &mut self.reordered);
            &self.reordered
        };
        self.manager.input(values)?;
        let is_sound = |port: &Port| match self.manager.has_infinity(port.start) {
            Some(truth) => truth == 0.0,
            None => values[port.range()].iter().all(|&value| port.domain.admits(value)),
        };
        let set = self.manager.set();
        self.is_sound = set.model().inputs.iter().all(is_sound);
        let is_needless = self.is_lean && !set.watch().reads_input && self.is_sound;
        self.journal.begin(if is_needless { &[] } else { values });
        Ok(())
    }

    /// The places of the set's inputs that read as NaN in the tick that was begun last, in any element.
    pub fn invalid_inputs(&self) -> impl Iterator<Item = usize> {
        let ports = self.set().model().inputs.iter().enumerate();
        ports
            .take_while(|(_, port)| port.range().end <= self.journal.input.len())
            .filter(|(_, port)| self.manager.has_infinity(port.start).is_none_or(f64::is_nan))
            .filter(|(_, port)| port.domain.any_reads_as_nan(&self.journal.input[port.range()]))
            .map(|(place, _)| place)
    }

    /// The input of the tick that was begun last, in the set's order, unless it is [not kept](Self::lean).
    pub fn last_input(&self) -> &[f64] {
        &self.journal.input
    }

    /// The flags of the tick that was begun last.
    pub fn suspended(&self) -> impl Iterator<Item = bool> {
        let is_suspended = |group: usize| self.manager.groups[group].verdict.is_suspended();
        self.binding.in_set.iter().map(move |group| group.is_none_or(is_suspended))
    }

    /// Ends the tick, with no outputs at all for `None`, and says whether the mode changed.
    pub fn release(&mut self, outputs: Option<&[impl AsRef<[f64]>]>) -> Result<bool, TickError> {
        let expected = self.layout.groups.len();
        if let Some(found) = outputs.map(<[_]>::len).filter(|&found| found != expected) {
            return Err(TickError::GroupCount { expected, found });
        }
        let width = self.manager.set().fallback().len();
        let given = |group: usize| {
            outputs.zip(self.binding.in_layout.get(group)).map_or(&[][..], |(outputs, &place)| outputs[place].as_ref())
        };
        // An output of the wrong length is malformed in any order, and passes as it is.
        let needs_reordering = |output: &[f64]| !self.binding.outputs.is_identity() && output.len() == width;
        let mut starts = Vec::new();
        if !self.binding.outputs.is_identity() {
            self.reordered.clear();
            for output in (0..self.binding.in_layout.len()).map(given) {
                starts.push(self.reordered.len());
                if needs_reordering(output) {
                    self.binding.outputs.gather(output, &mut self.reordered);
                }
            }
        }
        let output_of = |group| match given(group) {
            output if needs_reordering(output) => &self.reordered[starts[group]..][..width],
            output => output,
        };
        self.previous = match (self.manager.released_group(), self.manager.mode_name()) {
            (None, Some(removed)) if !removed.is_empty() => Err(removed.to_owned()),
            (group, _) => Ok(group),
        };
        self.journal.clear();
        let output_at = |group| outputs.map(|_| output_of(group));
        Ok(self.manager.release_observed(output_at, |step| self.journal.note(&step))?.mode_changed())
    }

    /// Ends the tick with outputs that were given for another version's flags, and so are `None` where it suspended a
    /// group. If the release may hang on one of those, this says so.
    pub fn release_in_part(&mut self, outputs: &[Option<&[f64]>]) -> Result<Option<Lack>, TickError> {
        let is_read = |group| self.set().program().proposals.iter().any(|&(read, _)| read == group);
        let lacking = self.binding.in_set.iter().zip(self.suspended().zip(outputs));
        let lacking =
            lacking.filter_map(|(group, (is_suspended, output))| group.filter(|_| !is_suspended && output.is_none()));
        let doubts: Vec<_> = lacking.map(|group| (group, is_read(group), self.manager.could_accept(group))).collect();
        let incumbent = self.released_group().filter(|_| self.set().model().selection == Selection::Sticky);
        self.release(Some(&outputs.iter().map(|output| output.unwrap_or_default()).collect::<Vec<_>>()))?;
        let released = self.released_group();
        let would_win = |group| {
            incumbent == Some(group) || released.is_none_or(|released| group < released && incumbent != Some(released))
        };
        let matters = |&&(group, is_read, could_accept): &&_| is_read || (could_accept && would_win(group));
        let is_read = doubts.iter().any(|&(_, is_read, _)| is_read);
        Ok(doubts.iter().filter(matters).map(|&(group, ..)| group).min().map(|group| Lack { group, is_read }))
    }

    /// The places of the claims that the last tick has broken.
    pub fn broken_claims(&self) -> Vec<usize> {
        self.set().watch().broken(&self.manager, (&self.journal.input, self.is_sound), Released::by(&self.manager))
    }

    /// Likewise, had this version released what `driver` has in the same tick.
    pub fn claims_broken_by(&self, driver: &Self) -> Vec<usize> {
        let mut command = Vec::new();
        self.binding.outputs.gather(&driver.borrow_command(), &mut command);
        let group = self.set().groups().position(|group| group == driver.group());
        let released = Released { command: &command, group, is_fallback: driver.released_group().is_none() };
        self.set().watch().broken(&self.manager, (&self.journal.input, self.is_sound), released)
    }

    /// Gives each sense of the set's world with what it read as in the last tick, until `heed` fails.
    pub fn for_each_reading<E>(&self, heed: impl FnMut(&Sense, f64) -> Result<(), E>) -> Result<(), E> {
        self.set().watch().for_each_reading(&self.manager, &self.journal.input, heed)
    }

    /// Who drove in the last tick, and the values in a claim.
    pub fn explain_claim(&self, claim: usize) -> String {
        explain_claim(&self.manager, &self.journal.input, claim)
    }

    /// A well-formed output that is not the fallback, to try a version with where no controller has given one.
    pub fn trial_output(&self) -> Vec<f64> {
        let away = |(&rest, domain): (&f64, &Domain)| match domain.nearest(rest + 1.0) {
            above if above != rest => above,
            _ => domain.nearest(rest - 1.0),
        };
        let output: Vec<_> = self.set().fallback().iter().zip(&self.set().program().output_domains).map(away).collect();
        self.binding.outputs.scatter(&output).into_owned()
    }

    /// Takes a finite command of the right length as the last one, between ticks. False if it was so already.
    pub fn override_command(&mut self, applied: &[f64]) -> bool {
        self.reordered.clear();
        self.binding.outputs.gather(applied, &mut self.reordered);
        self.manager.override_command(&self.reordered)
    }

    pub fn command(&self) -> Vec<f64> {
        self.borrow_command().into_owned()
    }

    pub fn borrow_command(&self) -> Cow<'_, [f64]> {
        self.binding.outputs.scatter(self.manager.last_command())
    }

    pub fn fallback(&self) -> Vec<f64> {
        self.binding.outputs.scatter(self.set().fallback()).into_owned()
    }

    pub fn fallback_steps(&self) -> Vec<f64> {
        match self.set().fallback_steps() {
            [] => Vec::new(),
            steps => self.binding.outputs.scatter(steps).into_owned(),
        }
    }

    /// The place in the set of the group last released.
    pub fn released_group(&self) -> Option<usize> {
        self.manager.released_group()
    }

    /// The name of the group last released, or empty.
    pub fn group(&self) -> &str {
        self.manager.mode_name().unwrap_or_default()
    }

    /// The name of the group last released, or `fallback`; `None` before the first tick.
    pub fn mode(&self) -> Option<&str> {
        self.manager.mode_name().map(|name| if name.is_empty() { FALLBACK } else { name })
    }

    /// The mode before the last release: a place in the set, `None` for the fallback, or a removed group's name.
    pub fn previous_group(&self) -> Result<Option<usize>, &str> {
        self.previous.as_ref().copied().map_err(String::as_str)
    }

    pub fn previous_mode(&self) -> &str {
        let name = |group: usize| &*self.set().model().groups[group].name;
        self.previous_group().map_or_else(|removed| removed, |group| group.map_or(FALLBACK, name))
    }

    /// The last verdict and the location of each of the vehicle's groups.
    pub fn statuses(&self) -> impl Iterator<Item = (Verdict, &str)> {
        self.binding.in_set.iter().map(|group| match *group {
            Some(group) => (self.manager.groups[group].verdict, self.manager.location_name(group)),
            None => (Verdict::NotInSet, ""),
        })
    }

    /// What decided each group's last verdict, with the number of the transition whose guard held.
    pub fn grounds(&self) -> impl Iterator<Item = (Grounds, usize)> {
        self.journal.grounds()
    }

    pub fn explanations(&self) -> impl Iterator<Item = String> {
        (0..self.manager.groups.len()).filter_map(|group| self.journal.explain(self.set(), group))
    }

    /// Why the last release went as it did: the groups that were passed over, and the one released.
    pub fn cause(&self) -> String {
        let (groups, released) = (self.manager.groups.len(), self.released_group());
        let previous = self.previous_group().ok().flatten();
        let left = previous.filter(|&group| self.manager.groups[group].verdict != Verdict::Eligible);
        let passed_over = (0..released.unwrap_or(groups)).filter(|&group| Some(group) != left);
        let explained = left.into_iter().chain(passed_over).take(MAX_EXPLAINED_GROUPS - 1).chain(released);
        let removal = self.previous_group().err().map(|name| format!("{}: no longer in the set", name.escape_debug()));
        let causes = removal.into_iter().chain(explained.filter_map(|group| self.journal.explain(self.set(), group)));
        causes.collect::<Vec<_>>().join("; ")
    }
}
