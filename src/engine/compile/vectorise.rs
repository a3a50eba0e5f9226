//! Finds the loop in a generator's elements.
//!
//! They are written once in the text, so they have one shape. Where they differ in a constant, as in a ray's cosine,
//! that becomes a table; where they read neighbouring values, a slice.

use std::collections::HashMap;
use std::sync::Arc;

use crate::engine::program::{Arithmetic, Column, Join, Joining, Kind, Logic, Loop, Register, Table};
use crate::policy::function::{Fold, Function};
use crate::policy::sweep::{Motion, Sweep};
use crate::policy::term::{Term, TermId, Terms};

/// Deeper parts are computed one by one, which needs no stack.
const MAX_DEPTH: usize = 128;
const MAX_UNROLLED: usize = 16;

/// One term for each element.
type Lanes = Vec<TermId>;

/// Where a loop finds what it does not compute itself.
pub trait Scalars {
    fn register(&mut self, term: TermId) -> Register;
    /// The first register of these values, if they are neighbours in one array.
    fn run(&mut self, elements: &[TermId]) -> Option<Register>;
}

pub fn vectorise(terms: &Terms, fold: Fold, elements: &[TermId], result: Register, scalars: &mut impl Scalars) -> Loop {
    let mut builder = Builder::new(terms, scalars);
    let is_neutral = |lanes: &Lanes| lanes.iter().all(|&it| terms[it] == Term::Constant(fold.neutral().to_bits()));
    let (filter, column) = match (fold, builder.shape(elements)) {
        (Fold::Count | Fold::Any | Fold::All, _) => (None, builder.truths(elements)),
        (_, Some((Term::If(..), parts))) if is_neutral(&parts[2]) => {
            (Some(builder.truths(&parts[0])), builder.numbers(&parts[1]))
        }
        _ => (None, builder.numbers(elements)),
    };
    Loop {
        length: elements.len(),
        columns: builder.columns,
        joins: vec![Join { how: Joining::Fold(fold), elements: column, filter, result }],
    }
}

pub fn vectorise_sweep(
    terms: &Terms,
    (sweep, motion, ranges): (&Arc<Sweep>, Motion<TermId>, &[TermId]),
    result: Register,
    scalars: &mut impl Scalars,
) -> Loop {
    let how = Joining::Sweep(sweep.clone(), motion.map(|term| scalars.register(term)));
    let mut builder = Builder::new(terms, scalars);
    let mut column = builder.numbers(ranges);
    if let Kind::Numbers(Arithmetic::Same(register)) = builder.columns[column as usize].kind {
        column = builder.arithmetic(Arithmetic::Scattered(vec![register; ranges.len()].into()), &[]);
    }
    let joins = vec![Join { how, elements: column, filter: None, result }];
    Loop { length: ranges.len(), columns: builder.columns, joins }
}

/// Adds the generators of a loop of the same length, without the columns that `into` has already.
pub fn fuse(into: &mut Loop, other: &Loop) {
    let mut places: Vec<u32> = Vec::new();
    for Column { kind, arguments } in &other.columns {
        let column =
            Column { kind: kind.clone(), arguments: arguments.iter().map(|&it| places[it as usize]).collect() };
        let place = into.columns.iter().position(|known| *known == column).unwrap_or_else(|| {
            into.columns.push(column);
            into.columns.len() - 1
        });
        places.push(place as u32);
    }
    let moved = |column: u32| places[column as usize];
    into.joins.extend(other.joins.iter().map(|it| Join {
        elements: moved(it.elements),
        filter: it.filter.map(moved),
        ..it.clone()
    }));
}

fn gives_truth(term: Term) -> bool {
    match term {
        Term::Apply(function, ..) => function.gives_truth(),
        _ => matches!(term, Term::Fold(Fold::Any | Fold::All, _)),
    }
}

struct Builder<'a, S> {
    terms: &'a Terms,
    scalars: &'a mut S,
    columns: Vec<Column>,
    numbers: HashMap<Lanes, u32>,
    truths: HashMap<Lanes, u32>,
    /// For a column of numbers, the one that says where they are NaN.
    nans: HashMap<u32, u32>,
    depth: usize,
}

impl<'a, S: Scalars> Builder<'a, S> {
    fn new(terms: &'a Terms, scalars: &'a mut S) -> Self {
        let (columns, numbers, truths, nans) = Default::default();
        Self { terms, scalars, columns, numbers, truths, nans, depth: 0 }
    }

    fn arithmetic(&mut self, how: Arithmetic, arguments: &[u32]) -> u32 {
        self.columns.push(Column { kind: Kind::Numbers(how), arguments: arguments.into() });
        self.columns.len() as u32 - 1
    }

    fn logic(&mut self, how: Logic, arguments: &[u32]) -> u32 {
        self.columns.push(Column { kind: Kind::Truths(how), arguments: arguments.into() });
        self.columns.len() as u32 - 1
    }

    /// What all the lanes do, and to what. `None` if they differ in that, or are all one term.
    fn shape(&self, lanes: &[TermId]) -> Option<(Term, Vec<Lanes>)> {
        let (terms, &first) = (self.terms, lanes.first()?);
        let is_alike = |&lane: &TermId| match (terms[first], terms[lane]) {
            (Term::Apply(first, ..), Term::Apply(other, ..)) => first == other,
            (Term::If(..), Term::If(..)) => true,
            // A short generator inside a long one is written out, and the long one makes the lanes.
            (Term::Fold(first, a), Term::Fold(other, b)) => {
                first == other && terms[a].len() == terms[b].len() && terms[a].len() < lanes.len().min(MAX_UNROLLED)
            }
            _ => false,
        };
        if self.depth > MAX_DEPTH || lanes.iter().all(|&lane| lane == first) || !lanes.iter().all(is_alike) {
            return None;
        }
        let mut parts = vec![Vec::with_capacity(lanes.len()); terms.arguments(first).count()];
        for &lane in lanes {
            parts.iter_mut().zip(terms.arguments(lane)).for_each(|(part, argument)| part.push(argument));
        }
        Some((terms[first], parts))
    }

    fn deeper<T>(&mut self, build: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        let built = build(self);
        self.depth -= 1;
        built
    }

    fn numbers(&mut self, lanes: &[TermId]) -> u32 {
        if let Some(&known) = self.numbers.get(lanes) {
            return known;
        }
        let column = match self.shape(lanes) {
            Some((term, _)) if gives_truth(term) => {
                let truths = self.truths(lanes);
                self.arithmetic(Arithmetic::OfTruth, &[truths])
            }
            Some((term, parts)) => self.deeper(|this| this.calculation(term, &parts)),
            None => {
                let source = self.source(lanes);
                self.arithmetic(source, &[])
            }
        };
        *self.numbers.entry(lanes.to_vec()).or_insert(column)
    }

    fn source(&mut self, lanes: &[TermId]) -> Arithmetic {
        if lanes.iter().all(|&lane| lane == lanes[0]) {
            Arithmetic::Same(self.scalars.register(lanes[0]))
        } else if let Some(table) = lanes.iter().map(|&lane| self.terms.constant(lane)).collect() {
            Arithmetic::Table(Table(table))
        } else if let Some(first) = self.scalars.run(lanes) {
            Arithmetic::Run(first)
        } else {
            Arithmetic::Scattered(lanes.iter().map(|&lane| self.scalars.register(lane)).collect())
        }
    }

    fn calculation(&mut self, term: Term, parts: &[Lanes]) -> u32 {
        let is_one = |lanes: &Lanes| lanes.iter().all(|&lane| self.terms.constant(lane) == Some(1.0));
        match term {
            Term::Apply(Function::Multiply, ..) if is_one(&parts[0]) => self.numbers(&parts[1]),
            Term::Apply(function, ..) => {
                let arguments = [self.numbers(&parts[0]), self.numbers(&parts[parts.len() - 1])];
                self.arithmetic(Arithmetic::Apply(function), &arguments)
            }
            Term::Fold(fold, _) => {
                let neutral = Table(vec![fold.neutral(); parts[0].len()].into());
                parts.iter().fold(self.arithmetic(Arithmetic::Table(neutral), &[]), |result, part| {
                    let next = self.numbers(part);
                    self.arithmetic(Arithmetic::Apply(fold.function()), &[result, next])
                })
            }
            _ => {
                let arguments = [self.truths(&parts[0]), self.numbers(&parts[1]), self.numbers(&parts[2])];
                self.arithmetic(Arithmetic::If, &arguments)
            }
        }
    }

    fn truths(&mut self, lanes: &[TermId]) -> u32 {
        if let Some(&known) = self.truths.get(lanes) {
            return known;
        }
        let column = match self.shape(lanes).filter(|&(term, _)| gives_truth(term) || matches!(term, Term::If(..))) {
            Some((term, parts)) => self.deeper(|this| this.decision(term, &parts)),
            None => {
                let numbers = self.numbers(lanes);
                self.strictly(Logic::OfNumber, [numbers; 2])
            }
        };
        *self.truths.entry(lanes.to_vec()).or_insert(column)
    }

    fn decision(&mut self, term: Term, parts: &[Lanes]) -> u32 {
        match term {
            Term::Apply(Function::IsNan, ..) => {
                let numbers = self.numbers(&parts[0]);
                self.nans(numbers)
            }
            Term::Apply(function @ (Function::Less | Function::AtMost | Function::Equal), ..) => {
                let [a, b] = [&parts[0], &parts[1]].map(|side| match self.shape(side) {
                    Some((Term::Apply(Function::Abs, ..), signed)) => (self.numbers(&signed[0]), true),
                    _ => (self.numbers(side), false),
                });
                self.strictly(Logic::Compare(function, [a.1, b.1]), [a.0, b.0])
            }
            Term::Fold(fold, _) => parts[1..].iter().fold(self.truths(&parts[0]), |result, part| {
                let next = self.truths(part);
                self.logic(Logic::Apply(fold.function()), &[result, next])
            }),
            _ => {
                let arguments: Vec<_> = parts.iter().map(|part| self.truths(part)).collect();
                let how = if let Term::Apply(function, ..) = term { Logic::Apply(function) } else { Logic::If };
                self.logic(how, &arguments)
            }
        }
    }

    /// A test of numbers, which is undefined where one of them is NaN.
    fn strictly(&mut self, test: Logic, [a, b]: [u32; 2]) -> u32 {
        let arguments = [self.logic(test, &[a, b]), self.nans(a), self.nans(b)];
        self.logic(Logic::Unless, &arguments)
    }

    fn nans(&mut self, numbers: u32) -> u32 {
        let column = self.nans.get(&numbers).copied().unwrap_or_else(|| self.logic(Logic::IsNan, &[numbers]));
        *self.nans.entry(numbers).or_insert(column)
    }
}
