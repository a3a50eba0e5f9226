//! Keeps a request open for a moment after the daemon has finished with it.
//!
//! Dropping it at once puts an HTTP/2 reset right behind the call's status. That is allowed, but HAProxy then discards
//! what it has not forwarded yet: the last release, and the reason for the end.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes, Frame, Incoming};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::timeout;

const LINGER: Duration = Duration::from_millis(500);
/// Past this many, requests are reset at once.
static PLACES: Semaphore = Semaphore::const_new(16_384);

/// A request's body, which is there until it is dropped.
pub struct Lingering(Option<Incoming>);

impl Lingering {
    pub fn new(body: Incoming) -> Self {
        Self(Some(body))
    }
}

impl Body for Lingering {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        self.0.as_mut().map_or(Poll::Ready(None), |body| Pin::new(body).poll_frame(cx))
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let Some(mut body) = self.0.take().filter(|body| !body.is_end_stream())
            && let (Ok(runtime), Ok(place)) = (Handle::try_current(), PLACES.try_acquire())
        {
            runtime.spawn(async move {
                let _ = timeout(LINGER, async { while let Some(Ok(_)) = body.frame().await {} }).await;
                drop(place);
            });
        }
    }
}
