//! Looks for a fallback on the real engine, breadth first over sampled inputs and outputs.

use std::collections::HashSet;

use super::cases::Fact;
use super::machine::Machine;
use super::samples::{self, Sampler};
use crate::engine::{Manager, PolicySet, Verdict};
use crate::policy::model::Model;
use crate::policy::term::{Reads, Source};
use crate::trace::Row;

/// In registers copied, which is what a trial tick mostly costs.
const BUDGET: usize = 1_000_000_000;
/// What keeping a state costs, as a multiple of a trial tick.
const STATE_COST: usize = 48;
const MAX_COMBINATIONS: usize = 256;

struct Node {
    manager: Option<Manager>,
    parent: usize,
    input: usize,
    outputs: Vec<Vec<f64>>,
}

struct Witness<'a> {
    model: &'a Model,
    machines: &'a [Machine<'a>],
    sampler: Sampler,
    outputs: Vec<Vec<f64>>,
    reads_last: bool,
    ticks_left: usize,
}

/// A trace of sound inputs and well-formed outputs whose last tick, and no other, releases the fallback.
pub fn search(set: &PolicySet, machines: &[Machine<'_>], hints: &[Vec<Fact>]) -> Option<Vec<Row>> {
    let model = set.model();
    let inputs = samples::inputs(set, hints);
    let mut sampler = Sampler::new(model, Source::Output);
    let mut witness = Witness {
        model,
        machines,
        outputs: sampler.outputs(),
        sampler,
        reads_last: model.terms.ids().any(|term| model.terms.reads(term).any(Reads::LAST)),
        ticks_left: BUDGET / (200 + model.terms.len() + set.groups().len() * (16 + 4 * set.fallback().len())),
    };
    let input_cost = 1 + inputs.first().map_or(0, Vec::len) / 64;
    let mut nodes = vec![Node { manager: Some(Manager::new(set)), parent: 0, input: 0, outputs: Vec::new() }];
    let mut seen = HashSet::new();
    for index in 0.. {
        let before = nodes.get_mut(index)?.manager.take()?;
        for (input, values) in inputs.iter().enumerate() {
            witness.spend(input_cost)?;
            let mut begun = before.clone();
            begun.input(values).ok()?;
            let choices = witness.distinct_outputs(&begun)?;
            for outputs in super::combinations(&choices).take(MAX_COMBINATIONS) {
                let outputs: Vec<_> = outputs.cloned().collect();
                let (after, falls_back) = witness.finish(&begun, &outputs)?;
                if falls_back || seen.insert(witness.key(&after)) {
                    witness.spend(STATE_COST)?;
                    nodes.push(Node { manager: Some(after), parent: index, input, outputs });
                }
                if falls_back {
                    return Some(trace(&nodes, &inputs));
                }
            }
        }
    }
    None
}

fn trace(nodes: &[Node], inputs: &[Vec<f64>]) -> Vec<Row> {
    let path = std::iter::successors(Some(nodes.len() - 1), |&at| Some(nodes[at].parent).filter(|&parent| parent > 0));
    let row = |at: usize| Row { input: inputs[nodes[at].input].clone(), outputs: Some(nodes[at].outputs.clone()) };
    let mut trace: Vec<_> = path.map(row).collect();
    trace.reverse();
    trace
}

impl Witness<'_> {
    fn spend(&mut self, ticks: usize) -> Option<()> {
        self.ticks_left = self.ticks_left.checked_sub(ticks)?;
        Some(())
    }

    /// The manager after the tick, and whether it fell back.
    fn finish(&mut self, begun: &Manager, outputs: &[impl AsRef<[f64]>]) -> Option<(Manager, bool)> {
        self.spend(1)?;
        let mut after = begun.clone();
        let falls_back = after.release(outputs).ok()?.group().is_none();
        Some((after, falls_back))
    }

    /// For each group, outputs that lead it to different ends. One that is not eligible comes first, if there is one.
    fn distinct_outputs(&mut self, begun: &Manager) -> Option<Vec<Vec<Vec<f64>>>> {
        let groups = self.model.vehicle_groups().count();
        let (mut choices, mut seen) = (vec![Vec::new(); groups], HashSet::new());
        for (number, output) in self.candidates(begun).into_iter().enumerate() {
            let (after, _) = self.finish(begun, &vec![output.as_slice(); groups])?;
            let verdicts: Vec<_> = after.verdicts().collect();
            for (place, (group, _)) in self.model.vehicle_groups().enumerate() {
                let is_eligible = verdicts[group] == Verdict::Eligible;
                // An output that may be released matters for its value too, if a guard reads `last`.
                let identity = (is_eligible && self.reads_last).then_some(number);
                if seen.insert((group, is_eligible, identity, self.group_key(&after, group).collect::<Vec<_>>())) {
                    let rank = if is_eligible { choices[place].len() } else { 0 };
                    choices[place].insert(rank, output.clone());
                }
            }
        }
        Some(choices)
    }

    /// The sampled outputs, and those on the edge of what the guards compare outputs with just now.
    fn candidates(&self, begun: &Manager) -> Vec<Vec<f64>> {
        let terms = &self.model.terms;
        let reads_output = |term| terms.reads(term).any(Reads::ANY_OUTPUT);
        let (mut edges, mut outputs_matter) = (Vec::new(), self.reads_last);
        for (index, group) in self.model.groups.iter().enumerate() {
            let location = &group.automaton.locations[begun.location_index(index)];
            let mut used = location.transitions.iter().flat_map(|to| to.assigned_values().chain([to.guard]));
            outputs_matter |= used.any(reads_output) || group.rule_terms().any(reads_output);
            if location.operands.iter().any(|&term| reads_output(term)) {
                edges.extend(
                    location.operands.iter().filter(|&&term| !reads_output(term)).map(|&term| begun.value(term)),
                );
            }
        }
        if !outputs_matter {
            return vec![self.model.fallback.clone()];
        }
        let edges = edges.into_iter().filter(|edge| edge.is_finite()).take(8).flat_map(|edge| [edge, -edge]);
        let near_edges = edges.flat_map(|edge| [edge, edge.next_up(), edge.next_down()]);
        self.outputs.iter().cloned().chain(near_edges.map(|value| self.sampler.uniform(value))).collect()
    }

    fn group_key(&self, manager: &Manager, index: usize) -> impl Iterator<Item = u64> {
        let (group, ceilings) = (&self.model.groups[index], &self.machines[index].clock_ceilings);
        // A little past the ceiling, as it says nothing of a clock that is compared with an unbounded value.
        let clocks = group
            .automaton
            .clocks
            .iter()
            .zip(ceilings)
            .map(|(clock, ceiling)| manager.value(clock.term).min(ceiling.max(8.0)));
        let cells = clocks.chain(group.automaton.variables.iter().map(|cell| manager.value(cell.term)));
        cells.map(f64::to_bits).chain([manager.location_index(index) as u64])
    }

    fn key(&self, manager: &Manager) -> Vec<u64> {
        let mut key: Vec<_> = (0..self.model.groups.len()).flat_map(|group| self.group_key(manager, group)).collect();
        if self.reads_last {
            key.extend(manager.last_command().iter().map(|value| value.to_bits()));
            key.extend(manager.released_group().map(|group| group as u64));
        }
        key
    }
}
