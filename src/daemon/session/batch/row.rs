//! One place in a batch: a session, or what is left of one.

use std::time::Instant;

use tonic::{Code, Status};
use tracing::info;

use crate::daemon::context::Context;
use crate::daemon::session::ending::concluded;
use crate::daemon::session::machine::Session;
use crate::daemon::session::outbox::{Answer, Answers};
use crate::daemon::session::roster::{Ticket, taken_over};
use crate::engine::{BoundManager, ease};
use crate::proto::packed::{DOUBLE, append, doubles};
use crate::proto::{self, FallbackReason, Fallbacks, RowEnd, Rows};

pub enum Row {
    Live(Ticket),
    Ended(Box<Ended>),
}

pub struct Ended {
    /// With its `end`.
    pub saved: proto::Row,
    rest: Rest,
    pub command: Vec<f64>,
}

/// Where a vehicle's command goes when nothing is released, and how fast.
#[derive(Clone)]
pub struct Rest {
    fallback: Vec<f64>,
    steps: Vec<f64>,
}

/// What the sessions have answered. A batch reads the rest off each session itself.
#[derive(Default)]
pub struct Heard {
    pub is_new_version: bool,
}

impl Answers<Session> for Heard {
    fn answer(&mut self, _: &Session, answer: Answer) {
        self.is_new_version |= answer == Answer::Flags { is_new_version: true };
    }
}

impl Rest {
    pub fn of(manager: &BoundManager) -> Self {
        let (fallback, mut steps) = (manager.fallback(), manager.fallback_steps());
        steps.resize(fallback.len(), f64::INFINITY);
        Self { fallback, steps }
    }

    fn append_to(&self, fallbacks: &mut Fallbacks) {
        append(&mut fallbacks.values, &self.fallback);
        append(&mut fallbacks.steps, &self.steps);
    }
}

impl Ended {
    /// A row that has no session when its batch opens. It comes to rest as `rows` has it, or else as `usual` says.
    pub fn new(saved: proto::Row, (rows, index): (&Rows, usize), usual: &Rest) -> Self {
        let width = usual.fallback.len();
        let read = |array: &[u8], is_valid: fn(&f64) -> bool| {
            let values: Vec<_> = doubles(array.chunks_exact(width * DOUBLE).nth(index)?).collect();
            values.iter().all(is_valid).then_some(values)
        };
        let own = rows.fallbacks.as_ref().and_then(|Fallbacks { values, steps }| {
            Some(Rest { fallback: read(values, |it| it.is_finite())?, steps: read(steps, |&it| it >= 0.0)? })
        });
        let rest = own.unwrap_or_else(|| usual.clone());
        Self {
            saved,
            command: read(&rows.last_commands, |it| it.is_finite()).unwrap_or_else(|| rest.fallback.clone()),
            rest,
        }
    }

    pub fn end(&self) -> RowEnd {
        self.saved.end.clone().unwrap_or_default()
    }

    /// The command of one more tick.
    pub fn ease(&mut self) -> &[f64] {
        for ((last, &fallback), &step) in self.command.iter_mut().zip(&self.rest.fallback).zip(&self.rest.steps) {
            *last = ease(fallback, *last, step);
        }
        &self.command
    }
}

/// Whether the refusal of a row may pass, as an operator removes its cause.
pub fn may_pass(end: &RowEnd) -> bool {
    matches!(end.code.into(), Code::FailedPrecondition | Code::ResourceExhausted | Code::PermissionDenied)
}

/// Writes a session's state over `saved`. Call it between ticks.
pub fn save(session: &Session, saved: &mut proto::Row) {
    (**session.id()).clone_into(&mut saved.vehicle_id);
    session.manager().set().version().clone_into(&mut saved.policy_version);
    session.write_checkpoint(&mut saved.checkpoint);
}

impl Row {
    pub fn id(&self) -> &str {
        match self {
            Self::Live(ticket) => &ticket.id,
            Self::Ended(ended) => &ended.saved.vehicle_id,
        }
    }

    /// Its session, unless that is over or has just been taken over.
    #[inline]
    pub fn ticket(&mut self, context: &Context) -> Option<&Ticket> {
        if matches!(self, Self::Live(ticket) if ticket.is_taken_over()) {
            self.end(context, taken_over());
        }
        if let Self::Live(ticket) = self { Some(ticket) } else { None }
    }

    #[cold]
    pub fn end(&mut self, context: &Context, status: Status) {
        let Self::Live(ticket) = self else { return };
        let mut saved = proto::Row { end: Some((&status).into()), ..proto::Row::default() };
        let (_, error) = concluded(context, Some(status));
        let (rest, command) = close(ticket, error.as_deref(), &mut saved);
        *self = Self::Ended(Box::new(Ended { saved, rest, command }));
    }

    /// Frees the vehicle's id, and gives its last state.
    pub fn leave(self, error: Option<&str>) -> proto::Row {
        let mut saved = proto::Row::default();
        match self {
            Self::Live(ticket) => drop(close(&ticket, error, &mut saved)),
            Self::Ended(ended) => saved = ended.saved,
        }
        saved
    }

    pub fn describe(&self, fallbacks: &mut Fallbacks, last_commands: &mut Vec<u8>) {
        match self {
            Self::Live(ticket) => ticket.run(&mut (), |session, _| {
                Rest::of(session.manager()).append_to(fallbacks);
                append(last_commands, &session.manager().borrow_command());
            }),
            Self::Ended(ended) => {
                ended.rest.append_to(fallbacks);
                append(last_commands, &ended.command);
            }
        }
    }
}

/// Gives where the vehicle is to come to rest, and the command that it has.
fn close(ticket: &Ticket, error: Option<&str>, saved: &mut proto::Row) -> (Rest, Vec<f64>) {
    info!(vehicle = &*ticket.id, error, "session closed");
    ticket.run(&mut (), |session, out| {
        let command = session.manager().command();
        session.close_tick(FallbackReason::OutputsSkipped, Instant::now(), out);
        save(session, saved);
        (Rest::of(session.manager()), command)
    })
}
