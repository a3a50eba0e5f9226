//! Between the engine's types and the wire's.

use super::{
    CaughtUp, Channel, Draining, Flags, GroupOutput, GroupStatus, Input, Missed, Open, Opened, Outputs, PolicyChange,
    Release, Stall, TickRequest, TickResponse, Verdict, tick_request, tick_response,
};
use crate::engine::{self, BoundManager, Layout};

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
        }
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

macro_rules! envelope {
    ($envelope:ident, $oneof:ident: $($variant:ident),+) => {$(
        impl From<$variant> for $envelope {
            fn from(message: $variant) -> Self {
                Self { message: Some($oneof::Message::$variant(message)) }
            }
        }
    )+};
}

envelope!(TickRequest, tick_request: Open, Input, Outputs, Missed);
envelope!(TickResponse, tick_response: Opened, Flags, Release, Stall, CaughtUp, Draining);
