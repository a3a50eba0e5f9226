//! Arrays: their elements, their reductions, and the functions that take tables.

use super::Checker;
use super::value::{Argument, Elements, Value};
use crate::policy::function::Reduction;
use crate::policy::limits::MAX_VALUES;
use crate::policy::syntax::Expr;
use crate::policy::term::{Array, Term, TermId};
use crate::policy::{Span, lowering};

impl<'a> Checker<'a> {
    pub(super) fn list(&mut self, elements: &[Expr<'a>], span: Span) -> Option<Value> {
        if elements.len() > MAX_VALUES {
            self.give_up(span, format!("an array holds more than the limit of {MAX_VALUES} values"), "use fewer");
        }
        let elements = self.arguments(elements);
        let elements = self.numbers(&elements)?;
        Some(Value::Array(Elements::List(self.model.terms.list(&elements))))
    }

    fn array(&mut self, expr: &Expr<'a>) -> Option<Elements> {
        let value = self.value(expr);
        self.as_array(value, expr.span)
    }

    fn nth(&mut self, array: Elements, index: u32) -> TermId {
        match array {
            Elements::Run(Array { source, start, .. }) => self.model.terms.add(Term::Read(source, start + index)),
            Elements::List(list) => self.model.terms[list][index as usize],
        }
    }

    pub(super) fn elements(&mut self, array: Elements, span: Span) -> Option<Vec<TermId>> {
        let length = array.length(&self.model.terms);
        self.spend(length as usize, span)?;
        Some((0..length).map(|index| self.nth(array, index)).collect())
    }

    pub(super) fn element(&mut self, array: &Expr<'a>, index: &Expr<'a>) -> Option<TermId> {
        let (values, at) = (self.array(array), self.whole_number(index));
        let (values, at) = (values?, at?);
        let length = values.length(&self.model.terms);
        if !(0.0..f64::from(length)).contains(&at) {
            let cure =
                if self.indices.is_empty() { "" } else { "; narrow the generator's range, whose end is left out" };
            let hint = format!("the array has {length} values, numbered 0 to {}{cure}", length - 1);
            self.error(index.span, format!("index {at} is out of bounds"), hint);
            return None;
        }
        Some(self.nth(values, at as u32))
    }

    pub(super) fn slice(&mut self, [array, from, to]: &[Expr<'a>; 3]) -> Option<Elements> {
        let span = from.span.to(to.span);
        let (values, from, to) = (self.array(array), self.whole_number(from), self.whole_number(to));
        let (values, from, to) = (values?, from?, to?);
        let length = values.length(&self.model.terms);
        if from < 0.0 || to > f64::from(length) {
            let hint = format!("the array has {length} values, so the widest slice is `[0:{length}]`");
            self.error(span, format!("slice {from}:{to} is out of bounds"), hint);
            return None;
        }
        if from >= to {
            self.error(span, format!("slice {from}:{to} is empty"), "`a[i:j]` runs from `i` up to, but without, `j`");
            return None;
        }
        Some(match values {
            Elements::Run(run) => {
                Elements::Run(Array { start: run.start + from as u32, length: (to - from) as u32, ..run })
            }
            Elements::List(list) => {
                self.spend((to - from) as usize, span)?;
                let part = self.model.terms[list][from as usize..to as usize].to_vec();
                Elements::List(self.model.terms.list(&part))
            }
        })
    }

    pub(super) fn reduce(
        &mut self,
        reduction: Reduction,
        array: Elements,
        threshold: TermId,
        span: Span,
    ) -> Option<TermId> {
        let Elements::Run(run) = array else {
            let elements = self.elements(array, span)?;
            return Some(lowering::reduce_list(&mut self.model.terms, reduction, &elements, threshold));
        };
        let known = self.model.terms.len();
        let term = self.model.terms.add(Term::Reduce(reduction, run, threshold));
        if self.model.terms.len() > known {
            self.spend_in_tick(self.model.terms.cost(term), span);
        }
        Some(term)
    }

    /// Two arrays of one length, each element of which takes `operations`.
    pub(super) fn table(&mut self, xs: Argument, ys: Argument, operations: usize) -> Option<[Vec<TermId>; 2]> {
        let span = xs.1.to(ys.1);
        let (xs, ys) = (self.as_array(xs.0, xs.1), self.as_array(ys.0, ys.1));
        let (xs, ys) = (self.elements(xs?, span)?, self.elements(ys?, span)?);
        if xs.len() != ys.len() {
            let message = format!("these arrays hold {} and {} values", xs.len(), ys.len());
            self.error(span, message, "give one `y` for each `x`");
            return None;
        }
        self.spend(operations * xs.len(), span)?;
        Some([xs, ys])
    }

    pub(super) fn interpolate(&mut self, x: Argument, xs: Argument, ys: Argument) -> Option<TermId> {
        let (x, span) = (self.as_number(x.0, x.1), xs.1);
        let [xs, ys] = self.table(xs, ys, 6)?;
        let knots: Vec<f64> = xs.iter().map(|&knot| self.constant_term(knot, span)).collect::<Option<_>>()?;
        if !knots.is_sorted_by(|a, b| a < b) || knots.iter().any(|knot| knot.is_infinite()) {
            self.error(span, "these values must be finite, and each above the one before", "sort the points by `x`");
            return None;
        }
        Some(lowering::interpolate(&mut self.model.terms, x?, &xs, &ys))
    }

    pub(super) fn inside(&mut self, point: [Argument; 2], xs: Argument, ys: Argument, span: Span) -> Option<TermId> {
        let (point, corners) = (self.numbers(&point), self.table(xs, ys, 12));
        let (point, [xs, ys]) = (point?, corners?);
        if xs.len() < 3 {
            self.error(span, "a polygon has at least three corners", "list them in order, all round");
            return None;
        }
        Some(lowering::inside(&mut self.model.terms, point[0], point[1], &xs, &ys))
    }
}
