//! When a call to a daemon fails, finds out what listens at its address, and says what to do.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use tonic::Code;

use crate::client::{Error, unix_path};
use crate::daemon::resolve;

const PATIENCE: Duration = Duration::from_secs(2);

/// What the command took the address for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Grpc,
    GrpcOverTls,
    Http,
}

/// Puts the cause and the cure in front of an error from calling `address`, if there is more to say than it does.
pub fn explained(error: anyhow::Error, address: &str, expected: Protocol) -> anyhow::Error {
    let cure = match error.downcast_ref() {
        Some(Error::Status(status)) if status.code() == Code::Unauthenticated => {
            Some("the daemon wants credentials: give --token-file, or --tls-cert and --tls-key".to_owned())
        }
        Some(Error::Usage(_)) => None,
        None if expected != Protocol::Http && !error.is::<tokio::time::error::Elapsed>() => None,
        _ => cure(address, expected, &format!("{error:#}")),
    };
    match cure {
        Some(cure) => error.context(cure),
        None => error,
    }
}

fn cure(address: &str, expected: Protocol, error: &str) -> Option<String> {
    let flag = if expected == Protocol::Http { "--metrics-listen" } else { "--server" };
    let was_cut_off = ["broken pipe", "connection closed", "onnection reset", "fatal alert"]
        .iter()
        .any(|words| error.contains(words));
    let cure = match probe(address) {
        // In TLS 1.3 the refusal comes after the client has begun to send, and the closed socket often hides it.
        Ok(Some(Protocol::GrpcOverTls)) if expected == Protocol::GrpcOverTls && was_cut_off => {
            "closed the connection, as it does for a --tls-cert that has expired, is not for clients, or is not from its --tls-client-ca: its log has the cause"
        }
        Ok(found) if found == Some(expected) => return None,
        Ok(Some(Protocol::Http)) => {
            "answers HTTP/1, as the metrics port does: give --server the gRPC address, which is the daemon's --listen"
        }
        Ok(Some(_)) if expected == Protocol::Http => "is a gRPC port: give the daemon's --metrics-listen address",
        Ok(Some(Protocol::GrpcOverTls)) => {
            "expects TLS, and was sent plain text: give --tls-ca with the daemon's authority"
        }
        Ok(Some(Protocol::Grpc)) => {
            "speaks plain text, and was sent TLS: drop the --tls flags and https://, or give the daemon --tls-cert"
        }
        Ok(None) => &format!("is not a daemon of rid's: check {flag}"),
        Err(error) => match error.kind() {
            ErrorKind::ConnectionRefused | ErrorKind::NotFound => {
                &format!("has nothing listening: start `rid serve`, or check {flag}")
            }
            ErrorKind::PermissionDenied => "is closed to this user: join the group that owns the socket",
            ErrorKind::WouldBlock => {
                "accepts connections but does not answer: the daemon is frozen or overloaded. Resume or restart it"
            }
            ErrorKind::TimedOut => &format!("does not answer: check the network, any firewall, and {flag}"),
            _ => return None,
        },
    };
    Some(format!("{address} {cure}"))
}

/// Each protocol gives itself away in its answer to an HTTP/1 request.
fn probe(address: &str) -> io::Result<Option<Protocol>> {
    fn ask(mut stream: impl Read + Write) -> io::Result<[u8; 5]> {
        let mut start = [0; 5];
        stream.write_all(b"GET /healthz HTTP/1.0\r\n\r\n")?;
        stream.read_exact(&mut start).map(|()| start)
    }
    let start = if let Some(path) = unix_path(address) {
        let stream = UnixStream::connect(path)?;
        stream.set_read_timeout(Some(PATIENCE)).and_then(|()| ask(stream))?
    } else {
        let address = resolve(address.rsplit("//").next().unwrap_or(address)).map_err(io::Error::other)?;
        let stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_read_timeout(Some(PATIENCE)).and_then(|()| ask(stream))?
    };
    const TLS_ALERT: u8 = 21;
    const HTTP2_SETTINGS: u8 = 4;
    Ok(match &start {
        b"HTTP/" => Some(Protocol::Http),
        [TLS_ALERT, 3, ..] => Some(Protocol::GrpcOverTls),
        [0, _, _, HTTP2_SETTINGS, _] => Some(Protocol::Grpc),
        _ => None,
    })
}
