//! From text to a checked policy set: syntax, names and types, liveness, and the diagnostics for all of them.
//!
//! Compile a set with [`PolicySet::compile`](crate::engine::PolicySet::compile).

pub(crate) mod automaton;
pub(crate) mod channel;
mod check;
mod diagnostic;
pub(crate) mod files;
pub(crate) mod function;
pub(crate) mod hazard;
pub(crate) mod history;
pub(crate) mod interval;
pub(crate) mod lexer;
mod limits;
pub(crate) mod liveness;
pub(crate) mod lowering;
pub(crate) mod model;
mod parser;
pub(crate) mod ranges;
pub(crate) mod shape;
pub(crate) mod sweep;
mod syntax;
pub(crate) mod term;
pub(crate) mod text;
pub(crate) mod world;

pub(crate) use check::check;
pub use diagnostic::{Diagnostic, Diagnostics};
pub(crate) use diagnostic::{Remark, Span, closest};
pub use limits::Limits;
