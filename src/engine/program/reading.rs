//! The only part of a tick that sees the input: it checks values against their channels, and reduces arrays.

use std::ops::Range;

use super::register::{Register, indices};
use crate::policy::channel::Domain;
use crate::policy::function::{Fold, Reduction};

pub struct Reading {
    pub result: Register,
    pub domain: Domain,
    pub of: Slots,
}

pub enum Slots {
    One(u32),
    /// With the threshold of `count_below`.
    Reduced(Reduction, Range<u32>, f64),
    /// `min` or `max` of a generator whose elements are the values themselves.
    Extreme(Fold, Range<u32>),
    /// How many of them read as NaN.
    Broken(Range<u32>),
}

impl Reading {
    #[inline(always)]
    pub fn value(&self, input: &[f64]) -> f64 {
        let read = |&value: &f64| self.domain.read(value);
        // If the raw extreme is in range, it is the result. Zero goes the long way, for its sign.
        let is_valid = |&extreme: &f64| extreme != 0.0 && self.domain.contains(extreme);
        match &self.of {
            Slots::One(slot) => read(&input[*slot as usize]),
            Slots::Reduced(reduction, slots, threshold) => {
                let values = &input[indices(slots)];
                reduction.extreme(values).filter(is_valid).unwrap_or_else(|| {
                    std::hint::cold_path();
                    reduction.apply(values.iter().map(read), *threshold)
                })
            }
            Slots::Extreme(fold, slots) => {
                let values = &input[indices(slots)];
                let reduction = if *fold == Fold::Min { Reduction::Min } else { Reduction::Max };
                let extreme = reduction.extreme(values).filter(|it| is_valid(it) && self.broken(values) == 0);
                extreme.unwrap_or_else(|| fold.apply(values.iter().map(read)))
            }
            Slots::Broken(slots) => self.broken(&input[indices(slots)]) as f64,
        }
    }

    #[inline(always)]
    fn broken(&self, values: &[f64]) -> u64 {
        let Domain { outer_low, outer_high, .. } = self.domain;
        let is_in_range = |value: f64| (outer_low <= value) & (value <= outer_high);
        if values.iter().map(|&value| u64::from(is_in_range(value))).sum::<u64>() == values.len() as u64 {
            return 0;
        }
        values.iter().map(|&value| u64::from(!is_in_range(value) & (value.abs() != f64::INFINITY))).sum()
    }
}

/// A `float` array that is needed element by element, and so is read into registers.
pub struct Transcript {
    pub slots: Range<u32>,
    pub first: Register,
    pub domain: Domain,
}

impl Transcript {
    pub fn write(&self, input: &[f64], registers: &mut [f64]) {
        let domain = self.domain;
        for (register, &value) in registers[self.first as usize..].iter_mut().zip(&input[indices(&self.slots)]) {
            *register = domain.read_float(value);
        }
    }
}
