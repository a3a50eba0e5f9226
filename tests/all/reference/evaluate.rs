use std::collections::HashSet;

use super::value::{Moment, Scope, State};
use super::{Channel, Condition, Expr, FALLBACK, Group, INPUTS, Location, OUTPUTS, Set, Transition};

/// Above every finite constant that a generated clock is compared with.
const CLOCK_CEILING: u64 = 7;

#[derive(Debug, PartialEq)]
pub struct Answer {
    pub suspended: Vec<bool>,
    pub verdicts: Vec<&'static str>,
    pub locations: Vec<String>,
    pub group: Option<usize>,
    pub command: Vec<f64>,
    pub mode_changed: bool,
}

pub struct Reference<'a> {
    set: &'a Set,
    states: Vec<State>,
    moments: Vec<Moment>,
    command: Vec<f64>,
    previous: Option<Option<usize>>,
}

fn each_value(channels: &'static [Channel]) -> impl Iterator<Item = &'static Channel> {
    channels.iter().flat_map(|channel| std::iter::repeat_n(channel, channel.1))
}

fn is_allowed(value: f64, &(_, _, value_type, low, high): &Channel) -> bool {
    value.is_finite() && low <= value && value <= high && (value_type == "float" || value.fract() == 0.0)
}

/// The transitions whose guard is not false while no earlier one's is true, each with whether its own is true.
fn possible<'a>(
    group: &'a Group,
    scope: Scope<'_>,
    is_known: impl Fn(&Condition) -> bool,
) -> Vec<(&'a Transition, bool)> {
    let mut possible = Vec::new();
    for transition in &group.locations[scope.state.location].transitions {
        match transition.guard.kleene(scope, &is_known) {
            Some(false) => {}
            None => possible.push((transition, false)),
            Some(true) => return [possible, vec![(transition, true)]].concat(),
        }
    }
    possible
}

/// With the variables as they were.
fn moved(state: &State, transition: &Transition) -> State {
    let clocks = state
        .clocks
        .iter()
        .enumerate()
        .map(|(clock, value)| if transition.resets.contains(&clock) { 0 } else { value + 1 });
    State { location: transition.target, clocks: clocks.collect(), variables: state.variables.clone() }
}

fn is_live(group: &Group, state: State) -> bool {
    let is_known = |atom: &Condition| match atom {
        Condition::Compare(_, Expr::Clock(_), other) | Condition::Compare(_, other, Expr::Clock(_)) => {
            other.is_constant()
        }
        _ => !atom.contains(&Expr::varies),
    };
    let (mut pending, mut seen) = (vec![state], HashSet::new());
    while let Some(mut state) = pending.pop() {
        if group.locations[state.location].accepting {
            return true;
        }
        state.clocks.iter_mut().for_each(|clock| *clock = CLOCK_CEILING.min(*clock));
        if seen.insert((state.location, state.clocks.clone())) {
            let scope = Scope { moments: &[], output: &[], proposals: &[], state: &state, index: 0, released: None };
            pending.extend(possible(group, scope, is_known).iter().map(|(transition, _)| moved(&state, transition)));
        }
    }
    false
}

/// The verdict, and the new state if a transition is taken.
fn step(group: &Group, scope: Scope<'_>) -> (&'static str, Option<State>) {
    let operands: Vec<_> =
        group.locations[scope.state.location].transitions.iter().flat_map(|it| it.guard.operands()).collect();
    if operands.iter().any(|operand| !operand.contains(&Expr::is_output) && scope.value(operand).is_nan()) {
        return ("BAD_INPUT", None);
    }
    let by_input = possible(group, scope, |atom| !atom.contains(&Expr::is_output));
    if !by_input.iter().any(|(transition, _)| is_live(group, moved(scope.state, transition))) {
        return ("SUSPENDED", None);
    }
    let take = |transition: &Transition| {
        let mut next = moved(scope.state, transition);
        transition.assignments.iter().for_each(|(variable, value)| next.variables[*variable] = scope.value(value));
        Some(next).filter(|next| !next.variables.iter().any(|value| value.is_nan()))
    };
    let is_well_formed = scope.output.len() == FALLBACK.len()
        && scope.output.iter().zip(each_value(&OUTPUTS)).all(|(&value, channel)| is_allowed(value, channel));
    if !is_well_formed || operands.iter().any(|operand| scope.value(operand).is_nan()) {
        let learnt = match by_input[0] {
            (transition, true) if !transition.assignments.iter().any(|(_, value)| value.contains(&Expr::is_output)) => {
                take(transition)
            }
            _ => None,
        };
        return (if scope.output.is_empty() { "NO_OUTPUT" } else { "BAD_OUTPUT" }, learnt);
    }
    match possible(group, scope, |_| true).first().and_then(|(transition, _)| take(transition)) {
        Some(next) if group.locations[next.location].accepting => ("ELIGIBLE", Some(next)),
        Some(next) => ("REJECTED", Some(next)),
        None => ("BLOCKED", None),
    }
}

/// Like `step`, with the rules around it, and with the output of a computed group.
fn step_with_rules(group: &Group, scope: Scope<'_>, is_skipped: bool) -> (&'static str, Option<State>, Vec<f64>) {
    let suspensions: Vec<_> = group.rules.suspensions.iter().map(|rule| scope.truth(rule)).collect();
    if suspensions.contains(&Some(true)) || suspensions.contains(&None) {
        return (if suspensions.contains(&Some(true)) { "SUSPENDED" } else { "BAD_INPUT" }, None, Vec::new());
    }
    let mut output = scope.output.to_vec();
    if let Some((values, lamp)) = group.rules.emission.as_ref().filter(|_| !is_skipped) {
        output =
            values.iter().map(|it| scope.value(it)).chain([scope.truth(lamp).map_or(f64::NAN, f64::from)]).collect();
        output = Some(output).filter(|output| !output.iter().any(|value| value.is_nan())).unwrap_or_default();
    }
    let scope = Scope { output: &output, ..scope };
    let stay = Transition { guard: Condition::Constant(true), target: 0, resets: Vec::new(), assignments: Vec::new() };
    let only = Group { locations: vec![Location { accepting: true, transitions: vec![stay] }], ..group.clone() };
    let (verdict, next) = step(if group.locations.is_empty() { &only } else { group }, scope);
    let is_refused =
        verdict == "ELIGIBLE" && group.rules.requirements.iter().any(|rule| scope.truth(rule) != Some(true));
    (if is_refused { "REJECTED" } else { verdict }, next, output.clone())
}

fn is_suspended(verdict: &str) -> bool {
    ["SUSPENDED", "BAD_INPUT"].contains(&verdict)
}

/// What the other groups read of an output.
fn proposal(verdict: &str, output: &[f64]) -> Vec<f64> {
    match *output {
        [u, a, b, lamp] if !is_suspended(verdict) && output.iter().all(|value| value.is_finite()) => {
            vec![u, a, b, if lamp == 0.0 || lamp == 1.0 { lamp } else { f64::NAN }]
        }
        _ => vec![f64::NAN; 4],
    }
}

impl<'a> Reference<'a> {
    pub fn new(set: &'a Set) -> Self {
        let state =
            |group: &Group| State { location: 0, clocks: vec![0; group.clocks], variables: group.variables.clone() };
        Self {
            set,
            states: set.groups.iter().map(state).collect(),
            moments: Vec::new(),
            command: FALLBACK.into(),
            previous: None,
        }
    }

    /// `outputs` are those of the vehicle's groups.
    pub fn tick(&mut self, input: &[f64], outputs: &[Vec<f64>]) -> Answer {
        self.tick_or_skip(input, Some(outputs))
    }

    pub fn tick_or_skip(&mut self, input: &[f64], outputs: Option<&[Vec<f64>]>) -> Answer {
        let read = |(&value, channel): (&f64, &Channel)| {
            if is_allowed(value, channel) || (value.is_infinite() && channel.2 == "float") { value } else { f64::NAN }
        };
        let input = input.iter().zip(each_value(&INPUTS)).map(read).collect();
        self.moments.push(Moment { input, last: self.command.clone() });
        let groups = &self.set.groups;
        let step = |group: usize, output: &[f64], proposals: &[Vec<f64>]| {
            let state = &self.states[group];
            step_with_rules(
                &groups[group],
                Scope { moments: &self.moments, output, proposals, state, index: 0, released: None },
                outputs.is_none(),
            )
        };

        // Whether a group is suspended depends on no output, so any will do to find out.
        let (mut given, mut proposals) = (vec![Vec::new(); groups.len()], vec![vec![f64::NAN; 4]; groups.len()]);
        for (group, output) in self.set.vehicle_groups().zip(outputs.unwrap_or_default()) {
            proposals[group] = proposal(step(group, &[], &proposals).0, output);
            given[group] = output.clone();
        }
        let (mut verdicts, mut states) = (Vec::new(), Vec::new());
        for group in 0..groups.len() {
            let (verdict, next, output) = step(group, &given[group], &proposals);
            (proposals[group], given[group]) = (proposal(verdict, &output), output);
            verdicts.push(verdict);
            states.push(next.unwrap_or(self.states[group].clone()));
        }
        self.states = states;

        let kept = self.previous.flatten().filter(|&group| self.set.sticky && verdicts[group] == "ELIGIBLE");
        let group = kept.or(verdicts.iter().position(|&verdict| verdict == "ELIGIBLE"));
        let (mut fallback, last_u) = (FALLBACK.to_vec(), self.command[0]);
        self.set.step.inspect(|step| fallback[0] = fallback[0].clamp(last_u - step, last_u + step));
        self.command = group.map_or(fallback, |group| given[group].clone());
        let location = |(group, state): (&Group, &State)| {
            if group.locations.is_empty() { "-".to_owned() } else { format!("l{}", state.location) }
        };
        Answer {
            suspended: self.set.vehicle_groups().map(|group| is_suspended(verdicts[group])).collect(),
            locations: groups.iter().zip(&self.states).map(location).collect(),
            verdicts,
            group,
            command: self.command.clone(),
            mode_changed: self.previous.replace(group).is_some_and(|previous| previous != group),
        }
    }

    /// Whether a claim is true after the last tick.
    pub fn upholds(&self, claim: &Condition) -> bool {
        let (state, released) = (&self.states[0], self.previous.flatten());
        Scope { moments: &self.moments, output: &self.command, proposals: &[], state, index: 0, released }.truth(claim)
            == Some(true)
    }
}
