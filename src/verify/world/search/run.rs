//! Plays a plan on the real engine, in a closed loop with the world.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::plan::{Leg, Plan};
use crate::engine::{Manager, PolicySet};
use crate::policy::interval::Interval;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::policy::world::{Sense, Target, World};
use crate::trace::WorldTick;
use crate::verify::search::sampler::fit;
use crate::verify::search::tick_cost;
use crate::verify::trace::{Scene, Trace};
use crate::world::{Values, command_of};

/// How often the gap between an accepted and a rejected output is halved.
const HALVINGS: usize = 14;
/// An error stays this much within its bound, which leaves room for the world's floats to be off its real numbers.
const SLACK: f64 = 1e-6;

pub struct Run<'a> {
    model: &'a Model,
    world: &'a World,
    manager: Manager,
    pub values: Values<f64>,
    /// The last tick.
    scene: Scene,
    engine_ticks: usize,
    tick_cost: usize,
}

impl<'a> Run<'a> {
    pub fn new(set: &'a PolicySet, world: &'a World, plan: &Plan) -> Self {
        let values = Values::new(world, plan.start.iter().copied());
        let tick_cost = 40 + tick_cost(set.model()) + world.formulas.len() / 2;
        Self {
            model: set.model(),
            world,
            manager: Manager::new(set),
            values,
            scene: Scene::default(),
            engine_ticks: 0,
            tick_cost,
        }
    }

    /// In units of a few nanoseconds.
    pub fn cost(&self) -> usize {
        200 + self.engine_ticks * self.tick_cost
    }

    /// False if the world has become undefined.
    pub fn tick(&mut self, leg: &Leg) -> bool {
        let Self { model, world, .. } = *self;
        self.values.sense(world, leg.choices.iter().copied());
        self.scene.input.clone_from(&leg.scene.input);
        self.scene.outputs.clone_from(&leg.scene.outputs);
        self.scene.is_skipped = leg.scene.is_skipped;
        for (sense, &share) in world.senses.iter().zip(&*leg.errors) {
            let Target::Input(slot) = sense.target else { continue };
            let (value, error) = (self.values[sense.value], self.values[sense.error]);
            let reading = value + share * error * (1.0 - SLACK);
            self.scene.input[slot as usize] = match model.domain(Source::Input, slot).is_whole() {
                true if share > 0.0 => (value + share * error).floor(),
                true => (value + share * error).ceil(),
                false => reading,
            };
        }
        if let Some(group) = leg.bold_group.filter(|_| !self.scene.is_skipped) {
            self.embolden(group);
        }
        self.scene.play(&mut self.manager);
        self.engine_ticks += 1;
        self.values.advance(world, command_of(&self.manager));
        self.values.states(world).iter().all(|state| state.is_finite())
    }

    /// Moves a group's output from one that is released towards its goal in the scene, as far as it stays released.
    fn embolden(&mut self, group: usize) {
        let (model, goal) = (self.model, self.scene.outputs[group].clone());
        let place = model.vehicle_groups().nth(group).map(|(place, _)| place);
        let mut begun = self.manager.clone();
        if goal.len() != model.fallback.len() || begun.input(&self.scene.input).is_ok_and(|flags| flags[group]) {
            return;
        }
        let domain = |slot: usize| model.domain(Source::Output, slot as u32);
        let (outputs, engine_ticks) = (&mut self.scene.outputs, &mut self.engine_ticks);
        let mut is_released = |output: &[f64]| {
            *engine_ticks += 1;
            outputs[group].copy_from_slice(output);
            begun.clone().release(outputs).is_ok_and(|release| release.group_index() == place)
        };
        if is_released(&goal) {
            return;
        }
        let rest: Vec<_> = (0..goal.len()).map(|slot| fit(domain(slot), 0.0)).collect();
        let footholds = [self.manager.last_command(), &model.fallback, &rest];
        let Some(foothold) = footholds.into_iter().find(|output| is_released(output)) else {
            return outputs[group] = goal;
        };
        let (mut accepted, mut rejected) = (foothold.to_vec(), goal);
        for _ in 0..HALVINGS {
            let between: Vec<_> =
                (0..accepted.len()).map(|slot| fit(domain(slot), accepted[slot].midpoint(rejected[slot]))).collect();
            if is_released(&between) { accepted = between } else { rejected = between }
        }
        outputs[group] = accepted;
    }
}

/// The ticks of a plan, if a claim is false after the last in real numbers too. With no ticks, it is false at the start.
pub fn confirm(set: &PolicySet, world: &World, plan: &Plan, claim: usize) -> Option<Trace> {
    let (trace, sure) = record(set, world, plan)?;
    world.claims[claim].parts.iter().any(|&part| sure[part] == Interval::exactly(0.0)).then_some(trace)
}

/// The ticks of a plan, and the world's real numbers after them.
///
/// For those the world runs a second time, on intervals, with the same choices and commands. Each reading must be within its
/// error of all that the value can be.
pub fn record(set: &PolicySet, world: &World, plan: &Plan) -> Option<(Trace, Values<Interval>)> {
    let (mut run, mut trace) = (Run::new(set, world, plan), Trace::default());
    let mut sure = Values::new(world, plan.start.iter().copied().map(Interval::exactly));
    for leg in plan.legs.iter().flat_map(|leg| std::iter::repeat_n(leg, leg.ticks)) {
        let before = named_states(world, &run.values);
        run.tick(leg).then_some(())?;
        sure.sense(world, leg.choices.iter().copied().map(Interval::exactly));
        world.senses.iter().all(|sense| could_be_read(sense, &sure, &run.scene.input)).then_some(())?;
        let command = command_of(&run.manager);
        sure.advance(world, |slot| Interval::exactly(command(slot)));
        let chosen = world.choices.iter().map(|it| it.name.to_string()).zip(leg.choices.iter().copied()).collect();
        let tick = WorldTick { before, chosen, after: named_states(world, &run.values) };
        trace = trace.then(&Rc::new(Scene { world: Some(tick), ..run.scene.clone() }), 1);
    }
    Some((trace, sure))
}

fn could_be_read(sense: &Sense, sure: &Values<Interval>, input: &[f64]) -> bool {
    let Target::Input(slot) = sense.target else { return true };
    let (reading, value, error) = (input[slot as usize], sure[sense.value], sure[sense.error]);
    // With no error at all, the reading is still a float, and the interval some floats wide.
    let allowed = error.low + 1e-10 * (1.0 + reading.abs());
    let is_near = |end: f64| end == reading || (end - reading).abs() <= allowed;
    reading.is_nan() || (!value.nan && is_near(value.low) && is_near(value.high))
}

fn named_states(world: &World, values: &Values<f64>) -> BTreeMap<String, f64> {
    world.states.iter().map(|state| state.name.to_string()).zip(values.states(world).iter().copied()).collect()
}
