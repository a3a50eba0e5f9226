//! The parts of a tick, each on the registers alone.

use std::hint::cold_path;

use super::program::{Block, Compiled, Location, Move, ORDINARY, Program, Register, any_nan, execute};
use super::verdict::Verdict;
use crate::policy::channel::ValueType;
use crate::policy::function::Function;

/// Computes what all groups need of an input. True if no operand of theirs is NaN, the deferred ones included.
/// Unless it `may_skip`, it also computes what only a broken input makes a difference to.
#[inline(always)]
pub fn read_input(set: &Compiled, input: &[f64], may_skip: bool, registers: &mut [f64]) -> bool {
    let (program, shared) = (&set.program, &set.program.shared);
    let mut is_ordinary = true;
    for reading in &shared.readings {
        let value = reading.value(input);
        registers[reading.result as usize] = value;
        is_ordinary &= value.abs() <= ORDINARY;
    }
    let is_sound = shared.scans.iter().fold(may_skip & is_ordinary, |all, scan| all & scan.survey(input, registers));
    for scan in &shared.scans {
        is_ordinary &= scan.read(input, is_sound, registers);
    }
    if program.reads_last {
        read_last(program, registers);
    }
    let code = if is_sound { &shared.code_if_sound } else { &shared.code };
    if !code.is_empty() {
        execute(code, set, registers);
    }
    is_ordinary && shared.sentinels.iter().all(|&sentinel| registers[sentinel as usize].abs() <= ORDINARY)
}

fn read_last(program: &Program, registers: &mut [f64]) {
    let width = program.output_domains.len();
    for (slot, domain) in program.output_domains.iter().enumerate() {
        // After a reload has narrowed the range, it may lie outside.
        registers[width + slot] = domain.read_output(registers[2 * width + slot]);
    }
}

/// The verdict of a group that its `suspend when` keeps from running.
#[inline(always)]
pub fn suspension(at: &Location, registers: &[f64]) -> Option<Verdict> {
    let conditions = at.rules.as_ref()?.suspensions.iter().map(|&condition| registers[condition as usize]);
    match conditions.fold(0.0, |a, b| Function::KleeneOr.apply(a, b)) {
        0.0 => None,
        1.0 => Some(Verdict::Suspended),
        _ => Some(Verdict::BadInput),
    }
}

/// Keeps an output where other groups read it.
pub fn propose(program: &Program, output: &[f64], first: Register, registers: &mut [f64]) {
    let kept = &mut registers[first as usize..][..program.output_domains.len()];
    if output.len() == kept.len() {
        kept.copy_from_slice(output);
    } else {
        kept.fill(f64::NAN);
    }
    censor(program, kept);
}

fn censor(program: &Program, proposal: &mut [f64]) {
    let is_finite = proposal.iter().all(|value| value.is_finite());
    for (value, domain) in proposal.iter_mut().zip(&program.output_domains) {
        let is_of_its_type = domain.value_type != ValueType::Bool || *value == 0.0 || *value == 1.0;
        *value = if is_finite && is_of_its_type { domain.read_output(*value) } else { f64::NAN };
    }
}

/// What a running group has to be judged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Offer {
    Missing,
    Malformed,
    /// It is in the output's registers.
    WellFormed,
}

#[inline(always)]
fn emission(at: &Location) -> Option<&(Block, Register)> {
    at.rules.as_ref()?.emission.as_ref()
}

/// Takes in the vehicle's output, or computes the group's own.
#[inline(always)]
pub fn offer(set: &Compiled, at: &Location, output: &[f64], registers: &mut [f64]) -> Offer {
    let program = &set.program;
    match emission(at) {
        Some((block, first)) => emit(set, block, *first as usize, registers),
        None if output.len() == program.output_domains.len() => load(program, |slot, _| output[slot], registers),
        None if output.is_empty() => Offer::Missing,
        None => Offer::Malformed,
    }
}

fn emit(set: &Compiled, block: &Block, first: usize, registers: &mut [f64]) -> Offer {
    execute(&block.code, set, registers);
    if any_nan(&block.operands, registers) {
        return Offer::Missing;
    }
    (first..).zip(&block.operands).for_each(|(kept, &value)| registers[kept] = registers[value as usize]);
    censor(&set.program, &mut registers[first..][..block.operands.len()]);
    load(&set.program, |slot, registers| registers[first + slot], registers)
}

#[inline(always)]
fn load(program: &Program, value_at: impl Fn(usize, &[f64]) -> f64, registers: &mut [f64]) -> Offer {
    for (slot, domain) in program.output_domains.iter().enumerate() {
        let value = value_at(slot, registers);
        if !domain.admits(value) {
            return Offer::Malformed;
        }
        registers[slot] = domain.nearest(value);
    }
    Offer::WellFormed
}

/// A running group's verdict, the number of the transition whose guard held, and that transition if it can be taken.
type Judgement<'a> = (Verdict, usize, Option<&'a Move>);

#[inline(always)]
pub fn judge<'a>(set: &Compiled, at: &'a Location, offer: Offer, registers: &mut [f64]) -> Judgement<'a> {
    let decisions = &set.program.decisions;
    if offer != Offer::WellFormed || at.on_output.as_ref().is_some_and(|block| !block.run(set, registers)) {
        cold_path();
        let verdict = if offer == Offer::Missing { Verdict::NoOutput } else { Verdict::BadOutput };
        let transition = decisions.decide(at.step_without_output, registers);
        return (verdict, transition, at.moves.get(transition).filter(|it| it.prepare_without_output(set, registers)));
    }
    let transition = decisions.decide(at.step, registers);
    let Some(taken) = at.moves.get(transition).filter(|taken| taken.prepare(set, registers)) else {
        return (Verdict::Blocked, transition, None);
    };
    let is_refused = taken.verdict == Verdict::Eligible
        && at.rules.as_ref().is_some_and(|rules| !all_hold(set, &rules.requirements, registers));
    (if is_refused { Verdict::Rejected } else { taken.verdict }, transition, Some(taken))
}

fn all_hold(set: &Compiled, conditions: &Block, registers: &mut [f64]) -> bool {
    execute(&conditions.code, set, registers);
    conditions.operands.iter().all(|&condition| registers[condition as usize] == 1.0)
}

/// `output` is the vehicle's, for a group that is not computed.
#[inline(always)]
pub fn release_output(program: &Program, at: &Location, output: &[f64], registers: &mut [f64]) {
    let width = program.output_domains.len();
    match emission(at) {
        Some((block, _)) => {
            for ((slot, &at), domain) in (2 * width..).zip(&block.operands).zip(&program.output_domains) {
                // A truth value is emitted as 0 or 1, even if it was read as -0.
                let zero = if domain.value_type == ValueType::Bool { 0.0 } else { -0.0 };
                registers[slot] = registers[at as usize] + zero;
            }
        }
        // A command is short, so a loop beats a call of `memcpy`.
        None => (2 * width..).zip(output).for_each(|(slot, &value)| registers[slot] = value),
    }
}

pub fn release_fallback(set: &Compiled, registers: &mut [f64]) {
    let (fallback, width) = (&set.model.fallback, set.model.fallback.len());
    registers[2 * width..3 * width].copy_from_slice(fallback);
    for (slot, &step) in set.model.fallback_steps.iter().enumerate() {
        let eased = ease(fallback[slot], registers[width + slot], step);
        registers[2 * width + slot] = set.program.output_domains[slot].nearest(eased);
    }
}

/// One value of the fallback, at most `step` away from the `last` one.
pub fn ease(fallback: f64, last: f64, step: f64) -> f64 {
    Function::Min.apply(Function::Max.apply(fallback, last - step), last + step)
}
