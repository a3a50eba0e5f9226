//! What can be known of a set before it drives.
//!
//! Two models each allow all that the engine could do, and perhaps more, so what they never do, the engine never does:
//! [`symbolic`] has a tick as formulas for the [`solver`], and [`machine`] steps policies over intervals. Anything that
//! they only suspect is tried on the real engine before it is reported.

mod cases;
mod decide;
mod difference;
mod envelope;
mod explore;
mod forecast;
mod graph;
mod hazards;
mod induction;
mod lint;
mod machine;
mod proof;
mod scenes;
mod search;
mod solver;
mod symbolic;
mod trace;
mod unroll;

pub(crate) use difference::{Difference, Effects, difference};
pub(crate) use forecast::Forecast;
pub(crate) use graph::{GraphFormat, graph};
pub(crate) use hazards::{Hazard, hazards};
pub(crate) use lint::warnings;
pub(crate) use proof::{Answer, Prover};
pub(crate) use trace::Trace;
