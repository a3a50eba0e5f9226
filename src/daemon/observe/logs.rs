//! Logs go through a bounded queue to a thread of their own. If nobody reads them, lines are dropped and counted,
//! and no tick waits.

use std::io::{self, IsTerminal, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use prometheus::IntCounter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::daemon::settings::{LogFormat, Settings};

const QUEUED_LINES: usize = 8192;
const BATCH_TIME: Duration = Duration::from_millis(10);
const FLUSH_PATIENCE: Duration = Duration::from_millis(200);

enum Entry {
    Line(Vec<u8>),
    /// Dropping the sender says that all before it is written.
    Flush(SyncSender<()>),
}

/// Dropping it waits briefly for the queue to empty.
pub struct Logs(SyncSender<Entry>);

#[derive(Clone)]
struct Queue {
    entries: SyncSender<Entry>,
    dropped: IntCounter,
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.entries.try_send(Entry::Line(line.to_vec())).is_err() {
            self.dropped.inc();
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn init(settings: &Settings, dropped: IntCounter) -> Result<Logs> {
    // The transport's own debug lines may hold request headers, and so tokens: `log_level` does not reach them.
    let level: tracing::level_filters::LevelFilter =
        settings.log_level.parse().with_context(|| format!("`log_level` is {:?}", settings.log_level))?;
    let filter = Targets::new().with_target(env!("CARGO_CRATE_NAME"), level);
    let (entries, receiver) = mpsc::sync_channel(QUEUED_LINES);
    let queue = Queue { entries: entries.clone(), dropped: dropped.clone() };
    thread::Builder::new().name("rid-log".into()).spawn(move || write_lines(&receiver, &dropped))?;

    let lines = tracing_subscriber::fmt::layer().with_target(false).with_writer(move || queue.clone());
    let lines = match settings.log_format {
        LogFormat::Text => lines.with_ansi(io::stderr().is_terminal()).boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines).with(filter))?;
    Ok(Logs(entries))
}

fn write_lines(entries: &Receiver<Entry>, dropped: &IntCounter) {
    while let Ok(first) = entries.recv() {
        // Lines that come meanwhile need not wake this thread, and leave in one write.
        thread::sleep(BATCH_TIME);
        let (mut lines, mut flushes) = (Vec::new(), Vec::new());
        for entry in [first].into_iter().chain(entries.try_iter().take(QUEUED_LINES)) {
            match entry {
                Entry::Line(line) => lines.push(line),
                Entry::Flush(done) => flushes.push(done),
            }
        }
        io::stderr().write_all(&lines.concat()).unwrap_or_else(|_| dropped.inc_by(lines.len() as u64));
    }
}

impl Drop for Logs {
    fn drop(&mut self) {
        let (done, flushed) = mpsc::sync_channel(0);
        if self.0.try_send(Entry::Flush(done)).is_ok() {
            let _ = flushed.recv_timeout(FLUSH_PATIENCE);
        }
    }
}
