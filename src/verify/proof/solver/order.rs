//! Which quantities are at most which. Rounding keeps order, so this is exact at any magnitude, infinities included.
//!
//! If `a <= c` and `b <= d`, then the real `a + b` is at most the real `c + d`, and rounding both cannot swap them. It may make
//! them equal, so an operation never gives a strict order. Each rule below is such a fact about real numbers, for an operation that
//! IEEE 754 rounds correctly. Of the others, such as `sin`, it assumes only that equal arguments give equal results.

use super::theory::{Inequality, Operation, Theory};
use super::{Exhausted, Fuel};
use crate::policy::function::Function;
use crate::policy::interval::Interval;

const MAX_QUANTITIES: usize = 256;
const MAX_ROUNDS: usize = 4;

/// A set of quantities.
#[derive(Clone, Copy, Default, PartialEq)]
struct Set([u128; MAX_QUANTITIES / 128]);

impl Set {
    fn has(&self, index: usize) -> bool {
        self.0[index / 128] >> (index % 128) & 1 == 1
    }

    fn insert(&mut self, index: usize) {
        self.0[index / 128] |= 1 << (index % 128);
    }

    fn extend(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(own, other)| *own |= other);
    }
}

pub struct Order<'a> {
    theory: &'a mut Theory,
    /// For each quantity, those that it is at most, and those that it is below.
    at_most: Vec<Set>,
    below: Vec<Set>,
}

impl<'a> Order<'a> {
    /// Adds what follows to the theory. False if that is a contradiction.
    pub fn deduce(theory: &'a mut Theory, fuel: &Fuel) -> Result<bool, Exhausted> {
        let count = theory.quantities.len();
        if count > MAX_QUANTITIES {
            return Ok(true);
        }
        let mut order = Self { theory, at_most: vec![Set::default(); count], below: vec![Set::default(); count] };
        (0..count).for_each(|index| order.at_most[index].insert(index));
        std::mem::take(&mut order.theory.inequalities).into_iter().for_each(|inequality| order.add(inequality));
        for _ in 0..MAX_ROUNDS {
            fuel.burn(8 * count + count * count / 4)?;
            let known = order.theory.inequalities.len();
            if (0..count).try_for_each(|index| order.examine(index)).is_none()
                || (0..count).any(|it| order.below[it].has(it))
            {
                return Ok(false);
            }
            if order.theory.inequalities.len() == known {
                break;
            }
        }
        Ok(true)
    }

    fn add(&mut self, inequality @ Inequality { lesser, greater, is_strict }: Inequality) {
        if if is_strict { self.below[lesser].has(greater) } else { self.at_most[lesser].has(greater) } {
            return;
        }
        self.theory.inequalities.push(inequality);
        let (at_most, below) = (self.at_most[greater], self.below[greater]);
        for index in 0..self.at_most.len() {
            if self.at_most[index].has(lesser) {
                let is_strict = is_strict || self.below[index].has(lesser);
                self.at_most[index].extend(at_most);
                self.below[index].extend(if is_strict { at_most } else { below });
            }
        }
    }

    fn add_if(&mut self, condition: bool, lesser: usize, greater: usize) {
        if condition {
            self.add(Inequality { lesser, greater, is_strict: false });
        }
    }

    fn is_at_most(&self, a: usize, b: usize) -> bool {
        self.at_most[a].has(b) || self.theory.range(a).high <= self.theory.range(b).low
    }

    fn is_equal(&self, a: usize, b: usize) -> bool {
        self.is_at_most(a, b) && self.is_at_most(b, a)
    }

    fn examine(&mut self, index: usize) -> Option<()> {
        let Some(operation) = self.theory.quantities[index].operation else { return Some(()) };
        self.relate_to_arguments(index, operation)?;
        for other in 0..self.at_most.len() {
            if let Some((function, c, d)) = self.theory.quantities[other].operation.filter(|it| it.0 == operation.0) {
                let commutes = matches!(function, Function::Add | Function::Multiply);
                let follows = self.grows(operation, [c, d]) || (commutes && self.grows(operation, [d, c]));
                self.add_if(follows, index, other);
            }
        }
        Some(())
    }

    fn relate_to_arguments(&mut self, result: usize, (function, a, b): Operation) -> Option<()> {
        for (x, y) in [(a, b), (b, a)] {
            let (own, other) = (self.theory.range(x), self.theory.range(y));
            let (shrinks, stretches) = (other.low >= 0.0 && other.high <= 1.0, other.low >= 1.0);
            let (is_positive, is_negative) = (own.low >= 0.0, own.high <= 0.0);
            let (rises, falls) = match function {
                Function::Add => (other.low >= 0.0, other.high <= 0.0),
                Function::Subtract if x == a => (other.high <= 0.0, other.low >= 0.0),
                Function::Multiply => (
                    (is_positive && stretches) || (is_negative && shrinks),
                    (is_positive && shrinks) || (is_negative && stretches),
                ),
                Function::Divide if x == a => (is_negative && stretches, is_positive && stretches),
                Function::Ceil | Function::Max | Function::Abs => (true, false),
                Function::Floor | Function::Min => (false, true),
                _ => (false, false),
            };
            self.add_if(rises, x, result);
            self.add_if(falls, result, x);
        }
        if function == Function::Subtract {
            // Two floats that differ have a difference other than zero, which has the sign that one expects.
            let range = self.theory.range(result);
            for (lesser, greater, from_zero) in [(b, a, range.low), (a, b, -range.high)] {
                if from_zero >= 0.0 {
                    self.add(Inequality { lesser, greater, is_strict: from_zero > 0.0 });
                }
            }
            let least =
                |lesser: usize, greater| match (self.below[lesser].has(greater), self.is_at_most(lesser, greater)) {
                    (true, _) => 0.0_f64.next_up(),
                    (_, true) => 0.0,
                    _ => f64::NEG_INFINITY,
                };
            self.theory.restrict(result, Interval::new(least(b, a), -least(a, b)))?;
        }
        Some(())
    }

    /// Whether `function(a, b) <= function(c, d)` follows from the order of the arguments.
    fn grows(&self, (function, a, b): Operation, [c, d]: [usize; 2]) -> bool {
        let range = |of| self.theory.range(of);
        // Whether going from `from` to `to` cannot lower a product with `factor`.
        let raises = |from, to, factor: Interval| {
            let (up, down) = (self.is_at_most(from, to), self.is_at_most(to, from));
            (up && (down || factor.low >= 0.0)) || (down && factor.high <= 0.0)
        };
        match function {
            Function::Add | Function::Min | Function::Max | Function::Sqrt | Function::Floor | Function::Ceil => {
                self.is_at_most(a, c) && self.is_at_most(b, d)
            }
            Function::Subtract => self.is_at_most(a, c) && self.is_at_most(d, b),
            Function::Negate => self.is_at_most(c, a),
            Function::Multiply => raises(a, c, range(b)) && raises(b, d, range(c)),
            Function::Divide => {
                !range(b).join(range(d)).contains(0.0) && raises(a, c, range(b)) && raises(d, b, range(c))
            }
            // These tell 0 from -0, which count as equal here.
            Function::Atan2 | Function::Pow if range(a).contains(0.0) || range(b).contains(0.0) => false,
            _ => self.is_equal(a, c) && self.is_equal(b, d),
        }
    }
}
