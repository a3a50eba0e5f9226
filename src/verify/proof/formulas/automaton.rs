//! One policy's tick as formulas. It follows `docs/language.md` step by step.
//!
//! Every location is encoded, each under the bit that says that the group is there. A guard is read twice: without the outputs
//! for the input phase, and with them. An atom's truth counts only where no operand of the location is NaN, as the group is
//! otherwise `BAD_INPUT` or `BAD_OUTPUT`. That is why a guard needs no third value for "undefined".

use super::expression::{Encoder, Truth};
use super::history::count_up;
use super::state::{Meaning, Meanings, OneOf, Open, State};
use crate::policy::automaton::{Location, Transition};
use crate::policy::function::Function;
use crate::policy::interval::Interval;
use crate::policy::model::Group;
use crate::policy::term::{Guard, Reads, Term, TermId};
use crate::verify::proof::solver::{Bit, Num};

const SATURATED: f64 = (1_u64 << 53) as f64;
/// With more clock valuations than this, whether a state is live is left open.
const MAX_VALUATIONS: usize = 1 << 12;

pub struct Policy<'a> {
    group: &'a Group,
    location: OneOf,
    /// As guards see them, each with the value at which it stops.
    clocks: Vec<(Open<Num>, f64)>,
    variables: Vec<Open<Num>>,
    pub runs: Bit,
}

pub struct Judgement {
    /// It is not suspended.
    pub runs: Bit,
    pub is_eligible: Bit,
    /// For each location and each of its transitions.
    pub taken: Vec<Vec<Bit>>,
    /// For each location, that the group is there with all operands sound, and that no guard holds.
    pub gaps: Vec<Bit>,
}

fn reads_output(encoder: &Encoder<'_>, term: TermId) -> bool {
    encoder.model.terms.reads(term).any(Reads::ANY_OUTPUT)
}

fn any_nan(encoder: &mut Encoder<'_>, terms: impl Iterator<Item = TermId>) -> Bit {
    terms.fold(Bit::FALSE, |found, term| {
        let number = encoder.number(term);
        encoder.circuit.or(found, encoder.circuit.is_nan(number))
    })
}

/// Whether one of the operands that read an output, or one of those that read none, is NaN.
fn has_nan_operand(encoder: &mut Encoder<'_>, location: &Location, of_output: bool) -> Bit {
    let operands: Vec<_> =
        location.operands.iter().copied().filter(|&it| reads_output(encoder, it) == of_output).collect();
    any_nan(encoder, operands.into_iter())
}

/// In the input phase, an atom that reads an output is neither true nor false.
fn guard(encoder: &mut Encoder<'_>, term: TermId, knows_outputs: bool) -> Truth {
    match encoder.model.terms.guard(term) {
        Guard::Atom if !knows_outputs && reads_output(encoder, term) => Truth { yes: Bit::FALSE, no: Bit::FALSE },
        Guard::Atom => Truth::plain(encoder.truth(term).yes),
        Guard::Not(a) => guard(encoder, a, knows_outputs).negated(),
        Guard::And(a, b) => {
            guard(encoder, a, knows_outputs).and(guard(encoder, b, knows_outputs), &mut encoder.circuit)
        }
        Guard::Or(a, b) => guard(encoder, a, knows_outputs).or(guard(encoder, b, knows_outputs), &mut encoder.circuit),
    }
}

/// For each transition, whether its guard is true and all before it are false; and whether all are false.
fn first_true(encoder: &mut Encoder<'_>, location: &Location, knows_outputs: bool) -> (Vec<Bit>, Bit) {
    let mut none_yet = Bit::TRUE;
    let firsts = location.transitions.iter().map(|transition| {
        let truth = guard(encoder, transition.guard, knows_outputs);
        let is_first = encoder.circuit.and(none_yet, truth.yes);
        none_yet = encoder.circuit.and(none_yet, truth.no);
        is_first
    });
    (firsts.collect(), none_yet)
}

/// For each clock, a value from which on nothing tells its values apart, so that the picture may stop it there.
///
/// That is above all that the clock is ever compared with, wherever that is: in a guard, inside a generator, or in a `set`.
/// The checker lets a clock stand only as a side of a comparison. Should it stand elsewhere, it is never stopped.
fn ceilings(encoder: &Encoder<'_>, group: &Group) -> Vec<f64> {
    let (terms, mut ceilings) = (&encoder.model.terms, vec![2.0; group.automaton.clocks.len()]);
    for reader in terms.closure(group.terms(), |term| terms.reads(term).any(Reads::CLOCK)) {
        for argument in terms.arguments(reader) {
            let Some(clock) = group.automaton.clock_index(argument) else { continue };
            let bound = match terms[reader] {
                Term::Apply(Function::Less | Function::AtMost | Function::Equal, a, b) => {
                    encoder.range(if a == argument { b } else { a }).high
                }
                _ => f64::INFINITY,
            };
            ceilings[clock] = (bound.ceil() + 2.0).clamp(ceilings[clock], SATURATED);
        }
    }
    ceilings
}

impl<'a> Policy<'a> {
    /// The input phase of the group at this place. A variable is never NaN, as a `set` that gives NaN is not taken.
    pub fn begin(encoder: &mut Encoder<'a>, place: usize) -> Self {
        let group = &encoder.model.groups[place];
        let (automaton, ceilings) = (&group.automaton, ceilings(encoder, group));
        let circuit = &mut encoder.circuit;
        let mut policy = Self {
            group,
            location: OneOf::new(circuit, automaton.locations.len()),
            clocks: ceilings
                .into_iter()
                .map(|top| (Open::number(circuit, 1.0, Interval::new(1.0, top), true), top))
                .collect(),
            variables: automaton
                .variables
                .iter()
                .map(|it| Open::number(circuit, it.initial, Interval::NUMBERS, false))
                .collect(),
            runs: Bit::FALSE,
        };
        let cells = policy.clocks.iter().map(|(clock, _)| clock).chain(&policy.variables);
        automaton.cells().zip(cells).for_each(|(cell, value)| encoder.define(cell.term, value.now));
        policy.note_meanings(&mut encoder.meanings, place);

        let live = group.liveness.by_location();
        for (location, &is_here) in automaton.locations.iter().zip(&policy.location.is) {
            let (mut none_true, mut has_a_way) = (Bit::TRUE, Bit::FALSE);
            for transition in &location.transitions {
                let truth = guard(encoder, transition.guard, false);
                let is_live = live[transition.target as usize]
                    .map_or_else(|| policy.leads_to_live(encoder, transition), Bit::from);
                let is_a_way = encoder.circuit.all([none_true, !truth.no, is_live]);
                has_a_way = encoder.circuit.or(has_a_way, is_a_way);
                none_true = encoder.circuit.and(none_true, !truth.yes);
            }
            let is_sound = !has_nan_operand(encoder, location, false);
            let runs_here = encoder.circuit.all([is_here, is_sound, has_a_way]);
            policy.runs = encoder.circuit.or(policy.runs, runs_here);
        }
        for rule in &group.suspensions {
            let is_false = encoder.truth(rule.condition).no;
            policy.runs = encoder.circuit.and(policy.runs, is_false);
        }
        policy
    }

    fn note_meanings(&self, meanings: &mut Meanings, group: usize) {
        let locations = self.location.bits().zip(0..);
        meanings.bits.extend(locations.map(|(bit, location)| (Meaning::Location { group, location }, bit)));
        let (clocks, variables) = (self.clocks.iter().zip(0..), self.variables.iter().zip(0..));
        meanings.numbers.extend(clocks.map(|((cell, _), clock)| (Meaning::Clock { group, clock }, cell.now)));
        meanings.numbers.extend(variables.map(|(cell, variable)| (Meaning::Variable { group, variable }, cell.now)));
    }

    /// By the engine's own table of live states.
    fn leads_to_live(&self, encoder: &mut Encoder<'_>, transition: &Transition) -> Bit {
        let axes: Vec<_> = self.group.liveness.axes().collect();
        if axes.iter().map(|&(_, ceiling)| ceiling).product::<usize>() > MAX_VALUATIONS {
            return encoder.circuit.free_bit();
        }
        self.tabulate(encoder, transition, &axes, &mut vec![1.0; self.clocks.len()])
    }

    /// Liveness over the clocks of `axes`, with the others as in `seen`.
    fn tabulate(
        &self,
        encoder: &mut Encoder<'_>,
        transition: &Transition,
        axes: &[(usize, usize)],
        seen: &mut [f64],
    ) -> Bit {
        let Some((&(clock, ceiling), others)) = axes.split_first() else {
            return self.group.liveness.leads_to_live(transition, |clock| seen[clock]).into();
        };
        let (mut table, mut latest) = (Bit::FALSE, None);
        for value in 1..=ceiling {
            seen[clock] = value as f64;
            let from_here = self.tabulate(encoder, transition, others, seen);
            if latest.replace(from_here) != Some(from_here) {
                let threshold = encoder.circuit.number(value as f64);
                let is_before = encoder.circuit.less(self.clocks[clock].0.now, threshold);
                table = encoder.circuit.choose_bit(is_before, table, from_here);
            }
        }
        table
    }

    /// The output phase, with the group's output as the encoder's context.
    pub fn finish(self, encoder: &mut Encoder<'_>, state: &mut State, is_well_formed: Bit) -> Judgement {
        let automaton = &self.group.automaton;
        let mut judgement = Judgement { runs: self.runs, is_eligible: Bit::FALSE, taken: Vec::new(), gaps: Vec::new() };
        let mut moves = Vec::new();
        for (location, &is_here) in automaton.locations.iter().zip(&self.location.is) {
            let [by_input, by_output] = [false, true].map(|of_output| !has_nan_operand(encoder, location, of_output));
            let is_judged = encoder.circuit.and(is_well_formed, by_output);
            let ((with_output, none_holds), (without_output, _)) =
                (first_true(encoder, location, true), first_true(encoder, location, false));
            judgement.gaps.push(encoder.circuit.all([is_here, by_input, is_judged, none_holds]));
            let mut taken = Vec::new();
            for (index, transition) in location.transitions.iter().enumerate() {
                let needs_output = transition.assigned_values().any(|value| reads_output(encoder, value));
                let is_settable = !any_nan(encoder, transition.assigned_values());
                let circuit = &mut encoder.circuit;
                let fires = circuit.choose_bit(
                    is_judged,
                    with_output[index],
                    if needs_output { Bit::FALSE } else { without_output[index] },
                );
                let is_taken = circuit.all([self.runs, is_here, fires, is_settable]);
                let accepts = circuit.all([
                    is_taken,
                    is_judged,
                    automaton.locations[transition.target as usize].accepting.into(),
                ]);
                judgement.is_eligible = circuit.or(judgement.is_eligible, accepts);
                taken.push(is_taken);
                moves.push((is_taken, transition));
            }
            judgement.taken.push(taken);
        }
        for rule in &self.group.requirements {
            let holds = encoder.truth(rule.condition).yes;
            judgement.is_eligible = encoder.circuit.and(judgement.is_eligible, holds);
        }
        self.advance(encoder, state, &moves);
        judgement
    }

    /// At most one of `moves` is taken. With none, the clocks stand still too.
    fn advance(self, encoder: &mut Encoder<'_>, state: &mut State, moves: &[(Bit, &Transition)]) {
        for (index, variable) in (0..).zip(self.variables) {
            let mut next = variable.now;
            for &(is_taken, transition) in moves {
                if let Some(&(_, value)) = transition.assignments.iter().find(|&&(assigned, _)| assigned == index) {
                    let value = encoder.number(value);
                    next = encoder.circuit.choose(is_taken, value, next);
                }
            }
            variable.close(state, next);
        }
        let circuit = &mut encoder.circuit;
        let moved = circuit.any(moves.iter().map(|&(is_taken, _)| is_taken));
        for (index, (clock, ceiling)) in (0..).zip(self.clocks) {
            let is_reset =
                circuit.any(moves.iter().filter(|(_, to)| to.resets.contains(&index)).map(|&(is_taken, _)| is_taken));
            let (one, later) = (circuit.number(1.0), count_up(circuit, clock.now, ceiling));
            let unless_reset = circuit.choose(moved, later, clock.now);
            clock.close(state, circuit.choose(is_reset, one, unless_reset));
        }
        let mut next: Vec<_> = self.location.is.iter().map(|&is_here| circuit.and(is_here, !moved)).collect();
        for &(is_taken, transition) in moves {
            next[transition.target as usize] = circuit.or(next[transition.target as usize], is_taken);
        }
        self.location.close(state, &next);
    }
}
