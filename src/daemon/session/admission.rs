//! From an `Open` to a seat on the roster.

use std::sync::Arc;
use std::time::Instant;

use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::fault::Fault;
use super::machine::Session;
use super::open::{self, Options, Start};
use super::outbox::Answers;
use super::reporter::Reporter;
use super::roster::{Bell, Ticket};
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::sets::lineup::{Slot, Version};
use crate::engine::Layout;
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
    Admission { options, slot, layout: None, bell: Bell::Stream(interrupt) }.seat(context, (open, 0), now, answers)
}

pub fn check_id(grant: &Grant, id: &str) -> Result<(), Status> {
    open::check_name("vehicle id", id)?;
    grant.check(id)
}

impl Admission {
    /// For an id that has been [checked](check_id). `joined` is as `Row.joined`.
    pub fn seat(
        &self,
        context: &Context,
        (open, joined): (&Open, u64),
        now: Instant,
        answers: &mut dyn Answers<Session>,
    ) -> Result<Ticket, Status> {
        let session = self.session(context, open, now)?;
        let tape = context.recorder.as_ref().map(|recorder| recorder.tape(session.id(), !open.resume_from.is_empty()));
        let reporter = Reporter::new(&session, context.mode_changes.clone(), tape, context.settings.watch_worlds);
        let ticket = context.roster.admit(session, reporter, (open, joined), self.bell.clone())?;
        ticket.run(answers, |session, out| session.confirm(out));
        Ok(ticket)
    }

    /// Whether [`seat`](Self::seat) would succeed, and then whether it would take a seat that is free now.
    pub fn vet(&self, context: &Context, (open, joined): (&Open, u64)) -> Result<bool, Status> {
        self.start(context, open)?;
        context.roster.vet((open, joined))
    }

    fn session(&self, context: &Context, open: &Open, now: Instant) -> Result<Session, Fault> {
        let (version, start) = self.start(context, open)?;
        Ok(Session::open(&open.vehicle_id, start, self.options, (self.slot.clone(), version), now))
    }

    /// The version to open on. The one that the session ran loses nothing, and it can move on from there like any
    /// other. But a program that has been started again may have the layout of the present one, and so tries that first.
    fn start(&self, context: &Context, open: &Open) -> Result<(Arc<Version>, Start), Fault> {
        let lineup = self.slot.load_full();
        let (stable, wanted) = (&lineup.stable, lineup.version_for(&open.vehicle_id));
        let candidate = lineup.candidate.as_ref().map(|candidate| &candidate.version);
        let checkpoint = open::checkpoint(open, stable.set.name())?;
        let layout = |version: &Version| self.layout.clone().unwrap_or_else(|| open::layout(open, &version.layout));
        let on = |version: &Arc<Version>| {
            open::start(checkpoint.as_ref(), layout(version), &version.set).map(|start| (version.clone(), start))
        };

        let named = Some(&*open.resume_version).filter(|name| !name.is_empty());
        let own_name = checkpoint.as_ref().and_then(|it| it.version()).or(named);
        let own = || {
            let current = candidate.into_iter().chain([stable]).find(|it| Some(it.set.version()) == own_name);
            current.cloned().or_else(|| context.registry.earlier(stable.set.name(), own_name?))
        };
        let is_own_first = named.is_some() || checkpoint.as_ref().is_some_and(|it| it.has_untold_ticks());
        if let Some(started) = is_own_first.then(own).flatten().and_then(|own| on(&own).ok()) {
            return Ok(started);
        }
        // A state that only the candidate can hold was left by the candidate, and waits there as it did before.
        let may_be_left = || checkpoint.is_some() && open::start(None, layout(stable), &stable.set).is_ok();
        let (mut refusal, mut makeshift) = (None, None);
        let others = [Some(stable).filter(|_| lineup.is_candidate(wanted)).cloned()].into_iter();
        let others = others.chain(std::iter::once_with(own)).flatten();
        let left = std::iter::once_with(|| candidate.filter(|_| may_be_left()).cloned()).flatten();
        for version in [wanted.clone()].into_iter().chain(others).chain(left) {
            match on(&version) {
                Ok(started) if !started.1.is_makeshift => return Ok(started),
                Ok(started) => makeshift = makeshift.or(Some(started)),
                Err(fault) if refusal.is_none() || Arc::ptr_eq(&version, stable) => refusal = Some(fault),
                Err(_) => {}
            }
        }
        makeshift.ok_or_else(|| match (refusal, own_name.filter(|_| own().is_none())) {
            (Some(Fault::Misfit(why)), Some(name)) => Fault::Misfit(format!(
                "{why}. The session ran version {:.64}, which this replica does not have: serve that version until the \
                 session has resumed, or bring the vehicle to rest and start a new session",
                name.escape_debug().to_string()
            )),
            (refusal, _) => refusal.unwrap_or(Fault::Misfit("no version of the set fits".into())),
        })
    }
}
