//! Equality to the bit, which unlike `==` tells 0 from -0 and holds between two NaNs.

use std::collections::HashMap;

use super::circuit::{Bit, Circuit, Node, Num};
use crate::policy::function::Function;

/// Beyond these, numbers are compared as wholes. That is as true, but leaves more to the theory.
const MAX_DEPTH: usize = 100;
const MAX_PAIRS: usize = 20_000;

impl Circuit {
    pub fn identical(&mut self, a: Num, b: Num) -> Bit {
        self.identical_parts(a, b, 0, &mut HashMap::new())
    }

    fn identical_parts(&mut self, a: Num, b: Num, depth: usize, known: &mut HashMap<(Num, Num), Bit>) -> Bit {
        let (earlier, later) = (a.min(b), a.max(b));
        if let Some(known) = (a == b).then_some(Bit::TRUE).or(known.get(&(earlier, later)).copied()) {
            return known;
        }
        let is_affordable = depth < MAX_DEPTH && known.len() < MAX_PAIRS;
        let mut parts = |circuit: &mut Self, a, b| circuit.identical_parts(a, b, depth + 1, known);
        let identical = match [(later, earlier), (earlier, later)].map(|(it, other)| (self.node(it.node()), other)) {
            [(Node::Choose(condition, x, y), other), _] | [_, (Node::Choose(condition, x, y), other)]
                if is_affordable =>
            {
                let (then, otherwise) = (parts(self, x, other), parts(self, y, other));
                self.choose_bit(condition, then, otherwise)
            }
            [(Node::Apply(function, x, y), _), (Node::Apply(other, u, v), _)] if is_affordable && function == other => {
                let arguments = [parts(self, x, u), parts(self, y, v)];
                let ways = [self.all(arguments), self.identical_wholes(a, b)];
                self.any(ways)
            }
            _ => self.identical_wholes(a, b),
        };
        *known.entry((earlier, later)).or_insert(identical)
    }

    fn identical_wholes(&mut self, a: Num, b: Num) -> Bit {
        let (zero, one) = (self.number(0.0), self.number(1.0));
        // The two zeros have different reciprocals.
        let [x, y] = [a, b].map(|it| self.apply(Function::Divide, one, it));
        let signs = [!self.equal(a, zero), self.equal(x, y)];
        let numbers = [self.equal(a, b), self.any(signs)];
        let ways = [self.all(numbers), self.and(self.is_nan(a), self.is_nan(b))];
        self.any(ways)
    }
}
