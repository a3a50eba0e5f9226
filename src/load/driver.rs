//! One stream's tick.

use std::ops::Range;

use tonic::Status;

use super::workload::Workload;
use crate::client::{BatchSession, Session};
use crate::proto::packed::{DOUBLE, append, packed};
use crate::proto::tick_batch_response::Message;
use crate::proto::{BatchGroupOutput, BatchInput, BatchOutputs};

/// With the numbers of its vehicles.
pub enum Driver {
    Single(Box<Session>, u32),
    Batch(Box<BatchSession>, Range<u32>),
}

impl Driver {
    pub fn vehicles(&self) -> u64 {
        if let Self::Batch(_, vehicles) = self { vehicles.len() as u64 } else { 1 }
    }

    /// Gives the number of mode changes.
    pub async fn tick(&mut self, tick: u64, workload: &Workload, pipelined: bool) -> Result<u64, Status> {
        match self {
            Self::Single(session, vehicle) => {
                let mut input = Vec::with_capacity(workload.input_width());
                workload.input(*vehicle, tick, |values| input.extend(values));
                let outputs = vec![workload.output().to_vec(); workload.groups()];
                if pipelined {
                    return Ok(session.pipelined(tick, input, outputs).await?.1.mode_changed.into());
                }
                session.input(tick, input).await?;
                Ok(session.outputs(tick, outputs).await?.mode_changed.into())
            }
            Self::Batch(batch, vehicles) => {
                let mut values = Vec::with_capacity(vehicles.len() * workload.input_width() * DOUBLE);
                vehicles.clone().for_each(|vehicle| workload.input(vehicle, tick, |part| append(&mut values, part)));
                batch.send(BatchInput { tick, values: values.into(), ..BatchInput::default() }).await;
                let values = packed(workload.output()).repeat(vehicles.len()).into();
                let groups = vec![BatchGroupOutput { values, missing: Vec::new() }; workload.groups()];
                if !pipelined {
                    batch.receive().await?;
                }
                batch.send(BatchOutputs { tick, groups }).await;
                loop {
                    let Message::Release(release) = batch.receive().await? else { continue };
                    let changes = release.mode_changed.iter().map(|&changed| u64::from(changed)).sum();
                    return release.ended.values().next().map_or(Ok(changes), |end| Err(end.into()));
                }
            }
        }
    }
}
