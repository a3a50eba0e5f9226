//! Finds the loop in a generator's elements.
//!
//! They are written once in the text, so they have one shape. Where they differ in a constant, as in a ray's cosine,
//! that becomes a table; where they read neighbouring values, a slice.

use std::collections::HashMap;

use crate::engine::program::{Column, Loop, Register};
use crate::policy::function::Fold;
use crate::policy::term::{Term, TermId, Terms};

/// Deeper parts are computed one by one, which needs no stack.
const MAX_DEPTH: usize = 256;
const MAX_UNROLLED: usize = 16;

/// Where a loop finds what it does not compute itself.
pub trait Scalars {
    fn register(&mut self, term: TermId) -> Register;
    /// The first register of these values, if they are neighbours in one array.
    fn run(&mut self, elements: &[TermId]) -> Option<Register>;
}

pub fn vectorise(terms: &Terms, fold: Fold, elements: &[TermId], scalars: &mut impl Scalars) -> Loop {
    let mut builder = Builder { terms, scalars, columns: Vec::new(), known: HashMap::new() };
    builder.column(elements.to_vec(), 0);
    Loop { fold, length: elements.len(), columns: builder.columns.into() }
}

struct Builder<'a, S> {
    terms: &'a Terms,
    scalars: &'a mut S,
    columns: Vec<Column>,
    known: HashMap<Vec<TermId>, u32>,
}

impl<S: Scalars> Builder<'_, S> {
    fn column(&mut self, lanes: Vec<TermId>, depth: usize) -> u32 {
        if let Some(&index) = self.known.get(&lanes) {
            return index;
        }
        let column = if lanes.iter().all(|&lane| lane == lanes[0]) {
            Column::Same(self.scalars.register(lanes[0]))
        } else if let Some(table) = lanes.iter().map(|&lane| self.terms.constant(lane)).collect() {
            Column::Table(table)
        } else if let Some(first) = self.scalars.run(&lanes) {
            Column::Run(first)
        } else if let Some(operation) = self.operation(&lanes, depth + 1) {
            operation
        } else {
            Column::Scattered(lanes.iter().map(|&lane| self.scalars.register(lane)).collect())
        };
        let index = self.push(column);
        self.known.insert(lanes, index);
        index
    }

    fn push(&mut self, column: Column) -> u32 {
        self.columns.push(column);
        self.columns.len() as u32 - 1
    }

    /// `None` unless all the lanes do the same.
    fn operation(&mut self, lanes: &[TermId], depth: usize) -> Option<Column> {
        let terms = self.terms;
        let is_alike = |&lane: &TermId| match (terms[lanes[0]], terms[lane]) {
            (Term::Apply(first, ..), Term::Apply(other, ..)) => first == other,
            (Term::If(..), Term::If(..)) => true,
            // A short generator inside a long one is written out, and the long one makes the lanes.
            (Term::Fold(first, a), Term::Fold(other, b)) => {
                first == other && terms[a].len() == terms[b].len() && terms[a].len() < lanes.len().min(MAX_UNROLLED)
            }
            _ => false,
        };
        if depth > MAX_DEPTH || !lanes.iter().all(is_alike) {
            return None;
        }
        let mut arguments = vec![Vec::with_capacity(lanes.len()); terms.arguments(lanes[0]).count()];
        for &lane in lanes {
            arguments.iter_mut().zip(terms.arguments(lane)).for_each(|(column, argument)| column.push(argument));
        }
        let arguments: Vec<_> = arguments.into_iter().map(|lanes| self.column(lanes, depth)).collect();
        match (terms[lanes[0]], &arguments[..]) {
            (Term::Apply(function, ..), &[a]) => Some(Column::Apply(function, a, a)),
            (Term::Apply(function, ..), &[a, b]) => Some(Column::Apply(function, a, b)),
            (Term::If(..), &[condition, a, b]) => Some(Column::If(condition, a, b)),
            (Term::Fold(fold, _), _) => {
                let neutral = Column::Table(vec![fold.neutral(); lanes.len()].into());
                Some(arguments.iter().fold(neutral, |sum, &next| Column::Apply(fold.function(), self.push(sum), next)))
            }
            _ => None,
        }
    }
}
