//! From the policy directory to the versions that sessions run.

pub mod loader;
pub mod registry;
pub mod reloader;
