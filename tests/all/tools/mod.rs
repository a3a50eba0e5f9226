//! The subcommands for policy authors.

mod check;
mod claims;
mod hazards;
mod logs;
mod replay;
mod test;
