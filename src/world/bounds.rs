//! Intervals that are sure to hold a world's real numbers.
//!
//! An end stands for the decimal number that it prints as, which is less than one float away from it. So an operation widens its
//! arguments by a float, computes as the engine would, and widens the result. Small numbers with few binary digits are spared
//! that, so that a count of ticks stays exact.

use super::{Quantity, is_exact};
use crate::policy::function::Function;
use crate::policy::interval::{Interval, Orders};
use crate::policy::ranges;

/// Above the error of a maths library's `sin`, `cos` and `atan2`.
const LIBRARY_ERROR: f64 = 1e-14;

/// Whether it prints as it is, and its sum or product with another such number needs no rounding.
fn is_short(value: f64) -> bool {
    value.abs() <= 65536.0 && f64::from((value * 1024.0) as i32) == value * 1024.0
}

/// By two floats: one for the rounding, and one for the way to a decimal number.
fn widened(of: Interval) -> Interval {
    Interval { low: of.low.next_down().next_down(), high: of.high.next_up().next_up(), nan: of.nan }
}

/// Floats around the decimal numbers that an interval stands for.
fn as_floats(of: Interval) -> Interval {
    let low = if is_short(of.low) { of.low } else { of.low.next_down() };
    Interval { low, high: if is_short(of.high) { of.high } else { of.high.next_up() }, nan: of.nan }
}

fn around(middle: f64, radius: f64) -> Interval {
    Interval::new(middle - radius - LIBRARY_ERROR, middle + radius + LIBRARY_ERROR)
}

/// Of floats, and before the widening of the result. Where the engine's intervals are content with a function's whole range,
/// these are narrow for narrow arguments.
fn image(function: Function, a: Interval, b: Interval) -> Interval {
    let (coarse, width) = (Interval::apply(function, a, b), |of: Interval| of.high - of.low);
    match function {
        // Their slope is at most 1.
        Function::Sin | Function::Cos if width(a) < 1.0 => coarse.meet(around(function.apply(a.low, a.low), width(a))),
        Function::Tan => {
            let [sine, cosine] = [Function::Sin, Function::Cos].map(|function| image(function, a, a));
            Interval::apply(Function::Divide, sine, cosine).or_nan(cosine.contains(0.0))
        }
        // A box that does not touch the negative half of the x axis has its extreme angles at its corners.
        Function::Atan2 if b.low > 0.0 || !a.contains(0.0) => {
            let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            corners.map(|(y, x)| around(y.atan2(x), 0.0)).into_iter().fold(Interval::NOTHING, Interval::join)
        }
        Function::Divide => coarse.or_nan(b.contains(0.0)),
        Function::Ln => coarse.or_nan(a.contains(0.0)),
        Function::Pow => coarse.or_nan(a.contains(0.0) && b.low < 0.0),
        _ => coarse,
    }
}

impl Quantity for Interval {
    fn constant(value: f64) -> Self {
        Self::exactly(value)
    }

    fn apply(function: Function, a: Self, b: Self) -> Self {
        use Function::*;
        if function == IsNan {
            return Self::exactly(0.0).or_nan(a.nan);
        }
        if is_exact(function) || matches!(function, Negate | Abs) || !a.has_numbers() || !b.has_numbers() {
            return Self::apply_with(function, a, b, || Orders::between(a, b));
        }
        let (nan, is_zero) = (a.nan || b.nan, |of: Self| of.point() == Some(0.0));
        let result = match function {
            Add | Subtract if is_zero(b) => a,
            Add if is_zero(a) => b,
            Multiply if is_zero(a) || is_zero(b) => Self::exactly(0.0),
            Add | Subtract | Multiply | Floor | Ceil if [a.low, a.high, b.low, b.high].into_iter().all(is_short) => {
                as_floats(Self::apply(function, a, b))
            }
            _ => match image(function, as_floats(a), as_floats(b)) {
                image if image.has_numbers() => widened(image),
                undefined => undefined,
            },
        };
        result.or_nan(nan)
    }

    fn choose(condition: Self, then: Self, otherwise: Self) -> Self {
        ranges::choose(condition, then, otherwise)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn apply(function: Function, a: f64, b: f64) -> Interval {
        Quantity::apply(function, Interval::exactly(a), Interval::exactly(b))
    }

    #[test]
    fn a_result_holds_the_real_one_where_floats_miss_it() {
        assert!(apply(Function::Add, 0.1, 0.2).contains(0.3));
        assert!(apply(Function::Subtract, 1.1, 1.0).contains(0.1));
        assert!(apply(Function::Multiply, 0.07, 100.0).contains(7.0));
        assert!(apply(Function::Add, 1.0, 1e-20).high > 1.0);
    }

    #[test]
    fn a_count_stays_exact_and_an_angle_narrow() {
        assert_eq!(apply(Function::Add, 4.0, 1.0), Interval::exactly(5.0));
        for function in [Function::Sin, Function::Cos, Function::Tan, Function::Atan2] {
            let result = apply(function, 0.3, if function.is_unary() { 0.3 } else { -0.7 });
            assert!(result.contains(function.apply(0.3, -0.7)) && result.high - result.low < 1e-12, "{result:?}");
        }
    }
}
