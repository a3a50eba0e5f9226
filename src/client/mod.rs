//! The vehicle's side: from controller functions to guarded commands.
//!
//! [`Vehicle::step`] runs the groups that are not suspended and returns within its time budget, whatever the
//! daemon does. [`Session`] is the raw two-phase stream beneath it. [`Batch`] and [`BatchSession`] do the same
//! for many vehicles in one message.
//!
//! ```no_run
//! use std::time::Duration;
//! use runtime_interchange::client::{Endpoint, Values, Vehicle};
//!
//! let mut car = Vehicle::builder("car-1")
//!     .policy_set("f110")
//!     .controller("steering", |_| Ok(Values::new().with("steer", [0.0])))
//!     .controller("throttle", |inputs| Ok(Values::new().with("accel", [2.4 - inputs["speed"][0]])))
//!     .controller("brake", |_| Ok(Values::new().with("accel", [-8.0])))
//!     .group("normal", ["steering", "throttle"])
//!     .group("cautious", ["steering", "brake"])
//!     .group("stopping", ["steering", "brake"])
//!     .connect(Endpoint::new("127.0.0.1:50051"))?;
//!
//! let inputs = Values::new().with("ranges", [5.0; 61]).with("speed", [1.0]);
//! let decision = car.step(&inputs, Duration::from_millis(50))?;
//! println!("{}: accel {}", decision.mode, decision.command["accel"][0]);
//! # Ok::<(), runtime_interchange::client::Error>(())
//! ```

mod batch;
mod builder;
mod continuity;
mod controllers;
pub(crate) mod cures;
mod decision;
mod dialect;
mod endpoint;
mod error;
mod lapse;
mod link;
mod replicas;
mod session;
mod state;
mod transport;
mod values;
mod vehicle;
mod watchdog;

pub use batch::{Batch, BatchBuilder, BatchSession, Decisions};
pub use builder::VehicleBuilder;
pub use controllers::Controller;
pub use decision::{ControllerError, Decision, Failure, GroupReport, Mode};
pub(crate) use endpoint::unix_path;
pub use endpoint::{Connection, Endpoint};
pub use error::Error;
pub use session::Session;
pub use values::Values;
pub use vehicle::Vehicle;
