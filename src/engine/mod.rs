//! A compiled policy set, and the manager that runs it for one vehicle.
//!
//! The engine has no sockets, threads or clock, and a tick allocates nothing, apart from one buffer for generators on
//! each thread.
//!
//! ```
//! use runtime_interchange::engine::{Manager, PolicySet};
//!
//! let set = PolicySet::compile(
//!     "policyset rover {
//!        input gap: float in [0, 50]
//!        output accel: float in [-5, 2]
//!        fallback accel = -5
//!
//!        group cruise { suspend when gap <= 2 }
//!        group brake { require accel <= 0 }
//!      }",
//! )?;
//! let mut manager = Manager::new(&set);
//!
//! assert_eq!(manager.input(&[10.0])?, [false, false]);
//! let release = manager.release(&[[1.0], [-3.0]])?;
//! assert_eq!((release.group(), release.command()), (Some("cruise"), &[1.0][..]));
//!
//! // An obstacle: `cruise` is suspended, so its controller need not run.
//! assert_eq!(manager.input(&[1.5])?, [true, false]);
//! let release = manager.release(&[vec![], vec![-3.0]])?;
//! assert_eq!((release.group(), release.mode_changed()), (Some("brake"), true));
//!
//! // A broken sensor and a silent brake routine leave only the fallback.
//! manager.input(&[f64::NAN])?;
//! assert_eq!(manager.skip()?.command(), [-5.0]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bound;
mod channel;
mod compile;
mod explain;
mod manager;
mod phases;
mod program;
mod set;
mod state;
mod verdict;

pub(crate) use bound::layout::{Binding, Layout, Misfit};
pub(crate) use bound::{BoundManager, CannotMove, FALLBACK, Lack};
pub use channel::Channel;
pub(crate) use explain::claims::{Probe, explain_claim};
pub(crate) use explain::grounds::{Grounds, Reason};
pub use manager::{Manager, Release, TickError};
pub(crate) use phases::ease;
pub use set::PolicySet;
pub use state::checkpoint::{Checkpoint, CheckpointError};
pub(crate) use state::handover::Understudy;
pub use state::migration::MigrationError;
#[cfg(feature = "client")]
pub(crate) use state::untold::Untold;
pub use verdict::Verdict;
