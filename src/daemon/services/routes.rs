//! Hands each call to its service, through that service's access layer.

use std::convert::Infallible;
use std::sync::Arc;

use anyhow::Result;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};
use http::{Request, Response};
use tonic::Status;
use tonic::body::Body;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::server::NamedService;
use tonic::service::LayerExt;
use tower::{Service, ServiceExt};

use super::admin::Admin;
use super::health::Health;
use super::interchange::Interchange;
use crate::daemon::access::anonymous::AnonymousCalls;
use crate::daemon::access::layer as access;
use crate::daemon::context::Context;
use crate::daemon::sets::reloader::Reloader;
use crate::proto::admin_service_server::AdminServiceServer;
use crate::proto::batch_service_server::BatchServiceServer;
use crate::proto::interchange_service_server::InterchangeServiceServer;

const DESCRIPTORS: &[u8] = include_bytes!("../../proto/generated/services.bin");
/// Requests to the services other than the vehicles' hold a name or two.
const MAX_SMALL_REQUEST_BYTES: usize = 4096;

type Answer = BoxFuture<'static, Result<Response<Body>, Infallible>>;
type Route = (&'static str, Box<dyn Fn(Request<Body>) -> Answer + Send + Sync>);

#[derive(Clone)]
pub struct Routes(Arc<[Route]>);

impl Routes {
    pub fn new(context: &Arc<Context>, reloader: Arc<Reloader>, health: &Health) -> Result<Self> {
        // The generated servers have these methods in common, but no trait. The limit holds after decompression too.
        macro_rules! limited {
            ($server:expr, $bytes:expr) => {
                $server.accept_compressed(Gzip).max_decoding_message_size($bytes)
            };
        }
        let interchange = InterchangeServiceServer::new(Interchange(context.clone()));
        let batches = BatchServiceServer::new(Interchange(context.clone()));
        let admin = AdminServiceServer::new(Admin { context: context.clone(), reloader });
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let (anonymous, small) = (AnonymousCalls::default(), MAX_SMALL_REQUEST_BYTES);
        // A report of a missed tick also has its numbers, and the rows that skipped it or were reset.
        let report_bytes = context.settings.max_batch_rows.saturating_mul(10).saturating_add(1024);
        let batch_bytes = context.settings.max_batch_bytes.saturating_add(report_bytes);
        Ok(Self(Arc::new([
            route(
                access::vehicles(context.clone())
                    .named_layer(limited!(interchange, context.settings.max_message_bytes)),
            ),
            route(access::vehicles(context.clone()).named_layer(limited!(batches, batch_bytes))),
            route(access::administrators(context.clone()).named_layer(limited!(admin, small))),
            route(anonymous.named_layer(limited!(health.service(), small))),
            route(anonymous.named_layer(limited!(reflection().build_v1()?, small))),
            route(anonymous.named_layer(limited!(reflection().build_v1alpha()?, small))),
        ])))
    }

    pub fn call(&self, request: Request<Body>) -> Answer {
        let service = request.uri().path().split('/').nth(1);
        match self.0.iter().find(|(name, _)| Some(*name) == service) {
            Some((_, call)) => call(request),
            None => ready(Ok(Status::unimplemented("rid has no such service").into_http())).boxed(),
        }
    }
}

fn route<S, B>(service: S) -> Route
where
    S: Service<Request<Body>, Response = Response<B>, Error = Infallible>
        + NamedService
        + Clone
        + Send
        + Sync
        + 'static,
    S::Future: Send,
    B: hyper::body::Body<Data = hyper::body::Bytes, Error = Status> + Send + 'static,
{
    let call = move |request| service.clone().oneshot(request).map(|answer| Ok(answer?.map(Body::new))).boxed();
    (S::NAME, Box::new(call))
}
