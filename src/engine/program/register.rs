//! Where each value lives.
//!
//! The registers start with three commands: the output being judged, the last command as the set reads it, and the
//! last command bit for bit. All else follows in the order in which the compiler came to need it.

use std::ops::Range;

use crate::policy::term::TermId;

pub type Register = u32;

/// A run of registers, or of an input's values.
pub fn indices(range: &Range<u32>) -> Range<usize> {
    range.start as usize..range.end as usize
}

pub fn any_nan(operands: &[Register], registers: &[f64]) -> bool {
    operands.iter().any(|&operand| registers[operand as usize].is_nan())
}

/// The register of each term that has one. The elements of a generator have none.
pub struct Places(Box<[Option<Register>]>);

impl Places {
    pub fn new(terms: usize) -> Self {
        Self(vec![None; terms].into())
    }

    pub fn set(&mut self, term: TermId, register: Register) {
        self.0[term.0 as usize] = Some(register);
    }

    pub fn get(&self, term: TermId) -> Option<Register> {
        self.0[term.0 as usize]
    }

    /// For a term that a group or the history uses outside a generator.
    pub fn of(&self, term: TermId) -> Register {
        self.get(term).expect("the plan places all that a tick computes")
    }
}
