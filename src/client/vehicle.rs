//! The control loop's side of a session.

use std::time::Duration;

use super::builder::VehicleBuilder;
use super::controllers::Controllers;
use super::decision::{Decision, Failure, GroupReport, Mode};
use super::dialect::Single;
use super::endpoint::Endpoint;
use super::error::Error;
use super::link::{Link, MAX_WAIT};
use super::values::{Values, pack, salvage};
use super::watchdog::{OnStall, Watchdog};
use crate::proto::{Open, Release};

/// A guarded vehicle: its controllers, and a session that outlives broken connections and replicas.
pub struct Vehicle {
    controllers: Controllers,
    /// The session's layout, and its checkpoint as the last step left it.
    open: Open,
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
        open: Open,
        controllers: Controllers,
        timeout: Duration,
        on_stall: Option<(Duration, OnStall)>,
    ) -> Result<Self, Error> {
        let link = Link::connect(endpoints, open, Single, timeout)?;
        let open = link.shared.read(|machine| machine.open.clone());
        let watchdog = on_stall.map(|(timeout, on_stall)| Watchdog::start(&link.shared, timeout, on_stall));
        Ok(Self { controllers, open, previous_group: None, after_error: None, watchdog, link })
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

    /// The session's state after the last release, for [`VehicleBuilder::resume_from`]. Empty before the first.
    pub fn checkpoint(&self) -> &[u8] {
        &self.open.resume_from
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
            self.open.resume_from.clone_from(&machine.open.resume_from);
            self.open.resume_version.clone_from(&machine.open.resume_version);
            (machine.next_tick - 1, Values::unpack(&self.open.outputs, &machine.applied))
        });
        self.after_error = outcome.is_err().then(|| command.clone());
        let (mode, groups) =
            outcome.clone().unwrap_or_else(|error| (Mode::LocalFallback(error.to_string()), Vec::new()));
        let previous = self.previous_group.replace(mode.group().map(str::to_owned));
        let mode_changed = previous.is_some_and(|previous| previous.as_deref() != mode.group());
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
