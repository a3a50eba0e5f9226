//! `rid serve`: the session protocol, its services, and all that keeps them running.

mod access;
mod context;
mod net;
mod observe;
mod rollout;
mod services;
mod session;
mod sets;
mod settings;

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tracing::{info, warn};

use self::context::Context;
use self::net::connection;
pub(crate) use self::net::listener::resolve;
use self::net::listener::{self, Listener};
use self::net::workers::Workers;
use self::observe::metrics::Metrics;
use self::observe::recorder::Recorder;
use self::observe::{endpoint, logs, systemd};
use self::services::health::Health;
use self::services::routes::Routes;
#[cfg(fuzzing)]
pub use self::session::fuzz;
pub(crate) use self::sets::loader::BUILT_IN;
use self::sets::reloader::Reloader;
pub(crate) use self::settings::{DEFAULT_ADDRESS, LogFormat, Settings};

/// Where a running daemon listens.
pub(crate) struct Addresses {
    pub grpc: String,
    pub metrics: SocketAddr,
}

/// Runs the daemon as the whole process: with logs, until SIGTERM or SIGINT.
pub(crate) async fn serve_process(settings: Settings) -> Result<()> {
    let metrics = Arc::new(Metrics::new()?);
    let _logs = logs::init(&settings, metrics.dropped_log_lines.clone())?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    };
    run(Context::new(settings, metrics)?, |_| stop).await
}

/// Runs a daemon for as long as `guest` does.
pub(crate) async fn serve_during<T>(settings: Settings, guest: impl AsyncFnOnce(Addresses) -> T) -> Result<T> {
    run(Context::new(settings, Arc::new(Metrics::new()?))?, guest).await
}

async fn run<T>(context: Context, until: impl AsyncFnOnce(Addresses) -> T) -> Result<T> {
    let context = Arc::new(context);
    let settings = &context.settings;
    let mut hangup = signal(SignalKind::hangup())?;
    let reloader = Arc::new(Reloader::spawn(&context)?);
    if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
        warn!(%error, "cannot raise the limit on open files");
    }
    let listener = Listener::bind(settings)?;
    let monitor = listener::bind_tcp(resolve(&settings.metrics_listen)?)?;
    let addresses = Addresses { grpc: listener.to_string(), metrics: monitor.local_addr()? };
    let cores = || std::thread::available_parallelism().ok();
    let workers = Workers::start(settings.workers.or_else(cores).map_or(1, NonZeroUsize::get))?;
    let health = Health::default();
    let routes = Routes::new(&context, reloader.clone(), &health)?;
    health.report(true).await;
    let monitor = tokio::spawn(endpoint::serve(monitor, context.clone()));
    info!(listen = addresses.grpc, metrics_listen = %addresses.metrics, version = env!("CARGO_PKG_VERSION"), "serving");

    let reload_on_hangup = async {
        while hangup.recv().await.is_some() {
            drop(reloader.reload());
        }
        std::future::pending().await
    };
    let outcome = tokio::select! {
        outcome = until(addresses) => outcome,
        never = connection::accept(listener, &workers, routes, context.clone()) => match never {},
        never = reload_on_hangup => never,
        never = systemd::attend(async || workers.roll_call().await) => match never {},
    };

    info!("stopping");
    systemd::report_stopping();
    health.report(false).await;
    context.drain.run(settings.shutdown_grace).await;
    context.recorder.iter().for_each(Recorder::finish);
    monitor.abort();
    info!("stopped");
    Ok(outcome)
}
