//! Coverage and claims.

use std::cell::OnceCell;
use std::fmt;

use super::decide::{Conclusion, PLEA, SHORT_SEARCH_BUDGET, decide, is_never};
use super::proof::formulas::{Encoding, Formulas, Twins};
use super::proof::intervals::exploration::{self, Exploration};
use super::proof::solver::{Bit, Solver};
use super::search::sampler::Sampler;
use super::search::{Property, Search};
use super::trace::Trace;
use super::world::world_answers;
use crate::engine::{Manager, PolicySet, explain_claim};
use crate::policy::ranges::Health;

/// For some questions about one tick from any state.
const GLANCE_FUEL: u64 = 10_000_000;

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

    fn with_plea(self) -> Self {
        match self {
            Self::Violated { trace, reason } => Self::Violated { trace, reason: format!("{reason}. {PLEA}") },
            other => other,
        }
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
    encoding: OnceCell<Option<Encoding<'a>>>,
    sound: OnceCell<Option<Formulas>>,
    any: OnceCell<Option<Formulas>>,
    sampler: OnceCell<Sampler<'a>>,
}

impl<'a> Prover<'a> {
    pub fn new(set: &'a PolicySet) -> Self {
        let (encoding, sound, any, sampler) = Default::default();
        Self { set, encoding, sound, any, sampler }
    }

    fn encode(&self, health: Health) -> Option<Formulas> {
        self.encoding.get_or_init(|| Encoding::new(self.set.model())).as_ref().map(|encoding| encoding.tick(health))
    }

    pub(super) fn tick(&self, health: Health) -> Option<&Formulas> {
        if health == Health::Sound { &self.sound } else { &self.any }.get_or_init(|| self.encode(health)).as_ref()
    }

    pub(super) fn sampler(&self) -> Sampler<'a> {
        self.sampler.get_or_init(|| Sampler::new(self.set.model(), self.tick(Health::Sound))).clone()
    }

    /// For every sequence of finite, in-range inputs and all well-formed outputs, some group is eligible in every tick.
    pub fn coverage(&self) -> Answer {
        // Following the automata state by state is slower, but needs no invariant, and tells how short a trace can be.
        match self.decide(Property::Coverage) {
            Conclusion::Never => Answer::Proved,
            Conclusion::FalselyProved { trace } => uncovered(trace, 0).with_plea(),
            Conclusion::Found { trace, safe_ticks } if trace.ticks() == safe_ticks + 1 => uncovered(trace, safe_ticks),
            Conclusion::Found { trace, safe_ticks } => match exploration::coverage(self.set, false) {
                Exploration::Covered => uncovered(trace, safe_ticks),
                Exploration::SafeFor(ticks) => uncovered(trace, ticks.max(safe_ticks)),
            },
            Conclusion::Open { safe_ticks } => match exploration::coverage(self.set, true) {
                Exploration::Covered => Answer::Proved,
                Exploration::SafeFor(ticks) => undecided(ticks.max(safe_ticks)),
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
        let of_world = model.world.iter().flat_map(|world| {
            let answers = world_answers(self).into_iter().flat_map(|it| it.answers);
            world.claims.iter().map(|claim| format!("the world's claim `{}`", claim.name)).zip(answers)
        });
        claims
            .chain(coverage)
            .chain(of_world)
            .find(|(_, answer)| !answer.is_proved())
            .map(|(what, answer)| format!("{what} is {answer}"))
    }

    pub fn claims(&self) -> Vec<Answer> {
        (0..self.set.model().claims.len()).map(|claim| self.claim(claim)).collect()
    }

    fn claim(&self, claim: usize) -> Answer {
        match self.decide(Property::Claim(claim)) {
            Conclusion::Never => Answer::Proved,
            Conclusion::Open { safe_ticks } => undecided(safe_ticks),
            Conclusion::Found { trace, .. } => self.broken(claim, trace),
            Conclusion::FalselyProved { trace } => self.broken(claim, trace).with_plea(),
        }
    }

    fn broken(&self, claim: usize, trace: Trace) -> Answer {
        let why = explain_after(Manager::new(self.set), &trace, claim);
        Answer::Violated { reason: format!("in tick {}, {why}", trace.ticks() - 1), trace }
    }

    fn decide(&self, property: Property) -> Conclusion {
        let (search, formulas) = (Search::against(self.set, property), self.tick(property.health()));
        let formulas = formulas.map(|formulas| (formulas, self.bad(formulas, property)));
        decide(self.set.model(), formulas, Twins::Alike, search, || self.sampler())
    }

    /// For what is seldom so, and needs no trace where it is not.
    pub(super) fn is_surprisingly_true(&self, property: Property) -> bool {
        Search::against(self.set, property).run(&mut self.sampler(), SHORT_SEARCH_BUDGET).is_none()
            && self.tick(property.health()).is_some_and(|formulas| is_never(formulas, self.bad(formulas, property)))
    }

    fn bad(&self, formulas: &Formulas, property: Property) -> Bit {
        match property {
            Property::Coverage => formulas.released[formulas.released.len() - 1],
            Property::Claim(claim) => !formulas.claims[claim],
            Property::Vacuity { claim, alternative } => {
                let is_premise = self.set.model().claims[claim].alternatives[alternative].is_premise;
                formulas.alternatives[claim][alternative].equals(is_premise)
            }
        }
    }

    /// For each of the bits, false if no tick from any state has it.
    pub(super) fn glance(tick: &Formulas, bits: impl IntoIterator<Item = Bit>) -> Vec<bool> {
        let mut solver = Solver::new(tick.circuit.clone(), GLANCE_FUEL);
        bits.into_iter().map(|bit| solver.is_possible(&[bit]).unwrap_or(true)).collect()
    }

    /// For each input, the groups that may be released in a tick in which all of it is NaN.
    pub fn survivors(&self) -> Vec<(String, Vec<String>)> {
        /// Past this much, the inputs that are left go unreported.
        const MAX_TERMS: usize = 4_000_000;
        let model = self.set.model();
        let rows = model.inputs.iter().take(MAX_TERMS / (model.terms.len() + 10_000)).map_while(|port| {
            let tick = self.encode(Health::Dead(port.start))?;
            let groups = self.set.groups().zip(Self::glance(&tick, tick.released.iter().copied()));
            Some((
                port.name.clone(),
                groups.filter(|&(_, may_drive)| may_drive).map(|(name, _)| name.to_owned()).collect(),
            ))
        });
        rows.collect()
    }
}

/// Why a claim is broken once the manager has run the trace.
pub(super) fn explain_after(mut manager: Manager, trace: &Trace, claim: usize) -> String {
    let last = trace.scenes().inspect(|scene| _ = scene.play(&mut manager)).last();
    explain_claim(&manager, last.map_or(&[], |scene| &scene.input), claim)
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
