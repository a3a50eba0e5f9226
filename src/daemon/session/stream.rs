//! The tokio shell around a session: the answers of one `Tick` call.
//!
//! It reads a request only when the transport asks for an answer. A client that does not read therefore stops being
//! read, and costs no more than its flow-control windows.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll, ready};
use std::time::Instant;

use tokio::time::{Sleep, sleep_until};
use tokio_stream::Stream;
use tokio_util::sync::CancellationToken;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tonic::{Status, Streaming};
use tracing::info;

use super::admission::admit;
use super::ending::{client_gone, concluded, crowded_out, never_opened, reworded, stopping};
use super::lobby::Place;
use super::machine::{Session, unexpected};
use super::outbox::{Answer, Answers};
use super::roster::{Ticket, taken_over};
use super::wire::Responses;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::net::interrupt::Interrupt;
use crate::daemon::net::turn::Turn;
use crate::proto::{Draining, FallbackReason, TickRequest, TickResponse, tick_request};

enum State {
    AwaitingOpen {
        grant: Grant,
        by: Instant,
        interrupt: CancellationToken,
        place: Place,
    },
    Open(Ticket),
    /// With the status that is still to be sent.
    Ended(Option<Status>),
}

#[expect(clippy::large_enum_variant, reason = "a box would cost each request an allocation")]
enum Event {
    Request(TickRequest),
    /// The client has finished sending, or with an error cannot be understood or is gone.
    Closed(Option<Status>),
    /// The session has missed ticks to run.
    Backlog,
    /// The timer has run out, or the stream has been asked to stop.
    Wake,
}

/// That the daemon is stopping.
#[derive(PartialEq, Eq)]
enum Notice {
    Unwanted,
    Wanted,
    Given,
}

pub struct TickStream {
    context: Arc<Context>,
    requests: Streaming<TickRequest>,
    answers: Responses,
    state: State,
    timer: Option<Pin<Box<Sleep>>>,
    /// Ends on a takeover, on being crowded out, or when the daemon stops. `None` once it has.
    interrupt: Option<Interrupt>,
    /// When the session must next be looked at.
    alarm: Option<Instant>,
    has_backlog: bool,
    notice: Notice,
    tick_began: Instant,
    turn: Turn,
    _running: TaskTrackerToken,
}

impl TickStream {
    pub fn new(context: Arc<Context>, grant: Grant, requests: Streaming<TickRequest>) -> Self {
        let (now, interrupt) = (Instant::now(), context.drain.token());
        let by = now + context.settings.open_timeout;
        Self {
            requests,
            answers: Responses::with_capacity(1),
            timer: None,
            interrupt: Some(Interrupt::new(interrupt.clone())),
            state: State::AwaitingOpen { grant, by, place: context.lobby.enter(interrupt.clone()), interrupt },
            alarm: Some(by),
            has_backlog: false,
            notice: Notice::Unwanted,
            tick_began: now,
            turn: Turn::default(),
            _running: context.drain.stream(),
            context,
        }
    }

    fn poll_event(&mut self, cx: &mut task::Context<'_>) -> Poll<Event> {
        if self.has_backlog {
            return Poll::Ready(Event::Backlog);
        }
        // Requests first: outputs that came in time count, even if the daemon itself was slow to look.
        if let Poll::Ready(request) = Pin::new(&mut self.requests).poll_next(cx) {
            return Poll::Ready(match request {
                Some(Ok(request)) => Event::Request(request),
                Some(Err(status)) => {
                    Event::Closed(Some(reworded(status, "max_message_bytes", self.context.settings.max_message_bytes)))
                }
                None => Event::Closed(None),
            });
        }
        let is_settled = matches!(&self.state, State::Open(ticket) if !ticket.is_taken_over());
        let is_possible = !is_settled || self.context.drain.has_begun();
        if self.interrupt.take_if(|interrupt| interrupt.poll(cx, is_possible).is_ready()).is_some() {
            return Poll::Ready(Event::Wake);
        }
        let Some(alarm) = self.alarm.map(tokio::time::Instant::from_std) else {
            self.timer = None;
            return Poll::Pending;
        };
        let timer = self.timer.get_or_insert_with(|| Box::pin(sleep_until(alarm)));
        if timer.deadline() != alarm {
            timer.as_mut().reset(alarm);
        }
        timer.as_mut().poll(cx).map(|()| Event::Wake)
    }

    fn handle(&mut self, event: Event) {
        let now = Instant::now();
        let stop_by = self.context.drain.ticks_end_by();
        let outcome = match (&self.state, event) {
            (State::Open(_), event) => self.advance(event, now, stop_by),
            (_, Event::Closed(status)) => Err(status),
            _ if stop_by.is_some() => Err(Some(stopping())),
            (_, Event::Request(request)) => self.open(request, now).map_err(Some),
            (State::AwaitingOpen { by, .. }, Event::Wake) if *by <= now => Err(Some(never_opened(&self.context))),
            (_, Event::Wake) if self.interrupt.is_none() => Err(Some(crowded_out())),
            (_, Event::Wake | Event::Backlog) => Ok(()),
        };
        if let Err(status) = outcome {
            self.end(status);
        }
        self.turn.worked(now);
    }

    fn open(&mut self, request: TickRequest, now: Instant) -> Result<(), Status> {
        let State::AwaitingOpen { grant, interrupt, place, .. } = &self.state else { return Ok(()) };
        if !place.leave() {
            return Err(crowded_out());
        }
        let Some(tick_request::Message::Open(open)) = &request.message else {
            return Err(unexpected("Open as the first message", request.message.as_ref()).into());
        };
        let ticket = admit(&self.context, grant, open, interrupt.clone(), now, &mut self.answers)?;
        self.alarm = ticket.run(&mut (), |session, _| session.alarm());
        self.notice = if open.drain_notice { Notice::Wanted } else { Notice::Unwanted };
        self.state = State::Open(ticket);
        Ok(())
    }

    /// An error ends the stream, with its status if it has one.
    fn advance(&mut self, event: Event, now: Instant, stop_by: Option<Instant>) -> Result<(), Option<Status>> {
        let State::Open(ticket) = &self.state else { return Ok(()) };
        let moves_by = self.context.drain.moves_by().filter(|&by| self.notice != Notice::Unwanted && now < by);
        if moves_by.is_some() && std::mem::replace(&mut self.notice, Notice::Given) == Notice::Wanted {
            self.context.drain.note_notice();
            self.answers.push_back(Draining {}.into());
        }
        let stop_by = stop_by.filter(|_| moves_by.is_none());
        let mut answers = Timed { responses: &mut self.answers, now, tick_began: &mut self.tick_began };
        ticket.run(&mut answers, |session, out| {
            let mut outcome = match event {
                _ if ticket.is_taken_over() => Err(Some(taken_over())),
                Event::Closed(status) => Err(status),
                Event::Request(request) if stop_by.is_some() && !request.is_outputs() => Err(Some(stopping())),
                Event::Request(request) => session.receive(request, now, out).map_err(|fault| Some(fault.into())),
                Event::Backlog => session.work_off(now, out).map_err(|fault| Some(fault.into())),
                Event::Wake => {
                    session.check_alarm(now, out);
                    Ok(())
                }
            };
            if stop_by.is_some_and(|stop_by| !session.in_tick() || stop_by <= now) {
                session.close_tick(FallbackReason::Deadline, now, out);
                outcome = outcome.and(Err(Some(stopping())));
            }
            if outcome.is_err() {
                session.close_tick(FallbackReason::OutputsSkipped, now, out);
            }
            self.alarm = session.alarm().into_iter().chain(stop_by).chain(moves_by).min();
            self.has_backlog = session.has_backlog();
            outcome
        })
    }

    /// Frees the vehicle's id before the client learns of the end, so that it can open again at once.
    fn end(&mut self, status: Option<Status>) {
        let (status, error) = concluded(&self.context, status);
        match &self.state {
            State::Open(ticket) => info!(vehicle = &*ticket.id, error, "session closed"),
            _ if error.is_some() => info!(error, "stream refused"),
            _ => {}
        }
        self.state = State::Ended(status);
    }
}

/// Queues the answers to a request that came at `now`, and measures how long they took.
struct Timed<'a> {
    responses: &'a mut Responses,
    now: Instant,
    tick_began: &'a mut Instant,
}

impl Answers<Session> for Timed<'_> {
    fn answer(&mut self, session: &Session, answer: Answer) {
        self.responses.answer(session, answer);
        let metrics = &session.version().metrics;
        match answer {
            Answer::Flags { .. } => {
                metrics.input_phase.observe(self.now.elapsed().as_secs_f64());
                *self.tick_began = self.now;
            }
            Answer::Release(_) => {
                let done = Instant::now();
                metrics.output_phase.observe((done - self.now).as_secs_f64());
                metrics.tick_duration.observe((done - *self.tick_began).as_secs_f64());
            }
            _ => {}
        }
    }
}

impl Stream for TickStream {
    type Item = Result<TickResponse, Status>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut task::Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        loop {
            if let Some(answer) = this.answers.pop_front() {
                return Poll::Ready(Some(Ok(answer)));
            }
            if let State::Ended(status) = &mut this.state {
                return Poll::Ready(status.take().map(Err));
            }
            ready!(this.turn.poll_proceed(cx));
            let Poll::Ready(event) = this.poll_event(cx) else {
                this.turn.end();
                return Poll::Pending;
            };
            this.handle(event);
        }
    }
}

impl Drop for TickStream {
    fn drop(&mut self) {
        if let State::Open(_) = self.state {
            self.handle(Event::Closed(Some(client_gone())));
        }
    }
}
