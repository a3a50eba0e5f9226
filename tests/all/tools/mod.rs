//! The subcommands for policy authors.

mod check;
mod claims;
mod hazards;
mod replay;
mod test;
