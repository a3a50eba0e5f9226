//! From an `Open` to a seat on the roster.

use std::sync::Arc;
use std::time::Instant;

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::fault::Fault;
use super::follower::keeps_retirement;
use super::machine::Session;
use super::open::{self, Options};
use super::outbox::Answers;
use super::reporter::Reporter;
use super::roster::{Bell, Ticket};
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::sets::lineup::{Candidate, Slot, Version};
use crate::engine::{Checkpoint, Layout};
use crate::proto::Open;

/// What the sessions of one stream have in common.
pub struct Admission {
    pub options: Options,
    pub slot: Slot,
    /// `None` leaves it to each session's version of the set.
    pub layout: Option<Arc<Layout>>,
    pub bell: Bell,
}

/// Opens the one session of a stream. A later takeover cancels `interrupt`.
pub fn admit(
    context: &Context,
    grant: &Grant,
    open: &Open,
    interrupt: CancellationToken,
    now: Instant,
    answers: &mut dyn Answers<Session>,
) -> Result<Ticket, Status> {
    let options = open::validate(open, &context.settings)?;
    check_id(grant, &open.vehicle_id)?;
    let slot = context.registry.find(&open.policy_set)?;
    Admission { options, slot, layout: None, bell: Bell::Stream(interrupt) }.seat(context, open, now, answers)
}

pub fn check_id(grant: &Grant, id: &str) -> Result<(), Status> {
    open::check_name("vehicle id", id)?;
    grant.check(id)
}

impl Admission {
    /// For an id that has been [checked](check_id).
    pub fn seat(
        &self,
        context: &Context,
        open: &Open,
        now: Instant,
        answers: &mut dyn Answers<Session>,
    ) -> Result<Ticket, Status> {
        let session = self.session(context, open, now)?;
        let tape = context.recorder.as_ref().map(|recorder| recorder.tape(session.id(), !open.resume_from.is_empty()));
        let reporter = Reporter::new(&session, context.mode_changes.clone(), tape);
        let ticket = context.roster.admit(session, reporter, open, self.bell.clone())?;
        ticket.run(answers, |session, out| session.confirm(out));
        Ok(ticket)
    }

    fn session(&self, context: &Context, open: &Open, now: Instant) -> Result<Session, Fault> {
        let lineup = self.slot.load_full();
        let layout = |version: &Version| self.layout.clone().unwrap_or_else(|| open::layout(open, &version.layout));
        let on = |version: &Arc<Version>| {
            Session::open(open, self.options, layout(version), (self.slot.clone(), version.clone()), now)
        };
        let mut current = lineup.candidate.iter().map(|candidate| &candidate.version).chain([&lineup.stable]);
        let earlier = || context.registry.earlier(lineup.stable.set.name(), &open.resume_version);
        let names_version = !open.resume_version.is_empty();
        if names_version
            && let Some(own) = current.find(|it| it.set.version() == open.resume_version).cloned().or_else(earlier)
        {
            return on(&own);
        }
        if let Some(Candidate { version: candidate, .. }) = &lineup.candidate {
            let (stable, state) = (&lineup.stable, Checkpoint::decode(&open.resume_from).ok());
            let is_staged = lineup.is_candidate(lineup.version_for(&open.vehicle_id));
            // A state that only the candidate can hold was left by the candidate, and waits there as it did before.
            let may_be_left =
                || state.is_some() && open::manager(&Open::default(), layout(stable), &stable.set).is_ok();
            let order = if is_staged {
                [Some(candidate), Some(stable)]
            } else {
                [Some(stable), may_be_left().then_some(candidate)]
            };
            let mut fitting =
                order.into_iter().flatten().filter(|it| state.iter().all(|state| keeps_retirement(state, it).is_ok()));
            if let Some(session) = fitting.find_map(|version| on(version).ok()) {
                return Ok(session);
            }
        }
        on(&lineup.stable).map_err(|fault| match fault {
            Fault::Misfit(why) if names_version => Fault::Misfit(format!(
                "{why}. The session ran version {:.64}, which this replica does not have: serve that version until the \
                 session has resumed, or bring the vehicle to rest and start a new session",
                open.resume_version.escape_debug().to_string()
            )),
            fault => fault,
        })
    }
}
