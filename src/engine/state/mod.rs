//! State that outlives a version of its set, a replica, or the vehicle's program.
//!
//! A manager's registers mean nothing to another version. So its state is first put into [`saved`] form, where all goes
//! by name: "`planner` is in `off`, and `stopped` has been true for 12 ticks". [`migration`] puts that into a manager of any
//! version, and [`checkpoint`] makes bytes of it. [`untold`] adds the ticks that no manager has heard of.
//!
//! Names can lose a stop, as when `stopped` becomes `halted`. [`holds`] tells whether they have, and [`handover`] and
//! [`reenact`] look for a state that keeps it.

pub mod checkpoint;
pub mod handover;
mod history;
pub mod holds;
pub mod migration;
mod reenact;
pub mod saved;
pub mod untold;
