//! A whole tick as formulas, from any state and with any inputs and outputs.
//!
//! They allow all that the engine can do. They allow more only where they say so: in a long generator, a long window or
//! lower bound, and liveness that depends on large clocks.

mod automaton;
mod expression;
mod folds;
mod history;
mod outputs;
mod pair;
mod state;

use std::collections::{HashMap, HashSet};
use std::ops::Range;

pub use self::automaton::Judgement;
use self::automaton::Policy;
use self::expression::{Context, Encoder};
use self::folds::Folds;
use self::outputs::{Offer, clamp, domains, nearest};
use self::state::{OneOf, Open};
pub use self::state::{State, Twins};
use super::ranges::{Health, in_range};
use super::solver::{Bit, Circuit, Num};
use crate::policy::function::Function;
use crate::policy::model::{Model, Selection};
use crate::policy::term::{Source, TermId};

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

pub struct Formulas {
    pub circuit: Circuit,
    pub state: State,
    pub stimulus: Stimulus,
    pub judgements: Vec<Judgement>,
    /// For each group, and last for the fallback.
    pub released: Vec<Bit>,
    /// Whether each claim is true.
    pub claims: Vec<Bit>,
}

/// What the ticks of one set have in common, whatever the health.
pub struct Encoding<'a> {
    model: &'a Model,
    folds: Folds,
}

impl<'a> Encoding<'a> {
    pub fn new(model: &'a Model) -> Option<Self> {
        (model.groups.len() * model.fallback.len() <= MAX_OUTPUT_VALUES)
            .then(|| Self { model, folds: Folds::new(model) })
    }

    pub fn tick(&self, health: Health) -> Formulas {
        let (model, mut builder) = (self.model, self.builder(health));
        let driven = builder.drive(&Side::of(model, 0));
        // A claim is read once for each mode, so that it meets the very terms that the mode's rules were about.
        let mut claims = vec![Bit::TRUE; model.claims.len()];
        let command = builder.command(&driven);
        let encoder = &mut builder.encoder;
        for (context, &is_released) in driven.contexts.into_iter().zip(&driven.released) {
            encoder.context = context;
            for (holds, claim) in claims.iter_mut().zip(&model.claims) {
                let holds_here = encoder.truth(claim.rule.condition).yes;
                let unless_elsewhere = encoder.circuit.or(!is_released, holds_here);
                *holds = encoder.circuit.and(*holds, unless_elsewhere);
            }
        }
        builder.finish(command, driven.judgements, driven.released, claims)
    }

    fn builder(&self, health: Health) -> Builder<'_> {
        let (model, mut state) = (self.model, State::default());
        let mut encoder = Encoder::new(model, &self.folds, health);
        let is_skipped = if health == Health::Sound { Bit::FALSE } else { encoder.circuit.free_bit() };
        let last: Vec<_> = (domains(&encoder).into_iter().zip(&model.fallback))
            .map(|(domain, &fallback)| {
                Open::number(&mut encoder.circuit, fallback, in_range(domain), domain.is_whole())
            })
            .collect();
        (0..).zip(&last).for_each(|(slot, cell)| encoder.define_read(Source::Last, slot, cell.now));
        history::encode(&mut encoder, &mut state);
        let (offers, outputs, contexts) = Default::default();
        Builder { encoder, state, is_skipped, last, offers, outputs, contexts }
    }
}

/// Those groups of a model that make up one set, and how it chooses among them.
pub struct Side {
    pub groups: Range<usize>,
    pub selection: Selection,
    pub fallback_steps: Vec<f64>,
}

impl Side {
    /// With its groups from the place `first` on.
    pub fn of(model: &Model, first: usize) -> Self {
        Self {
            groups: first..first + model.groups.len(),
            selection: model.selection,
            fallback_steps: model.fallback_steps.clone(),
        }
    }
}

/// A side's part in a tick. The last three lists end with the fallback.
struct Driven {
    runs: Vec<Bit>,
    judgements: Vec<Judgement>,
    contexts: Vec<Context>,
    /// Bit for bit.
    commands: Vec<Vec<Num>>,
    released: Vec<Bit>,
}

struct Builder<'a> {
    encoder: Encoder<'a>,
    state: State,
    is_skipped: Bit,
    last: Vec<Open<Num>>,
    /// The vehicle's, by the group's name.
    offers: HashMap<&'a str, Offer>,
    outputs: Vec<Vec<Num>>,
    /// What an earlier side has worked out, by the output that it is about.
    contexts: HashMap<Vec<Num>, Context>,
}

impl Builder<'_> {
    fn drive(&mut self, side: &Side) -> Driven {
        let Self { encoder, state, is_skipped, .. } = self;
        let (model, is_skipped) = (encoder.model, *is_skipped);
        let groups = || (side.groups.start as u32..).zip(&model.groups[side.groups.clone()]);
        let policies: Vec<_> = groups().map(|(_, group)| Policy::begin(encoder, group)).collect();
        let runs: Vec<_> = policies.iter().map(|policy| policy.runs).collect();

        let read_group = |term: TermId| match model.terms[term].array()?.source {
            Source::Proposal(group) => Some(&*model.groups[group as usize].name),
            _ => None,
        };
        let read_groups: HashSet<_> = model.terms.ids().filter_map(read_group).collect();
        for ((index, group), &runs) in groups().zip(&runs).filter(|((_, group), _)| !group.is_computed()) {
            let is_read = read_groups.contains(&*group.name);
            let offer =
                self.offers.entry(&group.name).or_insert_with(|| Offer::of_vehicle(encoder, is_read, is_skipped));
            offer.propose(encoder, index, runs);
            self.outputs.push(offer.sent(&mut encoder.circuit));
        }
        let (mut judgements, mut contexts, mut commands) = (Vec::new(), Vec::new(), Vec::new());
        for ((index, group), policy) in groups().zip(policies) {
            let offer = self.offers.get(&*group.name).filter(|_| !group.is_computed()).cloned().unwrap_or_else(|| {
                let offer = Offer::computed(encoder, group, is_skipped);
                offer.propose(encoder, index, policy.runs);
                offer
            });
            encoder.context =
                self.contexts.remove(&offer.read).unwrap_or_else(|| Context::new(Some(index), offer.read));
            judgements.push(policy.finish(encoder, state, offer.is_well_formed));
            contexts.push(std::mem::take(&mut encoder.context));
            commands.push(offer.raw);
        }
        let eased = fallback(encoder, &side.fallback_steps, &self.last);
        contexts.push(Context::new(None, eased.clone()));
        commands.push(eased);
        let released = release(&mut encoder.circuit, side.selection, state, &judgements);
        Driven { runs, judgements, contexts, commands, released }
    }

    /// As the next tick reads it.
    fn command(&mut self, Driven { contexts, released, .. }: &Driven) -> Vec<Num> {
        let mut command = contexts[contexts.len() - 1].output().to_vec();
        for (context, &is_released) in contexts.iter().zip(released) {
            for (value, &offered) in command.iter_mut().zip(context.output()) {
                *value = self.encoder.circuit.choose(is_released, offered, *value);
            }
        }
        command
    }

    fn finish(self, command: Vec<Num>, judgements: Vec<Judgement>, released: Vec<Bit>, claims: Vec<Bit>) -> Formulas {
        let Self { encoder, mut state, is_skipped, last, outputs, .. } = self;
        last.into_iter().zip(command).for_each(|(cell, next)| cell.close(&mut state, next));
        let stimulus = Stimulus { inputs: encoder.inputs, extremes: encoder.extremes, outputs, is_skipped };
        Formulas { circuit: encoder.circuit, state, stimulus, judgements, released, claims }
    }
}

fn fallback(encoder: &mut Encoder<'_>, steps: &[f64], last: &[Open<Num>]) -> Vec<Num> {
    let (model, domains, circuit) = (encoder.model, domains(encoder), &mut encoder.circuit);
    let mut values: Vec<_> = model.fallback.iter().map(|&value| circuit.number(value)).collect();
    for (slot, &step) in steps.iter().enumerate().filter(|(_, step)| step.is_finite()) {
        let step = circuit.number(step);
        let [low, high] =
            [Function::Subtract, Function::Add].map(|function| circuit.apply(function, last[slot].now, step));
        let eased = clamp(circuit, values[slot], low, high);
        values[slot] = nearest(circuit, eased, domains[slot]);
    }
    values
}

fn release(circuit: &mut Circuit, selection: Selection, state: &mut State, judgements: &[Judgement]) -> Vec<Bit> {
    let count = judgements.len();
    // The first place stands for no group.
    let previous = (selection == Selection::Sticky).then(|| OneOf::new(circuit, count + 1));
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
