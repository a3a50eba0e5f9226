//! Proves that something never happens, by finding an invariant that excludes it.
//!
//! The method is IC3 (Bradley, 2011) over *predicates*, as in Cimatti, Griggio, Mover and Tonetta (2014): a state is known
//! only by the truth of some comparisons. So `c >= 1000000` is as easy as `c >= 6`.
//!
//! Take `hot = once(p, 1000)` and `was = prev(p)`, and the claim that `was` implies `hot`. It fails in a state where `was` is
//! true and `p` is 1,000 ticks old. That state is a *cube*. The search shows that no tick leads into the cube from outside
//! it, and that a session does not start there. When the cubes that it has ruled out leave no bad tick and no way into any of
//! them, their complement is the invariant.
//!
//! Only [`Induction::confirm`] must be right, as it checks that invariant afresh. The choice of predicates and the search can
//! only fail to find one.

use std::collections::BTreeSet;

use super::formulas::{Formulas, State, Twins};
use super::solver::{Bit, Circuit, Exhausted, Node, Num, Others, Solver, Substitution, Support};

const MAX_PREDICATES: usize = 400;
const MAX_RELATED_CELLS: usize = 10;
const MAX_CONSTANTS: usize = 12;

/// Whether a session can come to the bad tick.
pub enum Reach {
    Never,
    /// As far as the predicates tell, it can happen within this many ticks.
    Suspected(usize),
}

struct Predicate {
    now: Bit,
    next: Bit,
    initial: bool,
}

/// Some predicates, each with its truth.
type Cube = Vec<(usize, bool)>;

pub struct Induction {
    solver: Solver,
    state: State,
    bad: Bit,
    predicates: Vec<Predicate>,
    /// That the state is the initial one.
    start: Vec<Bit>,
    /// Each cube is not reached within as many ticks as its place says.
    levels: Vec<Vec<Cube>>,
    refinements: usize,
}

impl Induction {
    /// `None` if no tick from any state is bad, which needs no invariant.
    pub fn unless_impossible(formulas: &Formulas, bad: Bit, twins: Twins, fuel: u64) -> Option<Self> {
        let mut solver = Solver::new(formulas.circuit.clone(), fuel);
        if matches!(solver.is_possible(&[bad]), Ok(false)) {
            return None;
        }
        let mut state = formulas.state.bearing_on(&solver.circuit, bad);
        let mut bad = state.merge_twins(&mut solver, bad, Twins::Alike);
        if twins == Twins::Equal && solver.is_possible(&[bad]).unwrap_or(true) {
            solver.refuel(fuel);
            bad = state.merge_twins(&mut solver, bad, Twins::Equal);
            solver.refuel(fuel);
        }
        let mut start: Vec<_> = state.bits.iter().map(|cell| cell.now.equals(cell.initial == Bit::TRUE)).collect();
        start.extend(state.numbers.iter().map(|cell| solver.circuit.equal(cell.now, cell.initial)));
        let mut induction =
            Self { solver, state, bad, predicates: Vec::new(), start, levels: Vec::new(), refinements: 0 };
        let comparisons = induction.comparisons_in(induction.state.next_nodes().chain([bad.node()]));
        induction.add(induction.state.bits.iter().map(|cell| cell.now).chain(comparisons).collect());
        Some(induction)
    }

    /// Adds predicates, after a run whose suspicion the engine has not borne out.
    pub fn refine(&mut self) {
        if self.refinements == 0 {
            self.relate_cells();
        } else {
            self.look_further_back();
        }
        self.refinements += 1;
    }

    /// The comparisons among these nodes and their parts, each with whether its sides read nothing but the state.
    fn comparisons(&self, roots: impl IntoIterator<Item = usize>) -> Vec<(Bit, [(Num, bool); 2])> {
        let circuit = &self.solver.circuit;
        let mut is_of_state = vec![false; circuit.len()];
        self.state.free_nodes().for_each(|cell| is_of_state[cell] = true);
        let mut comparisons = Vec::new();
        for index in circuit.cone(roots) {
            let node = circuit.node(index);
            is_of_state[index] |=
                !matches!(node, Node::FreeBit | Node::FreeNum) && node.parts().all(|part| is_of_state[part]);
            if let Node::Less(a, b) = node {
                comparisons.push((Bit::of(index), [a, b].map(|side| (side, is_of_state[side.node()]))));
            }
        }
        comparisons
    }

    /// Those that read nothing but the state.
    fn comparisons_in(&self, roots: impl IntoIterator<Item = usize>) -> Vec<Bit> {
        let comparisons = self.comparisons(roots).into_iter();
        comparisons.filter(|(_, sides)| sides.iter().all(|&(_, is_of_state)| is_of_state)).map(|(bit, _)| bit).collect()
    }

    /// What is computed from the state and then compared with this tick, as `prev(level) + last(pump)` is with `level`.
    fn expectations(&self) -> Vec<Num> {
        let comparisons = self.comparisons(self.state.next_nodes().chain([self.bad.node()]));
        let sides = comparisons.into_iter().filter(|(_, [a, b])| a.1 != b.1).flat_map(|(_, sides)| sides);
        let is_computed = |side: Num| matches!(self.solver.circuit.node(side.node()), Node::Apply(..));
        let sides: BTreeSet<_> = sides.filter(|&(side, is_of_state)| is_of_state && is_computed(side)).collect();
        sides.into_iter().map(|(side, _)| side).take(MAX_RELATED_CELLS).collect()
    }

    fn add(&mut self, mut bits: Vec<Bit>) {
        let mut known: Vec<_> = self.predicates.iter().map(|it| it.now.node()).chain([Bit::FALSE.node()]).collect();
        bits.retain(|bit| {
            known.len() <= MAX_PREDICATES && !known.contains(&bit.node()) && {
                known.push(bit.node());
                true
            }
        });
        let circuit = &mut self.solver.circuit;
        let cone = circuit.cone(bits.iter().map(|bit| bit.node()));
        let next = self.state.after(&Substitution::default()).build(circuit, &cone, Others::Kept);
        let initial = self.state.as_initial().build(circuit, &cone, Others::Kept);
        debug_assert!(
            bits.iter().all(|&bit| [Bit::TRUE, Bit::FALSE].contains(&initial.bit(bit))),
            "a predicate reads only the state, so the initial state decides it"
        );
        let predicate = |now| Predicate { now, next: next.bit(now), initial: initial.bit(now) == Bit::TRUE };
        self.predicates.extend(bits.into_iter().map(predicate));
    }

    /// Adds how the numbers of the state compare with each other and with the constants around them.
    fn relate_cells(&mut self) {
        let (expectations, circuit) = (self.expectations(), &mut self.solver.circuit);
        let cells = &self.state.numbers[..self.state.numbers.len().min(MAX_RELATED_CELLS)];
        let mut bits = Vec::new();
        for cell in cells {
            let others = cells.iter().map(|other| other.now).chain([cell.initial]);
            for other in others.chain(constants_around(circuit, cell.next, self.bad)).collect::<Vec<_>>() {
                bits.extend([circuit.less(cell.now, other), circuit.less(other, cell.now)]);
            }
        }
        for expectation in expectations {
            for constant in constants_around(circuit, expectation, self.bad) {
                bits.extend([circuit.less(expectation, constant), circuit.less(constant, expectation)]);
            }
        }
        self.add(bits);
    }

    /// Adds what decides the predicates a tick earlier.
    fn look_further_back(&mut self) {
        self.add(self.comparisons_in(self.predicates.iter().map(|predicate| predicate.next.node())));
    }

    pub fn run(&mut self) -> Result<Reach, Exhausted> {
        if self.solver.is_possible(&[&self.start[..], &[self.bad]].concat())? {
            return Ok(Reach::Suspected(1));
        }
        self.levels = vec![Vec::new(); 2];
        loop {
            let top = self.levels.len() - 1;
            while let Some(cube) = self.find(top, &[self.bad])? {
                if let Some(ticks) = self.block(cube, top)? {
                    return Ok(Reach::Suspected(ticks));
                }
            }
            self.levels.push(Vec::new());
            for level in 1..=top {
                for cube in self.levels[level].clone() {
                    if !self.is_entered(level, &cube)? {
                        self.levels[level].retain(|other| *other != cube);
                        self.levels[level + 1].push(cube);
                    }
                }
                if self.levels[level].is_empty() {
                    return self.confirm(level).map(|()| Reach::Never);
                }
            }
        }
    }

    /// Checks the invariant on its own, so that a proof does not rest on the search that found it: no cube holds at the
    /// start, and from outside them all no tick is bad or leads into one.
    fn confirm(&mut self, level: usize) -> Result<(), Exhausted> {
        let (invariant, cubes) = (self.within(level), self.levels[level..].concat());
        let entered: Vec<_> =
            cubes.iter().map(|cube| self.solver.circuit.all(next_literals(&self.predicates, cube))).collect();
        let fails = self.solver.circuit.any(entered.into_iter().chain([self.bad]));
        let is_wrong = cubes.iter().any(|cube| self.holds_initially(cube))
            || self.solver.is_possible(&[&invariant[..], &[fails]].concat())?;
        if is_wrong { Err(Exhausted) } else { Ok(()) }
    }

    fn holds_initially(&self, cube: &Cube) -> bool {
        cube.iter().all(|&(predicate, truth)| self.predicates[predicate].initial == truth)
    }

    /// What is known of the states that are reached within `level` ticks.
    fn within(&mut self, level: usize) -> Vec<Bit> {
        if level == 0 {
            return self.start.clone();
        }
        let cubes = self.levels[level..].iter().flatten();
        cubes.map(|cube| outside(&mut self.solver.circuit, &self.predicates, cube)).collect()
    }

    /// A state within `level` ticks, from which a tick can have these bits.
    fn find(&mut self, level: usize, wanted: &[Bit]) -> Result<Option<Cube>, Exhausted> {
        let (assumptions, observed): (_, Vec<_>) =
            ([wanted, &self.within(level)].concat(), self.predicates.iter().map(|it| it.now).collect());
        let cube = |support: Support| observed.iter().map(|&bit| support.holds(bit)).enumerate().collect();
        Ok(self.solver.solve(&assumptions, &observed)?.map(cube))
    }

    fn entering(&mut self, cube: &Cube) -> Vec<Bit> {
        next_literals(&self.predicates, cube)
            .chain([outside(&mut self.solver.circuit, &self.predicates, cube)])
            .collect()
    }

    fn is_entered(&mut self, from_level: usize, cube: &Cube) -> Result<bool, Exhausted> {
        let assumptions = [self.within(from_level), self.entering(cube)].concat();
        self.solver.is_possible(&assumptions)
    }

    /// Shows that a cube is not reached within `level` ticks, or gives the length of a way to the bad tick.
    fn block(&mut self, cube: Cube, level: usize) -> Result<Option<usize>, Exhausted> {
        let mut way = vec![cube];
        while let Some(cube) = way.last().cloned() {
            if self.holds_initially(&cube) || way.len() > level {
                return Ok(Some(level + 1));
            }
            let (level, entering) = (level + 1 - way.len(), self.entering(&cube));
            match self.find(level - 1, &entering)? {
                Some(earlier) => way.push(earlier),
                None => {
                    let general = self.generalise(cube, level)?;
                    self.levels[level].push(general);
                    way.pop();
                }
            }
        }
        Ok(None)
    }

    /// Drops what a cube can do without and still not be reached. The solver has just shown that it is not.
    fn generalise(&mut self, mut cube: Cube, level: usize) -> Result<Cube, Exhausted> {
        let needed = |this: &Self, cube: &Cube| -> Cube {
            let needed: Cube =
                cube.iter().copied().filter(|&(it, _)| this.solver.needed(this.predicates[it].next)).collect();
            let apart = cube.iter().copied().find(|&literal| !this.holds_initially(&vec![literal]));
            if this.holds_initially(&needed) { needed.into_iter().chain(apart).collect() } else { needed }
        };
        cube = needed(self, &cube);
        for literal in cube.clone().into_iter().rev() {
            let fewer: Cube = cube.iter().copied().filter(|&other| other != literal).collect();
            if fewer.len() < cube.len() && !self.holds_initially(&fewer) && !self.is_entered(level - 1, &fewer)? {
                cube = needed(self, &fewer);
            }
        }
        Ok(cube)
    }
}

fn next_literals(predicates: &[Predicate], cube: &Cube) -> impl Iterator<Item = Bit> {
    cube.iter().map(|&(predicate, truth)| predicates[predicate].next.equals(truth))
}

fn outside(circuit: &mut Circuit, predicates: &[Predicate], cube: &Cube) -> Bit {
    !circuit.all(cube.iter().map(|&(predicate, truth)| predicates[predicate].now.equals(truth)))
}

/// The constants that a cell is compared with or computed from, and the ends of the ranges that it takes values from.
fn constants_around(circuit: &mut Circuit, next: Num, bad: Bit) -> Vec<Num> {
    let mut values = Vec::new();
    for index in [bad.node(), next.node()].into_iter().flat_map(|root| circuit.cone([root])) {
        let found = match circuit.node(index) {
            Node::Constant(bits) => [f64::from_bits(bits); 2],
            Node::FreeNum => [circuit.range(Num::of(index)).low, circuit.range(Num::of(index)).high],
            _ => continue,
        };
        for value in found {
            if value.abs() < f64::MAX && !values.contains(&value) {
                values.push(value);
            }
        }
    }
    values.into_iter().take(MAX_CONSTANTS).map(|value| circuit.number(value)).collect()
}
