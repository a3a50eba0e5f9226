//! Decides coverage and claims, by each means in turn.

use std::cell::OnceCell;
use std::fmt;

use super::envelope::World;
use super::explore::{self, Exploration};
use super::induction::{Finding, Induction};
use super::scenes::Scenery;
use super::search::{Property, Search};
use super::solver::{Bit, Solver};
use super::symbolic::{Symbolic, Tick};
use super::trace::Trace;
use super::unroll::Unrolling;
use crate::engine::{Checker, Manager, PolicySet};

/// For one question. Each takes a second or so.
const INDUCTION_FUEL: u64 = 40_000_000;
const UNROLLING_FUEL: u64 = 20_000_000;
const SEARCH_BUDGET: usize = 100_000_000;
/// For some questions about one tick from any state.
const GLANCE_FUEL: u64 = 10_000_000;
/// How often the predicates of an induction are added to.
const REFINEMENTS: usize = 6;
const MAX_UNROLLED_TICKS: usize = 24;

#[derive(Debug)]
pub(crate) enum Answer {
    Proved,
    /// The real engine goes wrong in the trace's last tick, and in no earlier one.
    Violated {
        trace: Trace,
        reason: String,
    },
    Unknown(String),
}

impl Answer {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Proved => "proved",
            Self::Violated { .. } => "violated",
            Self::Unknown(_) => "unknown",
        }
    }

    pub fn is_proved(&self) -> bool {
        matches!(self, Self::Proved)
    }

    pub fn trace(&self) -> Option<&Trace> {
        if let Self::Violated { trace, .. } = self { Some(trace) } else { None }
    }

    pub fn reason(&self) -> Option<&str> {
        if let Self::Violated { reason, .. } | Self::Unknown(reason) = self { Some(reason) } else { None }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())?;
        self.reason().map_or(Ok(()), |reason| write!(f, ": {reason}"))
    }
}

/// Answers questions about one set, and keeps what they have in common.
pub(crate) struct Prover<'a> {
    pub(super) set: &'a PolicySet,
    symbolic: OnceCell<Option<Symbolic<'a>>>,
    sound: OnceCell<Option<Tick>>,
    any: OnceCell<Option<Tick>>,
    scenery: OnceCell<Scenery<'a>>,
}

impl<'a> Prover<'a> {
    pub fn new(set: &'a PolicySet) -> Self {
        let (symbolic, sound, any, scenery) = Default::default();
        Self { set, symbolic, sound, any, scenery }
    }

    fn encode(&self, world: World) -> Option<Tick> {
        self.symbolic.get_or_init(|| Symbolic::new(self.set.model())).as_ref().map(|symbolic| symbolic.tick(world))
    }

    pub(super) fn tick(&self, world: World) -> Option<&Tick> {
        if world == World::Sound { &self.sound } else { &self.any }.get_or_init(|| self.encode(world)).as_ref()
    }

    pub(super) fn scenery(&self) -> Scenery<'a> {
        self.scenery.get_or_init(|| Scenery::new(self.set.model(), self.tick(World::Sound))).clone()
    }

    /// For every sequence of finite, in-range inputs and all well-formed outputs, some group is eligible in every tick.
    pub fn coverage(&self) -> Answer {
        match self.decide(Property::Coverage) {
            Ok(()) => Answer::Proved,
            Err((Some(trace), safe_ticks)) if trace.ticks() == safe_ticks + 1 => uncovered(trace, safe_ticks),
            // Following the automata state by state is slower, but needs no invariant, and tells how short a trace can be.
            Err((trace, safe_ticks)) => match (explore::coverage(self.set, trace.is_none()), trace) {
                (Exploration::Covered, None) => Answer::Proved,
                (Exploration::Covered, Some(trace)) => uncovered(trace, safe_ticks),
                (Exploration::SafeFor(ticks), Some(trace)) => uncovered(trace, ticks.max(safe_ticks)),
                (Exploration::SafeFor(ticks), None) => undecided(ticks.max(safe_ticks)),
            },
        }
    }

    /// The first thing that `require_proved` misses.
    pub fn shortcoming(&self) -> Option<String> {
        let model = self.set.model();
        let claims =
            model.claims.iter().enumerate().map(|(index, it)| (format!("the claim `{}`", it.name), self.claim(index)));
        let coverage =
            (!model.allows_fallback).then_some(()).into_iter().map(|()| ("coverage".to_owned(), self.coverage()));
        claims
            .chain(coverage)
            .find(|(_, answer)| !answer.is_proved())
            .map(|(what, answer)| format!("{what} is {answer}"))
    }

    pub fn claim(&self, claim: usize) -> Answer {
        match self.decide(Property::Claim(claim)) {
            Ok(()) => Answer::Proved,
            Err((None, safe_ticks)) => undecided(safe_ticks),
            Err((Some(trace), _)) => {
                let (mut manager, mut input) = (Manager::new(self.set), &[][..]);
                for scene in trace.scenes() {
                    scene.play(&mut manager);
                    input = &scene.input;
                }
                let why = Checker::new(self.set, claim).explain(&manager, input);
                Answer::Violated { reason: format!("in tick {}, {why}", trace.ticks() - 1), trace }
            }
        }
    }

    /// Unless it is proved: a trace, if one was found, and how many first ticks are safe.
    fn decide(&self, property: Property) -> Result<(), (Option<Trace>, usize)> {
        let mut search = Search::new(self.set, property);
        let Some(tick) = self.tick(property.world()) else {
            return Err((search.run(&mut self.scenery(), SEARCH_BUDGET), 0));
        };
        let bad = match property {
            Property::Coverage => tick.released[tick.released.len() - 1],
            Property::Claim(claim) => !tick.claims[claim],
        };
        let mut solver = Solver::new(tick.circuit.clone(), INDUCTION_FUEL);
        if matches!(solver.is_possible(&[bad]), Ok(false)) {
            return Ok(());
        }
        let mut unrolling = Unrolling::new(self.set.model(), tick, bad, UNROLLING_FUEL);
        let mut state = tick.state.bearing_on(&solver.circuit, bad);
        let merged = state.merge_twins(&mut solver.circuit, bad);
        let mut induction = Induction::new(&mut solver, &state, merged);
        for refinement in 0..=REFINEMENTS {
            let finding = induction.run();
            let ticks = match finding {
                Ok(Finding::Never) => return Ok(()),
                Ok(Finding::Suspected(ticks)) if refinement < REFINEMENTS => ticks.clamp(2, MAX_UNROLLED_TICKS),
                _ => MAX_UNROLLED_TICKS,
            };
            let mut found = unrolling.search(ticks, |trace| search.confirm(trace)).ok().flatten();
            if found.is_none() && refinement == 0 {
                // Most of what the search finds, it finds at once.
                found = search.run(&mut self.scenery(), SEARCH_BUDGET / 20).map(|long| {
                    let short =
                        unrolling.search(long.ticks().min(MAX_UNROLLED_TICKS + 1) - 1, |trace| search.confirm(trace));
                    short.ok().flatten().unwrap_or(long)
                });
            }
            if found.is_some() {
                return Err((found, unrolling.safe_ticks));
            }
            match finding {
                Err(_) => break,
                Ok(_) if refinement == 0 => induction.relate_cells(),
                Ok(_) => induction.look_further_back(),
            }
        }
        Err((search.run(&mut self.scenery(), SEARCH_BUDGET), unrolling.safe_ticks))
    }

    /// For each of the bits, false if no tick from any state has it.
    pub(super) fn glance(tick: &Tick, bits: impl IntoIterator<Item = Bit>) -> Vec<bool> {
        let mut solver = Solver::new(tick.circuit.clone(), GLANCE_FUEL);
        bits.into_iter().map(|bit| solver.is_possible(&[bit]).unwrap_or(true)).collect()
    }

    /// For each input, the groups that may be released in a tick in which all of it is NaN.
    pub fn survivors(&self) -> Vec<(String, Vec<String>)> {
        /// Past this much, the inputs that are left go unreported.
        const MAX_TERMS: usize = 4_000_000;
        let model = self.set.model();
        let rows = model.inputs.iter().take(MAX_TERMS / (model.terms.len() + 10_000)).map_while(|port| {
            let tick = self.encode(World::Dead(port.start))?;
            let groups = self.set.groups().zip(Self::glance(&tick, tick.released.iter().copied()));
            Some((
                port.name.clone(),
                groups.filter(|&(_, may_drive)| may_drive).map(|(name, _)| name.to_owned()).collect(),
            ))
        });
        rows.collect()
    }
}

fn uncovered(trace: Trace, safe_ticks: usize) -> Answer {
    let which = if trace.ticks() == safe_ticks + 1 { "a shortest trace" } else { "the shortest trace found" };
    Answer::Violated {
        reason: format!("no group is eligible in tick {}, the last of {which}", trace.ticks() - 1),
        trace,
    }
}

fn undecided(safe_ticks: usize) -> Answer {
    let start =
        if safe_ticks > 0 { format!("it holds for the first {safe_ticks} ticks; after them ") } else { String::new() };
    Answer::Unknown(format!(
        "{start}a failure is not ruled out, but the search on the engine found none within its budget"
    ))
}
