//! A generator as a loop: each operation runs over a slice of its elements at a time, which the compiler vectorises.

use std::cell::RefCell;

use super::register::Register;
use crate::policy::function::{Fold, Function, Reduction, choose};

/// Enough to pay for the dispatch, and few enough to stay in the first cache.
const LANES: usize = 128;

thread_local! {
    /// Shared by the thread's managers, so that a vehicle's memory does not grow with its generators.
    static SCRATCH: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) };
}

/// One value for each element. Its arguments are earlier columns.
#[derive(Debug)]
pub enum Column {
    Same(Register),
    Run(Register),
    Scattered(Box<[Register]>),
    Table(Box<[f64]>),
    Apply(Function, u32, u32),
    If(u32, u32, u32),
}

#[derive(Debug)]
pub struct Loop {
    pub fold: Fold,
    pub length: usize,
    /// The last holds the elements.
    pub columns: Box<[Column]>,
}

/// Some of the elements, and the columns that have been computed for them.
#[derive(Clone, Copy)]
struct Slice<'a> {
    of: &'a Loop,
    start: usize,
    length: usize,
    registers: &'a [f64],
    computed: &'a [f64],
}

impl<'a> Slice<'a> {
    fn column(self, index: u32) -> &'a [f64] {
        let values = match &self.of.columns[index as usize] {
            Column::Run(first) => &self.registers[*first as usize + self.start..],
            Column::Table(table) => &table[self.start..],
            _ => &self.computed[index as usize * self.of.lanes()..],
        };
        &values[..self.length]
    }

    fn compute(self, column: &Column, out: &mut [f64]) {
        match column {
            Column::Same(register) if self.start == 0 => out.fill(self.registers[*register as usize]),
            Column::Same(_) | Column::Run(_) | Column::Table(_) => {}
            Column::Scattered(places) => {
                out.iter_mut().zip(&places[self.start..]).for_each(|(out, &at)| *out = self.registers[at as usize]);
            }
            Column::Apply(function, a, b) => apply(*function, self.column(*a), self.column(*b), out),
            Column::If(condition, a, b) => {
                let arguments = self.column(*condition).iter().zip(self.column(*a)).zip(self.column(*b));
                out.iter_mut().zip(arguments).for_each(|(out, ((&condition, &a), &b))| *out = choose(condition, a, b));
            }
        }
    }
}

impl Loop {
    fn lanes(&self) -> usize {
        self.length.min(LANES)
    }

    #[inline(never)]
    pub fn run(&self, registers: &[f64]) -> f64 {
        SCRATCH.with_borrow_mut(|scratch| {
            let lanes = self.lanes();
            scratch.resize(scratch.len().max(lanes * self.columns.len()), 0.0);
            (0..self.length).step_by(LANES).fold(self.fold.neutral(), |result, start| {
                let slice = Slice { of: self, start, length: lanes.min(self.length - start), registers, computed: &[] };
                for (index, column) in self.columns.iter().enumerate() {
                    let (computed, rest) = scratch.split_at_mut(index * lanes);
                    Slice { computed, ..slice }.compute(column, &mut rest[..slice.length]);
                }
                join(self.fold, result, Slice { computed: scratch, ..slice }.column(self.columns.len() as u32 - 1))
            })
        })
    }
}

fn apply(function: Function, a: &[f64], b: &[f64], out: &mut [f64]) {
    // A loop for each of these, in which the function is a constant. The others call the maths library anyway.
    macro_rules! specialise {
        ($($name:ident)*) => {
            match function {
                $(Function::$name => each(a, b, out, |a, b| Function::$name.apply(a, b)),)*
                _ => each(a, b, out, |a, b| function.apply(a, b)),
            }
        };
    }
    specialise!(Add Subtract Multiply Divide Min Max OrElse Less AtMost Equal And Or KleeneAnd KleeneOr Not IsNan Negate Abs Sqrt);
}

#[inline(always)]
fn each(a: &[f64], b: &[f64], out: &mut [f64], function: impl Fn(f64, f64) -> f64) {
    out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (&a, &b))| *out = function(a, b));
}

/// The same as joining `values` to `result` one by one, without each step waiting for the one before.
fn join(fold: Fold, result: f64, values: &[f64]) -> f64 {
    let count = |test: fn(f64) -> bool| values.iter().map(|&value| u64::from(test(value))).sum::<u64>();
    let unless_nan = |value: f64| if count(f64::is_nan) > 0 { f64::NAN } else { value };
    let part = match fold {
        Fold::Sum => return values.iter().fold(result, |sum, value| sum + value),
        Fold::Count => unless_nan(count(|truth| truth > 0.0) as f64),
        Fold::Any if count(|truth| truth > 0.0) > 0 => 1.0,
        Fold::All if count(|truth| truth == 0.0) > 0 => 0.0,
        Fold::Any | Fold::All => unless_nan(fold.neutral()),
        Fold::Min | Fold::Max => {
            let extreme = if fold == Fold::Min { Reduction::Min } else { Reduction::Max }.extreme(values);
            // Which zero comes first decides the sign.
            extreme.filter(|&extreme| extreme != 0.0).map_or_else(|| fold.apply(values.iter().copied()), unless_nan)
        }
    };
    fold.function().apply(result, part)
}
