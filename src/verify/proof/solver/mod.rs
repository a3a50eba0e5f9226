//! Decides whether some formulas over floats can hold together.
//!
//! A SAT solver proposes a truth for each comparison. The few that its answer rests on go to the [`theory`], and if
//! they contradict each other there, the SAT solver learns so and tries again. "Impossible" is therefore a proof.
//! "Possible" only says that no contradiction was found, and is tried on the engine before anyone hears of it.

mod circuit;
mod identity;
mod linear;
mod order;
mod realise;
mod substitution;
mod theory;

use std::cell::Cell;
use std::collections::HashSet;

use batsat::{Callbacks, Lit, SolverInterface, lbool};

pub use self::circuit::{Bit, Circuit, Node, Num};
pub use self::realise::Assignment;
pub use self::substitution::{Others, Substitution};
use self::theory::{Depth, Relation, Theory};

/// The work that was allowed is done.
#[derive(Debug, Clone, Copy)]
pub struct Exhausted;

/// Work is counted rather than timed, so that every machine gives the same answer. A unit is some tens of nanoseconds.
#[derive(Default)]
pub struct Fuel(Cell<u64>);

impl Fuel {
    pub fn burn(&self, work: usize) -> Result<(), Exhausted> {
        self.0.set(self.0.get().saturating_sub(work as u64));
        if self.0.get() == 0 { Err(Exhausted) } else { Ok(()) }
    }
}

impl Callbacks for Fuel {
    /// It is asked before each decision.
    fn stop(&self) -> bool {
        self.burn(4).is_err()
    }
}

/// Something about numbers that follows from these literals.
#[derive(Debug, Clone, Copy)]
struct Fact {
    relation: Relation,
    because: [Bit; 3],
}

/// What an answer of the SAT solver rests on. Whatever is not here may be anything.
#[derive(Default)]
pub struct Support {
    literals: HashSet<Bit>,
    facts: Vec<Fact>,
}

impl Support {
    pub fn holds(&self, bit: Bit) -> bool {
        bit == Bit::TRUE || self.literals.contains(&bit)
    }

    /// The literals about numbers.
    pub fn comparisons(&self) -> impl Iterator<Item = Bit> {
        self.facts.iter().map(|fact| fact.because[0])
    }
}

pub struct Solver {
    pub circuit: Circuit,
    sat: batsat::Solver<Fuel>,
    /// For each node that the SAT solver knows.
    literals: Vec<Option<Lit>>,
    /// Bits that the theory has said cannot all be true.
    #[cfg(test)]
    lemmas: Vec<Vec<Bit>>,
}

impl Solver {
    pub fn new(circuit: Circuit, fuel: u64) -> Self {
        let sat = batsat::Solver::new(batsat::SolverOpts::default(), Fuel(fuel.into()));
        Self {
            circuit,
            sat,
            literals: Vec::new(),
            #[cfg(test)]
            lemmas: Vec::new(),
        }
    }

    pub fn fuel(&self) -> &Fuel {
        self.sat.cb()
    }

    pub fn refuel(&mut self, fuel: u64) {
        self.fuel().0.set(fuel);
    }

    pub fn is_possible(&mut self, assumptions: &[Bit]) -> Result<bool, Exhausted> {
        self.solve(assumptions, &[]).map(|support| support.is_some())
    }

    /// `None` if the assumptions cannot hold together. A support has a truth for each of `observed` too.
    pub fn solve(&mut self, assumptions: &[Bit], observed: &[Bit]) -> Result<Option<Support>, Exhausted> {
        observed.iter().for_each(|&bit| _ = self.encode(bit));
        let assumed: Vec<_> = assumptions.iter().map(|&bit| self.encode(bit)).collect();
        loop {
            let propagations = self.sat.num_propagations();
            let answer = self.sat.solve_limited(&assumed);
            if answer == lbool::FALSE {
                return Ok(None);
            }
            self.fuel().burn(20 + (self.sat.num_propagations() - propagations) as usize)?;
            let goals = assumptions.iter().copied().chain(observed.iter().map(|&bit| self.as_it_is(bit))).collect();
            let Some(support) = self.justify(goals) else { continue };
            self.fuel().burn(4 * support.literals.len())?;
            let Some(conflict) = self.conflict(&support.facts)? else { return Ok(Some(support)) };
            debug_assert!(
                conflict.iter().flat_map(|fact| fact.because).all(|bit| self.as_it_is(bit) == bit),
                "a lemma rules out the answer that led to it"
            );
            #[cfg(test)]
            self.lemmas.push(conflict.iter().flat_map(|fact| fact.because).collect());
            self.add_clause(conflict.iter().flat_map(|fact| fact.because).map(|bit| !bit));
        }
    }

    /// After "impossible", whether that may have needed this assumption.
    pub fn needed(&self, assumption: Bit) -> bool {
        self.literal(assumption).is_some_and(|literal| self.sat.unsat_core_contains_var(literal.var()))
    }

    fn literal(&self, bit: Bit) -> Option<Lit> {
        let literal = (*self.literals.get(bit.node())?)?;
        Some(if bit.is_negated() { !literal } else { literal })
    }

    fn add_clause(&mut self, bits: impl IntoIterator<Item = Bit>) {
        let mut clause = bits.into_iter().map(|bit| self.encode(bit)).collect();
        self.sat.add_clause_reuse(&mut clause);
    }

    /// Tells the SAT solver of a bit, and of those that it is made of.
    fn encode(&mut self, bit: Bit) -> Lit {
        self.literals.resize(self.circuit.len(), None);
        let (mut pending, mut new) = (vec![bit.node()], Vec::new());
        while let Some(index) = pending.pop() {
            if self.literals[index].is_none() {
                self.literals[index] = Some(Lit::new(self.sat.new_var_default(), true));
                pending.extend(self.implied_by(index).into_iter().flatten().map(Bit::node));
                new.push(index);
            }
        }
        for index in new {
            let gate = Bit::of(index);
            self.implied_by(index).into_iter().flatten().for_each(|implied| self.add_clause([!gate, implied]));
            match self.circuit.node(index) {
                Node::False => self.add_clause([!gate]),
                Node::And(a, b) => self.add_clause([gate, !a, !b]),
                _ => {}
            }
        }
        self.literal(bit).unwrap_or(Lit::UNDEF)
    }

    fn implied_by(&self, gate: usize) -> Option<[Bit; 2]> {
        match self.circuit.node(gate) {
            Node::And(a, b) => Some([a, b]),
            Node::Less(a, b) => Some([a, b].map(|side| !self.circuit.is_nan(side))),
            _ => None,
        }
    }

    /// The bit or its negation, whichever the SAT solver's answer makes true.
    fn as_it_is(&self, bit: Bit) -> Bit {
        bit.equals(self.literal(bit).is_some_and(|literal| self.sat.value_lit(literal) == lbool::TRUE))
    }

    /// Follows true literals down to what makes them so. `None` if that came upon choices which the SAT solver had not
    /// heard of, and must now answer for.
    fn justify(&mut self, mut goals: Vec<Bit>) -> Option<Support> {
        let (mut support, mut unheard_of) = (Support::default(), Vec::new());
        let (mut numbers, mut seen) = (Vec::new(), HashSet::new());
        while let Some(goal) = goals.pop() {
            if !support.literals.insert(goal) {
                continue;
            }
            match self.circuit.node(goal.node()) {
                Node::And(a, b) if !goal.is_negated() => goals.extend([a, b]),
                Node::And(a, b) => {
                    let takes_first = self.as_it_is(a) == !a && !support.holds(!b);
                    goals.push(if takes_first { !a } else { !b });
                }
                Node::Less(a, b) => {
                    let [a_nan, b_nan] = [a, b].map(|side| self.circuit.is_nan(side));
                    if let Some(nan) = [a_nan, b_nan].into_iter().find(|&nan| self.as_it_is(nan) == nan) {
                        goals.push(nan);
                        continue;
                    }
                    let relation = if goal.is_negated() { Relation::AtMost(b, a) } else { Relation::Below(a, b) };
                    support.facts.push(Fact { relation, because: [goal, !a_nan, !b_nan] });
                    goals.extend([!a_nan, !b_nan]);
                    numbers.extend([a, b]);
                }
                _ => {}
            }
            while let Some(number) = numbers.pop() {
                match seen.insert(number).then(|| (self.circuit.cases(number), self.circuit.node(number.node()))) {
                    Some((Some((condition, ..)), _)) if self.literal(condition).is_none() => unheard_of.push(condition),
                    Some((Some((condition, then, otherwise)), _)) => {
                        let literal = self.as_it_is(condition);
                        let value = if literal == condition { then } else { otherwise };
                        support.facts.push(Fact { relation: Relation::Is(number, value), because: [literal; 3] });
                        goals.push(literal);
                        numbers.push(value);
                    }
                    Some((None, Node::Apply(_, a, b))) => numbers.extend([a, b]),
                    _ => {}
                }
            }
        }
        unheard_of.iter().for_each(|&condition| _ = self.encode(condition));
        unheard_of.is_empty().then_some(support)
    }

    fn is_contradictory(&self, facts: &[Fact], depth: Depth) -> Result<bool, Exhausted> {
        let mut theory = Theory::new(&self.circuit, facts.iter().map(|fact| fact.relation));
        theory.is_consistent(depth, self.fuel()).map(|is_consistent| !is_consistent)
    }

    /// As few of the facts as contradict each other, if any do.
    fn conflict(&self, facts: &[Fact]) -> Result<Option<Vec<Fact>>, Exhausted> {
        for depth in [Depth::Intervals, Depth::Order, Depth::Linear] {
            if !self.is_contradictory(facts, depth)? {
                continue;
            }
            let (mut kept, mut stride) = (facts.to_vec(), facts.len());
            while stride > 1 {
                stride = stride.div_ceil(2);
                let mut start = 0;
                while start < kept.len() {
                    let fewer = [&kept[..start], &kept[(start + stride).min(kept.len())..]].concat();
                    if self.is_contradictory(&fewer, depth)? { kept = fewer } else { start += stride }
                }
            }
            return Ok(Some(kept));
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests;
