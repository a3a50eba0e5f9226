//! Runtime assurance between a vehicle's controllers and its actuators.
//!
//! A vehicle has several controller groups, and each has a policy, of rules or an automaton, that says when it may drive. In
//! every tick a manager reads the input, says which groups are suspended, reads the others' outputs, and releases one
//! of them unchanged, or else a fallback. The method is Runtime Interchange (arXiv:2110.01974).
//!
//! | to | use | feature |
//! |---|---|---|
//! | embed the manager, without tokio | [`engine`] | none |
//! | drive through the `rid` daemon | `client` | `client` |
//! | build the `rid` program | | `cli`, the default |

#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports, reason = "only the program uses all of the engine"))]

pub mod engine;
pub mod policy;

#[cfg(feature = "client")]
pub mod client;
#[cfg(feature = "client")]
pub mod proto;

// The hidden modules are public for this package's own program, benchmarks and fuzz targets. They are not API.
#[cfg(feature = "cli")]
mod c99;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "cli")]
mod console;
#[cfg(feature = "cli")]
mod daemon;
#[cfg(feature = "cli")]
mod load;
#[cfg(feature = "cli")]
mod pages;
#[cfg(feature = "cli")]
mod replay;
#[cfg(feature = "cli")]
mod scenario;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod sim;
#[cfg(feature = "cli")]
mod trace;
#[cfg(feature = "cli")]
mod verify;
#[cfg(feature = "cli")]
mod world;

#[cfg(all(feature = "cli", fuzzing))]
#[doc(hidden)]
pub use daemon::fuzz;
