//! A whole tick as formulas, from any state and with any inputs and outputs.
//!
//! They allow all that the engine can do. They allow more only where they say so: in a long generator, a long window or
//! lower bound, and liveness that depends on large clocks.

mod automaton;
mod expression;
mod folds;
mod history;
mod outputs;
mod state;

use std::collections::HashSet;

pub use self::automaton::Judgement;
use self::automaton::Policy;
use self::expression::{Context, Encoder};
use self::folds::Folds;
use self::outputs::{Offer, clamp, domains, nearest};
pub use self::state::State;
use self::state::{OneOf, Open};
use super::envelope::{World, in_range};
use super::solver::{Bit, Circuit, Num};
use crate::policy::function::Function;
use crate::policy::model::{Model, Selection};
use crate::policy::term::Source;

/// In output values times groups. A larger set is beyond the solver.
const MAX_OUTPUT_VALUES: usize = 1 << 15;

/// What the vehicle sends in a tick.
#[derive(Clone)]
pub struct Stimulus {
    /// The input values that matter, with their places.
    pub inputs: Vec<(u32, Num)>,
    /// Numbers that stand for the least or the greatest of these input values.
    pub extremes: Vec<(Num, Vec<u32>)>,
    /// For each of the vehicle's groups, with NaN for no output.
    pub outputs: Vec<Vec<Num>>,
    pub is_skipped: Bit,
}

pub struct Tick {
    pub circuit: Circuit,
    pub state: State,
    pub stimulus: Stimulus,
    pub judgements: Vec<Judgement>,
    /// For each group, and last for the fallback.
    pub released: Vec<Bit>,
    /// Whether each claim is true.
    pub claims: Vec<Bit>,
}

/// What the ticks of one set have in common, whatever the world.
pub struct Symbolic<'a> {
    model: &'a Model,
    folds: Folds,
}

impl<'a> Symbolic<'a> {
    pub fn new(model: &'a Model) -> Option<Self> {
        (model.groups.len() * model.fallback.len() <= MAX_OUTPUT_VALUES)
            .then(|| Self { model, folds: Folds::new(model) })
    }

    pub fn tick(&self, world: World) -> Tick {
        let (model, mut state) = (self.model, State::default());
        let mut encoder = Encoder::new(model, &self.folds, world);
        let is_skipped = if world == World::Sound { Bit::FALSE } else { encoder.circuit.free_bit() };
        let last: Vec<_> = (domains(&encoder).into_iter().zip(&model.fallback))
            .map(|(domain, &fallback)| {
                Open::number(&mut encoder.circuit, fallback, in_range(domain), domain.is_whole())
            })
            .collect();
        (0..).zip(&last).for_each(|(slot, cell)| encoder.define_read(Source::Last, slot, cell.now));
        history::encode(&mut encoder, &mut state);
        let policies: Vec<_> = model.groups.iter().map(|group| Policy::begin(&mut encoder, group)).collect();

        let read_sources: HashSet<_> =
            model.terms.ids().filter_map(|term| Some(model.terms[term].array()?.source)).collect();
        let (mut offers, mut outputs): (Vec<_>, _) = (model.groups.iter().map(|_| None).collect(), Vec::new());
        for (index, _) in model.vehicle_groups() {
            let offer =
                Offer::of_vehicle(&mut encoder, read_sources.contains(&Source::Proposal(index as u32)), is_skipped);
            offer.propose(&mut encoder, index as u32, policies[index].runs);
            outputs.push(offer.sent(&mut encoder.circuit));
            offers[index] = Some(offer);
        }
        let (mut judgements, mut contexts) = (Vec::new(), Vec::new());
        for (index, (policy, offer)) in policies.into_iter().zip(offers).enumerate() {
            let offer = offer.unwrap_or_else(|| {
                let offer = Offer::computed(&mut encoder, &model.groups[index], is_skipped);
                offer.propose(&mut encoder, index as u32, policy.runs);
                offer
            });
            encoder.context = Context::new(Some(index as u32), offer.read);
            judgements.push(policy.finish(&mut encoder, &mut state, offer.is_well_formed));
            contexts.push(std::mem::take(&mut encoder.context));
        }
        contexts.push(Context::new(None, fallback(&mut encoder, &last)));
        let released = release(&mut encoder, &mut state, &judgements);

        // A claim is read once for each mode, so that it meets the very terms that the mode's rules were about.
        let mut claims = vec![Bit::TRUE; model.claims.len()];
        let mut command = contexts[model.groups.len()].output().to_vec();
        for (context, &is_released) in contexts.into_iter().zip(&released) {
            for (value, &offered) in command.iter_mut().zip(context.output()) {
                *value = encoder.circuit.choose(is_released, offered, *value);
            }
            encoder.context = context;
            for (holds, claim) in claims.iter_mut().zip(&model.claims) {
                let holds_here = encoder.truth(claim.rule.condition).yes;
                let unless_elsewhere = encoder.circuit.or(!is_released, holds_here);
                *holds = encoder.circuit.and(*holds, unless_elsewhere);
            }
        }
        last.into_iter().zip(command).for_each(|(cell, next)| cell.close(&mut state, next));
        let stimulus = Stimulus { inputs: encoder.inputs, extremes: encoder.extremes, outputs, is_skipped };
        Tick { circuit: encoder.circuit, state, stimulus, judgements, released, claims }
    }
}

fn fallback(encoder: &mut Encoder<'_>, last: &[Open<Num>]) -> Vec<Num> {
    let (model, domains, circuit) = (encoder.model, domains(encoder), &mut encoder.circuit);
    let mut values: Vec<_> = model.fallback.iter().map(|&value| circuit.number(value)).collect();
    for (slot, &step) in model.fallback_steps.iter().enumerate().filter(|(_, step)| step.is_finite()) {
        let step = circuit.number(step);
        let [low, high] =
            [Function::Subtract, Function::Add].map(|function| circuit.apply(function, last[slot].now, step));
        let eased = clamp(circuit, values[slot], low, high);
        values[slot] = nearest(circuit, eased, domains[slot]);
    }
    values
}

fn release(encoder: &mut Encoder<'_>, state: &mut State, judgements: &[Judgement]) -> Vec<Bit> {
    let (circuit, count) = (&mut encoder.circuit, judgements.len());
    // The first place stands for no group.
    let previous = (encoder.model.selection == Selection::Sticky).then(|| OneOf::new(circuit, count + 1));
    let was_released = |group: usize| previous.as_ref().map_or(Bit::FALSE, |previous| previous.is[group + 1]);
    let mut released: Vec<_> = (0..count).map(|it| circuit.and(was_released(it), judgements[it].is_eligible)).collect();
    let mut none_yet = !circuit.any(released.iter().copied());
    for (is_released, judgement) in released.iter_mut().zip(judgements) {
        let is_first = circuit.and(none_yet, judgement.is_eligible);
        *is_released = circuit.or(*is_released, is_first);
        none_yet = circuit.and(none_yet, !judgement.is_eligible);
    }
    if let Some(previous) = previous {
        previous.close(state, &[&[none_yet], &released[..]].concat());
    }
    released.push(none_yet);
    released
}
