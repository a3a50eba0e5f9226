//! Runs tests on the engine.

use std::sync::Arc;

use anyhow::Result;

use super::reach::Reach;
use super::{Change, Expectation, Scenarios, Step, Test};
use crate::engine::{BoundManager, FALLBACK, Layout, Manager, PolicySet, Probe, explain_claim};
use crate::policy::channel::width;
use crate::policy::term::Source;
use crate::policy::{Remark, Span};

pub(crate) struct Outcome {
    pub tests: usize,
    /// With their places in the tests' text.
    pub failures: Vec<Remark>,
    /// With their places in the set's text.
    pub unreached: Vec<Remark>,
}

pub(crate) fn run(scenarios: &Scenarios, text: &str, set: &PolicySet) -> Result<Outcome> {
    let claims = Probe::new(set, &Vec::from_iter(set.model().claims.iter().map(|claim| claim.rule.condition)));
    let (mut runner, mut failures) = (Runner { set, text, claims, reach: Reach::default() }, Vec::new());
    for test in &scenarios.tests {
        failures.extend(runner.test(&scenarios.given, test)?);
    }
    Ok(Outcome { tests: scenarios.tests.len(), failures, unreached: runner.reach.unreached(set) })
}

/// What the vehicle sends, as the test has said so far.
struct Sent {
    input: Vec<Option<f64>>,
    outputs: Vec<Vec<f64>>,
    /// The groups that were said to give none.
    silenced: Vec<usize>,
}

impl Sent {
    fn change(&mut self, change: &Change, fallback: &[f64]) {
        match change {
            Change::Input(slots, values) => {
                self.input[slots.clone()].iter_mut().zip(values).for_each(|(to, &from)| *to = Some(from))
            }
            Change::Silence(group) => {
                self.outputs[*group].clear();
                self.silenced.push(*group);
            }
            Change::Output(group, slots, values) => {
                let groups = group.map_or(0..self.outputs.len(), |group| group..group + 1);
                for output in &mut self.outputs[groups] {
                    if output.is_empty() {
                        output.extend(fallback);
                    }
                    output[slots.clone()].copy_from_slice(values);
                }
            }
        }
    }
}

struct Runner<'a> {
    set: &'a PolicySet,
    text: &'a str,
    claims: Probe,
    reach: Reach,
}

impl Runner<'_> {
    /// Gives the first failure.
    fn test(&mut self, given: &[Change], test: &Test) -> Result<Option<Remark>> {
        let (set, model) = (self.set, self.set.model());
        let mut vehicle = BoundManager::new(Manager::new(set), Arc::new(Layout::of(set)))?;
        let mut sent = Sent {
            input: vec![None; width(&model.inputs)],
            outputs: set.vehicle_groups().map(|_| Vec::new()).collect(),
            silenced: Vec::new(),
        };
        given.iter().for_each(|change| sent.change(change, set.fallback()));
        let mut tick = 0;
        for step in &test.steps {
            step.changes.iter().for_each(|change| sent.change(change, set.fallback()));
            if let Some(slot) = sent.input.iter().position(Option::is_none) {
                let name = model.port(Source::Input, slot as u32).element_name(slot);
                let message = format!("{:?} gives no value for `{name}`", test.name);
                return Ok(Some(Remark::new(
                    step.span,
                    message,
                    "set it here, or for all tests with `given`; `nan` is a dead sensor",
                )));
            }
            let input: Vec<_> = sent.input.iter().flatten().copied().collect();
            for _ in 0..step.ticks {
                let suspended = vehicle.input(&input)?;
                let is_forgotten = |&group: &usize| {
                    !suspended[group] && sent.outputs[group].is_empty() && !sent.silenced.contains(&group)
                };
                if let Some(name) =
                    (0..suspended.len()).find(is_forgotten).and_then(|group| set.vehicle_groups().nth(group))
                {
                    let message = format!("{:?} gives no output for `{name}`, which runs in tick {tick}", test.name);
                    return Ok(Some(Remark::new(step.span, message, format!("give one, or say `{name} = none`"))));
                }
                vehicle.release(Some(&sent.outputs))?;
                self.reach.note(&vehicle);
                if let Some((span, problem)) = self.problem(step, &vehicle, &input) {
                    let message = format!("{:?} fails in tick {tick}: {problem}", test.name);
                    return Ok(Some(Remark::new(span, message, vehicle.explanations().collect::<Vec<_>>().join("\n"))));
                }
                tick += 1;
            }
        }
        Ok(None)
    }

    fn problem(&mut self, step: &Step, vehicle: &BoundManager, input: &[f64]) -> Option<(Span, String)> {
        let (manager, mode) = (vehicle.manager(), vehicle.mode().unwrap_or(FALLBACK));
        for (span, expectation) in &step.expectations {
            let found = match expectation {
                Expectation::Mode(group) => {
                    (*group != vehicle.released_group()).then(|| format!("`{mode}` was released"))
                }
                Expectation::Verdict(group, expected) => manager
                    .verdicts()
                    .nth(*group)
                    .filter(|verdict| verdict != expected)
                    .map(|verdict| format!("it is {verdict}")),
                Expectation::Command(slots, comparison, values) => {
                    let command = manager.last_command();
                    slots.clone().zip(values).find(|&(slot, &value)| !comparison(command[slot], value)).map(
                        |(slot, _)| {
                            let name = self.set.model().port(Source::Output, slot as u32).element_name(slot);
                            format!("`{mode}` was released with {name} = {}", command[slot])
                        },
                    )
                }
            };
            if let Some(found) = found {
                return Some((*span, format!("expected `{}`, but {found}", span.words(self.text))));
            }
        }
        let value = self.claims.read(manager, input);
        let broken = self.set.model().claims.iter().position(|claim| value(claim.rule.condition) != 1.0)?;
        let why = explain_claim(manager, input, broken);
        Some((step.span, format!("the claim `{}` is broken, as {why}", self.set.model().claims[broken].name)))
    }
}
