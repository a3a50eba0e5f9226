//! Terms as formulas.
//!
//! Each term becomes a [`Num`] with the engine's very value. `a < b or c` becomes `1` if `a < b` or `c` is true, `0` if both are
//! false, and NaN otherwise. Where that would cost too much, the term is a free number in its range instead, which loses
//! precision and no behaviour.
//!
//! One thing is left out: a `bool` that comes as -0 is pictured as 0. A truth value enters no arithmetic but a count, which
//! starts from 0, so only a `bool` output can show its sign. `rid diff` therefore compares those by value.

use std::collections::HashMap;

use super::folds::{Folds, MAX_FOLLOWED, Part};
use super::state::Meanings;
use crate::policy::channel::{Domain, ValueType};
use crate::policy::function::{Fold, Function, Reduction};
use crate::policy::interval::Interval;
use crate::policy::model::Model;
use crate::policy::ranges::{Health, in_range, ranges};
use crate::policy::term::{Array, Reads, Source, Term, TermId};
use crate::verify::proof::solver::{Bit, Circuit, Num};

/// What differs from one group to the next.
const CONTEXTUAL: Reads = Reads::OUTPUT.with(Reads::RELEASE);

/// A truth value. With neither bit it is undefined.
#[derive(Debug, Clone, Copy)]
pub struct Truth {
    pub yes: Bit,
    pub no: Bit,
}

impl Truth {
    pub fn plain(bit: Bit) -> Self {
        Self { yes: bit, no: !bit }
    }

    pub fn negated(self) -> Self {
        Self { yes: self.no, no: self.yes }
    }

    /// Kleene's.
    pub fn and(self, other: Self, circuit: &mut Circuit) -> Self {
        Self { yes: circuit.and(self.yes, other.yes), no: circuit.or(self.no, other.no) }
    }

    pub fn or(self, other: Self, circuit: &mut Circuit) -> Self {
        self.negated().and(other.negated(), circuit).negated()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Key {
    Term(TermId),
    Piece(usize),
    Read(Source, u32),
}

/// One group's output, or the fallback, as the one being judged or released.
#[derive(Default)]
pub struct Context {
    output: Vec<Num>,
    group: Option<u32>,
    known: HashMap<Key, Num>,
}

impl Context {
    pub fn new(group: Option<u32>, output: Vec<Num>) -> Self {
        Self { output, group, known: HashMap::new() }
    }

    pub fn output(&self) -> &[Num] {
        &self.output
    }
}

pub struct Encoder<'a> {
    pub model: &'a Model,
    pub health: Health,
    pub circuit: Circuit,
    pub context: Context,
    pub meanings: Meanings,
    /// The input values that were needed, with their places.
    pub inputs: Vec<(u32, Num)>,
    /// Numbers that stand for the least or the greatest of these input values.
    pub extremes: Vec<(Num, Vec<u32>)>,
    folds: &'a Folds,
    ranges: Vec<Interval>,
    known: HashMap<Key, Num>,
    truths: HashMap<Num, Truth>,
}

impl<'a> Encoder<'a> {
    pub fn new(model: &'a Model, folds: &'a Folds, health: Health, circuit: Circuit) -> Self {
        let (context, meanings, inputs, extremes, known, truths) = Default::default();
        let ranges = ranges(model, &folds.terms, health);
        Self { model, health, circuit, context, meanings, inputs, extremes, folds, ranges, known, truths }
    }

    pub fn range(&self, term: TermId) -> Interval {
        self.ranges[term.0 as usize]
    }

    /// Gives a clock, a variable or a history function its value, before anything reads it.
    pub fn define(&mut self, term: TermId, value: Num) {
        self.known.insert(Key::Term(term), value);
    }

    /// Likewise for one value of the last command, a proposal or a window.
    pub fn define_read(&mut self, source: Source, slot: u32, value: Num) {
        self.known.insert(Key::Read(source, slot), value);
    }

    /// A term that reads an output has a value for each group. Any other has one value in a tick, as a clock or a variable
    /// is a term of one group alone, and changes only when the tick is over.
    fn cache(&mut self, reads: Reads) -> &mut HashMap<Key, Num> {
        if reads.any(CONTEXTUAL) { &mut self.context.known } else { &mut self.known }
    }

    fn known(&mut self, term: TermId) -> Option<Num> {
        self.cache(self.folds.terms.reads(term)).get(&Key::Term(term)).copied()
    }

    pub fn number(&mut self, root: TermId) -> Num {
        // A long sum is too deep for recursion.
        let mut pending = vec![root];
        loop {
            if let Some(number) = self.known(root) {
                return number;
            }
            let term = pending[pending.len() - 1];
            let (needs, waiting) = (self.needs(term), pending.len());
            pending.extend(needs.iter().filter(|&&need| self.known(need).is_none()));
            if pending.len() == waiting {
                pending.pop();
                if self.known(term).is_none() {
                    let arguments: Vec<_> = needs.into_iter().filter_map(|need| self.known(need)).collect();
                    let number = self.encode(term, &arguments);
                    self.cache(self.folds.terms.reads(term)).insert(Key::Term(term), number);
                }
            }
        }
    }

    pub fn truth(&mut self, term: TermId) -> Truth {
        let number = self.number(term);
        self.as_truth(number)
    }

    pub fn as_truth(&mut self, number: Num) -> Truth {
        self.truths.get(&number).copied().unwrap_or_else(|| {
            let zero = self.circuit.number(0.0);
            let yes = self.circuit.less(zero, number);
            Truth { yes, no: self.circuit.and(!yes, !self.circuit.is_nan(number)) }
        })
    }

    pub fn as_number(&mut self, truth: Truth) -> Num {
        let [one, zero, nan] = [1.0, 0.0, f64::NAN].map(|value| self.circuit.number(value));
        let otherwise = if truth.no == !truth.yes { zero } else { self.circuit.choose(truth.no, zero, nan) };
        let number = self.circuit.choose(truth.yes, one, otherwise);
        self.truths.entry(number).or_insert(truth);
        number
    }

    /// Any value of a channel that is in its range.
    pub fn free_in(&mut self, domain: Domain) -> Num {
        if !domain.is_whole() || (domain.low, domain.high) != (0.0, 1.0) {
            return self.circuit.free(in_range(domain), domain.is_whole());
        }
        let is_one = self.circuit.free_bit();
        if domain.value_type == ValueType::Bool {
            return self.as_number(Truth::plain(is_one));
        }
        // An `int` may come as -0, and `1 / k` tells that from 0.
        let (one, either_zero) = (self.circuit.number(1.0), self.circuit.free(Interval::exactly(0.0), true));
        self.circuit.choose(is_one, one, either_zero)
    }

    fn needs(&self, term: TermId) -> Vec<TermId> {
        match (self.folds.lowered.get(&term), self.folds.parts.get(&term)) {
            (Some(&lowered), _) => vec![lowered],
            (_, Some(parts)) => {
                parts.iter().filter_map(|it| if let Part::Element(term) = it { Some(*term) } else { None }).collect()
            }
            // Only its range is known.
            _ if matches!(self.folds.terms[term], Term::Sweep(..)) => Vec::new(),
            _ => self.folds.terms.arguments(term).collect(),
        }
    }

    fn encode(&mut self, term: TermId, arguments: &[Num]) -> Num {
        match (self.folds.terms[term], arguments) {
            (Term::Constant(bits), _) => self.circuit.number(f64::from_bits(bits)),
            (Term::Read(source, slot), _) => self.read(source, slot),
            (Term::Released(group), _) => self.circuit.number((group == self.context.group).into()),
            (Term::Apply(function, ..), &[a]) => self.apply(function, a, a),
            (Term::Apply(function, ..), &[a, b]) => self.apply(function, a, b),
            (Term::If(..), &[condition, then, otherwise]) => {
                let (Truth { yes, no }, nan) = (self.as_truth(condition), self.circuit.number(f64::NAN));
                let otherwise = if no == !yes { otherwise } else { self.circuit.choose(no, otherwise, nan) };
                self.circuit.choose(yes, then, otherwise)
            }
            (Term::Fold(fold, _), _) => match self.folds.parts.get(&term) {
                Some(parts) => self.fold_in_pieces(fold, arguments, parts),
                None => self.fold(fold, arguments),
            },
            (Term::Reduce(..), &[lowered]) if self.folds.lowered.contains_key(&term) => lowered,
            (Term::Reduce(reduction @ (Reduction::Sum | Reduction::Mean), array, _), _)
                if array.length as usize <= MAX_FOLLOWED =>
            {
                self.sum(array, reduction == Reduction::Mean)
            }
            // A sweep, or a reduction that is too long. It is one free number wherever it is read.
            _ => self.circuit.free(self.range(term), false),
        }
    }

    fn read(&mut self, source: Source, slot: u32) -> Num {
        if source == Source::Output {
            return self.context.output[slot as usize];
        }
        if let Some(&known) = self.known.get(&Key::Read(source, slot)) {
            return known;
        }
        let value = match source {
            Source::Input => self.input(slot),
            Source::Window(history) => {
                self.circuit.free(self.range(self.model.histories[history as usize].term), false)
            }
            _ => self.circuit.free(self.health.element(self.model, source, slot), false),
        };
        self.define_read(source, slot, value);
        value
    }

    /// What the input reads as, which is all that a set sees of it: a value in range, an infinity or NaN.
    fn input(&mut self, slot: u32) -> Num {
        let (domain, range) =
            (self.model.domain(Source::Input, slot), self.health.element(self.model, Source::Input, slot));
        let mut value = if range.has_numbers() { self.free_in(domain) } else { self.circuit.number(f64::NAN) };
        for odd in [f64::INFINITY, f64::NEG_INFINITY, f64::NAN].into_iter().filter(|&odd| range.contains(odd)) {
            let (is_odd, odd) = (self.circuit.free_bit(), self.circuit.number(odd));
            value = self.circuit.choose(is_odd, odd, value);
        }
        self.inputs.push((slot, value));
        value
    }

    /// The `and` and `or` of a guard or an `if` are undefined if either side is. Those of a condition are Kleene's.
    fn apply(&mut self, function: Function, a: Num, b: Num) -> Num {
        let is_defined = self.circuit.and(!self.circuit.is_nan(a), !self.circuit.is_nan(b));
        let holds = match function {
            Function::OrElse => return self.circuit.choose(self.circuit.is_nan(a), b, a),
            Function::IsNan => return self.as_number(Truth::plain(self.circuit.is_nan(a))),
            Function::Less => self.circuit.less(a, b),
            Function::AtMost => self.circuit.at_most(a, b),
            Function::Equal => self.circuit.equal(a, b),
            Function::And | Function::Or | Function::KleeneAnd | Function::KleeneOr | Function::Not => {
                let (a, b) = (self.as_truth(a), self.as_truth(b));
                let truth = match function {
                    Function::Not => a.negated(),
                    Function::And | Function::KleeneAnd => a.and(b, &mut self.circuit),
                    _ => a.or(b, &mut self.circuit),
                };
                if !matches!(function, Function::And | Function::Or) {
                    return self.as_number(truth);
                }
                self.circuit.and(truth.yes, is_defined)
            }
            _ => return self.circuit.apply(function, a, b),
        };
        let no = self.circuit.and(!holds, is_defined);
        self.as_number(Truth { yes: holds, no })
    }

    fn fold(&mut self, fold: Fold, elements: &[Num]) -> Num {
        if fold == Fold::Count {
            return self.count(elements);
        }
        let neutral = self.circuit.number(fold.neutral());
        elements.iter().fold(neutral, |result, &element| self.apply(fold.function(), result, element))
    }

    /// As a choice among the possible counts, which needs no arithmetic.
    fn count(&mut self, elements: &[Num]) -> Num {
        let (mut at_least, mut is_undefined) = (vec![Bit::TRUE], Bit::FALSE);
        for &element in elements {
            let holds = self.as_truth(element).yes;
            is_undefined = self.circuit.or(is_undefined, self.circuit.is_nan(element));
            at_least.push(Bit::FALSE);
            for count in (1..at_least.len()).rev() {
                let by_this = self.circuit.and(holds, at_least[count - 1]);
                at_least[count] = self.circuit.or(at_least[count], by_this);
            }
        }
        let (zero, nan) = (self.circuit.number(0.0), self.circuit.number(f64::NAN));
        let count = (1..at_least.len()).fold(zero, |fewer, count| {
            let number = self.circuit.number(count as f64);
            self.circuit.choose(at_least[count], number, fewer)
        });
        self.circuit.choose(is_undefined, nan, count)
    }

    /// A sum is always one piece. Every other fold gives the same in any order, but for the sign of a zero.
    fn fold_in_pieces(&mut self, fold: Fold, followed: &[Num], parts: &[Part]) -> Num {
        let mut result = self.fold(fold, followed);
        for part in parts {
            if let &Part::Piece(piece) = part {
                let piece = self.piece(piece);
                result = self.apply(fold.function(), result, piece);
            }
        }
        if !matches!(fold, Fold::Min | Fold::Max) {
            return result;
        }
        // The pieces are out of order, and order decides between 0 and -0.
        let (zero, either_zero) = (self.circuit.number(0.0), self.circuit.free(Interval::exactly(0.0), true));
        let is_zero = self.circuit.equal(result, zero);
        self.circuit.choose(is_zero, either_zero, result)
    }

    fn piece(&mut self, index: usize) -> Num {
        let (piece, terms) = (&self.folds.pieces[index], &self.folds.terms);
        let reads = piece.elements.iter().fold(Reads::NOTHING, |reads, &element| reads | terms.reads(element));
        if let Some(&known) = self.cache(reads).get(&Key::Piece(index)) {
            return known;
        }
        let range = Interval::fold(piece.fold, piece.elements.iter().map(|&element| self.range(element)));
        let number = self.circuit.free(range, matches!(piece.fold, Fold::Count | Fold::Any | Fold::All));
        if matches!(piece.fold, Fold::Min | Fold::Max) && reads == Reads::INPUT {
            self.extremes
                .push((number, terms.input_slots(piece.elements.iter().copied()).into_iter().flatten().collect()));
        }
        self.cache(reads).insert(Key::Piece(index), number);
        number
    }

    /// Of the values that are not NaN. Adding -0 changes nothing, not even a zero.
    fn sum(&mut self, array: Array, is_mean: bool) -> Num {
        let (nothing, nan) = (self.circuit.number(-0.0), self.circuit.number(f64::NAN));
        let (mut sum, mut present) = (nothing, Vec::new());
        for slot in array.range() {
            let value = self.read(array.source, slot as u32);
            let is_missing = self.circuit.is_nan(value);
            let addend = self.circuit.choose(is_missing, nothing, value);
            sum = if present.is_empty() { addend } else { self.circuit.apply(Function::Add, sum, addend) };
            present.push(self.as_number(Truth::plain(!is_missing)));
        }
        let count = self.count(&present);
        let result = if is_mean { self.circuit.apply(Function::Divide, sum, count) } else { sum };
        let has_any = self.as_truth(count).yes;
        self.circuit.choose(has_any, result, nan)
    }
}
