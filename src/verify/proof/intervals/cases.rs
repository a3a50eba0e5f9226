//! Reasoning about one tick by cases. Terms are evaluated over intervals; where that does not settle a question,
//! it is asked again under each of two complementary facts.
//!
//! The two facts of a split leave out no value that the term can have there, so every real tick falls into some case. A case
//! is dropped only if a term is left with no value, which no real tick can do.

use std::collections::BTreeSet;

use crate::engine::Manager;
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::interval::{Interval, Orders};
use crate::policy::model::Model;
use crate::policy::ranges::{self, Health, ranges};
use crate::policy::term::{Array, Guard, Reads, Source, Term, TermId};

#[derive(Debug, Clone, Copy)]
pub enum Fact {
    Within(TermId, Interval),
    Ordered(TermId, TermId, Orders),
}

/// Why a question has no answer under the facts so far.
#[derive(Debug)]
pub enum Undecided {
    /// It depends on which of these holds.
    Split([Fact; 2]),
    /// The facts contradict each other.
    Impossible,
    /// The budget is spent, or the caller has seen enough.
    Abandoned,
}

/// What the inputs may be.
#[derive(Debug, Clone)]
pub enum Inputs {
    /// Finite and in range.
    Sound,
    /// Whatever a sensor may send.
    Any,
    /// Those that this manager has last been given.
    Known(Manager),
}

/// All that is no group's own, and so is split on once for all groups.
pub const COMMON: Reads = Reads::INPUT.with(Reads::LAST).with(Reads::HISTORY).with(Reads::PROPOSAL);
/// All that a log of inputs decides.
pub const LOGGED: Reads = Reads::INPUT.with(Reads::HISTORY);

/// Whether an atom that reads an output is unknown, as in the input phase.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Input,
    Output,
}

pub struct Cases<'a> {
    model: &'a Model,
    pub inputs: Inputs,
    health: Health,
    /// The work that is left, in evaluations of a term.
    pub budget: u64,
    /// For each group, whether it is known to have an output for others to read, or to have none.
    pub has_output: Vec<Option<bool>>,
    /// The output of the computed group being stepped.
    pub emitted: Vec<Interval>,
    values: Vec<Interval>,
    /// For each term, all that it can ever be. Generators and history are taken from here.
    ranges: Vec<Interval>,
    /// For each term, what the facts say of it.
    bounds: Vec<Interval>,
    /// The facts in force, each with the bound that it replaced.
    facts: Vec<(Fact, Interval)>,
}

impl<'a> Cases<'a> {
    pub fn new(model: &'a Model, inputs: Inputs) -> Self {
        let health = if matches!(inputs, Inputs::Sound) { Health::Sound } else { Health::Any };
        let ranges = ranges(model, &model.terms, health);
        Self {
            model,
            inputs,
            health,
            budget: u64::MAX,
            has_output: vec![None; model.groups.len()],
            emitted: Vec::new(),
            values: ranges.clone(),
            ranges,
            bounds: vec![Interval::ANYTHING; model.terms.len()],
            facts: Vec::new(),
        }
    }

    /// What [`evaluate`](Self::evaluate) needs to be given for these terms.
    pub fn needed_for(&self, roots: impl IntoIterator<Item = TermId>) -> Vec<TermId> {
        let (terms, mut pending) = (&self.model.terms, Vec::from_iter(roots));
        let mut needed = BTreeSet::new();
        while let Some(term) = pending.pop() {
            if needed.insert(term) && !matches!(terms[term], Term::Fold(..) | Term::Sweep(..) | Term::Recall(..)) {
                pending.extend(terms.arguments(term));
            }
        }
        needed.into_iter().collect()
    }

    pub fn spend(&mut self, work: usize) -> Result<(), Undecided> {
        self.budget = self.budget.saturating_sub(work as u64);
        if self.budget == 0 { Err(Undecided::Abandoned) } else { Ok(()) }
    }

    pub fn facts(&self) -> impl Iterator<Item = Fact> {
        self.facts.iter().map(|&(fact, _)| fact)
    }

    /// Runs `question` in every case that it needs. It splits only on facts about a term that reads one of `own`;
    /// other splits are left to the caller.
    pub fn explore(
        &mut self,
        own: Reads,
        mut question: impl FnMut(&mut Self) -> Result<(), Undecided>,
    ) -> Result<(), Undecided> {
        let base = self.facts.len();
        let mut pending = Vec::new();
        let outcome = loop {
            match question(self) {
                Ok(()) | Err(Undecided::Impossible) => {}
                Err(Undecided::Split([first, second])) if self.reads(first).any(own) => {
                    pending.extend([(self.facts.len(), second), (self.facts.len(), first)]);
                }
                Err(stop) => break Err(stop),
            }
            let Some((depth, fact)) = pending.pop() else { break Ok(()) };
            self.retract_to(depth);
            self.assume(fact);
        };
        self.retract_to(base);
        outcome
    }

    fn reads(&self, fact: Fact) -> Reads {
        match fact {
            Fact::Within(term, _) => self.model.terms.reads(term),
            Fact::Ordered(a, b, _) => self.model.terms.reads(a) | self.model.terms.reads(b),
        }
    }

    fn assume(&mut self, fact: Fact) {
        let mut replaced = Interval::ANYTHING;
        if let Fact::Within(term, interval) = fact {
            replaced = self.bounds[term.0 as usize];
            self.bounds[term.0 as usize] = replaced.meet(interval);
        }
        self.facts.push((fact, replaced));
    }

    fn retract_to(&mut self, depth: usize) {
        for (fact, replaced) in self.facts.drain(depth..).rev() {
            if let Fact::Within(term, _) = fact {
                self.bounds[term.0 as usize] = replaced;
            }
        }
    }

    pub fn value(&self, term: TermId) -> Interval {
        self.values[term.0 as usize]
    }

    /// Gives a term a value, narrowed by the facts.
    pub fn assign(&mut self, term: TermId, value: Interval) -> Result<(), Undecided> {
        let mut value = value.meet(self.bounds[term.0 as usize]);
        if self.is_whole(term) {
            value = value.whole_numbers();
        }
        self.values[term.0 as usize] = value;
        if value == Interval::NOTHING { Err(Undecided::Impossible) } else { Ok(()) }
    }

    /// Evaluates terms whose arguments are among them, or are clocks and variables that have been assigned.
    pub fn evaluate(&mut self, terms: &[TermId]) -> Result<(), Undecided> {
        self.spend(terms.len() + 4)?;
        terms.iter().try_for_each(|&term| self.assign(term, self.compute(term)))
    }

    pub fn is_whole(&self, term: TermId) -> bool {
        match self.model.terms[term] {
            Term::Read(Source::Window(_) | Source::Proposal(_), _) => false,
            Term::Read(source, slot) => self.model.domain(source, slot).is_whole(),
            Term::Clock | Term::Apply(Function::Floor | Function::Ceil, ..) | Term::Fold(Fold::Count, _) => true,
            Term::Reduce(reduction, ..) => reduction == Reduction::CountBelow,
            _ => false,
        }
    }

    fn element(&self, Array { source, start, length }: Array) -> Interval {
        let domain = || self.model.domain(source, start);
        match source {
            Source::Window(history) => self.ranges[self.model.histories[history as usize].term.0 as usize],
            Source::Proposal(_) if matches!(self.inputs, Inputs::Any) => self.health.element(self.model, source, start),
            // Otherwise the vehicle's outputs are taken to be well formed.
            Source::Proposal(group) => {
                match (self.has_output[group as usize], Health::Sound.element(self.model, source, start)) {
                    (Some(false), _) => Interval::NAN,
                    (Some(true), proposal) if !self.model.groups[group as usize].is_computed() => proposal.numbers(),
                    (_, proposal) => proposal,
                }
            }
            Source::Output if !self.emitted.is_empty() => {
                let emitted = self.emitted[start as usize..][..length as usize]
                    .iter()
                    .copied()
                    .fold(Interval::NOTHING, Interval::join);
                Interval::new(domain().nearest(emitted.low), domain().nearest(emitted.high))
            }
            _ => self.health.element(self.model, source, start),
        }
    }

    fn compute(&self, term: TermId) -> Interval {
        let reads = self.model.terms.reads(term);
        if let Inputs::Known(manager) = &self.inputs
            && reads.any(LOGGED)
            && reads.only(LOGGED)
        {
            return Interval::exactly(manager.value(term));
        }
        match self.model.terms[term] {
            Term::Constant(bits) => Interval::exactly(f64::from_bits(bits)),
            Term::Clock | Term::Variable => self.value(term),
            Term::Fold(..) | Term::Sweep(..) | Term::Recall(..) => self.ranges[term.0 as usize],
            Term::Released(_) => Interval::truth(true, true),
            Term::Read(source, start) => self.element(Array { source, start, length: 1 }),
            Term::Reduce(reduction, array, threshold) => {
                Interval::reduce(reduction, self.element(array), array.length, self.value(threshold))
            }
            Term::Apply(Function::Multiply, a, b) if a == b => self.value(a).squared(),
            Term::Apply(function, a, b) => {
                Interval::apply_with(function, self.value(a), self.value(b), || self.orders(a, b))
            }
            Term::If(condition, a, b) => ranges::choose(self.value(condition), self.value(a), self.value(b)),
        }
    }

    fn orders(&self, a: TermId, b: TermId) -> Orders {
        let by_value = if a == b { Orders::EQUAL } else { Orders::between(self.value(a), self.value(b)) };
        self.facts().fold(by_value, |orders, fact| match fact {
            Fact::Ordered(x, y, known) if (x, y) == (a, b) => orders.meet(known),
            Fact::Ordered(x, y, known) if (x, y) == (b, a) => orders.meet(known.reversed()),
            _ => orders,
        })
    }

    pub fn is_nan(&self, term: TermId) -> Result<bool, Undecided> {
        match self.value(term) {
            value if value.nan && value.has_numbers() => Err(split(term, Interval::NUMBERS, Interval::NAN)),
            value => Ok(value.nan),
        }
    }

    pub fn any_nan(&self, terms: impl IntoIterator<Item = TermId>) -> Result<bool, Undecided> {
        terms.into_iter().try_fold(false, |found, term| Ok(found || self.is_nan(term)?))
    }

    /// A guard's truth in Kleene's logic. None of the operands that `phase` looks at may be NaN.
    pub fn truth(&mut self, guard: TermId, phase: Phase) -> Result<Option<bool>, Undecided> {
        self.spend(1 + self.facts.len() / 8)?;
        let (a, b, decisive) = match self.model.terms.guard(guard) {
            Guard::Atom if phase == Phase::Input && self.model.terms.reads(guard).any(Reads::ANY_OUTPUT) => {
                return Ok(None);
            }
            Guard::Atom => return self.atom(guard).map(Some),
            Guard::Not(a) => return Ok(self.truth(a, phase)?.map(|truth| !truth)),
            Guard::And(a, b) => (a, b, false),
            Guard::Or(a, b) => (a, b, true),
        };
        Ok(match self.truth(a, phase)? {
            Some(truth) if truth == decisive => Some(decisive),
            Some(_) => self.truth(b, phase)?,
            None => self.truth(b, phase)?.filter(|&truth| truth == decisive),
        })
    }

    /// A condition's value: 0, 1, or NaN for undefined.
    pub fn condition(&mut self, condition: TermId) -> Result<f64, Undecided> {
        self.spend(1 + self.facts.len() / 8)?;
        let value = self.value(condition);
        if value == Interval::NAN || (!value.nan && value.point().is_some()) {
            return Ok(value.point().unwrap_or(f64::NAN));
        }
        match self.model.terms[condition] {
            Term::Apply(function @ (Function::KleeneAnd | Function::KleeneOr | Function::Not), a, b) => {
                let first = self.condition(a)?;
                let decided = function.apply(first, f64::NAN);
                Ok(if a == b || !decided.is_nan() {
                    function.apply(first, first)
                } else {
                    function.apply(first, self.condition(b)?)
                })
            }
            _ if self.any_nan(self.model.terms.operands(condition))? => Ok(f64::NAN),
            _ => self.atom(condition).map(f64::from),
        }
    }

    fn atom(&self, atom: TermId) -> Result<bool, Undecided> {
        match self.model.terms[atom] {
            Term::Apply(Function::IsNan, a, _) => self.is_nan(a),
            Term::Apply(function, a, b) if let Some(satisfying) = Orders::satisfying(function) => {
                self.compare(a, b, satisfying)
            }
            _ => match self.value(atom).point() {
                Some(truth) => Ok(truth > 0.0),
                None => Err(split(atom, Interval::exactly(0.0), Interval::exactly(1.0))),
            },
        }
    }

    fn compare(&self, a: TermId, b: TermId, satisfying: Orders) -> Result<bool, Undecided> {
        let possible = self.orders(a, b);
        match (possible.meet(satisfying).is_empty(), possible.meet(satisfying.complement()).is_empty()) {
            (true, true) => return Err(Undecided::Impossible),
            (false, false) => {}
            (_, always) => return Ok(always),
        }
        // An `if` has only the values of its branches, not those between them.
        for side in [a, b] {
            if let Term::If(condition, ..) = self.model.terms[side]
                && self.value(condition) == Interval::truth(true, true)
            {
                return Err(self.split_condition(condition));
            }
        }
        let (term, point, satisfying) = match (self.value(a).point(), self.value(b).point()) {
            (_, Some(point)) => (a, point, satisfying),
            (Some(point), _) => (b, point, satisfying.reversed()),
            _ => {
                return Err(Undecided::Split(
                    [satisfying, satisfying.complement()].map(|half| Fact::Ordered(a, b, half)),
                ));
            }
        };
        let holds_under = |orders: Orders| !satisfying.meet(orders).is_empty();
        Err(if self.value(term).low < point && holds_under(Orders::LESS) != holds_under(Orders::EQUAL) {
            split(term, Interval::below(point), Interval::new(point, f64::INFINITY))
        } else {
            split(term, Interval::new(f64::NEG_INFINITY, point), Interval::above(point))
        })
    }

    /// Splits on what a plain comparison compares, which ties the `if` to guards about the same term.
    fn split_condition(&self, condition: TermId) -> Undecided {
        let is_plain = |term| !matches!(self.model.terms[term], Term::If(..));
        match self.model.terms[condition] {
            Term::Apply(Function::Less | Function::AtMost, a, b) if is_plain(a) && is_plain(b) => {
                self.atom(condition).err()
            }
            _ => None,
        }
        .unwrap_or_else(|| split(condition, Interval::exactly(0.0), Interval::exactly(1.0)))
    }
}

pub fn split(term: TermId, first: Interval, second: Interval) -> Undecided {
    Undecided::Split([Fact::Within(term, first), Fact::Within(term, second)])
}
