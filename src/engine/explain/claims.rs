//! Tries claims on the tick that a manager has just ended.

use std::cell::RefCell;

use super::grounds::explain_rule;
use crate::engine::manager::Manager;
use crate::engine::set::PolicySet;
use crate::policy::model::Rule;
use crate::policy::term::{Reads, Source, Term, TermId};

thread_local! {
    /// A value for each term. The thread's sessions share it, so that their memory does not grow with their claims.
    static VALUES: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// The release that claims speak of.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Released<'a> {
    pub command: &'a [f64],
    /// `None` also for a group of another version's.
    pub group: Option<usize>,
    pub is_fallback: bool,
}

impl<'a> Released<'a> {
    pub fn by(manager: &'a Manager) -> Self {
        let group = manager.released_group();
        Self { command: manager.last_command(), group, is_fallback: group.is_none() }
    }
}

/// How to get the values of some terms after a tick.
struct Recipe {
    /// The terms that the tick has computed already, and then those that it has not, in order.
    computed: Vec<TermId>,
    remaining: Vec<TermId>,
}

impl Recipe {
    fn new(set: &PolicySet, wanted: &[TermId]) -> Self {
        let (terms, program) = (&set.model().terms, set.program());
        let is_computed = |term: TermId| {
            program.places.get(term).is_some()
                && !terms.reads(term).any(Reads::GROUP)
                && program.shared.uncertain_terms.binary_search(&term).is_err()
        };
        let remaining = terms.closure(wanted.iter().copied(), |term| !is_computed(term));
        let needed = remaining.iter().flat_map(|&term| terms.arguments(term)).chain(wanted.iter().copied());
        Self { computed: needed.filter(|&term| is_computed(term)).collect(), remaining }
    }

    /// `input` is that of the tick.
    fn follow(&self, manager: &Manager, input: &[f64], released: Released<'_>, values: &mut [f64]) {
        let (model, stores) = (manager.set.model(), &manager.set.program().stores);
        let read = |source, slot: u32| match source {
            Source::Input => input.get(slot as usize).map_or(f64::NAN, |&it| model.domain(source, slot).read(it)),
            Source::Output => model.domain(source, slot).read_output(released.command[slot as usize]),
            Source::Last => manager.registers[model.fallback.len() + slot as usize],
            Source::Window(history) => manager.registers[(stores[history as usize].first + slot) as usize],
            Source::Proposal(_) => f64::NAN,
        };
        self.computed.iter().for_each(|&term| values[term.0 as usize] = manager.value(term));
        for &term in &self.remaining {
            let value = |term: TermId| values[term.0 as usize];
            values[term.0 as usize] = match model.terms[term] {
                Term::Read(source, slot) => read(source, slot),
                Term::Reduce(reduction, array, threshold) => {
                    reduction.apply(array.range().map(|slot| read(array.source, slot as u32)), value(threshold))
                }
                Term::Released(None) => released.is_fallback.into(),
                Term::Released(Some(group)) => (released.group == Some(group as usize)).into(),
                other => model.terms.compute(other, |argument| Some(value(argument))).unwrap_or(f64::NAN),
            };
        }
    }
}

/// All the claims of a set, to be tried in every tick.
pub(in crate::engine) struct Watch {
    recipe: Recipe,
    /// Whether it needs more of the input than the tick has left in its registers.
    pub reads_input: bool,
}

impl Watch {
    pub fn new(set: &PolicySet) -> Self {
        let model = set.model();
        let recipe = Recipe::new(set, &Vec::from_iter(model.claims.iter().map(|claim| claim.rule.condition)));
        let is_input = |&term: &TermId| model.terms[term].array().is_some_and(|it| it.source == Source::Input);
        Self { reads_input: recipe.remaining.iter().any(is_input), recipe }
    }

    /// The places of those that are not true.
    pub fn broken(&self, manager: &Manager, input: &[f64], released: Released<'_>) -> Vec<usize> {
        let model = manager.set.model();
        if model.claims.is_empty() {
            return Vec::new();
        }
        VALUES.with_borrow_mut(|values| {
            values.resize(values.len().max(model.terms.len()), 0.0);
            self.recipe.follow(manager, input, released, values);
            (0..model.claims.len()).filter(|&it| values[model.claims[it].rule.condition.0 as usize] != 1.0).collect()
        })
    }
}

/// One claim, with all that explains it.
pub(crate) struct Checker<'a> {
    set: &'a PolicySet,
    rule: &'a Rule,
    recipe: Recipe,
    values: Vec<f64>,
}

impl<'a> Checker<'a> {
    pub fn new(set: &'a PolicySet, claim: usize) -> Self {
        let rule = &set.model().claims[claim].rule;
        let recipe = Recipe::new(set, &Vec::from_iter(rule.terms()));
        Self { set, rule, recipe, values: vec![0.0; set.model().terms.len()] }
    }

    /// `input` is that of the tick.
    pub fn holds(&mut self, manager: &Manager, input: &[f64]) -> bool {
        self.recipe.follow(manager, input, Released::by(manager), &mut self.values);
        self.values[self.rule.condition.0 as usize] == 1.0
    }

    /// Who drove, and the values in the claim.
    pub fn explain(&mut self, manager: &Manager, input: &[f64]) -> String {
        self.holds(manager, input);
        let mode = manager
            .mode_name()
            .filter(|name| !name.is_empty())
            .map_or("the fallback".into(), |name| format!("`{name}`"));
        let truth = if self.values[self.rule.condition.0 as usize].is_nan() { "undefined" } else { "false" };
        let claim = explain_rule(self.set, "", &self.rule.wording, input, |term| Some(self.values[term.0 as usize]));
        format!("{mode} is released and this is {truth}: {claim}")
    }
}
