//! The [circuit](Circuit) of a tick in SMT-LIB: floats as real numbers, whatever they round to.
//!
//! A finite float is pictured by the decimal number that it prints as. That keeps the order of floats, so a comparison of
//! constants, inputs and outputs is exact. An infinity is a flag beside it, and NaN is a bit of the circuit already. The real part
//! of either may be anything.
//!
//! Arithmetic rounds. Where its arguments are bounded, the picture is the ideal result with a bound on its error, and a
//! comparison may go either way within that. So `gap >= 1.6 + v * v / 8` stays one polynomial. Otherwise, and wherever a result is
//! released or kept, it is an unknown of its own, near the ideal one.
//!
//! The contract: for each tick of the engine, the unknowns have values that make every fact true, and that give each bit its
//! truth, and each finite number its value within its error.

use std::collections::{HashMap, HashSet};

use super::physics;
use super::script::{Extended, Script, Smt, Sort};
use crate::policy::function::Function;
use crate::policy::interval::Interval;
use crate::verify::proof::solver::{Bit, Circuit, Node, Num};

/// A float is within this share of itself from what it was rounded from, and from its decimal number, both together.
const SHARE: f64 = f64::EPSILON;
/// For an operation, whose arguments are off too. It is far above what a maths library's `pow` and `hypot` add.
const SHARE_OF_OPERATION: f64 = 1e-14;
/// Above the error of the smallest floats, which no share covers, even when that is divided by this.
const TINY: f64 = 1e-30;
/// A result is infinite only if the ideal one is beyond this.
const HUGE: f64 = 1e30;
/// A greater bound would blur comparisons that people make.
const MAX_ERROR: f64 = 1e-7;
/// Below this, sums and products of whole numbers need no rounding.
const EXACT_WHOLE: f64 = 1e15;
const FINITE: Interval = Interval { low: f64::MIN, high: f64::MAX, nan: false };

#[derive(Debug, Clone)]
pub struct Float {
    pub value: Extended,
    /// The most by which the real part is off.
    error: f64,
    /// All that it can be while it is finite.
    range: Interval,
}

impl Float {
    fn size(&self) -> f64 {
        if self.range.has_numbers() { self.range.low.abs().max(self.range.high.abs()) } else { 0.0 }
    }

    /// The most by which the real part is off the float itself.
    fn offset(&self) -> f64 {
        self.error + SHARE * self.size() + TINY
    }

    fn is_always_finite(&self) -> bool {
        self.value.infinite.iter().all(|end| end.is(false))
    }
}

pub struct Floats<'a> {
    circuit: &'a Circuit,
    bits: HashMap<usize, Smt>,
    numbers: HashMap<Num, Float>,
}

impl<'a> Floats<'a> {
    pub fn new(circuit: &'a Circuit) -> Self {
        Self { circuit, bits: HashMap::new(), numbers: HashMap::new() }
    }

    /// Gives a bit its picture, in place of the one that it would get.
    pub fn pin(&mut self, bit: Bit, truth: Smt) {
        debug_assert!(!bit.is_negated());
        self.bits.insert(bit.node(), truth);
    }

    /// Pictures the nodes of `cone`, which is in order and has all that they need. The `kept` numbers get no error.
    pub fn picture(&mut self, script: &mut Script, cone: &[usize], kept: impl IntoIterator<Item = Num>) {
        // A root would make much of a small error.
        let radicand = |&index: &usize| {
            if let Node::Apply(Function::Sqrt, of, _) = self.circuit.node(index) { Some(of) } else { None }
        };
        let without_error = self.chosen_among(kept.into_iter().chain(cone.iter().filter_map(radicand)));
        for &index in cone {
            if self.bits.contains_key(&index) {
                continue;
            }
            let (node, own) = (self.circuit.node(index), Num::of(index));
            let number = match node {
                Node::False | Node::FreeBit | Node::And(..) | Node::Less(..) => {
                    let truth = self.gate(script, node);
                    self.bits.insert(index, truth);
                    continue;
                }
                Node::Constant(bits) => {
                    let value = f64::from_bits(bits);
                    Float { value: Extended::constant(value), error: 0.0, range: Interval::exactly(value).meet(FINITE) }
                }
                Node::FreeNum => self.unknown(script, own),
                Node::Choose(condition, a, b) => self.choose(script, condition, a, b),
                Node::Apply(function, a, b) => self.apply(script, own, function, a, b),
            };
            let number = if without_error.contains(&own) { self.exact(script, own, number) } else { number };
            self.numbers.insert(own, number);
        }
    }

    /// These numbers, and all that they pick their values from. An error is taken off where it arises, so that the 0 of
    /// `max(x / 2, 0)` stays 0, and a rule about `x / 2` speaks of the very number that is released.
    fn chosen_among(&self, numbers: impl IntoIterator<Item = Num>) -> HashSet<Num> {
        let (mut pending, mut found) = (Vec::from_iter(numbers), HashSet::new());
        while let Some(number) = pending.pop() {
            match found.insert(number).then(|| self.circuit.node(number.node())) {
                Some(Node::Choose(_, a, b)) => pending.extend([a, b]),
                Some(Node::Apply(Function::Min | Function::Max | Function::Negate | Function::Abs, a, b)) => {
                    pending.extend([a, b]);
                }
                _ => {}
            }
        }
        found
    }

    pub fn bit(&self, script: &mut Script, bit: Bit) -> Smt {
        let truth = &self.bits[&bit.node()];
        if bit.is_negated() { script.not(truth) } else { truth.clone() }
    }

    /// `None` if it is not in the cone.
    pub fn number(&self, number: Num) -> Option<&Extended> {
        self.numbers.get(&number).map(|float| &float.value)
    }

    /// That it is neither NaN nor infinite.
    pub fn is_real(&self, script: &mut Script, number: Num, value: &Extended) -> Smt {
        let conditions = [self.bit(script, !self.circuit.is_nan(number)), script.is_finite(value)];
        script.all(&conditions)
    }

    fn gate(&self, script: &mut Script, node: Node) -> Smt {
        match node {
            Node::And(a, b) => {
                let parts = [a, b].map(|part| self.bit(script, part));
                script.all(&parts)
            }
            Node::Less(a, b) => {
                let [a_is_number, b_is_number] = [a, b].map(|side| self.bit(script, !self.circuit.is_nan(side)));
                let less = self.less(script, a, b);
                script.all([&a_is_number, &b_is_number, &less])
            }
            Node::FreeBit => script.unknown(Sort::Bool),
            _ => false.into(),
        }
    }

    /// If neither is NaN.
    fn less(&self, script: &mut Script, a: Num, b: Num) -> Smt {
        let (x, y) = (&self.numbers[&a], &self.numbers[&b]);
        let among_reals = if x.range.low >= y.range.high || x.range.high < y.range.low {
            (x.range.high < y.range.low).into()
        } else if x.error + y.error == 0.0 {
            let less = script.call("<", &[&x.value.real, &y.value.real]);
            if self.circuit.is_whole(a) && self.circuit.is_whole(b) && x.size().min(y.size()) < EXACT_WHOLE {
                let next = script.call("+", &[&x.value.real, &Smt::number(1.0)]);
                let premises = [less.clone(), self.is_real(script, a, &x.value), self.is_real(script, b, &y.value)];
                let (premise, is_one_less) = (script.all(&premises), script.at_most(&next, &y.value.real));
                script.state(&premise, &is_one_less);
            }
            less
        } else {
            let (less, error) = (script.unknown(Sort::Bool), round_bound(x.error + y.error));
            let [low, high] = ["-", "+"].map(|sign| script.call(sign, &[&y.value.real, &error]));
            let (may_be, may_not_be) = (script.at_most(&x.value.real, &high), script.at_most(&low, &x.value.real));
            let is_possible = script.choose(&less, &may_be, &may_not_be);
            script.state(&true.into(), &is_possible);
            less
        };
        script.less_given(&x.value, &y.value, &among_reals)
    }

    /// Anything in the circuit's range for it.
    fn unknown(&self, script: &mut Script, own: Num) -> Float {
        let range = self.circuit.range(own);
        let infinite = [f64::NEG_INFINITY, f64::INFINITY]
            .map(|end| if range.contains(end) { script.unknown(Sort::Bool) } else { false.into() });
        let both = script.all(&infinite);
        script.state(&both, &false.into());
        let float = Float {
            value: Extended { real: script.unknown(Sort::Real), infinite },
            error: 0.0,
            range: range.meet(FINITE),
        };
        self.bound(script, own, &float);
        float
    }

    fn bound(&self, script: &mut Script, own: Num, Float { value, range, .. }: &Float) {
        if range.has_numbers() {
            let (is_real, is_within) =
                (self.is_real(script, own, value), script.within(&value.real, [range.low, range.high]));
            script.state(&is_real, &is_within);
        }
    }

    /// The same number, as an unknown of its own if it has an error.
    fn exact(&self, script: &mut Script, own: Num, float: Float) -> Float {
        if float.error == 0.0 {
            return float;
        }
        let value = Extended { real: script.unknown(Sort::Real), ..float.value.clone() };
        let is_near = script.near(&value.real, &float.value.real, &round_bound(float.error));
        let (is_real, exact) = (self.is_real(script, own, &value), Float { value, error: 0.0, ..float });
        script.state(&is_real, &is_near);
        self.bound(script, own, &exact);
        exact
    }

    fn choose(&self, script: &mut Script, condition: Bit, a: Num, b: Num) -> Float {
        let (holds, x, y) = (self.bit(script, condition), &self.numbers[&a], &self.numbers[&b]);
        let is_nan = |number: Num| self.circuit.is_nan(number) == Bit::TRUE;
        if holds.is(false) || is_nan(a) {
            return y.clone();
        }
        if holds.is(true) || is_nan(b) {
            return x.clone();
        }
        let value = script.choose_extended(&holds, &x.value, &y.value);
        Float { value, error: x.error.max(y.error), range: x.range.join(y.range) }
    }

    fn apply(&self, script: &mut Script, own: Num, function: Function, a: Num, b: Num) -> Float {
        let (x, y) = (&self.numbers[&a], &self.numbers[&b]);
        let (error, [lowest, highest]) = (x.error.max(y.error), x.value.infinite.clone());
        let range = |range: Interval| range.meet(self.circuit.range(own)).meet(FINITE);
        let image = if function == Function::Multiply && a == b {
            x.range.squared()
        } else {
            Interval::apply(function, x.range, y.range)
        };
        match function {
            Function::Min | Function::Max => {
                let value = script.extreme(function == Function::Min, &x.value, &y.value);
                let is_plain = x.is_always_finite() && y.is_always_finite();
                Float { value, error, range: range(if is_plain { image } else { x.range.join(y.range) }) }
            }
            Function::Negate => {
                let value = Extended { real: script.call("-", &[&x.value.real]), infinite: [highest, lowest] };
                Float { value, error, range: range(image) }
            }
            Function::Abs => {
                let infinite = [false.into(), script.any([&lowest, &highest])];
                Float {
                    value: Extended { real: script.magnitude(&x.value.real), infinite },
                    error,
                    range: range(image),
                }
            }
            _ => match self.error_of(function, [a, b], image) {
                Some(error) => {
                    let (real, _) = physics::apply(script, function, [&x.value.real, &y.value.real], None);
                    let infinite = self.inherited_infinities(script, function, a, b);
                    Float { value: Extended { real, infinite }, error, range: range(image) }
                }
                None => self.rounded(script, own, function, [a, b], image),
            },
        }
    }

    /// How far the ideal result is off, if that is little. `image` is the result for finite arguments.
    fn error_of(&self, function: Function, [a, b]: [Num; 2], image: Interval) -> Option<f64> {
        let (x, y, size) = (&self.numbers[&a], &self.numbers[&b], image.low.abs().max(image.high.abs()));
        let is_whole = self.circuit.is_whole(a) && self.circuit.is_whole(b) && x.error + y.error == 0.0;
        let least_divisor = y.range.low.max(-y.range.high) - y.offset();
        let inherited = match function {
            Function::Add | Function::Subtract | Function::Multiply
                if is_whole && size.max(x.size()).max(y.size()) < EXACT_WHOLE =>
            {
                return Some(0.0);
            }
            Function::Add | Function::Subtract => x.offset() + y.offset(),
            Function::Multiply => x.offset() * y.size() + y.offset() * x.size() + x.offset() * y.offset(),
            Function::Divide if least_divisor > 0.0 && y.is_always_finite() => {
                (x.offset() + size * y.offset()) / least_divisor
            }
            _ => return None,
        };
        // The factor makes up for the rounding of this very sum.
        Some((inherited + SHARE * size + TINY) * 1.001).filter(|&error| error <= MAX_ERROR)
    }

    /// Of a sum, a difference, a product, or a quotient by a finite number, that does not overflow.
    fn inherited_infinities(&self, script: &mut Script, function: Function, a: Num, b: Num) -> [Smt; 2] {
        let (x, y) = (&self.numbers[&a], &self.numbers[&b]);
        let (of_x, of_y) = (&x.value.infinite, &y.value.infinite);
        let sign = |factor: &Float| {
            let is_signed = factor.is_always_finite() && (factor.range.low >= 0.0 || factor.range.high <= 0.0);
            is_signed.then_some(usize::from(factor.range.low < 0.0))
        };
        match (function, sign(x), sign(y)) {
            (Function::Add, ..) => [0, 1].map(|end| script.any([&of_x[end], &of_y[end]])),
            (Function::Subtract, ..) => [0, 1].map(|end| script.any([&of_x[end], &of_y[1 - end]])),
            (_, _, Some(flip)) => [0, 1].map(|end| of_x[end ^ flip].clone()),
            (_, Some(flip), _) => [0, 1].map(|end| of_y[end ^ flip].clone()),
            _ => {
                let is_infinite = script.any(of_x.iter().chain(of_y));
                let is_negative =
                    if a == b || is_infinite.is(false) { false.into() } else { script.unknown(Sort::Bool) };
                let is_positive = script.not(&is_negative);
                [script.all([&is_infinite, &is_negative]), script.all([&is_infinite, &is_positive])]
            }
        }
    }

    /// An unknown of its own. Where the arguments are finite, it is within a share of the ideal result, or has overflowed.
    fn rounded(&self, script: &mut Script, own: Num, function: Function, [a, b]: [Num; 2], image: Interval) -> Float {
        use Function::*;
        let mut result = self.unknown(script, own);
        let x = self.exact(script, a, self.numbers[&a].clone());
        let y = if a == b { x.clone() } else { self.exact(script, b, self.numbers[&b].clone()) };
        if x.is_always_finite() && y.is_always_finite() && image.has_numbers() {
            let [lowest, highest] = &mut result.value.infinite;
            [(lowest, image.low), (highest, image.high)]
                .into_iter()
                .filter(|(_, end)| end.is_finite())
                .for_each(|(flag, _)| *flag = false.into());
            result.range = result.range.meet(image);
            self.bound(script, own, &result);
        }
        let is_square = function == Pow && self.circuit.constant(b) == Some(2.0);
        if !(is_square || matches!(function, Add | Subtract | Multiply | Divide | Sqrt | Hypot | Floor | Ceil)) {
            return result;
        }
        let (ideal, _) = physics::apply(script, function, [&x.value.real, &y.value.real], self.circuit.constant(b));
        let [x_size, y_size, size] = [&x.value.real, &y.value.real, &ideal].map(|it| script.magnitude(it));
        let (arguments, tiny) = (script.call("+", &[&x_size, &y_size]), Smt::number(TINY));
        // A sum can be far smaller than its arguments, and a product multiplies the error of the smallest floats.
        let shares = match function {
            Add | Subtract | Floor | Ceil => [SHARE_OF_OPERATION, 0.0],
            _ => [TINY, SHARE_OF_OPERATION],
        };
        let [by_arguments, by_result] =
            [(shares[0], &arguments), (shares[1], &size)].map(|(share, of)| script.product(&Smt::number(share), of));
        let error = script.call("+", &[&by_arguments, &by_result, &tiny]);
        // Rounding may give 0, but never the other sign.
        let (zero, real) = (Smt::number(0.0), &result.value.real);
        let signs = [
            [script.at_most(&zero, &ideal), script.at_most(&zero, real)],
            [script.at_most(&ideal, &zero), script.at_most(real, &zero)],
        ];
        let [not_below, not_above] = signs.map(|[of_ideal, of_result]| script.implies(&of_ideal, &of_result));
        let is_near = script.near(real, &ideal, &error);
        let is_near = script.all([&is_near, &not_below, &not_above]);
        let overflows = [script.at_most(&ideal, &Smt::number(-HUGE)), script.at_most(&Smt::number(HUGE), &ideal)];
        let if_finite = script.choose(&result.value.infinite[1], &overflows[1], &is_near);
        let fits = script.choose(&result.value.infinite[0], &overflows[0], &if_finite);

        let is_number = self.bit(script, !self.circuit.is_nan(own));
        let are_finite = [script.is_finite(&x.value), script.is_finite(&y.value)];
        let (are_finite, is_tame) =
            (script.all(&are_finite), if function == Divide { script.at_most(&tiny, &y_size) } else { true.into() });
        let premise = script.all([&is_number, &are_finite, &is_tame]);
        script.state(&premise, &fits);
        if matches!(function, Add | Subtract | Multiply)
            || (function == Divide && self.circuit.constant(b).is_some_and(f64::is_normal))
        {
            for (inherited, flag) in
                self.inherited_infinities(script, function, a, b).iter().zip(&result.value.infinite)
            {
                let premise = script.all([&is_number, inherited]);
                script.state(&premise, flag);
            }
        }
        result
    }
}

/// The next power of ten, as short numbers keep the solver quick.
pub fn round_bound(error: f64) -> Smt {
    let power = format!("1e{}", (error * 1.001).log10().ceil());
    Smt::number(power.parse().unwrap_or(error))
}
