//! Finds the state that can hold each group of a set back.
//!
//! From each rule a walk goes down to the history functions, and keeps track of which truth value of the part in hand
//! works against the group. `not` flips that. The grip stays sure for as long as that value alone decides the rule, as
//! one side of an `or` does in a `suspend when`. In arithmetic either value may work against the group, and the one
//! that tells of an event is taken to.

use std::collections::{HashMap, HashSet};

use super::{End, Grip, Inputs, Nature, Role, input_bit, mark};
use crate::policy::automaton::{Location, Transition};
use crate::policy::function::{Fold, Function};
use crate::policy::history::{HistoryFunction, Memory};
use crate::policy::model::{Group, Model};
use crate::policy::term::{Array, Reads, Source, Term, TermId};

/// Past this many causes, the history that a group reads is told only of the first group that reads it.
const MAX_CAUSES: usize = 1 << 14;

pub(super) struct Cause {
    pub group: usize,
    pub source: Box<str>,
    pub nature: Nature,
    pub trigger: Trigger,
    pub is_latch: bool,
    /// Over how many ticks what ends it looks back, as `historically(ack, 1s)` does. With less of a past it may end early.
    pub warm_up: u32,
    /// How it stands in a checkpoint.
    pub mark: Box<str>,
}

/// When a cause holds.
#[derive(Clone, Copy)]
pub(super) enum Trigger {
    /// A monitor is active while its event is remembered. Undefined counts as active and as inactive.
    Monitor {
        history: u32,
        while_active: bool,
        end: End,
    },
    Always,
    /// With `countdown`, the group may drive again when that clock reaches that bound.
    Location {
        group: usize,
        location: usize,
        countdown: Option<(TermId, f64)>,
    },
    Variable {
        term: TermId,
        initial: f64,
    },
}

pub(in crate::engine) struct Causes {
    /// By group, source and role.
    all: Box<[Cause]>,
    /// Where each run of those that are alike in these starts, and where the last ends.
    family_starts: Box<[usize]>,
}

impl Causes {
    pub fn of(model: &Model) -> Self {
        let mut finder = Finder::new(model);
        (0..model.groups.len()).for_each(|group| finder.visit(group));
        let mut all = finder.causes;
        fn key(cause: &Cause) -> (usize, &str, Role) {
            (cause.group, &cause.source, cause.nature.role)
        }
        all.sort_by(|a, b| key(a).cmp(&key(b)));
        let is_start = |&place: &usize| place == 0 || place == all.len() || key(&all[place - 1]) != key(&all[place]);
        Self { family_starts: (0..=all.len()).filter(is_start).collect(), all: all.into() }
    }

    pub(super) fn families(&self) -> impl Iterator<Item = &[Cause]> {
        self.family_starts.windows(2).map(|bounds| &self.all[bounds[0]..bounds[1]])
    }
}

/// A part of a rule.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Part {
    term: TermId,
    /// The truth value that works against the group, if it is known.
    against: Option<bool>,
    is_sure: bool,
}

struct Finder<'a> {
    model: &'a Model,
    /// For each term, the inputs that it reads.
    inputs: Vec<Inputs>,
    /// And over how many ticks its bounded monitors look back.
    look_backs: Vec<u32>,
    /// The groups whose proposals are read, and for each term a bit for each of them without which it is NaN.
    proposers: Vec<u32>,
    needed_proposals: Vec<u64>,
    /// For each history function, the name of its `let`.
    lets: HashMap<u32, &'a str>,
    walked: HashSet<Part>,
    causes: Vec<Cause>,
}

impl<'a> Finder<'a> {
    fn new(model: &'a Model) -> Self {
        let lets = model.remembering.iter().flat_map(|it| it.histories.iter().map(|&index| (index, &*it.name)));
        let mut finder = Self {
            model,
            inputs: Vec::new(),
            look_backs: Vec::new(),
            proposers: Vec::new(),
            needed_proposals: Vec::new(),
            lets: lets.collect(),
            walked: HashSet::new(),
            causes: Vec::new(),
        };
        for term in model.terms.ids() {
            let (inputs, needed) = (finder.inputs_read_by(term), finder.proposals_needed_by(term));
            finder.inputs.push(inputs);
            finder.look_backs.push(finder.look_back_by(term));
            finder.needed_proposals.push(needed);
        }
        finder
    }

    fn inputs_of(&self, terms: impl IntoIterator<Item = TermId>) -> Inputs {
        terms.into_iter().fold(0, |inputs, term| inputs | self.inputs[term.0 as usize])
    }

    fn inputs_read_by(&self, term: TermId) -> Inputs {
        let model = self.model;
        let own = match model.terms[term].array() {
            Some(Array { source: Source::Input, start, .. }) => {
                input_bit(model.inputs.partition_point(|port| port.range().end <= start as usize))
            }
            Some(Array { source: Source::Window(history), .. }) => {
                self.inputs_of([model.histories[history as usize].term])
            }
            _ => 0,
        };
        own | self.inputs_of(model.terms.arguments(term))
    }

    fn look_back_of(&self, terms: impl IntoIterator<Item = TermId>) -> u32 {
        terms.into_iter().map(|term| self.look_backs[term.0 as usize]).max().unwrap_or(0)
    }

    fn look_back_by(&self, term: TermId) -> u32 {
        let own = match self.model.terms[term] {
            Term::Recall(history, ..) => match self.model.histories[history as usize].memory {
                Memory::Since { high, .. } if high.is_finite() => high as u32,
                _ => 0,
            },
            _ => 0,
        };
        own.saturating_add(self.look_back_of(self.model.terms.arguments(term)))
    }

    fn warm_up(&self, trigger: Trigger) -> u32 {
        match trigger {
            Trigger::Monitor { history, .. } => {
                self.look_back_of(self.model.terms.arguments(self.model.histories[history as usize].term).take(1))
            }
            Trigger::Location { group, location, .. } => {
                let transitions = &self.model.groups[group].automaton.locations[location].transitions;
                self.look_back_of(transitions.iter().map(|it| it.guard))
            }
            Trigger::Always | Trigger::Variable { .. } => 0,
        }
    }

    fn proposals_needed_by(&mut self, term: TermId) -> u64 {
        let terms = &self.model.terms;
        if let Some(Array { source: Source::Proposal(group), .. }) = terms[term].array() {
            if !self.proposers.contains(&group) {
                self.proposers.push(group);
            }
            let place = self.proposers.iter().take(64).position(|&it| it == group);
            return place.map_or(0, |place| 1 << place);
        }
        let of = |term: TermId| self.needed_proposals[term.0 as usize];
        match terms[term] {
            Term::Apply(Function::IsNan, ..) | Term::Fold(Fold::Any | Fold::All, _) => 0,
            Term::Apply(Function::OrElse | Function::KleeneAnd | Function::KleeneOr, a, b) => of(a) & of(b),
            Term::If(condition, a, b) => of(condition) | (of(a) & of(b)),
            _ => terms.arguments(term).fold(0, |needed, argument| needed | of(argument)),
        }
    }

    fn add(&mut self, group: usize, source: String, nature: Nature, trigger: Trigger) {
        let is_latch = matches!(trigger, Trigger::Monitor { history, .. }
            if self.model.histories[history as usize].function == HistoryFunction::Latched);
        let mark = mark::spell(&self.model.groups[group].name, &source, nature).into();
        let warm_up = self.warm_up(trigger);
        self.causes.push(Cause { group, source: source.into(), nature, trigger, is_latch, warm_up, mark });
    }

    fn visit(&mut self, index: usize) {
        let (groups, group) = (&self.model.groups, &self.model.groups[index]);
        // A computed group has no output while a group that it trims is suspended.
        let needed = group.emitted().fold(0, |needed, term| needed | self.needed_proposals[term.0 as usize]);
        let trimmed = self.proposers.iter().zip(0..64).filter(|(_, bit)| needed >> bit & 1 == 1);
        let suspensions = trimmed.flat_map(|(&it, _)| &groups[it as usize].suspensions).chain(&group.suspensions);
        let rules = suspensions.map(|rule| (rule, true)).chain(group.requirements.iter().map(|rule| (rule, false)));
        let rules = rules.map(|(rule, against)| Part { term: rule.condition, against: Some(against), is_sure: true });
        let moves = group.automaton.transitions().flat_map(|to| to.assigned_values().chain([to.guard]));
        let others = group.emitted().chain(moves).map(|term| Part { term, against: None, is_sure: false });
        let parts = rules.chain(others).collect();
        if self.causes.len() < MAX_CAUSES {
            self.walked.clear();
        }
        self.walk(index, parts);
        if group.automaton.is_written() {
            self.visit_automaton(index, group);
        }
    }

    fn walk(&mut self, group: usize, mut pending: Vec<Part>) {
        let terms = &self.model.terms;
        while let Some(mut part) = pending.pop() {
            if !terms.reads(part.term).any(Reads::HISTORY) || !self.walked.insert(part) {
                continue;
            }
            let (against, is_sure) = match terms[part.term] {
                Term::Apply(Function::Not, ..) => (part.against.map(|it| !it), part.is_sure),
                Term::Apply(Function::Or | Function::KleeneOr, ..) | Term::Fold(Fold::Any, _) => {
                    (part.against, part.is_sure && part.against == Some(true))
                }
                Term::Apply(Function::And | Function::KleeneAnd, ..) | Term::Fold(Fold::All, _) => {
                    (part.against, part.is_sure && part.against == Some(false))
                }
                Term::Recall(history, p, q) => {
                    if let Memory::Since { is_negated: true, .. } = self.model.histories[history as usize].memory {
                        part.against = part.against.map(|it| !it);
                    }
                    self.visit_history(group, history, [p, q], part);
                    (part.against, false)
                }
                _ => (None, false),
            };
            let window = match terms[part.term].array() {
                Some(Array { source: Source::Window(history), .. }) => {
                    Some(self.model.histories[history as usize].term)
                }
                _ => None,
            };
            pending.extend(terms.arguments(part.term).chain(window).map(|term| Part { term, against, is_sure }));
        }
    }

    /// `part.against` is true if it is the active monitor that works against the group.
    fn visit_history(&mut self, group: usize, history: u32, [p, q]: [TermId; 2], part: Part) {
        let source = format!("`{}`", self.lets.get(&history).copied().unwrap_or_default());
        let (event, undoing) = (self.inputs_of([q]), self.inputs_of([p]));
        let (low, high) = match self.model.histories[history as usize].memory {
            Memory::Since { low, high, .. } => (low, high),
            recent => {
                let horizon = Some(if let Memory::Window { length } = recent { length } else { 1 });
                let nature = Nature { role: Role::Stop, grip: Grip::Doubtful, setting: event, releasing: 0, horizon };
                return self.add(group, source, nature, Trigger::Always);
            }
        };
        let [is_permanent, is_timer] = [p, q].map(|term| self.model.terms.constant(term).is_some());
        let active = |role, grip| {
            let end = if is_permanent { End::Never } else { End::OnInput };
            let nature = Nature { role, grip, setting: event, releasing: undoing, horizon: None };
            (nature, Trigger::Monitor { history, while_active: true, end })
        };
        let inactive = |grip| {
            let horizon = if is_timer { Some(low) } else { high.is_finite().then_some(high as u32) };
            let nature = Nature { role: Role::Start, grip, setting: undoing, releasing: event, horizon };
            (nature, Trigger::Monitor { history, while_active: false, end: End::OnInput })
        };
        let found = match (part.against, part.is_sure) {
            (Some(true), true) => [Some(active(Role::Stop, Grip::Sure)), None],
            (Some(false), true) => [Some(inactive(Grip::Sure)), Some(active(Role::Lead, Grip::Partial))],
            // One that only counts the ticks since the start is a warm-up, and is active for ever after.
            _ if is_timer => [Some(inactive(Grip::Doubtful)), None],
            (Some(false), _) => [Some(inactive(Grip::Doubtful)), Some(active(Role::Lead, Grip::Partial))],
            (Some(true) | None, _) => [Some(active(Role::Stop, Grip::Partial)), None],
        };
        found.into_iter().flatten().for_each(|(nature, trigger)| self.add(group, source.clone(), nature, trigger));
    }

    fn visit_automaton(&mut self, index: usize, group: &Group) {
        let locations = &group.automaton.locations;
        let mut entering = vec![0; locations.len()];
        for (from, location) in locations.iter().enumerate() {
            for transition in location.transitions.iter().filter(|it| it.target as usize != from) {
                entering[transition.target as usize] |= self.inputs_of([transition.guard]);
            }
        }
        for (place, location) in locations.iter().enumerate() {
            // The guards of loops count, as they decide when an `else` is reached.
            let releasing = self.inputs_of(location.transitions.iter().map(|it| it.guard));
            let found: &[_] = match (location.accepting, place) {
                (false, 0) => &[(Role::Start, Grip::Sure)],
                (false, _) => &[(Role::Stop, Grip::Sure)],
                (true, 0) => &[],
                (true, _) => &[(Role::Stop, Grip::Doubtful), (Role::Lead, Grip::Partial)],
            };
            let trigger =
                Trigger::Location { group: index, location: place, countdown: self.countdown(group, location) };
            for &(role, grip) in found {
                let nature = Nature { role, grip, setting: entering[place], releasing, horizon: None };
                self.add(index, format!("the location `{}`", location.name), nature, trigger);
            }
        }
        let guards = self.inputs_of(group.automaton.transitions().map(|it| it.guard));
        for variable in &group.automaton.variables {
            let nature =
                Nature { role: Role::Stop, grip: Grip::Doubtful, setting: guards, releasing: 0, horizon: None };
            let trigger = Trigger::Variable { term: variable.term, initial: variable.initial };
            self.add(index, format!("the variable `{}`", variable.name), nature, trigger);
        }
    }

    /// The clock and the bound of a guard such as `calm >= 30` that leads to an accepting location.
    fn countdown(&self, group: &Group, location: &Location) -> Option<(TermId, f64)> {
        let (terms, automaton) = (&self.model.terms, &group.automaton);
        let of = |transition: &Transition| match terms[transition.guard] {
            Term::Apply(Function::Less | Function::AtMost, bound, clock) => {
                automaton.clock_index(clock).and(Some((clock, terms.constant(bound)? + 1.0)))
            }
            _ => None,
        };
        location.transitions.iter().filter(|it| automaton.locations[it.target as usize].accepting).find_map(of)
    }
}
