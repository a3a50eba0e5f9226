//! The layer that bounds the calls which need no credential: health and reflection. Past its limit a call is refused
//! at once, so that those who hold theirs open cannot use up the memory.

use std::convert::Infallible;
use std::sync::Arc;

use futures_util::FutureExt;
use http::{Request, Response};
use http_body_util::BodyExt;
use tokio::sync::Semaphore;
use tonic::Status;
use tonic::body::Body;
use tower::util::BoxCloneSyncService;
use tower::{Layer, Service, ServiceExt};

const MAX_CALLS: usize = 1024;

/// Its clones share the limit.
#[derive(Clone)]
pub struct AnonymousCalls(Arc<Semaphore>);

impl Default for AnonymousCalls {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_CALLS)))
    }
}

impl<S> Layer<S> for AnonymousCalls
where
    S: Service<Request<Body>, Response = Response<Body>, Error = Infallible> + Clone + Send + Sync + 'static,
    S::Future: Send,
{
    type Service = BoxCloneSyncService<Request<Body>, Response<Body>, Infallible>;

    fn layer(&self, service: S) -> Self::Service {
        let places = self.0.clone();
        BoxCloneSyncService::new(tower::service_fn(move |request| {
            let Ok(place) = places.clone().try_acquire_owned() else {
                let message = format!("the limit of {MAX_CALLS} health and reflection calls at a time is reached");
                return std::future::ready(Ok(Status::resource_exhausted(message).into_http())).boxed();
            };
            // The place is held until the last of the answer has left.
            let holding = move |frame| {
                let _held = &place;
                frame
            };
            let answer = service.clone().oneshot(request);
            answer.map(|answer| Ok(answer?.map(|body| Body::new(body.map_frame(holding))))).boxed()
        }))
    }
}
