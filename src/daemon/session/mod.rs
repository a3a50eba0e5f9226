//! A vehicle's session: the state machine, the stream around it, and who is connected.

mod follower;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod lobby;
pub mod machine;
mod open;
mod rate;
pub mod roster;
pub mod stream;
#[cfg(test)]
mod tests;
