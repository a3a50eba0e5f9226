//! The only part of a tick that sees the input: it checks values against their channels, and reduces arrays.

use std::ops::Range;

use super::ORDINARY;
use super::register::{Register, indices};
use super::widest::{Vectorised, widest};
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
    /// The value, if there is a quick way to it while every input reads as itself.
    #[inline(always)]
    fn of_plain(&self, input: &[f64]) -> Option<f64> {
        let (reduction, slots) = match &self.of {
            Slots::One(slot) => return Some(input[*slot as usize]),
            Slots::Broken(_) => return Some(0.0),
            Slots::Reduced(reduction, slots, _) => (*reduction, slots),
            Slots::Extreme(Fold::Min, slots) => (Reduction::Min, slots),
            Slots::Extreme(_, slots) => (Reduction::Max, slots),
        };
        reduction.extreme(&input[indices(slots)]).filter(|&extreme| extreme != 0.0)
    }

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
    fn broken(&self, values: &[f64]) -> usize {
        values.len() - count(values, |value| self.domain.reads_as_number(value))
    }
}

/// A `float` array of which more than single values are needed. Mostly every value reads as itself, and one look that
/// finds so saves all the other checks.
pub struct Scan {
    pub slots: Range<u32>,
    pub domain: Domain,
    pub readings: Vec<Reading>,
    /// How many of the first are needed while all inputs are sound.
    pub needed_if_sound: usize,
    /// Where its values go, if generators need them one by one.
    pub transcript: Option<Register>,
    /// Holds whether one of the last input's values was infinite, or NaN if one did not read as itself.
    pub has_infinity: Register,
}

impl Scan {
    /// True if every value is finite and in range. Call it before [`read`](Self::read).
    #[inline(always)]
    pub fn survey(&self, input: &[f64], registers: &mut [f64]) -> bool {
        let (is_odd, has_infinity) = widest(Survey(self.domain, &input[indices(&self.slots)]));
        registers[self.has_infinity as usize] = if is_odd { f64::NAN } else { has_infinity.into() };
        !is_odd && !has_infinity
    }

    /// True if all its readings are ordinary numbers.
    #[inline(always)]
    pub fn read(&self, input: &[f64], is_sound: bool, registers: &mut [f64]) -> bool {
        let readings = if is_sound { &self.readings[..self.needed_if_sound] } else { &self.readings };
        widest(Pass { scan: self, readings, input, registers })
    }
}

/// Whether a value does not read as itself, and whether one is infinite.
struct Survey<'a>(Domain, &'a [f64]);

impl Vectorised for Survey<'_> {
    type Output = (bool, bool);

    #[inline(always)]
    fn run(self) -> (bool, bool) {
        let Self(Domain { low, high, .. }, values) = self;
        let is_outside = |value: f64| !((low <= value) & (value <= high));
        if surely_within(values, low, high) || !any(values, is_outside) {
            return (false, false);
        }
        (any(values, |value| is_outside(value) & !is_infinite(value)), true)
    }
}

/// A quick look for a range that is not negative. Such numbers are in the order of their bits, and all others have
/// greater ones. So the highest bit of `offset` is set below the range, and that of `offset + room` above it.
#[inline(always)]
fn surely_within(values: &[f64], low: f64, high: f64) -> bool {
    let Some(last) = values.last_chunk::<16>().filter(|_| low.is_sign_positive() && high.is_sign_positive()) else {
        return false;
    };
    let room = u64::MAX / 2 - (high.to_bits() - low.to_bits());
    let is_within = |chunk: &[f64; 16]| {
        let offsets = chunk.iter().map(|value| value.to_bits().wrapping_sub(low.to_bits()));
        offsets.fold(0, |outside, offset| outside | offset | offset.wrapping_add(room)) >> 63 == 0
    };
    for chunk in values.as_chunks::<16>().0 {
        if !is_within(chunk) {
            return false;
        }
    }
    is_within(last)
}

/// With no loop over a remainder, which would take as long as all the rest of a short scan.
#[inline(always)]
fn any(values: &[f64], test: impl Fn(f64) -> bool) -> bool {
    let Some(last) = values.last_chunk::<16>() else { return count(values, test) > 0 };
    for chunk in values.as_chunks::<16>().0 {
        if count(chunk, &test) > 0 {
            return true;
        }
    }
    count(last, &test) > 0
}

struct Pass<'a> {
    scan: &'a Scan,
    readings: &'a [Reading],
    input: &'a [f64],
    registers: &'a mut [f64],
}

impl Vectorised for Pass<'_> {
    type Output = bool;

    #[inline(always)]
    fn run(self) -> bool {
        let Self { scan, readings, input, registers } = self;
        let (domain, values) = (scan.domain, &input[indices(&scan.slots)]);
        let is_plain = !registers[scan.has_infinity as usize].is_nan();
        match scan.transcript.map(|first| &mut registers[first as usize..][..values.len()]) {
            Some(transcript) if is_plain => transcript.copy_from_slice(values),
            Some(transcript) => {
                for (to, &from) in transcript.iter_mut().zip(values) {
                    *to = domain.read_float(from);
                }
            }
            None => {}
        }
        let mut is_ordinary = true;
        for reading in readings {
            let quick = if is_plain { reading.of_plain(input) } else { None };
            let value = if let Some(value) = quick { value } else { reading.value(input) };
            registers[reading.result as usize] = value;
            is_ordinary &= value.abs() <= ORDINARY;
        }
        is_ordinary
    }
}

#[inline(always)]
fn count(values: &[f64], test: impl Fn(f64) -> bool) -> usize {
    let mut count = 0;
    for &value in values {
        count += usize::from(test(value));
    }
    count
}

#[inline(always)]
fn is_infinite(value: f64) -> bool {
    value.abs() > f64::MAX
}
