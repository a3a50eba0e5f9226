//! Hands each tick to a thread that writes it. A tick never waits for the disk: when the queue is full, it is
//! dropped from the recording and counted.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use tracing::{error, info};

use super::metrics::Metrics;
use crate::engine::BoundManager;
use crate::proto::recording::{Occasion, Tick};
use crate::proto::{Flags, Input, Outputs, Release};
use crate::trace::recording::{Archive, Entry};

const MAX_QUEUED_BYTES: usize = 64 << 20;
/// The writer looks for work this often. Were it woken instead, each tick would pay for a system call.
const NAP: Duration = Duration::from_millis(10);
const FLUSH_INTERVAL: Duration = Duration::from_millis(250);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const FINISH_PATIENCE: Duration = Duration::from_secs(2);

enum Job {
    Write(Box<Entry>, usize),
    /// Dropping the sender says that the file is closed.
    Finish(SyncSender<()>),
}

struct Shared {
    queued_bytes: AtomicUsize,
    sessions: AtomicU64,
    metrics: Arc<Metrics>,
}

#[derive(Clone)]
pub struct Recorder {
    jobs: Sender<Job>,
    shared: Arc<Shared>,
}

impl Recorder {
    pub fn start(directory: &Path, budget_bytes: u64, metrics: Arc<Metrics>) -> Result<Self> {
        let archive = Archive::open(directory, budget_bytes)
            .with_context(|| format!("cannot record in {}", directory.display()))?;
        let shared = Arc::new(Shared { queued_bytes: AtomicUsize::new(0), sessions: AtomicU64::new(0), metrics });
        let (jobs, receiver) = mpsc::channel();
        let writer = Writer { archive, shared: shared.clone(), unflushed: 0, marked_drops: 0, retry_at: None };
        thread::Builder::new().name("rid-record".into()).spawn(move || writer.run(&receiver))?;
        Ok(Self { jobs, shared })
    }

    pub fn tape(&self, vehicle_id: &Arc<str>, resumed: bool) -> Tape {
        Tape {
            recorder: self.clone(),
            session: self.shared.sessions.fetch_add(1, Relaxed),
            vehicle_id: vehicle_id.clone(),
            occasion: Some(if resumed { Occasion::Resumed } else { Occasion::Opened }),
            reset_groups: Vec::new(),
            state_before: Vec::new(),
            begun: None,
        }
    }

    /// Writes what is queued and closes the file, unless the disk hangs.
    pub fn finish(&self) {
        let (closed, wait) = mpsc::sync_channel(0);
        if self.jobs.send(Job::Finish(closed)).is_ok() {
            let _ = wait.recv_timeout(FINISH_PATIENCE);
        }
    }
}

/// One session's way into the recording.
pub struct Tape {
    recorder: Recorder,
    session: u64,
    vehicle_id: Arc<str>,
    /// Why the next tick does not simply follow from the one before.
    occasion: Option<Occasion>,
    reset_groups: Vec<String>,
    state_before: Vec<u8>,
    begun: Option<(Input, Flags)>,
}

impl Tape {
    pub fn note_reset(&mut self, group: &str) {
        self.occasion.get_or_insert(Occasion::GroupReset);
        if !self.reset_groups.iter().any(|reset| reset == group) {
            self.reset_groups.push(group.to_owned());
        }
    }

    /// What follows is recorded as a session of its own.
    pub fn note_restart(&mut self) {
        *self = self.recorder.tape(&self.vehicle_id, false);
    }

    pub fn note_override(&mut self) {
        self.occasion.get_or_insert(Occasion::Resumed);
    }

    pub fn note_state(&mut self, before_tick: Vec<u8>) {
        self.state_before = before_tick;
    }

    pub fn begin(&mut self, input: Input, flags: Flags) {
        self.begun = Some((input, flags));
    }

    pub fn finish(&mut self, vehicle: &BoundManager, outputs: Option<Outputs>, release: Release) {
        let Some((input, flags)) = self.begun.take() else { return };
        let state_before = std::mem::take(&mut self.state_before);
        let (occasion, shared) = (self.occasion.take(), &self.recorder.shared);
        let output_values: usize =
            outputs.iter().flat_map(|outputs| &outputs.groups).map(|group| group.values.len()).sum();
        let bytes = 1024 + state_before.len() + 8 * (input.values.len() + output_values) + 128 * flags.suspended.len();
        if shared.queued_bytes.load(Relaxed) + bytes > MAX_QUEUED_BYTES {
            self.occasion = Some(Occasion::Gap);
            return shared.metrics.unrecorded_ticks.inc();
        }
        shared.queued_bytes.fetch_add(bytes, Relaxed);
        let entry = Entry {
            time: SystemTime::now(),
            occasion,
            reset_groups: std::mem::take(&mut self.reset_groups),
            set: vehicle.set().clone(),
            layout: vehicle.layout().clone(),
            state_before,
            tick: Tick {
                session: self.session,
                vehicle_id: self.vehicle_id.to_string(),
                policy_version: vehicle.set().version().to_owned(),
                input: Some(input),
                flags: Some(flags),
                outputs,
                release: Some(release),
            },
        };
        // The writer is gone only once the daemon is stopping.
        let _ = self.recorder.jobs.send(Job::Write(Box::new(entry), bytes));
    }
}

struct Writer {
    archive: Archive,
    shared: Arc<Shared>,
    /// Ticks that the archive has taken but that are not in the file yet.
    unflushed: u64,
    marked_drops: u64,
    /// Set while the disk refuses.
    retry_at: Option<Instant>,
}

impl Writer {
    fn run(mut self, jobs: &Receiver<Job>) {
        let mut flush_at = Instant::now();
        loop {
            match jobs.try_recv() {
                Ok(Job::Write(entry, bytes)) => {
                    self.write(&entry);
                    self.shared.queued_bytes.fetch_sub(bytes, Relaxed);
                }
                Ok(Job::Finish(_closed)) => return self.close(),
                Err(mpsc::TryRecvError::Disconnected) => return self.close(),
                Err(mpsc::TryRecvError::Empty) => thread::sleep(NAP),
            }
            if flush_at <= Instant::now() || self.archive.wants_flush() {
                self.flush();
                flush_at = Instant::now() + FLUSH_INTERVAL;
            }
        }
    }

    fn is_paused(&self) -> bool {
        self.retry_at.is_some_and(|retry_at| Instant::now() < retry_at)
    }

    fn write(&mut self, entry: &Entry) {
        if self.is_paused() {
            return self.shared.metrics.unrecorded_ticks.inc();
        }
        self.unflushed += 1;
        if let Err(error) = self.archive.write(entry) {
            self.fail(&error);
        }
    }

    fn flush(&mut self) {
        let dropped = self.shared.metrics.unrecorded_ticks.get();
        if self.is_paused() || (self.unflushed == 0 && dropped == self.marked_drops) {
            return;
        }
        match self.archive.flush(dropped - self.marked_drops) {
            Ok(()) => {
                self.shared.metrics.recorded_ticks.inc_by(std::mem::take(&mut self.unflushed));
                self.marked_drops = dropped;
                if self.retry_at.take().is_some() {
                    info!("recording again");
                }
            }
            Err(error) => self.fail(&error),
        }
    }

    fn fail(&mut self, error: &anyhow::Error) {
        self.archive.abandon_file();
        self.shared.metrics.unrecorded_ticks.inc_by(std::mem::take(&mut self.unflushed));
        if self.retry_at.replace(Instant::now() + RETRY_INTERVAL).is_none() {
            error!(error = format!("{error:#}"), "cannot record; ticks go on, and are counted as dropped");
        }
    }

    fn close(mut self) {
        self.flush();
        self.archive.close_file();
    }
}
