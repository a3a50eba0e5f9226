//! Sets of floats, and the language's functions over them. A result holds every value that the engine could compute.
//!
//! The basic operations round correctly and so stay monotonic, which makes their corners exact bounds. The others
//! get a margin.

use std::hash::{Hash, Hasher};

use super::function::{Fold, Function, Reduction};
use super::sweep::{self, Motion};

/// Far above the error of a maths library, or of a sum of the longest array.
const MARGIN: f64 = 1e-9;

/// The floats from `low` to `high`, with both zeros if with one, and perhaps NaN.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
    pub nan: bool,
}

impl Eq for Interval {}

impl Hash for Interval {
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Adding zero turns -0 into 0, which it equals.
        ((self.low + 0.0).to_bits(), (self.high + 0.0).to_bits(), self.nan).hash(state);
    }
}

/// Which of less, equal and greater may hold between two numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Orders(u8);

impl Orders {
    pub const LESS: Self = Self(1);
    pub const EQUAL: Self = Self(2);

    /// Those under which a comparison holds.
    pub fn satisfying(function: Function) -> Option<Self> {
        match function {
            Function::Less => Some(Self::LESS),
            Function::AtMost => Some(Self(Self::LESS.0 | Self::EQUAL.0)),
            Function::Equal => Some(Self::EQUAL),
            _ => None,
        }
    }

    pub fn between(a: Interval, b: Interval) -> Self {
        let may_equal = a.numbers().meet(b).has_numbers();
        Self(u8::from(a.low < b.high) | u8::from(may_equal) << 1 | u8::from(a.high > b.low) << 2)
    }

    pub fn meet(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn complement(self) -> Self {
        Self(!self.0 & 7)
    }

    pub fn reversed(self) -> Self {
        Self(self.0 & 2 | (self.0 & 1) << 2 | self.0 >> 2)
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

impl Interval {
    pub const NUMBERS: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY, nan: false };
    pub const ANYTHING: Self = Self { nan: true, ..Self::NUMBERS };
    pub const NOTHING: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY, nan: false };
    pub const NAN: Self = Self { nan: true, ..Self::NOTHING };

    pub fn new(low: f64, high: f64) -> Self {
        if low <= high { Self { low, high, nan: false } } else { Self::NOTHING }
    }

    pub fn exactly(value: f64) -> Self {
        if value.is_nan() { Self::NAN } else { Self::new(value, value) }
    }

    pub fn below(bound: f64) -> Self {
        if bound == f64::NEG_INFINITY { Self::NOTHING } else { Self::new(f64::NEG_INFINITY, bound.next_down()) }
    }

    pub fn above(bound: f64) -> Self {
        if bound == f64::INFINITY { Self::NOTHING } else { Self::new(bound.next_up(), f64::INFINITY) }
    }

    /// The truth values that are possible.
    pub fn truth(may_be_false: bool, may_be_true: bool) -> Self {
        Self::new((!may_be_false).into(), may_be_true.into())
    }

    pub fn or_nan(self, nan: bool) -> Self {
        Self { nan: self.nan || nan, ..self }
    }

    pub fn numbers(self) -> Self {
        Self { nan: false, ..self }
    }

    pub fn has_numbers(self) -> bool {
        self.low <= self.high
    }

    /// Its one number, if it has just one.
    pub fn point(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    pub fn contains(self, value: f64) -> bool {
        if value.is_nan() { self.nan } else { self.low <= value && value <= self.high }
    }

    fn has_infinity(self) -> bool {
        self.contains(f64::INFINITY) || self.contains(f64::NEG_INFINITY)
    }

    pub fn meet(self, other: Self) -> Self {
        Self::new(self.low.max(other.low), self.high.min(other.high)).or_nan(self.nan && other.nan)
    }

    pub fn join(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high), nan: self.nan || other.nan }
    }

    pub fn whole_numbers(self) -> Self {
        Self::new(self.low.ceil(), self.high.floor()).or_nan(self.nan)
    }

    fn with_margin(self) -> Self {
        if !self.has_numbers() {
            return self;
        }
        let low = (self.low * (1.0 - MARGIN.copysign(self.low))).min(f64::MAX);
        let high = (self.high * (1.0 + MARGIN.copysign(self.high))).max(f64::MIN);
        Self { low, high, nan: self.nan }
    }

    /// For results that are not negative, the tiniest of which are too coarse for a relative margin.
    fn with_coarse_margin(self) -> Self {
        Self::new((self.low - f64::MIN_POSITIVE).max(0.0), self.high + f64::MIN_POSITIVE).with_margin()
    }

    fn magnitude(self) -> Self {
        let ends = Self::exactly(self.low.abs()).join(Self::exactly(self.high.abs()));
        if self.contains(0.0) { Self::new(0.0, ends.high) } else { ends }
    }

    /// For a comparison, `orders` gives those that may hold between its sides.
    pub fn apply_with(function: Function, a: Self, b: Self, orders: impl FnOnce() -> Orders) -> Self {
        let result = Self::apply(function, a, b);
        let Some(satisfying) = Orders::satisfying(function) else { return result };
        let orders = orders();
        let [may_fail, may_hold] = [satisfying.complement(), satisfying].map(|wanted| !orders.meet(wanted).is_empty());
        result.meet(Self::truth(may_fail, may_hold).or_nan(true))
    }

    /// `function` of any value in `a` and any in `b`. A comparison's result is any truth value: see [`Orders`].
    pub fn apply(function: Function, a: Self, b: Self) -> Self {
        match function {
            Function::IsNan => Self::truth(a.has_numbers(), a.nan),
            Function::OrElse if a.nan => a.numbers().join(b),
            Function::OrElse => a,
            // A truth value is 0, 1 or NaN, however wide its interval is.
            Function::And | Function::Or | Function::KleeneAnd | Function::KleeneOr => {
                let members = |of: Self| [0.0, 1.0, f64::NAN].into_iter().filter(move |&truth| of.contains(truth));
                let results = members(a).flat_map(|a| members(b).map(move |b| Self::exactly(function.apply(a, b))));
                results.fold(Self::NOTHING, Self::join)
            }
            _ if a.has_numbers() && b.has_numbers() => {
                Self::apply_to_numbers(function, a.numbers(), b.numbers()).or_nan(a.nan || b.nan)
            }
            _ => Self::NAN,
        }
    }

    pub fn squared(self) -> Self {
        if !self.has_numbers() {
            return self;
        }
        let Self { low, high, .. } = self.magnitude();
        Self::new(low * low, high * high).or_nan(self.nan)
    }

    fn apply_to_numbers(function: Function, a: Self, b: Self) -> Self {
        use Function::*;
        const NOT_NEGATIVE: Interval = Interval { low: 0.0, ..Interval::NUMBERS };

        let sees_sign_of_zero = matches!(function, Divide | Atan2 | Pow) && (a.contains(0.0) || b.contains(0.0));
        if let (Some(a), Some(b), false) = (a.point(), b.point(), sees_sign_of_zero) {
            return Self::exactly(function.apply(a, b));
        }
        let corners = |a: Self| {
            let values = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            // Next to `0 * inf` and `inf / inf` lies zero, and next to `inf - inf` nothing that no other corner gives.
            let beside_nan =
                if matches!(function, Multiply | Divide) { Self::exactly(0.0).or_nan(true) } else { Self::NAN };
            let corner = |(a, b)| Some(Self::exactly(function.apply(a, b))).filter(|it| !it.nan).unwrap_or(beside_nan);
            values.map(corner).into_iter().fold(Self::NOTHING, Self::join)
        };
        match function {
            Multiply => {
                corners(a).or_nan((a.contains(0.0) && b.has_infinity()) || (b.contains(0.0) && a.has_infinity()))
            }
            Divide if b.contains(0.0) => {
                Self::NUMBERS.or_nan(a.contains(0.0) || (a.has_infinity() && b.has_infinity()))
            }
            Add | Subtract | Divide | Min | Max | Not | Negate | Floor | Ceil => corners(a),
            Less | AtMost | Equal | IsNan | And | Or | KleeneAnd | KleeneOr => Self::truth(true, true),
            OrElse => a,
            Abs => a.magnitude(),
            Sqrt | Ln if a.high < 0.0 => Self::NAN,
            Sqrt => corners(a.meet(NOT_NEGATIVE)).or_nan(a.low < 0.0),
            Ln => corners(a.meet(NOT_NEGATIVE)).with_margin().or_nan(a.low < 0.0),
            Exp => Self::new(a.low.exp(), a.high.exp()).with_coarse_margin(),
            Sin | Cos => Self::new(-1.0, 1.0).or_nan(a.has_infinity()),
            Tan => Self::new(f64::MIN, f64::MAX).or_nan(a.has_infinity()),
            Atan2 => Self::new(-std::f64::consts::PI, std::f64::consts::PI).with_margin(),
            Hypot => {
                let (a, b) = (a.magnitude(), b.magnitude());
                Self::new(a.low.hypot(b.low), a.high.hypot(b.high)).with_coarse_margin()
            }
            Pow => match b.point() {
                Some(exponent) if exponent > 0.0 && exponent.is_finite() && (exponent % 2.0 == 0.0 || a.low > 0.0) => {
                    Self::new(a.magnitude().low.powf(exponent), a.magnitude().high.powf(exponent)).with_coarse_margin()
                }
                Some(exponent) if exponent % 2.0 == 0.0 => NOT_NEGATIVE,
                Some(exponent) if exponent.fract() == 0.0 && a.low <= 0.0 => Self::NUMBERS,
                _ if a.low > 0.0 => NOT_NEGATIVE,
                _ => Self::NUMBERS.or_nan(a.low < 0.0),
            },
        }
    }

    /// `fold` over one value from each of `elements`.
    pub fn fold(fold: Fold, elements: impl IntoIterator<Item = Self>) -> Self {
        elements.into_iter().fold(Self::exactly(fold.neutral()), |a, b| Self::apply(fold.function(), a, b))
    }

    /// A share, or NaN by the rules of [`Sweep::share`](super::sweep::Sweep::share).
    pub fn sweep(mut ranges: impl Iterator<Item = Self>, motion: Motion<Self>) -> Self {
        let is_tame = |it: &Self| !it.nan && -sweep::LARGEST <= it.low && it.high <= sweep::LARGEST;
        let is_defined = motion.iter().all(is_tame) && motion[0].low >= 0.0 && ranges.all(|range| !range.nan);
        Self::new(0.0, 1.0).or_nan(!is_defined)
    }

    /// `reduction` over `length` values that are each in `element`.
    pub fn reduce(reduction: Reduction, element: Self, length: u32, threshold: Self) -> Self {
        let count = f64::from(length);
        let sum = Self::new(element.low.min(element.low * count), element.high.max(element.high * count)).with_margin();
        let sum = sum.or_nan(element.has_infinity());
        let numbers = match reduction {
            Reduction::Min | Reduction::Max => element,
            Reduction::Mean if !sum.has_infinity() => element.with_margin(),
            Reduction::Mean => sum.join(element.with_margin()),
            Reduction::Sum => sum,
            Reduction::CountBelow => Self::new(0.0, count).or_nan(threshold.nan),
        };
        numbers.or_nan(element.nan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EDGES: [f64; 19] = {
        let inf = f64::INFINITY;
        [
            -inf,
            f64::MIN,
            -1e200,
            -745.0,
            -3.0,
            -2.0,
            -1.0,
            -0.5,
            -5e-324,
            -0.0,
            0.0,
            5e-324,
            0.5,
            1.0,
            2.0,
            3.0,
            710.0,
            f64::MAX,
            inf,
        ]
    };

    /// Every interval between two edges, with the edges and NaN that it holds.
    fn intervals() -> Vec<(Interval, Vec<f64>)> {
        let spans = EDGES.iter().flat_map(|&low| EDGES.map(|high| Interval::new(low, high)));
        let intervals = spans.filter(|span| span.has_numbers()).chain([Interval::NAN, Interval::ANYTHING]);
        let members =
            |span: Interval| EDGES.into_iter().chain([f64::NAN]).filter(|&edge| span.contains(edge)).collect();
        intervals.map(|span| (span, members(span))).collect()
    }

    #[test]
    fn a_result_holds_every_value_that_the_engine_computes() {
        use Function::*;
        let intervals = intervals();
        for (a, in_a) in &intervals {
            for function in [IsNan, Negate, Abs, Sqrt, Floor, Ceil, Exp, Ln, Sin, Cos, Tan] {
                let result = Interval::apply(function, *a, *a);
                assert!(in_a.iter().all(|&x| result.contains(function.apply(x, x))), "{function:?} {a:?}: {result:?}");
            }
            assert!(in_a.iter().all(|x| a.squared().contains(x * x)), "{a:?} squared");
            for (b, in_b) in &intervals {
                for function in [Add, Subtract, Multiply, Divide, Min, Max, OrElse, Atan2, Hypot, Pow] {
                    let result = Interval::apply(function, *a, *b);
                    let sound = in_a.iter().all(|&x| in_b.iter().all(|&y| result.contains(function.apply(x, y))));
                    assert!(sound, "{function:?} {a:?} {b:?}: {result:?}");
                }
                let truths =
                    |of: &[f64]| Vec::from_iter(of.iter().copied().filter(|&it| it == 0.0 || it == 1.0 || it.is_nan()));
                for function in [And, Or, KleeneAnd, KleeneOr, Not] {
                    let result = Interval::apply(function, *a, if function == Not { *a } else { *b });
                    let holds = |&x: &f64| truths(in_b).iter().all(|&y| result.contains(function.apply(x, y)));
                    assert!(truths(in_a).iter().all(holds), "{function:?} {a:?} {b:?}: {result:?}");
                }
            }
        }
    }

    #[test]
    fn a_reduction_holds_every_value_that_the_engine_computes() {
        use Reduction::*;
        for (element, members) in intervals().into_iter().filter(|(element, _)| element.has_numbers()) {
            for reduction in [Min, Max, Sum, Mean, CountBelow] {
                let result = Interval::reduce(reduction, element, 3, Interval::exactly(1.0));
                for (&x, &y) in members.iter().flat_map(|x| members.iter().map(move |y| (x, y))) {
                    let value = reduction.apply([x, x, y].into_iter(), 1.0);
                    assert!(result.contains(value), "{reduction:?} of {x}, {x}, {y} is not in {result:?}");
                }
            }
        }
    }
}
