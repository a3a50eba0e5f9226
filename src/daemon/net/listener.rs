//! Where vehicles connect: a TCP address or a Unix socket.

use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::{fmt, fs, io, net, os};

use anyhow::{Context, Result, bail, ensure};
use tokio::net::{TcpListener, TcpSocket, UnixListener};

use crate::client::unix_path;
use crate::daemon::settings::Settings;

/// A fleet reconnects all at once when a replica dies. The kernel lowers this to its own limit.
const BACKLOG: u32 = 8192;

pub enum Listener {
    Tcp(TcpListener, SocketAddr),
    Unix(UnixListener, PathBuf),
}

/// A connection that no runtime has adopted yet.
pub enum Socket {
    Tcp(net::TcpStream, SocketAddr),
    Unix(os::unix::net::UnixStream),
}

pub fn resolve(address: &str) -> Result<SocketAddr> {
    let mut candidates: Vec<_> =
        address.to_socket_addrs().with_context(|| format!("expected HOST:PORT, got {address:?}"))?.collect();
    candidates.sort_by_key(SocketAddr::is_ipv6);
    candidates.into_iter().next().with_context(|| format!("{address:?} has no address"))
}

pub fn bind_tcp(address: SocketAddr) -> Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).and_then(|()| socket.listen(BACKLOG)).with_context(|| format!("cannot listen on {address}"))
}

fn bind_unix(path: &Path) -> Result<UnixListener> {
    if let Ok(existing) = fs::symlink_metadata(path) {
        ensure!(existing.file_type().is_socket(), "it exists and is not a socket");
        match os::unix::net::UnixStream::connect(path) {
            // Left behind by a daemon that was killed.
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            _ => bail!("another process is listening there"),
        }
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, fs::Permissions::from_mode(0o660))?;
    Ok(listener)
}

impl Listener {
    pub fn bind(settings: &Settings) -> Result<Self> {
        if let Some(path) = unix_path(&settings.listen) {
            let listener = bind_unix(path).with_context(|| format!("cannot listen on {}", settings.listen))?;
            return Ok(Self::Unix(listener, path.to_owned()));
        }
        let address = resolve(&settings.listen)?;
        settings.require_protection(address)?;
        let listener = bind_tcp(address)?;
        let address = listener.local_addr()?;
        Ok(Self::Tcp(listener, address))
    }

    pub async fn accept(&self) -> io::Result<Socket> {
        match self {
            Self::Tcp(listener, _) => {
                let (stream, peer) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Ok(Socket::Tcp(stream.into_std()?, peer))
            }
            Self::Unix(listener, _) => Ok(Socket::Unix(listener.accept().await?.0.into_std()?)),
        }
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(_, address) => address.fmt(f),
            Self::Unix(_, path) => write!(f, "unix:{}", path.display()),
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = fs::remove_file(path);
        }
    }
}
