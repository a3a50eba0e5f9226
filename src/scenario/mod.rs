//! `rid test`: a user's own scenarios for a set. `docs/tools.md` has the format.

mod parse;
mod reach;
mod run;
mod world;

use std::ops::Range;

pub(crate) use self::parse::parse;
pub(crate) use self::run::{run, run_watched};
use crate::engine::Verdict;
use crate::policy::Span;
use crate::policy::world::Place;

pub(crate) struct Scenarios {
    /// What every test starts with.
    given: Vec<Change>,
    tests: Vec<Test>,
}

struct Test {
    name: String,
    steps: Vec<Step>,
}

impl Test {
    /// It is if it names a part of the world.
    fn is_in_world(&self) -> bool {
        let changes = |step: &Step| step.changes.iter().any(|it| matches!(it, Change::Given(..) | Change::Reading(..)));
        let expects = |step: &Step| step.expectations.iter().any(|(_, it)| matches!(it, Expectation::State(..)));
        self.steps.iter().any(|step| changes(step) || expects(step))
    }
}

/// One line of a test.
struct Step {
    span: Span,
    changes: Vec<Change>,
    ticks: u64,
    /// For each of its ticks.
    expectations: Vec<(Span, Expectation)>,
}

/// Values hold until they are changed. A group is given by its place among the vehicle's, with `None` for all.
enum Change {
    Input(Range<usize>, Vec<f64>),
    Output(Option<usize>, Range<usize>, Vec<f64>),
    Silence(usize),
    /// A state or a choice of the world.
    Given(Place, f64),
    /// Inputs of the set as it is [in its world](crate::engine::PolicySet::in_world). `None` hands them back to the world.
    Reading(Range<usize>, Option<f64>),
}

enum Expectation {
    /// `None` for the fallback.
    Mode(Option<usize>),
    Verdict(usize, Verdict),
    Command(Range<usize>, Comparison, Vec<f64>),
    /// After the tick.
    State(Place, Comparison, f64),
}

/// Of the released value and the expected one.
type Comparison = fn(f64, f64) -> bool;
