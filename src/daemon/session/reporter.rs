//! Logs, counts and records what happens in one session.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::SystemTime;

use tracing::{error, info, warn};

use super::follower::Progress;
use super::machine::Session;
use super::outbox::{Event, Events, Outcome};
use super::shadow::Comparison;
use super::wire;
use crate::daemon::observe::mode_changes::ModeChanges;
use crate::daemon::observe::recorder::Tape;
use crate::daemon::observe::set_metrics::{REMOVED, SetMetrics};
use crate::engine::FALLBACK;
use crate::proto::{FallbackReason, Input, ModeChange, Outputs, SessionInfo, WorldMismatch};
use crate::world::{Follower, Mismatch};

const KEPT_CHANGES: usize = 4;

/// While it lives, the session counts as open, and as waiting if it is.
pub struct Reporter {
    metrics: Arc<SetMetrics>,
    /// Those of the version just left, as the next release may count a change from one of its groups.
    left: Option<Arc<SetMetrics>>,
    is_waiting: bool,
    /// False until the first Release, while the previous mode's name may come from a client's checkpoint.
    mode_is_ours: bool,
    /// The claims of this version that it has broken and logged, by their places.
    logged_claims: Vec<usize>,
    mode_changes: Arc<ModeChanges>,
    /// The latest first, without the vehicle and the set.
    pub changes: VecDeque<ModeChange>,
    tape: Option<Box<Tape>>,
    /// `None` if worlds are not watched.
    world: Option<Follower>,
    last_mismatch: Option<Box<WorldMismatch>>,
}

impl Reporter {
    pub fn new(session: &Session, mode_changes: Arc<ModeChanges>, tape: Option<Tape>, watches_worlds: bool) -> Self {
        let metrics = session.version().metrics.clone();
        metrics.sessions.inc();
        Self {
            metrics,
            left: None,
            is_waiting: false,
            mode_is_ours: false,
            logged_claims: Vec::new(),
            mode_changes,
            changes: VecDeque::new(),
            tape: tape.map(Box::new),
            world: watches_worlds.then(Follower::default),
            last_mismatch: None,
        }
    }

    pub fn describe(&self, session: &Session) -> SessionInfo {
        SessionInfo { last_mismatch: self.last_mismatch.as_deref().cloned(), ..wire::describe(session) }
    }

    fn set_waiting(&mut self, is_waiting: bool) {
        self.metrics.waiting_sessions.add(i64::from(is_waiting) - i64::from(self.is_waiting));
        self.is_waiting = is_waiting;
    }

    fn released(&mut self, session: &Session, outputs: Option<&[&[f64]]>, outcome: Outcome) {
        self.metrics.released(session.manager(), outcome.reason);
        session.manager().broken_claims().into_iter().for_each(|claim| self.claim_broken(session, claim));
        // With no outputs, the vehicle may have answered the tick by itself.
        let follower = self.world.as_mut().filter(|_| outputs.is_some());
        if let Some(mismatch) = follower.and_then(|follower| follower.follow(session.manager(), session.tick())) {
            self.mismatched(session, mismatch);
        }
        if outcome.mode_changed {
            self.announce_mode_change(session, outcome.reason);
        }
        (self.mode_is_ours, self.left) = (true, None);
        if let Some(tape) = &mut self.tape {
            let outputs =
                outputs.map(|groups| Outputs::new(session.tick(), groups.iter().map(|it| it.to_vec()).collect()));
            tape.finish(session.manager(), outputs, wire::release(session, outcome, true));
        }
    }

    fn claim_broken(&mut self, session: &Session, place: usize) {
        self.metrics.broken_claims[place].inc();
        if !self.logged_claims.contains(&place) {
            self.logged_claims.push(place);
            let (set, cause) = (session.manager().set(), session.manager().explain_claim(place));
            let (vehicle, claim, version) = (&**session.id(), &*set.model().claims[place].name, set.version());
            error!(vehicle, set = set.name(), version, tick = session.tick(), claim, cause, "claim broken");
        }
    }

    /// A world that is wrong is so again and again, so only the 1st, 10th, 100th and so on are logged.
    fn mismatched(&mut self, session: &Session, mismatch: Mismatch) {
        self.metrics.world_mismatches[mismatch.sensor].inc();
        let (count, tick) = (self.last_mismatch.as_ref().map_or(1, |last| last.count + 1), session.tick());
        let (cause, input, set) = (mismatch.to_string(), mismatch.input, session.manager().set());
        if count == 10_u64.pow(count.ilog10()) {
            let (vehicle, version) = (&**session.id(), set.version());
            warn!(vehicle, set = set.name(), version, tick, input, count, cause, "mismatch with the world");
        }
        self.last_mismatch = Some(Box::new(WorldMismatch { tick, input, cause, count }));
    }

    fn compared(&self, session: &Session, Comparison { agreement, is_news, stranding, broken_claim }: Comparison) {
        let (Some((shadow, own)), manager) = (session.shadow(), session.manager()) else { return };
        self.metrics.rollout.compared(manager.released_group(), shadow.candidate_drives, agreement);
        shadow.trial.count(agreement);
        stranding.into_iter().for_each(|stranding| shadow.trial.note_driven(stranding));
        if let Some(claim) = broken_claim {
            let stable = if shadow.candidate_drives { &shadow.version.set } else { manager.set() };
            let (claim, verb) =
                (&stable.model().claims[claim].name, ["would break", "broke"][usize::from(shadow.candidate_drives)]);
            let (vehicle, tick) = (session.id(), session.tick());
            shadow.trial.note_breach(|| {
                format!("it {verb} the stable version's claim `{claim}`, in tick {tick} of {vehicle:?}")
            });
        }
        if is_news {
            shadow.trial.offer(agreement, || shadow.example(own, manager, session.id(), session.tick()));
        }
    }

    fn announce_mode_change(&mut self, session: &Session, reason: FallbackReason) {
        let (manager, tick) = (session.manager(), session.tick());
        let is_trusted = self.mode_is_ours || manager.previous_group().is_ok();
        let from = if is_trusted { manager.previous_mode() } else { REMOVED };
        let (set, to) = (manager.set().name(), manager.mode().unwrap_or(FALLBACK));
        self.metrics.mode_changed(manager, from);
        let cause = session.cause();
        info!(vehicle = &**session.id(), set, tick, from, to, cause, "mode change");
        let change = ModeChange {
            time: Some(SystemTime::now().into()),
            tick,
            from_mode: from.to_owned(),
            to_mode: to.to_owned(),
            fallback_reason: reason.into(),
            cause: cause.to_owned(),
            ..ModeChange::default()
        };
        self.mode_changes.publish(|| wire::named(&change, session));
        self.changes.truncate(KEPT_CHANGES - 1);
        self.changes.push_front(change);
    }
}

impl Events<Session> for Reporter {
    fn event(&mut self, session: &Session, event: Event<'_>) {
        let (vehicle, set) = (&**session.id(), session.manager().set());
        let has_moved = matches!(event, Event::Followed(Progress { has_moved: true, .. }));
        if has_moved || matches!(event, Event::Overridden | Event::Restarted | Event::Stalled) {
            self.world.iter_mut().for_each(Follower::forget);
        }
        match event {
            Event::Opened => {
                let resumed = session.next_tick() > 0;
                if session.pause() > 0 {
                    warn!(
                        vehicle,
                        set = set.name(),
                        ticks = session.pause(),
                        "session waits out an earlier version's hold"
                    );
                }
                self.metrics.resumes.inc_by(resumed.into());
                info!(vehicle, set = set.name(), version = set.version(), resumed, "session opened");
            }
            Event::Followed(Progress { has_new_state, began_to_wait, .. }) => {
                self.set_waiting(session.waiting_for().is_some());
                self.tape.iter_mut().filter(|_| has_new_state).for_each(|tape| tape.note_override());
                if has_moved {
                    self.logged_claims.clear();
                    self.last_mismatch = None;
                    self.left = Some(std::mem::replace(&mut self.metrics, session.version().metrics.clone()));
                }
                if let Some((new, cause)) = session.waiting_for().filter(|_| began_to_wait) {
                    let (set, version, cause) = (set.name(), new.set.version(), cause.to_string());
                    warn!(vehicle, set, version, cause, "session waits for a new version");
                }
            }
            Event::Compared(comparison) => self.compared(session, comparison),
            Event::BeforeTick => self.tape.iter_mut().for_each(|tape| tape.note_state(session.checkpoint())),
            Event::TickBegan { input, is_new_version } => {
                self.metrics.input_read(session.manager());
                if let Some(tape) = &mut self.tape {
                    tape.begin(
                        Input { tick: session.tick(), values: input.to_vec() },
                        wire::flags(session, is_new_version),
                    );
                }
            }
            Event::Released { outputs, outcome } => self.released(session, outputs, outcome),
            Event::Overridden => self.tape.iter_mut().for_each(|tape| tape.note_override()),
            Event::Restarted => self.tape.iter_mut().for_each(|tape| tape.note_restart()),
            Event::LateOutputs => self.metrics.late_outputs.inc(),
            Event::Stalled => {
                self.metrics.stalls.inc();
                warn!(vehicle, set = set.name(), "no input within input_timeout");
            }
            Event::ResetOrdered { group, force } => {
                warn!(vehicle, set = set.name(), group, force, "group reset by an administrator");
            }
            Event::GroupReset(group) => self.tape.iter_mut().for_each(|tape| tape.note_reset(group)),
        }
    }
}

impl Drop for Reporter {
    fn drop(&mut self) {
        self.set_waiting(false);
        self.metrics.sessions.dec();
    }
}
