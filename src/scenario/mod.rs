//! `rid test`: a user's own scenarios for a set. `docs/tools.md` has the format.

mod parse;
mod reach;
mod run;

use std::ops::Range;

pub(crate) use self::parse::parse;
pub(crate) use self::run::run;
use crate::engine::Verdict;
use crate::policy::Span;

pub(crate) struct Scenarios {
    /// What every test starts with.
    given: Vec<Change>,
    tests: Vec<Test>,
}

struct Test {
    name: String,
    steps: Vec<Step>,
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
}

enum Expectation {
    /// `None` for the fallback.
    Mode(Option<usize>),
    Verdict(usize, Verdict),
    Command(Range<usize>, Comparison, Vec<f64>),
}

/// Of the released value and the expected one.
type Comparison = fn(f64, f64) -> bool;
