//! Coverage: for every sequence of finite, in-range inputs and all well-formed outputs, some group is eligible in
//! every tick.

use std::collections::HashSet;
use std::fmt;

use super::cases::{COMMON, Cases, Fact, Inputs, Stop};
use super::machine::{Forget, Machine, Outcome, State};
use super::witness;
use crate::engine::{PolicySet, Verdict};
use crate::trace::Row;

/// In evaluations of a term, so that every machine gives the same answer. Each takes a second or two at most.
const EXACT_BUDGET: u64 = 40_000_000;
const SIMPLIFIED_BUDGET: u64 = 40_000_000;
/// What keeping one group's state costs, in the same unit. It bounds the memory too.
const STATE_COST: usize = 24;

#[derive(Debug)]
pub(crate) enum Coverage {
    Proved,
    /// The real engine falls back in the trace's last tick. It is the shortest such trace if the flag says so, and
    /// otherwise the shortest that was found.
    Violated {
        trace: Vec<Row>,
        is_shortest: bool,
    },
    Unknown(String),
}

impl Coverage {
    pub fn answer(&self) -> &'static str {
        match self {
            Self::Proved => "proved",
            Self::Violated { .. } => "violated",
            Self::Unknown(_) => "unknown",
        }
    }

    pub fn reason(&self) -> String {
        match self {
            Self::Proved => "some group is eligible in every tick".to_owned(),
            Self::Violated { trace, is_shortest } => {
                let which = if *is_shortest { "a shortest trace" } else { "the shortest trace found" };
                format!("no group is eligible in tick {}, the last of {which}", trace.len() - 1)
            }
            Self::Unknown(reason) => reason.clone(),
        }
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.answer(), self.reason())
    }
}

enum Search {
    Covered,
    /// No trace of fewer than `ticks` falls back. `hints` has, for each tick of one that may, the facts about its input.
    Suspect {
        ticks: usize,
        hints: Vec<Vec<Fact>>,
    },
    /// No trace of fewer than `ticks` falls back.
    OutOfBudget {
        ticks: usize,
    },
}

pub(crate) fn coverage(set: &PolicySet) -> Coverage {
    let model = set.model();
    let mut cases = Cases::new(model, Inputs::Sound);
    // A group that nothing suspends has an output, as all of the vehicle's are taken to be well formed.
    for (index, group) in model.vehicle_groups() {
        cases.has_output[index] = (!group.automaton.is_written() && group.suspensions.is_empty()).then_some(true);
    }
    let mut machines: Vec<_> = model.groups.iter().map(|group| Machine::new(model, group, &mut cases)).collect();
    cases.budget = EXACT_BUDGET;
    let (ticks, hints, reason) = match search(&machines.iter().collect::<Vec<_>>(), &mut cases) {
        Search::Covered => return Coverage::Proved,
        Search::Suspect { ticks, hints } => (
            ticks,
            hints,
            format!(
                "a fallback in tick {} is not ruled out, but no trace on the engine showed one; \
                 the guards may be related in a way that intervals do not capture",
                ticks - 1
            ),
        ),
        Search::OutOfBudget { .. } if is_covered_when_simplified(&mut machines, &mut cases) => return Coverage::Proved,
        Search::OutOfBudget { ticks } => (
            ticks,
            Vec::new(),
            format!("the search ran out of its budget; no trace of up to {} ticks falls back", ticks - 1),
        ),
    };
    match witness::search(set, &machines, &hints) {
        Some(trace) => Coverage::Violated { is_shortest: trace.len() == ticks, trace },
        None => Coverage::Unknown(reason),
    }
}

/// Each policy is followed whatever the others do, so if a few groups leave no tick uncovered, neither do all.
fn is_covered_when_simplified(machines: &mut [Machine<'_>], cases: &mut Cases<'_>) -> bool {
    let count = machines.len();
    let mut teams: Vec<Vec<usize>> = (0..count).map(|group| vec![group]).collect();
    teams.push((0..count).collect());
    teams.extend((0..count).flat_map(|a| (0..a).map(move |b| vec![b, a])).take(256));
    let levels = [Forget::ClocksAndVariables, Forget::Variables, Forget::Nothing];
    let share = SIMPLIFIED_BUDGET / (levels.len() * teams.len()) as u64;
    cases.budget = 0;
    levels.into_iter().any(|forget| {
        machines.iter_mut().for_each(|machine| machine.forget = forget);
        teams.iter().any(|team| {
            // What an attempt leaves over goes to the next.
            cases.budget += share;
            matches!(search(&team.iter().map(|&group| &machines[group]).collect::<Vec<_>>(), cases), Search::Covered)
        })
    })
}

/// A state of the product, with how it was first reached.
struct Node {
    states: Vec<State>,
    parent: usize,
    facts: Vec<Fact>,
    ticks: usize,
}

/// Breadth first over the product of the policies.
fn search(machines: &[&Machine<'_>], cases: &mut Cases<'_>) -> Search {
    let initial: Vec<_> = machines.iter().map(|machine| machine.initial()).collect();
    let mut seen = HashSet::from([initial.clone()]);
    let mut nodes = vec![Node { states: initial, parent: 0, facts: Vec::new(), ticks: 0 }];
    let mut index = 0;
    while let Some(node) = nodes.get_mut(index) {
        let (states, ticks) = (std::mem::take(&mut node.states), node.ticks + 1);
        let mut uncovered = None;
        let explored = cases.explore(COMMON, |cases| {
            let outcomes = machines.iter().zip(&states).map(|(machine, state)| machine.outcomes(cases, state));
            let outcomes = outcomes.collect::<Result<Vec<_>, _>>()?;
            if outcomes.iter().all(|group| group.iter().any(|outcome| outcome.verdict != Verdict::Eligible)) {
                uncovered = Some(cases.facts().collect());
                return Err(Stop::OutOfBudget);
            }
            for states in successors(&outcomes, cases)? {
                if !seen.contains(&states) {
                    cases.spend(STATE_COST * states.len() + cases.facts().count())?;
                    seen.insert(states.clone());
                    nodes.push(Node { states, parent: index, facts: cases.facts().collect(), ticks });
                }
            }
            Ok(())
        });
        if let Some(facts) = uncovered {
            let path = std::iter::successors(Some(index), |&at| (at > 0).then(|| nodes[at].parent));
            return Search::Suspect {
                ticks,
                hints: [facts].into_iter().chain(path.map(|at| nodes[at].facts.clone())).collect(),
            };
        }
        if explored.is_err() {
            return Search::OutOfBudget { ticks };
        }
        index += 1;
    }
    Search::Covered
}

/// Each group's output is its own choice, so every combination of outcomes can happen.
fn successors(outcomes: &[Vec<Outcome>], cases: &mut Cases<'_>) -> Result<Vec<Vec<State>>, Stop> {
    let count = outcomes.iter().map(Vec::len).fold(1, usize::saturating_mul);
    cases.spend(count.saturating_mul(8 * outcomes.len()))?;
    Ok(super::combinations(outcomes).map(|choice| choice.map(|outcome| outcome.next.clone()).collect()).collect())
}
