//! The subcommands for policy authors.

mod check;
mod claims;
mod diff;
mod hazards;
mod logs;
mod replay;
mod test;
pub mod worlds;
