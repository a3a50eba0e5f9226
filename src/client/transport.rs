//! The sockets under a connection.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::UnixStream;
use tonic::transport::{Channel, Endpoint, Error, Uri};
use tower::{ServiceExt, service_fn};

pub(super) async fn connect_tcp(endpoint: Endpoint, address: Option<SocketAddr>) -> Result<Channel, Error> {
    let mut connector = HttpConnector::new();
    connector.enforce_http(false);
    connector.set_nodelay(true);
    // It is shared out among a name's addresses, so that a silent one leaves time for the next.
    connector.set_connect_timeout(endpoint.get_connect_timeout());
    // TLS and the requests keep the name.
    let redirect = move |uri: Uri| address.and_then(|it| format!("http://{it}").parse().ok()).unwrap_or(uri);
    let connector = connector.map_request(redirect);
    endpoint.connect_with_connector(connector.map_response(|socket| Batching::over(socket.into_inner()))).await
}

pub(super) async fn connect_unix(endpoint: Endpoint, path: &Path) -> Result<Channel, Error> {
    let path = path.to_owned();
    let connector = service_fn(move |_| UnixStream::connect(path.clone()));
    endpoint.connect_with_connector(connector.map_response(Batching::over)).await
}

/// A socket that hides its vectored writes. With them, `h2` spends a system call on each frame above 256 bytes, and
/// so on each scan. Without, it gathers the scans of a gateway's vehicles into one write. The price is a second
/// write for a frame above 1 KiB.
struct Batching<S>(S);

impl<S> Batching<S> {
    fn over(socket: S) -> TokioIo<Self> {
        TokioIo::new(Self(socket))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Batching<S> {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Batching<S> {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
