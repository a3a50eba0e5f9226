//! Every test that needs nothing but Rust and `cc`. They go through the public API, real files, real sockets and the program.
//!
//! The ignored ones need the tools that `compile::toolchains` lists, or other people's data, in the directory that
//! `RID_TEST_DATA` names.

mod case_study;
mod client;
mod compile;
mod conformance;
mod daemon;
mod engine;
mod explanations;
mod formats;
mod generated;
mod history;
mod language;
mod promises;
mod properties;
mod recipes;
mod reference;
mod shipped;
mod state_file;
mod support;
mod sweep;
mod tools;
