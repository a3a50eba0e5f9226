//! Whether some relations between numbers can hold together. "No" is certain; "yes" is a hope.
//!
//! No number here is NaN: the sides of a relation are not, and so neither is anything that they are computed from.
//!
//! Each quantity starts with its range. Given `x + 1 < 3` and `2 < x`, the second raises the range of `x`, that raises the
//! range of the sum, and the first leaves the sum with no value. A range only ever loses values that contradict a relation.
//! Where ranges are not enough, [`Order`] and then [`linear`] go on.

use std::collections::HashMap;

use super::circuit::{Circuit, Node, Num};
use super::order::Order;
use super::{Exhausted, Fuel, linear};
use crate::policy::function::Function;
use crate::policy::interval::Interval;

/// What lies deeper is only known by its range.
const MAX_DEPTH: usize = 200;
/// Narrowing may go on in ever smaller steps.
const MAX_ROUNDS: usize = 6;

#[derive(Debug, Clone, Copy)]
pub enum Relation {
    Below(Num, Num),
    AtMost(Num, Num),
    /// The first is a choice, and comes out as the second, bit for bit.
    Is(Num, Num),
}

/// How hard to look for a contradiction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd)]
pub enum Depth {
    Intervals,
    Order,
    Linear,
}

/// An operation on two earlier quantities.
pub type Operation = (Function, usize, usize);

/// A number once all choices are made. Two that are then computed alike are one.
#[derive(Debug, Clone, Copy)]
pub struct Quantity {
    pub number: Num,
    pub operation: Option<Operation>,
    pub range: Interval,
    pub is_whole: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Inequality {
    pub lesser: usize,
    pub greater: usize,
    pub is_strict: bool,
}

#[derive(Clone)]
pub struct Theory {
    pub quantities: Vec<Quantity>,
    pub inequalities: Vec<Inequality>,
}

struct Builder<'a> {
    circuit: &'a Circuit,
    choices: HashMap<Num, Num>,
    by_number: HashMap<Num, usize>,
    by_operation: HashMap<Operation, usize>,
    quantities: Vec<Quantity>,
}

impl Builder<'_> {
    fn quantity(&mut self, mut number: Num, depth: usize) -> usize {
        while let Some(&chosen) = self.choices.get(&number) {
            number = chosen;
        }
        if let Some(&known) = self.by_number.get(&number) {
            return known;
        }
        let operation = match self.circuit.node(number.node()) {
            Node::Apply(function, a, b) if depth < MAX_DEPTH => {
                let (a, b) = (self.quantity(a, depth + 1), self.quantity(b, depth + 1));
                let commutes = matches!(function, Function::Add | Function::Multiply);
                Some(if commutes { (function, a.min(b), a.max(b)) } else { (function, a, b) })
            }
            _ => None,
        };
        let next = self.quantities.len();
        let index = operation.map_or(next, |operation| *self.by_operation.entry(operation).or_insert(next));
        if index == next {
            let (range, is_whole) = (self.circuit.range(number).numbers(), self.circuit.is_whole(number));
            self.quantities.push(Quantity { number, operation, range, is_whole });
        }
        self.by_number.insert(number, index);
        index
    }
}

impl Theory {
    pub fn new(circuit: &Circuit, relations: impl Iterator<Item = Relation> + Clone) -> Self {
        let choices = relations.clone().filter_map(|it| if let Relation::Is(a, b) = it { Some((a, b)) } else { None });
        let (by_number, by_operation, quantities) = Default::default();
        let mut builder = Builder { circuit, choices: choices.collect(), by_number, by_operation, quantities };
        let inequalities = relations.filter_map(|relation| {
            let (Relation::Below(a, b) | Relation::AtMost(a, b)) = relation else { return None };
            let is_strict = matches!(relation, Relation::Below(..));
            Some(Inequality { lesser: builder.quantity(a, 0), greater: builder.quantity(b, 0), is_strict })
        });
        Self { inequalities: inequalities.collect(), quantities: builder.quantities }
    }

    /// Narrows the quantities' ranges as it goes.
    pub fn is_consistent(&mut self, depth: Depth, fuel: &Fuel) -> Result<bool, Exhausted> {
        if !self.narrow(fuel)? {
            return Ok(false);
        }
        if depth >= Depth::Order && !(Order::deduce(self, fuel)? && self.narrow(fuel)?) {
            return Ok(false);
        }
        Ok(depth < Depth::Linear || linear::is_feasible(self, fuel)?)
    }

    /// False if a quantity is left with no value.
    fn narrow(&mut self, fuel: &Fuel) -> Result<bool, Exhausted> {
        for _ in 0..MAX_ROUNDS {
            fuel.burn(4 + 8 * self.quantities.len() + self.inequalities.len())?;
            let before: Vec<_> = self.quantities.iter().map(|quantity| quantity.range).collect();
            if self.round(fuel).is_none() {
                return Ok(false);
            }
            if self.quantities.iter().map(|quantity| quantity.range).eq(before) {
                break;
            }
        }
        Ok(true)
    }

    fn round(&mut self, fuel: &Fuel) -> Option<()> {
        for index in 0..self.quantities.len() {
            let operation = self.quantities[index].operation;
            self.restrict(index, operation.map_or(Interval::NUMBERS, |it| image(it, |of| self.range(of))))?;
        }
        for index in 0..self.inequalities.len() {
            let Inequality { lesser, greater, is_strict } = self.inequalities[index];
            let (low, high) = (self.range(lesser).low, self.range(greater).high);
            (lesser != greater || !is_strict).then_some(())?;
            self.restrict(
                lesser,
                if is_strict { Interval::below(high) } else { Interval::new(f64::NEG_INFINITY, high) },
            )?;
            self.restrict(greater, if is_strict { Interval::above(low) } else { Interval::new(low, f64::INFINITY) })?;
        }
        for Quantity { operation, range, .. } in
            (0..self.quantities.len()).rev().map(|it| self.quantities[it]).collect::<Vec<_>>()
        {
            let Some(operation @ (_, a, b)) = operation else { continue };
            for argument in [a, b] {
                let may_give_it = |part| {
                    let _ = fuel.burn(2);
                    image(operation, |of| if of == argument { part } else { self.range(of) }).meet(range).has_numbers()
                };
                self.restrict(argument, shave(self.range(argument), may_give_it))?;
            }
        }
        Some(())
    }

    pub fn range(&self, quantity: usize) -> Interval {
        self.quantities[quantity].range
    }

    pub fn restrict(&mut self, index: usize, to: Interval) -> Option<()> {
        let quantity = &mut self.quantities[index];
        quantity.range = quantity.range.meet(to);
        if quantity.is_whole {
            quantity.range = quantity.range.whole_numbers();
        }
        quantity.range.has_numbers().then_some(())
    }
}

fn image((function, a, b): Operation, range: impl Fn(usize) -> Interval) -> Interval {
    if function == Function::Multiply && a == b {
        range(a).squared()
    } else {
        Interval::apply(function, range(a), range(b))
    }
    .numbers()
}

/// Floats in the order of their values, as integers, and back.
pub fn rank(value: f64) -> i64 {
    flip(value.to_bits() as i64)
}

pub fn ranked(rank: i64) -> f64 {
    f64::from_bits(flip(rank) as u64)
}

fn flip(bits: i64) -> i64 {
    bits ^ ((bits >> 63) as u64 >> 1) as i64
}

/// Cuts off each end of `range` as far as `is_possible` denies it. As it needs no inverse function, it is exact
/// about rounding.
fn shave(range: Interval, is_possible: impl Fn(Interval) -> bool) -> Interval {
    let furthest_denied = |end: f64, other: f64| {
        let is_denied = |to: f64| !is_possible(Interval::new(end.min(to), end.max(to)));
        is_denied(end).then(|| {
            let (mut denied, mut rest) = (rank(end), rank(other));
            while denied.abs_diff(rest) > 1 {
                let middle = denied.midpoint(rest);
                *(if is_denied(ranked(middle)) { &mut denied } else { &mut rest }) = middle;
            }
            ranked(denied)
        })
    };
    let above = furthest_denied(range.low, range.high).map_or(Interval::NUMBERS, Interval::above);
    above.meet(furthest_denied(range.high, range.low).map_or(Interval::NUMBERS, Interval::below))
}
