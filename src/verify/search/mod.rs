//! Looks for a bad tick on the real engine, and makes the way to it short. Nothing here needs to be trusted.
//!
//! [`unroll`] asks the solver for a session's first few ticks, which finds what takes exact values. [`sampler`] draws scenes
//! near the set's thresholds and holds them for as long as its time-outs, which finds what takes many ticks. Either way a trace
//! counts only once the engine has gone wrong on it.

pub mod sampler;
pub mod unroll;

use self::sampler::Sampler;
use super::trace::{Scene, Trace};
use crate::engine::{Manager, PolicySet, Probe};
use crate::policy::channel::{Port, width};
use crate::policy::model::Model;
use crate::policy::ranges::Health;
use crate::policy::term::Term;

/// What must hold after every tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Property {
    Coverage,
    Claim(usize),
    /// That this alternative of that claim is always true, or if it is a premise never.
    Vacuity {
        claim: usize,
        alternative: usize,
    },
}

impl Property {
    pub fn health(self) -> Health {
        if self == Self::Coverage { Health::Sound } else { Health::Any }
    }
}

/// What a tick costs, in units of a few nanoseconds.
pub fn tick_cost(model: &Model) -> usize {
    let terms = &model.terms;
    let sweeping: u64 = terms.ids().filter(|&it| matches!(terms[it], Term::Sweep(..))).map(|it| terms.cost(it)).sum();
    40 + terms.len() / 4
        + sweeping as usize / 4
        + width(&model.inputs) / 2
        + model.groups.len() * (8 + model.fallback.len())
}

/// The number of a trace's first bad tick.
type FirstBad<'a> = Box<dyn FnMut(&Trace) -> Option<usize> + 'a>;

pub struct Search<'a> {
    model: &'a Model,
    health: Health,
    first_bad: FirstBad<'a>,
    ticks_left: usize,
}

impl<'a> Search<'a> {
    pub fn new(model: &'a Model, health: Health, first_bad: impl FnMut(&Trace) -> Option<usize> + 'a) -> Self {
        Self { model, health, first_bad: Box::new(first_bad), ticks_left: 0 }
    }

    pub fn against(set: &'a PolicySet, property: Property) -> Self {
        let claims = &set.model().claims;
        // A condition, and whether it is to be true.
        let wanted = match property {
            Property::Coverage => None,
            Property::Claim(claim) => Some((claims[claim].rule.condition, true)),
            Property::Vacuity { claim, alternative } => {
                Some(claims[claim].alternatives[alternative]).map(|it| (it.condition, !it.is_premise))
            }
        };
        let mut probe = Probe::new(set, &Vec::from_iter(wanted.map(|(condition, _)| condition)));
        Self::new(set.model(), property.health(), move |trace| {
            let mut manager = Manager::new(set);
            trace.scenes().position(|scene| {
                let group = scene.play(&mut manager);
                wanted
                    .map_or(group.is_none(), |(term, truth)| (probe.read(&manager, &scene.input)(term) == 1.0) != truth)
            })
        })
    }

    fn is_admissible(&self, scene: &Scene) -> bool {
        let model = self.model;
        let is_sound = |ports: &[Port], values: &[f64]| {
            values.len() == width(ports)
                && ports.iter().all(|port| values[port.range()].iter().all(|&it| port.domain.admits(it)))
        };
        self.health != Health::Sound
            || (is_sound(&model.inputs, &scene.input) && scene.outputs.iter().all(|it| is_sound(&model.outputs, it)))
    }

    /// The trace up to its first bad tick, if it has one.
    pub fn confirm(&mut self, trace: &Trace) -> Option<Trace> {
        trace.0.iter().all(|(scene, _)| self.is_admissible(scene)).then_some(())?;
        let bad = (self.first_bad)(trace);
        self.ticks_left = self.ticks_left.saturating_sub(8 + bad.unwrap_or_else(|| trace.ticks()));
        bad.map(|tick| trace.truncated(tick + 1))
    }

    pub fn run(&mut self, sampler: &mut Sampler<'_>, budget: usize) -> Option<Trace> {
        let ticks = budget / tick_cost(self.model);
        self.ticks_left = ticks;
        while self.ticks_left > 0 {
            let mut trace = Trace::default();
            for _ in 0..=sampler.below(12) {
                let scene = sampler.scene(self.health, trace.0.last().map(|(scene, _)| scene));
                self.ticks_left = self.ticks_left.saturating_sub(4);
                trace = trace.then(&scene, sampler.hold());
            }
            if let Some(found) = self.confirm(&trace.truncated(ticks)) {
                self.ticks_left = ticks;
                return Some(self.shorten(found));
            }
        }
        None
    }

    fn shorten(&mut self, mut trace: Trace) -> Trace {
        loop {
            let before = trace.ticks();
            for place in (0..trace.0.len()).rev() {
                let mut cut = trace.0.get(place).map_or(0, |&(_, ticks)| ticks);
                while cut > 0 && self.ticks_left > 0 && place < trace.0.len() {
                    let mut shorter = trace.clone();
                    shorter.0[place].1 = shorter.0[place].1.saturating_sub(cut);
                    match self.confirm(&shorter) {
                        Some(found) => trace = found,
                        None => cut /= 2,
                    }
                }
            }
            if trace.ticks() == before {
                return trace;
            }
        }
    }
}
