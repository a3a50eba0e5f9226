//! Shares a worker among its streams by time, as one tick may cost a thousand times what another does.

use std::pin::pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

/// A stream with a backlog keeps its thread for this long, and the rest of the request that it is at.
const LENGTH: Duration = Duration::from_micros(200);
/// The first lets the worker read the others' sockets, and the second lets it answer them.
const YIELDS: u8 = 2;

#[derive(Default)]
pub struct Turn {
    began: Option<Instant>,
    yields_owed: u8,
}

impl Turn {
    /// The stream has worked since `start`.
    pub fn worked(&mut self, start: Instant) {
        if self.began.get_or_insert(start).elapsed() > LENGTH {
            (self.began, self.yields_owed) = (None, YIELDS);
        }
    }

    /// The stream has nothing to do.
    pub fn end(&mut self) {
        self.began = None;
    }

    pub fn poll_proceed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.yields_owed == 0 {
            return Poll::Ready(());
        }
        self.yields_owed -= 1;
        // Unlike a plain wake-up, this has the runtime poll its sockets first.
        pin!(tokio::task::yield_now()).poll(cx)
    }
}
