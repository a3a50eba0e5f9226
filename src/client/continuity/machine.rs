//! The state machine itself. [`Continuity`] says how it is called.

use std::collections::VecDeque;
use std::time::Duration;

use tonic::Code;

use super::backlog::Backlog;
use crate::client::error::Error;
use crate::engine::ease;
use crate::proto::tick_response::Message;
use crate::proto::{Input, Missed, MissedTicks, Open, Opened, Outputs, PolicyChange, Release, TickRequest};

/// Since any fixed moment.
type Time = Duration;

const FIRST_BACKOFF: Duration = Duration::from_millis(20);
const MAX_BACKOFF: Duration = Duration::from_secs(1);
/// Long enough for a TLS handshake over a slow radio.
const DIAL_PATIENCE: Duration = Duration::from_secs(3);
const PATIENCE: Duration = Duration::from_secs(1);
const MAX_IN_FLIGHT: u32 = 64;
/// Small, so that a slow link still answers often.
const CATCH_UP_BYTES: usize = 16 * 1024;
/// A large checkpoint takes its time to send and to open: a second more for each of these.
const BYTES_PER_SECOND: usize = 1 << 20;
const ROUND_TRIP_SAMPLES: usize = 8;

/// What the machine asks its caller to do.
#[derive(Debug)]
pub enum Action {
    /// Give up the stream, and after `delay`, less some jitter, open the one numbered `open.attempt`.
    Dial { replica: usize, open: Box<Open>, delay: Duration, is_old_one_idle: bool },
    /// Send this on the stream that was dialled last.
    Send(Box<TickRequest>),
    /// Keep a connection to this replica ready.
    Prepare { replica: usize, is_urgent: bool },
}

/// How far a step has come.
#[derive(Debug)]
pub enum Progress {
    /// Run the controllers that are not suspended, and `give` their outputs.
    Flags(Vec<bool>),
    /// Apply the release's command, which is also in `applied`.
    Released(Release),
    /// Apply `applied`, for this reason.
    Missed(String),
    /// Likewise, and trying again is no use.
    Failed(Error),
}

/// The vehicle's side of one tick, from its input until it has a command.
struct Step {
    input: Input,
    /// It is missed if it has no flags by then.
    flags_by: Time,
    /// In an outage it does not wait all its time for a stream.
    stream_by: Time,
    /// It is missed if it has no release by then.
    deadline: Time,
    /// The caller has been given the flags. Those of a later stream must not run the controllers again.
    has_flags: bool,
    /// They are kept until the release, as another stream may need them.
    outputs: Option<Outputs>,
}

/// What is known of the stream that was dialled last.
#[derive(Default)]
struct Stream {
    /// The daemon has answered the `Open`.
    is_open: bool,
    /// 0 for a daemon that must be sent missed ticks as Inputs.
    max_message_bytes: usize,
    /// It has heard the end of every tick before this one, and the beginning of every one before `begun`.
    told: u64,
    begun: u64,
    /// It was sent the outputs of the step under way, so the daemon may have released a command.
    has_outputs: bool,
    /// How many `Input` and `Missed` requests it has not answered yet.
    in_flight: u32,
    /// Since when it has been silent while an answer is due.
    owes_since: Option<Time>,
    /// When a request was sent that had no other before it.
    timed_since: Option<Time>,
    /// Its replica has said that it is stopping.
    is_draining: bool,
    /// It is to be left as soon as no step is under way and no answer is due.
    may_move: bool,
    /// Where to go next, if not to the following replica.
    successor: Option<usize>,
}

/// Keeps one vehicle, or one batch, going from stream to stream. A *step* is the vehicle's side of one tick.
///
/// It does nothing by itself. The caller tells it what has happened and when, with times that never go back. After
/// each call the caller carries out the [`actions`](Self::actions), in their order.
///
/// # The order of calls
///
/// 1. [`new`](Self::new) asks for the first stream. Wait until [`has_opened`](Self::has_opened), and give up if
///    [`is_refused`](Self::is_refused).
/// 2. [`begin`](Self::begin) a step, and wait until there is [`progress`](Self::progress) to take.
/// 3. If that is [`Progress::Flags`], run the controllers. Then [`give`](Self::give) their outputs, or
///    [`miss`](Self::miss) the step if they were too slow, and wait for progress again. The machine does not time the
///    controllers, so one of the two calls must come.
/// 4. Any other progress ends the step, and may come in place of the flags. Apply [`applied`](Self::applied), and go
///    back to 2.
///
/// [`skip`](Self::skip) takes the place of 2 and 3 in a step that cannot be sent. A step that runs no controller may
/// `give` straight after `begin`.
///
/// Whoever waits calls [`check_time`](Self::check_time), at the latest at the [`alarm`](Self::alarm). News may come at
/// any point: [`on_message`](Self::on_message) and [`on_end`](Self::on_end) from a stream, [`on_ready`](Self::on_ready)
/// from the replica that is being prepared, [`set_replicas`](Self::set_replicas), [`move_to`](Self::move_to) and
/// [`stall`](Self::stall).
///
/// # The invariant
///
/// Each tick before `next_tick` is in exactly one place: in the checkpoint `open.resume_from`, in the backlog, or in
/// the step under way, in that order. The checkpoint holds no release that the vehicle did not apply. So any stream can
/// be dropped at any time, and a new one can be told all that it needs.
///
/// To keep this true, a stream that has a step's outputs does not outlive that step unless its release was applied.
/// `check_invariant` checks that. Only a daemon can read a checkpoint, so the rest is checked by `simulation.rs`.
pub struct Continuity {
    /// What opens the next stream. It holds the last checkpoint and the version that made it. Its `attempt` is the
    /// number of the present stream, and news of any other is ignored.
    pub open: Open,
    /// What the caller has yet to do, oldest first. The caller takes them out.
    pub actions: VecDeque<Action>,
    /// The latest news of the step. The caller takes it out.
    pub progress: Option<Progress>,
    /// The version of the set that the daemon named last, with its fallback. A missed step eases towards that.
    pub version: PolicyChange,
    /// The command of the last step, or the fallback after a stall.
    pub applied: Vec<f64>,
    /// The tick that the next step will have.
    pub next_tick: u64,
    /// How many checkpoints have come. The state file sees by this that there is a new one.
    pub checkpoints: u64,
    /// Why the last stream was lost or refused. It stays when another has opened.
    pub trouble: Error,
    /// The step under way.
    step: Option<Step>,
    /// The ticks since the checkpoint, in all of which the vehicle applied the fallback by itself.
    pub(super) backlog: Backlog,
    stream: Stream,
    /// The place of the stream's replica among all of them.
    replica: usize,
    /// For each replica, whether its last word was a refusal.
    refusals: Vec<bool>,
    /// Streams in a row that gave no checkpoint.
    failures: u32,
    /// Streams that were given up as silent since a round trip was last measured.
    give_ups: u32,
    /// The session has ended for good. No stream is dialled any more, and each step fails with `trouble`.
    is_fatal: bool,
    /// That of the latest step. It sets how long a stream may be silent.
    budget: Duration,
    /// The last few, newest first.
    round_trips: VecDeque<Duration>,
    /// An old daemon that wakes up may act on an Open that was given up, just after answering a later one.
    strays_until: Time,
}

impl Continuity {
    /// Asks for a stream to the first of `replicas`, of which there is at least one.
    pub fn new(open: Open, replicas: usize, now: Time) -> Self {
        Self {
            actions: [Action::Dial {
                replica: 0,
                open: Box::new(open.clone()),
                delay: Duration::ZERO,
                is_old_one_idle: false,
            }]
            .into(),
            open,
            progress: None,
            version: PolicyChange::default(),
            applied: Vec::new(),
            next_tick: 0,
            checkpoints: 0,
            trouble: Error::Unreachable("the daemon did not answer".into()),
            step: None,
            backlog: Backlog::new(),
            stream: Stream { owes_since: Some(now), ..Stream::default() },
            replica: 0,
            refusals: vec![false; replicas],
            failures: 0,
            give_ups: 0,
            is_fatal: false,
            budget: 4 * PATIENCE,
            round_trips: VecDeque::new(),
            strays_until: Time::ZERO,
        }
    }

    /// Makes room in the backlog for a batch of this many rows.
    pub fn widen(&mut self, rows: usize) {
        self.backlog.widen(rows);
    }

    /// The backlog's entries that hold this tick or later ones.
    pub fn missed_from(&self, tick: u64) -> impl Iterator<Item = &MissedTicks> {
        self.backlog.ticks_from(tick)
    }

    /// The replica of the stream, and whether that is open.
    pub fn replica(&self) -> (usize, bool) {
        (self.replica, self.stream.is_open)
    }

    /// There are now this many replicas, and that of the stream has the place `own`.
    pub fn set_replicas(&mut self, count: usize, own: usize) {
        (self.refusals, self.replica, self.stream.successor) = (vec![false; count], own, None);
        if self.stream.is_open && (count > 1 || self.stream.is_draining) {
            self.actions
                .push_back(Action::Prepare { replica: self.next_replica(), is_urgent: self.stream.is_draining });
        }
    }

    /// Goes to that replica between two steps.
    pub fn move_to(&mut self, replica: usize, now: Time) {
        (self.stream.successor, self.stream.may_move) = (Some(replica), true);
        self.flush(now);
    }

    /// Whether any stream has ever opened, so that the layout and the fallback are known.
    pub fn has_opened(&self) -> bool {
        self.open.reconnecting
    }

    /// Whether waiting is no use: the session has ended for good, or every replica's last word was a refusal.
    pub fn is_refused(&self) -> bool {
        self.is_fatal || self.refusals.iter().all(|&is_refused| is_refused)
    }

    /// The quickest of late, as a slow one says more about the daemon than about the link.
    pub fn round_trip(&self) -> Duration {
        self.round_trips.iter().copied().min().unwrap_or_default()
    }

    /// Begins a step that is to end by `now + budget`, with controllers that usually take `controller_time`.
    pub fn begin(&mut self, values: Vec<f64>, now: Time, budget: Duration, controller_time: Duration) {
        debug_assert!(self.has_opened(), "a step needs the fallback, which comes with the first stream");
        debug_assert!(self.step.is_none(), "a step began before the last one had ended");
        // Flags that come too late for the controllers to finish are as good as none.
        let flags_within =
            budget.saturating_sub(controller_time).max(budget / 4).max(2 * self.round_trip()).min(budget);
        let (flags_by, stream_by, deadline) = (now + flags_within, now + budget / 2, now + budget);
        let input = Input { tick: self.next_tick, values };
        self.step = Some(Step { input, flags_by, stream_by, deadline, has_flags: false, outputs: None });
        (self.next_tick, self.budget) = (self.next_tick.saturating_add(1), budget);
        self.flush(now);
    }

    /// Takes each group's output for the step under way. It does nothing if that has ended meanwhile.
    pub fn give(&mut self, outputs: Vec<Vec<f64>>, now: Time) {
        if let Some(step) = &mut self.step {
            step.outputs = Some(Outputs::new(step.input.tick, outputs));
        }
        self.flush(now);
    }

    /// Ends the step under way with the local fallback.
    pub fn miss(&mut self, cause: &str, now: Time) {
        let Some(Step { input: Input { tick, values }, .. }) = self.step.take() else { return };
        let PolicyChange { fallback, fallback_steps: steps, .. } = &self.version;
        let eased = |(place, &rest): (usize, &f64)| match (self.applied.get(place), steps.get(place)) {
            (Some(&last), Some(&step)) => ease(rest, last, step),
            _ => rest,
        };
        self.applied = fallback.iter().enumerate().map(eased).collect();
        self.backlog.push(MissedTicks { tick, count: 1, values, applied: self.applied.clone() });
        self.progress = Some(if self.is_refused() {
            Progress::Failed(self.trouble.clone())
        } else {
            Progress::Missed(cause.into())
        });
        // The daemon may release a command that the vehicle never applies. That stream's state is then wrong.
        if self.stream.has_outputs {
            self.redial(Error::Unreachable(cause.into()), now);
        }
        self.flush(now);
    }

    /// A step that fails before it has begun.
    pub fn skip(&mut self, values: Vec<f64>, now: Time) {
        debug_assert!(self.step.is_none(), "a step began before the last one had ended");
        let input = Input { tick: self.next_tick, values };
        self.step = Some(Step { input, flags_by: now, stream_by: now, deadline: now, has_flags: false, outputs: None });
        self.next_tick = self.next_tick.saturating_add(1);
        self.miss("the step failed", now);
    }

    /// The vehicle has applied the fallback's constants outside a step's own decision.
    pub fn stall(&mut self) {
        self.applied.clone_from(&self.version.fallback);
        if self.step.is_none() {
            self.backlog.push(MissedTicks {
                tick: self.next_tick,
                count: 0,
                values: Vec::new(),
                applied: self.applied.clone(),
            });
        }
    }

    /// When [`check_time`](Self::check_time) will have something to do.
    pub fn alarm(&self) -> Option<Time> {
        self.step_ends_at().into_iter().chain(self.gives_up_at()).min()
    }

    /// Gives up a stream that has been silent for too long, and misses a step whose time is up.
    pub fn check_time(&mut self, now: Time) {
        if self.gives_up_at().is_some_and(|end| end <= now) {
            let cause = if self.stream.is_open {
                "the daemon has stopped answering"
            } else {
                "the daemon did not answer the Open"
            };
            self.strays_until = if self.stream.is_open { self.strays_until } else { Time::MAX };
            (self.refusals[self.replica], self.give_ups) = (false, self.give_ups.saturating_add(1));
            self.redial(Error::Unreachable(cause.into()), now);
        }
        if self.step_ends_at().is_some_and(|end| end <= now) {
            let cause = match &self.step {
                _ if !self.stream.is_open => &self.trouble.to_string(),
                Some(Step { outputs: None, .. }) => "no flags came within the time budget",
                _ => "no release came within the time budget",
            };
            self.miss(cause, now);
        }
    }

    fn step_ends_at(&self) -> Option<Time> {
        let step = self.step.as_ref()?;
        let is_outage = !self.stream.is_open && self.failures as usize > self.refusals.len();
        match step {
            _ if self.is_refused() => Some(Time::ZERO),
            Step { outputs: Some(_), .. } => Some(step.deadline),
            Step { has_flags: true, .. } => None,
            _ if is_outage => Some(step.flags_by.min(step.stream_by)),
            _ => Some(step.flags_by),
        }
    }

    fn gives_up_at(&self) -> Option<Time> {
        let (since, replicas) = (self.stream.owes_since.filter(|_| !self.is_fatal)?, self.refusals.len() as u32);
        let bulk = Duration::from_secs((self.open.resume_from.len() / BYTES_PER_SECOND) as u64);
        let longest = bulk + if self.stream.is_open { PATIENCE } else { DIAL_PATIENCE };
        if replicas == 1 {
            return Some(since + if self.stream.is_open { longest.max(self.budget) } else { longest });
        }
        // Early enough to repeat the tick elsewhere, unless it is catching up. It grows in case all replicas are that slow.
        let hedge =
            (self.budget / 4).max(3 * self.round_trip()).saturating_mul(1 << (self.give_ups / replicas).min(16));
        Some(since + if self.stream.in_flight > 1 { longest } else { (bulk + hedge).min(longest) })
    }

    /// The stream with this number has brought a message.
    pub fn on_message(&mut self, stream: u64, message: Message, now: Time) {
        if stream != self.open.attempt || self.is_fatal {
            return;
        }
        match message {
            Message::Opened(opened) => self.adopt(opened, now),
            Message::Flags(flags) => {
                self.note_answer(flags.policy_change, now);
                if let Some(step) = self.step.as_mut().filter(|step| step.input.tick == flags.tick && !step.has_flags) {
                    step.has_flags = true;
                    self.progress = Some(Progress::Flags(flags.suspended));
                }
            }
            Message::Release(mut release) => {
                let is_awaited =
                    self.stream.has_outputs && self.step.take_if(|step| step.input.tick == release.tick).is_some();
                // That of a missed tick lacks what the vehicle applied, which only an old daemon is not told.
                if is_awaited || self.stream.max_message_bytes == 0 {
                    self.note_checkpoint(std::mem::take(&mut release.checkpoint), release.tick.saturating_add(1));
                }
                if is_awaited {
                    (self.stream.told, self.stream.has_outputs, self.stream.owes_since) = (self.next_tick, false, None);
                    self.applied.clone_from(&release.command);
                    self.progress = Some(Progress::Released(release));
                }
            }
            Message::CaughtUp(caught_up) => {
                self.note_answer(None, now);
                self.note_checkpoint(caught_up.checkpoint, caught_up.next_tick);
            }
            Message::Draining(_) => {
                self.stream.is_draining = true;
                self.actions.push_back(Action::Prepare { replica: self.next_replica(), is_urgent: true });
            }
            Message::Stall(_) => {}
        }
        self.flush(now);
    }

    /// The replica that was being prepared has said that it serves.
    pub fn on_ready(&mut self, now: Time) {
        self.stream.may_move |= self.stream.is_draining;
        self.flush(now);
    }

    /// The stream with this number has ended, or could not be opened.
    pub fn on_end(&mut self, stream: u64, error: Error, now: Time) {
        if stream != self.open.attempt || self.is_fatal {
            return;
        }
        let code = if let Error::Status(status) = &error { status.code() } else { Code::Unknown };
        let is_rivalry = if self.stream.is_open {
            code == Code::Aborted && self.stream.max_message_bytes == 0
        } else {
            code == Code::AlreadyExists
        };
        let error = if is_rivalry && now < self.strays_until { Error::Unreachable(error.to_string()) } else { error };
        // A refusal to open is tried again, as an operator may remove its cause.
        if error.is_incurable() && (self.stream.is_open || code == Code::Aborted) {
            (self.trouble, self.is_fatal, self.stream) = (error, true, Stream::default());
        } else {
            self.refusals[self.replica] = error.is_incurable();
            self.redial(error, now);
        }
    }

    fn adopt(&mut self, opened: Opened, now: Time) {
        let Opened { policy_set, policy_version, inputs, outputs, fallback, next_tick, tick, fallback_steps, .. } =
            opened;
        if !self.has_opened() {
            self.open.resume_version.clone_from(&policy_version);
            self.applied = opened.last_command;
        }
        self.open =
            Open { policy_set, inputs, outputs, takeover: true, reconnecting: true, ..std::mem::take(&mut self.open) };
        self.version = PolicyChange { policy_version, fallback, tick, fallback_steps, ..PolicyChange::default() };
        self.next_tick = self.next_tick.max(next_tick);
        let max_message_bytes = opened.max_message_bytes.try_into().unwrap_or(usize::MAX);
        self.stream =
            Stream { is_open: true, max_message_bytes, told: next_tick, begun: next_tick, ..Stream::default() };
        self.refusals.fill(false);
        self.strays_until = self.strays_until.min(now + PATIENCE);
        if self.refusals.len() > 1 {
            self.actions.push_back(Action::Prepare { replica: self.next_replica(), is_urgent: false });
        }
    }

    fn note_answer(&mut self, change: Option<PolicyChange>, now: Time) {
        if let Some(since) = self.stream.timed_since.take() {
            // What was measured before a replica was given up may be why it was.
            self.round_trips.truncate(if std::mem::take(&mut self.give_ups) > 0 { 0 } else { ROUND_TRIP_SAMPLES - 1 });
            self.round_trips.push_front(now.saturating_sub(since));
        }
        self.stream.in_flight = self.stream.in_flight.saturating_sub(1);
        self.stream.owes_since = (self.stream.in_flight > 0 || self.stream.has_outputs).then_some(now);
        if let Some(change) = change {
            self.version = change;
        }
    }

    fn note_checkpoint(&mut self, checkpoint: Vec<u8>, next_tick: u64) {
        (self.open.resume_from, self.failures, self.checkpoints) = (checkpoint, 0, self.checkpoints + 1);
        self.open.resume_version.clone_from(&self.version.policy_version);
        self.backlog.forget_before(next_tick);
    }

    /// None of this rests on what a daemon says, so a faulty one cannot make it panic.
    fn check_invariant(&self) {
        let Stream { is_open, has_outputs, in_flight, .. } = self.stream;
        let awaits_release = self.step.as_ref().is_some_and(|step| step.outputs.is_some());
        debug_assert!(!has_outputs || awaits_release, "a stream has outlived the step whose outputs it has");
        debug_assert!(is_open || (in_flight == 0 && !has_outputs), "a stream was sent a request before it opened");
        debug_assert!(!(self.is_fatal && is_open), "a stream is open after the session's end");
        debug_assert!(self.replica < self.refusals.len(), "the stream's replica is not among the replicas");
    }

    /// Tells the stream what it has not heard yet: the missed ticks, and then the step under way.
    fn flush(&mut self, now: Time) {
        self.check_invariant();
        if self.stream.may_move && self.step.is_none() && self.stream.in_flight == 0 {
            self.redial(Error::Unreachable("it is moving to another replica".into()), now);
        }
        if !self.stream.is_open {
            return;
        }
        let live = self.step.as_ref().map_or(self.next_tick, |step| step.input.tick);
        while self.stream.told < live && self.stream.in_flight < MAX_IN_FLIGHT {
            self.report(now);
        }
        let is_due = self.stream.told >= live && self.stream.begun <= live;
        if let Some(input) = self.step.as_ref().filter(|_| is_due).map(|step| step.input.clone()) {
            if self.stream.max_message_bytes > 0 && self.backlog.ends_with_command() {
                self.report(now);
            }
            self.stream.begun = self.next_tick;
            self.request(input, now);
        }
        let outputs = self.step.as_ref().and_then(|step| step.outputs.as_ref());
        if let Some(outputs) = outputs.filter(|_| self.stream.begun > live && !self.stream.has_outputs) {
            self.actions.push_back(Action::Send(Box::new(outputs.clone().into())));
            self.stream.has_outputs = true;
            self.stream.owes_since.get_or_insert(now);
        }
    }

    fn report(&mut self, now: Time) {
        let Stream { told, begun, max_message_bytes, .. } = self.stream;
        // Each part is answered with a checkpoint, which must not be most of the traffic.
        let mut ticks =
            self.backlog.part(told, CATCH_UP_BYTES.max(4 * self.open.resume_from.len()).min(max_message_bytes));
        if let Some(last) = ticks.last().filter(|_| max_message_bytes > 0) {
            self.stream.told = last.tick.saturating_add(last.count);
            return self.request(Missed { ticks }, now);
        }
        if told >= begun {
            let lost = || vec![f64::NAN; self.open.inputs.iter().map(|channel| channel.width()).sum()];
            let values =
                ticks.pop().map(|missed| missed.values).filter(|values| !values.is_empty()).unwrap_or_else(lost);
            self.request(Input { tick: told, values }, now);
        }
        self.stream.told += 1;
    }

    fn request(&mut self, request: impl Into<TickRequest>, now: Time) {
        self.actions.push_back(Action::Send(Box::new(request.into())));
        if self.stream.in_flight == 0 {
            self.stream.timed_since = Some(now);
        }
        self.stream.in_flight += 1;
        self.stream.owes_since.get_or_insert(now);
    }

    fn next_replica(&self) -> usize {
        self.stream.successor.unwrap_or((self.replica + 1) % self.refusals.len())
    }

    fn redial(&mut self, cause: Error, now: Time) {
        // Each replica is tried once without delay.
        let rounds = self.failures.checked_sub(self.refusals.len() as u32);
        let delay = rounds.map_or(Duration::ZERO, |rounds| (FIRST_BACKOFF * (1 << rounds.min(10))).min(MAX_BACKOFF));
        let is_old_one_idle = self.stream.is_open && self.stream.owes_since.is_none();
        (self.replica, self.failures, self.trouble) = (self.next_replica(), self.failures.saturating_add(1), cause);
        self.open.attempt += 1;
        self.stream = Stream { owes_since: Some(now + delay), ..Stream::default() };
        self.actions.push_back(Action::Dial {
            replica: self.replica,
            open: Box::new(self.open.clone()),
            delay,
            is_old_one_idle,
        });
    }
}
