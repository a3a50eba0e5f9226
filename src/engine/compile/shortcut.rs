//! Finds what is left of the shared code while every input is finite and in range.
//!
//! A careful set spends most of its work on asking whether its sensors are broken, and intervals answer all of that.

use std::collections::{BTreeSet, HashMap};

use super::plan::{Plan, reading};
use crate::engine::program::Slots;
use crate::policy::function::Reduction;
use crate::policy::interval::{Interval, Orders};
use crate::policy::model::Model;
use crate::policy::term::{Source, Term, TermId};

/// What takes the place of computing a term.
#[derive(Clone, Copy)]
pub enum Answer {
    Constant(f64),
    SameAs(TermId),
}

pub struct Shortcut {
    pub answers: HashMap<TermId, Answer>,
    pub needed: BTreeSet<TermId>,
}

impl Shortcut {
    /// `shared` is in order, and `wanted` are those of them that something else reads.
    pub fn new(model: &Model, plan: &Plan<'_>, shared: &[TermId], mut wanted: Vec<TermId>) -> Self {
        let (mut ranges, mut answers) = (HashMap::new(), HashMap::new());
        for &term in shared {
            let of = |term| ranges.get(&term).copied().unwrap_or(Interval::ANYTHING);
            let (range, answer) = match (model.terms[term], reading(model, term)) {
                (Term::Constant(bits), _) => (Interval::exactly(f64::from_bits(bits)), None),
                (_, Some((slot, _))) if model.domain(Source::Input, slot).is_whole() => continue,
                (_, Some((_, Slots::Broken(_)))) => (Interval::exactly(0.0), Some(Answer::Constant(0.0))),
                (
                    _,
                    Some((
                        slot,
                        Slots::One(_) | Slots::Extreme(..) | Slots::Reduced(Reduction::Min | Reduction::Max, ..),
                    )),
                ) => {
                    let domain = model.domain(Source::Input, slot);
                    (Interval::new(domain.low, domain.high), None)
                }
                (Term::Apply(function, a, b), _) => {
                    let range = Interval::apply_with(function, of(a), of(b), || Orders::between(of(a), of(b)));
                    // Of another number, a point would not tell the sign of zero.
                    (
                        range,
                        truth_of(range).filter(|_| function.gives_truth()).map(|truth| Answer::Constant(truth.abs())),
                    )
                }
                (Term::If(condition, a, b), _) if let Some(truth) = truth_of(of(condition)) => {
                    let chosen = if truth > 0.0 { a } else { b };
                    (of(chosen), Some(Answer::SameAs(chosen)))
                }
                _ => continue,
            };
            ranges.insert(term, range);
            answers.extend(answer.map(|answer| (term, answer)));
        }
        let mut needed = BTreeSet::new();
        while let Some(term) = wanted.pop() {
            match answers.get(&term) {
                _ if !needed.insert(term) => {}
                Some(Answer::Constant(_)) => {}
                Some(&Answer::SameAs(other)) => wanted.push(other),
                None => wanted.extend(plan.needs(term)),
            }
        }
        Self { answers, needed }
    }
}

fn truth_of(range: Interval) -> Option<f64> {
    range.point().filter(|_| !range.nan)
}
