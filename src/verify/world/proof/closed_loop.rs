//! One tick of the closed loop as a script: the world's [physics](super::physics) around the set's own [formulas](Formulas).

use std::collections::{BTreeSet, HashMap};

use super::floats::{Floats, round_bound};
use super::physics::Physics;
use super::reach::state_bounds;
use super::script::{Extended, Script, Smt, Sort};
use crate::policy::channel::Domain;
use crate::policy::model::Model;
use crate::policy::term::Source;
use crate::policy::world::{Formula, Sense, Target, World};
use crate::verify::proof::formulas::Formulas;
use crate::verify::proof::solver::{Bit, Circuit, Node, Num};

/// Which of the set's comparisons are pictured. Any other may go either way, which loses precision and no behaviour.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// Those that read what the world senses or obeys. A ceiling is proved without the geometry of the fence.
    Relevant,
    All,
}

/// A part of the loop's state.
pub struct Cell {
    pub sort: Sort,
    pub now: Smt,
    pub after: Smt,
}

pub struct ClosedLoop {
    pub script: Script,
    /// The world's states, and then the set's.
    pub cells: Vec<Cell>,
    /// That the cells are as at the start.
    pub is_start: Smt,
    /// What holds of every state that is reached, whatever the set does.
    pub is_within_reach: Smt,
    /// That all that the world computes in the tick is defined.
    pub is_defined: Smt,
    /// For each part of each claim, that it holds now, and that it holds after the tick.
    pub parts: Vec<[Smt; 2]>,
    /// One of them is true: who is released.
    pub modes: Vec<Smt>,
    pub leaves_out_comparisons: bool,
}

impl ClosedLoop {
    /// `script` is empty.
    pub fn new(model: &Model, world: &World, tick: &Formulas, detail: Detail, mut script: Script) -> Self {
        let circuit = &tick.circuit;
        let mut given: Vec<_> = world.states.iter().map(|_| script.unknown(Sort::Real)).collect();
        given.extend(world.choices.iter().map(|choice| script.unknown_within(choice.range)));
        let bounds = state_bounds(model, world).into_iter().zip(&given);
        let bounds: Vec<_> = bounds.map(|(range, state)| script.within(state, [range.low, range.high])).collect();
        let is_within_reach = script.all(&bounds);
        let mut physics = Physics::new(world, given.iter().cloned());
        physics.extend(&mut script, world.senses_end, |_| Smt::number(0.0));

        let inputs: HashMap<_, _> = tick.stimulus.inputs.iter().copied().collect();
        let read_as = |sense: &Sense| {
            if let Target::Input(slot) = sense.target { Some((slot, *inputs.get(&slot)?)) } else { None }
        };
        let sensed: Vec<_> = world.senses.iter().filter_map(|sense| Some((sense, read_as(sense)?))).collect();
        let obeyed = world
            .formulas
            .iter()
            .filter_map(|it| if let Formula::Command(slot) = it { Some(tick.command[*slot]) } else { None });
        let obeyed: Vec<_> = obeyed.collect();
        let roots: Vec<_> = sensed.iter().map(|(_, (_, input))| *input).chain(obeyed.iter().copied()).collect();
        let Slice { cone, left_out } = Slice::of(tick, &roots, detail);
        let is_in = |node: usize| cone.binary_search(&node).is_ok();
        let bit_cells: Vec<_> = tick.state.bits.iter().filter(|cell| is_in(cell.now.node())).collect();
        let number_cells: Vec<_> = tick.state.numbers.iter().filter(|cell| is_in(cell.now.node())).collect();

        let mut floats = Floats::new(circuit);
        left_out.iter().for_each(|&node| floats.pin(Bit::of(node), script.unknown(Sort::Bool)));
        for &(sense, (_, input)) in &sensed {
            let value = physics.number(&mut script, sense.value);
            infinities(circuit, input).for_each(|(bit, end)| floats.pin(bit, value.infinite[end].clone()));
        }
        floats.picture(&mut script, &cone, obeyed.into_iter().chain(number_cells.iter().map(|cell| cell.next)));
        let number = |number: Num| floats.number(number).cloned().unwrap_or(Extended::constant(0.0));
        for &(sense, (slot, input)) in &sensed {
            let (reading, value) = (number(input), physics.number(&mut script, sense.value).real);
            let (error, rounding) = (
                physics.number(&mut script, sense.error).real,
                rounding(&mut script, model.domain(Source::Input, slot), &reading.real),
            );
            let distance = script.call("+", &[&error, &rounding]);
            let (is_read, is_near) =
                (floats.is_real(&mut script, input, &reading), script.near(&reading.real, &value, &distance));
            script.state(&is_read, &is_near);
        }
        physics.extend(&mut script, world.formulas.len(), |slot| number(tick.command[slot]).real);

        let (mut state, mut defined) = (State::default(), Vec::new());
        for (own, now) in world.states.iter().zip(&given) {
            let ((next, is_real), is_start) = (physics.real(&mut script, own.next), script.within(now, own.start));
            state.add(&mut script, Sort::Real, [now, &next], is_start);
            defined.push(is_real);
        }
        for sense in &world.senses {
            let (error, is_real) = physics.real(&mut script, sense.error);
            defined.extend([physics.is_defined(sense.value).clone(), is_real]);
            defined.extend(
                (!matches!(world.formulas[sense.error], Formula::Constant(_)))
                    .then(|| script.within(&error, [0.0, f64::INFINITY])),
            );
        }
        let mut after = Physics::new(world, state.cells.iter().map(|cell| cell.after.clone()));
        after.extend(&mut script, world.claims_end, |_| Smt::number(0.0));
        let parts = world.claims.iter().flat_map(|claim| &claim.parts);
        let parts = parts.map(|&part| [&physics, &after].map(|it| it.holds(&mut script, part))).collect();

        for cell in bit_cells {
            let [now, next] = [cell.now, cell.next].map(|bit| floats.bit(&mut script, bit));
            state.add_with(&mut script, Sort::Bool, [&now, &next], &(cell.initial == Bit::TRUE).into());
        }
        for cell in number_cells {
            let (now, next) = (number(cell.now), number(cell.next));
            let initial = Extended::constant(circuit.constant(cell.initial).unwrap_or_default());
            state.add_with(&mut script, Sort::Real, [&now.real, &next.real], &initial.real);
            for end in (0..2).filter(|&end| !now.infinite[end].is(false)) {
                state.add_with(
                    &mut script,
                    Sort::Bool,
                    [&now.infinite[end], &next.infinite[end]],
                    &initial.infinite[end],
                );
            }
        }
        let modes = tick.released.iter().map(|&bit| floats.bit(&mut script, bit)).collect();
        let (is_start, is_defined) = (script.all(&state.starts), script.all(&defined));
        Self {
            script,
            cells: state.cells,
            is_start,
            is_within_reach,
            is_defined,
            parts,
            modes,
            leaves_out_comparisons: !left_out.is_empty(),
        }
    }
}

#[derive(Default)]
struct State {
    cells: Vec<Cell>,
    starts: Vec<Smt>,
}

impl State {
    fn add(&mut self, script: &mut Script, sort: Sort, [now, next]: [&Smt; 2], is_start: Smt) {
        let after = script.unknown(sort);
        let follows = script.call("=", &[&after, next]);
        script.state(&true.into(), &follows);
        self.cells.push(Cell { sort, now: now.clone(), after });
        self.starts.push(is_start);
    }

    fn add_with(&mut self, script: &mut Script, sort: Sort, [now, next]: [&Smt; 2], initial: &Smt) {
        let is_start = script.call("=", &[now, initial]);
        self.add(script, sort, [now, next], is_start);
    }
}

/// The bits that make an input an infinity, each with 0 for the lower and 1 for the upper one.
fn infinities(circuit: &Circuit, input: Num) -> impl Iterator<Item = (Bit, usize)> {
    let case = |of: Num| {
        if let Node::Choose(bit, then, rest) = circuit.node(of.node()) { Some((bit, then, rest)) } else { None }
    };
    let cases = std::iter::successors(case(input), move |&(.., rest)| case(rest));
    cases.filter_map(|(bit, then, _)| {
        circuit.constant(then).filter(|it| it.is_infinite()).map(|it| (bit, usize::from(it > 0.0)))
    })
}

/// How far an input can read from the real number that came: by rounding, and from just beyond its range to its end.
fn rounding(script: &mut Script, domain: Domain, reading: &Smt) -> Smt {
    let (size, beyond) =
        (domain.low.abs().max(domain.high.abs()), (domain.outer_high - domain.high).max(domain.low - domain.outer_low));
    let least = round_bound(2.0 * beyond + 1e-30);
    if domain.is_whole() {
        Smt::number(0.0)
    } else if size < 1e6 {
        round_bound(2.0 * (beyond + size * f64::EPSILON) + 1e-30)
    } else {
        let size = script.magnitude(reading);
        let share = script.product(&Smt::number(1e-15), &size);
        script.call("+", &[&share, &least])
    }
}

/// The nodes that bear on the world, at once or in some later tick.
struct Slice {
    cone: Vec<usize>,
    /// The comparisons in it that are not looked into.
    left_out: BTreeSet<usize>,
}

impl Slice {
    fn of(tick: &Formulas, roots: &[Num], detail: Detail) -> Self {
        let circuit = &tick.circuit;
        let next: HashMap<_, _> = tick.state.free_nodes().zip(tick.state.next_nodes()).collect();
        let is_relevant =
            if detail == Detail::All { vec![true; circuit.len()] } else { relevance(circuit, roots, &next) };
        let mut pending: Vec<_> =
            roots.iter().map(|root| root.node()).chain(tick.released.iter().map(|bit| bit.node())).collect();
        let (mut is_in, mut left_out) = (vec![false; circuit.len()], BTreeSet::new());
        while let Some(index) = pending.pop() {
            match (!std::mem::replace(&mut is_in[index], true)).then(|| circuit.node(index)) {
                Some(Node::Less(a, b)) if !is_relevant[a.node()] && !is_relevant[b.node()] => {
                    _ = left_out.insert(index)
                }
                Some(node) => pending.extend(
                    node.parts().chain(next.get(&index).copied()).chain([circuit.is_nan(Num::of(index)).node()]),
                ),
                None => {}
            }
        }
        Self { cone: (0..circuit.len()).filter(|&index| is_in[index]).collect(), left_out }
    }
}

/// For each node, whether it is a number that is computed from one that the `roots` are computed from too.
fn relevance(circuit: &Circuit, roots: &[Num], next: &HashMap<usize, usize>) -> Vec<bool> {
    let arguments = |index: usize| match circuit.node(index) {
        Node::Apply(_, a, b) | Node::Choose(_, a, b) => vec![a.node(), b.node()],
        _ => Vec::new(),
    };
    let (mut pending, mut is_relevant) =
        (Vec::from_iter(roots.iter().map(|root| root.node())), vec![false; circuit.len()]);
    while let Some(index) = pending.pop() {
        if !matches!(circuit.node(index), Node::Constant(_)) && !std::mem::replace(&mut is_relevant[index], true) {
            pending.extend(arguments(index).into_iter().chain(next.get(&index).copied()));
        }
    }
    for index in 0..circuit.len() {
        is_relevant[index] |= arguments(index).into_iter().any(|argument| is_relevant[argument]);
    }
    is_relevant
}
