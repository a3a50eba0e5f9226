//! The streams that have not sent their `Open` yet. When there are too many the oldest must go, so that whoever holds
//! streams without using them cannot keep a vehicle out.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// By the order of their arrival.
type Waiting = Arc<Mutex<BTreeMap<u64, CancellationToken>>>;

pub struct Lobby {
    waiting: Waiting,
    arrivals: AtomicU64,
    capacity: usize,
}

/// Dropping it leaves the lobby.
pub struct Place {
    waiting: Waiting,
    number: u64,
}

impl Lobby {
    pub fn new(capacity: usize) -> Self {
        Self { waiting: Waiting::default(), arrivals: AtomicU64::new(0), capacity }
    }

    /// `interrupt` is cancelled if the stream has to make room.
    pub fn enter(&self, interrupt: CancellationToken) -> Place {
        let number = self.arrivals.fetch_add(1, Ordering::Relaxed);
        let mut waiting = self.waiting.lock();
        if waiting.len() >= self.capacity
            && let Some((_, oldest)) = waiting.pop_first()
        {
            oldest.cancel();
        }
        waiting.insert(number, interrupt);
        Place { waiting: self.waiting.clone(), number }
    }
}

impl Place {
    /// False if the stream has had to make room.
    pub fn leave(&self) -> bool {
        self.waiting.lock().remove(&self.number).is_some()
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.leave();
    }
}
