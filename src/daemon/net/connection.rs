//! Accepts connections and serves HTTP/2 on each.
//!
//! Under failure: past `max_connections`, calls are answered with the limit's name. A peer that makes no valid call
//! within `open_timeout`, or answers no ping, is dropped. If accepting fails, as when file descriptors run out,
//! new connections wait in the kernel's queue and the others go on.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryFutureExt;
use futures_util::future::{BoxFuture, Either, ready};
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, sleep_until, timeout_at};
use tokio_rustls::TlsAcceptor;
use tonic::Status;
use tonic::body::Body;
use tracing::{debug, info, warn};

use super::called::Called;
use super::interrupt::Interrupt;
use super::linger::Lingering;
use super::listener::{Listener, Socket};
use super::workers::Workers;
use crate::client::cures;
use crate::daemon::access::layer::Peer;
use crate::daemon::access::tls;
use crate::daemon::context::Context;
use crate::daemon::observe::metrics::Refusal;
use crate::daemon::services::routes::Routes;
use crate::pages::ACCEPT_RETRY;

/// How many connections past the limit are kept at a time, and for how long, to be told why they are refused.
const MAX_EXCESS: usize = 64;
const EXCESS_LIFETIME: Duration = Duration::from_secs(1);

const MAX_STREAMS: u32 = 16_384;
/// How many calls may be cancelled before the daemon has looked at them. After a hiccup, each of a gateway's vehicles
/// may have given one up. Past this it is a flood, and the connection is closed.
const MAX_RESETS: usize = MAX_STREAMS as usize;
/// What one stream may have sent that the daemon has not read. A batch of a thousand scans needs no round trip for more.
const STREAM_WINDOW: u32 = 512 * 1024;
/// The most that HTTP/2 allows, so that stalled streams do not starve their neighbours on a gateway.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;
const MAX_FRAME_BYTES: u32 = 128 * 1024;
/// What the daemon queues for a stream that is not read.
const SEND_BUFFER_BYTES: usize = 64 * 1024;
/// How long a connection that was asked to close may take to do so.
const CLOSE_PATIENCE: Duration = Duration::from_secs(1);

pub async fn accept(listener: Listener, workers: &Workers, routes: Routes, context: Arc<Context>) -> Infallible {
    let places = Arc::new(Semaphore::new(context.settings.max_connections.min(Semaphore::MAX_PERMITS)));
    let excess_places = Arc::new(Semaphore::new(MAX_EXCESS));
    let mut failing = false;
    loop {
        let socket = match listener.accept().await {
            Ok(socket) => socket,
            Err(error) => {
                context.metrics.refused(Refusal::AcceptError);
                if !std::mem::replace(&mut failing, true) {
                    warn!(%error, "cannot accept connections; running sessions go on");
                }
                sleep(ACCEPT_RETRY).await;
                continue;
            }
        };
        failing = false;
        let place = places.clone().try_acquire_owned();
        let is_excess = place.is_err();
        if is_excess {
            context.metrics.refused(Refusal::ConnectionLimit);
        }
        if let Ok(_place) = place.or_else(|_| excess_places.clone().try_acquire_owned()) {
            let patience = if is_excess { EXCESS_LIFETIME } else { context.settings.open_timeout };
            let (context, routes) = (context.clone(), routes.clone());
            workers.spawn(
                Connection { context, routes, is_excess, first_call_by: Instant::now() + patience, _place }.run(socket),
            );
        }
    }
}

struct Connection {
    context: Arc<Context>,
    routes: Routes,
    is_excess: bool,
    first_call_by: Instant,
    _place: OwnedSemaphorePermit,
}

impl Connection {
    async fn run(self, socket: Socket) {
        let _running = self.context.drain.connection();
        self.context.metrics.connections.inc();
        // Boxed, so that a connection pays only for the kind that it is.
        let served = match socket {
            Socket::Tcp(stream, address) => {
                let is_local = address.ip().to_canonical().is_loopback();
                TcpStream::from_std(stream).map(|stream| self.secure(stream, is_local))
            }
            Socket::Unix(stream) => UnixStream::from_std(stream).map(|stream| self.secure(stream, true)),
        };
        match served {
            Ok(served) => served.await,
            Err(error) => warn!(%error, "cannot take on a connection"),
        }
        self.context.metrics.connections.dec();
    }

    fn secure(&self, stream: impl Transport, is_local: bool) -> BoxFuture<'_, ()> {
        let Some(config) = self.context.credentials.tls.current().config.clone() else {
            return Box::pin(self.serve(stream, Peer { is_local, certificate_names: None }));
        };
        Box::pin(async move {
            match timeout_at(self.first_call_by, Box::pin(TlsAcceptor::from(config).accept(stream))).await {
                Ok(Ok(stream)) => {
                    let certificate_names =
                        stream.get_ref().1.peer_certificates().and_then(<[_]>::first).map(tls::names);
                    self.serve(Box::new(stream), Peer { is_local, certificate_names }).await;
                }
                Ok(Err(error)) => {
                    self.context.metrics.refused(Refusal::TlsHandshake);
                    let error = error.to_string();
                    info!(error, cure = cures::for_tls_error(&error), "TLS handshake refused");
                }
                Err(_) => self.context.metrics.refused(Refusal::SilentConnection),
            }
        })
    }

    async fn serve(&self, stream: impl Transport, peer: Peer) {
        let settings = &self.context.settings;
        let has_called = Called::default();
        let (routes, called) = (self.routes.clone(), has_called.clone());
        let excess_of = self.is_excess.then_some(settings.max_connections);
        let service = tower::service_fn(move |request: http::Request<Incoming>| {
            let mut request = request.map(|body| Body::new(Lingering::new(body)));
            if let Some(limit) = excess_of {
                let message = format!("the limit of {limit} connections is reached (max_connections)");
                return Either::Left(ready(Ok(Status::resource_exhausted(message).into_http())));
            }
            let called = called.clone();
            request.extensions_mut().insert(peer.clone());
            request.extensions_mut().insert(called.clone());
            Either::Right(routes.call(request).inspect_ok(move |response: &http::Response<Body>| {
                // A refusal has its status among the headers.
                if !response.headers().contains_key("grpc-status") {
                    called.note();
                }
            }))
        });
        let mut connection = pin!(
            http2::Builder::new(TokioExecutor::new())
                .timer(TokioTimer::new())
                .auto_date_header(false)
                .keep_alive_interval(settings.keepalive_interval)
                .keep_alive_timeout(settings.keepalive_timeout)
                .max_concurrent_streams(MAX_STREAMS)
                .max_pending_accept_reset_streams(MAX_RESETS)
                .max_local_error_reset_streams(MAX_RESETS)
                .max_send_buf_size(SEND_BUFFER_BYTES)
                .max_frame_size(MAX_FRAME_BYTES)
                .initial_stream_window_size(STREAM_WINDOW)
                .initial_connection_window_size(CONNECTION_WINDOW)
                .serve_connection(TokioIo::new(stream), TowerToHyperService::new(service))
        );

        let drain = &self.context.drain;
        let (mut stopping, mut is_stopping) = (Interrupt::new(drain.token()), false);
        let mut is_on_trial = true;
        let outcome = loop {
            tokio::select! {
                biased;
                outcome = &mut connection => break outcome,
                () = sleep_until(self.first_call_by), if is_on_trial => {
                    is_on_trial = false;
                    if !has_called.is_noted() {
                        if !self.is_excess {
                            self.context.metrics.refused(Refusal::SilentConnection);
                        }
                        connection.as_mut().graceful_shutdown();
                        // A call may have crossed the goodbye, and then keeps the connection until it ends.
                        match timeout_at(Instant::now() + CLOSE_PATIENCE, &mut connection).await {
                            Ok(outcome) => break outcome,
                            Err(_) if !has_called.is_noted() => return,
                            Err(_) => {}
                        }
                    }
                }
                () = poll_fn(|cx| stopping.poll(cx, drain.has_begun())), if !is_stopping => {
                    is_stopping = true;
                    connection.as_mut().graceful_shutdown();
                }
            }
        };
        if let Err(error) = outcome {
            debug!(%error, "connection lost");
        }
    }
}

trait Transport: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Transport for T {}
