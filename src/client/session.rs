use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use super::Connection;
use super::dialect::Call;
use crate::proto::interchange_service_client::InterchangeServiceClient;
use crate::proto::tick_response::Message;
use crate::proto::{Flags, GroupOutput, Input, Open, Opened, Outputs, Release, TickRequest, TickResponse};

/// How many requests may wait for the transport.
pub(super) const QUEUED_REQUESTS: usize = 256;

pub(super) async fn call(connection: &Connection, open: Open) -> Result<Call<TickRequest, TickResponse>, Status> {
    let (requests, queue) = mpsc::channel(QUEUED_REQUESTS);
    let request = connection.routed(ReceiverStream::new(queue).map(|request: Box<_>| *request), &open.vehicle_id);
    let _ = requests.try_send(Box::new(open.into()));
    Ok((requests, InterchangeServiceClient::new(connection.channel()).tick(request).await?.into_inner()))
}

/// One `Tick` stream, call by call. It keeps no time and does not reconnect.
#[derive(Debug)]
pub struct Session {
    requests: mpsc::Sender<Box<TickRequest>>,
    responses: Streaming<TickResponse>,
    opened: Opened,
}

impl Session {
    pub(super) async fn open(connection: &Connection, open: Open) -> Result<Self, Status> {
        let (requests, responses) = call(connection, open).await?;
        let mut session = Self { requests, responses, opened: Opened::default() };
        match session.receive().await? {
            Message::Opened(opened) => Ok(Self { opened, ..session }),
            _ => Err(Status::internal("expected Opened from the daemon, got another message")),
        }
    }

    /// The session's layout, as the daemon confirmed it.
    pub fn opened(&self) -> &Opened {
        &self.opened
    }

    /// The first phase: sends the input channels' values, and gets the suspend flags.
    pub async fn input(&mut self, tick: u64, values: Vec<f64>) -> Result<Flags, Status> {
        self.send(Input { tick, values }).await;
        self.flags(tick).await
    }

    /// The second phase: sends each group's output, empty for none, and gets the release.
    pub async fn outputs(&mut self, tick: u64, outputs: Vec<Vec<f64>>) -> Result<Release, Status> {
        self.send(Outputs::new(tick, outputs)).await;
        self.release(tick).await
    }

    /// A whole tick in one round trip, for controllers that keep no state.
    pub async fn pipelined(
        &mut self,
        tick: u64,
        values: Vec<f64>,
        outputs: Vec<Vec<f64>>,
    ) -> Result<(Flags, Release), Status> {
        self.send(Input { tick, values }).await;
        self.send(Outputs::new(tick, outputs)).await;
        Ok((self.flags(tick).await?, self.release(tick).await?))
    }

    /// Sends any request. If the stream has ended, the next [`receive`](Self::receive) says why.
    pub async fn send(&self, request: impl Into<TickRequest>) {
        let _ = self.requests.send(Box::new(request.into())).await;
    }

    /// The daemon's next message. Use this if you set an `input_timeout`: the other calls pass over a `Stall`.
    pub async fn receive(&mut self) -> Result<Message, Status> {
        loop {
            match self.responses.message().await? {
                Some(TickResponse { message: Some(message) }) => return Ok(message),
                // A kind of message from a later release.
                Some(_) => {}
                None => return Err(Status::unavailable("the stream has ended")),
            }
        }
    }

    /// Ends the session, and waits until the daemon has freed the vehicle's id.
    pub async fn close(self) -> Result<(), Status> {
        let Self { requests, mut responses, .. } = self;
        drop(requests);
        while responses.message().await?.is_some() {}
        Ok(())
    }

    // Both pass over what belongs to an earlier tick: one left without outputs, or whose call was cancelled.
    async fn flags(&mut self, tick: u64) -> Result<Flags, Status> {
        loop {
            if let Message::Flags(flags) = self.receive().await?
                && flags.tick == tick
            {
                return Ok(flags);
            }
        }
    }

    async fn release(&mut self, tick: u64) -> Result<Release, Status> {
        loop {
            if let Message::Release(release) = self.receive().await?
                && release.tick == tick
            {
                return Ok(release);
            }
        }
    }
}

impl Outputs {
    pub(crate) fn new(tick: u64, outputs: Vec<Vec<f64>>) -> Self {
        Self { tick, groups: outputs.into_iter().map(|values| GroupOutput { values }).collect() }
    }
}
