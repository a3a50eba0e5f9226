//! The value of some lanes.

use std::collections::HashMap;
use std::hash::Hash;

use super::{Lanes, Writer};
use crate::c99::code::{Code, Kind};
use crate::c99::grid::Grid;
use crate::c99::plan::Operation;
use crate::c99::text::initialiser;
use crate::policy::function::{Fold, Function};
use crate::policy::term::{Term, TermId};

/// Up to so many unlike terms are each written out.
pub const FEW: usize = 16;

impl Writer<'_> {
    pub fn number(&mut self, lanes: &Lanes) -> Code {
        self.value(lanes).to(Kind::Number)
    }

    pub(super) fn write_value(&mut self, lanes: &Lanes) -> Code {
        if let Some(constants) = lanes.try_map(|term| self.settled(term)) {
            let constant = self.constant(&constants);
            return if constants.single().is_some() { constant.to(self.plan.kind(lanes.values())) } else { constant };
        }
        if let Some(stored) = self.stored(lanes) {
            return stored;
        }
        let code = self.computed(lanes);
        self.under_its_name(lanes, code)
    }

    /// The bits of the only value that a term can have here.
    pub(super) fn settled(&self, term: TermId) -> Option<u64> {
        let (range, terms) = (self.range(term), &self.plan.terms);
        // A range does not tell the two zeros apart.
        let has_no_sign = self.plan.is_truth(term) || matches!(terms[term], Term::Fold(Fold::Count, _));
        let value = match range.point() {
            _ if let Some(constant) = terms.constant(term) => constant,
            _ if range.nan && !range.has_numbers() => f64::NAN,
            Some(point) if !range.nan && (point != 0.0 || has_no_sign) => point + 0.0,
            _ => return None,
        };
        Some(value.to_bits())
    }

    fn computed(&mut self, lanes: &Lanes) -> Code {
        let is_single = lanes.len() == 1;
        match self.operation(lanes) {
            _ if !is_single && lanes.values().all(|term| self.is_named(term)) => self.gathered(lanes),
            Some(Operation::Cell) if is_single => self.cell(lanes.first()),
            Some(Operation::Read(place)) => self.read(place, &lanes.map(|term| self.plan.place(term).1)),
            Some(Operation::Apply(function)) if function.gives_truth() => self.truth(function, lanes),
            Some(Operation::Apply(function)) => self.applied(function, lanes),
            Some(Operation::If) => self.chosen(lanes),
            Some(Operation::Fold(fold)) => self.folded(fold, lanes),
            Some(Operation::Reduce(reduction, place, length)) => self.reduced(reduction, place, length as usize, lanes),
            Some(Operation::Sweep(sweep)) => self.swept(sweep, lanes),
            Some(Operation::Cell | Operation::Constant) => self.gathered(lanes),
            None => self.mixed(lanes),
        }
    }

    fn applied(&mut self, function: Function, lanes: &Lanes) -> Code {
        let (left, right) = (self.argument(lanes, 0), self.argument(lanes, 1));
        if function == Function::OrElse && !self.may_be_nan(&left) {
            return self.value(&left);
        }
        let (a, b) = (self.number(&left), self.number(&right));
        arithmetic(function, &a, &b, self.may_be_nan(&right))
    }

    fn chosen(&mut self, lanes: &Lanes) -> Code {
        let [condition, then, otherwise] = [0, 1, 2].map(|place| self.argument(lanes, place));
        let holds = self.test(&condition, true);
        if holds.is_constant(true) {
            return self.value(&then);
        }
        let mut rest = self.value(&otherwise);
        if self.may_be_nan(&condition) && !rest.is_nan() {
            let undefined =
                Code::number(f64::NAN).to(if rest.kind == Kind::Number { Kind::Number } else { Kind::Truth });
            rest = self.test(&condition, false).choose(rest, undefined);
        }
        if holds.is_constant(false) { rest } else { holds.choose(self.value(&then), rest) }
    }

    /// Lanes that do different things, as where a generator's first element has folded to a constant.
    fn mixed(&mut self, lanes: &Lanes) -> Code {
        let (operations, classes) = numbered(&lanes.map(|term| self.plan.operation(term)));
        if numbered(lanes).0.len() <= FEW || operations.len() > FEW {
            return self.gathered(lanes);
        }
        let class = Code::name(Kind::Number, self.index(&classes, operations.len()));
        let parts = operations.iter().map(|&operation| {
            self.value(&lanes.filter_map(|term| (self.plan.operation(term) == operation).then_some(term)))
        });
        let parts: Vec<_> = parts.collect();
        let picked = parts.into_iter().enumerate().rev().reduce(|(_, later), (number, part)| {
            (number, class.compared("==", &Code::name(Kind::Number, number.to_string())).choose(part, later))
        });
        picked.expect("some lane is no hole").1
    }

    /// Computes each distinct term ahead of the loops, and picks from those.
    fn gathered(&mut self, lanes: &Lanes) -> Code {
        let (terms, places) = numbered(lanes);
        let (array, kind) = self.outside_loops(None, |writer, _| {
            let values: Vec<_> = terms.iter().map(|&term| writer.value(&Grid::one(term))).collect();
            let (array, kind) = (writer.variable("each"), Code::common_kind(&values));
            let values = initialiser(values.into_iter().map(|value| value.to(kind).to_string()));
            writer.define(&array, format!("const {} {array}[] = {values};", kind.c_type()));
            (array, kind)
        });
        Code::name(kind, format!("{array}[{}]", self.index(&places, terms.len())))
    }
}

/// The distinct values in the order of their first passes, and each pass's place among them.
fn numbered<T: Copy + Eq + Hash>(grid: &Grid<T>) -> (Vec<T>, Grid<usize>) {
    let (mut distinct, mut places) = (Vec::new(), HashMap::new());
    for value in grid.values() {
        places.entry(value).or_insert_with(|| {
            distinct.push(value);
            distinct.len() - 1
        });
    }
    (distinct, grid.map(|value| places[&value]))
}

/// A function that gives a number. One of one argument ignores `b`.
pub fn arithmetic(function: Function, a: &Code, b: &Code, may_b_be_nan: bool) -> Code {
    let name = match function {
        Function::Add => return a.arithmetic('+', b),
        Function::Subtract => return a.arithmetic('-', b),
        Function::Multiply => return a.arithmetic('*', b),
        Function::Divide => return a.arithmetic('/', b),
        Function::Negate => return a.negated(),
        Function::Min if may_b_be_nan => "minimum",
        Function::Min => "smaller",
        Function::Max if may_b_be_nan => "maximum",
        Function::Max => "larger",
        Function::OrElse => "or_else",
        Function::Atan2 => "atan2",
        Function::Hypot => "hypotenuse",
        Function::Pow => "power",
        Function::Abs => "fabs",
        Function::Sqrt => "sqrt",
        Function::Floor => "floor",
        Function::Ceil => "ceil",
        Function::Exp => "exp",
        Function::Ln => "log",
        Function::Sin => "sin",
        Function::Cos => "cos",
        Function::Tan => "tan",
        _ => unreachable!("{function:?} gives a truth value"),
    };
    if function.is_unary() { Code::call(Kind::Number, name, &[a]) } else { Code::call(Kind::Number, name, &[a, b]) }
}
