//! What the world, the sensors and the controllers do in a run, and how such plans are drawn.
//!
//! Physics has its worst cases at the ends of its ranges, and they take time: the least grip, and the gap read too long, all the
//! way to the wall. So a plan is a few legs, in each of which everything stays as it is, mostly at an end of its range.

use std::rc::Rc;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::policy::channel::Domain;
use crate::policy::model::Model;
use crate::policy::ranges::Health;
use crate::policy::world::World;
use crate::verify::search::sampler::{Sampler, fit};
use crate::verify::trace::Scene;

/// With more senses than this, as in a scan, those of one sensor err alike.
const MAX_SEPARATE_SENSES: usize = 16;
const MAX_LEGS: usize = 12;
const MAX_TICKS: usize = 30_000;
const USUAL_SECONDS: f64 = 30.0;

#[derive(Clone)]
pub struct Plan {
    pub start: Vec<f64>,
    pub legs: Vec<Leg>,
}

#[derive(Clone)]
pub struct Leg {
    pub ticks: usize,
    pub choices: Vec<f64>,
    /// For each sense, as a share of its greatest error, from -1 to 1. NaN stands for a dead sensor.
    pub errors: Rc<[f64]>,
    /// The controllers' outputs, and the inputs that are not sensed.
    pub scene: Rc<Scene>,
    /// One of the vehicle's groups, whose controller goes as near to its output in `scene` as its policy accepts.
    pub bold_group: Option<usize>,
}

pub struct Planner<'a> {
    model: &'a Model,
    world: &'a World,
    sampler: Sampler<'a>,
    random: Pcg64Mcg,
    drawn: usize,
}

impl<'a> Planner<'a> {
    pub fn new(model: &'a Model, world: &'a World, sampler: Sampler<'a>) -> Self {
        Self { model, world, sampler, random: Pcg64Mcg::seed_from_u64(0), drawn: 0 }
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    /// A number of ticks after which all that the set times has run out.
    pub fn horizon(&self) -> usize {
        self.sampler.horizon()
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn plan(&mut self) -> Plan {
        let usual = self.model.tick.map_or(300.0, |tick| USUAL_SECONDS / tick.as_secs_f64()).clamp(100.0, 3000.0);
        let scale = [0.1, 0.1, 0.3, 0.3, 1.0, 1.0].choose(&mut self.random).copied().filter(|_| !self.one_in(40));
        let (ticks, count) = ((usual * scale.unwrap_or(10.0)) as usize, 1 + self.below(4));
        // Short ones first, as a set that takes long for a tick gets only few.
        self.drawn += 1;
        let ticks = ticks.min(50 + 2 * self.drawn);
        let mut legs: Vec<Leg> = Vec::new();
        for _ in 0..count {
            let leg = match legs.last().cloned() {
                Some(previous) if self.one_in(2) => self.varied(previous),
                _ => self.leg(),
            };
            legs.push(Leg { ticks: 1 + self.below(2 * ticks / count), ..leg });
        }
        Plan { start: self.world.states.iter().map(|state| self.within(state.start)).collect(), legs }
    }

    /// A plan that is much like one that came close.
    pub fn neighbour(&mut self, mut plan: Plan) -> Plan {
        let place = self.below(plan.legs.len());
        let (leg, has_room) = (plan.legs[place].clone(), plan.legs.len() < MAX_LEGS);
        match self.below(6) {
            0 | 1 if !plan.start.is_empty() => {
                let state = self.below(plan.start.len());
                let [low, high] = self.world.states[state].start;
                let step = (high - low) * self.random.random_range(-1.0..1.0) / f64::from(1 << self.below(12));
                plan.start[state] = (plan.start[state] + step).clamp(low, high);
            }
            2 => plan.legs[place].ticks = (1 + self.below(2 * leg.ticks + 2)).min(MAX_TICKS),
            3 if has_room => {
                plan.legs[place].ticks = 1 + self.below(leg.ticks);
                let rest = Leg { ticks: 1 + self.below(leg.ticks + 30), ..self.varied(leg) };
                plan.legs.insert(place + 1, rest);
            }
            _ => plan.legs[place] = self.varied(leg),
        }
        plan
    }

    fn leg(&mut self) -> Leg {
        let groups = self.model.vehicle_groups().count();
        Leg {
            ticks: 1,
            choices: self.world.choices.iter().map(|choice| self.within(choice.range)).collect(),
            errors: self.errors(),
            scene: self.scene(),
            bold_group: (groups > 0 && !self.one_in(3)).then(|| self.below(groups)),
        }
    }

    fn varied(&mut self, mut leg: Leg) -> Leg {
        let other = self.leg();
        match self.below(4) {
            0 if !leg.choices.is_empty() => {
                let choice = self.below(leg.choices.len());
                leg.choices[choice] = other.choices[choice];
            }
            1 => leg.errors = other.errors,
            2 => leg.scene = other.scene,
            _ => (leg.scene, leg.bold_group) = (other.scene, other.bold_group),
        }
        leg
    }

    fn within(&mut self, [low, high]: [f64; 2]) -> f64 {
        match self.below(5) {
            0 | 1 => low,
            2 | 3 => high,
            _ => {
                let share = f64::from(self.random.random_range(0..=1000)) / 1000.0;
                (low * (1.0 - share) + high * share).clamp(low, high)
            }
        }
    }

    fn errors(&mut self) -> Rc<[f64]> {
        let (senses, has_faults) = (&self.world.senses, self.one_in(4));
        let draw = |this: &mut Self| if has_faults && this.one_in(2) { f64::NAN } else { this.within([-1.0, 1.0]) };
        if senses.len() <= MAX_SEPARATE_SENSES {
            return senses.iter().map(|_| draw(self)).collect();
        }
        let by_sensor: Vec<_> = self.world.sensors.iter().map(|_| draw(self)).collect();
        let mut errors: Vec<_> = senses.iter().map(|sense| by_sensor[sense.sensor]).collect();
        if has_faults {
            let (first, length) = (self.below(errors.len()), 1 << self.below(errors.len().ilog2() as usize));
            errors.iter_mut().skip(first).take(length).for_each(|error| *error = f64::NAN);
        }
        errors.into()
    }

    fn scene(&mut self) -> Rc<Scene> {
        let health = if self.one_in(5) { Health::Any } else { Health::Sound };
        let mut scene = Rc::unwrap_or_clone(self.sampler.scene(health, None));
        for output in &mut scene.outputs {
            match self.below(8) {
                0 => output.clear(),
                1 | 2 => {}
                _ => {
                    let domains = self.model.outputs.iter().flat_map(|port| port.range().map(|_| port.domain));
                    *output = domains.map(|domain| self.extreme(domain)).collect();
                }
            }
        }
        scene.is_skipped = self.one_in(20);
        Rc::new(scene)
    }

    fn extreme(&mut self, domain: Domain) -> f64 {
        let ends = [domain.nearest(-1e3), domain.nearest(1e3)];
        fit(domain, if self.one_in(3) { 0.0 } else { self.within(ends) })
    }
}
