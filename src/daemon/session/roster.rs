//! Which vehicles have a session on this replica. Only opening, closing and administration come here, never a tick.

use std::collections::BTreeMap;
use std::ops::{Bound, Deref};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::machine::{Outbox, Session};
use super::outbox::Answers;
use super::reporter::Reporter;
use super::wire;
use crate::proto::SessionInfo;

/// A session, as its stream and the administrators share it.
pub struct Seat {
    /// No other vehicle takes this lock.
    occupant: Mutex<(Session, Reporter)>,
    taken_over: AtomicBool,
    interrupt: CancellationToken,
}

impl Seat {
    /// Lets the session act, with its events reported.
    pub(super) fn run<T>(
        &self,
        answers: &mut dyn Answers<Session>,
        act: impl FnOnce(&mut Session, &mut Outbox<'_>) -> T,
    ) -> T {
        let (session, events) = &mut *self.occupant.lock();
        act(session, &mut Outbox { answers, events })
    }

    pub fn describe(&self) -> SessionInfo {
        wire::describe(&self.occupant.lock().0)
    }

    pub fn reset_group(&self, group: &str, force: bool) -> Result<(), Status> {
        Ok(self.run(&mut (), |session, out| session.reset_group(group, force, out))?)
    }

    pub fn is_taken_over(&self) -> bool {
        self.taken_over.load(Ordering::Acquire)
    }
}

#[derive(Clone)]
pub struct Roster {
    seats: Arc<Mutex<BTreeMap<Arc<str>, Arc<Seat>>>>,
    max_sessions: usize,
}

impl Roster {
    pub fn new(max_sessions: usize) -> Self {
        Self { seats: Arc::default(), max_sessions }
    }

    /// Gives a session its vehicle's id. A later takeover cancels `interrupt`.
    pub(super) fn admit(
        &self,
        session: Session,
        reporter: Reporter,
        takeover: bool,
        interrupt: CancellationToken,
    ) -> Result<Ticket, Status> {
        let id = session.id().clone();
        let seat =
            Arc::new(Seat { occupant: Mutex::new((session, reporter)), taken_over: AtomicBool::new(false), interrupt });
        let mut seats = self.seats.lock();
        match seats.get(&id) {
            Some(holder) if takeover => {
                holder.taken_over.store(true, Ordering::Release);
                holder.interrupt.cancel();
            }
            Some(_) => {
                return Err(Status::already_exists(format!(
                    "the vehicle {id:?} has a session; set takeover to end it"
                )));
            }
            None if seats.len() >= self.max_sessions => {
                let limit = self.max_sessions;
                return Err(Status::resource_exhausted(format!(
                    "the limit of {limit} sessions is reached (max_sessions)"
                )));
            }
            None => {}
        }
        seats.insert(id.clone(), seat.clone());
        Ok(Ticket { id, seat, roster: self.clone() })
    }

    pub fn find(&self, id: &str) -> Option<Arc<Seat>> {
        self.seats.lock().get(id).cloned()
    }

    /// Up to `count` seats whose ids come after `id`.
    pub fn after(&self, id: &str, count: usize) -> Vec<Arc<Seat>> {
        let seats = self.seats.lock();
        seats
            .range::<str, _>((Bound::Excluded(id), Bound::Unbounded))
            .take(count)
            .map(|(_, seat)| seat.clone())
            .collect()
    }
}

/// A stream's hold on its seat. Dropping it frees the vehicle's id.
pub struct Ticket {
    pub id: Arc<str>,
    seat: Arc<Seat>,
    roster: Roster,
}

impl Deref for Ticket {
    type Target = Seat;

    fn deref(&self) -> &Seat {
        &self.seat
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut seats = self.roster.seats.lock();
        if !self.is_taken_over() {
            seats.remove(&self.id);
        }
    }
}
