//! Finds gaps between guards, and the groups, locations and transitions that are of no use.

use std::collections::HashSet;

use crate::engine::Verdict;
use crate::policy::Remark;
use crate::policy::model::Group;
use crate::policy::ranges::Health;
use crate::verify::proof::intervals::cases::{COMMON, Cases, Inputs};
use crate::verify::proof::intervals::machine::{Forget, Machine, Outcome};
use crate::verify::prover::Prover;

const BUDGET: u64 = 20_000_000;

/// All that a policy may ever do, whatever the sensors send.
#[derive(Default)]
struct Behaviour {
    locations: HashSet<usize>,
    /// By location and transition.
    fired: HashSet<(usize, usize)>,
    gaps: HashSet<usize>,
    is_ever_eligible: bool,
}

pub fn remarks(prover: &Prover<'_>) -> Vec<Remark> {
    let (model, mut remarks) = (prover.set.model(), Vec::new());
    let mut cases = Cases::new(model, Inputs::Any);
    for (index, group) in model.groups.iter().enumerate() {
        cases.budget = u64::MAX;
        let mut machine = Machine::new(model, group, &mut cases);
        machine.enters_traps = true;
        let behaviour = [Forget::Nothing, Forget::ClocksAndVariables].into_iter().find_map(|forget| {
            machine.forget = forget;
            cases.budget = BUDGET / model.groups.len() as u64;
            observe(&machine, &mut cases)
        });
        let mut behaviour = behaviour.unwrap_or_else(|| by_arrows_alone(group));
        // Intervals suspect a gap wherever guards are related in a way that they miss.
        if let Some(tick) = (!behaviour.gaps.is_empty()).then(|| prover.tick(Health::Any)).flatten() {
            let are_possible = Prover::glance(tick, tick.judgements[index].gaps.iter().copied());
            behaviour.gaps.retain(|&location| are_possible[location]);
        }
        judge(group, &behaviour, &mut remarks);
    }
    remarks
}

fn observe(machine: &Machine<'_>, cases: &mut Cases<'_>) -> Option<Behaviour> {
    let mut behaviour = Behaviour::default();
    let mut pending = vec![machine.initial()];
    let mut seen: HashSet<_> = pending.iter().cloned().collect();
    while let Some(state) = pending.pop() {
        behaviour.locations.insert(state.location);
        let explored = cases.explore(COMMON, |cases| {
            for Outcome { verdict, fired, next, .. } in machine.outcomes(cases, &state)? {
                behaviour.is_ever_eligible |= verdict == Verdict::Eligible;
                behaviour.fired.extend(fired.map(|transition| (state.location, transition)));
                behaviour.gaps.extend((verdict == Verdict::Blocked && fired.is_none()).then_some(state.location));
                cases.spend(16)?;
                if seen.insert(next.clone()) {
                    pending.push(next);
                }
            }
            Ok(())
        });
        explored.ok()?;
    }
    Some(behaviour)
}

/// For guards too intricate to follow: as if each could hold.
fn by_arrows_alone(group: &Group) -> Behaviour {
    let mut behaviour = Behaviour::default();
    let mut pending = vec![0];
    while let Some(location) = pending.pop() {
        if behaviour.locations.insert(location) {
            for (index, transition) in group.automaton.locations[location].transitions.iter().enumerate() {
                behaviour.fired.insert((location, index));
                behaviour.is_ever_eligible |= group.automaton.locations[transition.target as usize].accepting;
                pending.push(transition.target as usize);
            }
        }
    }
    behaviour
}

fn judge(group: &Group, behaviour: &Behaviour, remarks: &mut Vec<Remark>) {
    if !behaviour.is_ever_eligible {
        let message = format!("group `{}` can never be released", group.name);
        let hint = match group.rule_terms().next() {
            None => "no transition that can be taken ends in an accepting location",
            Some(_) => "whatever it is given, a rule or its automaton is against it",
        };
        remarks.push(Remark::new(group.span, message, hint));
    }
    if !group.automaton.is_written() {
        return;
    }
    for (index, location) in group.automaton.locations.iter().enumerate() {
        let name = &location.name;
        if !behaviour.locations.contains(&index) {
            let hint = "no transition that can be taken leads here";
            remarks.push(Remark::new(location.span, format!("location `{name}` is unreachable"), hint));
            continue;
        }
        // A rejecting location with no way out is a trap by intent.
        if behaviour.gaps.contains(&index) && (location.accepting || !location.transitions.is_empty()) {
            let hint =
                "where no guard holds, the group is suspended or BLOCKED and its clocks stand still; add an `else`";
            remarks.push(Remark::new(location.span, format!("the guards of `{name}` may leave a gap"), hint));
        }
        for (number, transition) in location.transitions.iter().enumerate() {
            if !behaviour.fired.contains(&(index, number)) {
                let hint = "its guard cannot hold here, or an earlier one always holds first";
                remarks.push(Remark::new(transition.guard_span, "this transition can never be taken", hint));
            }
        }
    }
}
