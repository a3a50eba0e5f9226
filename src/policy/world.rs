//! A set's `world`, checked: a small program of its own, which shares no term with the set.

use std::ops::Range;

use super::Span;
use super::function::Function;
use super::term::TermId;

/// A formula, by its place among the world's.
pub(crate) type Place = usize;

/// A real number. A truth value is 0 or 1.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Formula {
    /// A state or a choice.
    Given,
    Constant(f64),
    /// One value of the released command.
    Command(usize),
    /// A function of one argument has it twice. No real number is NaN, so `??` is left out, and `is_nan` is false
    /// wherever its argument is defined.
    Apply(Function, Place, Place),
    If(Place, Place, Place),
}

#[derive(Debug, Default)]
pub(crate) struct World {
    /// Each stands after its arguments: first the states, then the choices, then what the claims need, what the senses need,
    /// and the rest.
    pub formulas: Vec<Formula>,
    pub claims_end: Place,
    pub senses_end: Place,
    pub states: Vec<State>,
    pub choices: Vec<Choice>,
    pub senses: Vec<Sense>,
    /// The inputs and `let`s that are sensed, by name.
    pub sensors: Vec<Box<str>>,
    pub claims: Vec<Claim>,
}

impl World {
    pub fn choice_places(&self) -> Range<Place> {
        self.states.len()..self.states.len() + self.choices.len()
    }

    /// Of the states and the choices, by their places.
    pub fn given_names(&self) -> impl Iterator<Item = &str> {
        self.states.iter().map(|state| &*state.name).chain(self.choices.iter().map(|choice| &*choice.name))
    }

    /// The `let`s that it senses, each with its name and whether it is a truth value.
    pub fn sensed_lets(&self) -> impl Iterator<Item = (&str, bool)> {
        self.senses.iter().filter_map(|sense| match sense.target {
            Target::Let { is_truth, .. } => Some((&*self.sensors[sense.sensor], is_truth)),
            Target::Input(_) => None,
        })
    }
}

#[derive(Debug)]
pub(crate) struct State {
    pub name: Box<str>,
    /// The ends of the range in which it starts.
    pub start: [f64; 2],
    pub next: Place,
}

#[derive(Debug)]
pub(crate) struct Choice {
    pub name: Box<str>,
    pub range: [f64; 2],
}

/// One value that a sensor reads.
#[derive(Debug)]
pub(crate) struct Sense {
    /// Its place among the world's `sensors`.
    pub sensor: usize,
    pub target: Target,
    pub value: Place,
    /// How far the reading may be from the value.
    pub error: Place,
    pub may_be_infinite: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// By its place among all input values.
    Input(u32),
    /// By its term among the set's.
    Let { term: TermId, is_truth: bool },
}

#[derive(Debug)]
pub(crate) struct Claim {
    pub name: Box<str>,
    pub span: Span,
    /// The claim holds if all of them do.
    pub parts: Vec<Place>,
}
