//! Coverage, by following the policies state by state.

use std::collections::{HashSet, VecDeque};

use super::cases::{COMMON, Cases, Inputs, Undecided};
use super::machine::{Forget, Machine, Outcome, State};
use crate::engine::{PolicySet, Verdict};

/// In evaluations of a term, so that every machine gives the same answer. Each takes a second or two at most.
const EXACT_BUDGET: u64 = 40_000_000;
const SIMPLIFIED_BUDGET: u64 = 40_000_000;
/// What keeping one group's state costs, in the same unit. It bounds the memory too.
const STATE_COST: usize = 24;

pub enum Exploration {
    Covered,
    /// No trace of up to this many ticks falls back.
    SafeFor(usize),
}

/// Unless `may_be_covered`, it only looks for the first tick that may fall back.
pub fn coverage(set: &PolicySet, may_be_covered: bool) -> Exploration {
    let model = set.model();
    let mut cases = Cases::new(model, Inputs::Sound);
    // A group that nothing suspends has an output, as all of the vehicle's are taken to be well formed.
    for (index, group) in model.vehicle_groups() {
        cases.has_output[index] = (!group.automaton.is_written() && group.suspensions.is_empty()).then_some(true);
    }
    let mut machines: Vec<_> = model.groups.iter().map(|group| Machine::new(model, group, &mut cases)).collect();
    cases.budget = EXACT_BUDGET;
    let exploration = search(&machines.iter().collect::<Vec<_>>(), &mut cases);
    let ran_out = may_be_covered && cases.budget == 0;
    if ran_out && is_covered_when_simplified(&mut machines, &mut cases) { Exploration::Covered } else { exploration }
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
            matches!(
                search(&team.iter().map(|&group| &machines[group]).collect::<Vec<_>>(), cases),
                Exploration::Covered
            )
        })
    })
}

/// Breadth first over the product of the policies.
fn search(machines: &[&Machine<'_>], cases: &mut Cases<'_>) -> Exploration {
    let initial: Vec<_> = machines.iter().map(|machine| machine.initial()).collect();
    let (mut seen, mut pending) = (HashSet::from([initial.clone()]), VecDeque::from([(initial, 0)]));
    while let Some((states, ticks)) = pending.pop_front() {
        let explored = cases.explore(COMMON, |cases| {
            let outcomes = machines.iter().zip(&states).map(|(machine, state)| machine.outcomes(cases, state));
            let outcomes = outcomes.collect::<Result<Vec<_>, _>>()?;
            if outcomes.iter().all(|group| group.iter().any(|outcome| outcome.verdict != Verdict::Eligible)) {
                return Err(Undecided::Abandoned);
            }
            for states in successors(&outcomes, cases)? {
                if !seen.contains(&states) {
                    cases.spend(STATE_COST * states.len())?;
                    seen.insert(states.clone());
                    pending.push_back((states, ticks + 1));
                }
            }
            Ok(())
        });
        if explored.is_err() {
            return Exploration::SafeFor(ticks);
        }
    }
    Exploration::Covered
}

/// Each group's output is its own choice, so every combination of outcomes can happen.
fn successors(outcomes: &[Vec<Outcome>], cases: &mut Cases<'_>) -> Result<Vec<Vec<State>>, Undecided> {
    let count = outcomes.iter().map(Vec::len).fold(1, usize::saturating_mul);
    cases.spend(count.saturating_mul(8 * outcomes.len()))?;
    let choice = |mut number: usize| {
        let states = outcomes.iter().map(|group| {
            let outcome = &group[number % group.len()];
            number /= group.len();
            outcome.next.clone()
        });
        states.collect()
    };
    Ok((0..count).map(choice).collect())
}
