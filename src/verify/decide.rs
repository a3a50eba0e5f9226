//! Decides whether a session can come to a bad tick, by each means in turn.

use super::induction::{Finding, Induction};
use super::scenes::Scenery;
use super::search::Search;
use super::solver::{Bit, Solver};
use super::symbolic::{Tick, Twins};
use super::trace::Trace;
use super::unroll::Unrolling;
use crate::policy::model::Model;

/// For one question. Each takes a second or so.
const INDUCTION_FUEL: u64 = 40_000_000;
const UNROLLING_FUEL: u64 = 20_000_000;
const SEARCH_BUDGET: usize = 100_000_000;
/// How often the predicates of an induction are added to.
const REFINEMENTS: usize = 6;
const MAX_UNROLLED_TICKS: usize = 24;

/// A trace, if one was found, and how many first ticks are safe.
pub type Doubt = (Option<Trace>, usize);

/// `formulas` has the bit of a bad tick. Without it only the search is left.
pub fn decide<'a>(
    model: &Model,
    formulas: Option<(&Tick, Bit)>,
    twins: Twins,
    mut search: Search<'_>,
    scenery: impl Fn() -> Scenery<'a>,
) -> Result<(), Doubt> {
    let Some((tick, bad)) = formulas else { return Err((search.run(&mut scenery(), SEARCH_BUDGET), 0)) };
    let mut solver = Solver::new(tick.circuit.clone(), INDUCTION_FUEL);
    if matches!(solver.is_possible(&[bad]), Ok(false)) {
        return Ok(());
    }
    let mut unrolling = Unrolling::new(model, tick, bad, UNROLLING_FUEL);
    let mut state = tick.state.bearing_on(&solver.circuit, bad);
    let mut merged = state.merge_twins(&mut solver, bad, Twins::Alike);
    if twins == Twins::Equal && solver.is_possible(&[merged]).unwrap_or(true) {
        solver.refuel(INDUCTION_FUEL);
        merged = state.merge_twins(&mut solver, merged, Twins::Equal);
        solver.refuel(INDUCTION_FUEL);
    }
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
            found = search.run(&mut scenery(), SEARCH_BUDGET / 20).map(|long| {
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
    Err((search.run(&mut scenery(), SEARCH_BUDGET), unrolling.safe_ticks))
}
