use std::path::PathBuf;
use std::time::Duration;

use super::controllers::{Callee, Controller, Controllers, Member, Stateless};
use super::decision::ControllerError;
use super::endpoint::Endpoint;
use super::error::Error;
use super::link::MAX_WAIT;
use super::values::Values;
use super::vehicle::Vehicle;
use super::watchdog::OnStall;
use crate::proto::{Channel, Open};

/// Collects a vehicle's controllers and groups.
#[must_use]
pub struct VehicleBuilder {
    pub(super) open: Open,
    pub(super) members: Vec<Member>,
    on_stall: Option<(Duration, OnStall)>,
    groups: Vec<(String, Vec<String>)>,
    pub(super) connect_timeout: Duration,
    pub(super) state_file: Option<PathBuf>,
}

impl VehicleBuilder {
    pub(super) fn new(vehicle_id: String) -> Self {
        let instance = rand::random_range(1..=u64::MAX);
        let open =
            Open { vehicle_id, instance, explain: true, checkpoints: true, drain_notice: true, ..Open::default() };
        Self {
            open,
            members: Vec::new(),
            on_stall: None,
            groups: Vec::new(),
            connect_timeout: Duration::from_secs(10),
            state_file: None,
        }
    }

    /// The set to run. It may be left out if the daemon serves just one.
    pub fn policy_set(mut self, name: impl Into<String>) -> Self {
        self.open.policy_set = name.into();
        self
    }

    /// Adds a controller: a function from the inputs to some of the output channels.
    pub fn controller(
        self,
        name: impl Into<String>,
        function: impl FnMut(&Values) -> Result<Values, ControllerError> + Send + 'static,
    ) -> Self {
        self.stateful(name, Stateless(function))
    }

    /// Adds a controller that is told when it is suspended and resumed, and what was released.
    pub fn stateful(mut self, name: impl Into<String>, controller: impl Controller + 'static) -> Self {
        self.members.push(Member::new(name.into(), Callee::OfVehicle(Box::new(controller))));
        self
    }

    /// Calls `on_stall` with the fallback, on another thread, once each time that no step has come for this long, or
    /// a step is this far past its budget. Apply that command there, and return soon.
    pub fn input_timeout(mut self, timeout: Duration, on_stall: impl FnMut(Values) + Send + 'static) -> Self {
        self.open.input_timeout = timeout.min(MAX_WAIT).try_into().ok();
        self.on_stall = (!timeout.is_zero()).then(|| (timeout.min(MAX_WAIT), Box::new(on_stall) as OnStall));
        self
    }

    /// Adds a group, whose controllers together give each output channel once.
    pub fn group(mut self, name: impl Into<String>, controllers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.groups.push((name.into(), controllers.into_iter().map(Into::into).collect()));
        self
    }

    /// Declares an input channel. With none declared, the set's own are sent; declare all that the vehicle has, so
    /// that a later version of the set can use them.
    pub fn input(mut self, name: impl Into<String>, length: u32) -> Self {
        self.open.inputs.push(Channel { name: name.into(), length });
        self
    }

    /// Continues from a [`Vehicle::checkpoint`] instead of starting afresh.
    pub fn resume_from(mut self, checkpoint: impl Into<Vec<u8>>) -> Self {
        self.open.resume_from = checkpoint.into();
        self
    }

    /// Stores the state in this file in every step, and goes on from what an earlier run has left there. That takes the
    /// vehicle over, and the time in between counts as ticks of broken inputs. To start afresh on purpose, delete the file.
    pub fn state_file(self, path: impl Into<PathBuf>) -> Self {
        Self { state_file: Some(path.into()), ..self }
    }

    /// Ends a session that this vehicle still has, as after a crash of its program.
    pub fn takeover(mut self) -> Self {
        self.open.takeover = true;
        self
    }

    /// How long [`connect`](Self::connect) keeps trying. The default is ten seconds.
    pub fn connect_timeout(self, connect_timeout: Duration) -> Self {
        Self { connect_timeout, ..self }
    }

    /// Opens the session, which tells the vehicle its layout and its fallback.
    pub fn connect(self, endpoint: Endpoint) -> Result<Vehicle, Error> {
        self.connect_any([endpoint])
    }

    /// Like [`connect`](Self::connect), to the first of these replicas that answers. The vehicle keeps a connection to
    /// the next one ready, and moves there when its own stops, dies or freezes, in mid-step if need be.
    pub fn connect_any(mut self, endpoints: impl IntoIterator<Item = Endpoint>) -> Result<Vehicle, Error> {
        let (timeout, on_stall, state_file) = (self.connect_timeout, self.on_stall.take(), self.state_file.take());
        let (open, controllers) = self.finish()?;
        Vehicle::connect(endpoints.into_iter().collect(), open, controllers, timeout, on_stall, state_file)
    }

    pub(super) fn finish(self) -> Result<(Open, Controllers), Error> {
        let Self { mut open, members, groups, .. } = self;
        let place = |name: &String| {
            let mut places = members.iter().enumerate().filter(|(_, member)| member.name == *name);
            match (places.next(), places.next()) {
                (Some((place, _)), None) => Ok(place),
                (None, _) => Err(Error::Usage(format!("there is no controller {name:?}"))),
                _ => Err(Error::Usage(format!("there are two controllers {name:?}"))),
            }
        };
        if groups.is_empty() {
            return Err(Error::Usage("a vehicle needs at least one group".into()));
        }
        open.groups = groups.iter().map(|(name, _)| name.clone()).collect();
        let groups =
            groups.into_iter().map(|(name, members)| Ok((name, members.iter().map(place).collect::<Result<_, _>>()?)));
        let groups = groups.collect::<Result<_, Error>>()?;
        Ok((open, Controllers::new(members, groups)))
    }
}
