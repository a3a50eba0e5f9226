use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Status, Streaming};

use crate::client::Connection;
use crate::client::dialect::Call;
use crate::client::session::QUEUED_REQUESTS;
use crate::proto::batch_service_client::BatchServiceClient;
use crate::proto::tick_batch_response::Message;
use crate::proto::{BatchOpen, BatchOpened, TickBatchRequest, TickBatchResponse};

/// A balancer sends it where the vehicle `routed_as` would go.
pub(super) async fn call(
    connection: &Connection,
    first: Vec<TickBatchRequest>,
    routed_as: &str,
) -> Result<Call<TickBatchRequest, TickBatchResponse>, Status> {
    let (requests, queue) = mpsc::channel(QUEUED_REQUESTS);
    let later = ReceiverStream::new(queue).map(|request: Box<_>| *request);
    let request = connection.routed(tokio_stream::iter(first).chain(later), routed_as);
    let mut client = BatchServiceClient::new(connection.channel()).max_decoding_message_size(usize::MAX);
    Ok((requests, client.tick_batch(request).await?.into_inner()))
}

/// One `TickBatch` stream, message by message. It keeps no time and does not reconnect.
#[derive(Debug)]
pub struct BatchSession {
    requests: mpsc::Sender<Box<TickBatchRequest>>,
    responses: Streaming<TickBatchResponse>,
    opened: BatchOpened,
}

impl BatchSession {
    pub(in crate::client) async fn open(connection: &Connection, open: BatchOpen) -> Result<Self, Status> {
        let first = open.rows.iter().flat_map(|rows| &rows.rows).next().map(|row| row.vehicle_id.clone());
        let (requests, responses) = call(connection, vec![open.into()], &first.unwrap_or_default()).await?;
        let mut session = Self { requests, responses, opened: BatchOpened::default() };
        match session.receive().await? {
            Message::Opened(opened) => Ok(Self { opened, ..session }),
            _ => Err(Status::internal("expected BatchOpened from the daemon, got another message")),
        }
    }

    /// The layout as the daemon confirmed it, and the rows that it refused.
    pub fn opened(&self) -> &BatchOpened {
        &self.opened
    }

    /// Sends any request. If the stream has ended, the next [`receive`](Self::receive) says why.
    pub async fn send(&self, request: impl Into<TickBatchRequest>) {
        let _ = self.requests.send(Box::new(request.into())).await;
    }

    /// The daemon's next message, of those that this client knows.
    pub async fn receive(&mut self) -> Result<Message, Status> {
        while let Some(response) = self.responses.message().await? {
            if let Some(message) = response.message {
                return Ok(message);
            }
        }
        Err(Status::unavailable("the stream has ended"))
    }

    /// Ends all its sessions, and waits until the daemon has freed their ids.
    pub async fn close(mut self) -> Result<(), Status> {
        drop(self.requests);
        while self.responses.message().await?.is_some() {}
        Ok(())
    }
}
