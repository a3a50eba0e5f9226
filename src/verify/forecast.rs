//! Follows a session from its inputs alone, keeping every state that some well-formed outputs could have led to.

use std::collections::BTreeSet;

use super::proof::intervals::cases::{COMMON, Cases, Inputs, LOGGED};
use super::proof::intervals::machine::{Machine, Outcome, State};
use crate::engine::{Grounds, Manager, PolicySet, Verdict};
use crate::policy::model::Selection;
use crate::policy::term::Reads;

/// Past this many states at once, those of one location are merged: a clock or variable on which they differ
/// becomes a range, until it is next reset or set.
const MAX_STATES: usize = 64;
const BUDGET_PER_GROUP: u64 = 1_000_000;

#[derive(Debug, thiserror::Error)]
#[error("the guards of `{0}` depend on outputs in too many ways to follow without them")]
pub(crate) struct TooIntricate(String);

pub(crate) struct Forecast<'a> {
    set: &'a PolicySet,
    cases: Cases<'a>,
    machines: Vec<Machine<'a>>,
    /// The groups, with those that read others' outputs last.
    order: Vec<usize>,
    input: Vec<f64>,
    /// For each group, all that may have happened in the last tick.
    outcomes: Vec<Vec<Outcome>>,
    /// The groups that may have been released, with `None` for the fallback. Empty before the first tick.
    modes: BTreeSet<Option<usize>>,
    previous_modes: BTreeSet<Option<usize>>,
}

fn unanimous<T: PartialEq>(mut values: impl Iterator<Item = T>) -> Option<T> {
    let first = values.next()?;
    values.all(|value| value == first).then_some(first)
}

/// In what it reports, `None` means that the answer depends on the outputs.
impl<'a> Forecast<'a> {
    pub fn new(set: &'a PolicySet) -> Self {
        let model = set.model();
        let mut cases = Cases::new(model, Inputs::Known(Manager::new(set)));
        let machines: Vec<_> = model.groups.iter().map(|group| Machine::new(model, group, &mut cases)).collect();
        let start = |machine: &Machine<'_>| {
            vec![Outcome { verdict: Verdict::NoOutput, from: 0, fired: None, rule: None, next: machine.initial() }]
        };
        let outcomes = machines.iter().map(start).collect();
        let mut order: Vec<_> = (0..machines.len()).collect();
        order.sort_by_cached_key(|&it| {
            model.groups[it].terms().any(|term| model.terms.reads(term).any(Reads::PROPOSAL))
        });
        let (input, modes, previous_modes) = Default::default();
        Self { set, cases, machines, order, input, outcomes, modes, previous_modes }
    }

    pub fn tick(&mut self, input: &[f64]) -> Result<(), TooIntricate> {
        if let Inputs::Known(manager) = &mut self.cases.inputs {
            manager.peek(input);
        }
        input.clone_into(&mut self.input);
        self.cases.has_output.fill(None);
        for &group in &self.order {
            let (machine, outcomes) = (&self.machines[group], &mut self.outcomes[group]);
            let states = distinct_states(std::mem::take(outcomes));
            self.cases.budget = BUDGET_PER_GROUP;
            for state in &states {
                let explored = self
                    .cases
                    .explore(COMMON, |cases| machine.outcomes(cases, state).map(|found| outcomes.extend(found)));
                explored.map_err(|_| TooIntricate(machine.group.name.to_string()))?;
            }
            self.cases.has_output[group] = self.is_suspended(group).map(|is_suspended| !is_suspended);
        }
        self.previous_modes = std::mem::take(&mut self.modes);
        self.modes = self.possible_modes();
        Ok(())
    }

    fn possible_modes(&self) -> BTreeSet<Option<usize>> {
        let may_be_eligible = |group: usize| self.outcomes[group].iter().any(|end| end.verdict == Verdict::Eligible);
        let is_surely_eligible = |group: usize| self.verdict(group) == Some(Verdict::Eligible);
        let mut modes = BTreeSet::new();
        if self.set.model().selection == Selection::Sticky && !self.previous_modes.is_empty() {
            modes.extend(self.previous_modes.iter().filter(|mode| mode.is_some_and(may_be_eligible)));
            if self.previous_modes.iter().all(|mode| mode.is_some_and(is_surely_eligible)) {
                return modes;
            }
        }
        let first_sure = (0..self.machines.len()).find(|&group| is_surely_eligible(group));
        modes.extend((0..first_sure.unwrap_or(self.machines.len())).filter(|&group| may_be_eligible(group)).map(Some));
        modes.insert(first_sure);
        modes
    }

    /// The groups that may have been released, with `None` for the fallback.
    pub fn modes(&self) -> &BTreeSet<Option<usize>> {
        &self.modes
    }

    /// The command, if the inputs of this tick and the past decide it.
    pub fn command(&self) -> Option<Vec<f64>> {
        let (model, Inputs::Known(manager)) = (self.set.model(), &self.cases.inputs) else { return None };
        match unanimous(self.modes.iter())? {
            None => model.fallback_steps.is_empty().then(|| model.fallback.clone()),
            Some(group) if model.groups[*group].is_computed() => {
                let value = |term| model.terms.reads(term).only(LOGGED).then(|| manager.value(term));
                model.groups[*group].emitted().map(value).collect()
            }
            Some(_) => None,
        }
    }

    pub fn mode_changed(&self) -> Option<bool> {
        if self.previous_modes.is_empty() || (self.modes.len() == 1 && self.modes == self.previous_modes) {
            return Some(false);
        }
        self.modes.is_disjoint(&self.previous_modes).then_some(true)
    }

    pub fn is_suspended(&self, group: usize) -> Option<bool> {
        unanimous(self.outcomes[group].iter().map(|end| end.verdict.is_suspended()))
    }

    pub fn verdict(&self, group: usize) -> Option<Verdict> {
        unanimous(self.outcomes[group].iter().map(|end| end.verdict))
    }

    pub fn location(&self, group: usize) -> Option<&'a str> {
        let location = unanimous(self.outcomes[group].iter().map(|end| end.next.location))?;
        Some(&self.set.model().groups[group].automaton.locations[location].name)
    }

    /// Why the mode is what it is: each group up to the last that may have been released.
    pub fn cause(&self) -> String {
        let last = if self.modes.contains(&None) { None } else { self.modes.last().copied().flatten() };
        let groups = 0..last.map_or(self.machines.len(), |last| last + 1);
        groups.take(8).map(|group| self.explain_group(group)).collect::<Vec<_>>().join("; ")
    }

    fn explain_group(&self, group: usize) -> String {
        let ends = &self.outcomes[group];
        let certain = unanimous(ends.iter().map(|end| (end.verdict, end.from, end.reason())));
        let name = &self.machines[group].group.name;
        match (certain, self.verdict(group), &self.cases.inputs) {
            (Some((verdict, location, reason)), _, Inputs::Known(manager)) => {
                let value = |term| self.set.model().terms.reads(term).only(LOGGED).then(|| manager.value(term));
                Grounds { group, location, verdict, reason }.explain(self.set, &self.input, value)
            }
            (_, Some(verdict), _) => format!("{name}: {verdict}"),
            _ => format!("{name}: depends on its output"),
        }
    }
}

fn distinct_states(outcomes: Vec<Outcome>) -> Vec<State> {
    let mut states = Vec::new();
    for Outcome { next, .. } in outcomes {
        if !states.contains(&next) {
            states.push(next);
        }
    }
    if states.len() > MAX_STATES {
        states.sort_by_key(|state| state.location);
        states.dedup_by(|state, kept| kept.absorb(state));
    }
    states
}
