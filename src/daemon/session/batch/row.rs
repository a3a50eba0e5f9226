//! One place in a batch: a session, or what is left of one.

use std::time::Instant;

use tonic::Status;
use tracing::info;

use super::ended::{Ended, Rest};
use crate::daemon::context::Context;
use crate::daemon::session::ending::concluded;
use crate::daemon::session::fault::Fault;
use crate::daemon::session::machine::Session;
use crate::daemon::session::outbox::{Answer, Answers};
use crate::daemon::session::roster::{Ticket, taken_over};
use crate::proto::packed::append;
use crate::proto::{self, FallbackReason, Fallbacks};

pub enum Row {
    Live(Ticket),
    Ended(Box<Ended>),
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

/// One row's part in a tick that its vehicle has answered by itself.
pub struct MissedTick<'a> {
    pub is_reset: bool,
    /// `None` if it was no tick for this row.
    pub input: Option<&'a [f64]>,
    pub applied: Option<&'a [f64]>,
}

/// Writes a session's state over `saved`. Call it between ticks.
pub fn save(session: &Session, joined: u64, saved: &mut proto::Row) {
    saved.joined = joined;
    (**session.id()).clone_into(&mut saved.vehicle_id);
    session.manager().set().version().clone_into(&mut saved.policy_version);
    session.write_checkpoint(&mut saved.checkpoint);
}

impl Row {
    pub fn id(&self) -> &str {
        match self {
            Self::Live(ticket) => &ticket.id,
            Self::Ended(ended) => ended.id(),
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
        let end = Some((&status).into());
        let (saved, rest) = close(ticket, concluded(context, Some(status)).1.as_deref());
        let mut ended = ticket.run(&mut (), |session, _| {
            Ended::new(proto::Row { end, ..saved }, (session.manager().set().name(), session.manager().layout()), rest)
        });
        // Another program may have had ticks of this vehicle.
        if ticket.is_taken_over() {
            ended.miss(&[], 1);
        }
        *self = Self::Ended(Box::new(ended));
    }

    /// It is one of `rows`.
    pub fn miss(&mut self, context: &Context, tick: MissedTick<'_>, rows: usize, now: Instant) -> Result<(), Fault> {
        self.ticket(context);
        match self {
            Self::Live(ticket) => ticket.run(&mut (), |session, out| {
                if tick.is_reset {
                    session.restart(out);
                }
                tick.input.map_or(Ok(()), |input| session.miss(session.next_tick(), input, now, out))?;
                tick.applied.inspect(|command| session.note_applied(command, out));
                Ok(())
            }),
            Self::Ended(ended) => {
                if tick.is_reset {
                    ended.restart();
                }
                tick.input.inspect(|input| ended.miss(input, rows));
                tick.applied.inspect(|&command| command.clone_into(&mut ended.command));
                Ok(())
            }
        }
    }

    /// Frees the vehicle's id, and gives its last state.
    pub fn leave(self, error: Option<&str>) -> proto::Row {
        match self {
            Self::Live(ticket) => close(&ticket, error).0,
            Self::Ended(ended) => ended.saved(),
        }
    }

    /// Frees the vehicle's id, where nobody is left to take its state.
    pub fn abandon(self, error: Option<&str>) {
        if let Self::Live(ticket) = self {
            end_session(&ticket, error);
        }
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

/// Gives the vehicle's last state, where it is to come to rest, and the command that it has.
fn close(ticket: &Ticket, error: Option<&str>) -> (proto::Row, (Rest, Vec<f64>)) {
    let command = end_session(ticket, error);
    ticket.run(&mut (), |session, _| {
        let mut saved = proto::Row::default();
        save(session, ticket.joined, &mut saved);
        (saved, (Rest::of(session.manager()), command))
    })
}

/// Closes the tick under way, and gives the command that the vehicle had before it.
fn end_session(ticket: &Ticket, error: Option<&str>) -> Vec<f64> {
    info!(vehicle = &*ticket.id, error, "session closed");
    ticket.run(&mut (), |session, out| {
        let command = session.manager().command();
        session.close_tick(FallbackReason::OutputsSkipped, Instant::now(), out);
        command
    })
}
