//! Builds a part of a circuit again, with other formulas in place of some of its free nodes.

use std::collections::HashMap;

use super::circuit::{Bit, Circuit, Node, Num};

/// What becomes of a free node that has no replacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Others {
    Kept,
    Renewed,
}

/// For each node, what stands in its place.
#[derive(Debug, Clone, Default)]
pub struct Substitution {
    bits: HashMap<usize, Bit>,
    numbers: HashMap<Num, Num>,
}

impl Substitution {
    pub fn replace_bit(&mut self, free: Bit, by: Bit) {
        self.bits.insert(free.node(), by.equals(!free.is_negated()));
    }

    /// The circuit was simplified by the free number's range. So in a real tick `by` must be within it, and not NaN.
    pub fn replace_number(&mut self, free: Num, by: Num) {
        self.numbers.insert(free, by);
    }

    pub fn bit(&self, original: Bit) -> Bit {
        self.bits.get(&original.node()).map_or(original, |copy| copy.equals(!original.is_negated()))
    }

    pub fn number(&self, original: Num) -> Num {
        self.numbers.get(&original).copied().unwrap_or(original)
    }

    /// `cone` is closed under taking parts, and in order.
    pub fn build(mut self, circuit: &mut Circuit, cone: &[usize], others: Others) -> Self {
        for &index in cone {
            let (bit, number) = (Bit::of(index), Num::of(index));
            match circuit.node(index) {
                Node::FreeBit if others == Others::Renewed => {
                    _ = self.bits.entry(index).or_insert_with(|| circuit.free_bit())
                }
                Node::FreeNum if others == Others::Renewed => {
                    self.numbers
                        .entry(number)
                        .or_insert_with(|| circuit.free(circuit.range(number), circuit.is_whole(number)));
                }
                Node::False | Node::Constant(_) | Node::FreeBit | Node::FreeNum => {}
                Node::And(a, b) => self.replace_bit(bit, circuit.and(self.bit(a), self.bit(b))),
                Node::Less(a, b) => self.replace_bit(bit, circuit.less(self.number(a), self.number(b))),
                Node::Apply(function, a, b) => {
                    self.replace_number(number, circuit.apply(function, self.number(a), self.number(b)))
                }
                Node::Choose(condition, a, b) => {
                    self.replace_number(number, circuit.choose(self.bit(condition), self.number(a), self.number(b)));
                }
            }
        }
        self
    }
}
