//! The history functions as state.
//!
//! `prev` and `window` are chains of cells, each of which passes its value on. `once`, `historically` and `latched` are all a
//! `since`. With undefined arguments a `since` is followed twice, as in the engine. It is true if it holds with every undefined
//! argument taken for false, and false if it fails with every one taken for true.

use super::expression::{Encoder, Truth};
use super::state::{Meaning, Open, State};
use crate::policy::function::Function;
use crate::policy::history::Memory;
use crate::policy::interval::Interval;
use crate::policy::term::{Source, Term};
use crate::verify::proof::solver::{Bit, Circuit, Num};

/// Of a longer window, what lies further back may be anything in its range. A longer lower bound is followed by counts.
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
    let lows = model
        .histories
        .iter()
        .filter_map(|it| if let Memory::Since { low, .. } = it.memory { Some(low) } else { None });
    let longest_count = lows.max().filter(|&low| low > MAX_FOLLOWED_TICKS).map(|low| f64::from(low) + 2.0);
    for (index, history) in (0..).zip(&model.histories) {
        let Term::Recall(_, p, q) = model.terms[history.term] else { continue };
        let (range, known_cells) = (encoder.range(history.term), (state.bits.len(), state.numbers.len()));
        let value = match history.memory {
            Memory::Previous { first, is_truth: true } => {
                let now = encoder.truth(p);
                let (yes, no) = (
                    delay(&mut encoder.circuit, state, now.yes, first == 1.0),
                    delay(&mut encoder.circuit, state, now.no, first == 0.0),
                );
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
                let is_lasting = encoder.health.is_lasting();
                let mut since = |[p, q]: [Bit; 2]| {
                    let circuit = &mut encoder.circuit;
                    // A warm-up is counted too beside a long bound, so that the two come to share a counter.
                    let arrives = match longest_count.filter(|_| low > MAX_FOLLOWED_TICKS || q == Bit::TRUE) {
                        Some(top) => arrives_by_counts(circuit, state, [p, q], (low, top), is_lasting),
                        None => arrives(circuit, state, [p, q], low),
                    };
                    since(circuit, state, [p, arrives], (low, high), oldest, starts_set)
                };
                let yes = since([p.yes, q.yes]);
                let maybe = if range.nan { since([!p.no, !q.no]) } else { yes };
                let truth = Truth { yes, no: encoder.circuit.and(!yes, !maybe) };
                encoder.as_number(if is_negated { truth.negated() } else { truth })
            }
        };
        encoder.define(history.term, value);
        let (bits, numbers) = (&state.bits[known_cells.0..], &state.numbers[known_cells.1..]);
        let meaning = |place, count| Meaning::History { history: index as usize, place, count };
        encoder.meanings.bits.extend(bits.iter().zip(0..).map(|(it, place)| (meaning(place, bits.len()), it.now)));
        encoder.meanings.numbers.extend(numbers.iter().zip(0..).map(|(it, at)| (meaning(at, numbers.len()), it.now)));
    }
}

fn delay(circuit: &mut Circuit, state: &mut State, now: Bit, first: bool) -> Bit {
    let cell = Open::bit(circuit, first);
    cell.close(state, now);
    cell.now
}

/// `range` holds `first` and all that `now` has ever been. A bit of its own says that the value is NaN.
fn delay_number(encoder: &mut Encoder<'_>, state: &mut State, now: Num, first: f64, range: Interval) -> Num {
    let (is_nan, stand_in) = (encoder.circuit.is_nan(now), if first.is_nan() { 0.0 } else { first });
    let was_nan = if range.nan { delay(&mut encoder.circuit, state, is_nan, first.is_nan()) } else { Bit::FALSE };
    let circuit = &mut encoder.circuit;
    // That this tick's value is whole speaks for the earlier ones only if they were made alike.
    let is_whole = encoder.health.is_lasting() && circuit.is_whole(now) && stand_in.floor() == stand_in;
    let cell = Open::number(circuit, stand_in, range, is_whole);
    let (stand_in, nan) = (circuit.number(stand_in), circuit.number(f64::NAN));
    cell.close(state, circuit.choose(is_nan, stand_in, now));
    circuit.choose(was_nan, nan, cell.now)
}

/// Whether `q` held just `low` ticks ago, and `p` ever since.
fn arrives(circuit: &mut Circuit, state: &mut State, [p, q]: [Bit; 2], low: u32) -> Bit {
    (0..low).fold(q, |arrived, _| {
        let before = delay(circuit, state, arrived, false);
        circuit.and(before, p)
    })
}

/// Like [`arrives`], with a few counters in place of a cell for each tick. They all stop at `top`, which is above `low + 1`.
///
/// `q` held `low` ticks ago if it has held ever since, or if that was its latest or its first tick. It did not if its latest
/// tick is older than that, or its first one younger. In between, either may be so.
fn arrives_by_counts(
    circuit: &mut Circuit,
    state: &mut State,
    [p, q]: [Bit; 2],
    (low, top): (u32, f64),
    is_lasting: bool,
) -> Bit {
    let was_seen = Open::bit(circuit, false);
    let is_seen = circuit.or(was_seen.now, q);
    was_seen.close(state, is_seen);
    let [with_p, with_q, without_q, since_first] = [(p, 0.0), (q, 0.0), (!q, top), (is_seen, 0.0)]
        .map(|(holds, initial)| ticks_in_a_row(circuit, state, holds, initial, top));
    let [low, beyond] = [f64::from(low), f64::from(low) + 1.0].map(|ticks| circuit.number(ticks));
    let sure = [circuit.less(low, with_q), circuit.equal(without_q, low), circuit.equal(since_first, beyond)];
    let possible = [circuit.at_most(without_q, low), circuit.less(low, since_first), circuit.free_bit()];
    let ways = [circuit.any(sure), circuit.all(possible)];
    // Under an earlier version, `p` may have been something else.
    let has_lasted = if p == Bit::TRUE && is_lasting { p } else { circuit.at_most(low, with_p) };
    let was_then = circuit.any(ways);
    circuit.and(was_then, has_lasted)
}

/// With this one, and up to `top`.
fn ticks_in_a_row(circuit: &mut Circuit, state: &mut State, holds: Bit, initial: f64, top: f64) -> Num {
    let cell = Open::number(circuit, initial, Interval::new(0.0, top), true);
    let (longer, zero) = (count_up(circuit, cell.now, top), circuit.number(0.0));
    let ticks = circuit.choose(holds, longer, zero);
    cell.close(state, ticks);
    ticks
}

/// One more, up to `top`.
pub fn count_up(circuit: &mut Circuit, count: Num, top: f64) -> Num {
    let (one, top) = (circuit.number(1.0), circuit.number(top));
    let more = circuit.apply(Function::Add, count, one);
    circuit.apply(Function::Min, more, top)
}

/// `since` over plain truth values. Of all ticks that have arrived, with `p` ever since, only the youngest matters.
/// `oldest` is above every upper bound, and so stands for "none" too.
fn since(
    circuit: &mut Circuit,
    state: &mut State,
    [p, arrives]: [Bit; 2],
    (low, high): (u32, f64),
    oldest: f64,
    starts_set: bool,
) -> Bit {
    debug_assert!(!starts_set || high >= FOREVER, "only a latch starts set");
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
    let older = count_up(circuit, cell.now, oldest);
    let [low, high, oldest] = [low.into(), high, oldest].map(|value| circuit.number(value));
    let without_arrival = circuit.choose(p, older, oldest);
    let age = circuit.choose(arrives, low, without_arrival);
    cell.close(state, age);
    circuit.at_most(age, high)
}
