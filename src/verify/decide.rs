//! Decides whether a session can come to a bad tick, by each means in turn.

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
const SEARCH_BUDGET: usize = 100_000_000;
/// How often the predicates of an induction are added to.
const REFINEMENTS: usize = 6;
const MAX_UNROLLED_TICKS: usize = 24;

pub enum Conclusion {
    /// It is proved.
    Never,
    /// The engine goes wrong in the trace's last tick. No trace does so within `safe_ticks`.
    Found {
        trace: Trace,
        safe_ticks: usize,
    },
    Open {
        safe_ticks: usize,
    },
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
    let Some((formulas, bad)) = formulas else { return search_at_length(&mut search, 0) };
    let Some(mut induction) = Induction::unless_impossible(formulas, bad, twins, INDUCTION_FUEL) else {
        return Conclusion::Never;
    };
    let mut unrolling = Unrolling::new(model, formulas, bad, UNROLLING_FUEL);
    for refinement in 0..=REFINEMENTS {
        let reach = induction.run();
        let ticks = match reach {
            Ok(Reach::Never) => return Conclusion::Never,
            Ok(Reach::Suspected(ticks)) if refinement < REFINEMENTS => ticks.clamp(2, MAX_UNROLLED_TICKS),
            _ => MAX_UNROLLED_TICKS,
        };
        let mut found = unrolling.search(ticks, |trace| search.confirm(trace)).ok().flatten();
        if found.is_none() && refinement == 0 {
            // Most of what the search finds, it finds at once.
            found = search.run(&mut sampler(), SEARCH_BUDGET / 20).map(|long| {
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
