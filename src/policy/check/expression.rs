//! Names, operators and `if`.

use std::time::Duration;

use super::Checker;
use super::scope::unknown;
use super::value::Value;
use crate::policy::Span;
use crate::policy::function::Function;
use crate::policy::limits::MAX_NESTING;
use crate::policy::syntax::{Comparison, Expr, ExprKind, Name};
use crate::policy::term::{Reads, Term, TermId};

/// One level of brackets holds several levels of operators.
const MAX_EXPRESSION_DEPTH: usize = 4 * MAX_NESTING;

impl<'a> Checker<'a> {
    pub(super) fn value(&mut self, expr: &Expr<'a>) -> Value {
        if self.nesting == MAX_EXPRESSION_DEPTH {
            self.too_deep(expr.span);
        }
        if self.spend(1, expr.span).is_none() {
            return Value::Unknown;
        }
        self.nesting += 1;
        let value = self.evaluate(expr).unwrap_or(Value::Unknown);
        self.nesting -= 1;
        self.note_truth(value, expr);
        if matches!(value, Value::Truth(term) if self.model.terms.logic_depth(term) > MAX_EXPRESSION_DEPTH) {
            self.too_deep(expr.span);
        }
        value
    }

    fn too_deep(&mut self, span: Span) {
        let message = format!("operations nest deeper than the limit of {MAX_EXPRESSION_DEPTH}");
        self.give_up(span, message, "each `let` and `fn` counts as written in place; flatten them");
    }

    pub(super) fn apply(&mut self, function: Function, a: TermId, b: TermId) -> TermId {
        self.model.terms.apply(function, a, b)
    }

    fn evaluate(&mut self, expr: &Expr<'a>) -> Option<Value> {
        Some(match &expr.kind {
            ExprKind::Number(value) => Value::Number(self.model.terms.number(*value)),
            ExprKind::Truth(truth) => Value::Truth(self.model.terms.number((*truth).into())),
            ExprKind::Duration(duration) => Value::Ticks(self.ticks(*duration, expr.span)?),
            ExprKind::Name(name) => self.name(*name).map(|value| self.noted(value, expr))?,
            ExprKind::Proposal(group, output) => self.proposal(*group, *output).map(|it| self.noted(it, expr))?,
            ExprKind::Call(name, arguments) => {
                self.call(*name, arguments, expr.span).map(|value| self.noted_call(value, expr))?
            }
            ExprKind::Generator(Some(function), generator) => {
                self.generator(*function, generator).map(|value| self.noted_call(value, expr))?
            }
            ExprKind::Generator(None, generator) => self.generated_array(generator, expr.span)?,
            ExprKind::List(elements) => self.list(elements, expr.span)?,
            ExprKind::Index(parts) => {
                self.element(&parts[0], &parts[1]).map(|it| self.noted(Value::Number(it), expr))?
            }
            ExprKind::Slice(parts) => Value::Array(self.slice(parts)?),
            ExprKind::Negate(operand) => {
                self.number(operand).map(|a| Value::Number(self.apply(Function::Negate, a, a)))?
            }
            ExprKind::Not(operand) => self.truth(operand).map(|a| Value::Truth(self.model.terms.not(a)))?,
            ExprKind::Arithmetic(first, rest) => Value::Number(self.arithmetic(first, rest)?),
            ExprKind::Logic(function, operands) => Value::Truth(self.logic(*function, operands)?),
            ExprKind::Implies(sides) => {
                let (premise, conclusion) = (self.truth(&sides[0]), self.truth(&sides[1]));
                let unless = self.model.terms.not(premise?);
                Value::Truth(self.apply(Function::Or, unless, conclusion?))
            }
            ExprKind::Compare(comparison, sides) => Value::Truth(self.comparison(*comparison, sides)?),
            ExprKind::If(parts) => Value::Number(self.conditional(parts)?),
        })
    }

    fn name(&mut self, name: Name<'a>) -> Option<Value> {
        let indices = &self.indices[self.hidden_indices..];
        let index = indices.iter().rfind(|(index, _)| *index == name.text).map(|&(_, value)| value);
        let constant = match index.or_else(|| self.locals.resolve(name)).or_else(|| self.values.resolve(name)) {
            Some(value) => return Some(value),
            None if name.text == "pi" => std::f64::consts::PI,
            None if name.text == "tick" => self.period(name.span)?.as_nanos() as f64 / 1e9,
            None => {
                let known = self.locals.names().chain(self.values.names()).chain(["true", "false", "inf", "pi"]);
                let error = unknown("name", name, known, "declare it before its first use");
                self.report(error);
                return None;
            }
        };
        Some(Value::Number(self.model.terms.number(constant)))
    }

    fn period(&mut self, span: Span) -> Option<Duration> {
        if self.model.tick.is_none() {
            let hint = "state the period before its first use, as in `tick 100ms`";
            self.error(span, "this needs the length of a tick, and the set has no `tick` yet", hint);
        }
        self.model.tick
    }

    fn ticks(&mut self, duration: Duration, span: Span) -> Option<f64> {
        Some(duration.as_nanos().div_ceil(self.period(span)?.as_nanos()) as f64)
    }

    fn arithmetic(&mut self, first: &Expr<'a>, rest: &[(Function, Expr<'a>)]) -> Option<TermId> {
        let mut result = self.number(first);
        for (function, operand) in rest {
            result = result.zip(self.number(operand)).map(|(a, b)| self.apply(*function, a, b));
        }
        result
    }

    /// Joins the operands pairwise, so that a long list makes a shallow tree.
    fn logic(&mut self, function: Function, operands: &[Expr<'a>]) -> Option<TermId> {
        if let [only] = operands {
            return self.truth(only);
        }
        let (left, right) = operands.split_at(operands.len() / 2);
        let (a, b) = (self.logic(function, left), self.logic(function, right));
        Some(self.apply(function, a?, b?))
    }

    fn comparison(&mut self, comparison: Comparison, [left, right]: &[Expr<'a>; 2]) -> Option<TermId> {
        let (a, b) = (self.value(left), self.value(right));
        let (a, b) = (self.operand(a, left, b), self.operand(b, right, a));
        let (a, b) = (a?, b?);
        if self.model.terms[a] == Term::Clock && self.model.terms[b] == Term::Clock {
            self.error(left.span.to(right.span), "two clocks are compared", "compare a clock with a number");
        }
        for (operand, other) in [(a, b), (b, a)].into_iter().filter(|_| self.indices.is_empty()) {
            self.model.thresholds.entry(operand).or_default().extend(self.model.terms.constant(other));
        }
        Some(match comparison {
            Comparison::Less => self.apply(Function::Less, a, b),
            Comparison::Greater => self.apply(Function::Less, b, a),
            Comparison::AtMost => self.apply(Function::AtMost, a, b),
            Comparison::AtLeast => self.apply(Function::AtMost, b, a),
            Comparison::Equal => self.apply(Function::Equal, a, b),
            Comparison::Unequal => {
                let equal = self.apply(Function::Equal, a, b);
                self.model.terms.not(equal)
            }
        })
    }

    fn operand(&mut self, value: Value, side: &Expr<'a>, other_side: Value) -> Option<TermId> {
        let term = match (value, other_side) {
            (Value::Clock(clock), _) => clock,
            (Value::Ticks(ticks), Value::Clock(_) | Value::Unknown) => self.model.terms.number(ticks),
            _ => self.as_number(value, side.span)?,
        };
        self.noted(value, side);
        if self.model.terms.constant(term).is_some_and(f64::is_nan) {
            self.constant_is_nan(side.span);
        }
        self.model.spellings.entry(term).or_insert(side.span);
        Some(term)
    }

    fn conditional(&mut self, [condition, then, otherwise]: &[Expr<'a>; 3]) -> Option<TermId> {
        let (truth, a, b) = (self.truth(condition), self.number(then), self.number(otherwise));
        if self.model.terms.reads(truth?).any(Reads::CLOCK) {
            self.error(condition.span, "a clock is read inside an `if`", "compare the clock in the guard itself");
        }
        Some(self.model.terms.add(Term::If(truth?, a?, b?)))
    }
}
