//! The claims of a set's world.
//!
//! The [`search`] runs the real engine in the world, and needs nothing else. What it does not break goes to the [`proof`], which
//! needs Z3. What is still open then is searched for at length.

mod proof;
mod search;

use self::search::Search;
use super::decide::{PLEA, SEARCH_BUDGET};
use super::prover::{Answer, Prover};
use super::search::tick_cost;
use crate::engine::PolicySet;
use crate::policy::term::Term;
use crate::policy::world::World;

/// In units of a few nanoseconds. The short search is also the attack on each proof.
const SHORT_BUDGET: usize = SEARCH_BUDGET;
const LONG_BUDGET: usize = 6 * SEARCH_BUDGET;
/// A set that takes long for a tick gets more, towards this many.
const LEAST_TICKS: usize = 60_000;

pub(crate) struct WorldAnswers {
    /// The set that the traces are of: each `let` that is sensed is an input of it.
    pub set: PolicySet,
    /// For each of the world's claims.
    pub answers: Vec<Answer>,
}

/// `None` if the set has no world.
pub(crate) fn world_answers(prover: &Prover<'_>) -> Option<WorldAnswers> {
    let world = prover.set.model().world.as_ref()?;
    let Ok(set) = prover.set.in_world() else {
        let unknown = |_| Answer::Unknown("with its sensed `let`s as inputs, the set is past a limit".to_owned());
        return Some(WorldAnswers { set: prover.set.clone(), answers: world.claims.iter().map(unknown).collect() });
    };
    let answers = match world.sensed_lets().next() {
        None => decide(prover, world),
        Some(_) => decide(&Prover::new(&set), set.model().world.as_ref()?),
    };
    Some(WorldAnswers { set, answers })
}

fn decide(prover: &Prover<'_>, world: &World) -> Vec<Answer> {
    if world.claims.is_empty() {
        return Vec::new();
    }
    let mut search = Search::new(prover.set, world, prover.sampler());
    search.run(SHORT_BUDGET);
    let is_open: Vec<_> = (0..world.claims.len()).map(|claim| !search.has_broken(claim)).collect();
    let proofs = proof::prove(prover, world, &is_open);
    if proofs.iter().zip(&is_open).any(|(proof, &is_open)| is_open && proof.is_err()) {
        search.run((LEAST_TICKS * tick_cost(prover.set.model())).clamp(LONG_BUDGET, 4 * LONG_BUDGET));
    }
    let terms = &prover.set.model().terms;
    let has_sweep = terms.ids().any(|term| matches!(terms[term], Term::Sweep(..)));
    let caveat = if has_sweep { ". Of a `sweep`, a proof knows only that it gives 0 to 1" } else { "" };
    let answer = |(claim, proof): (usize, Result<(), String>)| match (search.crash(claim), proof) {
        (Some((trace, reason)), Ok(())) => Answer::Violated { trace, reason: format!("{reason}. {PLEA}") },
        (Some((trace, reason)), Err(_)) => Answer::Violated { trace, reason },
        (None, Ok(())) => Answer::Proved,
        (None, Err(why)) => Answer::Unknown(format!("the search found no run that breaks it, and {why}{caveat}")),
    };
    proofs.into_iter().enumerate().map(answer).collect()
}

/// Such as `distance = 1.25, v = 0`.
pub(crate) fn listed<'a>(values: impl IntoIterator<Item = (&'a str, f64)>) -> String {
    let listed = values.into_iter().map(|(name, value)| format!("{name} = {}", rounded(value)));
    listed.collect::<Vec<_>>().join(", ")
}

/// To six digits, which are as many as people read.
pub(crate) fn rounded(value: f64) -> f64 {
    format!("{value:.5e}").parse().unwrap_or(value)
}
