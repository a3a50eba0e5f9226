//! All that a `proved` or a `same` rests on, besides the arithmetic in `policy::function` and `policy::interval`.
//!
//! A *picture* of a set allows every tick that the engine can take, and perhaps more. So what the picture never does, the
//! engine never does. Take `require v <= 1` with the claim `v <= 2`:
//!
//! 1. [`ranges`](crate::policy::ranges) bounds each term, whatever happens.
//! 2. [`formulas`] pictures one tick from any state: "released" implies `v <= 1`, and otherwise `v` is the fallback.
//! 3. The [`solver`] finds that these cannot hold together with `v > 2`. That is the proof.
//! 4. If they can, but only in a state that no session reaches, [`induction`] finds an invariant that says so.
//!
//! For `rid diff`, [`joint`] first makes one model of two versions. [`intervals`] is a second and coarser picture, which
//! proves coverage where no invariant is found.
//!
//! Each step says at its place why it loses no behaviour. All assume a session that lasts fewer than 2^52 ticks, and but for
//! `Health::Moving` one that starts afresh under this version. `tests` holds both pictures against the engine, on sets from the whole grammar.

pub mod formulas;
pub mod induction;
pub mod intervals;
pub mod joint;
pub mod solver;
#[cfg(test)]
mod tests;
