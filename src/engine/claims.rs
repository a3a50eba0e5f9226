//! Tries a claim on the tick that a manager has just ended. No tick of a session pays for this.

use super::explain::explain_rule;
use super::manager::Manager;
use super::set::PolicySet;
use crate::policy::model::Rule;
use crate::policy::term::{Reads, Source, Term, TermId};

pub(crate) struct Checker<'a> {
    set: &'a PolicySet,
    rule: &'a Rule,
    /// The terms that the tick has computed already, and then those that it has not, in order.
    computed: Vec<TermId>,
    remaining: Vec<TermId>,
    values: Vec<f64>,
}

impl<'a> Checker<'a> {
    pub fn new(set: &'a PolicySet, claim: usize) -> Self {
        let (terms, program, rule) = (&set.model().terms, set.program(), &set.model().claims[claim].rule);
        let is_computed = |term: TermId| {
            program.places.get(term).is_some()
                && !terms.reads(term).any(Reads::GROUP)
                && program.shared.uncertain_terms.binary_search(&term).is_err()
        };
        let remaining = terms.closure(rule.terms(), |term| !is_computed(term));
        let needed = remaining.iter().flat_map(|&term| terms.arguments(term)).chain(rule.terms());
        Self {
            set,
            rule,
            computed: needed.filter(|&term| is_computed(term)).collect(),
            remaining,
            values: vec![0.0; terms.len()],
        }
    }

    /// `input` is that of the tick.
    pub fn holds(&mut self, manager: &Manager, input: &[f64]) -> bool {
        let (model, stores) = (self.set.model(), &self.set.program().stores);
        let read = |source, slot: u32| match source {
            Source::Input => model.domain(source, slot).read(input[slot as usize]),
            Source::Output => model.domain(source, slot).nearest(manager.last_command()[slot as usize]),
            Source::Last => manager.registers[model.fallback.len() + slot as usize],
            Source::Window(history) => manager.registers[(stores[history as usize].first + slot) as usize],
            Source::Proposal(_) => f64::NAN,
        };
        self.computed.iter().for_each(|&term| self.values[term.0 as usize] = manager.value(term));
        for &term in &self.remaining {
            let value = |term: TermId| self.values[term.0 as usize];
            self.values[term.0 as usize] = match model.terms[term] {
                Term::Read(source, slot) => read(source, slot),
                Term::Reduce(reduction, array, threshold) => {
                    reduction.apply(array.range().map(|slot| read(array.source, slot as u32)), value(threshold))
                }
                Term::Released(group) => (manager.released_group() == group.map(|group| group as usize)).into(),
                other => model.terms.compute(other, |argument| Some(value(argument))).unwrap_or(f64::NAN),
            };
        }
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
