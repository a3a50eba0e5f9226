//! Truth values.
//!
//! Mostly the question is whether one is true, or whether it is false. An undefined one is neither, and C's comparisons
//! say just that of NaN. So the question is passed down to the comparisons, and three values are seldom computed.

use super::{Lanes, Writer};
use crate::c99::code::{Code, Kind};
use crate::c99::plan::Operation;
use crate::policy::function::Function;

impl Writer<'_> {
    pub(super) fn write_test(&mut self, lanes: &Lanes, wanted: bool) -> Code {
        if lanes.values().all(|term| !self.range(term).contains(wanted.into())) {
            return Code::flag(false);
        }
        let is_known = lanes.values().all(|term| self.settled(term).is_some() || self.is_named(term));
        let passed_down = match self.operation(lanes) {
            Some(Operation::Apply(function)) if !is_known => self.passed_down(function, lanes, wanted),
            _ => None,
        };
        passed_down.unwrap_or_else(|| self.value(lanes).is(wanted))
    }

    /// `None` if the arguments' being true or false does not answer it.
    fn passed_down(&mut self, function: Function, lanes: &Lanes, wanted: bool) -> Option<Code> {
        let (a, b) = (self.argument(lanes, 0), self.argument(lanes, 1));
        let may_be_nan = self.may_be_nan(lanes);
        let mut compared = |operator| Some(self.number(&a).compared(operator, &self.number(&b)));
        match (function, wanted) {
            (Function::Less, true) => compared("<"),
            (Function::Less, false) => compared(">="),
            (Function::AtMost, true) => compared("<="),
            (Function::AtMost, false) => compared(">"),
            (Function::Equal, true) => compared("=="),
            (Function::Equal, false) if !may_be_nan => compared("!="),
            (Function::Equal, false) => Some(Code::call(Kind::Flag, "differs", &[&self.number(&a), &self.number(&b)])),
            (Function::Not, _) => Some(self.test(&a, !wanted)),
            (Function::IsNan, _) => Some(self.value(&a).lacks_value().is(wanted)),
            (Function::And | Function::KleeneAnd, true) | (Function::Or | Function::KleeneOr, false) => {
                Some(self.test(&a, wanted).and(self.test(&b, wanted)))
            }
            (Function::And | Function::Or, _) if may_be_nan => None,
            (Function::And | Function::KleeneAnd | Function::Or | Function::KleeneOr, _) => {
                Some(self.test(&a, wanted).or(self.test(&b, wanted)))
            }
            _ => None,
        }
    }

    /// The value of a function that gives a truth value.
    pub(super) fn truth(&mut self, function: Function, lanes: &Lanes) -> Code {
        if !self.may_be_nan(lanes)
            && let Some(flag) = self.passed_down(function, lanes, true)
        {
            return flag;
        }
        let (a, b) = (self.argument(lanes, 0), self.argument(lanes, 1));
        logic(function, self.value(&a), self.value(&b))
    }
}

/// A function that gives a truth value, where that may be undefined. One of one argument ignores `b`.
pub fn logic(function: Function, a: Code, b: Code) -> Code {
    let (name, kind) = match function {
        Function::Not => return Code::call(Kind::Truth, "opposite", &[&a.to(Kind::Truth)]),
        Function::IsNan => return a.lacks_value(),
        Function::And | Function::KleeneAnd if a.is_constant(true) => return b,
        Function::Or | Function::KleeneOr if a.is_constant(false) => return b,
        Function::Less => ("less", Kind::Number),
        Function::AtMost => ("at_most", Kind::Number),
        Function::Equal => ("equal", Kind::Number),
        Function::And => ("strictly_both", Kind::Truth),
        Function::Or => ("strictly_either", Kind::Truth),
        Function::KleeneAnd => ("both", Kind::Truth),
        Function::KleeneOr => ("either", Kind::Truth),
        _ => unreachable!("{function:?} gives a number"),
    };
    Code::call(Kind::Truth, name, &[&a.to(kind), &b.to(kind)])
}
