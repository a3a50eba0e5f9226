//! Which states of a policy can still reach an accepting location.

use std::collections::HashSet;

use super::automaton::{Automaton, Location, Transition};
use super::function::Function;
use super::term::{Term, TermId, Terms};

/// The most states for which clocks are followed exactly.
pub(crate) const MAX_EXACT_STATES: usize = 1 << 20;

/// What a link between two states counts as, so that the limit on steps bounds the memory too.
const LINK_STEPS: u64 = 8;

/// One clock's place in the number of a clock valuation.
#[derive(Debug, Clone, Copy)]
struct Axis {
    clock: usize,
    /// No guard tells this value from a greater one.
    ceiling: usize,
    stride: usize,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Liveness {
    /// Empty if clocks make no difference.
    axes: Box<[Axis]>,
    /// By location, then by clock valuation.
    live: Box<[bool]>,
}

/// A policy's state space, measured before the work is done so that too much of it can be left out.
pub(super) struct Search<'a> {
    terms: &'a Terms,
    automaton: &'a Automaton,
    axes: Box<[Axis]>,
    /// False if there is too much to search, so that clock comparisons count as unknown.
    pub is_exact: bool,
}

/// The greatest constant that each clock is compared with, if any.
fn clock_bounds(terms: &Terms, automaton: &Automaton) -> Vec<Option<f64>> {
    let mut bounds = vec![None::<f64>; automaton.clocks.len()];
    for transition in automaton.transitions() {
        terms.for_each_atom(transition.guard, &mut |atom| {
            let Term::Apply(_, a, b) = terms[atom] else { return };
            for (clock, other) in [(a, b), (b, a)] {
                if let (Some(clock), Some(constant)) = (automaton.clock_index(clock), terms.constant(other)) {
                    bounds[clock] = Some(constant.max(bounds[clock].unwrap_or(0.0)));
                }
            }
        });
    }
    bounds
}

fn valuations(axes: &[Axis]) -> usize {
    axes.last().map_or(1, |axis| axis.stride * (axis.ceiling + 1))
}

/// The valuation after `transition`, given each clock as the guards saw it.
fn valuation_after(axes: &[Axis], transition: &Transition, seen: impl Fn(&Axis) -> usize) -> usize {
    let running = axes.iter().filter(|axis| !transition.resets.contains(&(axis.clock as u32)));
    running.map(|axis| seen(axis).min(axis.ceiling) * axis.stride).sum()
}

impl<'a> Search<'a> {
    pub fn new(terms: &'a Terms, automaton: &'a Automaton) -> Self {
        let mut axes = Vec::new();
        for (clock, bound) in clock_bounds(terms, automaton).into_iter().enumerate() {
            let Some(bound) = bound else { continue };
            let stride = valuations(&axes);
            if (bound.ceil() + 2.0) * (stride * automaton.locations.len()) as f64 > MAX_EXACT_STATES as f64 {
                return Self::ignoring_clocks(terms, automaton);
            }
            axes.push(Axis { clock, ceiling: bound.ceil() as usize + 1, stride });
        }
        Self { terms, automaton, axes: axes.into(), is_exact: true }
    }

    pub fn ignoring_clocks(terms: &'a Terms, automaton: &'a Automaton) -> Self {
        Self { terms, automaton, axes: Box::default(), is_exact: false }
    }

    pub fn follows_clocks(&self) -> bool {
        !self.axes.is_empty()
    }

    pub fn steps(&self) -> u64 {
        let steps = |location: &Location| {
            let moves: HashSet<_> = location.transitions.iter().map(|to| (to.target, &to.resets)).collect();
            let guards = location.transitions.iter().map(|to| self.terms.logic_size(to.guard));
            guards.fold(LINK_STEPS * moves.len() as u64, u64::saturating_add)
        };
        let rejecting = self.automaton.locations.iter().filter(|location| !location.accepting);
        let per_valuation = rejecting.map(steps).fold(self.automaton.locations.len() as u64, u64::saturating_add);
        per_valuation.saturating_mul(valuations(&self.axes) as u64)
    }

    pub fn run(self) -> Liveness {
        let valuations = valuations(&self.axes);
        let locations = &self.automaton.locations;
        let mut live: Vec<bool> =
            locations.iter().flat_map(|location| std::iter::repeat_n(location.accepting, valuations)).collect();

        // Each state heads a linked list of the undecided states that lead to it.
        let mut first_link = vec![None::<u32>; live.len()];
        let mut links: Vec<(u32, Option<u32>)> = Vec::new();
        let mut newly_live = Vec::new();
        for state in 0..live.len() {
            if live[state] {
                continue;
            }
            for successor in self.successors(&locations[state / valuations], state % valuations) {
                if live[successor] {
                    live[state] = true;
                    newly_live.push(state);
                    break;
                }
                if first_link[successor].is_none_or(|link| links[link as usize].0 != state as u32) {
                    let next_link = first_link[successor].replace(links.len() as u32);
                    links.push((state as u32, next_link));
                }
            }
        }
        while let Some(state) = newly_live.pop() {
            let mut link = first_link[state];
            while let Some((predecessor, next_link)) = link.map(|link| links[link as usize]) {
                if !std::mem::replace(&mut live[predecessor as usize], true) {
                    newly_live.push(predecessor as usize);
                }
                link = next_link;
            }
        }

        if live.chunks(valuations).all(|location| location.iter().all(|&state| state == location[0])) {
            return Liveness { axes: Box::default(), live: live.into_iter().step_by(valuations).collect() };
        }
        Liveness { axes: self.axes, live: live.into() }
    }

    fn successors(&self, location: &'a Location, valuation: usize) -> impl Iterator<Item = usize> {
        let seen = move |axis: &Axis| valuation / axis.stride % (axis.ceiling + 1) + 1;
        let value = move |term: TermId| {
            self.terms.constant(term).or_else(|| {
                let clock = self.automaton.clock_index(term)?;
                self.axes.iter().find(|axis| axis.clock == clock).map(|axis| seen(axis) as f64)
            })
        };
        let atom = move |atom: TermId| match self.terms[atom] {
            Term::Apply(comparison @ (Function::Less | Function::AtMost | Function::Equal), a, b) => {
                Some(comparison.apply(value(a)?, value(b)?) > 0.0)
            }
            _ => self.terms.constant(atom).map(|truth| truth > 0.0),
        };
        location.possible(self.terms, atom).map(move |(index, _)| {
            let transition = &location.transitions[index];
            transition.target as usize * valuations(&self.axes) + valuation_after(&self.axes, transition, seen)
        })
    }
}

impl Liveness {
    /// For each location, whether it is live, or `None` if that depends on the clocks.
    pub fn by_location(&self) -> Vec<Option<bool>> {
        let locations = self.live.chunks(valuations(&self.axes));
        locations.map(|states| states.iter().all(|&live| live == states[0]).then_some(states[0])).collect()
    }

    /// The clocks that make a difference, each with the value from which on it makes no more.
    pub fn axes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.axes.iter().map(|axis| (axis.clock, axis.ceiling))
    }

    /// Whether a location is live under each valuation. Those are numbered with the [axes](Self::axes) as digits, the
    /// first as the lowest.
    pub fn by_valuation(&self, location: usize) -> &[bool] {
        let valuations = valuations(&self.axes);
        &self.live[location * valuations..][..valuations]
    }

    /// Whether a state is live, given each clock as the next guard would see it.
    pub fn is_live(&self, location: usize, seen: impl Fn(usize) -> f64) -> bool {
        let digits = self.axes.iter().map(|axis| (seen(axis.clock) as usize - 1).min(axis.ceiling) * axis.stride);
        self.live[location * valuations(&self.axes) + digits.sum::<usize>()]
    }

    /// Whether `transition` leads to a live state, given each clock as the guards see it.
    pub fn leads_to_live(&self, transition: &Transition, seen: impl Fn(usize) -> f64) -> bool {
        let valuation = valuation_after(&self.axes, transition, |axis| seen(axis.clock) as usize);
        self.live[transition.target as usize * valuations(&self.axes) + valuation]
    }
}
