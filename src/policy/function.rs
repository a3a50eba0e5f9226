//! What each operation of the language computes.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Function {
    Add,
    Subtract,
    Multiply,
    Divide,
    Min,
    Max,
    OrElse,
    Atan2,
    Hypot,
    Pow,
    Less,
    AtMost,
    Equal,
    /// As in a guard, where NaN on either side gives NaN.
    And,
    Or,
    /// As in a condition, where one side may decide whatever the other is.
    KleeneAnd,
    KleeneOr,
    Not,
    IsNan,
    Negate,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    Exp,
    Ln,
    Sin,
    Cos,
    Tan,
}

impl Function {
    pub fn is_unary(self) -> bool {
        self as u8 >= Self::Not as u8
    }

    pub fn gives_truth(self) -> bool {
        (Self::Less as u8..=Self::IsNan as u8).contains(&(self as u8))
    }

    /// A function of one argument ignores `b`. Apart from `??`, `is_nan` and Kleene's logic, NaN in is NaN out, even
    /// where IEEE 754 would swallow it, as in `pow(NaN, 0)`.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        let strict = |value: f64| if a.is_nan() || b.is_nan() { f64::NAN } else { value };
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Min => strict(if b < a { b } else { a }),
            Self::Max => strict(if b > a { b } else { a }),
            Self::OrElse if a.is_nan() => b,
            Self::OrElse => a,
            Self::Atan2 => a.atan2(b),
            Self::Hypot => strict(a.hypot(b)),
            Self::Pow => strict(a.powf(b)),
            Self::Less => strict((a < b).into()),
            Self::AtMost => strict((a <= b).into()),
            Self::Equal => strict((a == b).into()),
            Self::And => a * b,
            Self::Or => a + b - a * b,
            Self::KleeneAnd if (a == 0.0) | (b == 0.0) => 0.0,
            Self::KleeneAnd => a * b,
            Self::KleeneOr if (a == 1.0) | (b == 1.0) => 1.0,
            Self::KleeneOr => a + b,
            Self::Not => 1.0 - a,
            Self::IsNan => a.is_nan().into(),
            Self::Negate => -a,
            Self::Abs => a.abs(),
            Self::Sqrt => a.sqrt(),
            Self::Floor => a.floor(),
            Self::Ceil => a.ceil(),
            Self::Exp => a.exp(),
            Self::Ln => a.ln(),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
        }
    }
}

/// `if`, over a truth value that may be NaN.
#[inline(always)]
pub(crate) fn choose(condition: f64, then: f64, otherwise: f64) -> f64 {
    if condition.is_nan() {
        f64::NAN
    } else if condition > 0.0 {
        then
    } else {
        otherwise
    }
}

/// How a generator joins its elements, from left to right. Unlike a [`Reduction`], it skips none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Fold {
    Min,
    Max,
    Sum,
    /// A sum of truth values, which is the same in any order.
    Count,
    Any,
    All,
}

impl Fold {
    pub fn function(self) -> Function {
        match self {
            Self::Min => Function::Min,
            Self::Max => Function::Max,
            Self::Sum | Self::Count => Function::Add,
            Self::Any => Function::KleeneOr,
            Self::All => Function::KleeneAnd,
        }
    }

    /// The result with no elements, and so the element that changes nothing.
    pub fn neutral(self) -> f64 {
        match self {
            Self::Min => f64::INFINITY,
            Self::Max => f64::NEG_INFINITY,
            Self::Sum | Self::Count | Self::Any => 0.0,
            Self::All => 1.0,
        }
    }

    #[inline(always)]
    pub fn apply(self, values: impl IntoIterator<Item = f64>) -> f64 {
        values.into_iter().fold(self.neutral(), |result, value| self.function().apply(result, value))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Reduction {
    Min,
    Max,
    Sum,
    Mean,
    CountBelow,
}

impl Reduction {
    /// For `min` and `max`, a quick way to the result. It may give either zero for the other, and an infinity for NaN.
    #[inline(always)]
    pub fn extreme(self, values: &[f64]) -> Option<f64> {
        // Several running results, so that each step need not wait for the one before.
        #[inline(always)]
        fn best(values: &[f64], worst: f64, better: impl Fn(f64, f64) -> f64) -> f64 {
            let Some(last) = values.last_chunk::<8>() else { return values.iter().fold(worst, |a, &b| better(a, b)) };
            let mut best = [worst; 8];
            for next in values.as_chunks::<8>().0.iter().chain([last]) {
                (0..8).for_each(|lane| best[lane] = better(best[lane], next[lane]));
            }
            let [a, b, c, d, e, f, g, h] = best;
            better(better(better(a, e), better(c, g)), better(better(b, f), better(d, h)))
        }
        match self {
            Self::Min => Some(best(values, f64::INFINITY, |least, value| if value < least { value } else { least })),
            Self::Max => Some(best(values, f64::NEG_INFINITY, |most, value| if value > most { value } else { most })),
            Self::Sum | Self::Mean | Self::CountBelow => None,
        }
    }

    /// Reduces the values that are not NaN, in order. With none, the result is NaN.
    #[inline(never)]
    pub fn apply(self, values: impl Iterator<Item = f64>, threshold: f64) -> f64 {
        let mut values = values.filter(|value| !value.is_nan());
        let Some(first) = values.next() else { return f64::NAN };
        match self {
            Self::Min => values.fold(first, |least, value| if value < least { value } else { least }),
            Self::Max => values.fold(first, |most, value| if value > most { value } else { most }),
            Self::Sum => values.fold(first, |sum, value| sum + value),
            Self::Mean => {
                let (sum, count) = values.fold((first, 1.0), |(sum, count), value| (sum + value, count + 1.0));
                sum / count
            }
            Self::CountBelow if threshold.is_nan() => f64::NAN,
            Self::CountBelow => values.chain([first]).filter(|&value| value < threshold).count() as f64,
        }
    }
}
