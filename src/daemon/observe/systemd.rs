//! Tells systemd, if it started the daemon, that it is ready, alive or stopping.

use std::convert::Infallible;
use std::time::Duration;

use sd_notify::NotifyState;
use tracing::warn;

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        warn!(%error, "cannot notify systemd");
    }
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
