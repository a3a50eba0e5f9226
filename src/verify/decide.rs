//! Decides whether a session can come to a bad tick, by each means in turn.
//!
//! The induction either proves that it cannot, or suspects a way of some length. The unrolling and the search then try to bear
//! that out on the engine. If they fail, the induction gets more predicates. A proof is attacked by the search too, for a moment.

use super::proof::formulas::{Formulas, Twins};
use super::proof::induction::{Induction, Reach};
use super::proof::solver::Bit;
use super::search::Search;
use super::search::sampler::Sampler;
use super::search::unroll::Unrolling;
use super::trace::Trace;
use crate::policy::model::Model;

/// For one question. Each takes a second or so.
const INDUCTION_FUEL: u64 = 40_000_000;
const UNROLLING_FUEL: u64 = 20_000_000;
pub const SEARCH_BUDGET: usize = 100_000_000;
/// Most of what the search finds, it finds at once.
pub const SHORT_SEARCH_BUDGET: usize = SEARCH_BUDGET / 20;
/// How often the predicates of an induction are added to.
const REFINEMENTS: usize = 6;
const MAX_UNROLLED_TICKS: usize = 24;

/// Follows the reason of a counterexample to what was proved.
pub const PLEA: &str =
    "THE PROVER HAD PROVED OTHERWISE, which is a fault in rid: please report it, with the set and the trace";

pub enum Conclusion {
    /// It is proved.
    Never,
    /// The engine goes wrong in the trace's last tick. No trace does so within `safe_ticks`.
    Found {
        trace: Trace,
        safe_ticks: usize,
    },
    /// The engine goes wrong, though it was proved not to.
    FalselyProved {
        trace: Trace,
    },
    Open {
        safe_ticks: usize,
    },
}

/// With no search, for a question where a counterexample has been looked for already.
pub fn is_never(formulas: &Formulas, bad: Bit) -> bool {
    let Some(mut induction) = Induction::unless_impossible(formulas, bad, Twins::Alike, INDUCTION_FUEL / 2) else {
        return true;
    };
    for _ in 0..=REFINEMENTS {
        match induction.run() {
            Ok(Reach::Never) => return true,
            Ok(Reach::Suspected(_)) => induction.refine(),
            Err(_) => break,
        }
    }
    false
}

/// `formulas` has the bit of a bad tick. Without it only the search is left.
pub fn decide<'a>(
    model: &Model,
    formulas: Option<(&Formulas, Bit)>,
    twins: Twins,
    mut search: Search<'_>,
    sampler: impl Fn() -> Sampler<'a>,
) -> Conclusion {
    let search_at_length = |search: &mut Search<'_>, safe_ticks| match search.run(&mut sampler(), SEARCH_BUDGET) {
        Some(trace) => Conclusion::Found { trace, safe_ticks },
        None => Conclusion::Open { safe_ticks },
    };
    let attack_proof = |search: &mut Search<'_>| match search.run(&mut sampler(), SHORT_SEARCH_BUDGET) {
        Some(trace) => Conclusion::FalselyProved { trace },
        None => Conclusion::Never,
    };
    let Some((formulas, bad)) = formulas else { return search_at_length(&mut search, 0) };
    let Some(mut induction) = Induction::unless_impossible(formulas, bad, twins, INDUCTION_FUEL) else {
        return attack_proof(&mut search);
    };
    let mut unrolling = Unrolling::new(model, formulas, bad, UNROLLING_FUEL);
    for refinement in 0..=REFINEMENTS {
        let reach = induction.run();
        let ticks = match reach {
            Ok(Reach::Never) => return attack_proof(&mut search),
            Ok(Reach::Suspected(ticks)) if refinement < REFINEMENTS => ticks.clamp(2, MAX_UNROLLED_TICKS),
            _ => MAX_UNROLLED_TICKS,
        };
        let mut found = unrolling.search(ticks, |trace| search.confirm(trace)).ok().flatten();
        if found.is_none() && refinement == 0 {
            found = search.run(&mut sampler(), SHORT_SEARCH_BUDGET).map(|long| {
                let short =
                    unrolling.search(long.ticks().min(MAX_UNROLLED_TICKS + 1) - 1, |trace| search.confirm(trace));
                short.ok().flatten().unwrap_or(long)
            });
        }
        if let Some(trace) = found {
            return Conclusion::Found { trace, safe_ticks: unrolling.safe_ticks };
        }
        if reach.is_err() {
            break;
        }
        induction.refine();
    }
    search_at_length(&mut search, unrolling.safe_ticks)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::PolicySet;
    use crate::policy::ranges::Health;
    use crate::verify::proof::formulas::Encoding;
    use crate::verify::search::Property;

    #[test]
    fn a_proof_from_a_wrong_picture_is_caught_on_the_engine() {
        let limited = |most| {
            let text = format!(
                "policyset s {{ output v: float  fallback v = 0  group g {{ require v <= {most} }}  ensure slow: v <= 1 }}"
            );
            PolicySet::compile(text).unwrap()
        };
        let (pictured, real) = (limited(1), limited(2));
        let formulas = Encoding::new(pictured.model()).unwrap().tick(Health::Any);
        let [right, wrong] = [&pictured, &real].map(|set| {
            let (search, sampler) = (Search::against(set, Property::Claim(0)), || Sampler::new(set.model(), None));
            decide(set.model(), Some((&formulas, !formulas.claims[0])), Twins::Alike, search, sampler)
        });
        assert!(matches!((right, wrong), (Conclusion::Never, Conclusion::FalselyProved { .. })));
    }
}
