//! From the policy directory to the versions that sessions run.

mod last_good;
pub mod loader;
mod proofs;
pub mod registry;
pub mod reloader;
