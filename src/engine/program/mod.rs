//! The flat form of a set: straight-line code over numbered registers, and decisions that compare two of them.

mod decision;
mod lanes;
mod memory;
mod reading;
mod register;
mod truths;
mod widest;

use std::ops::Range;
use std::sync::Arc;

pub use self::decision::{Decision, Decisions};
pub use self::lanes::{Arithmetic, Column, Join, Joining, Kind, Logic, Loop, Table};
pub use self::memory::{Store, since};
pub use self::reading::{Reading, Scan, Slots};
use self::register::indices;
pub use self::register::{Places, Register, any_nan};
use super::verdict::Verdict;
use crate::policy::channel::Domain;
use crate::policy::function::{Function, Reduction, choose};
use crate::policy::model::{Group, Model};
use crate::policy::term::TermId;

/// The greatest magnitude that counts as ordinary. A product of three such values does not overflow.
pub const ORDINARY: f64 = 1e100;

pub struct Program {
    pub initial_registers: Box<[f64]>,
    pub places: Places,
    pub input_width: usize,
    pub output_domains: Box<[Domain]>,
    pub reads_last: bool,
    pub shared: Shared,
    /// One for each history function.
    pub stores: Box<[Store]>,
    /// The groups whose outputs are kept in registers, and where.
    pub proposals: Box<[(usize, Register)]>,
    /// Computes what depends on the vehicle's outputs and on no group's own, once for all groups that read it.
    pub on_proposals: Box<[Instruction]>,
    /// The locations of all groups, end to end.
    pub locations: Box<[Location]>,
    /// Where each group's locations start.
    pub first_locations: Box<[u32]>,
    pub vehicle_groups: usize,
    pub decisions: Decisions,
}

/// Computes all that depends on the input and the past alone, once for all groups, and advances the history.
pub struct Shared {
    /// Those that are of no scan.
    pub readings: Box<[Reading]>,
    /// In the order of the inputs.
    pub scans: Box<[Scan]>,
    pub code: Box<[Instruction]>,
    /// What is enough in its place while every input that is read is finite and in range.
    pub code_if_sound: Box<[Instruction]>,
    /// The part that can wait until a group that runs needs it, and its terms in order.
    pub deferred: Box<[Instruction]>,
    pub deferred_terms: Box<[TermId]>,
    /// Those that a tick may leave out for either reason, in order.
    pub uncertain_terms: Box<[TermId]>,
    /// While these and the readings are all ordinary numbers, no operand that the code computes is NaN.
    pub sentinels: Box<[Register]>,
}

pub struct Rules {
    pub suspensions: Box<[Register]>,
    /// Its operands are the conditions.
    pub requirements: Block,
    /// Its operands are the output's values. With it, where the output is kept.
    pub emission: Option<(Block, Register)>,
}

/// Code, and the operands that must not be NaN after it.
pub struct Block {
    pub code: Box<[Instruction]>,
    pub operands: Box<[Register]>,
}

pub struct Location {
    /// Those of its group.
    pub rules: Option<Arc<Rules>>,
    /// Those of all its guards, for explanations.
    pub operands: Box<[Register]>,
    /// The operands that are computed for all groups.
    pub shared_operands: Box<[Register]>,
    pub needs_deferred: bool,
    /// What the input phase needs of the group's own state.
    pub on_input: Option<Box<Block>>,
    /// Gives `Some` if a possible transition leads to a live state.
    pub runs: Decision,
    pub on_output: Option<Box<Block>>,
    /// Gives the first transition whose guard holds.
    pub step: Decision,
    /// Gives the transition that the input decides on its own.
    pub step_without_output: Decision,
    pub moves: Box<[Move]>,
}

pub struct Move {
    pub target: u32,
    /// `Eligible` or `Rejected`, as the target is.
    pub verdict: Verdict,
    /// Each of the group's clocks, with 0 if it is reset and 1 if it runs on.
    pub clocks: Box<[(Register, f32)]>,
    pub assignment: Option<Box<Assignment>>,
}

pub struct Assignment {
    pub reads_output: bool,
    /// Its operands are the new values. They are copies, so that `set a = b, b = a` swaps.
    pub values: Block,
    pub variables: Box<[Register]>,
}

pub struct Instruction {
    pub result: Register,
    pub operation: Operation,
}

#[repr(u8)]
pub enum Operation {
    // The commonest functions get by with one jump instead of two.
    Add(Register, Register),
    Subtract(Register, Register),
    Multiply(Register, Register),
    Divide(Register, Register),
    Less(Register, Register),
    AtMost(Register, Register),
    Apply(Function, Register, Register),
    If(Register, Register, Register),
    Copy(Register),
    Reduce(Reduction, Range<Register>, Register),
    /// It writes the results of all its generators itself.
    Fold(Arc<Loop>),
    /// Advances a history function, given by its number, with these arguments.
    Recall(u32, Register, Register),
    /// 1 if a transition, given by group, location and number, leads to a live state from the clocks as they are.
    LeadsToLive([u32; 3]),
}

/// A set in both of its forms. The model has what is too seldom needed to be worth lowering.
pub struct Compiled {
    pub model: Model,
    pub program: Program,
}

impl Block {
    /// Most locations have nothing to compute, and then cost the tick one test.
    pub fn unless_empty(code: Vec<Instruction>, operands: Box<[Register]>) -> Option<Box<Self>> {
        (!code.is_empty() || !operands.is_empty()).then(|| Box::new(Self { code: code.into(), operands }))
    }

    /// Runs the code. False if it leaves an operand NaN. Cold, to keep the tick straight for locations without code.
    #[cold]
    pub fn run(&self, set: &Compiled, registers: &mut [f64]) -> bool {
        execute(&self.code, set, registers);
        !any_nan(&self.operands, registers)
    }
}

#[inline(never)]
pub fn execute(code: &[Instruction], set: &Compiled, registers: &mut [f64]) {
    for Instruction { result, operation } in code {
        let at = |register: &Register| registers[*register as usize];
        registers[*result as usize] = match operation {
            Operation::Add(a, b) => at(a) + at(b),
            Operation::Subtract(a, b) => at(a) - at(b),
            Operation::Multiply(a, b) => at(a) * at(b),
            Operation::Divide(a, b) => at(a) / at(b),
            Operation::Less(a, b) => Function::Less.apply(at(a), at(b)),
            Operation::AtMost(a, b) => Function::AtMost.apply(at(a), at(b)),
            Operation::Apply(function, a, b) => function.apply(at(a), at(b)),
            Operation::If(condition, a, b) => choose(at(condition), at(a), at(b)),
            Operation::Copy(from) => at(from),
            Operation::Reduce(reduction, range, threshold) => {
                reduction.apply(registers[indices(range)].iter().copied(), at(threshold))
            }
            Operation::Fold(generators) => {
                generators.run(registers);
                continue;
            }
            Operation::Recall(history, a, b) => set.program.stores[*history as usize].advance(at(a), at(b), registers),
            Operation::LeadsToLive(site) => leads_to_live(set, *site, registers).into(),
        };
    }
}

// What is long stays out of line, so that the loop above keeps its own values in the processor's registers.
#[inline(never)]
fn leads_to_live(set: &Compiled, [group, location, transition]: [u32; 3], registers: &[f64]) -> bool {
    let Group { automaton, liveness, .. } = &set.model.groups[group as usize];
    let transition = &automaton.locations[location as usize].transitions[transition as usize];
    liveness.leads_to_live(transition, |clock| registers[set.program.places.of(automaton.clocks[clock].term) as usize])
}

impl Move {
    /// Computes the values of `set`. False if one of them is NaN, so that the transition cannot be taken.
    #[inline]
    pub fn prepare(&self, set: &Compiled, registers: &mut [f64]) -> bool {
        self.assignment.as_ref().is_none_or(|assignment| assignment.values.run(set, registers))
    }

    #[cold]
    pub fn prepare_without_output(&self, set: &Compiled, registers: &mut [f64]) -> bool {
        self.assignment.as_ref().is_none_or(|assignment| !assignment.reads_output) && self.prepare(set, registers)
    }

    #[inline]
    pub fn take(&self, registers: &mut [f64]) {
        // At 2^53 adding one changes nothing, so clocks saturate by themselves.
        for &(clock, kept) in &self.clocks {
            let clock = &mut registers[clock as usize];
            *clock = *clock * f64::from(kept) + 1.0;
        }
        if let Some(assignment) = &self.assignment {
            std::hint::cold_path();
            for (&variable, &value) in assignment.variables.iter().zip(&assignment.values.operands) {
                registers[variable as usize] = registers[value as usize];
            }
        }
    }
}
