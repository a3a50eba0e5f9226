use std::path::PathBuf;
use std::time::Duration;

use super::fleet::Batch;
use crate::client::controllers::{Callee, Member};
use crate::client::{ControllerError, Endpoint, Error, Values, VehicleBuilder};
use crate::proto::Row;

/// Collects a batch's vehicles, controllers and groups. What it shares with [`VehicleBuilder`] means the same.
#[must_use]
pub struct BatchBuilder {
    common: VehicleBuilder,
    rows: Vec<Row>,
}

impl BatchBuilder {
    pub(super) fn new(rows: Vec<Row>) -> Self {
        let routed_as = rows.first().map(|row| row.vehicle_id.clone()).unwrap_or_default();
        Self { common: VehicleBuilder::new(routed_as), rows }
    }

    /// The set to run.
    pub fn policy_set(self, name: impl Into<String>) -> Self {
        Self { common: self.common.policy_set(name), ..self }
    }

    /// Adds a controller: a function from all rows' inputs to some of the output channels, each row after row. It is
    /// also told the rows in which it is suspended, where what it gives is not read.
    pub fn controller(
        mut self,
        name: impl Into<String>,
        function: impl FnMut(&Values, &[bool]) -> Result<Values, ControllerError> + Send + 'static,
    ) -> Self {
        self.common.members.push(Member::new(name.into(), Callee::OfBatch(Box::new(function))));
        self
    }

    /// Adds a group.
    pub fn group(self, name: impl Into<String>, controllers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { common: self.common.group(name, controllers), ..self }
    }

    /// Declares an input channel, with its length in one row.
    pub fn input(self, name: impl Into<String>, length: u32) -> Self {
        Self { common: self.common.input(name, length), ..self }
    }

    /// Continues from a checkpoint for each vehicle in turn, which is empty for one that starts afresh.
    pub fn resume_from(mut self, checkpoints: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Self {
        self.rows.iter_mut().zip(checkpoints).for_each(|(row, checkpoint)| row.checkpoint = checkpoint.into());
        self
    }

    /// Stores all rows' state in this file. A vehicle that the file has goes on from there, now or when it joins. One that
    /// is refused then has no session for the time being, and the others drive.
    pub fn state_file(self, path: impl Into<PathBuf>) -> Self {
        Self { common: self.common.state_file(path), ..self }
    }

    /// Ends the sessions that these vehicles still have.
    pub fn takeover(self) -> Self {
        Self { common: self.common.takeover(), ..self }
    }

    /// How long connecting keeps trying.
    pub fn connect_timeout(self, timeout: Duration) -> Self {
        Self { common: self.common.connect_timeout(timeout), ..self }
    }

    /// Opens all the sessions, or fails with the first that is refused.
    pub fn connect(self, endpoint: Endpoint) -> Result<Batch, Error> {
        self.connect_any([endpoint])
    }

    /// Like [`connect`](Self::connect), with replicas to fail over between.
    pub fn connect_any(self, endpoints: impl IntoIterator<Item = Endpoint>) -> Result<Batch, Error> {
        let (timeout, state_file) = (self.common.connect_timeout, self.common.state_file.clone());
        let (open, controllers) = self.common.finish()?;
        Batch::connect(endpoints.into_iter().collect(), open, self.rows, controllers, timeout, state_file)
    }
}
