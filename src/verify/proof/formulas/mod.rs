//! A whole tick as formulas, from any state and with any inputs and outputs.
//!
//! The contract: for each tick that the engine takes, the free nodes have values that give the same flags, release, claims and
//! next state. So if a bit is true for no values, the engine never does what it stands for. The formulas allow more than the
//! engine only where they say so: in a sweep, a long generator, window or lower bound, and liveness that depends on large clocks.
//!
//! They are built in the engine's own order: [`history`], each group's input phase ([`automaton`]), the [`outputs`], each group's
//! output phase, and the release. [`expression`] has the terms that these read.

mod arrival;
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
pub use self::state::{Meaning, Meanings, State, Twins};
use self::state::{OneOf, Open};
use super::solver::{Bit, Circuit, Num};
use crate::policy::function::Function;
use crate::policy::model::{Model, Selection};
use crate::policy::ranges::Health;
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
    pub meanings: Meanings,
    pub stimulus: Stimulus,
    pub judgements: Vec<Judgement>,
    /// For each group, and last for the fallback.
    pub released: Vec<Bit>,
    /// The released command, as a claim reads it.
    pub command: Vec<Num>,
    /// Whether each claim is true.
    pub claims: Vec<Bit>,
    /// Whether each of each claim's alternatives is true.
    pub alternatives: Vec<Vec<Bit>>,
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
        self.tick_in(Circuit::new(), health)
    }

    fn tick_in(&self, circuit: Circuit, health: Health) -> Formulas {
        let (model, mut builder) = (self.model, self.builder(health, circuit));
        let mut driven = builder.drive(&Side::of(model, 0));
        let command = builder.command(&driven);
        let mut is_true = |condition| driven.is_true_of_release(&mut builder.encoder, condition);
        let claims = model.claims.iter().map(|claim| is_true(claim.rule.condition)).collect();
        let alternatives =
            model.claims.iter().map(|claim| claim.alternatives.iter().map(|it| is_true(it.condition)).collect());
        let alternatives = alternatives.collect();
        Formulas { alternatives, ..builder.finish(command, driven.judgements, driven.released, claims) }
    }

    fn builder(&self, health: Health, circuit: Circuit) -> Builder<'_> {
        let (model, mut state) = (self.model, State::default());
        let mut encoder = Encoder::new(model, &self.folds, health, circuit);
        let is_skipped = if health == Health::Sound { Bit::FALSE } else { encoder.circuit.free_bit() };
        // `last(o)` is the fallback, a well-formed output, or the fallback eased by steps that are whole where it is.
        let mut last = Vec::new();
        for (slot, &fallback) in (0..).zip(&model.fallback) {
            let (range, domain) = (health.element(model, Source::Last, slot), model.domain(Source::Last, slot));
            let is_whole = domain.is_whole() && health != Health::Moving { has_same_outputs: false };
            let cell = Open::number(&mut encoder.circuit, fallback, range, is_whole);
            encoder.define_read(Source::Last, slot, cell.now);
            encoder.meanings.numbers.insert(Meaning::Last(slot), cell.now);
            last.push(cell);
        }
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
    judgements: Vec<Judgement>,
    contexts: Vec<Context>,
    /// Bit for bit.
    commands: Vec<Vec<Num>>,
    released: Vec<Bit>,
}

impl Driven {
    /// A claim is read once for each mode, so that it meets the very terms that the mode's rules were about.
    fn is_true_of_release(&mut self, encoder: &mut Encoder<'_>, condition: TermId) -> Bit {
        let mut holds = Bit::TRUE;
        for (context, &is_released) in self.contexts.iter_mut().zip(&self.released) {
            std::mem::swap(context, &mut encoder.context);
            let holds_here = encoder.truth(condition).yes;
            std::mem::swap(context, &mut encoder.context);
            let unless_elsewhere = encoder.circuit.or(!is_released, holds_here);
            holds = encoder.circuit.and(holds, unless_elsewhere);
        }
        holds
    }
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
        let policies: Vec<_> = side.groups.clone().map(|group| Policy::begin(encoder, group)).collect();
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
        let released = release(encoder, side, state, &judgements);
        Driven { judgements, contexts, commands, released }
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
        last.into_iter().zip(&command).for_each(|(cell, &next)| cell.close(&mut state, next));
        let Encoder { circuit, meanings, inputs, extremes, .. } = encoder;
        let stimulus = Stimulus { inputs, extremes, outputs, is_skipped };
        Formulas { circuit, state, meanings, stimulus, judgements, released, command, claims, alternatives: Vec::new() }
    }
}

/// By the same operations as in the engine, and so with the same rounding.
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

/// Exactly one of the bits is true.
fn release(encoder: &mut Encoder<'_>, side: &Side, state: &mut State, judgements: &[Judgement]) -> Vec<Bit> {
    let (circuit, count) = (&mut encoder.circuit, judgements.len());
    // The first place stands for no group.
    let previous = (side.selection == Selection::Sticky).then(|| OneOf::new(circuit, count + 1));
    let was_released = |group: usize| previous.as_ref().map_or(Bit::FALSE, |previous| previous.is[group + 1]);
    let mut released: Vec<_> = (0..count).map(|it| circuit.and(was_released(it), judgements[it].is_eligible)).collect();
    let mut none_yet = !circuit.any(released.iter().copied());
    for (is_released, judgement) in released.iter_mut().zip(judgements) {
        let is_first = circuit.and(none_yet, judgement.is_eligible);
        *is_released = circuit.or(*is_released, is_first);
        none_yet = circuit.and(none_yet, !judgement.is_eligible);
    }
    if let Some(previous) = previous {
        let incumbents = side.groups.clone().map(|group| Meaning::Incumbent { group });
        encoder.meanings.bits.extend(incumbents.zip(previous.bits().skip(1)));
        previous.close(state, &[&[none_yet], &released[..]].concat());
    }
    released.push(none_yet);
    released
}
