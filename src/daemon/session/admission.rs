//! From an `Open` to a seat on the roster.

use std::time::Instant;

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::machine::Session;
use super::open;
use super::outbox::Answers;
use super::reporter::Reporter;
use super::roster::Ticket;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::proto::Open;

/// A later takeover cancels `interrupt`.
pub fn admit(
    context: &Context,
    grant: &Grant,
    open: &Open,
    interrupt: CancellationToken,
    now: Instant,
    answers: &mut dyn Answers<Session>,
) -> Result<Ticket, Status> {
    let options = open::validate(open)?;
    grant.check(&open.vehicle_id)?;
    let slot = context.registry.find(&open.policy_set)?;
    let session = Session::open(open, options, slot, context.settings.max_ticks_per_second, now)?;
    let tape = context.recorder.as_ref().map(|recorder| recorder.tape(session.id(), !open.resume_from.is_empty()));
    let reporter = Reporter::new(&session, context.mode_changes.clone(), tape);
    let ticket = context.roster.admit(session, reporter, open.takeover, interrupt)?;
    ticket.run(answers, |session, out| session.confirm(out));
    Ok(ticket)
}
