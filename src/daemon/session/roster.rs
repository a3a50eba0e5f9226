//! Which vehicles have a session on this replica. Only opening, closing and administration come here, never a tick.

use std::collections::BTreeMap;
use std::ops::{Bound, Deref};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::machine::{Outbox, Session};
use super::outbox::Answers;
use super::reporter::Reporter;
use super::succession::Succession;
use super::wire;
use crate::proto::{Open, SessionInfo};

/// How a stream learns that a session of its has been taken over.
#[derive(Clone)]
pub enum Bell {
    Stream(CancellationToken),
    Batch(Arc<Notify>),
}

/// A session, as its stream and the administrators share it.
pub struct Seat {
    /// No other vehicle takes this lock.
    occupant: Mutex<(Session, Reporter)>,
    instance: u64,
    /// As `Row.joined`.
    pub joined: u64,
    taken_over: AtomicBool,
    bell: Bell,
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
        let (session, reporter) = &*self.occupant.lock();
        reporter.describe(session)
    }

    pub fn describe_with_changes(&self) -> SessionInfo {
        let (session, reporter) = &*self.occupant.lock();
        let changes = reporter.changes.iter().map(|change| wire::named(change, session)).collect();
        SessionInfo { changes, ..reporter.describe(session) }
    }

    pub fn reset_group(&self, group: &str, force: bool) -> Result<(), Status> {
        Ok(self.run(&mut (), |session, out| session.reset_group(group, force, out))?)
    }

    pub fn is_taken_over(&self) -> bool {
        self.taken_over.load(Ordering::Acquire)
    }
}

type Seats = BTreeMap<Arc<str>, Arc<Seat>>;

#[derive(Clone)]
pub struct Roster {
    seats: Arc<Mutex<Seats>>,
    /// Taken only while `seats` is held.
    succession: Arc<Mutex<Succession>>,
    max_sessions: usize,
}

impl Roster {
    pub fn new(max_sessions: usize) -> Self {
        Self {
            seats: Arc::default(),
            succession: Arc::new(Mutex::new(Succession::new(max_sessions.saturating_mul(2)))),
            max_sessions,
        }
    }

    /// Gives a session its vehicle's id.
    pub(super) fn admit(
        &self,
        session: Session,
        reporter: Reporter,
        (open, joined): (&Open, u64),
        bell: Bell,
    ) -> Result<Ticket, Status> {
        let id = session.id().clone();
        let seat = Arc::new(Seat {
            occupant: Mutex::new((session, reporter)),
            instance: open.instance,
            joined,
            taken_over: AtomicBool::new(false),
            bell,
        });
        let mut seats = self.seats.lock();
        if let Some(holder) = self.holder_to_evict(&seats, (open, joined))? {
            holder.taken_over.store(true, Ordering::Release);
            match &holder.bell {
                Bell::Stream(interrupt) => interrupt.cancel(),
                Bell::Batch(sweep) => sweep.notify_one(),
            }
        }
        self.succession.lock().note(&id, (open, joined));
        seats.insert(id.clone(), seat.clone());
        Ok(Ticket { id, seat, roster: self.clone() })
    }

    /// Whether [`admit`](Self::admit) would succeed, and then whether it would take a seat that is free now.
    pub(super) fn vet(&self, applicant: (&Open, u64)) -> Result<bool, Status> {
        Ok(self.holder_to_evict(&self.seats.lock(), applicant)?.is_none())
    }

    /// Fails unless this many more sessions have room.
    pub(super) fn check_room(&self, sessions: usize) -> Result<(), Status> {
        if self.seats.lock().len() + sessions > self.max_sessions { Err(self.full()) } else { Ok(()) }
    }

    fn full(&self) -> Status {
        Status::resource_exhausted(format!("the limit of {} sessions is reached (max_sessions)", self.max_sessions))
    }

    fn holder_to_evict<'a>(&self, seats: &'a Seats, (open, joined): (&Open, u64)) -> Result<Option<&'a Seat>, Status> {
        let id = &*open.vehicle_id;
        match seats.get(id) {
            _ if self.succession.lock().is_superseded((open, joined)) => Err(taken_over()),
            Some(holder) if open.instance != 0 && holder.instance == open.instance => Ok(Some(holder)),
            Some(_) if open.reconnecting => {
                Err(Status::already_exists(format!("another program drives the vehicle {id:?}; stop one of the two")))
            }
            Some(holder) if open.takeover => Ok(Some(holder)),
            Some(_) => Err(Status::already_exists(format!("the vehicle {id:?} has a session; set takeover to end it"))),
            None if seats.len() >= self.max_sessions => Err(self.full()),
            None => Ok(None),
        }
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

pub fn taken_over() -> Status {
    Status::aborted("another stream has taken this vehicle over")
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
