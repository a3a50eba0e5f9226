//! From the policy directory to the versions that sessions run.

mod candidates;
mod last_good;
pub mod lineup;
pub mod loader;
mod proofs;
pub mod registry;
pub mod reloader;
mod risks;
mod watched;
mod withdrawals;
