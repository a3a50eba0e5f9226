//! Stopping in order: turn unready, finish the ticks under way, let the last answers leave, all within the grace time.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::time::{sleep_until, timeout_at};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

/// The part of the grace time that is kept for the last answers to leave.
const MAX_LINGER: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Drain {
    /// When streams with a notice lose their respite, and when ticks under way do.
    deadlines: OnceLock<[Instant; 2]>,
    has_given_notice: AtomicBool,
    begun: CancellationToken,
    streams: TaskTracker,
    connections: TaskTracker,
}

impl Drain {
    /// Once the daemon is stopping: when a tick that still lacks its outputs gets the fallback.
    pub fn ticks_end_by(&self) -> Option<Instant> {
        self.deadlines.get().map(|&[_, ticks_end_by]| ticks_end_by)
    }

    /// Once the daemon is stopping: until when a vehicle that was told so may go on ticking.
    pub fn moves_by(&self) -> Option<Instant> {
        self.deadlines.get().map(|&[moves_by, _]| moves_by)
    }

    pub fn note_notice(&self) {
        self.has_given_notice.store(true, Ordering::Relaxed);
    }

    pub fn has_begun(&self) -> bool {
        self.deadlines.get().is_some()
    }

    /// A token that is cancelled when the daemon begins to stop. Cancelling it affects nobody else.
    pub fn token(&self) -> CancellationToken {
        self.begun.child_token()
    }

    pub fn stream(&self) -> TaskTrackerToken {
        self.streams.token()
    }

    pub fn connection(&self) -> TaskTrackerToken {
        self.connections.token()
    }

    pub async fn run(&self, grace: Duration) {
        let (end, linger) = (Instant::now() + grace, MAX_LINGER.min(grace / 4));
        self.deadlines.get_or_init(|| [end - grace / 2, end - linger]);
        self.begun.cancel();
        self.streams.close();
        self.connections.close();
        let _ = timeout_at(end.into(), self.streams.wait()).await;
        // A balancer may still send the last vehicles that moved here. While the host is there they are refused at once,
        // and go on to another replica. Once its container is gone they would wait for a time-out.
        if let Some(moves_by) = self.moves_by().filter(|_| self.has_given_notice.load(Ordering::Relaxed)) {
            sleep_until(moves_by.into()).await;
        }
        let _ = timeout_at(end.min(Instant::now() + linger).into(), self.connections.wait()).await;
    }
}
