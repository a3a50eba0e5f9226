//! `/metrics`, `/healthz` and `/readyz`, served apart from the threads that tick.

use std::convert::Infallible;
use std::future::ready;
use std::sync::Arc;

use http::header::{CONTENT_TYPE, HeaderValue};
use http::{Method, Request, Response, StatusCode};
use prometheus::TextEncoder;
use tokio::net::TcpListener;

use crate::daemon::context::Context;
use crate::pages;

pub async fn serve(listener: TcpListener, context: Arc<Context>) -> Infallible {
    pages::serve(listener, move |request| ready(answer(&context, &request))).await
}

fn answer<B>(context: &Context, request: &Request<B>) -> Response<String> {
    let (status, body) = match request.uri().path() {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, "use GET\n".into())
        }
        "/metrics" => match TextEncoder::new().encode_to_string(&context.metrics.registry.gather()) {
            Ok(text) => (StatusCode::OK, text),
            Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
        },
        "/readyz" if context.drain.ticks_end_by().is_some() => (StatusCode::SERVICE_UNAVAILABLE, "stopping\n".into()),
        "/healthz" | "/readyz" => (StatusCode::OK, "ok\n".into()),
        _ => (StatusCode::NOT_FOUND, "try /metrics, /healthz or /readyz\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; version=0.0.4; charset=utf-8"));
    response
}
