use std::fmt;

use super::values::Values;
use crate::proto::{FallbackReason, Verdict};

/// What to apply in this tick, and why.
#[derive(Debug)]
#[non_exhaustive]
pub struct Decision {
    /// The number of the step.
    pub tick: u64,
    /// The command, by output channel.
    pub command: Values,
    /// Whose command it is.
    pub mode: Mode,
    /// Whether another group, or the fallback, drove in the previous step.
    pub mode_changed: bool,
    /// What each policy made of its group. Empty for a local fallback.
    pub groups: Vec<GroupReport>,
    /// The controllers that gave no output although they were to run.
    pub failures: Vec<Failure>,
}

/// Whose command a [`Decision`] holds.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// This group's, released by the daemon.
    Group(String),
    /// The set's fallback, released by the daemon.
    Fallback(FallbackReason),
    /// The set's fallback, because no release came in time. It holds the cause.
    LocalFallback(String),
}

impl Mode {
    /// The group that drives, or `None` for either fallback.
    pub fn group(&self) -> Option<&str> {
        match self {
            Self::Group(name) => Some(name),
            Self::Fallback(_) | Self::LocalFallback(_) => None,
        }
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(name) => f.write_str(name),
            Self::Fallback(reason) => write!(f, "fallback ({reason:?})"),
            Self::LocalFallback(cause) => write!(f, "local fallback ({cause})"),
        }
    }
}

/// One group's part in a tick.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct GroupReport {
    /// The group's name.
    pub name: String,
    /// Its policy's verdict.
    pub verdict: Verdict,
    /// Its policy's location after the tick.
    pub location: String,
}

/// Why a controller has no output in this tick.
pub type ControllerError = Box<dyn std::error::Error + Send + Sync>;

/// A controller that failed, panicked or is skipped for being late, or a group whose controllers' values do not make up a command.
#[derive(Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The controller's or the group's name.
    pub name: String,
    /// What went wrong.
    pub error: ControllerError,
}
