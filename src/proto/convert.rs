//! Between the engine's types and the wire's.

use tonic::Status;

use super::{
    Channel, GroupOutput, GroupStatus, Opened, PolicyChange, RowEnd, Rows, Shape, TickRequest, Verdict, shape,
    tick_request,
};
use crate::engine::{self, BoundManager, Layout};
use crate::policy::shape::Form;

impl From<&engine::Channel> for Channel {
    fn from(channel: &engine::Channel) -> Self {
        Self { name: channel.name().to_owned(), length: channel.length().try_into().unwrap_or(u32::MAX) }
    }
}

impl From<&Channel> for engine::Channel {
    fn from(channel: &Channel) -> Self {
        Self::new(&channel.name, channel.width())
    }
}

impl From<engine::Verdict> for Verdict {
    fn from(verdict: engine::Verdict) -> Self {
        match verdict {
            engine::Verdict::Eligible => Self::Eligible,
            engine::Verdict::Rejected => Self::Rejected,
            engine::Verdict::Suspended => Self::Suspended,
            engine::Verdict::BadInput => Self::BadInput,
            engine::Verdict::NoOutput => Self::NoOutput,
            engine::Verdict::BadOutput => Self::BadOutput,
            engine::Verdict::Blocked => Self::Blocked,
            engine::Verdict::NotInSet => Self::NotInSet,
        }
    }
}

impl AsRef<[f64]> for GroupOutput {
    fn as_ref(&self) -> &[f64] {
        &self.values
    }
}

impl Channel {
    pub(crate) fn width(&self) -> usize {
        self.length.max(1) as usize
    }
}

impl TickRequest {
    pub(crate) fn is_outputs(&self) -> bool {
        matches!(self.message, Some(tick_request::Message::Outputs(_)))
    }
}

impl Opened {
    pub(crate) fn new(vehicle: &BoundManager, next_tick: u64) -> Self {
        let layout = vehicle.layout();
        Self {
            policy_set: vehicle.set().name().to_owned(),
            policy_version: vehicle.set().version().to_owned(),
            inputs: layout.inputs.iter().map(Channel::from).collect(),
            outputs: layout.outputs.iter().map(Channel::from).collect(),
            groups: layout.groups.clone(),
            fallback: vehicle.fallback(),
            next_tick,
            tick: period(vehicle),
            fallback_steps: vehicle.fallback_steps(),
            max_message_bytes: 0,
            last_command: vehicle.command(),
            shapes: Vec::new(),
        }
    }

    pub(crate) fn layout(&self) -> Layout {
        Layout {
            inputs: self.inputs.iter().map(engine::Channel::from).collect(),
            outputs: self.outputs.iter().map(engine::Channel::from).collect(),
            groups: self.groups.clone(),
        }
    }
}

impl PolicyChange {
    pub(crate) fn new(vehicle: &BoundManager) -> Self {
        Self {
            policy_version: vehicle.set().version().to_owned(),
            fallback: vehicle.fallback(),
            tick: period(vehicle),
            fallback_steps: vehicle.fallback_steps(),
            shapes: Vec::new(),
        }
    }
}

impl Shape {
    pub(crate) fn all(vehicle: &BoundManager) -> Vec<Self> {
        let form = |form: Form| match form {
            Form::Polygon { xs, ys } => shape::Form::Polygon(shape::Polygon { xs, ys }),
            Form::Ring { input, first, step } => shape::Form::Ring(shape::Ring { input, first, step }),
            Form::Arc { speed, turn, wheelbase } => {
                shape::Form::Arc(shape::Arc { speed, turn, wheelbase: wheelbase.unwrap_or_default() })
            }
        };
        let shapes = vehicle.set().model().shapes.iter().cloned();
        shapes.map(|it| Self { name: it.name, form: Some(form(it.form)) }).collect()
    }
}

fn period(vehicle: &BoundManager) -> Option<prost_types::Duration> {
    vehicle.set().tick()?.try_into().ok()
}

impl GroupStatus {
    pub(crate) fn all(vehicle: &BoundManager) -> Vec<Self> {
        let status = |(verdict, location): (engine::Verdict, &str)| Self {
            verdict: Verdict::from(verdict).into(),
            location: location.to_owned(),
        };
        vehicle.statuses().map(status).collect()
    }
}

impl Rows {
    /// Merges a later part into these, as protobuf would.
    pub(crate) fn add(&mut self, part: Self) {
        let replace = |own: &mut Vec<u8>, new: Vec<u8>| *own = if new.is_empty() { std::mem::take(own) } else { new };
        self.rows.extend(part.rows);
        self.next_tick = self.next_tick.max(part.next_tick);
        replace(&mut self.last_commands, part.last_commands);
        if let Some(new) = part.fallbacks {
            let own = self.fallbacks.get_or_insert_default();
            replace(&mut own.values, new.values);
            replace(&mut own.steps, new.steps);
        }
    }
}

impl From<&Status> for RowEnd {
    fn from(status: &Status) -> Self {
        /// It is repeated in every release.
        const MAX_BYTES: usize = 500;
        let message = status.message();
        Self { code: status.code().into(), message: message[..message.floor_char_boundary(MAX_BYTES)].to_owned() }
    }
}

impl From<&RowEnd> for Status {
    fn from(end: &RowEnd) -> Self {
        Self::new(end.code.into(), &end.message)
    }
}

macro_rules! envelope {
    ($envelope:ident, $oneof:ident: $($variant:ident($content:ident)),+) => {$(
        impl From<super::$content> for super::$envelope {
            fn from(message: super::$content) -> Self {
                Self { message: Some(super::$oneof::Message::$variant(message)) }
            }
        }
    )+};
}

envelope!(TickRequest, tick_request: Open(Open), Input(Input), Outputs(Outputs), Missed(Missed));
envelope!(
    TickResponse, tick_response:
    Opened(Opened), Flags(Flags), Release(Release), Stall(Stall), CaughtUp(CaughtUp), Draining(Draining)
);
envelope!(
    TickBatchRequest, tick_batch_request:
    Open(BatchOpen), Input(BatchInput), Outputs(BatchOutputs), Missed(BatchMissed), Regroup(Regroup)
);
envelope!(
    TickBatchResponse, tick_batch_response:
    Opened(BatchOpened), Flags(BatchFlags), Release(BatchRelease), Stall(Stall), CaughtUp(CaughtUp),
    Draining(Draining), Regrouped(Regrouped)
);
