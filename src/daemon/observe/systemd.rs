//! Tells systemd, if it started the daemon, that it is ready, alive or stopping.

use std::convert::Infallible;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use sd_notify::NotifyState;
use tracing::warn;

fn notify(state: NotifyState<'_>) {
    if let Err(error) = send(&state) {
        warn!(%error, "cannot notify systemd");
    }
}

/// The library takes every name for a path, but one that starts with `@` is in the abstract namespace.
fn send(state: &NotifyState<'_>) -> io::Result<()> {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else { return Ok(()) };
    let address = match name.as_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&name)?,
    };
    UnixDatagram::unbound()?.send_to_addr(format!("{state}\n").as_bytes(), &address).map(drop)
}

/// Reports ready, and then feeds the watchdog for as long as `is_alive` keeps returning.
pub async fn attend(is_alive: impl AsyncFn()) -> Infallible {
    notify(NotifyState::Ready);
    let mut micros = 0;
    while sd_notify::watchdog_enabled(false, &mut micros) {
        is_alive().await;
        notify(NotifyState::Watchdog);
        tokio::time::sleep(Duration::from_micros(micros / 4)).await;
    }
    std::future::pending().await
}

pub fn report_stopping() {
    notify(NotifyState::Stopping);
}
