//! What stands between a simulated car's controllers and its wheels.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use tokio::runtime::{Builder, Runtime};

use super::controllers::GROUPS;
use super::lidar::RAYS;
use super::{Command, Sensors};
use crate::client::{Connection, Endpoint, Error, Session};
use crate::engine::{BoundManager, Channel, Layout, Manager, PolicySet};
use crate::proto::{self, Open};

/// The groups by their place in [`GROUPS`], and then the fallback.
pub const MODES: [&str; 4] = [GROUPS[0], GROUPS[1], GROUPS[2], crate::engine::FALLBACK];

fn layout() -> Layout {
    Layout {
        inputs: vec![Channel::new("ranges", RAYS), Channel::new("speed", 1)],
        outputs: vec![Channel::new("steer", 1), Channel::new("accel", 1)],
        groups: GROUPS.map(str::to_owned).into(),
    }
}

fn command(values: &[f64]) -> Result<Command> {
    let [steer, accel] = *values else { bail!("expected a command of two values, got {}", values.len()) };
    Ok(Command { steer, accel })
}

/// A car's manager in this process, in its initial state.
pub fn local_manager(set: &PolicySet) -> Result<BoundManager> {
    BoundManager::new(Manager::new(set), Arc::new(layout()))
        .with_context(|| format!("`{}` does not fit the simulated car", set.name()))
}

/// A connection to a daemon, for a simulation that blocks.
pub struct Remote {
    runtime: Runtime,
    connection: Connection,
}

impl Remote {
    pub fn connect(endpoint: &Endpoint) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        Ok(Self { connection: runtime.block_on(endpoint.connect())?, runtime })
    }

    pub fn open(&self, vehicle_id: String, policy_set: &str) -> Result<Arbiter<'_>> {
        let Layout { inputs, outputs, groups } = layout();
        let [inputs, outputs] = [inputs, outputs].map(|channels| channels.iter().map(proto::Channel::from).collect());
        let policy_set = policy_set.to_owned();
        let open = Open { vehicle_id, policy_set, inputs, outputs, groups, takeover: true, ..Open::default() };
        let session = self.runtime.block_on(self.connection.open(open)).map_err(Error::from)?;
        let version = session.opened().policy_version.clone();
        Ok(Arbiter::Remote { runtime: &self.runtime, session: Box::new(session), version })
    }
}

pub enum Arbiter<'a> {
    /// No manager: the network and full throttle, always.
    Absent,
    Local(Box<BoundManager>),
    Remote {
        runtime: &'a Runtime,
        session: Box<Session>,
        version: String,
    },
}

impl Arbiter<'_> {
    /// The command that is released, and its place in [`MODES`].
    pub fn tick(
        &mut self,
        tick: u64,
        sensors: &Sensors,
        run: impl FnOnce([bool; 3]) -> [Option<Command>; 3],
    ) -> Result<(Command, usize)> {
        let outputs = |suspended: Vec<bool>| -> Result<Vec<Vec<f64>>> {
            let outputs = run(suspended.as_slice().try_into()?);
            Ok(outputs.map(|output| output.map_or_else(Vec::new, |Command { steer, accel }| vec![steer, accel])).into())
        };
        let mode = |group: &str| GROUPS.iter().position(|&name| name == group).unwrap_or(GROUPS.len());
        let (values, mode) = match self {
            Self::Absent => (outputs(vec![false, true, true])?.swap_remove(0), 0),
            Self::Local(vehicle) => {
                let outputs = outputs(vehicle.input(&sensors.values())?)?;
                vehicle.release(Some(&outputs))?;
                (vehicle.command(), mode(vehicle.group()))
            }
            Self::Remote { runtime, session, version } => {
                let flags = runtime.block_on(session.input(tick, sensors.values())).map_err(Error::from)?;
                if let Some(change) = flags.policy_change {
                    *version = change.policy_version;
                }
                let release =
                    runtime.block_on(session.outputs(tick, outputs(flags.suspended)?)).map_err(Error::from)?;
                (release.command, mode(&release.group))
            }
        };
        Ok((command(&values)?, mode))
    }

    /// A tick in which the car reaches no daemon. It applies the fallback's constant values, as the plainest client
    /// would, and reports the tick as lost. `None` if it has no manager to lose.
    pub fn miss(&mut self, tick: u64) -> Result<Option<(Command, usize)>> {
        let fallback = match self {
            Self::Absent => return Ok(None),
            Self::Local(vehicle) => vehicle.fallback(),
            Self::Remote { session, .. } => session.opened().fallback.clone(),
        };
        self.tick(tick, &Sensors { ranges: [f64::NAN; RAYS], speed: f64::NAN }, |_| [None; 3])?;
        Ok(Some((command(&fallback)?, GROUPS.len())))
    }

    pub fn policy_version(&self) -> Option<&str> {
        match self {
            Self::Absent => None,
            Self::Local(vehicle) => Some(vehicle.set().version()),
            Self::Remote { version, .. } => Some(version),
        }
    }

    pub fn close(self) -> Result<()> {
        if let Self::Remote { runtime, session, .. } = self {
            runtime.block_on(session.close()).map_err(Error::from)?;
        }
        Ok(())
    }
}
