//! What the writer must know of the terms: when each can be computed, what the user calls it, and what it can be.

use std::collections::{HashMap, HashSet};

use super::code::Kind;
use crate::engine::PolicySet;
use crate::policy::Span;
use crate::policy::channel::{Port, ValueType};
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::history::Memory;
use crate::policy::interval::Interval;
use crate::policy::model::{Defined, Group, Model};
use crate::policy::ranges::{Health, ranges, ranges_given};
use crate::policy::term::{Reads, Source, Term, TermId, Terms};

/// A shorter array is not worth a look of its own.
const SHORTEST_SCAN: u32 = 8;
/// A term of no more operations is computed where it is used, however often that is.
const SLIGHT_EFFORT: u32 = 2;

/// The parts of a tick, in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// What all groups need of the input. Only this part sees the input itself.
    Input,
    /// What a group does without any output.
    Admission,
    /// What all groups need of the outputs of the vehicle's groups.
    Proposals,
    /// What a group computes for itself.
    Judgement,
}

/// Where values lie side by side.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    /// By its place among the channels of the source.
    Channel(Source, usize),
    Bank(usize),
}

/// What terms must have in common for one piece of C to compute them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    Constant,
    /// A clock or a variable.
    Cell,
    Read(Place),
    Reduce(Reduction, Place, u32),
    Apply(Function),
    If,
    Fold(Fold),
    Sweep(u32),
}

/// A `let` that computes something.
pub struct Let {
    /// Its place among the model's definitions.
    pub definition: usize,
    pub terms: Vec<TermId>,
    pub is_array: bool,
    pub stage: Stage,
}

/// History functions of one `let` that differ only in what they read, as those of a generator do. One loop advances them.
pub struct Bank {
    pub definition: usize,
    /// Places among the model's history functions.
    pub histories: Vec<usize>,
    pub memory: Memory,
}

#[derive(Clone, Copy, Default)]
struct Facts {
    is_truth: bool,
    /// It needs more than the input and the vehicle's outputs.
    is_of_group: bool,
    /// Equal for terms that differ only in constants and indices.
    shape: usize,
    /// How deep history nests in it.
    history_depth: usize,
    uses: u32,
    /// Its operations, apart from those that a `let` names. `u32::MAX` if it has a loop, or reads an array of the input.
    effort: u32,
}

pub struct Plan<'a> {
    pub set: &'a PolicySet,
    pub model: &'a Model,
    /// The model's, and each `let` that is a truth value as a condition.
    pub terms: Terms,
    pub lets: Vec<Let>,
    /// Each stands after those that it reads.
    pub banks: Vec<Bank>,
    /// What each term can be in any tick.
    pub ranges: Vec<Interval>,
    /// And in one in which each value of each [scan](is_scan) is in range or `inf`. `None` if there is no scan.
    pub plain_ranges: Option<Vec<Interval>>,
    facts: Vec<Facts>,
    /// The bank of each history function that some group reads, and its place there.
    bank_places: HashMap<usize, (usize, usize)>,
    line_starts: Vec<u32>,
}

/// An input like the ranges of a lidar. It is mostly plain, and one quick look that finds so saves all other checks.
pub fn is_scan(port: &Port) -> bool {
    port.length >= SHORTEST_SCAN && !port.domain.is_whole() && port.domain.low >= 0.0
}

impl<'a> Plan<'a> {
    pub fn new(set: &'a PolicySet) -> Self {
        let (model, mut terms) = (set.model(), set.model().terms.reopened());
        let defined = model.definitions.iter().map(|definition| match definition.value {
            Defined::Number(term) => (vec![term], false),
            Defined::Truth(term) => (vec![terms.condition(term)], false),
            Defined::List(list) => (terms[list].to_vec(), true),
            Defined::Other => (Vec::new(), false),
        });
        let defined: Vec<_> = defined.collect();
        let ranges = ranges(model, &terms, Health::Any);
        let plain = |port: &Port| is_scan(port).then(|| Interval::new(port.domain.low, f64::INFINITY));
        let line_starts = set.text().match_indices('\n').map(|(newline, _)| newline as u32 + 1);
        let mut plan = Self {
            set,
            model,
            plain_ranges: model.inputs.iter().any(is_scan).then(|| ranges_given(model, &terms, &ranges, plain)),
            ranges,
            terms,
            lets: Vec::new(),
            banks: Vec::new(),
            facts: Vec::new(),
            bank_places: HashMap::new(),
            line_starts: line_starts.collect(),
        };
        plan.find_facts(&defined.iter().flat_map(|(terms, _)| terms).copied().collect());
        plan.count_uses();
        plan.fill_banks();
        for (definition, (terms, is_array)) in defined.into_iter().enumerate() {
            let is_computed = terms.iter().any(|&term| !plan.is_given(term));
            if let Some(stage) = terms.iter().map(|&term| plan.stage(term)).max().filter(|_| is_computed) {
                plan.lets.push(Let { definition, terms, is_array, stage });
            }
        }
        plan
    }

    /// The term's arguments, and the history function whose window it reads.
    fn parts(&self, term: TermId) -> impl Iterator<Item = TermId> {
        let window = self.terms[term].array().and_then(|array| match array.source {
            Source::Window(history) => Some(self.model.histories[history as usize].term),
            _ => None,
        });
        self.terms.arguments(term).chain(window)
    }

    fn find_facts(&mut self, named: &HashSet<TermId>) {
        let mut shapes = HashMap::new();
        for term in self.terms.ids() {
            let (of, model) = (|term: TermId| self.facts[term.0 as usize], self.model);
            let is_truth = match self.terms[term] {
                Term::Apply(function, ..) => function.gives_truth(),
                Term::Fold(fold, _) => matches!(fold, Fold::Any | Fold::All),
                Term::If(_, then, otherwise) => of(then).is_truth || of(otherwise).is_truth,
                Term::Read(Source::Window(_), _) => false,
                Term::Read(source, slot) => model.domain(source, slot).value_type == ValueType::Bool,
                Term::Recall(history, ..) => {
                    matches!(
                        model.histories[history as usize].memory,
                        Memory::Since { .. } | Memory::Previous { is_truth: true, .. }
                    )
                }
                _ => false,
            };
            let source = self.terms[term].array().map(|array| array.source);
            let is_of_group = self.terms.reads(term).any(Reads::OUTPUT | Reads::CLOCK | Reads::VARIABLE)
                || matches!(source, Some(Source::Proposal(group)) if model.groups[group as usize].is_computed())
                || self.parts(term).any(|part| of(part).is_of_group);
            let outline = match self.terms[term] {
                Term::Read(Source::Window(_), _) | Term::Recall(..) | Term::Released(_) => None,
                Term::Reduce(_, array, _) if matches!(array.source, Source::Window(_)) => None,
                _ => Some(self.operation(term)),
            };
            let mut parts: Vec<_> = self.terms.arguments(term).map(|part| of(part).shape).collect();
            parts.dedup();
            let known_shapes = shapes.len();
            let shape = *shapes.entry((outline, parts)).or_insert(known_shapes);
            let history_depth = self.parts(term).map(|part| of(part).history_depth).max().unwrap_or(0)
                + usize::from(matches!(self.terms[term], Term::Recall(..)));
            let effort = match self.terms[term] {
                Term::Reduce(..) | Term::Fold(..) | Term::Sweep(..) => u32::MAX,
                _ if self.is_element_of_input(term) => u32::MAX,
                _ if self.is_given(term) => 0,
                _ => {
                    let unnamed =
                        self.terms.arguments(term).filter(|&part| self.is_given(part) || !named.contains(&part));
                    unnamed.fold(1, |sum: u32, part| sum.saturating_add(of(part).effort))
                }
            };
            self.facts.push(Facts { is_truth, is_of_group, shape, history_depth, uses: 0, effort });
        }
    }

    /// Counts the uses by what the groups decide with. Claims and explanations are not compiled.
    fn count_uses(&mut self) {
        for root in self.model.groups.iter().flat_map(deciding_terms) {
            self.facts[root.0 as usize].uses += 1;
        }
        for term in (0..self.terms.len() as u32).rev().map(TermId) {
            let uses = self.facts[term.0 as usize].uses;
            // A comparison is written anew for each use, so that its sides are used as often.
            let is_comparison = matches!(self.terms[term], Term::Apply(function, ..) if is_comparison(function));
            let parts: Vec<_> = self.parts(term).collect();
            for part in parts {
                let counted = &mut self.facts[part.0 as usize].uses;
                *counted = counted.saturating_add(if is_comparison { uses } else { uses.min(1) });
            }
        }
    }

    fn fill_banks(&mut self) {
        let definitions: HashMap<_, _> = self.model.definitions.iter().map(|it| &it.name).zip(0..).collect();
        for remembering in &self.model.remembering {
            let facts = |history: usize| self.facts[self.model.histories[history].term.0 as usize];
            let mut histories: Vec<_> = remembering.histories.iter().map(|&history| history as usize).collect();
            histories.retain(|&history| facts(history).uses > 0);
            histories.sort_by_key(|&history| (facts(history).history_depth, history));
            let mut banks = HashMap::new();
            for history in histories {
                let (memory, definition) = (self.model.histories[history].memory, definitions[&remembering.name]);
                let likeness = (facts(history).history_depth, facts(history).shape, format!("{memory:?}"));
                let bank = *banks.entry(likeness).or_insert_with(|| {
                    self.banks.push(Bank { definition, histories: Vec::new(), memory });
                    self.banks.len() - 1
                });
                self.bank_places.insert(history, (bank, self.banks[bank].histories.len()));
                self.banks[bank].histories.push(history);
            }
        }
    }

    pub fn operation(&self, term: TermId) -> Operation {
        match self.terms[term] {
            // Only claims say who was released.
            Term::Constant(_) | Term::Released(_) => Operation::Constant,
            Term::Clock | Term::Variable => Operation::Cell,
            Term::Read(..) | Term::Recall(..) => Operation::Read(self.place(term).0),
            Term::Reduce(reduction, array, _) => Operation::Reduce(reduction, self.place(term).0, array.length),
            Term::Apply(function, ..) => Operation::Apply(function),
            Term::If(..) => Operation::If,
            Term::Fold(fold, _) => Operation::Fold(fold),
            Term::Sweep(sweep, _) => Operation::Sweep(sweep),
        }
    }

    /// Where the first value lies that a read, a reduction or a history function gives or takes.
    pub fn place(&self, term: TermId) -> (Place, usize) {
        let in_bank = |history: u32, slot: u32| {
            let (bank, place) = self.bank_places[&(history as usize)];
            (Place::Bank(bank), place * self.banks[bank].values_each() + slot as usize)
        };
        match (self.terms[term], self.terms[term].array()) {
            (Term::Recall(history, ..), _) => in_bank(history, 0),
            (_, Some(array)) if let Source::Window(history) = array.source => in_bank(history, array.start),
            (_, Some(array)) => {
                let ports = self.model.ports(array.source);
                let port = ports.partition_point(|port| port.range().end <= array.start as usize);
                (Place::Channel(array.source, port), (array.start - ports[port].start) as usize)
            }
            _ => unreachable!("only a term that reads has a place"),
        }
    }

    /// Whether it is there without being computed.
    pub fn is_given(&self, term: TermId) -> bool {
        matches!(self.terms[term], Term::Constant(_) | Term::Read(..) | Term::Recall(..) | Term::Clock | Term::Variable)
    }

    pub fn is_element_of_input(&self, term: TermId) -> bool {
        matches!(self.terms[term], Term::Read(Source::Input, _))
            && matches!(self.place(term).0, Place::Channel(_, port) if self.model.inputs[port].is_array)
    }

    /// Whether the first stage that can compute it had better do so, and keep it in the manager.
    pub fn is_worth_keeping(&self, term: TermId) -> bool {
        let effort = self.facts[term.0 as usize].effort;
        effort == u32::MAX || (effort > SLIGHT_EFFORT && self.is_shared(term))
    }

    /// The first stage that can compute it.
    pub fn stage(&self, term: TermId) -> Stage {
        if self.facts[term.0 as usize].is_of_group {
            Stage::Judgement
        } else if self.terms.reads(term).any(Reads::PROPOSAL) {
            Stage::Proposals
        } else {
            Stage::Input
        }
    }

    pub fn is_truth(&self, term: TermId) -> bool {
        self.facts[term.0 as usize].is_truth
    }

    pub fn is_shared(&self, term: TermId) -> bool {
        self.facts[term.0 as usize].uses > 1
    }

    pub fn is_used(&self, term: TermId) -> bool {
        self.facts[term.0 as usize].uses > 0
    }

    pub fn are_alike(&self, terms: &[TermId]) -> bool {
        terms.windows(2).all(|pair| self.facts[pair[0].0 as usize].shape == self.facts[pair[1].0 as usize].shape)
    }

    /// The type that holds each of these terms in any tick.
    pub fn kind(&self, terms: impl IntoIterator<Item = TermId> + Clone) -> Kind {
        if !terms.clone().into_iter().all(|term| self.is_truth(term)) {
            Kind::Number
        } else if terms.into_iter().any(|term| self.ranges[term.0 as usize].nan) {
            Kind::Truth
        } else {
            Kind::Flag
        }
    }

    pub fn words(&self, span: Span) -> String {
        span.words(self.set.text())
    }

    /// `line 7: ` and then the `words`.
    pub fn cite(&self, span: Span, words: &str) -> String {
        format!("line {}: {words}", self.line_starts.partition_point(|&start| start <= span.start) + 1)
    }
}

impl Bank {
    pub fn values_each(&self) -> usize {
        if let Memory::Window { length } = self.memory { length as usize } else { 1 }
    }
}

pub fn is_comparison(function: Function) -> bool {
    matches!(function, Function::Less | Function::AtMost | Function::Equal)
}

/// A guard comes twice, as it is asked both before and after the outputs.
fn deciding_terms(group: &Group) -> impl Iterator<Item = TermId> {
    let rules = group.suspensions.iter().chain(&group.requirements).map(|rule| rule.condition);
    let transitions = group.automaton.transitions().flat_map(|to| to.assigned_values().chain([to.guard; 2]));
    rules.chain(transitions).chain(group.emitted())
}
