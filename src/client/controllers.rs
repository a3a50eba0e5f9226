//! Runs the controllers that a tick needs, and keeps one that is always late from starving the others.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use super::decision::{ControllerError, Decision, Failure};
use super::values::{Values, pack};
use crate::proto::Channel;

const OVERRUNS_TO_SKIP: u32 = 2;
/// In ticks. It doubles each time that the controller is late again.
const FIRST_SKIP: u32 = 10;
const LONGEST_SKIP: u32 = 640;
const TIMED_RUNS: usize = 5;

/// A controller that keeps state, and so wants to know what became of it. Others can be plain closures.
pub trait Controller: Send {
    /// Some of the output channels, from the inputs.
    fn control(&mut self, inputs: &Values) -> Result<Values, ControllerError>;

    /// It ran in the previous step and not in this one, whether for its policy or for an outage.
    fn on_suspend(&mut self) {}

    /// It is about to run, after steps in which it did not. Start from the present, and not from an old target.
    fn on_resume(&mut self) {}

    /// What the vehicle is to apply in this step, whoever drives.
    fn on_release(&mut self, _decision: &Decision) {}
}

pub(super) struct Stateless<F>(pub F);

impl<F: FnMut(&Values) -> Result<Values, ControllerError> + Send> Controller for Stateless<F> {
    fn control(&mut self, inputs: &Values) -> Result<Values, ControllerError> {
        self.0(inputs)
    }
}

/// With the inputs it gets, for each row, whether all of its groups are suspended there.
type BatchController = dyn FnMut(&Values, &[bool]) -> Result<Values, ControllerError> + Send;

pub(super) enum Callee {
    OfVehicle(Box<dyn Controller>),
    OfBatch(Box<BatchController>),
}

pub(super) struct Member {
    pub name: String,
    controller: Callee,
    has_run: bool,
    is_suspended: bool,
    /// In a row.
    overruns: u32,
    skipped_for: u32,
}

impl Member {
    pub fn new(name: String, controller: Callee) -> Self {
        Self { name, controller, has_run: false, is_suspended: false, overruns: 0, skipped_for: 0 }
    }

    fn run(&mut self, inputs: &Values, suspended: impl FnOnce() -> Vec<bool>) -> Result<Values, ControllerError> {
        if self.skipped_for > 0 {
            return Err(format!(
                "it keeps overrunning the time budget, and is skipped for {} more ticks",
                self.skipped_for
            )
            .into());
        }
        self.has_run = true;
        let call = || match &mut self.controller {
            Callee::OfVehicle(controller) => {
                if std::mem::take(&mut self.is_suspended) {
                    controller.on_resume();
                }
                controller.control(inputs)
            }
            Callee::OfBatch(controller) => controller(inputs, &suspended()),
        };
        catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| Err("it panicked".into()))
    }
}

/// When the outputs are due.
pub(super) struct Limits {
    pub deadline: Instant,
    /// What the controllers would have had with prompt flags. Past this it is their fault.
    pub share: Duration,
}

pub(super) struct Controllers {
    members: Vec<Member>,
    /// Each group's name, and its controllers' places in `members`.
    groups: Vec<(String, Vec<usize>)>,
    times: VecDeque<Duration>,
}

impl Controllers {
    pub fn new(members: Vec<Member>, groups: Vec<(String, Vec<usize>)>) -> Self {
        Self { members, groups, times: VecDeque::new() }
    }

    /// A median, so that one slow call is soon forgotten.
    pub fn usual_time(&self) -> Duration {
        let mut times = Vec::from(self.times.clone());
        times.sort();
        times.get(times.len() / 2).copied().unwrap_or_default()
    }

    /// Runs once each controller that a running group needs, and gives each group's output, empty for none.
    /// `None` if the deadline passes first. In a batch `suspended` has the flags of each row in turn.
    pub fn run(
        &mut self,
        inputs: &Values,
        suspended: &[bool],
        channels: &[Channel],
        limits: Limits,
        failures: &mut Vec<Failure>,
    ) -> Option<Vec<Vec<f64>>> {
        let rows = || suspended.chunks_exact(self.groups.len());
        let running = || (0..).zip(&self.groups).map(|(place, group)| rows().any(|row| !row[place]).then_some(group));
        let is_idle =
            |row: &[bool], member| self.groups.iter().zip(row).all(|((_, of), &off)| off || !of.contains(&member));
        let (start, mut results, mut slowest) = (Instant::now(), Vec::new(), (Duration::ZERO, 0));
        let mut now = start;
        for (index, member) in self.members.iter_mut().enumerate() {
            let is_needed = now < limits.deadline && running().flatten().any(|(_, members)| members.contains(&index));
            let result = is_needed.then(|| member.run(inputs, || rows().map(|row| is_idle(row, index)).collect()));
            results.push(result.and_then(|result| {
                result.map_err(|error| failures.push(Failure { name: member.name.clone(), error })).ok()
            }));
            let began = std::mem::replace(&mut now, Instant::now());
            slowest = slowest.max((now - began, index));
        }
        self.times.truncate(TIMED_RUNS - 1);
        self.times.push_front(now - start);
        if now >= limits.deadline {
            if let Some(late) =
                self.members.get_mut(slowest.1).filter(|_| now - start >= limits.share && !limits.share.is_zero())
            {
                late.overruns += 1;
                let doublings = late.overruns.checked_sub(OVERRUNS_TO_SKIP);
                late.skipped_for =
                    doublings.map_or(0, |doublings| (FIRST_SKIP << doublings.min(10)).min(LONGEST_SKIP) + 1);
            }
            return None;
        }
        self.members.iter_mut().filter(|member| member.has_run).for_each(|member| member.overruns = 0);
        let mut output = |(name, members): &(String, Vec<usize>)| {
            let parts: Vec<_> = members.iter().map(|&member| results[member].as_ref()).collect::<Option<_>>()?;
            let failure = |problem| Failure { name: name.clone(), error: format!("output {problem}").into() };
            pack(channels, &parts).map_err(|problem| failures.push(failure(problem))).ok()
        };
        Some(running().map(|group| group.and_then(&mut output).unwrap_or_default()).collect())
    }

    /// Call it at the end of every step, with the decision if it is one vehicle's.
    pub fn conclude(&mut self, mut decision: Option<&mut Decision>) {
        for member in &mut self.members {
            member.skipped_for = member.skipped_for.saturating_sub(1);
            let is_newly_suspended =
                !std::mem::take(&mut member.has_run) && !std::mem::replace(&mut member.is_suspended, true);
            let (Callee::OfVehicle(controller), Some(decision)) = (&mut member.controller, &mut decision) else {
                continue;
            };
            let tell = || {
                if is_newly_suspended {
                    controller.on_suspend();
                }
                controller.on_release(decision);
            };
            if catch_unwind(AssertUnwindSafe(tell)).is_err() {
                decision.failures.push(Failure { name: member.name.clone(), error: "it panicked".into() });
            }
        }
    }
}
