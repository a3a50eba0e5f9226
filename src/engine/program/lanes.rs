//! Generators as loops. Each operation runs over all the elements at once, which the compiler vectorises.

use std::cell::RefCell;
use std::sync::Arc;

use super::register::Register;
use super::truths::{LANES, Truths};
use super::widest::{Vectorised, widest};
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::sweep::{Motion, Sweep};

/// A vector that straddles two lines takes twice as long to store.
const CACHE_LINE: usize = 64;

thread_local! {
    /// Shared by the thread's managers, so that a vehicle's memory does not grow with its generators.
    static SCRATCH: RefCell<(Vec<f64>, Vec<Truths>)> = const { RefCell::new((Vec::new(), Vec::new())) };
}

/// Constants, which are equal only bit for bit.
#[derive(Debug, Clone)]
pub struct Table(pub Arc<[f64]>);

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.0.iter().map(|it| it.to_bits()).eq(other.0.iter().map(|it| it.to_bits()))
    }
}

/// How a column gets its number for each element.
#[derive(Debug, Clone, PartialEq)]
pub enum Arithmetic {
    Same(Register),
    Run(Register),
    Scattered(Arc<[Register]>),
    Table(Table),
    Apply(Function),
    /// Of a truth and two numbers.
    If,
    OfTruth,
}

/// How a column gets its truth for each element.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Logic {
    /// False for NaN. With each side, whether its sign is to be dropped.
    Compare(Function, [bool; 2]),
    IsNan,
    OfNumber,
    /// The first argument, but undefined where one of the others is true.
    Unless,
    Apply(Function),
    If,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Kind {
    Numbers(Arithmetic),
    Truths(Logic),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Column {
    pub kind: Kind,
    /// Earlier columns.
    pub arguments: Box<[u32]>,
}

/// One generator's result.
#[derive(Debug, Clone)]
pub struct Join {
    pub how: Joining,
    pub elements: u32,
    pub filter: Option<u32>,
    pub result: Register,
}

#[derive(Debug, Clone)]
pub enum Joining {
    Fold(Fold),
    /// The elements are its ranges. Their column is never `Same`.
    Sweep(Arc<Sweep>, Motion<Register>),
}

/// Generators of one length, which share what they have in common.
#[derive(Debug, Clone)]
pub struct Loop {
    pub length: usize,
    pub columns: Vec<Column>,
    pub joins: Vec<Join>,
}

#[derive(Clone, Copy)]
enum Numbers<'a> {
    Same(f64),
    Each(&'a [f64]),
}

impl Numbers<'_> {
    #[inline(always)]
    fn at(self, element: usize) -> f64 {
        match self {
            Self::Same(value) => value,
            Self::Each(values) => values[element],
        }
    }
}

/// The columns that have been computed.
#[derive(Clone, Copy)]
struct Sheet<'a> {
    of: &'a Loop,
    registers: &'a [f64],
    numbers: &'a [f64],
    truths: &'a [Truths],
}

impl Loop {
    #[inline(never)]
    pub fn run(&self, registers: &mut [f64]) {
        SCRATCH.with_borrow_mut(|(numbers, truths)| {
            numbers.resize(numbers.len().max(self.length * self.columns.len() + CACHE_LINE / size_of::<f64>()), 0.0);
            let aligned = numbers.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<f64>();
            truths.resize(truths.len().max(self.length.div_ceil(LANES) * self.columns.len()), Truths::default());
            widest(Pass { of: self, registers, numbers: &mut numbers[aligned..], truths });
        });
    }
}

struct Pass<'a> {
    of: &'a Loop,
    registers: &'a mut [f64],
    numbers: &'a mut [f64],
    truths: &'a mut [Truths],
}

impl Vectorised for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn run(self) {
        let Self { of, registers, numbers, truths } = self;
        let (length, words) = (of.length, of.length.div_ceil(LANES));
        for (index, Column { kind, arguments }) in of.columns.iter().enumerate() {
            let (numbers, next_numbers) = numbers.split_at_mut(index * length);
            let (truths, next_truths) = truths.split_at_mut(index * words);
            let sheet = Sheet { of, registers, numbers, truths };
            match kind {
                Kind::Numbers(how) => sheet.calculate(how, arguments, &mut next_numbers[..length]),
                Kind::Truths(how) => sheet.decide(*how, arguments, &mut next_truths[..words]),
            }
        }
        for join in &of.joins {
            let sheet = Sheet { of, registers, numbers, truths };
            registers[join.result as usize] = match (&join.how, join.elements) {
                (Joining::Fold(fold), elements) => sheet.fold(*fold, elements, join.filter),
                (Joining::Sweep(sweep, motion), ranges) => sheet.sweep(sweep, ranges, motion),
            };
        }
    }
}

impl<'a> Sheet<'a> {
    #[inline(always)]
    fn numbers(self, column: u32) -> Numbers<'a> {
        let values = match &self.of.columns[column as usize].kind {
            Kind::Numbers(Arithmetic::Same(register)) => return Numbers::Same(self.registers[*register as usize]),
            Kind::Numbers(Arithmetic::Run(first)) => &self.registers[*first as usize..],
            Kind::Numbers(Arithmetic::Table(table)) => &table.0,
            _ => &self.numbers[column as usize * self.of.length..],
        };
        Numbers::Each(&values[..self.of.length])
    }

    #[inline(always)]
    fn truths(self, column: u32) -> &'a [Truths] {
        let words = self.of.length.div_ceil(LANES);
        &self.truths[column as usize * words..][..words]
    }

    #[inline(always)]
    fn calculate(self, how: &Arithmetic, arguments: &[u32], out: &mut [f64]) {
        match (how, arguments) {
            (Arithmetic::Scattered(places), _) => {
                out.iter_mut().zip(&**places).for_each(|(out, &at)| *out = self.registers[at as usize]);
            }
            (Arithmetic::Apply(function), &[a, b]) => apply(*function, self.numbers(a), self.numbers(b), out),
            (Arithmetic::If, &[condition, a, b]) => {
                select(self.truths(condition), self.numbers(a), self.numbers(b), out)
            }
            (Arithmetic::OfTruth, &[truth]) => select(self.truths(truth), Numbers::Same(1.0), Numbers::Same(0.0), out),
            _ => {}
        }
    }

    #[inline(always)]
    fn decide(self, how: Logic, arguments: &[u32], out: &mut [Truths]) {
        match how {
            Logic::Compare(function, drops_sign) => {
                let kept = drops_sign.map(|drops| u64::MAX >> u32::from(drops));
                let side = |value: f64, side: usize| f64::from_bits(value.to_bits() & kept[side]);
                let (a, b) = (self.numbers(arguments[0]), self.numbers(arguments[1]));
                match function {
                    Function::Less => test(a, b, out, |a, b| side(a, 0) < side(b, 1)),
                    Function::AtMost => test(a, b, out, |a, b| side(a, 0) <= side(b, 1)),
                    _ => test(a, b, out, |a, b| side(a, 0) == side(b, 1)),
                }
            }
            Logic::IsNan => test(self.numbers(arguments[0]), Numbers::Same(0.0), out, |a, _| a.is_nan()),
            Logic::OfNumber => test(self.numbers(arguments[0]), Numbers::Same(0.0), out, |a, _| a > 0.0),
            Logic::Unless | Logic::Apply(_) | Logic::If => {
                let last = arguments.len() - 1;
                let (a, b, c) =
                    (self.truths(arguments[0]), self.truths(arguments[last.min(1)]), self.truths(arguments[last]));
                for (out, ((&a, &b), &c)) in out.iter_mut().zip(a.iter().zip(b).zip(c)) {
                    *out = match how {
                        Logic::Apply(function) => a.apply(function, b),
                        Logic::If => a.choose(b, c),
                        _ => a.unless(b.yes | c.yes),
                    };
                }
            }
        }
    }

    #[inline(always)]
    fn sweep(self, sweep: &Sweep, ranges: u32, motion: &Motion<Register>) -> f64 {
        match self.numbers(ranges) {
            Numbers::Each(ranges) => sweep.share(ranges, motion.map(|register| self.registers[register as usize])),
            Numbers::Same(_) => f64::NAN,
        }
    }

    /// The same as joining the elements one by one.
    #[inline(always)]
    fn fold(self, fold: Fold, elements: u32, filter: Option<u32>) -> f64 {
        let length = self.of.length;
        let tally = |column| Truths::tally(self.truths(column), length);
        let is_undefined = |column| tally(column).iter().sum::<usize>() < length;
        match (fold, filter) {
            (Fold::Any, _) if tally(elements)[0] > 0 => 1.0,
            (Fold::All, _) if tally(elements)[1] > 0 => 0.0,
            (Fold::Any | Fold::All | Fold::Count, _) if is_undefined(elements) => f64::NAN,
            (Fold::Any | Fold::All, _) => fold.neutral(),
            (Fold::Count, _) => tally(elements)[0] as f64,
            (_, Some(filter)) if is_undefined(filter) => f64::NAN,
            (_, Some(filter)) => {
                let values = self.numbers(elements);
                let chosen = Truths::places(self.truths(filter), length).map(|place| values.at(place));
                match fold {
                    Fold::Min => first_extreme(chosen, fold.neutral(), |value, least| value < least),
                    Fold::Max => first_extreme(chosen, fold.neutral(), |value, most| value > most),
                    _ => Fold::Sum.apply(chosen),
                }
            }
            (_, None) => match self.numbers(elements) {
                Numbers::Same(value) => fold.apply(std::iter::repeat_n(value, length)),
                Numbers::Each(values) => join_all(fold, values),
            },
        }
    }
}

#[inline(always)]
fn join_all(fold: Fold, values: &[f64]) -> f64 {
    let extreme = match fold {
        Fold::Min => Reduction::Min.extreme(values),
        Fold::Max => Reduction::Max.extreme(values),
        _ => return Fold::Sum.apply(values.iter().copied()),
    };
    // Which zero comes first decides the sign.
    match extreme.filter(|&extreme| extreme != 0.0) {
        Some(_) if has_nan(values) => f64::NAN,
        Some(extreme) => extreme,
        None => fold.apply(values.iter().copied()),
    }
}

#[inline(always)]
fn first_extreme(values: impl Iterator<Item = f64>, worst: f64, is_better: impl Fn(f64, f64) -> bool) -> f64 {
    let step =
        |(best, has_nan), value: f64| (if is_better(value, best) { value } else { best }, has_nan | value.is_nan());
    let (best, has_nan) = values.fold((worst, false), step);
    if has_nan { f64::NAN } else { best }
}

#[inline(always)]
fn has_nan(values: &[f64]) -> bool {
    // One comparison looks at a value of each half.
    let (first, second) = (&values[..values.len().div_ceil(2)], &values[values.len() / 2..]);
    first.iter().zip(second).fold(0, |found, (a, b)| found | if a.is_nan() | b.is_nan() { u64::MAX } else { 0 }) != 0
}

#[inline(always)]
fn apply(function: Function, a: Numbers<'_>, b: Numbers<'_>, out: &mut [f64]) {
    // A loop for each of these, in which the function is a constant. The others call the maths library anyway.
    macro_rules! specialise {
        ($($name:ident)*) => {
            match function {
                $(Function::$name => each(a, b, out, |a, b| Function::$name.apply(a, b)),)*
                _ => (0..).zip(out).for_each(|(element, out)| *out = function.apply(a.at(element), b.at(element))),
            }
        };
    }
    match (function, a) {
        // As in `max(0, x)`: only one side can be NaN.
        (Function::Max, Numbers::Same(floor)) if !floor.is_nan() => each(a, b, out, |a, b| if b <= a { a } else { b }),
        _ => specialise!(Add Subtract Multiply Divide Min Max OrElse Negate Abs Sqrt),
    }
}

#[inline(always)]
fn each(a: Numbers<'_>, b: Numbers<'_>, out: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    match (a, b) {
        (Numbers::Same(a), Numbers::Same(b)) => out.fill(function(a, b)),
        (Numbers::Same(a), Numbers::Each(b)) => out.iter_mut().zip(b).for_each(|(out, &b)| *out = function(a, b)),
        (Numbers::Each(a), Numbers::Same(b)) => out.iter_mut().zip(a).for_each(|(out, &a)| *out = function(a, b)),
        (Numbers::Each(a), Numbers::Each(b)) => {
            out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (&a, &b))| *out = function(a, b));
        }
    }
}

#[inline(always)]
fn test(a: Numbers<'_>, b: Numbers<'_>, out: &mut [Truths], holds: impl Fn(f64, f64) -> bool) {
    match (a, b) {
        (Numbers::Same(a), Numbers::Same(b)) => out.fill(Truths::plain(u64::from(holds(a, b)).wrapping_neg())),
        (Numbers::Same(a), Numbers::Each(b)) => Truths::of(b, b, out, |_, b| holds(a, b)),
        (Numbers::Each(a), Numbers::Same(b)) => Truths::of(a, a, out, |a, _| holds(a, b)),
        (Numbers::Each(a), Numbers::Each(b)) => Truths::of(a, b, out, holds),
    }
}

#[inline(always)]
fn select(conditions: &[Truths], then: Numbers<'_>, otherwise: Numbers<'_>, out: &mut [f64]) {
    for ((part, Truths { yes, no }), start) in out.chunks_mut(LANES).zip(conditions).zip((0..).step_by(LANES)) {
        for (lane, out) in part.iter_mut().enumerate() {
            let unless_true = if no >> lane & 1 == 1 { otherwise.at(start + lane) } else { f64::NAN };
            *out = if yes >> lane & 1 == 1 { then.at(start + lane) } else { unless_true };
        }
    }
}
