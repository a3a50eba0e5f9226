//! Replays a recording, under the sets that it holds or under another, and compares each decision with the recorded one.

use std::collections::{BTreeMap, HashMap};
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Serialize;

use super::Report;
use super::pace::Pace;
use crate::engine::{BoundManager, Checkpoint, FALLBACK, Manager, Misfit, PolicySet};
use crate::proto::recording::{Occasion, Policy, Session, Tick};
use crate::proto::{GroupStatus, Release};
use crate::trace::jsonl::Line;
use crate::trace::recording::{Event, Reader};
use crate::world::Follower;

/// One session as it is being replayed.
#[derive(Clone)]
struct Replayed {
    vehicle: BoundManager,
    last_tick: Option<u64>,
    is_new: bool,
    follower: Follower,
}

#[derive(Serialize)]
struct ComparedLine<'a> {
    vehicle_id: &'a str,
    tick: u64,
    policy_version: &'a str,
    #[serde(flatten)]
    line: Line<'a>,
    recorded_group: &'a str,
    differs: bool,
}

#[derive(Default)]
pub(crate) struct Playback {
    /// The set to try in place of the recorded ones.
    candidate: Option<PolicySet>,
    only_vehicle: Option<String>,
    shown_vehicle: Option<String>,
    /// By version.
    sets: HashMap<String, PolicySet>,
    /// By number, with `None` for one that is passed over.
    sessions: HashMap<u64, Option<Replayed>>,
    /// Each vehicle's latest session, whose state under the candidate carries over a resume or into a new file.
    latest: HashMap<String, u64>,
    carried: HashMap<String, Replayed>,
    /// By vehicle and by the set's `tick`.
    paces: BTreeMap<(String, Duration), Pace>,
    pub compared_ticks: u64,
    pub differing_ticks: u64,
    passed_over_ticks: u64,
    last_misfit: Option<Misfit>,
    dropped_ticks: u64,
    /// Recorded whole, but after a loss that took their session's state.
    lost_ticks: u64,
}

impl Playback {
    pub fn new(candidate: Option<PolicySet>, only_vehicle: Option<String>) -> Self {
        Self { candidate, only_vehicle, ..Self::default() }
    }

    /// Plays one file. Give several in the order of their writing.
    pub fn play(&mut self, file: impl Read, report: &mut Report<impl Write>) -> Result<()> {
        let outcome = self.play_events(Reader::new(file), report);
        // The next file stands on its own.
        let mut sessions = std::mem::take(&mut self.sessions);
        self.carried =
            self.latest.drain().filter_map(|(id, session)| Some((id, sessions.remove(&session)??))).collect();
        self.sets.clear();
        outcome
    }

    fn play_events(&mut self, mut reader: Reader<impl Read>, report: &mut Report<impl Write>) -> Result<()> {
        let mut has_lost = false;
        while let Some(event) = reader.next_event()? {
            match event {
                Event::Policy(policy) => self.learn(policy)?,
                Event::Session(session)
                    if has_lost && !self.knows(session.opened.as_ref().map_or("", |it| &it.policy_version)) => {}
                Event::Tick(tick, _)
                    if has_lost && !(self.sessions.contains_key(&tick.session) && self.knows(&tick.policy_version)) =>
                {
                    self.sessions.remove(&tick.session);
                    self.lost_ticks += 1;
                }
                Event::Session(session) => {
                    self.begin(&session, report).with_context(|| format!("vehicle {:?}", session.vehicle_id))?;
                }
                Event::Tick(tick, time) => {
                    self.tick(&tick, time, report).with_context(|| format!("vehicle {:?}", tick.vehicle_id))?
                }
                Event::Gap(gap) => {
                    self.dropped_ticks = self.dropped_ticks.saturating_add(gap.dropped_ticks);
                    report.warn(format_args!("gap: {} ticks were not recorded", gap.dropped_ticks))?;
                }
                Event::Lost => {
                    report.warn("a stretch of the file was lost: each session is passed over until its next start")?;
                    self.sessions.clear();
                    has_lost = true;
                }
                Event::CutOff => {
                    report.warn("the file is cut off: it is still being written, or its daemon was killed")?
                }
            }
        }
        Ok(())
    }

    fn learn(&mut self, policy: Policy) -> Result<()> {
        let set =
            PolicySet::compile(&policy.text).map_err(|errors| anyhow!("a recorded set does not load: {errors}"))?;
        ensure!(set.version() == policy.policy_version, "the text of `{}` does not match its version", set.name());
        self.sets.insert(policy.policy_version, set);
        Ok(())
    }

    fn knows(&self, version: &str) -> bool {
        self.sets.contains_key(version)
    }

    fn recorded_set(&self, version: &str) -> Result<&PolicySet> {
        self.sets.get(version).with_context(|| format!("the recording lacks the text of version {version:?}"))
    }

    fn begin(&mut self, session: &Session, report: &mut Report<impl Write>) -> Result<()> {
        let opened = session.opened.as_ref().context("a session has no layout")?;
        let layout = Arc::new(opened.layout());
        let misfit = self.candidate.as_ref().and_then(|set| BoundManager::new(Manager::new(set), layout.clone()).err());
        if misfit.is_some() || self.only_vehicle.as_ref().is_some_and(|id| *id != session.vehicle_id) {
            self.last_misfit = misfit;
            self.sessions.insert(session.session, None);
            return Ok(());
        }
        let checkpoint = Checkpoint::decode(&session.checkpoint)?;
        let earlier = self.latest.insert(session.vehicle_id.clone(), session.session);
        let earlier =
            earlier.and_then(|earlier| self.sessions.get(&earlier)?.as_ref()).or(self.carried.get(&session.vehicle_id));
        let follows_on = matches!(session.occasion(), Occasion::Resumed | Occasion::NewFile | Occasion::GroupReset);
        let earlier = earlier.filter(|earlier| follows_on && earlier.last_tick == checkpoint.last_tick());
        let manager = match (&self.candidate, earlier) {
            (None, _) => checkpoint.resume(self.recorded_set(&opened.policy_version)?)?,
            (Some(_), Some(earlier)) => earlier.vehicle.manager().clone(),
            (Some(set), None) if checkpoint.last_tick().is_none() => Manager::new(set),
            (Some(set), None) => checkpoint.resume(set).or_else(|cause| {
                report.warn(format_args!(
                    "{:?} starts afresh at tick {}: {cause}",
                    session.vehicle_id, opened.next_tick
                ))?;
                anyhow::Ok(Manager::new(set))
            })?,
        };
        let mut vehicle = BoundManager::new(manager, layout)?;
        for name in &session.reset_groups {
            let group = vehicle.set().groups().position(|group| group == name);
            group.inspect(|&group| vehicle.reset_group(group));
        }
        let replayed = Replayed {
            vehicle,
            last_tick: checkpoint.last_tick(),
            is_new: earlier.is_none(),
            follower: Follower::default(),
        };
        self.sessions.insert(session.session, Some(replayed));
        Ok(())
    }

    fn tick(&mut self, tick: &Tick, time: f64, report: &mut Report<impl Write>) -> Result<()> {
        let (input, recorded) = tick.input.as_ref().zip(tick.release.as_ref()).context("a tick is incomplete")?;
        let set = self.candidate.as_ref().map_or_else(|| self.recorded_set(&tick.policy_version), Ok)?.clone();
        let Some(replayed) = self.sessions.get_mut(&tick.session).context("a tick comes before its session")? else {
            self.passed_over_ticks += 1;
            return Ok(());
        };
        let (vehicle, number) = (&mut replayed.vehicle, input.tick);
        let place = format_args!("{:?} tick {number}", tick.vehicle_id);
        if vehicle.set().version() != set.version() {
            vehicle.migrate(&set)?;
            replayed.follower.forget();
            report.say(format_args!("{place}: moves to version {}", set.version()))?;
        }
        let suspended = vehicle.input(&input.values)?;
        let outputs = tick.outputs.as_ref().map(|outputs| outputs.groups.as_slice());
        let changed = vehicle.release(outputs)?;
        replayed.last_tick = Some(number);
        if let Some(period) = set.tick() {
            // A missed tick is recorded when it is reported, and not when it was.
            let time = outputs.map(|_| time);
            self.paces.entry((tick.vehicle_id.clone(), period)).or_default().note(time, Some(period));
        }

        let is_same = releases_the_same(vehicle, recorded)
            && (self.candidate.is_some()
                || (tick.flags.as_ref().is_some_and(|flags| flags.suspended == suspended)
                    && recorded.mode_changed == changed
                    && recorded.groups == GroupStatus::all(vehicle)));
        self.compared_ticks += 1;
        self.differing_ticks += u64::from(!is_same);
        report.count_release(vehicle, changed);
        if let Some(timeline) = &mut report.timeline {
            let (shown, other) = (self.shown_vehicle.get_or_insert_with(|| tick.vehicle_id.clone()), &tick.vehicle_id);
            ensure!(
                shown == other,
                "a report is of one vehicle, and this recording has {shown:?} and {other:?}: choose with --vehicle"
            );
            timeline.note_release(vehicle, Some(time), outputs);
        }
        // Under another set, the vehicle may have had another command than the one that is released now.
        let mismatch = outputs.and_then(|_| replayed.follower.follow(vehicle, number));
        if !is_same {
            replayed.follower.forget();
        }
        let mismatch = report.note_mismatch(place, vehicle, mismatch)?;
        report.json(|| ComparedLine {
            vehicle_id: &tick.vehicle_id,
            tick: number,
            policy_version: set.version(),
            line: Line { mismatch, ..Line::of(vehicle, &input.values, outputs, changed) },
            recorded_group: &recorded.group,
            differs: !is_same,
        })?;
        let is_new = std::mem::take(&mut replayed.is_new);
        if !is_same {
            let was = if recorded.group.is_empty() { FALLBACK } else { &recorded.group }.escape_debug();
            let (now, command) = (vehicle.mode().unwrap_or_default(), vehicle.command());
            let cause = vehicle.cause().replace("; ", "\n    ");
            report.say(format_args!(
                "{place} differs: recorded {was} {:?}, replayed {now} {command:?}\n    {cause}",
                recorded.command
            ))?;
        } else if self.candidate.is_none() && (changed || is_new) {
            report.say_mode(place, vehicle, changed)?;
        }
        Ok(())
    }

    pub fn conclude(&self, report: &mut Report<impl Write>) -> Result<()> {
        let Self { compared_ticks, differing_ticks, passed_over_ticks, dropped_ticks, .. } = self;
        if *dropped_ticks > 0 {
            report.say(format_args!("{dropped_ticks} ticks were not recorded"))?;
        }
        if self.lost_ticks > 0 {
            report.warn(format_args!("{} ticks after a lost stretch could not be replayed", self.lost_ticks))?;
        }
        if *passed_over_ticks > 0 {
            let why = self
                .last_misfit
                .as_ref()
                .map_or("is of that vehicle".to_owned(), |misfit| format!("fits the set: {misfit}"));
            ensure!(*compared_ticks > 0, "no recorded session {why}");
            report.say(format_args!("{passed_over_ticks} ticks of other vehicles or sets were passed over"))?;
        }
        ensure!(*compared_ticks > 0, "the recording holds no tick that can be replayed");
        let mut warnings =
            self.paces.iter().filter_map(|((id, period), pace)| Some((id, pace.clone().warning(Some(*period))?)));
        if let Some((id, warning)) = warnings.next() {
            let others = match warnings.count() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            report.caution(format_args!("vehicle {id:?}{others}: {warning}"))?;
        }
        match &self.candidate {
            Some(set) => report.say(format_args!(
                "`{}` would have decided otherwise in {differing_ticks} of {compared_ticks} ticks",
                set.name()
            ))?,
            None if *differing_ticks == 0 => {
                report.say(format_args!("all {compared_ticks} recorded decisions were reproduced"))?
            }
            None => report
                .warn(format_args!("{differing_ticks} of {compared_ticks} recorded decisions were not reproduced"))?,
        }
        Ok(())
    }
}

fn releases_the_same(vehicle: &BoundManager, recorded: &Release) -> bool {
    vehicle.group() == recorded.group
        && vehicle
            .command()
            .iter()
            .map(|value| value.to_bits())
            .eq(recorded.command.iter().map(|value| value.to_bits()))
}
