//! From an `Open` to a seat on the roster.

use std::time::Instant;

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::fault::Fault;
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
    let options = open::validate(open, &context.settings)?;
    grant.check(&open.vehicle_id)?;
    let slot = context.registry.find(&open.policy_set)?;
    let current = slot.load_full();
    let wants_earlier = ![current.set.version(), ""].contains(&&*open.resume_version);
    let earlier = wants_earlier.then(|| context.registry.earlier(current.set.name(), &open.resume_version));
    let is_lacking = matches!(earlier, Some(None));
    let session =
        Session::open(open, options, slot, earlier.flatten().unwrap_or(current), now).map_err(|fault| match fault {
            Fault::Misfit(why) if is_lacking => Fault::Misfit(format!(
                "{why}. The session ran version {:.64}, which this replica does not have: serve that version until the \
             session has resumed, or bring the vehicle to rest and start a new session",
                open.resume_version.escape_debug().to_string()
            )),
            fault => fault,
        })?;
    let tape = context.recorder.as_ref().map(|recorder| recorder.tape(session.id(), !open.resume_from.is_empty()));
    let reporter = Reporter::new(&session, context.mode_changes.clone(), tape);
    let ticket = context.roster.admit(session, reporter, open, interrupt)?;
    ticket.run(answers, |session, out| session.confirm(out));
    Ok(ticket)
}
