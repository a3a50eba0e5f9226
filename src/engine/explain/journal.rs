//! What each group's policy saw in the last tick. It is cheap to keep, and put into words only on demand.

use super::grounds::{Grounds, Reason};
use crate::engine::manager::Step;
use crate::engine::set::PolicySet;
use crate::engine::verdict::Verdict;
use crate::policy::model::Rule;
use crate::policy::term::{Reads, TermId};

#[derive(Debug, Clone, Default)]
pub(in crate::engine) struct Journal {
    pub input: Vec<f64>,
    /// Each with the transition whose guard held, and where the values of its terms start.
    grounds: Vec<(Grounds, usize, usize)>,
    values: Vec<f64>,
}

impl Journal {
    /// `input` is in the set's order.
    pub fn begin(&mut self, input: &[f64]) {
        self.input.clear();
        self.input.extend(input);
    }

    pub fn clear(&mut self) {
        self.grounds.clear();
        self.values.clear();
    }

    #[inline]
    pub fn note(&mut self, step: &Step<'_>) {
        let location = (step.location - step.set.program().first_locations[step.group]) as usize;
        let grounds = Grounds { group: step.group, location, verdict: step.verdict, reason: reason(step, location) };
        self.grounds.push((grounds, step.transition, self.values.len()));
        if let Reason::Guards(_) = grounds.reason {
            let operands = &step.set.program().locations[step.location as usize].operands;
            self.values.extend(operands.iter().map(|&operand| step.registers[operand as usize]));
        } else {
            self.values.extend(grounds.terms(step.set.model()).map(|term| value(step, term)));
        }
    }

    pub fn grounds(&self) -> impl Iterator<Item = (Grounds, usize)> {
        self.grounds.iter().map(|&(grounds, transition, _)| (grounds, transition))
    }

    pub fn explain(&self, set: &PolicySet, group: usize) -> Option<String> {
        let (model, &(grounds, _, start)) = (set.model(), self.grounds.get(group)?);
        let output_was_read = match grounds.reason {
            Reason::Guards(_) => matches!(grounds.verdict, Verdict::Eligible | Verdict::Rejected | Verdict::Blocked),
            _ => true,
        };
        let value = |term| {
            let is_stale = (!output_was_read && model.terms.reads(term).any(Reads::ANY_OUTPUT))
                || (grounds.verdict == Verdict::Suspended
                    && set.program().shared.deferred_terms.binary_search(&term).is_ok());
            grounds.terms(model).position(|noted| noted == term).filter(|_| !is_stale).map(|at| self.values[start + at])
        };
        Some(grounds.explain(set, &self.input, value))
    }
}

fn value(step: &Step<'_>, term: TermId) -> f64 {
    step.registers[step.set.program().places.of(term) as usize]
}

fn reason(step: &Step<'_>, location: usize) -> Reason {
    if step.verdict == Verdict::Eligible {
        return Reason::Guards(step.transition);
    }
    let (group, program) = (&step.set.model().groups[step.group], step.set.program());
    let first = |rules: &[Rule], test: fn(f64) -> bool| rules.iter().position(|it| test(value(step, it.condition)));
    let compiled = &program.locations[step.location as usize];
    let reason = match (step.verdict, step.output) {
        (Verdict::Suspended, _) => {
            first(&group.suspensions, |truth| truth == 1.0).map(Reason::Suspension).or_else(|| {
                // The guard that leads into the trap, if the input alone decides it.
                Some(Reason::Guards(program.decisions.decide(compiled.step_without_output, step.registers)))
            })
        }
        (Verdict::BadInput, _) => first(&group.suspensions, f64::is_nan).map(Reason::Suspension),
        (Verdict::Rejected, _) => {
            let transition = &group.automaton.locations[location].transitions[step.transition];
            let is_accepted = group.automaton.locations[transition.target as usize].accepting;
            first(&group.requirements, |truth| truth != 1.0).filter(|_| is_accepted).map(Reason::Requirement)
        }
        (Verdict::NoOutput, Some(_)) => {
            let is_nan = |&term: &TermId| value(step, term).is_nan();
            group.emissions.iter().position(|emission| emission.values.iter().any(is_nan)).map(Reason::Emission)
        }
        (Verdict::BadOutput, Some(output)) => Some(if group.is_computed() {
            malformation(step, group.emitted().map(|term| value(step, term)))
        } else if output.len() == program.output_domains.len() {
            malformation(step, output.iter().copied())
        } else {
            Reason::Length(output.len())
        }),
        _ => None,
    };
    reason.unwrap_or(Reason::Guards(step.transition))
}

fn malformation(step: &Step<'_>, output: impl Iterator<Item = f64>) -> Reason {
    let mut values = output.zip(&step.set.program().output_domains).enumerate();
    let found = values.find(|(_, (value, domain))| !domain.admits(*value));
    found.map_or(Reason::UndefinedGuard, |(slot, (value, _))| Reason::Value(slot, value))
}
