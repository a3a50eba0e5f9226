//! Follows a run of the engine in the ranges, and in the machines over intervals.

use crate::engine::{Manager, PolicySet, Probe};
use crate::policy::interval::{Interval, Orders};
use crate::policy::ranges::{Health, ranges};
use crate::policy::term::{Reads, TermId};
use crate::verify::proof::intervals::cases::{COMMON, Cases, Fact, Inputs, Undecided};
use crate::verify::proof::intervals::machine::{Machine, State};

const BUDGET: u64 = 200_000;

pub struct Follower<'a> {
    /// Those that are the same for all groups.
    shared: Vec<TermId>,
    probe: Probe,
    ranges: Vec<Interval>,
    cases: Cases<'a>,
    /// Each with a state that holds the engine's, until it is too much work. They are only for sound ticks.
    machines: Vec<(Machine<'a>, Option<State>)>,
    pub steps_followed: usize,
}

impl<'a> Follower<'a> {
    pub fn new(set: &'a PolicySet, health: Health) -> Self {
        let (model, terms) = (set.model(), &set.model().terms);
        let mut shared = terms.closure(model.groups.iter().flat_map(|group| group.terms()), |_| true);
        shared.retain(|&term| !terms.reads(term).any(Reads::GROUP));
        let mut cases = Cases::new(model, Inputs::Sound);
        let machines =
            model.groups.iter().filter(|_| health == Health::Sound).map(|group| Machine::new(model, group, &mut cases));
        let machines =
            machines.map(|machine| (machine.initial(), machine)).map(|(state, it)| (it, Some(state))).collect();
        Self {
            probe: Probe::new(set, &shared),
            shared,
            ranges: ranges(model, terms, health),
            cases,
            machines,
            steps_followed: 0,
        }
    }

    /// The tick that the manager has just ended.
    pub fn expect(&mut self, manager: &Manager, input: &[f64]) -> Result<(), String> {
        let (value, terms) = (self.probe.read(manager, input), &manager.set().model().terms);
        if let Some(&term) = self.shared.iter().find(|&&it| !self.ranges[it.0 as usize].contains(value(it))) {
            return Err(format!("{:?} is {}, and not in {:?}", terms[term], value(term), self.ranges[term.0 as usize]));
        }
        let is_known = |term| self.shared.binary_search(&term).is_ok();
        let may_hold = |fact| match fact {
            Fact::Within(term, interval) => !is_known(term) || interval.contains(value(term)),
            Fact::Ordered(a, b, orders) => {
                let real = || Orders::between(Interval::exactly(value(a)), Interval::exactly(value(b)));
                !(is_known(a) && is_known(b) && real().meet(orders).is_empty())
            }
        };
        for ((group, (machine, state)), verdict) in self.machines.iter_mut().enumerate().zip(manager.verdicts()) {
            let Some(before) = state.take() else { continue };
            let holds_the_engine = |next: &State| {
                let mut cells = machine.group.automaton.cells().zip(&next.cells);
                next.location == manager.location_index(group)
                    && cells.all(|(cell, it)| it.contains(manager.value(cell.term)))
            };
            self.cases.budget = BUDGET;
            let explored = self.cases.explore(COMMON, |cases| {
                cases.facts().all(may_hold).then_some(()).ok_or(Undecided::Impossible)?;
                let outcomes = machine.outcomes(cases, &before)?.into_iter();
                *state = outcomes.filter(|it| it.verdict == verdict).map(|it| it.next).find(holds_the_engine);
                if state.is_some() { Err(Undecided::Abandoned) } else { Ok(()) }
            });
            if explored.is_ok() {
                return Err(format!(
                    "from {before:?}, no outcome of {} is {verdict} with its state",
                    machine.group.name
                ));
            }
            self.steps_followed += usize::from(state.is_some());
        }
        Ok(())
    }
}
