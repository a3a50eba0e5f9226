//! Follows a run of the engine in the formulas.

use crate::engine::{Manager, Probe, Verdict};
use crate::policy::channel::ValueType;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::verify::proof::formulas::{Formulas, Meaning};
use crate::verify::proof::solver::{Bit, Circuit, Node, Num, Others, Solver, Substitution};
use crate::verify::trace::Scene;

const FUEL: u64 = 3_000_000;

/// The formulas of one tick after another, with what the vehicle sent put in. Only what they leave open stays free.
pub struct Follower<'a> {
    model: &'a Model,
    formulas: &'a Formulas,
    solver: Solver,
    tick: Substitution,
    state: Substitution,
    /// What the engine did, as far as the formulas do not say so by themselves.
    facts: Vec<Bit>,
}

impl<'a> Follower<'a> {
    pub fn new(model: &'a Model, formulas: &'a Formulas) -> Self {
        let solver = Solver::new(formulas.circuit.clone(), FUEL);
        Self {
            model,
            formulas,
            solver,
            tick: Substitution::default(),
            state: formulas.state.as_initial(),
            facts: Vec::new(),
        }
    }

    pub fn take(&mut self, scene: &Scene) -> Result<(), String> {
        let (stimulus, mut given) = (&self.formulas.stimulus, std::mem::take(&mut self.state));
        if stimulus.is_skipped != Bit::FALSE {
            given.replace_bit(stimulus.is_skipped, scene.is_skipped.into());
        }
        for &(slot, formula) in &stimulus.inputs {
            let value = self.model.domain(Source::Input, slot).read(scene.input[slot as usize]);
            let value = self.pictured(Source::Input, slot, value);
            self.bind(&[formula], &[value], scene, &mut given).ok_or(format!("the input {slot} cannot be {value}"))?;
        }
        for (formulas, output) in stimulus.outputs.iter().zip(&scene.outputs) {
            let (domain, slots) = (|slot| self.model.domain(Source::Output, slot), || output.iter().copied().zip(0..));
            let is_there = output.len() == formulas.len() && !scene.is_skipped;
            let mut ways = Vec::new();
            if is_there && slots().all(|(value, slot)| domain(slot).admits(value)) {
                ways.push(
                    slots().map(|(it, slot)| self.pictured(Source::Output, slot, domain(slot).nearest(it))).collect(),
                );
            } else {
                // A malformed output counts as none, unless another group reads it.
                ways.extend(is_there.then(|| output.clone()).into_iter().chain([vec![f64::NAN; formulas.len()]]));
            }
            let bound = ways.iter().find_map(|values| self.bind(formulas, values, scene, &mut given));
            bound.ok_or(format!("an output cannot be {output:?}"))?;
        }
        let everything = Vec::from_iter(0..self.formulas.circuit.len());
        self.tick = given.build(&mut self.solver.circuit, &everything, Others::Renewed);
        self.state = self.formulas.state.after(&self.tick);
        self.expect_cells_in_range()
    }

    /// A `bool` has no sign.
    fn pictured(&self, source: Source, slot: u32, value: f64) -> f64 {
        if self.model.domain(source, slot).value_type == ValueType::Bool { value + 0.0 } else { value }
    }

    /// Gives the free nodes in these formulas values by which they come out as wanted, to the bit.
    fn bind(&mut self, formulas: &[Num], wanted: &[f64], scene: &Scene, given: &mut Substitution) -> Option<()> {
        let (original, is_skipped) = (&self.formulas.circuit, self.formulas.stimulus.is_skipped);
        let (circuit, cone) = (&mut self.solver.circuit, original.cone(formulas.iter().map(|it| it.node())));
        let is_own_bit = |&node: &usize| original.node(node) == Node::FreeBit && node != is_skipped.node();
        let bits: Vec<_> = cone.iter().copied().filter(is_own_bit).map(Bit::of).collect();
        let mut numbers = Vec::new();
        for (&formula, &value) in formulas.iter().zip(wanted) {
            for free in free_branches(original, formula) {
                let fits = original.range(free).contains(value) && (!original.is_whole(free) || value.fract() == 0.0);
                numbers.push((free, circuit.number(if fits { value } else { original.range(free).low })));
            }
        }
        let assign = |to: &mut Substitution, truths: u32| {
            numbers.iter().for_each(|&(free, value)| to.replace_number(free, value));
            bits.iter().zip(0..).for_each(|(&bit, place)| to.replace_bit(bit, (truths >> place & 1 == 1).into()));
        };
        let truths = (0..1 << bits.len()).find(|&truths| {
            let mut attempt = Substitution::default();
            assign(&mut attempt, truths);
            if is_skipped != Bit::FALSE {
                attempt.replace_bit(is_skipped, scene.is_skipped.into());
            }
            let attempt = attempt.build(circuit, &cone, Others::Kept);
            formulas.iter().zip(wanted).all(|(&formula, &value)| attempt.number(formula) == circuit.number(value))
        })?;
        assign(given, truths);
        Some(())
    }

    fn expect(&mut self, fact: Bit, what: impl FnOnce() -> String) -> Result<(), String> {
        self.facts.extend((fact != Bit::TRUE).then_some(fact));
        if fact == Bit::FALSE { Err(what()) } else { Ok(()) }
    }

    pub fn expect_bit(&mut self, bit: Bit, truth: bool, what: &str) -> Result<(), String> {
        self.expect(self.tick.bit(bit).equals(truth), || format!("{what} is {truth} in the engine"))
    }

    fn expect_cells_in_range(&mut self) -> Result<(), String> {
        self.formulas.state.numbers.iter().try_for_each(|cell| {
            let (circuit, next) = (&mut self.solver.circuit, self.tick.number(cell.next));
            let (range, is_whole) = (circuit.range(cell.now), circuit.is_whole(cell.now));
            let [low, high] = [range.low, range.high].map(|end| circuit.number(end));
            let is_fractional = if is_whole { circuit.is_fractional(next) } else { Bit::FALSE };
            let facts = [circuit.at_most(low, next), circuit.at_most(next, high), !is_fractional];
            let is_within = circuit.all(facts);
            self.expect(is_within, || format!("a cell leaves {range:?}"))
        })
    }

    /// The tick that the manager has just ended. Its groups start at `first` in the model, and its releases at `releases`.
    pub fn expect_groups(&mut self, manager: &Manager, first: usize, releases: usize) -> Result<(), String> {
        let (formulas, groups) = (self.formulas, &manager.set().model().groups);
        for ((own, verdict), group) in manager.verdicts().enumerate().zip(first..) {
            let (name, judgement) = (&groups[own].name, &formulas.judgements[group]);
            self.expect_bit(judgement.runs, !verdict.is_suspended(), &format!("that {name} runs"))?;
            self.expect_bit(judgement.is_eligible, verdict == Verdict::Eligible, &format!("that {name} is eligible"))?;
            for location in 1..groups[own].automaton.locations.len() {
                let is_there = self.state.bit(formulas.meanings.bits[&Meaning::Location { group, location }]);
                self.expect(is_there.equals(manager.location_index(own) == location), || {
                    format!("{name} is elsewhere")
                })?;
            }
            for (variable, cell) in groups[own].automaton.variables.iter().enumerate() {
                self.expect_number(Meaning::Variable { group, variable }, manager.value(cell.term))?;
            }
        }
        let released = formulas.released[releases + manager.released_group().unwrap_or(groups.len())];
        self.expect_bit(released, true, "this release")
    }

    fn expect_number(&mut self, meaning: Meaning, value: f64) -> Result<(), String> {
        let (circuit, formula) =
            (&mut self.solver.circuit, self.state.number(self.formulas.meanings.numbers[&meaning]));
        let (pictured, mut constant) = (circuit.constant(formula), circuit.number(value));
        if let (Meaning::Last(slot), Some(pictured)) = (meaning, pictured)
            && self.model.domain(Source::Last, slot).value_type == ValueType::Bool
            && pictured == value
        {
            constant = formula;
        }
        let is_identical = circuit.identical(formula, constant);
        self.expect(is_identical, || format!("{meaning:?} is {value:?} in the engine, and pictured as {pictured:?}"))
    }

    pub fn expect_command_and_claims(&mut self, manager: &Manager, input: &[f64]) -> Result<(), String> {
        for (&value, slot) in manager.last_command().iter().zip(0..) {
            let read = self.model.domain(Source::Last, slot).nearest(value);
            self.expect_number(Meaning::Last(slot), self.pictured(Source::Last, slot, read))?;
        }
        let conditions: Vec<_> = self.model.claims.iter().map(|claim| claim.rule.condition).collect();
        let mut probe = Probe::new(manager.set(), &conditions);
        let value = probe.read(manager, input);
        let mut claims = conditions.iter().zip(&self.formulas.claims);
        claims.try_for_each(|(&condition, &bit)| self.expect_bit(bit, value(condition) == 1.0, "a claim"))
    }

    /// Whether the solver finds the whole run possible, if it comes to an end.
    pub fn is_possible(&mut self) -> Option<bool> {
        self.solver.is_possible(&self.facts).ok()
    }
}

/// The free numbers that a formula chooses from.
fn free_branches(circuit: &Circuit, formula: Num) -> Vec<Num> {
    match circuit.node(formula.node()) {
        Node::Choose(_, a, b) => [free_branches(circuit, a), free_branches(circuit, b)].concat(),
        Node::FreeNum => vec![formula],
        _ => Vec::new(),
    }
}
