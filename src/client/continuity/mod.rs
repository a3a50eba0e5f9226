//! A session that outlives its streams and their replicas, as a state machine with no socket, thread or clock. The
//! Python client has its twin, and both pass `tests/cases/continuity.txt`.
//!
//! The commands that a vehicle applies are those of one uninterrupted session that saw the same inputs and missed the
//! same outputs. So each stream resumes from the last checkpoint that the vehicle acted on, and first hears of every
//! tick since.

mod backlog;
mod machine;
#[cfg(test)]
mod scenarios;
#[cfg(all(test, feature = "cli"))]
mod simulation;

pub(super) use backlog::MAX_BATCH_VALUES;
pub(super) use machine::{Action, Continuity, Progress};
