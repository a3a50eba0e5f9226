//! The session protocol as a state machine. It has no socket, clock, log or metric: requests and the time come as
//! arguments, and answers and events go to an outbox.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::backlog;
use super::fault::Fault;
use super::follower::Follower;
use super::open::{Options, Start};
use super::outbox::{self, Answer, Event, Outcome};
use super::rate::RateLimit;
use super::shadow::{Given, Shadow, release_beside};
use crate::daemon::sets::lineup::{Slot, Version};
use crate::engine::{BoundManager, CannotMove};
use crate::proto::tick_request::Message;
use crate::proto::{FallbackReason, MissedTicks, TickRequest};

pub type Outbox<'a> = outbox::Outbox<'a, Session>;

pub struct Session {
    id: Arc<str>,
    manager: BoundManager,
    follower: Follower,
    options: Options,
    rate: RateLimit,
    /// The number of the last accepted Input.
    last_tick: Option<u64>,
    /// Whether that Input still awaits its Release.
    in_tick: bool,
    /// When silence will need an answer: the fallback in a tick, a Stall between ticks.
    alarm: Option<Instant>,
    /// The ticks for which it releases nothing, to make up for a wait that its version could not take over.
    pause: u32,
    /// Why the last release changed the mode, or empty if it did not.
    cause: Box<str>,
    /// Groups to reset once the tick under way is released.
    resets: Vec<usize>,
    /// The ticks of a `Missed` that are still to be run.
    backlog: Option<VecDeque<MissedTicks>>,
}

impl Session {
    /// Opens on `version`, and follows `slot` from there.
    pub fn open(id: &str, start: Start, options: Options, (slot, version): (Slot, Arc<Version>), now: Instant) -> Self {
        let Start { manager, last_tick, pause, .. } = start;
        Self {
            id: id.into(),
            pause,
            manager,
            follower: Follower::new(slot, version),
            alarm: after(now, options.input_timeout),
            options,
            rate: RateLimit::new(options.max_rate, now),
            last_tick,
            in_tick: false,
            cause: Box::default(),
            resets: Vec::new(),
            backlog: None,
        }
    }

    /// Answers the `Open`, once the session has its place among the others.
    pub fn confirm(&self, out: &mut Outbox<'_>) {
        out.events.event(self, Event::Opened);
        out.answers.answer(self, Answer::Opened);
    }

    pub fn id(&self) -> &Arc<str> {
        &self.id
    }

    pub fn manager(&self) -> &BoundManager {
        &self.manager
    }

    pub fn options(&self) -> &Options {
        &self.options
    }

    pub fn version(&self) -> &Version {
        self.follower.version()
    }

    pub fn waiting_for(&self) -> Option<(&Version, &CannotMove)> {
        self.follower.waiting_for()
    }

    pub fn is_on_candidate(&self) -> bool {
        self.follower.is_on_candidate()
    }

    pub fn shadow(&self) -> Option<(&Shadow, Option<&BoundManager>)> {
        self.follower.shadow().map(|(shadow, understudy)| (shadow, understudy.map(|it| &it.manager)))
    }

    fn in_understudies<T>(&mut self, mut act: impl FnMut(&mut BoundManager) -> T) {
        self.follower.understudies().for_each(|understudy| _ = act(&mut understudy.manager));
    }

    pub fn pause(&self) -> u32 {
        self.pause
    }

    pub fn cause(&self) -> &str {
        &self.cause
    }

    pub fn in_tick(&self) -> bool {
        self.in_tick
    }

    pub fn alarm(&self) -> Option<Instant> {
        self.alarm
    }

    /// The number of the tick under way, or else of the last one.
    pub fn tick(&self) -> u64 {
        self.last_tick.unwrap_or_default()
    }

    pub fn next_tick(&self) -> u64 {
        self.last_tick.map_or(0, |tick| tick.saturating_add(1))
    }

    /// Call it between ticks.
    pub fn checkpoint(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(256);
        self.write_checkpoint(&mut bytes);
        bytes
    }

    /// Like [`checkpoint`](Self::checkpoint), in place of `bytes`.
    pub fn write_checkpoint(&self, bytes: &mut Vec<u8>) {
        self.manager.manager().write_marked_checkpoint(&self.id, self.last_tick, self.pause, bytes);
    }

    /// After a fault the session is over: call [`close_tick`](Self::close_tick), so that no Input stays unanswered.
    pub fn receive(&mut self, request: TickRequest, now: Instant, out: &mut Outbox<'_>) -> Result<(), Fault> {
        match request.message {
            Some(Message::Input(input)) => self.input(input.tick, &input.values, now, out),
            Some(Message::Outputs(outputs)) => {
                let groups: Vec<_> = outputs.groups.iter().map(AsRef::as_ref).collect();
                self.outputs(outputs.tick, &groups, now, out)
            }
            Some(Message::Missed(missed)) => {
                let lowest = if self.in_tick { self.tick() } else { self.next_tick() };
                backlog::check(&missed.ticks, &self.manager, lowest, self.options.max_message_bytes)?;
                self.rate.admit(now).map(|()| self.backlog = Some(missed.ticks.into()))
            }
            other => Err(unexpected("Input or Outputs after the first Open", other.as_ref())),
        }
    }

    /// While it has, call [`work_off`](Self::work_off) rather than give it a request.
    pub fn has_backlog(&self) -> bool {
        self.backlog.is_some()
    }

    /// Runs one missed tick, so that the shell can take turns with other sessions.
    pub fn work_off(&mut self, now: Instant, out: &mut Outbox<'_>) -> Result<(), Fault> {
        let Some(mut backlog) = self.backlog.take() else { return Ok(()) };
        let was_under_way = self.in_tick.then(|| self.tick());
        self.close_tick(FallbackReason::OutputsSkipped, now, out);
        let Some(missed) = backlog.front_mut() else {
            out.answers.answer(self, Answer::CaughtUp);
            return Ok(());
        };
        if missed.count > 0 && was_under_way != Some(missed.tick) {
            if missed.values.is_empty() {
                missed.values = vec![f64::NAN; self.manager.layout().input_width()];
            }
            self.miss(missed.tick, &missed.values, now, out)?;
        }
        if missed.count > 1 {
            (missed.tick, missed.count) = (missed.tick + 1, missed.count - 1);
        } else if let Some(last) = backlog.pop_front().filter(|last| !last.applied.is_empty()) {
            self.note_applied(&last.applied, out);
        }
        self.backlog = Some(backlog);
        Ok(())
    }

    /// Runs a tick that the vehicle has answered by itself. Call it between ticks.
    pub fn miss(&mut self, tick: u64, input: &[f64], now: Instant, out: &mut Outbox<'_>) -> Result<(), Fault> {
        let unheard = &mut Outbox { answers: &mut (), events: out.events };
        self.begin(tick, input, false, now, unheard)?;
        self.close_tick(FallbackReason::OutputsSkipped, now, unheard);
        Ok(())
    }

    /// Takes a finite command of the right length as what the vehicle really applied. Call it between ticks.
    pub fn note_applied(&mut self, command: &[f64], out: &mut Outbox<'_>) {
        self.in_understudies(|understudy| understudy.override_command(command));
        if self.manager.override_command(command) {
            out.events.event(self, Event::Overridden);
        }
    }

    /// Forgets all but the tick number, as at the end of an episode. Call it between ticks.
    pub fn restart(&mut self, out: &mut Outbox<'_>) {
        self.manager.restart();
        self.in_understudies(BoundManager::restart);
        self.pause = 0;
        out.events.event(self, Event::Restarted);
    }

    /// Answers a silence, if one has lasted too long by `now`.
    pub fn check_alarm(&mut self, now: Instant, out: &mut Outbox<'_>) {
        if self.alarm.take_if(|alarm| *alarm <= now).is_none() {
            return;
        }
        if self.in_tick {
            return self.close_tick(FallbackReason::Deadline, now, out);
        }
        self.stall(out);
    }

    pub fn stall(&self, out: &mut Outbox<'_>) {
        out.events.event(self, Event::Stalled);
        out.answers.answer(self, Answer::Stall);
    }

    /// Releases the fallback for the tick under way, if there is one.
    pub fn close_tick(&mut self, reason: FallbackReason, now: Instant, out: &mut Outbox<'_>) {
        self.conclude(None, reason, now, out);
    }

    /// Ends the tick under way, if there is one, with an output for each group or with none at all.
    pub fn conclude(
        &mut self,
        outputs: Option<&[&[f64]]>,
        reason: FallbackReason,
        now: Instant,
        out: &mut Outbox<'_>,
    ) -> Option<Outcome> {
        self.in_tick.then(|| self.release(outputs, reason, now, out).ok())?
    }

    pub fn input(&mut self, tick: u64, input: &[f64], now: Instant, out: &mut Outbox<'_>) -> Result<(), Fault> {
        if let Some(last) = self.last_tick.filter(|&last| tick <= last) {
            return Err(Fault::Invalid(format!("expected a tick number above {last}, got {tick}")));
        }
        self.manager.check_input(input)?;
        self.rate.admit(now)?;
        if self.in_tick {
            self.close_tick(FallbackReason::OutputsSkipped, now, out);
        }
        let is_new_version = self.catch_up(input, out);
        self.begin(tick, input, is_new_version, now, out)
    }

    fn begin(
        &mut self,
        tick: u64,
        input: &[f64],
        is_new_version: bool,
        now: Instant,
        out: &mut Outbox<'_>,
    ) -> Result<(), Fault> {
        out.events.event(self, Event::BeforeTick);
        self.manager.begin(input)?;
        self.follower.understudies().for_each(|understudy| understudy.begin(input));
        (self.last_tick, self.in_tick) = (Some(tick), true);
        self.alarm = after(now, self.options.output_deadline);
        out.events.event(self, Event::TickBegan { input, is_new_version });
        out.answers.answer(self, Answer::Flags { is_new_version });
        Ok(())
    }

    /// True if the session now runs another text.
    fn catch_up(&mut self, input: &[f64], out: &mut Outbox<'_>) -> bool {
        let Some(progress) = self.follower.catch_up(&mut self.manager, &self.id, input) else { return false };
        out.events.event(self, Event::Followed(progress));
        progress.is_new_text
    }

    pub fn outputs(&mut self, tick: u64, outputs: &[&[f64]], now: Instant, out: &mut Outbox<'_>) -> Result<(), Fault> {
        let expected = match self.last_tick {
            Some(current) if self.in_tick && tick == current => {
                return self.release(Some(outputs), FallbackReason::NoEligibleGroup, now, out).map(drop);
            }
            Some(current) if tick <= current => {
                out.events.event(self, Event::LateOutputs);
                // A stream of late outputs is no sign of life.
                self.check_alarm(now, out);
                return self.rate.admit(now);
            }
            Some(current) => format!("Outputs for tick {current}"),
            None => "an Input".to_owned(),
        };
        Err(Fault::Invalid(format!("expected {expected}, got Outputs for tick {tick}, which has not begun")))
    }

    /// `reason` is the one to give if no group is released.
    fn release(
        &mut self,
        outputs: Option<&[&[f64]]>,
        reason: FallbackReason,
        now: Instant,
        out: &mut Outbox<'_>,
    ) -> Result<Outcome, Fault> {
        let (outputs, reason) = if self.pause > 0 { (None, FallbackReason::OutputsSkipped) } else { (outputs, reason) };
        let mode_changed = self.manager.release(outputs)?;
        let reason = if self.manager.released_group().is_some() { FallbackReason::Unspecified } else { reason };
        self.in_tick = false;
        self.alarm = after(now, self.options.input_timeout);
        self.cause = if mode_changed { self.word_cause(reason).into() } else { Box::default() };
        let outcome = Outcome { reason, mode_changed };
        out.events.event(self, Event::Released { outputs, outcome });
        out.answers.answer(self, Answer::Release(outcome));
        self.compare(outputs, now, out);
        self.pause = self.pause.saturating_sub(1);
        self.apply_resets(out);
        if self.options.checkpoints {
            out.answers.answer(self, Answer::Checkpoint);
        }
        Ok(outcome)
    }

    fn word_cause(&self, reason: FallbackReason) -> String {
        match reason {
            FallbackReason::Deadline => "the outputs missed their deadline".to_owned(),
            FallbackReason::OutputsSkipped if self.pause > 0 => {
                format!("for {} more ticks it waits out what the version of its checkpoint held back", self.pause)
            }
            FallbackReason::OutputsSkipped => "the outputs were skipped".to_owned(),
            FallbackReason::Unspecified | FallbackReason::NoEligibleGroup => self.manager.cause(),
        }
    }

    fn compare(&mut self, outputs: Option<&[&[f64]]>, now: Instant, out: &mut Outbox<'_>) {
        let (driver, (shadow, own, others)) = (&self.manager, self.follower.cast_members());
        if shadow.is_none() && others.is_empty() {
            return;
        }
        let unless_suspended = |(&output, is_suspended): (_, bool)| (!is_suspended).then_some(output);
        let given: Option<Given<'_>> =
            outputs.map(|outputs| outputs.iter().zip(driver.suspended()).map(unless_suspended).collect());
        others.into_iter().for_each(|other| _ = release_beside(&mut other.manager, given.as_ref()));
        if let Some(shadow) = shadow {
            let comparison = shadow.release(own.map(|it| &mut it.manager), driver, given.as_ref(), now);
            out.events.event(self, Event::Compared(comparison));
        }
        // Their `last(o)` is what the vehicle got.
        let command = self.manager.borrow_command();
        self.follower.understudies().for_each(|understudy| _ = understudy.manager.override_command(&command));
    }

    pub fn reset_group(&mut self, name: &str, force: bool, out: &mut Outbox<'_>) -> Result<(), Fault> {
        let set = self.manager.set();
        let Some(group) = set.groups().position(|group| group == name) else {
            let groups = set.groups().collect::<Vec<_>>().join(", ");
            return Err(Fault::NotFound(format!("`{}` has no group {name:?}; its groups are: {groups}", set.name())));
        };
        if !force && !self.manager.manager().is_retired(group) {
            return Err(Fault::Misfit(format!("`{name}` is not retired; force the reset if you mean it")));
        }
        out.events.event(self, Event::ResetOrdered { group: name, force });
        if !self.resets.contains(&group) {
            self.resets.push(group);
        }
        if !self.in_tick {
            self.apply_resets(out);
        }
        Ok(())
    }

    fn apply_resets(&mut self, out: &mut Outbox<'_>) {
        while let Some(group) = self.resets.pop() {
            self.manager.reset_group(group);
            let name = self.manager.set().model().groups[group].name.clone();
            self.in_understudies(|understudy| {
                let place = understudy.set().groups().position(|it| *it == *name);
                place.map(|place| understudy.reset_group(place))
            });
            out.events.event(self, Event::GroupReset(&name));
        }
    }
}

/// A limit of more than ten years is none, which also keeps the timer's arithmetic in range.
pub fn after(now: Instant, limit: Option<Duration>) -> Option<Instant> {
    limit.filter(|limit| limit.as_secs() < 315_360_000).map(|limit| now + limit)
}

pub fn unexpected(expected: &str, message: Option<&Message>) -> Fault {
    let found = match message {
        Some(Message::Open(_)) => "a second Open",
        Some(Message::Input(_)) => "Input",
        Some(Message::Outputs(_)) => "Outputs",
        Some(Message::Missed(_)) => "Missed",
        None => "an empty message",
    };
    Fault::Invalid(format!("expected {expected}, got {found}"))
}
