//! Scenes that are likely to tell a set's rules apart, and how long to hold them. They are the same on every run.

use std::rc::Rc;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::unroll::GUESSES;
use crate::policy::channel::{Domain, Port};
use crate::policy::function::Function;
use crate::policy::history::Memory;
use crate::policy::model::Model;
use crate::policy::ranges::Health;
use crate::policy::term::Term;
use crate::verify::proof::formulas::Formulas;
use crate::verify::proof::solver::{Bit, Solver};
use crate::verify::trace::Scene;

const MAX_THRESHOLDS: usize = 64;
const MAX_AIMED: usize = 48;
const FUEL_FOR_ONE: u64 = 300_000;
pub const LONGEST_HOLD: usize = 400_000;

#[derive(Clone)]
pub struct Sampler<'a> {
    model: &'a Model,
    /// Sound scenes in each of which, from some state, a certain group is released or a certain transition taken.
    pub aimed: Vec<Rc<Scene>>,
    /// The constants that something is compared with.
    thresholds: Vec<f64>,
    /// Numbers of ticks after which something may change.
    holds: Vec<usize>,
    random: Pcg64Mcg,
}

pub fn fit(domain: Domain, value: f64) -> f64 {
    domain.nearest(if domain.is_whole() { value.round() } else { value })
}

impl<'a> Sampler<'a> {
    /// `tick` is of a sound health.
    pub fn new(model: &'a Model, tick: Option<&Formulas>) -> Self {
        let (terms, mut thresholds, mut holds) = (&model.terms, vec![0.0, 1.0], vec![2.0]);
        for term in terms.ids() {
            let Term::Apply(Function::Less | Function::AtMost | Function::Equal, a, b) = terms[term] else { continue };
            let Some(constant) = terms.constant(a).or(terms.constant(b)).filter(|it| it.is_finite()) else { continue };
            if thresholds.len() < MAX_THRESHOLDS && !thresholds.contains(&constant) {
                thresholds.push(constant);
            }
            holds.extend(
                [a, b].iter().any(|&side| matches!(terms[side], Term::Clock | Term::Variable)).then_some(constant),
            );
        }
        for history in &model.histories {
            match history.memory {
                Memory::Since { low, high, .. } => holds.extend([low.into(), high]),
                Memory::Window { length } => holds.push(length.into()),
                Memory::Previous { .. } => {}
            }
        }
        let mut holds: Vec<_> =
            holds.into_iter().map(|ticks| ticks.ceil() as usize).filter(|&it| it <= LONGEST_HOLD).collect();
        holds.sort_unstable();
        holds.dedup();
        let aimed = tick.map(|tick| aim(model, tick)).unwrap_or_default();
        Self { model, aimed, thresholds, holds, random: Pcg64Mcg::seed_from_u64(0) }
    }

    /// A number of ticks after which all that is timed has run out.
    pub fn horizon(&self) -> usize {
        self.holds.last().map_or(0, |longest| longest + 3)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    pub fn hold(&mut self) -> usize {
        match self.below(8) {
            0..4 => 1,
            4 => 2 + self.below(8),
            _ => (self.holds.choose(&mut self.random).copied().unwrap_or(1) + self.below(4)).saturating_sub(1).max(1),
        }
    }

    /// The ends of a range, and the values on either side of each threshold.
    pub fn notable(&self, domain: Domain) -> Vec<f64> {
        let sides = self.thresholds.iter().flat_map(|&it| [it * 0.9 - 0.01, it * 1.1 + 0.01, it]);
        let mut values = vec![domain.low.max(-1e6), domain.high.min(1e6)];
        for value in sides.map(|value| fit(domain, (value * 1e3).round() / 1e3)) {
            values.extend((!values.contains(&value)).then_some(value));
        }
        values.into_iter().map(|value| fit(domain, value)).collect()
    }

    fn value(&mut self, domain: Domain) -> f64 {
        let threshold = self.thresholds.choose(&mut self.random).copied().unwrap_or_default();
        let (low, high) = (domain.nearest(-100.0), domain.nearest(100.0));
        let value = match self.below(12) {
            0 => domain.low,
            1 => domain.high,
            2 | 3 => threshold,
            4 => -threshold,
            5 => threshold.next_up(),
            6 => threshold.next_down(),
            7 | 8 => threshold + f64::from(self.random.random_range(-20..=20)) / 10.0,
            _ => (self.random.random_range(low..=high) * 100.0).round() / 100.0,
        };
        fit(domain, value)
    }

    /// An array is level, or level but for one stretch. Only in a short one does each value go its own way.
    fn vary(&mut self, port: &Port, values: &mut [f64], odd: &[f64]) {
        let draw = |this: &mut Self| {
            odd.choose(&mut this.random)
                .copied()
                .filter(|_| this.below(5) == 0)
                .unwrap_or_else(|| this.value(port.domain))
        };
        let values = &mut values[port.range()];
        match self.below(3) {
            0 if values.len() <= 16 => values.iter_mut().for_each(|value| *value = draw(self)),
            1 => {
                let (start, length) = (self.below(values.len()), 1 << self.below(values.len().ilog2() as usize + 1));
                let (value, end) = (draw(self), values.len().min(start + length));
                values[start..end].fill(value);
            }
            _ => values.fill(draw(self)),
        }
    }

    /// A new scene, or one of the aimed ones or `previous`, perhaps with a few changes.
    pub fn scene(&mut self, health: Health, previous: Option<&Rc<Scene>>) -> Rc<Scene> {
        let (model, is_sound) = (self.model, health == Health::Sound);
        let base = match self.below(3) {
            0 => None,
            1 => previous.cloned(),
            _ => self.aimed.choose(&mut self.random).cloned(),
        };
        let channels = model.inputs.len() + model.vehicle_groups().count();
        let odds = if base.is_some() { channels.max(2) } else { 1 };
        let mut scene = base.map_or_else(|| plain(model), |base| Scene { is_skipped: false, ..Scene::clone(&base) });
        let odd_inputs = if is_sound { &[][..] } else { &[f64::NAN, f64::NAN, f64::INFINITY, f64::NEG_INFINITY] };
        for port in &model.inputs {
            if self.below(odds) == 0 {
                self.vary(port, &mut scene.input, odd_inputs);
            }
        }
        for output in &mut scene.outputs {
            if self.below(odds) == 0 {
                output.clone_from(&model.fallback);
                let odd_outputs = if is_sound || self.below(3) > 0 { &[][..] } else { &[1e6, -1e6, 0.5] };
                model.outputs.iter().for_each(|port| self.vary(port, output, odd_outputs));
                output.truncate(if !is_sound && self.below(8) == 0 { 0 } else { usize::MAX });
            }
        }
        scene.is_skipped = !is_sound && self.below(16) == 0 && model.groups.iter().any(|group| group.is_computed());
        Rc::new(scene)
    }
}

fn plain(model: &Model) -> Scene {
    Scene {
        input: model.inputs.iter().flat_map(|port| port.range().map(|_| fit(port.domain, 0.0))).collect(),
        outputs: model.vehicle_groups().map(|_| model.fallback.clone()).collect(),
        ..Scene::default()
    }
}

fn aim(model: &Model, tick: &Formulas) -> Vec<Rc<Scene>> {
    let (mut solver, mut scenes) = (Solver::new(tick.circuit.clone(), 0), Vec::new());
    let eligible = tick.judgements.iter().flat_map(|judgement| [judgement.is_eligible, !judgement.is_eligible]);
    let taken = tick.judgements.iter().flat_map(|judgement| judgement.taken.iter().flatten().copied());
    let goals: Vec<Bit> = tick.released.iter().copied().chain(eligible).chain(taken).take(MAX_AIMED).collect();
    for goal in goals {
        solver.refuel(FUEL_FOR_ONE);
        let Ok(Some(support)) = solver.solve(&[goal], &[]) else { continue };
        let Ok(assignment) = solver.realise(support, 0) else { continue };
        for guess in GUESSES.into_iter().filter(|guess| guess.is_finite()) {
            let scene = Rc::new(tick.stimulus.scene(model, &solver, &assignment, guess));
            scenes.extend((!scenes.contains(&scene)).then_some(scene));
        }
    }
    scenes
}
