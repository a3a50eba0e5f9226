//! Asks the solver for ticks that do something, and turns its answer into scenes.

use std::collections::HashMap;
use std::rc::Rc;

use crate::policy::channel::width;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::verify::proof::formulas::{Formulas, Stimulus};
use crate::verify::proof::solver::{Assignment, Bit, Exhausted, Node, Num, Others, Solver, Substitution};
use crate::verify::trace::{Scene, Trace};

/// What a value is taken to be, as near as its range allows, where the solver says nothing of it. It says nothing of a
/// long scan, so all of these are worth a try.
pub const GUESSES: [f64; 5] = [0.0, 1.0, f64::MAX, f64::INFINITY, f64::NAN];

impl Stimulus {
    fn nodes(&self) -> impl Iterator<Item = usize> {
        let numbers = self.inputs.iter().map(|&(_, value)| value).chain(self.extremes.iter().map(|(value, _)| *value));
        numbers.chain(self.outputs.iter().flatten().copied()).map(Num::node).chain([self.is_skipped.node()])
    }

    fn copied(&self, copy: &Substitution) -> Self {
        Self {
            inputs: self.inputs.iter().map(|&(slot, value)| (slot, copy.number(value))).collect(),
            extremes: self.extremes.iter().map(|(value, slots)| (copy.number(*value), slots.clone())).collect(),
            outputs: self
                .outputs
                .iter()
                .map(|output| output.iter().map(|&value| copy.number(value)).collect())
                .collect(),
            is_skipped: copy.bit(self.is_skipped),
        }
    }

    pub fn scene(&self, model: &Model, solver: &Solver, assignment: &Assignment, guess: f64) -> Scene {
        let circuit = &solver.circuit;
        let within_range = |free| {
            if guess.abs() <= 1.0 { guess } else { 0.0 }.clamp(circuit.range(free).low, circuit.range(free).high)
        };
        let values = assignment.evaluate(circuit, &circuit.cone(self.nodes()), within_range);
        let matters = |value: Num| {
            let free = std::iter::successors(Some(value), |it| {
                if let Node::Choose(_, _, rest) = circuit.node(it.node()) { Some(rest) } else { None }
            });
            free.last().is_some_and(|free| assignment.given(free).is_some())
        };
        let extremes = self.extremes.iter().filter(|(value, _)| matters(*value));
        let given: HashMap<_, _> = (extremes.flat_map(|(value, slots)| slots.iter().map(|&slot| (slot, *value))))
            .chain(self.inputs.iter().copied())
            .map(|(slot, value)| (slot, values[value.node()]))
            .collect();
        let input = |slot: u32| {
            let domain = model.domain(Source::Input, slot);
            given.get(&slot).copied().unwrap_or(if guess.is_finite() { domain.nearest(guess) } else { guess })
        };
        let output =
            |output: &Vec<Num>| output.iter().map(|it| values[it.node()]).filter(|value| !value.is_nan()).collect();
        Scene {
            world: None,
            input: (0..width(&model.inputs) as u32).map(input).collect(),
            outputs: self.outputs.iter().map(output).collect(),
            is_skipped: (values[self.is_skipped.node()] == 1.0) != self.is_skipped.is_negated(),
        }
    }
}

/// A session's first ticks, as formulas.
pub struct Unrolling<'a> {
    model: &'a Model,
    tick: &'a Formulas,
    solver: Solver,
    bad: Bit,
    cone: Vec<usize>,
    next_state: Substitution,
    stimuli: Vec<Stimulus>,
    /// The bad thing has been shown not to happen in this many first ticks.
    pub safe_ticks: usize,
}

impl<'a> Unrolling<'a> {
    pub fn new(model: &'a Model, tick: &'a Formulas, bad: Bit, fuel: u64) -> Self {
        let roots = tick.state.bearing_on(&tick.circuit, bad).next_nodes().collect::<Vec<_>>();
        let cone = tick.circuit.cone(roots.into_iter().chain([bad.node()]).chain(tick.stimulus.nodes()));
        let solver = Solver::new(tick.circuit.clone(), fuel);
        Self { model, tick, solver, bad, cone, next_state: tick.state.as_initial(), stimuli: Vec::new(), safe_ticks: 0 }
    }

    /// Goes on up to `ticks`, and gives the first trace that `confirm` finds to be as bad on the engine.
    pub fn search(
        &mut self,
        ticks: usize,
        mut confirm: impl FnMut(&Trace) -> Option<Trace>,
    ) -> Result<Option<Trace>, Exhausted> {
        const ATTEMPTS: usize = 8;
        while self.stimuli.len() < ticks {
            self.solver.fuel().burn(20 * self.cone.len())?;
            let copy =
                std::mem::take(&mut self.next_state).build(&mut self.solver.circuit, &self.cone, Others::Renewed);
            self.next_state = self.tick.state.after(&copy);
            self.stimuli.push(self.tick.stimulus.copied(&copy));
            let mut wanted = vec![copy.bit(self.bad)];
            if !self.solver.is_possible(&wanted)? {
                self.safe_ticks += usize::from(self.safe_ticks + 1 == self.stimuli.len());
                continue;
            }
            // A missed deadline is a poor example where there is another.
            let in_time: Vec<_> = self.stimuli.iter().map(|stimulus| !stimulus.is_skipped).chain([wanted[0]]).collect();
            if self.solver.is_possible(&in_time)? {
                wanted = in_time;
            }
            for attempt in 0..ATTEMPTS {
                let Some(support) = self.solver.solve(&wanted, &[])? else { break };
                if attempt % 2 == 1 {
                    wanted.push(!self.solver.circuit.all(support.comparisons()));
                }
                let assignment = self.solver.realise(support, attempt)?;
                for guess in GUESSES {
                    self.solver.fuel().burn(self.stimuli.len() * self.solver.circuit.len() / 16)?;
                    let scenes = self
                        .stimuli
                        .iter()
                        .map(|it| (Rc::new(it.scene(self.model, &self.solver, &assignment, guess)), 1));
                    if let found @ Some(_) = confirm(&Trace(scenes.collect())) {
                        return Ok(found);
                    }
                }
            }
        }
        Ok(None)
    }
}
