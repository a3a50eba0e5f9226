//! The history functions as state.

use super::expression::{Encoder, Truth};
use super::state::{Open, State};
use crate::policy::function::Function;
use crate::policy::history::Memory;
use crate::policy::interval::Interval;
use crate::policy::term::{Source, Term};
use crate::verify::proof::solver::{Bit, Num};

/// Of a longer window or lower bound, what lies further back may be anything.
const MAX_FOLLOWED_TICKS: u32 = 32;
/// No session lasts this many ticks, so a greater upper bound is none.
const FOREVER: f64 = (1_u64 << 52) as f64;

pub fn encode(encoder: &mut Encoder<'_>, state: &mut State) {
    let model = encoder.model;
    // All ages saturate alike, so that two bounds on one condition come to share a counter.
    let highs = model
        .histories
        .iter()
        .filter_map(|it| if let Memory::Since { high, .. } = it.memory { Some(high) } else { None });
    let oldest = highs.filter(|&high| high < FOREVER).fold(0.0, f64::max) + 1.0;
    for (index, history) in (0..).zip(&model.histories) {
        let Term::Recall(_, p, q) = model.terms[history.term] else { continue };
        let range = encoder.range(history.term);
        let value = match history.memory {
            Memory::Previous { first, is_truth: true } => {
                let now = encoder.truth(p);
                let (yes, no) =
                    (delay(encoder, state, now.yes, first == 1.0), delay(encoder, state, now.no, first == 0.0));
                let no = if range.nan { encoder.circuit.and(no, !yes) } else { !yes };
                encoder.as_number(Truth { yes, no })
            }
            Memory::Previous { first, .. } => {
                let now = encoder.number(p);
                delay_number(encoder, state, now, first, range)
            }
            Memory::Window { length } => {
                let mut value = encoder.number(p);
                for slot in (length.saturating_sub(MAX_FOLLOWED_TICKS)..length).rev() {
                    encoder.define_read(Source::Window(index), slot, value);
                    value = delay_number(encoder, state, value, f64::NAN, range);
                }
                value
            }
            Memory::Since { low, high, is_negated, starts_set } => {
                let (p, q) = (encoder.truth(p), encoder.truth(q));
                let mut since = |arguments| since(encoder, state, arguments, (low, high), oldest, starts_set);
                let yes = since([p.yes, q.yes]);
                let maybe = if range.nan { since([!p.no, !q.no]) } else { yes };
                let truth = Truth { yes, no: encoder.circuit.and(!yes, !maybe) };
                encoder.as_number(if is_negated { truth.negated() } else { truth })
            }
        };
        encoder.define(history.term, value);
    }
}

fn delay(encoder: &mut Encoder<'_>, state: &mut State, now: Bit, first: bool) -> Bit {
    let cell = Open::bit(&mut encoder.circuit, first);
    cell.close(state, now);
    cell.now
}

fn delay_number(encoder: &mut Encoder<'_>, state: &mut State, now: Num, first: f64, range: Interval) -> Num {
    let (is_nan, stand_in) = (encoder.circuit.is_nan(now), if first.is_nan() { 0.0 } else { first });
    let was_nan = if range.nan { delay(encoder, state, is_nan, first.is_nan()) } else { Bit::FALSE };
    let circuit = &mut encoder.circuit;
    let cell = Open::number(circuit, stand_in, range, circuit.is_whole(now) && stand_in.floor() == stand_in);
    let (stand_in, nan) = (circuit.number(stand_in), circuit.number(f64::NAN));
    cell.close(state, circuit.choose(is_nan, stand_in, now));
    circuit.choose(was_nan, nan, cell.now)
}

/// `since` over plain truth values.
fn since(
    encoder: &mut Encoder<'_>,
    state: &mut State,
    [p, q]: [Bit; 2],
    (low, high): (u32, f64),
    oldest: f64,
    starts_set: bool,
) -> Bit {
    // Whether `q` held just `low` ticks ago, and `p` ever since.
    let mut arrives = if low > MAX_FOLLOWED_TICKS { encoder.circuit.free_bit() } else { q };
    for _ in 0..if low > MAX_FOLLOWED_TICKS { 1 } else { low } {
        let before = delay(encoder, state, arrives, false);
        arrives = encoder.circuit.and(before, p);
    }
    let circuit = &mut encoder.circuit;
    if high >= FOREVER {
        let held = Open::bit(circuit, starts_set);
        let goes_on = circuit.and(held.now, p);
        let holds = circuit.or(arrives, goes_on);
        held.close(state, holds);
        return holds;
    }
    if high == f64::from(low) {
        return arrives;
    }
    let cell = Open::number(circuit, oldest, Interval::new(low.into(), oldest), true);
    let [low, high, oldest, one] = [low.into(), high, oldest, 1.0].map(|value| circuit.number(value));
    let older = circuit.apply(Function::Add, cell.now, one);
    let older = circuit.apply(Function::Min, older, oldest);
    let without_arrival = circuit.choose(p, older, oldest);
    let age = circuit.choose(arrives, low, without_arrival);
    cell.close(state, age);
    circuit.at_most(age, high)
}
