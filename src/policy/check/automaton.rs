//! A group's automaton.

use std::collections::HashMap;

use super::Checker;
use super::scope::unknown;
use super::value::Value;
use crate::policy::automaton::{Automaton, Cell, Location, ONLY_LOCATION, Transition};
use crate::policy::liveness::{Liveness, MAX_EXACT_STATES, Search};
use crate::policy::syntax::{self, Name};
use crate::policy::term::{Term, TermId};
use crate::policy::{Remark, Span};

/// What a group's transitions may name.
struct Names<'a> {
    locations: HashMap<&'a str, u32>,
    clocks: Box<[Cell]>,
    variables: Box<[Cell]>,
}

impl<'a> Checker<'a> {
    /// Leaves the group's clocks and variables declared.
    pub(super) fn automaton(&mut self, group: &syntax::Group<'a>) -> Option<Automaton> {
        let names = self.declare_group_names(group);
        let mut locations: Vec<_> = group.locations.iter().map(|location| self.location(location, &names)).collect();
        if locations.is_empty() {
            locations.push(Some(self.only_location(group.name.span)));
        }
        let Names { clocks, variables, .. } = names;
        Some(Automaton { clocks, variables, locations: locations.into_iter().collect::<Option<_>>()? })
    }

    fn only_location(&mut self, span: Span) -> Location {
        let guard = self.model.terms.number(1.0);
        let (resets, assignments, operands, inputs) = Default::default();
        let stay = Transition { guard, guard_span: span, move_span: span, target: 0, resets, assignments };
        Location { name: ONLY_LOCATION.into(), span, accepting: true, transitions: [stay].into(), operands, inputs }
    }

    fn declare_group_names(&mut self, group: &syntax::Group<'a>) -> Names<'a> {
        let clocks = group.clocks.iter().map(|&name| self.cell(name, Term::Clock, 0.0)).collect();
        let variables = group.variables.iter().map(|(name, initial)| {
            let initial = self.constant_number(initial).unwrap_or_default();
            self.cell(*name, Term::Variable, initial)
        });
        let variables = variables.collect();
        let mut locations = HashMap::new();
        for (index, location) in (0..).zip(&group.locations) {
            if locations.insert(location.name.text, index).is_some() {
                self.declared_twice(location.name);
            }
        }
        Names { locations, clocks, variables }
    }

    fn cell(&mut self, name: Name<'a>, kind: Term, initial: f64) -> Cell {
        let term = self.model.terms.add(kind);
        let value = if kind == Term::Clock { Value::Clock(term) } else { Value::Number(term) };
        if !self.locals.declare(name, value) || self.values.contains(name.text) {
            self.declared_twice(name);
        }
        self.model.spellings.insert(term, name.span);
        Cell { name: name.text.into(), term, initial }
    }

    fn location(&mut self, location: &syntax::Location<'a>, names: &Names<'a>) -> Option<Location> {
        let transitions: Vec<_> = location.transitions.iter().map(|written| self.transition(written, names)).collect();
        let mut location = Location {
            name: location.name.text.into(),
            span: location.name.span,
            accepting: location.accepting,
            transitions: transitions.into_iter().collect::<Option<_>>().filter(|_| !self.gave_up)?,
            operands: Box::default(),
            inputs: Default::default(),
        };
        let terms = &self.model.terms;
        let operands = location.atoms(terms).into_iter().flat_map(|atom| terms.operands(atom));
        let mut operands: Vec<_> = operands.filter(|&operand| terms.constant(operand).is_none()).collect();
        operands.sort_unstable();
        operands.dedup();
        location.operands = operands.into();
        let used = location.transitions.iter().flat_map(|to| to.assigned_values().chain([to.guard]));
        self.use_in_group(used, location.span);
        Some(location)
    }

    fn transition(&mut self, written: &syntax::Transition<'a>, names: &Names<'a>) -> Option<Transition> {
        let guard = self.truth(&written.guard).map(|guard| self.measure_guard(guard, written.guard.span));
        let target = names.locations.get(written.target.text).copied();
        if target.is_none() && !self.gave_up {
            let known = names.locations.keys().copied();
            self.report(unknown("location", written.target, known, "a transition leads to a location of its group"));
        }
        let mut resets = Vec::new();
        for &name in &written.resets {
            let clock = self.cell_index("clock", name, &names.clocks);
            resets.extend(clock.filter(|clock| !resets.contains(clock)));
        }
        let mut assignments: Vec<(u32, TermId)> = Vec::new();
        for (name, expr) in &written.assignments {
            let (variable, value) = (self.cell_index("variable", *name, &names.variables), self.number(expr));
            let Some((variable, value)) = variable.zip(value) else { continue };
            if assignments.iter().any(|&(earlier, _)| earlier == variable) {
                self.error(
                    name.span,
                    format!("`{}` is set twice", name.text),
                    "all of `set` happens at once; keep one",
                );
            } else {
                assignments.push((variable, value));
            }
        }
        Some(Transition {
            guard: guard?,
            guard_span: written.guard.span,
            move_span: written.move_span,
            target: target?,
            resets: resets.into(),
            assignments: assignments.into(),
        })
    }

    fn cell_index(&mut self, kind: &str, name: Name<'a>, cells: &[Cell]) -> Option<u32> {
        let index = cells.iter().position(|cell| *cell.name == *name.text);
        if index.is_none() && !self.gave_up {
            let known = cells.iter().map(|cell| &*cell.name);
            self.report(unknown(kind, name, known, "`reset` takes the group's clocks, and `set` its variables"));
        }
        index.map(|index| index as u32)
    }

    /// A guard becomes a tree of branches, so here alone a `let` counts as written in place.
    fn measure_guard(&mut self, guard: TermId, span: Span) -> TermId {
        self.guard_size = self.guard_size.saturating_add(self.model.terms.logic_size(guard));
        if self.guard_size > self.limits.expanded_size {
            let message = format!("the guards expand past the limit of {} operations", self.limits.expanded_size);
            self.give_up(span, message, "in a guard each `and`, `or` and `not` of a `let` counts; use a rule");
        }
        guard
    }

    pub(super) fn liveness(&mut self, name: Name<'a>, automaton: &Automaton) -> Liveness {
        let terms = &self.model.terms;
        let (mut search, limit) = (Search::new(terms, automaton), self.limits.liveness_steps);
        let excess = if !search.is_exact {
            Some(format!("has more than {MAX_EXACT_STATES} states"))
        } else if search.follows_clocks() && self.liveness_steps.saturating_add(search.steps()) > limit {
            search = Search::ignoring_clocks(terms, automaton);
            Some(format!("takes the search for live states past the limit of {limit} steps"))
        } else {
            None
        };
        self.model.warnings.extend(excess.map(|excess| {
            Remark::new(
                name.span,
                format!("`{}` {excess}, so liveness ignores its clocks", name.text),
                "it may run where only a clock makes a trap; for exact liveness use smaller constants or fewer clocks",
            )
        }));
        self.liveness_steps = self.liveness_steps.saturating_add(search.steps());
        search.run()
    }
}
