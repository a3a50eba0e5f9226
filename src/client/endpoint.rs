use std::fmt::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tonic::client::Grpc;
use tonic::codegen::http::uri::{Authority, PathAndQuery};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::{self, Certificate, Channel, ClientTlsConfig, Identity};
use tonic::{Request, Status};

use super::transport::{connect_tcp, connect_unix};
use super::{BatchSession, Error, Session, cures};
use crate::proto::codec::Codec;
use crate::proto::{BatchOpen, Open, VEHICLE_ID_HEADER};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const KEEPALIVE: Duration = Duration::from_secs(5);

/// The path in `unix:PATH`, or in `unix://PATH` as gRPC tools write it.
pub(crate) fn unix_path(address: &str) -> Option<&Path> {
    address.strip_prefix("unix://").or_else(|| address.strip_prefix("unix:")).map(Path::new)
}

/// Where a daemon is, and the credentials for it.
#[derive(Clone)]
pub struct Endpoint {
    address: String,
    authority: Option<PathBuf>,
    identity: Option<(PathBuf, PathBuf)>,
    server_name: Option<String>,
    token: Option<String>,
    /// One of several addresses that the name in `address` has.
    resolved: Option<SocketAddr>,
}

impl Endpoint {
    /// `HOST:PORT` or `unix:PATH`. `https://HOST:PORT` means TLS under the system's authorities.
    ///
    /// To a vehicle or a batch, a name with several addresses is a replica at each. It is looked up again as they change.
    pub fn new(address: impl Into<String>) -> Self {
        Self {
            address: address.into(),
            authority: None,
            identity: None,
            server_name: None,
            token: None,
            resolved: None,
        }
    }

    /// Uses TLS, trusting only the authorities in this PEM file.
    pub fn tls_ca(self, path: impl Into<PathBuf>) -> Self {
        Self { authority: Some(path.into()), ..self }
    }

    /// Uses mutual TLS. The PEM files are read at each connection, so a rotated certificate is picked up.
    pub fn tls_identity(self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { identity: Some((certificate.into(), key.into())), ..self }
    }

    /// Uses TLS, expecting this name in the daemon's certificate in place of the address's host.
    pub fn tls_server_name(self, name: impl Into<String>) -> Self {
        Self { server_name: Some(name.into()), ..self }
    }

    /// Sends this bearer token with each call.
    pub fn token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    fn authority_text(&self) -> &str {
        self.address.trim_start_matches("https://").trim_start_matches("http://")
    }

    /// The host and the port, if the host is a name.
    pub(super) fn name(&self) -> Option<(String, u16)> {
        let authority: Authority = self.authority_text().parse().ok().filter(|_| unix_path(&self.address).is_none())?;
        let port = authority.port_u16().unwrap_or(if self.uses_tls() { 443 } else { 80 });
        authority
            .host()
            .trim_matches(['[', ']'])
            .parse::<IpAddr>()
            .is_err()
            .then(|| (authority.host().to_owned(), port))
    }

    pub(super) fn at(&self, address: SocketAddr) -> Self {
        Self { resolved: Some(address), ..self.clone() }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        (&self.address, self.resolved) == (&other.address, other.resolved)
    }

    /// Opens a connection, which any number of sessions can share.
    pub async fn connect(&self) -> Result<Connection, Error> {
        let authorization = self.token.as_ref().map(|token| format!("Bearer {}", token.trim()).parse());
        let mut authorization: Option<AsciiMetadataValue> =
            authorization.transpose().map_err(|_| Error::Usage("a token is printable ASCII".into()))?;
        authorization.iter_mut().for_each(|header| header.set_sensitive(true));

        let tls = self.tls()?;
        let socket = unix_path(&self.address);
        let host = self.authority_text();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let mut endpoint =
            transport::Endpoint::from_shared(format!("{scheme}://{}", socket.map_or(host, |_| "localhost")))
                .map_err(|_| Error::Usage(format!("expected HOST:PORT or unix:PATH, got {:?}", self.address)))?
                .connect_timeout(CONNECT_TIMEOUT)
                .http2_keep_alive_interval(KEEPALIVE)
                .keep_alive_timeout(KEEPALIVE);
        if let Some(tls) = tls {
            endpoint = endpoint
                .tls_config(tls)
                .map_err(|error| Error::Usage(Error::unreachable(&self.address, &error).to_string()))?;
        }
        let channel = match socket {
            None => connect_tcp(endpoint, self.resolved).await,
            Some(path) => connect_unix(endpoint, path).await,
        };
        Ok(Connection { channel: channel.map_err(|error| Error::unreachable(&self.address, &error))?, authorization })
    }

    pub(crate) fn uses_tls(&self) -> bool {
        let Self { address, authority, identity, server_name, .. } = self;
        address.starts_with("https://") || authority.is_some() || identity.is_some() || server_name.is_some()
    }

    fn tls(&self) -> Result<Option<ClientTlsConfig>, Error> {
        let Self { authority, identity, server_name, .. } = self;
        if !self.uses_tls() {
            return Ok(None);
        }
        let read = |path: &PathBuf| {
            let bytes = std::fs::read(path).map_err(|error| Error::Usage(format!("{}: {error}", path.display())))?;
            Ok::<_, Error>(crate::policy::text::decode(&bytes).into_owned())
        };
        let mut tls = match authority {
            Some(path) => {
                let pem = Some(read(path)?).filter(|pem| pem.contains("BEGIN CERTIFICATE"));
                let pem = pem.ok_or_else(|| Error::Usage(format!("{} holds no PEM certificate", path.display())))?;
                ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem))
            }
            None => ClientTlsConfig::new().with_native_roots(),
        };
        if let Some((certificate, key)) = identity {
            let pem = read(key)?;
            if cures::is_encrypted(&pem) {
                return Err(Error::Usage(format!("{}: {}", key.display(), cures::ENCRYPTED)));
            }
            tls = tls.identity(Identity::from_pem(read(certificate)?, pem));
        }
        Ok(Some(server_name.iter().fold(tls, ClientTlsConfig::domain_name)))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Endpoint").field("address", &self.address).finish_non_exhaustive()
    }
}

/// A connection to a daemon. Clones share it.
#[derive(Debug, Clone)]
pub struct Connection {
    channel: Channel,
    authorization: Option<AsciiMetadataValue>,
}

impl Connection {
    /// Opens a session.
    pub async fn open(&self, open: Open) -> Result<Session, Status> {
        Session::open(self, open).await
    }

    /// Opens a batch of sessions.
    pub async fn open_batch(&self, open: BatchOpen) -> Result<BatchSession, Status> {
        BatchSession::open(self, open).await
    }

    /// The channel, for the generated clients in [`proto`](crate::proto).
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    /// A request that a load balancer sends where this vehicle's others go.
    pub(super) fn routed<T>(&self, message: T, vehicle_id: &str) -> Request<T> {
        let mut request = self.request(message);
        if let Ok(id) = percent_encoded(vehicle_id).parse() {
            request.metadata_mut().insert(VEHICLE_ID_HEADER, id);
        }
        request
    }

    /// Asks the standard health service. A daemon keeps a connection that has done so.
    pub(super) async fn is_serving(&self, vehicle_id: &str) -> bool {
        // The answer is one enum in field 1, just as a wrapped integer is.
        const SERVING: i32 = 1;
        let (mut grpc, path) = (Grpc::new(self.channel()), PathAndQuery::from_static("/grpc.health.v1.Health/Check"));
        grpc.ready().await.is_ok()
            && grpc
                .unary(self.routed((), vehicle_id), path, Codec::<(), i32>::default())
                .await
                .is_ok_and(|it| *it.get_ref() == SERVING)
    }

    /// A request that carries the endpoint's token.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        if let Some(authorization) = &self.authorization {
            request.metadata_mut().insert("authorization", authorization.clone());
        }
        request
    }
}

/// Metadata is ASCII. The daemon refuses an id too long for a header, and does so more clearly than a proxy would.
fn percent_encoded(id: &str) -> String {
    id.bytes().take(256).fold(String::new(), |mut encoded, byte| {
        match byte {
            b'0'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' | b'-' | b'.' | b'_' | b'~' => encoded.push(byte.into()),
            _ => _ = write!(encoded, "%{byte:02X}"),
        }
        encoded
    })
}
