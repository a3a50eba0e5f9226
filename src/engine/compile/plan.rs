//! Decides which terms a tick computes one by one, gives each a register, and makes loops of the generators.

use std::collections::HashMap;
use std::sync::Arc;

use super::vectorise::{Scalars, vectorise, vectorise_sweep};
use crate::engine::program::{Loop, Places, Register, Slots, Store};
use crate::policy::function::{Fold, Function};
use crate::policy::model::{Group, Model};
use crate::policy::term::{Array, Reads, Source, Term, TermId};

pub struct Plan<'a> {
    model: &'a Model,
    /// As they are before the first tick.
    pub registers: Vec<f64>,
    pub places: Places,
    pub stores: Vec<Store>,
    /// For the first value of each array that is needed element by element, its register.
    pub transcripts: HashMap<u32, Register>,
    /// For each group whose output is computed or is read by others, where it is kept.
    pub proposals: Vec<Option<Register>>,
    pub reads_last: bool,
    /// Each generator's loop, with the terms that it takes from registers.
    loops: HashMap<TermId, (Arc<Loop>, Vec<TermId>)>,
    /// Placed, but their arguments are not yet.
    pending: Vec<TermId>,
}

/// What the compiled form of a group takes from registers. Its guards' atoms are branches, and have none.
fn roots(model: &Model, group: &Group) -> Vec<TermId> {
    let mut roots: Vec<_> = group.automaton.cells().map(|cell| cell.term).chain(group.rule_terms()).collect();
    for location in &group.automaton.locations {
        for atom in location.atoms(&model.terms) {
            let is_nan_test = matches!(model.terms[atom], Term::Apply(Function::IsNan, ..));
            roots.extend(model.terms.operands(atom).chain(is_nan_test.then_some(atom)));
        }
        roots.extend(location.transitions.iter().flat_map(|transition| transition.assigned_values()));
    }
    roots
}

/// `None` for a term that needs more than the input. Otherwise with one of the values that it reads.
pub fn reading(model: &Model, term: TermId) -> Option<(u32, Slots)> {
    let terms = &model.terms;
    let run = |elements: &mut dyn Iterator<Item = Option<TermId>>| {
        let array = as_run(model, elements).filter(|array| array.source == Source::Input)?;
        Some(array.start..array.start + array.length)
    };
    match terms[term] {
        Term::Read(Source::Input, slot) => Some((slot, Slots::One(slot))),
        Term::Reduce(reduction, Array { source: Source::Input, start, length }, threshold) => {
            Some((start, Slots::Reduced(reduction, start..start + length, terms.constant(threshold)?)))
        }
        Term::Fold(fold @ (Fold::Min | Fold::Max), list) => {
            run(&mut terms[list].iter().copied().map(Some)).map(|slots| (slots.start, Slots::Extreme(fold, slots)))
        }
        Term::Fold(Fold::Count, list) => {
            let tested =
                |&test: &TermId| if let Term::Apply(Function::IsNan, a, _) = terms[test] { Some(a) } else { None };
            run(&mut terms[list].iter().map(tested)).map(|slots| (slots.start, Slots::Broken(slots)))
        }
        _ => None,
    }
}

/// The array that these are the elements of, in order, if there is one.
fn as_run(model: &Model, mut elements: impl Iterator<Item = Option<TermId>>) -> Option<Array> {
    let Term::Read(source, start) = model.terms[elements.next()??] else { return None };
    let mut end = start + 1;
    for element in elements {
        (model.terms[element?] == Term::Read(source, end)).then(|| end += 1)?;
    }
    let is_one_array = matches!(source, Source::Window(_)) || {
        let port = model.port(source, start);
        port.is_array && end as usize <= port.range().end
    };
    is_one_array.then_some(Array { source, start, length: end - start })
}

impl<'a> Plan<'a> {
    pub fn new(model: &'a Model) -> Self {
        let mut plan = Self {
            model,
            registers: model.fallback.repeat(3),
            places: Places::new(model.terms.len()),
            stores: Vec::new(),
            transcripts: HashMap::new(),
            proposals: vec![None; model.groups.len()],
            reads_last: !model.fallback_steps.is_empty()
                || model.claims.iter().flat_map(|it| it.rule.terms()).any(|it| model.terms.reads(it).any(Reads::LAST)),
            loops: HashMap::new(),
            pending: Vec::new(),
        };
        for history in &model.histories {
            let first = plan.allocate(&Store::initial(history.memory));
            plan.stores.push(Store { memory: history.memory, first });
            plan.place(history.term);
        }
        for (index, group) in (0..).zip(&model.groups) {
            // A clock's register holds its value plus one, which is what guards see.
            let clocks = group.automaton.clocks.iter().map(|clock| (clock.term, 1.0));
            for (term, initial) in clocks.chain(group.automaton.variables.iter().map(|it| (it.term, it.initial))) {
                let register = plan.allocate(&[initial]);
                plan.places.set(term, register);
            }
            if group.is_computed() {
                plan.first_of(Source::Proposal(index), 0);
            }
            roots(model, group).into_iter().for_each(|term| _ = plan.place(term));
        }
        while let Some(term) = plan.pending.pop() {
            plan.place_arguments(term);
        }
        plan
    }

    pub fn allocate(&mut self, values: &[f64]) -> Register {
        self.registers.extend(values);
        (self.registers.len() - values.len()) as Register
    }

    fn place(&mut self, term: TermId) -> Register {
        if let Some(register) = self.places.get(term) {
            return register;
        }
        let register = match self.model.terms[term] {
            Term::Read(source, slot) if source != Source::Input => self.first_of(source, slot),
            _ => self.allocate(&[self.model.terms.constant(term).unwrap_or_default()]),
        };
        self.places.set(term, register);
        self.pending.push(term);
        register
    }

    fn place_arguments(&mut self, term: TermId) {
        let (model, terms) = (self.model, &self.model.terms);
        match terms[term] {
            _ if reading(model, term).is_some() => {}
            Term::Fold(fold, list) => {
                self.add_loop(term, |result, scalars| vectorise(terms, fold, &terms[list], result, scalars));
            }
            Term::Sweep(sweep, list) => {
                self.add_loop(term, |result, scalars| {
                    vectorise_sweep(terms, terms.swept(sweep, list), result, scalars)
                });
            }
            other => {
                if let Term::Reduce(_, array, _) = other {
                    self.first_of(array.source, array.start);
                }
                model.terms.arguments(term).for_each(|argument| _ = self.place(argument));
            }
        }
    }

    fn add_loop(&mut self, term: TermId, build: impl FnOnce(Register, &mut LoopScalars<'_, 'a>) -> Loop) {
        let (result, mut scalars) = (self.places.of(term), LoopScalars { plan: self, used: Vec::new() });
        let compiled = build(result, &mut scalars);
        let used = scalars.used;
        self.loops.insert(term, (Arc::new(compiled), used));
    }

    /// The register of one value of a source, which the rest of its channel follows.
    pub fn first_of(&mut self, source: Source, slot: u32) -> Register {
        let width = self.model.fallback.len();
        match source {
            Source::Output => slot,
            Source::Last => {
                self.reads_last = true;
                width as Register + slot
            }
            Source::Window(history) => self.stores[history as usize].first + slot,
            Source::Proposal(group) => {
                let first = self.proposals[group as usize].unwrap_or_else(|| self.allocate(&vec![f64::NAN; width]));
                *self.proposals[group as usize].insert(first) + slot
            }
            Source::Input => {
                let port = self.model.port(source, slot);
                let known = self.transcripts.get(&port.start).copied();
                let first = known.unwrap_or_else(|| self.allocate(&vec![0.0; port.range().len()]));
                *self.transcripts.entry(port.start).or_insert(first) + slot - port.start
            }
        }
    }

    pub fn loop_of(&self, term: TermId) -> Option<Arc<Loop>> {
        self.loops.get(&term).map(|(compiled, _)| compiled.clone())
    }

    /// The terms that must be in their registers before this one is computed.
    pub fn needs(&self, term: TermId) -> Vec<TermId> {
        match self.model.terms[term] {
            Term::Fold(..) | Term::Sweep(..) => self.loops.get(&term).map(|(_, used)| used.clone()).unwrap_or_default(),
            _ if reading(self.model, term).is_some() => Vec::new(),
            _ => self.model.terms.arguments(term).collect(),
        }
    }
}

struct LoopScalars<'p, 'a> {
    plan: &'p mut Plan<'a>,
    used: Vec<TermId>,
}

impl Scalars for LoopScalars<'_, '_> {
    fn register(&mut self, term: TermId) -> Register {
        self.used.push(term);
        self.plan.place(term)
    }

    fn run(&mut self, elements: &[TermId]) -> Option<Register> {
        let array = as_run(self.plan.model, elements.iter().copied().map(Some))?;
        Some(self.plan.first_of(array.source, array.start))
    }
}
