//! What can be known of a set before it drives.
//!
//! | question | ask | answer |
//! |---|---|---|
//! | does a claim hold; is some group always eligible? | [`Prover`] | [`Answer`] |
//! | does a claim about the vehicle hold in its world? | [`world_answers`] | an [`Answer`] for each |
//! | do two versions decide alike? | [`difference()`] | [`Difference`] |
//! | which claims can a session break that moves from one to the other? | [`risks`] | a list of [`Risk`] |
//! | what has the author overlooked? | [`warnings()`], [`hazards()`] | lists |
//! | what do the inputs of a log decide? | [`Forecast`] | one for each tick |
//!
//! A `proved` or a `same` rests on [`proof`] alone, and in a [`world`] on Z3 and the script for it too. Every other answer comes with a trace that the real engine has run, so
//! a mistake in [`search`] or in [`hazards`](mod@hazards) can only miss something. [`decide`] puts the two to work on one
//! question.

mod decide;
mod difference;
mod forecast;
mod hazards;
mod proof;
mod prover;
mod search;
mod trace;
mod warnings;
mod world;

pub(crate) use difference::{Difference, Effects, Risk, difference, risks};
pub(crate) use forecast::Forecast;
pub(crate) use hazards::{Hazard, hazards};
pub(crate) use prover::{Answer, Prover};
pub(crate) use trace::Trace;
pub(crate) use warnings::warnings;
pub(crate) use world::{WorldAnswers, listed, rounded, world_answers};
