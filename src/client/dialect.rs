//! What [`Continuity`](super::continuity::Continuity) says and hears are the messages of one vehicle's stream. A dialect
//! carries them over a call of its own kind.

use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use super::endpoint::Connection;
use super::error::Error;
use super::lapse::Lapse;
use super::session;
use crate::proto::tick_response::Message;
use crate::proto::{MissedTicks, Open, TickRequest, TickResponse};

/// Requests are boxed, as the channel makes room for 32 at a time, and a gateway has thousands of channels.
pub(super) type Call<Request, Answer> = (mpsc::Sender<Box<Request>>, Streaming<Answer>);

pub(super) trait Dialect: Send + 'static {
    type Request: Send;
    type Answer: Send;

    fn call(
        &self,
        connection: Connection,
        open: Open,
    ) -> impl Future<Output = Result<Call<Self::Request, Self::Answer>, Status>> + Send + use<Self>;

    /// What the machine is to make of the end of a stream.
    fn on_end(&mut self, error: Error) -> Error {
        error
    }

    fn lapses(&self, missed: &MissedTicks) -> Vec<Lapse> {
        vec![Lapse::of(missed)]
    }

    fn say(&mut self, request: Box<TickRequest>) -> Option<Box<Self::Request>>;

    fn hear(&mut self, answer: Self::Answer) -> impl IntoIterator<Item = Message> + use<Self>;
}

pub(super) struct Single;

impl Dialect for Single {
    type Request = TickRequest;
    type Answer = TickResponse;

    fn call(
        &self,
        connection: Connection,
        open: Open,
    ) -> impl Future<Output = Result<Call<TickRequest, TickResponse>, Status>> + use<> {
        async move { session::call(&connection, open).await }
    }

    fn say(&mut self, request: Box<TickRequest>) -> Option<Box<TickRequest>> {
        Some(request)
    }

    fn hear(&mut self, answer: TickResponse) -> impl IntoIterator<Item = Message> + use<> {
        answer.message
    }
}
