//! Drives the machine through a seeded world of delay, loss, reloads and dying replicas.
//!
//! The replicas' set keeps a digest of every input, output and applied command, and releases that. So a release is
//! right only if the replica has heard exactly what one uninterrupted session would have.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use tonic::Status;

use super::machine::{Action, Continuity, Progress};
use super::scenarios::opened;
use crate::proto::tick_request::Message as Request;
use crate::proto::tick_response::Message;
use crate::proto::{CaughtUp, Draining, Flags, Open, Opened, PolicyChange, Release};

fn mix(digest: u64, value: f64) -> u64 {
    (digest * 31 + value as u64 + 1) % 1_000_003
}

#[derive(Default)]
struct Session {
    stream: u64,
    digest: u64,
    next_tick: u64,
    is_in_tick: bool,
    is_silent: bool,
    /// When its last answer arrives, as a stream keeps their order.
    busy_until: u64,
}

impl Session {
    fn checkpoint(&self) -> Vec<u8> {
        [self.digest, self.next_tick].into_iter().flat_map(u64::to_le_bytes).collect()
    }

    fn begin(&mut self, tick: u64, input: f64) {
        assert_eq!((tick, self.is_in_tick), (self.next_tick, false));
        (self.digest, self.next_tick) = (mix(self.digest, input), tick + 1);
    }

    fn release(&mut self) -> Message {
        let (tick, command) = (self.next_tick - 1, vec![self.digest as f64]);
        self.is_in_tick = false;
        Message::Release(Release { tick, command, checkpoint: self.checkpoint(), ..Release::default() })
    }

    fn answer(&mut self, request: Request, policy_change: Option<PolicyChange>) -> Vec<Message> {
        match request {
            Request::Input(input) => {
                self.begin(input.tick, input.values[0]);
                self.is_in_tick = true;
                vec![Message::Flags(Flags { tick: input.tick, policy_change, ..Flags::default() })]
            }
            Request::Outputs(outputs) => {
                assert!(self.is_in_tick && outputs.tick + 1 == self.next_tick);
                self.digest = mix(self.digest, outputs.groups[0].values[0]);
                vec![self.release()]
            }
            Request::Missed(missed) => {
                let skipped = self.is_in_tick.then(|| self.release());
                for entry in missed.ticks {
                    if skipped.is_none() || entry.tick + 1 != self.next_tick {
                        self.begin(entry.tick, entry.values[0]);
                    }
                    self.digest = mix(self.digest, entry.applied[0]);
                }
                let caught_up = CaughtUp { next_tick: self.next_tick, checkpoint: self.checkpoint() };
                skipped.into_iter().chain([Message::CaughtUp(caught_up)]).collect()
            }
            Request::Open(_) => unreachable!(),
        }
    }
}

struct World {
    machine: Continuity,
    random: Pcg64,
    now: u64,
    /// How many of a thousand messages meet a fault.
    faults: u32,
    session: Session,
    /// By their time of arrival and their order, with the stream. `None` is its end.
    answers: BTreeMap<(u64, usize), (u64, Option<Message>)>,
    sent: usize,
}

impl World {
    fn post(&mut self, message: Message) {
        let mut message = Some(message);
        let mut delay = self.random.random_range(0..8);
        if self.random.random_ratio(self.faults, 1000) {
            match self.random.random_range(0..4) {
                0 => self.session.is_silent = true,
                1 => message = None,
                2 => delay += self.random.random_range(0..400),
                _ => self.post(Message::Draining(Draining {})),
            }
        }
        if !self.session.is_silent {
            self.session.is_silent = message.is_none();
            (self.session.busy_until, self.sent) = (self.session.busy_until.max(self.now + delay), self.sent + 1);
            self.answers.insert((self.session.busy_until, self.sent), (self.session.stream, message));
        }
    }

    fn version(&mut self) -> PolicyChange {
        let (fallback, fallback_steps) =
            (vec![self.random.random_range(0..9).into()], vec![self.random.random_range(0..9).into()]);
        PolicyChange { fallback, fallback_steps, ..PolicyChange::default() }
    }

    fn pass_a_millisecond(&mut self) {
        while let Some(action) = self.machine.actions.pop_front() {
            match action {
                Action::Dial { open, delay, .. } => {
                    let word = |place: usize| {
                        open.resume_from.as_chunks().0.get(place).map_or(0, |it| u64::from_le_bytes(*it))
                    };
                    let busy_until = self.now + delay.as_millis() as u64;
                    self.session = Session {
                        stream: open.attempt,
                        digest: word(0),
                        next_tick: word(1),
                        busy_until,
                        ..Session::default()
                    };
                    let fallback = self.version().fallback;
                    self.post(Message::Opened(Opened { fallback, ..opened(word(1), false) }));
                }
                Action::Send(request) => {
                    let change = self.random.random_ratio(1, 20).then(|| self.version());
                    self.session
                        .answer(request.message.unwrap(), change)
                        .into_iter()
                        .for_each(|answer| self.post(answer));
                }
                Action::Prepare { .. } => {}
            }
        }
        self.now += 1;
        let now = Duration::from_millis(self.now);
        match self.answers.first_entry().filter(|first| first.key().0 <= self.now).map(|first| first.remove()) {
            Some((stream, Some(message))) => self.machine.on_message(stream, message, now),
            Some((stream, None)) => self.machine.on_end(stream, Status::unavailable("").into(), now),
            None if self.now.is_multiple_of(50) => self.machine.on_ready(now),
            None => {}
        }
        self.machine.check_time(now);
    }

    /// Gives the digest after the step, and whether it got a release.
    fn step(&mut self, digest: u64) -> (u64, bool) {
        let [input, output] = [(); 2].map(|()| f64::from(self.random.random_range(0..100)));
        self.machine.begin(vec![input], Duration::from_millis(self.now), Duration::from_millis(200), Duration::ZERO);
        let (start, mut has_run) = (self.now, false);
        loop {
            match self.machine.progress.take() {
                None => self.pass_a_millisecond(),
                Some(Progress::Flags(_)) => {
                    assert!(!std::mem::replace(&mut has_run, true), "the controllers ran twice");
                    let now = Duration::from_millis(self.now);
                    if self.random.random_ratio(self.faults, 2000) {
                        self.machine.miss("late", now)
                    } else {
                        self.machine.give(vec![vec![output]], now)
                    }
                    self.machine.check_time(now);
                }
                Some(Progress::Released(release)) => {
                    let digest = mix(mix(digest, input), output);
                    assert_eq!(release.command, [digest as f64]);
                    return (digest, true);
                }
                Some(_) => return (mix(mix(digest, input), self.machine.applied[0]), false),
            }
            assert!(self.now <= start + 200, "the step is past its budget");
        }
    }
}

#[test]
fn the_applied_commands_are_those_of_one_uninterrupted_session() {
    let mut steps = HashMap::<bool, u32>::new();
    for seed in 0..200 {
        let (machine, random) =
            (Continuity::new(Open::default(), 1 + seed as usize % 3, Duration::ZERO), Pcg64::seed_from_u64(seed));
        let mut world = World {
            machine,
            random,
            now: 0,
            faults: 0,
            session: Session::default(),
            answers: BTreeMap::new(),
            sent: 0,
        };
        while !world.machine.has_opened() {
            world.pass_a_millisecond();
        }
        let (mut digest, mut is_released) = (0, false);
        for tick in 0..200 {
            world.faults = if tick < 150 { [10, 60, 250][seed as usize / 3 % 3] } else { 0 };
            (digest, is_released) = world.step(digest);
            *steps.entry(is_released).or_default() += 1;
            (0..world.random.random_range(0..20)).for_each(|_| world.pass_a_millisecond());
        }
        assert!(is_released, "seed {seed} did not recover");
    }
    assert!(steps[&true] > 20_000 && steps[&false] > 2000, "{steps:?}");
}
