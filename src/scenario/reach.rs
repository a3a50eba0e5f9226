//! Which rules and transitions the tests have made a difference through.

use std::collections::HashSet;

use crate::engine::{BoundManager, PolicySet, Reason};
use crate::policy::Remark;

/// Each is within a group.
#[derive(PartialEq, Eq, Hash)]
enum Mark {
    Released,
    Suspension(usize),
    Requirement(usize),
    Transition { location: usize, index: usize },
}

#[derive(Default)]
pub struct Reach(HashSet<(usize, Mark)>);

impl Reach {
    pub fn note(&mut self, vehicle: &BoundManager) {
        self.0.extend(vehicle.released_group().map(|group| (group, Mark::Released)));
        for (grounds, transition) in vehicle.grounds() {
            let rule = match grounds.reason {
                Reason::Suspension(rule) => Some(Mark::Suspension(rule)),
                Reason::Requirement(rule) => Some(Mark::Requirement(rule)),
                // A suspended group's guard into a trap has had its effect too.
                Reason::Guards(index) => Some(Mark::Transition { location: grounds.location, index }),
                _ => None,
            };
            let taken = Mark::Transition { location: grounds.location, index: transition };
            self.0.extend(rule.into_iter().chain([taken]).map(|mark| (grounds.group, mark)));
        }
    }

    pub fn unreached(&self, set: &PolicySet) -> Vec<Remark> {
        let mut remarks = Vec::new();
        for (number, group) in set.model().groups.iter().enumerate() {
            let mut check = |mark, span, message: &str| {
                remarks.extend(
                    (!self.0.contains(&(number, mark)))
                        .then(|| Remark::new(span, message, "add a test in which it does")),
                );
            };
            check(Mark::Released, group.span, &format!("`{}` drives in no test", group.name));
            for (index, rule) in group.suspensions.iter().enumerate() {
                check(
                    Mark::Suspension(index),
                    rule.wording.span,
                    &format!("this rule suspends `{}` in no test", group.name),
                );
            }
            for (index, rule) in group.requirements.iter().enumerate() {
                check(
                    Mark::Requirement(index),
                    rule.wording.span,
                    &format!("this rule rejects `{}` in no test", group.name),
                );
            }
            for (location, at) in group.automaton.locations.iter().enumerate().filter(|_| group.automaton.is_written())
            {
                for (index, transition) in at.transitions.iter().enumerate() {
                    check(
                        Mark::Transition { location, index },
                        transition.guard_span,
                        "this transition fires in no test",
                    );
                }
            }
        }
        remarks
    }
}
