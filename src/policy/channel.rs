//! Inputs and outputs, and the values that they allow.

use std::ops::Range;

use super::Span;

/// The number of values in these channels, end to end.
pub(crate) fn width(ports: &[Port]) -> usize {
    ports.last().map_or(0, |port| port.range().end)
}

pub(crate) fn named<'a>(ports: &'a [Port], name: &str) -> Option<&'a Port> {
    ports.iter().find(|port| port.name == name)
}

/// An input or output channel as the set declares it.
#[derive(Debug, Clone)]
pub(crate) struct Port {
    pub name: String,
    pub span: Span,
    pub start: u32,
    pub length: u32,
    pub is_array: bool,
    pub domain: Domain,
}

impl Port {
    pub fn range(&self) -> Range<usize> {
        self.start as usize..(self.start + self.length) as usize
    }

    /// How the text names one of its values, which is given by its place among those of all channels.
    pub fn element_name(&self, slot: usize) -> String {
        if self.is_array { format!("{}[{}]", self.name, slot - self.start as usize) } else { self.name.clone() }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ValueType {
    Float,
    Int,
    Bool,
}

/// The finite values that a channel allows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Domain {
    pub value_type: ValueType,
    pub low: f64,
    pub high: f64,
    /// The ends, or their 32-bit neighbours where those lie further out.
    pub outer_low: f64,
    pub outer_high: f64,
}

impl Domain {
    pub fn new(value_type: ValueType, low: f64, high: f64) -> Self {
        let (low, high) = match value_type {
            ValueType::Float => (low, high),
            ValueType::Int => (low.ceil(), high.floor()),
            ValueType::Bool => (low.ceil().max(0.0), high.floor().min(1.0)),
        };
        let (low, high) = (low.max(f64::MIN), high.min(f64::MAX));
        // Not for a whole number, or the range of an `i32` would admit 2^31.
        let is_float = value_type == ValueType::Float;
        let single =
            |end: f64| Some(f64::from(end as f32)).filter(|single| is_float && single.is_finite()).unwrap_or(end);
        Self { value_type, low, high, outer_low: low.min(single(low)), outer_high: high.max(single(high)) }
    }

    #[inline]
    pub fn is_whole(&self) -> bool {
        self.value_type != ValueType::Float
    }

    #[inline]
    pub fn contains(&self, value: f64) -> bool {
        self.low <= value && value <= self.high && (!self.is_whole() || is_whole_number(value))
    }

    /// Like `contains`, with room for an end of the range that has been through 32 bits.
    #[inline]
    pub fn admits(&self, value: f64) -> bool {
        self.outer_low <= value && value <= self.outer_high && (!self.is_whole() || is_whole_number(value))
    }

    /// Whether it admits nothing that it does not contain.
    pub fn has_plain_ends(&self) -> bool {
        (self.outer_low, self.outer_high) == (self.low, self.high)
    }

    /// The nearest value in the range.
    #[inline(always)]
    pub fn nearest(&self, value: f64) -> f64 {
        let raised = if value < self.low { self.low } else { value };
        if raised > self.high { self.high } else { raised }
    }

    /// What an output reads as, where it need not be in range.
    pub fn read_output(&self, value: f64) -> f64 {
        if self.admits(value) { self.nearest(value) } else { value }
    }

    /// What a sensor's value reads as. Range sensors use the infinities for "nothing in sight" and "too close".
    #[inline]
    pub fn read(&self, value: f64) -> f64 {
        if self.is_whole() && !self.admits(value) { f64::NAN } else { self.read_float(value) }
    }

    /// `read` for a `float`, with no branch, so that a loop over a scan vectorises.
    #[inline(always)]
    pub fn read_float(&self, value: f64) -> f64 {
        let outside = if value.abs() == f64::INFINITY { value } else { f64::NAN };
        if (self.outer_low <= value) & (value <= self.outer_high) { self.nearest(value) } else { outside }
    }

    pub fn any_reads_as_nan(&self, values: &[f64]) -> bool {
        if self.is_whole() {
            return values.iter().any(|&value| !self.admits(value));
        }
        // With no early exit, so that it vectorises.
        !values.iter().fold(true, |all, &value| all & self.reads_as_number(value))
    }

    /// Of a `float`, with no branch.
    #[inline(always)]
    pub fn reads_as_number(&self, value: f64) -> bool {
        ((self.outer_low <= value) & (value <= self.outer_high)) | (value.abs() == f64::INFINITY)
    }

    /// Why a value is not admitted, as the end of a sentence about it.
    pub fn objection(&self, value: f64) -> String {
        match self.value_type {
            _ if value.is_nan() => "is not a number".to_owned(),
            ValueType::Bool if value != 0.0 && value != 1.0 => "is neither 0 nor 1".to_owned(),
            _ if value.is_infinite() => "is not finite".to_owned(),
            ValueType::Int if value.fract() != 0.0 => "is not a whole number".to_owned(),
            _ if self.high == f64::MAX => format!("is below {}", self.low),
            _ if self.low == f64::MIN => format!("is above {}", self.high),
            _ => format!("is outside [{}, {}]", self.low, self.high),
        }
    }
}

/// Not inlined, or the compiler would call `trunc` for every `float` too, ahead of the test for the type.
#[inline(never)]
#[cold]
fn is_whole_number(value: f64) -> bool {
    value.trunc() == value
}
