//! Waits for a cancellation at no cost to a tick. Polling the token itself takes two locks in cold memory, and a
//! connection and its stream are each polled several times a tick.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use tokio_util::sync::{CancellationToken, WaitForCancellationFutureOwned};

pub struct Interrupt {
    cancelled: Pin<Box<WaitForCancellationFutureOwned>>,
    /// The waker that the token has.
    waker: Option<Waker>,
}

impl Interrupt {
    pub fn new(token: CancellationToken) -> Self {
        Self { cancelled: Box::pin(token.cancelled_owned()), waker: None }
    }

    /// `is_possible` must turn true before the token is cancelled.
    pub fn poll(&mut self, cx: &mut Context<'_>, is_possible: bool) -> Poll<()> {
        if !is_possible && self.waker.as_ref().is_some_and(|waker| waker.will_wake(cx.waker())) {
            return Poll::Pending;
        }
        self.waker = Some(cx.waker().clone());
        self.cancelled.as_mut().poll(cx)
    }
}
