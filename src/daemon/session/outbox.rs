//! What a session hands back. Each item comes with the session as it is at that moment, so that nothing is copied
//! or put into words unless the shell wants it.

use super::follower::Progress;
use super::shadow::Comparison;
use crate::proto::FallbackReason;

/// For the vehicle.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Opened,
    Flags {
        is_new_version: bool,
    },
    Release(Outcome),
    /// The state to go with the release before it.
    Checkpoint,
    Stall,
    CaughtUp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outcome {
    pub reason: FallbackReason,
    pub mode_changed: bool,
}

/// For the operator.
#[derive(Debug, Clone, Copy)]
pub enum Event<'a> {
    Opened,
    /// It has tried to get to the version that it is to run.
    Followed(Progress),
    BeforeTick,
    TickBegan {
        input: &'a [f64],
        is_new_version: bool,
    },
    Released {
        outputs: Option<&'a [&'a [f64]]>,
        outcome: Outcome,
    },
    /// That release, with the shadow's.
    Compared(Comparison),
    LateOutputs,
    /// The vehicle applied another command than the last release.
    Overridden,
    Restarted,
    Stalled,
    ResetOrdered {
        group: &'a str,
        force: bool,
    },
    GroupReset(&'a str),
}

pub trait Answers<S> {
    fn answer(&mut self, session: &S, answer: Answer);
}

pub trait Events<S> {
    fn event(&mut self, session: &S, event: Event<'_>);
}

pub struct Outbox<'a, S> {
    pub answers: &'a mut dyn Answers<S>,
    pub events: &'a mut dyn Events<S>,
}

impl<S> Answers<S> for () {
    fn answer(&mut self, _: &S, _: Answer) {}
}

impl<S> Events<S> for () {
    fn event(&mut self, _: &S, _: Event<'_>) {}
}
