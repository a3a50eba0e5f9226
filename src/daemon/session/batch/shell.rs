//! The task that serves one `TickBatch` call.
//!
//! It reads a request only once the transport has taken the answers to the last. It outlives a call that is dropped,
//! so that closing thousands of sessions takes turns too.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;

use prost::Message as _;
use tokio::sync::{Notify, mpsc};
use tokio::time::sleep_until;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};
use tracing::info;

use super::opening::check_state_size;
use super::rows::Batch;
use super::shape::Shape;
use crate::daemon::access::layer::Grant;
use crate::daemon::context::Context;
use crate::daemon::net::turn::give_way;
use crate::daemon::session::ending::{client_gone, concluded, never_opened, reworded, stopping};
use crate::proto::tick_batch_request::Message;
use crate::proto::{BatchOpen, BatchOpened, Draining, FallbackReason, Rows, TickBatchRequest, TickBatchResponse};

type Answer = Result<TickBatchResponse, Status>;
pub type BatchStream = ReceiverStream<Answer>;

/// Why a stream ends: with a status, or because the client has finished.
type End = Option<Status>;

struct Shell {
    context: Arc<Context>,
    requests: Streaming<TickBatchRequest>,
    answers: mpsc::Sender<Answer>,
    taken_over: Arc<Notify>,
}

pub fn serve(
    context: Arc<Context>,
    grant: Grant,
    requests: Streaming<TickBatchRequest>,
) -> Result<BatchStream, Status> {
    let place = context.batches.clone().try_acquire_owned().map_err(|_| {
        let limit = context.settings.max_batches;
        Status::resource_exhausted(format!("the limit of {limit} batches is reached (max_batches)"))
    })?;
    let ((answers, stream), running) = (mpsc::channel(2), context.drain.stream());
    tokio::spawn(async move {
        Shell { context, requests, answers, taken_over: Arc::default() }.run(grant).await;
        drop((place, running));
    });
    Ok(ReceiverStream::new(stream))
}

impl Shell {
    async fn run(mut self, grant: Grant) {
        let (mut batch, end) = match self.open(grant).await {
            Err(end) => (None, end),
            Ok((mut batch, rows)) => {
                let Err(end) = match batch.fill(rows).await {
                    Ok(()) => self.drive(&mut batch).await,
                    Err(status) => Err(Some(status)),
                };
                batch.close_tick(FallbackReason::OutputsSkipped, Instant::now()).await;
                (Some(batch), end)
            }
        };
        let (status, error) = concluded(&self.context, end);
        info!(rows = batch.as_ref().map(|batch| batch.rows.len()), error, "batch closed");
        // The ids are free before the client learns of the end, so that it can open again at once.
        if let Some(batch) = &mut batch {
            batch.disband(error.as_deref()).await;
            let _ = self.flush(batch).await;
        }
        if let Some(status) = status {
            let _ = self.answers.send(Err(status)).await;
        }
    }

    fn read(&self, request: Result<Option<TickBatchRequest>, Status>) -> Result<Message, End> {
        let limit = self.context.settings.max_batch_bytes;
        let request = request.map_err(|status| reworded(status, "max_batch_bytes", limit))?.ok_or(None)?;
        // The transport lets a little more through, as a tick that fits must also fit when it is reported as missed.
        if !matches!(request.message, Some(Message::Missed(_))) && request.encoded_len() > limit {
            return Err(Some(reworded(Status::out_of_range(""), "max_batch_bytes", limit)));
        }
        request.message.ok_or_else(|| Some(Status::invalid_argument("expected a request, got an empty message")))
    }

    async fn request_before_open(&mut self) -> Result<Message, End> {
        let request = tokio::select! {
            biased;
            () = self.context.drain.token().cancelled_owned() => return Err(Some(stopping())),
            request = self.requests.message() => request,
            () = tokio::time::sleep(self.context.settings.open_timeout) => return Err(Some(never_opened(&self.context))),
        };
        self.read(request)
    }

    async fn open(&mut self, grant: Grant) -> Result<(Batch, Rows), End> {
        let (mut state, mut bytes) = (Rows::default(), 0);
        let (BatchOpen { open, rows }, is_probe) = loop {
            match self.request_before_open().await? {
                Message::Open(open) => break (open, false),
                Message::Probe(open) => break (open, true),
                Message::Part(part) => {
                    // Each counts for some bytes, so that empty ones cannot go on for ever.
                    bytes += part.encoded_len().max(self.context.settings.max_batch_bytes / 64);
                    check_state_size(bytes, &self.context.settings)?;
                    state.add(part);
                    Shape { rows: state.rows.len(), ..Shape::default() }
                        .check_limits(&self.context.settings)
                        .map_err(Status::from)?;
                }
                _ => return Err(Some(Status::invalid_argument("expected BatchOpen as the first message"))),
            }
        };
        state.add(rows.unwrap_or_default());
        let mut batch = Batch::new(self.context.clone(), grant, open.unwrap_or_default(), self.taken_over.clone())?;
        if is_probe {
            let ended = batch.vet(&state.rows).await?;
            let _ = self.answers.send(Ok(BatchOpened { ended, ..BatchOpened::default() }.into())).await;
            return Err(None);
        }
        if batch.open.all_or_none {
            batch.vet_all(&state.rows).await?;
        }
        Ok((batch, state))
    }

    async fn flush(&mut self, batch: &mut Batch) -> Result<(), End> {
        while let Some(answer) = batch.answers.pop_front() {
            // Rows that are taken over must not stay in memory behind a client that never reads.
            let room = loop {
                tokio::select! {
                    biased;
                    room = self.answers.reserve() => break room.map_err(|_| client_gone())?,
                    () = self.taken_over.notified() => batch.sweep().await,
                }
            };
            room.send(Ok(answer));
        }
        Ok(())
    }

    async fn drive(&mut self, batch: &mut Batch) -> Result<Infallible, End> {
        let context = self.context.clone();
        let (drain, wants_notice) = (&context.drain, batch.open.drain_notice);
        let (begun, mut is_stopping) = (drain.token(), false);
        loop {
            let now = Instant::now();
            let moves_by = drain.moves_by().filter(|&by| wants_notice && now < by);
            if drain.has_begun() && !std::mem::replace(&mut is_stopping, true) && moves_by.is_some() {
                drain.note_notice();
                batch.answers.push_back(Draining {}.into());
            }
            let stop_by = drain.ticks_end_by().filter(|_| moves_by.is_none());
            if stop_by.is_some_and(|stop_by| batch.under_way.is_none() || stop_by <= now) {
                batch.close_tick(FallbackReason::Deadline, now).await;
                return Err(Some(stopping()));
            }
            self.flush(batch).await?;
            give_way().await;
            let alarm = batch.alarm.into_iter().chain(stop_by).chain(moves_by).min();
            // Requests first: outputs that came in time count, even if the daemon itself was slow to look.
            tokio::select! {
                biased;
                request = self.requests.message() => self.handle(batch, self.read(request)?, stop_by.is_some()).await?,
                () = self.answers.closed() => return Err(Some(client_gone())),
                () = sleep_until(alarm.unwrap_or(now).into()), if alarm.is_some() => batch.check_alarm(Instant::now()).await,
                () = begun.cancelled(), if !is_stopping => {}
                () = self.taken_over.notified() => batch.sweep().await,
            }
        }
    }

    fn handle<'a>(
        &self,
        batch: &'a mut Batch,
        request: Message,
        is_stopping: bool,
    ) -> impl Future<Output = Result<(), Status>> + use<'a> {
        let (now, context, answers) = (Instant::now(), self.context.clone(), self.answers.clone());
        let goes_on = move || match context.drain.ticks_end_by() {
            _ if answers.is_closed() => Err(client_gone()),
            Some(stop_by) if stop_by <= Instant::now() => Err(stopping()),
            _ => Ok(()),
        };
        async move {
            match request {
                Message::Outputs(outputs) => Ok(batch.outputs(outputs, now).await?),
                _ if is_stopping => Err(stopping()),
                Message::Input(input) => Ok(batch.input(input, now).await?),
                Message::Missed(missed) => batch.catch_up(&missed.ticks, now, goes_on).await,
                Message::Regroup(regroup) => batch.regroup(regroup, now).await,
                Message::Open(_) | Message::Probe(_) | Message::Part(_) => {
                    Err(Status::invalid_argument("expected a tick, got a second BatchOpen"))
                }
            }
        }
    }
}
