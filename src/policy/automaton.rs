//! A group's timed automaton.

use std::ops::Range;
use std::sync::OnceLock;

use super::Span;
use super::term::{TermId, Terms};

/// The one location of a group that declares none.
pub(crate) const ONLY_LOCATION: &str = "-";

#[derive(Debug)]
pub(crate) struct Automaton {
    /// Their terms are consecutive.
    pub clocks: Box<[Cell]>,
    pub variables: Box<[Cell]>,
    /// The first is the initial one.
    pub locations: Box<[Location]>,
}

impl Automaton {
    /// False for a group of rules alone.
    pub fn is_written(&self) -> bool {
        *self.locations[0].name != *ONLY_LOCATION
    }

    pub fn cells(&self) -> impl Iterator<Item = &Cell> {
        self.clocks.iter().chain(&self.variables)
    }

    pub fn transitions(&self) -> impl Iterator<Item = &Transition> {
        self.locations.iter().flat_map(|location| &location.transitions)
    }

    /// Which of the group's clocks this term is.
    pub fn clock_index(&self, term: TermId) -> Option<usize> {
        let index = term.0.checked_sub(self.clocks.first()?.term.0)? as usize;
        (index < self.clocks.len()).then_some(index)
    }
}

/// A clock or a variable.
#[derive(Debug)]
pub(crate) struct Cell {
    pub name: Box<str>,
    pub term: TermId,
    pub initial: f64,
}

#[derive(Debug)]
pub(crate) struct Location {
    pub name: Box<str>,
    pub span: Span,
    pub accepting: bool,
    pub transitions: Box<[Transition]>,
    /// The distinct operands of all its guards, constants aside.
    pub operands: Box<[TermId]>,
    /// The input values that they read, found when they are first needed.
    pub inputs: OnceLock<Box<[Range<u32>]>>,
}

impl Location {
    /// The distinct atoms of all its guards.
    pub fn atoms(&self, terms: &Terms) -> Vec<TermId> {
        let mut atoms = Vec::new();
        for transition in &self.transitions {
            terms.for_each_atom(transition.guard, &mut |atom| atoms.push(atom));
        }
        atoms.sort_unstable();
        atoms.dedup();
        atoms
    }

    /// The transitions whose guard is not false while no earlier one's is true, each with whether its own is true.
    pub fn possible<'a>(
        &'a self,
        terms: &'a Terms,
        atom: impl Fn(TermId) -> Option<bool> + 'a,
    ) -> impl Iterator<Item = (usize, bool)> + 'a {
        let mut settled = false;
        let truths = self.transitions.iter().map_while(move |transition| {
            let truth = (!settled).then(|| terms.kleene(transition.guard, &atom))?;
            settled = truth == Some(true);
            Some(truth)
        });
        truths.enumerate().filter(|(_, truth)| *truth != Some(false)).map(|(index, truth)| (index, truth.is_some()))
    }
}

#[derive(Debug)]
pub(crate) struct Transition {
    pub guard: TermId,
    pub guard_span: Span,
    pub move_span: Span,
    pub target: u32,
    /// Indices into the group's clocks.
    pub resets: Box<[u32]>,
    /// Indices into the group's variables, with their new values.
    pub assignments: Box<[(u32, TermId)]>,
}

impl Transition {
    /// The transition as it is written.
    pub fn words(&self, text: &str) -> String {
        let (guard, target) = (self.guard_span.words(text), self.move_span.words(text));
        if guard == "else" { format!("else -> {target}") } else { format!("when {guard} -> {target}") }
    }

    pub fn assigned_values(&self) -> impl Iterator<Item = TermId> + Clone {
        self.assignments.iter().map(|&(_, value)| value)
    }
}
