//! The session protocol as a state machine. It has no socket and no clock: messages and the time come as
//! arguments, and answers go into a queue.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use tonic::Status;
use tracing::{info, warn};

use super::follower::Follower;
use super::open::{self, Options};
use super::rate::RateLimit;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::observe::metrics::SetMetrics;
use crate::daemon::observe::recorder::Tape;
use crate::engine::{BoundManager, FALLBACK, TickError};
use crate::proto::tick_request::Message;
use crate::proto::{
    FallbackReason, Flags, GroupInfo, GroupStatus, Input, ModeChange, Open, Opened, Outputs, PolicyChange, Release,
    SessionInfo, Stall, TickRequest, TickResponse,
};

pub type Answers = VecDeque<TickResponse>;

pub struct Session {
    id: Arc<str>,
    context: Arc<Context>,
    vehicle: BoundManager,
    follower: Follower,
    options: Options,
    rate: RateLimit,
    /// The number of the last accepted Input.
    last_tick: Option<u64>,
    /// Whether that Input still awaits its Release.
    in_tick: bool,
    /// When silence will need an answer: the fallback in a tick, a Stall between ticks.
    alarm: Option<Instant>,
    /// False until the first Release, while the previous mode's name may come from a client's checkpoint.
    mode_is_ours: bool,
    /// Groups to reset once the tick under way is released.
    resets: Vec<usize>,
    tape: Option<Box<Tape>>,
}

impl Session {
    /// Begins a session from a stream's first message, and says whether it asks to take over.
    pub fn open(
        context: &Arc<Context>,
        grant: &Grant,
        request: TickRequest,
        now: Instant,
    ) -> Result<(Self, bool), Status> {
        let open: Open = match request.message {
            Some(Message::Open(open)) => open,
            other => return Err(unexpected("Open as the first message", other.as_ref())),
        };
        let options = open::validate(&open)?;
        grant.check(&open.vehicle_id)?;
        let slot = context.registry.find(&open.policy_set)?;
        let version = slot.load_full();
        let (vehicle, last_tick) = open::vehicle(&open, &version)?;
        let id: Arc<str> = open.vehicle_id.into();
        let session = Self {
            tape: context.recorder.as_ref().map(|recorder| Box::new(recorder.tape(&id, !open.resume_from.is_empty()))),
            id,
            context: context.clone(),
            vehicle,
            follower: Follower::new(slot, version),
            alarm: after(now, options.input_timeout),
            options,
            rate: RateLimit::new(context.settings.max_ticks_per_second, now),
            last_tick,
            in_tick: false,
            mode_is_ours: false,
            resets: Vec::new(),
        };
        Ok((session, open.takeover))
    }

    /// Answers the `Open`, once the session has its place among the others.
    pub fn confirm(&self, answers: &mut Answers) {
        let (set, resumed) = (self.vehicle.set(), self.last_tick.is_some());
        if resumed {
            self.metrics().resumes.inc();
        }
        info!(vehicle = &*self.id, set = set.name(), version = set.version(), resumed, "session opened");
        answers.push_back(Opened::new(&self.vehicle, self.next_tick()).into());
    }

    pub fn id(&self) -> &Arc<str> {
        &self.id
    }

    pub fn metrics(&self) -> &SetMetrics {
        &self.follower.version().metrics
    }

    pub fn in_tick(&self) -> bool {
        self.in_tick
    }

    pub fn alarm(&self) -> Option<Instant> {
        self.alarm
    }

    fn next_tick(&self) -> u64 {
        self.last_tick.map_or(0, |tick| tick.saturating_add(1))
    }

    /// After an error the session is over: call [`close_tick`](Self::close_tick), so that no Input stays unanswered.
    pub fn receive(&mut self, request: TickRequest, now: Instant, answers: &mut Answers) -> Result<(), Status> {
        match request.message {
            Some(Message::Input(input)) => self.input(input, now, answers),
            Some(Message::Outputs(outputs)) => self.outputs(outputs, now, answers),
            other => Err(unexpected("Input or Outputs after the first Open", other.as_ref())),
        }
    }

    /// Answers a silence, if one has lasted too long by `now`.
    pub fn check_alarm(&mut self, now: Instant, answers: &mut Answers) {
        if self.alarm.take_if(|alarm| *alarm <= now).is_none() {
            return;
        }
        if self.in_tick {
            return self.close_tick(FallbackReason::Deadline, now, answers);
        }
        self.metrics().stalls.inc();
        warn!(vehicle = &*self.id, set = self.vehicle.set().name(), "no input within input_timeout");
        answers.push_back(Stall { command: self.vehicle.fallback() }.into());
    }

    /// Releases the fallback for the tick under way, if there is one.
    pub fn close_tick(&mut self, reason: FallbackReason, now: Instant, answers: &mut Answers) {
        if let Ok(release) = self.release(None, reason, now) {
            answers.push_back(release.into());
        }
    }

    fn input(&mut self, input: Input, now: Instant, answers: &mut Answers) -> Result<(), Status> {
        let tick = input.tick;
        if let Some(last) = self.last_tick.filter(|&last| tick <= last) {
            return Err(Status::invalid_argument(format!("expected a tick number above {last}, got {tick}")));
        }
        self.vehicle.check_input(&input.values).map_err(invalid)?;
        self.rate.admit(now)?;
        if self.in_tick {
            self.close_tick(FallbackReason::OutputsSkipped, now, answers);
        }

        let policy_change =
            self.follower.catch_up(&mut self.vehicle, &self.id).then(|| PolicyChange::new(&self.vehicle));
        let state_before = self.tape.is_some().then(|| self.checkpoint());
        let flags = Flags { tick, suspended: self.vehicle.input(&input.values).map_err(invalid)?, policy_change };
        if let Some((tape, state_before)) = self.tape.as_mut().zip(state_before) {
            tape.begin(state_before, input, flags.clone());
        }
        (self.last_tick, self.in_tick) = (Some(tick), true);
        self.alarm = after(now, self.options.output_deadline);
        answers.push_back(flags.into());
        Ok(())
    }

    fn outputs(&mut self, outputs: Outputs, now: Instant, answers: &mut Answers) -> Result<(), Status> {
        let tick = outputs.tick;
        match self.last_tick {
            Some(current) if self.in_tick && tick == current => {
                let release = self.release(Some(outputs), FallbackReason::NoEligibleGroup, now).map_err(invalid)?;
                answers.push_back(release.into());
                Ok(())
            }
            Some(current) if tick <= current => {
                self.metrics().late_outputs.inc();
                // A stream of late outputs is no sign of life.
                self.check_alarm(now, answers);
                self.rate.admit(now)
            }
            Some(current) => Err(Status::invalid_argument(format!(
                "expected Outputs for tick {current}, got Outputs for tick {tick}, which has not begun"
            ))),
            None => Err(Status::invalid_argument(format!(
                "expected an Input, got Outputs for tick {tick}, which has not begun"
            ))),
        }
    }

    /// `reason` is the one to give if no group is released.
    fn release(
        &mut self,
        outputs: Option<Outputs>,
        reason: FallbackReason,
        now: Instant,
    ) -> Result<Release, TickError> {
        let mode_changed = self.vehicle.release(outputs.as_ref().map(|outputs| outputs.groups.as_slice()))?;
        let tick = self.last_tick.unwrap_or_default();
        let reason = if self.vehicle.released_group().is_some() { FallbackReason::Unspecified } else { reason };
        self.metrics().released(&self.vehicle, reason);
        if mode_changed {
            self.announce_mode_change(tick, reason);
        }
        (self.in_tick, self.mode_is_ours) = (false, true);
        self.alarm = after(now, self.options.input_timeout);

        let mut release = Release {
            tick,
            command: self.vehicle.command(),
            group: self.vehicle.group().to_owned(),
            fallback_reason: reason.into(),
            mode_changed,
            ..Release::default()
        };
        if let Some(tape) = &mut self.tape {
            tape.finish(&self.vehicle, outputs, release.clone());
        }
        if self.options.explain {
            release.groups = GroupStatus::all(&self.vehicle);
        }
        self.apply_resets();
        if self.options.checkpoints {
            release.checkpoint = self.checkpoint();
        }
        Ok(release)
    }

    /// Call it between ticks.
    fn checkpoint(&self) -> Vec<u8> {
        self.vehicle.manager().checkpoint(&self.id, self.last_tick).unwrap_or_default()
    }

    fn announce_mode_change(&self, tick: u64, reason: FallbackReason) {
        let (vehicle, set) = (&self.vehicle, self.vehicle.set().name());
        let is_trusted = self.mode_is_ours || vehicle.previous_group().is_ok();
        let from = if is_trusted { vehicle.previous_mode() } else { "(removed)" };
        let to = vehicle.mode().unwrap_or(FALLBACK);
        self.metrics().mode_changed(vehicle, from);
        let cause = match reason {
            FallbackReason::Deadline => "the outputs missed their deadline".to_owned(),
            FallbackReason::OutputsSkipped => "the outputs were skipped".to_owned(),
            FallbackReason::Unspecified | FallbackReason::NoEligibleGroup => vehicle.cause(),
        };
        info!(vehicle = &*self.id, set, tick, from, to, cause, "mode change");
        self.context.mode_changes.publish(|| ModeChange {
            time: Some(SystemTime::now().into()),
            vehicle_id: self.id.to_string(),
            policy_set: set.to_owned(),
            tick,
            from_mode: from.to_owned(),
            to_mode: to.to_owned(),
            fallback_reason: reason.into(),
            cause,
        });
    }

    pub fn reset_group(&mut self, name: &str, force: bool) -> Result<(), Status> {
        let set = self.vehicle.set();
        let Some(group) = set.groups().position(|group| group == name) else {
            let groups = set.groups().collect::<Vec<_>>().join(", ");
            return Err(Status::not_found(format!("`{}` has no group {name:?}; its groups are: {groups}", set.name())));
        };
        if !force && !self.vehicle.manager().is_retired(group) {
            return Err(Status::failed_precondition(format!(
                "`{name}` is not retired; force the reset if you mean it"
            )));
        }
        warn!(vehicle = &*self.id, set = set.name(), group = name, force, "group reset by an administrator");
        if !self.resets.contains(&group) {
            self.resets.push(group);
        }
        if !self.in_tick {
            self.apply_resets();
        }
        Ok(())
    }

    fn apply_resets(&mut self) {
        while let Some(group) = self.resets.pop() {
            self.vehicle.reset_group(group);
            self.tape.iter_mut().for_each(|tape| tape.note_reset(&self.vehicle.set().model().groups[group].name));
        }
    }

    pub fn describe(&self) -> SessionInfo {
        let (set, manager) = (self.vehicle.set(), self.vehicle.manager());
        let groups = set.groups().zip(manager.locations()).enumerate().map(|(index, (name, location))| GroupInfo {
            name: name.to_owned(),
            location: location.to_owned(),
            retired: manager.is_retired(index),
        });
        SessionInfo {
            vehicle_id: self.id.to_string(),
            policy_set: set.name().to_owned(),
            policy_version: set.version().to_owned(),
            mode: self.vehicle.mode().unwrap_or_default().to_owned(),
            next_tick: self.next_tick(),
            groups: groups.collect(),
            waiting_reason: self.follower.waiting_reason().map(ToString::to_string).unwrap_or_default(),
        }
    }
}

/// A limit of more than ten years is none, which also keeps the timer's arithmetic in range.
fn after(now: Instant, limit: Option<Duration>) -> Option<Instant> {
    limit.filter(|limit| limit.as_secs() < 315_360_000).map(|limit| now + limit)
}

fn invalid(error: TickError) -> Status {
    Status::invalid_argument(error.to_string())
}

fn unexpected(expected: &str, message: Option<&Message>) -> Status {
    let found = match message {
        Some(Message::Open(_)) => "a second Open",
        Some(Message::Input(_)) => "Input",
        Some(Message::Outputs(_)) => "Outputs",
        None => "an empty message",
    };
    Status::invalid_argument(format!("expected {expected}, got {found}"))
}
