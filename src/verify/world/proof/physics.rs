//! A world's formulas in SMT-LIB. They are real numbers already, so nothing is lost but the functions that Z3 lacks.

use std::f64::consts::PI;

use super::script::{Extended, Script, Smt, Sort};
use crate::policy::function::Function;
use crate::policy::world::{Formula, Place, World};

/// A greater exponent is not multiplied out.
const MAX_EXPONENT: f64 = 6.0;

#[derive(Debug, Clone)]
enum Value {
    Number(Extended),
    Truth(Smt),
}

/// Each formula's value, with whether it is defined. Where it is not, the value may be anything.
pub struct Physics<'a> {
    world: &'a World,
    values: Vec<(Value, Smt)>,
}

impl<'a> Physics<'a> {
    /// `given` has the states and the choices.
    pub fn new(world: &'a World, given: impl IntoIterator<Item = Smt>) -> Self {
        let values = given.into_iter().map(|real| (Value::Number(Extended::finite(real)), true.into()));
        Self { world, values: values.collect() }
    }

    /// Works out the formulas before `end`.
    pub fn extend(&mut self, script: &mut Script, end: Place, command: impl Fn(usize) -> Smt) {
        for place in self.values.len()..end {
            let value = match self.world.formulas[place] {
                Formula::Given => (Value::Number(Extended::constant(0.0)), false.into()),
                Formula::Constant(value) => (Value::Number(Extended::constant(value)), (!value.is_nan()).into()),
                Formula::Command(slot) => (Value::Number(Extended::finite(command(slot))), true.into()),
                Formula::Apply(function, a, b) if function.gives_truth() => self.logic(script, function, a, b),
                Formula::Apply(function, a, b) => self.arithmetic(script, function, a, b),
                Formula::If(condition, a, b) => {
                    let (holds, [then, otherwise]) =
                        (self.truth(script, condition), [a, b].map(|it| self.number(script, it)));
                    let branch_is_defined = script.choose(&holds, self.is_defined(a), self.is_defined(b));
                    let is_defined = script.all([self.is_defined(condition), &branch_is_defined]);
                    (Value::Number(script.choose_extended(&holds, &then, &otherwise)), is_defined)
                }
            };
            self.values.push(value);
        }
    }

    pub fn is_defined(&self, place: Place) -> &Smt {
        &self.values[place].1
    }

    pub fn number(&self, script: &mut Script, place: Place) -> Extended {
        match &self.values[place].0 {
            Value::Number(number) => number.clone(),
            Value::Truth(truth) => Extended::finite(script.choose(truth, &Smt::number(1.0), &Smt::number(0.0))),
        }
    }

    /// The real number, with whether it is one.
    pub fn real(&self, script: &mut Script, place: Place) -> (Smt, Smt) {
        let number = self.number(script, place);
        let is_finite = script.is_finite(&number);
        (number.real, script.all([self.is_defined(place), &is_finite]))
    }

    /// That it is defined, and true.
    pub fn holds(&self, script: &mut Script, place: Place) -> Smt {
        let truth = self.truth(script, place);
        script.all([self.is_defined(place), &truth])
    }

    fn truth(&self, script: &mut Script, place: Place) -> Smt {
        match &self.values[place].0 {
            Value::Number(number) => script.call("<", &[&Smt::number(0.0), &number.real]),
            Value::Truth(truth) => truth.clone(),
        }
    }

    fn logic(&self, script: &mut Script, function: Function, a: Place, b: Place) -> (Value, Smt) {
        use Function::*;
        let both_are_defined = script.all([self.is_defined(a), self.is_defined(b)]);
        if function == IsNan {
            return (Value::Truth(false.into()), both_are_defined);
        }
        if matches!(function, Less | AtMost | Equal) {
            let [a, b] = [a, b].map(|side| self.number(script, side));
            let truth = match (function, script.less(&a, &b), script.less(&b, &a)) {
                (Less, below, _) => below,
                (AtMost, _, above) => script.not(&above),
                (_, below, above) => {
                    let differ = script.any([&below, &above]);
                    script.not(&differ)
                }
            };
            return (Value::Truth(truth), both_are_defined);
        }
        let sides = [a, b].map(|side| self.truth(script, side));
        let truth = match function {
            And | KleeneAnd => script.all(&sides),
            Or | KleeneOr => script.any(&sides),
            _ => script.not(&sides[0]),
        };
        // In Kleene's logic, one side that is defined may decide.
        let [first_decides, second_decides] = [(a, &sides[0]), (b, &sides[1])].map(|(side, truth)| {
            let is_decisive = match function {
                KleeneAnd => script.not(truth),
                KleeneOr => truth.clone(),
                _ => false.into(),
            };
            script.all([self.is_defined(side), &is_decisive])
        });
        (Value::Truth(truth), script.any([&both_are_defined, &first_decides, &second_decides]))
    }

    fn arithmetic(&self, script: &mut Script, function: Function, a: Place, b: Place) -> (Value, Smt) {
        if matches!(function, Function::Min | Function::Max) {
            let [x, y] = [a, b].map(|side| self.number(script, side));
            let extreme = script.extreme(function == Function::Min, &x, &y);
            return (Value::Number(extreme), script.all([self.is_defined(a), self.is_defined(b)]));
        }
        let [(x, x_is_real), (y, y_is_real)] = [a, b].map(|side| self.real(script, side));
        let exponent = if let Formula::Constant(value) = self.world.formulas[b] { Some(value) } else { None };
        let (real, is_in_domain) = apply(script, function, [&x, &y], exponent);
        (Value::Number(Extended::finite(real)), script.all([&x_is_real, &y_is_real, &is_in_domain]))
    }
}

/// A function of real numbers, and whether it is sure to be defined for them. `constant` is the second one, if that is known.
pub fn apply(script: &mut Script, function: Function, [x, y]: [&Smt; 2], constant: Option<f64>) -> (Smt, Smt) {
    use Function::*;
    let zero = Smt::number(0.0);
    let result = match function {
        Add => script.call("+", &[x, y]),
        Subtract => script.call("-", &[x, y]),
        Multiply => script.product(x, y),
        Divide => script.quotient(x, y),
        Negate => script.call("-", &[x]),
        Abs => script.magnitude(x),
        Sqrt => script.root(x),
        Hypot => {
            let [x_squared, y_squared] = [x, y].map(|side| script.product(side, side));
            let sum = script.call("+", &[&x_squared, &y_squared]);
            script.root(&sum)
        }
        Floor | Ceil => {
            let step = script.unknown_within(if function == Floor { [-1.0, 0.0] } else { [0.0, 1.0] });
            script.call("+", &[x, &step])
        }
        Pow => match constant.filter(|&it| it.fract() == 0.0 && (1.0..=MAX_EXPONENT).contains(&it)) {
            Some(exponent) => {
                return ((1..exponent as u32).fold(x.clone(), |it, _| script.product(&it, x)), true.into());
            }
            None => script.unknown(Sort::Real),
        },
        Sin | Cos => script.unknown_within([-1.0, 1.0]),
        Atan2 => script.unknown_within([-PI.next_up(), PI.next_up()]),
        Exp => script.unknown_within([0.0, f64::INFINITY]),
        _ => script.unknown(Sort::Real),
    };
    let is_in_domain = match function {
        Divide if constant.is_some_and(|divisor| divisor != 0.0) => true.into(),
        Divide => script.call("distinct", &[y, &zero]),
        Sqrt => script.at_most(&zero, x),
        Ln | Pow => script.call("<", &[&zero, x]),
        Tan => script.within(x, [-1.57, 1.57]),
        _ => true.into(),
    };
    (result, is_in_domain)
}
