//! A vehicle's session. [`machine`] is the protocol, with no socket, clock or metric: it takes requests and the time,
//! and hands answers and events to an [`outbox`]. [`stream`] carries the answers, and [`reporter`] logs, counts and
//! records the events. [`lobby`] and [`roster`] know who is connected.

mod admission;
mod backlog;
pub mod batch;
mod ending;
mod fault;
mod follower;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod lobby;
mod machine;
mod open;
mod outbox;
mod rate;
mod reporter;
pub mod roster;
mod shadow;
mod standstill;
pub mod stream;
mod succession;
#[cfg(test)]
mod tests;
mod wire;
