//! The types of the language, and the errors for a value of the wrong one.

use super::Checker;
use crate::policy::Span;
use crate::policy::syntax::Expr;
use crate::policy::term::{Array, ListId, TermId, Terms};

#[derive(Debug, Clone, Copy)]
pub(super) enum Value {
    Number(TermId),
    /// With `and` and `or` as a guard takes them.
    Truth(TermId),
    Array(Elements),
    Clock(TermId),
    /// A duration.
    Ticks(f64),
    /// A parameter without its argument, or a part whose error is already reported. It fits everywhere.
    Unknown,
}

pub(super) type Argument = (Value, Span);

#[derive(Debug, Clone, Copy)]
pub(super) enum Elements {
    Run(Array),
    List(ListId),
}

impl Elements {
    pub fn length(self, terms: &Terms) -> u32 {
        match self {
            Self::Run(array) => array.length,
            Self::List(list) => terms[list].len() as u32,
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn number(&mut self, expr: &Expr<'a>) -> Option<TermId> {
        let value = self.value(expr);
        self.as_number(value, expr.span)
    }

    pub(super) fn as_number(&mut self, value: Value, span: Span) -> Option<TermId> {
        match value {
            Value::Number(term) => Some(term),
            other => self.wrong_type(other, span, "a number"),
        }
    }

    pub(super) fn truth(&mut self, expr: &Expr<'a>) -> Option<TermId> {
        match self.value(expr) {
            Value::Truth(term) => Some(term),
            other => self.wrong_type(other, expr.span, "a truth value"),
        }
    }

    /// A truth value in Kleene's logic.
    pub(super) fn condition(&mut self, expr: &Expr<'a>) -> Option<TermId> {
        self.truth(expr).map(|truth| self.model.terms.condition(truth))
    }

    pub(super) fn as_array(&mut self, value: Value, span: Span) -> Option<Elements> {
        match value {
            Value::Array(array) => Some(array),
            other => self.wrong_type(other, span, "an array"),
        }
    }

    pub(super) fn wrong_type<T>(&mut self, found: Value, span: Span, expected: &str) -> Option<T> {
        let (found, hint) = match found {
            Value::Unknown => return None,
            Value::Number(_) if expected == "an array" => {
                ("a number", "an array is a `float[N]` channel, a `window`, or written as `[a, b]`")
            }
            Value::Number(_) => ("a number", "compare it with something, as in `x > 0`"),
            Value::Truth(_) => ("a truth value", "use it as a condition; `if c then 1 else 0` makes it a number"),
            Value::Array(_) => ("an array", "take one element, `a[0]`, or reduce it, `min(a)`"),
            Value::Clock(_) => ("a clock", "a clock stands alone on one side of a comparison in a guard: `x >= 6`"),
            Value::Ticks(_) => (
                "a duration",
                "a duration counts ticks, for history and clocks; for seconds write a plain number: `gap / speed < 2`",
            ),
        };
        self.error(span, format!("expected {expected}, found {found}"), hint);
        None
    }

    /// Reports a value that cannot be a `const`.
    pub(super) fn is_constant(&mut self, value: Value, span: Span) -> bool {
        match value {
            Value::Unknown => false,
            Value::Ticks(_) => true,
            Value::Number(term) | Value::Truth(term) | Value::Clock(term) => self.constant_term(term, span).is_some(),
            Value::Array(array) => self.constants(array, span).is_some(),
        }
    }

    pub(super) fn constant_term(&mut self, term: TermId, span: Span) -> Option<f64> {
        match self.model.terms.constant(term) {
            None => self.error(span, "this must be constant", "use only literals and `const`s here"),
            Some(value) if value.is_nan() => self.constant_is_nan(span),
            constant => return constant,
        }
        None
    }

    pub(super) fn constants(&mut self, array: Elements, span: Span) -> Option<Vec<f64>> {
        self.elements(array, span)?.into_iter().map(|element| self.constant_term(element, span)).collect()
    }

    pub(super) fn constant_number(&mut self, expr: &Expr<'a>) -> Option<f64> {
        let term = self.number(expr)?;
        self.constant_term(term, expr.span)
    }

    pub(super) fn whole_number(&mut self, expr: &Expr<'a>) -> Option<f64> {
        let value = self.constant_number(expr)?;
        if value.fract() != 0.0 {
            self.error(expr.span, format!("expected a whole number, found {value}"), "round it with `floor` or `ceil`");
            return None;
        }
        Some(value)
    }

    pub(super) fn constant_is_nan(&mut self, span: Span) {
        self.error(span, "this constant is not a number (NaN)", "look for `0 / 0`, `inf - inf` or a negative root");
    }
}
