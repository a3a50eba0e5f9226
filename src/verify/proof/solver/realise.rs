//! Looks for plain numbers that bear a support out.

use std::collections::HashMap;

use super::circuit::{Bit, Circuit, Node, Num};
use super::theory::{Depth, Theory, rank, ranked};
use super::{Exhausted, Solver, Support};
use crate::policy::interval::Interval;

/// How often, for one number, a range is halved in search of a value.
const MAX_HALVINGS: usize = 70;

pub struct Assignment {
    support: Support,
    numbers: HashMap<Num, f64>,
}

impl Assignment {
    /// The value of a free number that matters.
    pub fn given(&self, number: Num) -> Option<f64> {
        self.numbers.get(&number).copied()
    }

    /// As [`Circuit::evaluate`]. `guess` gives the free numbers that do not matter.
    pub fn evaluate(&self, circuit: &Circuit, cone: &[usize], guess: impl Fn(Num) -> f64) -> Vec<f64> {
        let number = |number| self.given(number).unwrap_or_else(|| guess(number));
        circuit.evaluate(cone.iter().copied(), |bit| self.support.holds(bit), number)
    }
}

impl Circuit {
    /// The value of each node in `cone`, with 0 and 1 for bits, given those of the free ones.
    pub(super) fn evaluate(
        &self,
        cone: impl Iterator<Item = usize>,
        free_bit: impl Fn(Bit) -> bool,
        free_number: impl Fn(Num) -> f64,
    ) -> Vec<f64> {
        let mut values = vec![0.0; self.len()];
        for index in cone {
            let holds = |bit: Bit| (values[bit.node()] == 1.0) != bit.is_negated();
            values[index] = match self.node(index) {
                Node::False => 0.0,
                Node::FreeBit => free_bit(Bit::of(index)).into(),
                Node::And(a, b) => (holds(a) && holds(b)).into(),
                Node::Less(a, b) => (values[a.node()] < values[b.node()]).into(),
                Node::Constant(bits) => f64::from_bits(bits),
                Node::FreeNum => free_number(Num::of(index)),
                Node::Apply(function, a, b) => function.apply(values[a.node()], values[b.node()]),
                Node::Choose(condition, a, b) => values[if holds(condition) { a } else { b }.node()],
            };
        }
        values
    }
}

impl Solver {
    /// It does its best, and may leave some of the support unmet. Each `attempt` goes about it in another way.
    pub fn realise(&self, support: Support, attempt: usize) -> Result<Assignment, Exhausted> {
        let mut theory = Theory::new(&self.circuit, support.facts.iter().map(|fact| fact.relation));
        theory.is_consistent(Depth::Order, self.fuel())?;
        let is_free = |&index: &usize| self.circuit.node(theory.quantities[index].number.node()) == Node::FreeNum;
        let mut free: Vec<_> = (0..theory.quantities.len()).filter(is_free).collect();
        if attempt % 2 == 1 {
            free.reverse();
        }
        let mut numbers = HashMap::new();
        for index in free {
            let value = self.settle(&mut theory, index, attempt)?;
            numbers.insert(theory.quantities[index].number, value);
        }
        Ok(Assignment { support, numbers })
    }

    fn settle(&self, theory: &mut Theory, index: usize, attempt: usize) -> Result<f64, Exhausted> {
        let narrowed = |theory: &Theory, range: Interval| {
            let mut narrowed = theory.clone();
            let is_possible =
                narrowed.restrict(index, range).is_some() && narrowed.is_consistent(Depth::Linear, self.fuel())?;
            Ok(is_possible.then_some(narrowed))
        };
        let mut search = theory.clone();
        for halving in 0..MAX_HALVINGS {
            let range = search.range(index);
            let candidates = candidates(range, attempt / 2);
            for value in candidates.into_iter().take(if halving == 0 { 8 } else { 1 }) {
                if let Some(settled) = narrowed(&search, Interval::exactly(value))? {
                    *theory = settled;
                    return Ok(value);
                }
            }
            let middle = ranked(rank(range.low).midpoint(rank(range.high)));
            let halves = [Interval::new(range.low, middle), Interval::above(middle)];
            let found = match narrowed(&search, halves[attempt / 2 % 2])? {
                None => narrowed(&search, halves[1 - attempt / 2 % 2])?,
                found => found,
            };
            let Some(half) = found.filter(|_| range.point().is_none()) else { break };
            search = half;
        }
        Ok(candidates(theory.range(index), 0).first().copied().unwrap_or_default())
    }
}

/// Values in the range, the plainest first, as people will read them. Each `variation` starts with another.
fn candidates(range: Interval, variation: usize) -> Vec<f64> {
    let Interval { low, high, .. } = range;
    let middle =
        low.max(-1e3_f64.max(2.0 * high.abs().min(1e300))).midpoint(high.min(1e3_f64.max(2.0 * low.abs().min(1e300))));
    let rounded = [1.0, 10.0, 1000.0].map(|scale| (middle * scale).round() / scale);
    let mut values = [[0.0, 1.0, -1.0], rounded, [middle, low, high]].concat();
    values.retain(|&value| range.contains(value));
    values.dedup();
    let start = variation % values.len().max(1);
    values.rotate_left(start);
    values
}
