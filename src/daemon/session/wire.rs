//! A session's answers and faults as gRPC has them.

use std::collections::VecDeque;

use tonic::Status;

use super::fault::Fault;
use super::machine::Session;
use super::outbox::{Answer, Answers, Outcome};
use crate::proto::tick_response::Message;
use crate::proto::{
    CaughtUp, Flags, GroupInfo, GroupStatus, InvalidInput, ModeChange, Opened, PolicyChange, Release, SessionInfo,
    Shape, Stall, TickResponse,
};

pub type Responses = VecDeque<TickResponse>;

impl Answers<Session> for Responses {
    fn answer(&mut self, session: &Session, answer: Answer) {
        match answer {
            Answer::Opened => {
                let max_message_bytes = session.options().max_message_bytes as u64;
                let opened = Opened::new(session.manager(), session.next_tick());
                self.push_back(Opened { max_message_bytes, shapes: shapes(session), ..opened }.into());
            }
            Answer::CaughtUp => {
                let checkpoint = if session.options().checkpoints { session.checkpoint() } else { Vec::new() };
                self.push_back(CaughtUp { next_tick: session.next_tick(), checkpoint }.into());
            }
            Answer::Flags { is_new_version } => self.push_back(flags(session, is_new_version).into()),
            Answer::Release(outcome) => self.push_back(release(session, outcome, session.options().explain).into()),
            Answer::Stall => self.push_back(Stall { command: session.manager().fallback() }.into()),
            Answer::Checkpoint => {
                if let Some(TickResponse { message: Some(Message::Release(release)) }) = self.back_mut() {
                    release.checkpoint = session.checkpoint();
                }
            }
        }
    }
}

fn shapes(session: &Session) -> Vec<Shape> {
    if session.options().explain { Shape::all(session.manager()) } else { Vec::new() }
}

pub fn flags(session: &Session, is_new_version: bool) -> Flags {
    Flags {
        tick: session.tick(),
        suspended: session.manager().suspended().collect(),
        policy_change: is_new_version
            .then(|| PolicyChange { shapes: shapes(session), ..PolicyChange::new(session.manager()) }),
    }
}

pub fn release(session: &Session, Outcome { reason, mode_changed }: Outcome, explain: bool) -> Release {
    let manager = session.manager();
    Release {
        tick: session.tick(),
        command: manager.command(),
        group: manager.group().to_owned(),
        fallback_reason: reason.into(),
        mode_changed,
        groups: if explain { GroupStatus::all(manager) } else { Vec::new() },
        checkpoint: Vec::new(),
        cause: if explain { session.cause().to_owned() } else { String::new() },
    }
}

pub fn named(change: &ModeChange, session: &Session) -> ModeChange {
    let policy_set = session.manager().set().name().to_owned();
    ModeChange { vehicle_id: session.id().to_string(), policy_set, ..change.clone() }
}

pub fn describe(session: &Session) -> SessionInfo {
    let (set, manager) = (session.manager().set(), session.manager().manager());
    let groups = set.groups().zip(manager.locations()).enumerate().map(|(index, (name, location))| GroupInfo {
        name: name.to_owned(),
        location: location.to_owned(),
        retired: manager.is_retired(index),
    });
    let invalid = session.manager().invalid_inputs().map(|place| {
        let port = &set.model().inputs[place];
        let values = session.manager().last_input()[port.range()].iter();
        let invalid_values = values.filter(|&&value| port.domain.read(value).is_nan()).count() as u32;
        InvalidInput { name: port.name.clone(), invalid_values, length: port.length }
    });
    SessionInfo {
        on_candidate: session.is_on_candidate(),
        invalid_inputs: invalid.collect(),
        changes: Vec::new(),
        last_mismatch: None,
        vehicle_id: session.id().to_string(),
        policy_set: set.name().to_owned(),
        policy_version: set.version().to_owned(),
        mode: session.manager().mode().unwrap_or_default().to_owned(),
        next_tick: session.next_tick(),
        groups: groups.collect(),
        waiting_reason: session.waiting_for().map(|(_, cause)| cause.to_string()).unwrap_or_default(),
    }
}

impl From<Fault> for Status {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Invalid(message) => Self::invalid_argument(message),
            Fault::OverLimit(message) => Self::resource_exhausted(message),
            Fault::Misfit(message) => Self::failed_precondition(message),
            Fault::NotFound(message) => Self::not_found(message),
        }
    }
}
