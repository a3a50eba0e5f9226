//! Runs tests on the engine.

use std::sync::Arc;

use anyhow::Result;

use super::reach::Reach;
use super::world::Surroundings;
use super::{Change, Expectation, Scenarios, Step, Test};
use crate::engine::{BoundManager, FALLBACK, Layout, Manager, PolicySet, Probe, explain_claim};
use crate::policy::channel::width;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::policy::world::World;
use crate::policy::{Remark, Span};

pub(crate) struct Outcome {
    pub tests: usize,
    /// With their places in the tests' text.
    pub failures: Vec<Remark>,
    /// With their places in the set's text.
    pub unreached: Vec<Remark>,
    /// The tests in whose world a `let` is an input, so that their ticks do not fit the set as it is written.
    pub unwatched: Vec<String>,
}

/// What the vehicle sends in one tick of a test.
pub(crate) struct Sending<'a> {
    pub test: &'a str,
    pub tick: u64,
    pub input: &'a [f64],
    pub outputs: &'a [Vec<f64>],
}

type Watch<'a> = &'a mut dyn FnMut(Sending<'_>) -> Result<()>;

pub(crate) fn run(scenarios: &Scenarios, text: &str, set: &PolicySet) -> Result<Outcome> {
    run_watched(scenarios, text, set, &mut |_| Ok(()))
}

pub(crate) fn run_watched(scenarios: &Scenarios, text: &str, set: &PolicySet, watch: Watch<'_>) -> Result<Outcome> {
    let mut unwatched = Vec::new();
    let (in_world, mut reach, mut failures) = (set.in_world()?, Reach::default(), Vec::new());
    let [mut plain, mut worldly] = [set, &in_world].map(|set| {
        let claims = Probe::new(set, &Vec::from_iter(set.model().claims.iter().map(|claim| claim.rule.condition)));
        Runner { set, text, claims }
    });
    for test in &scenarios.tests {
        let world = in_world.model().world.as_ref().filter(|_| test.is_in_world());
        let runner = if world.is_some() { &mut worldly } else { &mut plain };
        let mut sent = Sent::new(runner.set, set, world);
        scenarios.given.iter().for_each(|change| sent.change(change));
        sent.leave_sensors_to_world();
        unwatched.extend((sent.lets > 0).then(|| test.name.clone()));
        failures.extend(runner.test(sent, test, &mut reach, watch)?);
    }
    Ok(Outcome { tests: scenarios.tests.len(), failures, unreached: reach.unreached(set), unwatched })
}

/// What the vehicle sends, as the test has said so far.
struct Sent<'a> {
    fallback: &'a [f64],
    input: Vec<Option<f64>>,
    /// How many of those stand for sensed `let`s.
    lets: usize,
    outputs: Vec<Vec<f64>>,
    /// The groups that were said to give none.
    silenced: Vec<usize>,
    surroundings: Option<Surroundings<'a>>,
}

impl<'a> Sent<'a> {
    /// `set` is the `written` one, or that as it is in its world.
    fn new(set: &'a PolicySet, written: &PolicySet, world: Option<&'a World>) -> Self {
        let inputs = width(&set.model().inputs);
        Self {
            fallback: set.fallback(),
            input: vec![None; inputs],
            lets: inputs - width(&written.model().inputs),
            outputs: set.vehicle_groups().map(|_| Vec::new()).collect(),
            silenced: Vec::new(),
            surroundings: world.map(Surroundings::new),
        }
    }

    fn leave_sensors_to_world(&mut self) {
        self.surroundings.iter().flat_map(Surroundings::sensed_slots).for_each(|(slot, _)| self.input[slot] = None);
    }

    fn change(&mut self, change: &Change) {
        match change {
            Change::Input(slots, values) => {
                self.input[self.lets..][slots.clone()].iter_mut().zip(values).for_each(|(to, &from)| *to = Some(from))
            }
            Change::Reading(slots, value) if self.surroundings.is_some() => self.input[slots.clone()].fill(*value),
            Change::Reading(..) => {}
            Change::Given(place, value) => self.surroundings.iter_mut().for_each(|it| it.set(*place, *value)),
            Change::Silence(group) => {
                self.outputs[*group].clear();
                self.silenced.push(*group);
            }
            Change::Output(group, slots, values) => {
                let groups = group.map_or(0..self.outputs.len(), |group| group..group + 1);
                for output in &mut self.outputs[groups] {
                    if output.is_empty() {
                        output.extend(self.fallback);
                    }
                    output[slots.clone()].copy_from_slice(values);
                }
            }
        }
    }

    /// The input of the next tick, or the name of what has no value.
    fn next_input(&mut self, model: &Model) -> Result<Vec<f64>, String> {
        let mut input = self.input.clone();
        if let Some(surroundings) = &mut self.surroundings {
            surroundings.first_missing().map_or(Ok(()), Err)?;
            surroundings.sense(model, &mut input);
        }
        let missing = |slot: usize| model.port(Source::Input, slot as u32).element_name(slot);
        input.into_iter().enumerate().map(|(slot, value)| value.ok_or_else(|| missing(slot))).collect()
    }
}

struct Runner<'a> {
    set: &'a PolicySet,
    text: &'a str,
    claims: Probe,
}

impl Runner<'_> {
    /// Gives the first failure.
    fn test(&mut self, mut sent: Sent<'_>, test: &Test, reach: &mut Reach, watch: Watch<'_>) -> Result<Option<Remark>> {
        let set = self.set;
        let mut vehicle = BoundManager::new(Manager::new(set), Arc::new(Layout::of(set)))?;
        let (mut tick, mut input) = (0, Vec::new());
        for step in &test.steps {
            step.changes.iter().for_each(|change| sent.change(change));
            for repetition in 0..step.ticks {
                match (repetition == 0 || sent.surroundings.is_some()).then(|| sent.next_input(set.model())) {
                    Some(Ok(next)) => input = next,
                    Some(Err(name)) => {
                        let message = format!("{:?} gives no value for `{name}`", test.name);
                        let hint = "set it here, or for all tests with `given`; `nan` is a dead sensor";
                        return Ok(Some(Remark::new(step.span, message, hint)));
                    }
                    None => {}
                }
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
                if sent.lets == 0 {
                    watch(Sending { test: &test.name, tick, input: &input, outputs: &sent.outputs })?;
                }
                vehicle.release(Some(&sent.outputs))?;
                reach.note(&vehicle);
                let in_world = sent.surroundings.as_mut().and_then(|it| it.advance(vehicle.manager()));
                let problem = self.problem(step, &vehicle, (&input, sent.surroundings.as_ref()));
                if let Some((span, problem)) = problem.or(in_world.map(|problem| (step.span, problem))) {
                    let message = format!("{:?} fails in tick {tick}: {problem}", test.name);
                    return Ok(Some(Remark::new(span, message, vehicle.explanations().collect::<Vec<_>>().join("\n"))));
                }
                tick += 1;
            }
        }
        Ok(None)
    }

    fn problem(
        &mut self,
        step: &Step,
        vehicle: &BoundManager,
        (input, surroundings): (&[f64], Option<&Surroundings<'_>>),
    ) -> Option<(Span, String)> {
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
                Expectation::State(place, comparison, expected) => surroundings
                    .map(|surroundings| surroundings.value(*place))
                    .filter(|&value| !comparison(value, *expected))
                    .map(|value| format!("it is {value}")),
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
