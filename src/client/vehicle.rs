//! The control loop's side of a session.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use super::builder::VehicleBuilder;
use super::controllers::Controllers;
use super::decision::{Decision, Failure, GroupReport, Mode};
use super::dialect::Single;
use super::endpoint::Endpoint;
use super::error::Error;
use super::lapse::{Lapse, fold_into};
use super::link::{Link, MAX_WAIT};
use super::state::{self, Head, StateFile};
use super::values::{Values, pack, salvage};
use super::watchdog::{OnStall, Watchdog};
use crate::proto::{Open, Release, Row};

/// A guarded vehicle: its controllers, and a session that outlives broken connections and replicas.
pub struct Vehicle {
    controllers: Controllers,
    /// The session's layout, and its version as the last step left it.
    open: Open,
    /// Made when it is first asked for after a step.
    checkpoint: OnceLock<Vec<u8>>,
    state_file: Option<StateFile>,
    /// The last step's verdicts and locations, if there is a state file.
    previous_groups: Vec<GroupReport>,
    /// The last step's group, if there was a step.
    previous_group: Option<Option<String>>,
    /// The command of the last step, if that failed.
    after_error: Option<Values>,
    watchdog: Option<Watchdog>,
    link: Link,
}

impl Vehicle {
    /// Begins to describe the vehicle with this id.
    pub fn builder(vehicle_id: impl Into<String>) -> VehicleBuilder {
        VehicleBuilder::new(vehicle_id.into())
    }

    pub(super) fn connect(
        endpoints: Vec<Endpoint>,
        mut open: Open,
        controllers: Controllers,
        timeout: Duration,
        on_stall: Option<(Duration, OnStall)>,
        path: Option<PathBuf>,
    ) -> Result<Self, Error> {
        if path.is_some() && !open.resume_from.is_empty() {
            return Err(Error::Usage("give state_file or resume_from, and not both".into()));
        }
        let stored = path.as_ref().map(|path| state::load(path, &open.vehicle_id)).transpose()?.flatten();
        if let Some(row) = stored.and_then(|head| Some(head.resume(head.kept.last()?))) {
            (open.resume_from, open.resume_version, open.takeover) = (row.checkpoint, row.policy_version, true);
        }
        let link = Link::connect(endpoints, open, Single, timeout)?;
        let open = link.shared.read(|machine| machine.open.clone());
        let keep = |path: PathBuf| {
            link.shared.tell_both(|machine, single, _| {
                let head = Head::new(&open.vehicle_id, &open.inputs, machine.version.tick, Vec::new());
                StateFile::create(&path, head, machine, single)
            })
        };
        let (state_file, checkpoint, previous_groups) = (path.map(keep).transpose()?, OnceLock::new(), Vec::new());
        let watchdog = on_stall.map(|(timeout, on_stall)| Watchdog::start(&link.shared, timeout, on_stall));
        Ok(Self {
            controllers,
            open,
            checkpoint,
            state_file,
            previous_groups,
            previous_group: None,
            after_error: None,
            watchdog,
            link,
        })
    }

    /// The set's fallback. After a [`step`](Self::step) that returned an error it is what to apply in that tick, eased
    /// by the set's steps.
    pub fn fallback(&self) -> Values {
        let constants =
            || self.link.shared.read(|machine| Values::unpack(&self.open.outputs, &machine.version.fallback));
        self.after_error.clone().unwrap_or_else(constants)
    }

    /// The version of the set that judged the last release.
    pub fn policy_version(&self) -> &str {
        &self.open.resume_version
    }

    /// The session's state after the last step, for [`VehicleBuilder::resume_from`]. Empty before the first. It has the
    /// ticks of an outage too.
    pub fn checkpoint(&self) -> &[u8] {
        self.checkpoint.get_or_init(|| {
            self.link.shared.read(|machine| {
                let Open { vehicle_id, policy_set, inputs, resume_from, .. } = &machine.open;
                let mut rows =
                    [Row { vehicle_id: vehicle_id.clone(), checkpoint: resume_from.clone(), ..Row::default() }];
                fold_into(&mut rows, policy_set, inputs, machine.missed_from(0).map(Lapse::of));
                std::mem::take(&mut rows[0].checkpoint)
            })
        })
    }

    /// Runs one tick, and blocks for at most `budget`, unless a controller itself runs past it.
    ///
    /// If no replica answers in time, the decision is the set's fallback, marked as local. An error is a mistake that
    /// retrying cannot cure: apply the [`fallback`](Self::fallback). Either way the policy hears of the tick. If every
    /// replica refuses to resume the session, steps fail until somebody removes the cause.
    pub fn step(&mut self, inputs: &Values, budget: Duration) -> Result<Decision, Error> {
        let (budget, mut failures) = (budget.min(MAX_WAIT), Vec::new());
        self.watchdog.iter().for_each(|watchdog| watchdog.feed(budget));
        let outcome = self.exchange(inputs, budget, &mut failures);
        self.watchdog.iter().for_each(|watchdog| watchdog.feed(Duration::ZERO));
        let (tick, command) = self.link.shared.read(|machine| {
            self.checkpoint.take();
            self.open.resume_version.clone_from(&machine.open.resume_version);
            (machine.next_tick - 1, Values::unpack(&self.open.outputs, &machine.applied))
        });
        self.after_error = outcome.is_err().then(|| command.clone());
        let (mode, groups) =
            outcome.clone().unwrap_or_else(|error| (Mode::LocalFallback(error.to_string()), Vec::new()));
        let previous = self.previous_group.replace(mode.group().map(str::to_owned));
        let mode_changed = previous.is_some_and(|previous| previous.as_deref() != mode.group());
        if let Some(file) = &mut self.state_file {
            let is_eventful =
                groups.is_empty() || std::mem::replace(&mut self.previous_groups, groups.clone()) != groups;
            self.link.shared.tell_both(|machine, single, _| file.note(machine, single, is_eventful || mode_changed));
        }
        let mut decision = Decision { tick, command, mode, mode_changed, groups, failures };
        self.controllers.conclude(Some(&mut decision));
        outcome.map(|_| decision)
    }

    fn exchange(
        &mut self,
        inputs: &Values,
        budget: Duration,
        failures: &mut Vec<Failure>,
    ) -> Result<(Mode, Vec<GroupReport>), Error> {
        let link = &self.link.shared;
        let values = pack(&self.open.inputs, &[inputs]).map_err(|problem| {
            link.skip(salvage(&self.open.inputs, inputs));
            Error::Usage(format!("input {problem}"))
        })?;
        if let Some(trouble) = self.state_file.as_ref().and_then(StateFile::trouble) {
            link.skip(values);
            return Ok((Mode::LocalFallback(trouble), Vec::new()));
        }
        let outcome = link.exchange(values, (budget, self.controllers.usual_time()), |suspended, limits| {
            self.controllers.run(inputs, suspended, &self.open.outputs, limits, failures)
        })?;
        Ok(outcome.map_or_else(|cause| (Mode::LocalFallback(cause), Vec::new()), |release| self.read(release)))
    }

    fn read(&self, release: Release) -> (Mode, Vec<GroupReport>) {
        let reports = self.open.groups.iter().zip(&release.groups).map(|(name, status)| GroupReport {
            name: name.clone(),
            verdict: status.verdict(),
            location: status.location.clone(),
        });
        let reports = reports.collect();
        (
            if release.group.is_empty() {
                Mode::Fallback(release.fallback_reason())
            } else {
                Mode::Group(release.group)
            },
            reports,
        )
    }
}
