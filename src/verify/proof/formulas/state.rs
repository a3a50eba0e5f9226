//! What a session carries from one tick to the next.
//!
//! Each [`Cell`] is a free node with a range, by which the circuit simplifies all that reads it. That loses nothing only if the
//! real value never leaves the range and is never NaN, so whoever opens a cell says why it does not.

use std::collections::BTreeMap;

use crate::policy::interval::Interval;
use crate::verify::proof::solver::{Bit, Circuit, Num, Others, Solver, Substitution};

/// `now` is a free node, and the others are what it starts as and becomes.
#[derive(Debug, Clone, Copy)]
pub struct Cell<T> {
    pub now: T,
    pub initial: T,
    pub next: T,
}

#[derive(Debug, Clone, Default)]
pub struct State {
    pub bits: Vec<Cell<Bit>>,
    pub numbers: Vec<Cell<Num>>,
}

/// What a cell is to the engine. Groups, their parts and history functions go by their places.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Meaning {
    Last(u32),
    Location {
        group: usize,
        location: usize,
    },
    Clock {
        group: usize,
        clock: usize,
    },
    Variable {
        group: usize,
        variable: usize,
    },
    /// Under `select sticky`, that this group was released last.
    Incumbent {
        group: usize,
    },
    /// One of the `count` bits, or numbers, that a history function keeps.
    History {
        history: usize,
        place: usize,
        count: usize,
    },
}

/// The present value of each. A group's first location has no cell of its own, and is a formula over the others.
#[derive(Debug, Clone, Default)]
pub struct Meanings {
    pub bits: BTreeMap<Meaning, Bit>,
    pub numbers: BTreeMap<Meaning, Num>,
}

/// When two cells count as computed alike.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Twins {
    /// By the same formula.
    Alike,
    /// By formulas that the solver shows to be equal, which takes a question for each pair.
    Equal,
}

/// A cell whose next value is still to be given.
#[derive(Clone, Copy)]
pub struct Open<T> {
    pub now: T,
    initial: T,
}

impl Open<Bit> {
    pub fn bit(circuit: &mut Circuit, initial: bool) -> Self {
        Self { now: circuit.free_bit(), initial: initial.into() }
    }

    pub fn close(self, state: &mut State, next: Bit) {
        state.bits.push(Cell { now: self.now, initial: self.initial, next });
    }
}

impl Open<Num> {
    /// It must never be NaN, or leave `range`.
    pub fn number(circuit: &mut Circuit, initial: f64, range: Interval, is_whole: bool) -> Self {
        Self {
            now: circuit.free(range.numbers().join(Interval::exactly(initial)), is_whole),
            initial: circuit.number(initial),
        }
    }

    pub fn close(self, state: &mut State, next: Num) {
        state.numbers.push(Cell { now: self.now, initial: self.initial, next });
    }
}

/// One of several things, and at first the first. The first cell that is true counts, so no state has two or none.
pub struct OneOf {
    /// Exactly one is true.
    pub is: Vec<Bit>,
    cells: Vec<Open<Bit>>,
}

impl OneOf {
    pub fn new(circuit: &mut Circuit, count: usize) -> Self {
        let cells: Vec<_> = (1..count).map(|_| Open::bit(circuit, false)).collect();
        let (mut is, mut none_yet) = (Vec::new(), Bit::TRUE);
        for cell in &cells {
            is.push(circuit.and(none_yet, cell.now));
            none_yet = circuit.and(none_yet, !cell.now);
        }
        is.insert(0, none_yet);
        Self { is, cells }
    }

    /// For each thing, its cell. They say the same as `is` in every state that a session reaches.
    pub fn bits(&self) -> impl Iterator<Item = Bit> {
        self.is.iter().copied().take(1).chain(self.cells.iter().map(|cell| cell.now))
    }

    pub fn close(self, state: &mut State, next: &[Bit]) {
        self.cells.into_iter().zip(&next[1..]).for_each(|(cell, &next)| cell.close(state, next));
    }
}

impl State {
    pub fn next_nodes(&self) -> impl Iterator<Item = usize> {
        self.bits.iter().map(|cell| cell.next.node()).chain(self.numbers.iter().map(|cell| cell.next.node()))
    }

    pub fn free_nodes(&self) -> impl Iterator<Item = usize> {
        self.bits.iter().map(|cell| cell.now.node()).chain(self.numbers.iter().map(|cell| cell.now.node()))
    }

    fn replaced(&self, bit: impl Fn(&Cell<Bit>) -> Bit, number: impl Fn(&Cell<Num>) -> Num) -> Substitution {
        let mut copy = Substitution::default();
        self.bits.iter().for_each(|cell| copy.replace_bit(cell.now, bit(cell)));
        self.numbers.iter().for_each(|cell| copy.replace_number(cell.now, number(cell)));
        copy
    }

    pub fn as_initial(&self) -> Substitution {
        self.replaced(|cell| cell.initial, |cell| cell.initial)
    }

    /// The state after the tick that `tick` is a copy of.
    pub fn after(&self, tick: &Substitution) -> Substitution {
        self.replaced(|cell| tick.bit(cell.next), |cell| tick.number(cell.next))
    }

    /// The cells that can bear on a bit, at once or in some later tick. To leave the others out changes nothing of it.
    pub fn bearing_on(&self, circuit: &Circuit, bit: Bit) -> Self {
        let mut next = vec![None; circuit.len()];
        self.free_nodes().zip(self.next_nodes()).for_each(|(now, then)| next[now] = Some(then));
        let (mut pending, mut is_in) = (vec![bit.node()], vec![false; circuit.len()]);
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_in[index], true) {
                pending.extend(circuit.node(index).parts().chain(next[index]));
            }
        }
        Self {
            bits: self.bits.iter().filter(|cell| is_in[cell.now.node()]).copied().collect(),
            numbers: self.numbers.iter().filter(|cell| is_in[cell.now.node()]).copied().collect(),
        }
    }

    /// Makes one cell of those that start alike and, while they are alike, are computed alike: the same filter or timer
    /// in two groups. It gives `bit` over the cells that are left.
    ///
    /// It first takes all cells with the same initial value for twins, and then parts those whose next values differ on
    /// that assumption. When a round parts none, twins are equal at the start and equal twins stay so. By induction they
    /// always are, to the bit. If the rounds run out before that, nothing is merged.
    pub fn merge_twins(&mut self, solver: &mut Solver, bit: Bit, when: Twins) -> Bit {
        /// Each round tells apart one more step of a delay.
        const MAX_ROUNDS: usize = 40;
        const MAX_NODES: usize = 1_000_000;

        let cone = solver.circuit.cone(self.next_nodes().chain([bit.node()]));
        let mut bit_twins = twins(self.bits.iter().map(|cell| cell.initial));
        let mut number_twins = twins(self.numbers.iter().map(|cell| cell.initial));
        for _ in 0..MAX_ROUNDS.min(MAX_NODES / cone.len()) {
            let mut merged = Substitution::default();
            self.bits
                .iter()
                .zip(&bit_twins)
                .for_each(|(cell, &twin)| merged.replace_bit(cell.now, self.bits[twin].now));
            self.numbers
                .iter()
                .zip(&number_twins)
                .for_each(|(cell, &twin)| merged.replace_number(cell.now, self.numbers[twin].now));
            let merged = merged.build(&mut solver.circuit, &cone, Others::Kept);
            // Twins of different kinds would lend each other a range that only one of them keeps to.
            let kind = |cell: &Cell<Num>| (solver.circuit.range(cell.now), solver.circuit.is_whole(cell.now));
            let mut bits: Vec<_> =
                self.bits.iter().zip(&bit_twins).map(|(cell, twin)| (twin, merged.bit(cell.next))).collect();
            let mut numbers: Vec<_> = self
                .numbers
                .iter()
                .zip(&number_twins)
                .map(|(cell, twin)| ((twin, kind(cell)), merged.number(cell.next)))
                .collect();
            if when == Twins::Equal {
                unify(solver, &mut bits, |circuit, a, b| circuit.choose_bit(a, b, !b));
                unify(solver, &mut numbers, Circuit::identical);
            }
            let (bits, numbers) = (twins(bits.iter()), twins(numbers.iter()));
            if (&bits, &numbers) == (&bit_twins, &number_twins) {
                self.bits.iter_mut().for_each(|cell| cell.next = merged.bit(cell.next));
                self.numbers.iter_mut().for_each(|cell| cell.next = merged.number(cell.next));
                *self = self.bearing_on(&solver.circuit, merged.bit(bit));
                return merged.bit(bit);
            }
            (bit_twins, number_twins) = (bits, numbers);
        }
        bit
    }
}

/// For each key, the place of the first that equals it.
fn twins<K: Eq + std::hash::Hash>(keys: impl Iterator<Item = K>) -> Vec<usize> {
    let mut first = std::collections::HashMap::new();
    keys.enumerate().map(|(place, key)| *first.entry(key).or_insert(place)).collect()
}

/// Replaces each formula by an earlier one under the same key that is always equal to it.
fn unify<K: PartialEq, T: PartialEq + Copy>(
    solver: &mut Solver,
    formulas: &mut [(K, T)],
    equal: impl Fn(&mut Circuit, T, T) -> Bit,
) {
    let mut firsts: Vec<usize> = Vec::new();
    for place in 0..formulas.len() {
        let (key, own) = &formulas[place];
        let rivals = || firsts.iter().map(|&first| &formulas[first]).filter(|it| it.0 == *key).map(|it| it.1);
        let is_equal = |&rival: &T| {
            let differ = !equal(&mut solver.circuit, rival, *own);
            matches!(solver.is_possible(&[differ]), Ok(false))
        };
        match rivals().find(|rival| rival == own).or_else(|| rivals().find(is_equal)) {
            Some(rival) => formulas[place].1 = rival,
            None => firsts.push(place),
        }
    }
}
