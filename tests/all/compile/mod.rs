//! `rid compile`, and the C that it writes.

mod arrays;
mod batch;
mod calls;
mod cases;
mod command;
mod decisions;
#[path = "../../../src/verify/proof/tests/grammar.rs"]
mod grammar;
mod names;
mod rehearsal;
mod ticks;
mod toolchains;

use runtime_interchange::engine::PolicySet;
