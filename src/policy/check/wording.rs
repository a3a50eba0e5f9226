//! Picks, while a rule is checked, the parts of it whose values will explain a verdict.

use std::collections::BTreeMap;

use super::Checker;
use super::value::Value;
use crate::policy::Span;
use crate::policy::model::{Part, Wording};
use crate::policy::syntax::{Expr, ExprKind};
use crate::policy::term::{Term, TermId};

const MAX_PARTS: usize = 8;

#[derive(Default)]
pub(super) struct Notes<'a> {
    /// False inside a `fn` or a generator, whose parts have many values for one spelling.
    is_listening: bool,
    parts: Vec<Part>,
    names: Vec<&'a str>,
    /// Each of its truth values, by its place in the text.
    truths: BTreeMap<Span, TermId>,
}

impl<'a> Checker<'a> {
    /// Checks an expression, and gives its wording too.
    pub(super) fn worded<T>(&mut self, expr: &Expr<'a>, check: impl FnOnce(&mut Self, &Expr<'a>) -> T) -> (T, Wording) {
        self.notes.is_listening = true;
        let checked = check(self, expr);
        let Notes { mut parts, names, .. } = std::mem::take(&mut self.notes);
        for &part in names.iter().filter_map(|name| self.explanations.get(name)).flatten() {
            add(&mut parts, part);
        }
        (checked, Wording { span: expr.span, parts: parts.into(), ..Wording::default() })
    }

    pub(super) fn without_notes<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let was_listening = std::mem::take(&mut self.notes.is_listening);
        let checked = check(self);
        self.notes.is_listening = was_listening;
        checked
    }

    pub(super) fn note_truth(&mut self, value: Value, expr: &Expr<'a>) {
        if let (Value::Truth(term), true) = (value, self.notes.is_listening) {
            self.notes.truths.insert(expr.span, term);
        }
    }

    pub(super) fn noted_truth(&self, expr: &Expr<'a>) -> Option<TermId> {
        self.notes.truths.get(&expr.span).copied()
    }

    /// Offers a value as a part of the expression being checked, and passes it on.
    pub(super) fn noted(&mut self, value: Value, expr: &Expr<'a>) -> Value {
        let (term, is_truth) = match value {
            Value::Number(term) => (term, false),
            Value::Truth(term) => (term, true),
            _ => return value,
        };
        if is_truth {
            self.model.spellings.entry(term).or_insert(expr.span);
        }
        if self.notes.is_listening && self.model.terms.constant(term).is_none() {
            let term = if is_truth { self.model.terms.condition(term) } else { term };
            if let (true, ExprKind::Name(name)) =
                (add(&mut self.notes.parts, Part { span: expr.span, term, is_truth }), &expr.kind)
            {
                self.notes.names.push(name.text);
            }
        }
        value
    }

    /// Of calls, only `last` and those that give a truth value tell more than the comparison that they stand in.
    pub(super) fn noted_call(&mut self, value: Value, expr: &Expr<'a>) -> Value {
        let is_read = |term: TermId| matches!(self.model.terms[term], Term::Read(..));
        match value {
            Value::Truth(term) if self.model.terms.constant(term).is_some_and(f64::is_nan) => {
                self.constant_is_nan(expr.span);
                Value::Unknown
            }
            Value::Number(term) if !is_read(term) => value,
            _ => self.noted(value, expr),
        }
    }
}

fn add(parts: &mut Vec<Part>, part: Part) -> bool {
    let is_wanted = parts.len() < MAX_PARTS && parts.iter().all(|known| known.term != part.term);
    parts.extend(is_wanted.then_some(part));
    is_wanted
}
