//! Calls of the history functions.

use super::Checker;
use super::value::{Elements, Value};
use crate::policy::Span;
use crate::policy::history::{History, HistoryFunction, Memory, Remembering};
use crate::policy::limits::{MAX_DELAYED_TICKS, MAX_HISTORY_FUNCTIONS, MAX_WINDOW_VALUES};
use crate::policy::syntax::{Expr, Name};
use crate::policy::term::{Array, Reads, Source, Term, TermId};

#[derive(Default)]
pub(super) struct Remembered {
    /// The history functions of the `let` being checked, in the order in which they are written. `None` outside one.
    in_let: Option<Vec<u32>>,
    window_values: u64,
    delayed_ticks: u64,
}

impl<'a> Checker<'a> {
    /// Checks the expression of a `let`, by whose name its history is kept.
    pub(super) fn remembering_as<T>(&mut self, name: Name<'a>, check: impl FnOnce(&mut Self) -> T) -> T {
        self.remembered.in_let = Some(Vec::new());
        let checked = check(self);
        if let Some(histories) = self.remembered.in_let.take().filter(|histories| !histories.is_empty()) {
            self.model.remembering.push(Remembering { name: name.text.into(), histories: histories.into() });
        }
        checked
    }

    /// The number of arguments is right.
    pub(super) fn history(
        &mut self,
        function: HistoryFunction,
        name: Name<'a>,
        arguments: &[Expr<'a>],
    ) -> Option<Value> {
        if self.is_in_world {
            let hint = "keep what is past in a state: `next before = distance`";
            self.error(name.span, format!("`{}` is history, and a world has none", name.text), hint);
            return None;
        }
        let place = self.remembered.in_let.as_ref().map(Vec::len);
        if place.is_none() && !self.is_dry_run {
            let hint =
                format!("write `let NAME = {}(...)` above, and use the name: a reload keeps history by it", name.text);
            self.error(name.span, format!("`{}` is history, and stands outside a `let`", name.text), hint);
            return None;
        }
        let (memory, [a, b]) = match function {
            HistoryFunction::Prev => self.previous(&arguments[0], arguments.get(1)),
            HistoryFunction::Window => self.window(&arguments[0], &arguments[1]),
            _ => self.since(function, arguments),
        }?;
        let span = name.span.to(arguments[arguments.len() - 1].span);
        if (self.model.terms.reads(a) | self.model.terms.reads(b)).any(Reads::GROUP) {
            let message = "history reads only inputs, `last(o)`, constants and other history";
            self.error(
                span,
                message,
                "it advances before any group has an output; for the released one, use `last(o)`",
            );
            return None;
        }
        let place = place.filter(|_| !self.is_dry_run)?;
        self.reserve(memory, span)?;
        let index = self.model.histories.len() as u32;
        let term = self.model.terms.add(Term::Recall(index, a, b));
        self.model.histories.push(History { function, memory, term });
        self.remembered.in_let.as_mut()?.insert(place, index);
        Some(match memory {
            Memory::Previous { is_truth: false, .. } => Value::Number(term),
            Memory::Previous { is_truth: true, .. } | Memory::Since { .. } => Value::Truth(term),
            Memory::Window { length } => {
                Value::Array(Elements::Run(Array { source: Source::Window(index), start: 0, length }))
            }
        })
    }

    fn previous(&mut self, of: &Expr<'a>, first: Option<&Expr<'a>>) -> Option<(Memory, [TermId; 2])> {
        let (term, is_truth) = match self.value(of) {
            Value::Number(term) => (term, false),
            Value::Truth(term) => (self.model.terms.condition(term), true),
            other => {
                first.map(|first| self.value(first));
                return self.wrong_type(other, of.span, "a number or a truth value");
            }
        };
        let first = match first {
            None => f64::NAN,
            Some(first) if is_truth => self.truth(first).and_then(|truth| self.constant_term(truth, first.span))?,
            Some(first) => self.constant_number(first)?,
        };
        Some((Memory::Previous { first, is_truth }, [term; 2]))
    }

    fn window(&mut self, of: &Expr<'a>, ticks: &Expr<'a>) -> Option<(Memory, [TermId; 2])> {
        let (term, length) = (self.number(of), self.bound(ticks)?);
        if length < 1.0 {
            self.error(ticks.span, "a window holds at least one tick", "`window(x, 1)` is this tick alone");
            return None;
        }
        Some((Memory::Window { length: length as u32 }, [term?; 2]))
    }

    fn since(&mut self, function: HistoryFunction, arguments: &[Expr<'a>]) -> Option<(Memory, [TermId; 2])> {
        let (conditions, mut written_bounds) = arguments.split_at(function.arity().0);
        let conditions: Vec<_> = conditions.iter().map(|condition| self.condition(condition)).collect();
        let starts_set = match written_bounds.first().filter(|_| function == HistoryFunction::Latched) {
            Some(first) => {
                written_bounds = &[];
                self.truth(first).and_then(|truth| self.constant_term(truth, first.span))? == 1.0
            }
            None => false,
        };
        let bounds: Vec<_> = written_bounds.iter().map(|bound| self.bound(bound)).collect();
        let (low, high) = match bounds[..] {
            [low, high] => (low?, high?),
            [high] => (0.0, high?),
            _ => (0.0, f64::INFINITY),
        };
        if low > high {
            let span = written_bounds[0].span.to(written_bounds[1].span);
            self.error(span, format!("the bounds {low} and {high} hold no tick"), "give the nearer one first");
            return None;
        }
        let terms = &mut self.model.terms;
        let (first, always) = (conditions[0]?, terms.number(1.0));
        let terms = match function {
            HistoryFunction::Once => [always, first],
            HistoryFunction::Historically => [always, terms.not(first)],
            HistoryFunction::Latched => [terms.not(conditions[1]?), first],
            _ => [first, conditions[1]?],
        };
        let is_negated = function == HistoryFunction::Historically;
        Some((Memory::Since { low: low as u32, high, is_negated, starts_set }, terms))
    }

    /// A number of ticks, or `inf`.
    fn bound(&mut self, expr: &Expr<'a>) -> Option<f64> {
        let ticks = match self.value(expr) {
            Value::Ticks(ticks) => ticks,
            other => self.as_number(other, expr.span).and_then(|term| self.constant_term(term, expr.span))?,
        };
        if ticks < 0.0 || ticks.floor() != ticks {
            let hint = "count ticks, or state `tick` and write a duration such as `500ms`";
            self.error(expr.span, format!("expected a whole number of ticks, at least 0, found {ticks}"), hint);
            return None;
        }
        Some(ticks)
    }

    fn reserve(&mut self, memory: Memory, span: Span) -> Option<()> {
        let Remembered { window_values, delayed_ticks, .. } = &mut self.remembered;
        match memory {
            Memory::Previous { .. } => {}
            Memory::Window { length } => *window_values += u64::from(length),
            Memory::Since { low, .. } => *delayed_ticks += u64::from(low),
        }
        let (message, hint) = if *window_values > MAX_WINDOW_VALUES {
            (
                format!("the windows hold more than the limit of {MAX_WINDOW_VALUES} values in all"),
                "`once` and `historically` look back any distance without keeping the values",
            )
        } else if *delayed_ticks > MAX_DELAYED_TICKS {
            (
                format!("the lower bounds add up to more than the limit of {MAX_DELAYED_TICKS} ticks"),
                "each tick of a lower bound is remembered; only the upper bound is free",
            )
        } else if self.model.histories.len() == MAX_HISTORY_FUNCTIONS {
            (
                format!("more than the limit of {MAX_HISTORY_FUNCTIONS} history functions"),
                "in a generator each element counts; remember what the generator gives instead",
            )
        } else {
            return Some(());
        };
        self.give_up(span, message, hint);
        None
    }
}
