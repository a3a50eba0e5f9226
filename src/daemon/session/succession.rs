//! Which run of a vehicle's program has its id, so that one that was replaced cannot come back and evict its successor.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::proto::Open;

/// For each vehicle.
const MAX_REPLACED: usize = 4;

#[derive(Default)]
struct Line {
    instance: u64,
    attempt: u64,
    joined: u64,
    /// Each instance, with when the vehicle had joined it. A gateway may get a vehicle back, as one that joins later.
    replaced: VecDeque<(u64, u64)>,
}

/// It outlasts sessions, as a program's link may be down when its successor starts. The oldest ids are forgotten.
pub struct Succession {
    lines: HashMap<Arc<str>, Line>,
    by_age: VecDeque<Arc<str>>,
    capacity: usize,
}

impl Succession {
    pub fn new(capacity: usize) -> Self {
        Self { lines: HashMap::new(), by_age: VecDeque::new(), capacity }
    }

    /// Whether a later stream of the same instance, or a later instance, has had the id.
    pub fn is_superseded(&self, (open, joined): (&Open, u64)) -> bool {
        self.lines.get(&*open.vehicle_id).filter(|_| open.instance != 0).is_some_and(|line| {
            (line.instance == open.instance && line.attempt > open.attempt)
                || line.replaced.iter().any(|&(instance, then)| instance == open.instance && joined <= then)
        })
    }

    pub fn note(&mut self, id: &Arc<str>, (open, joined): (&Open, u64)) {
        if !self.lines.contains_key(id) {
            if open.instance == 0 {
                return;
            }
            if self.by_age.len() >= self.capacity
                && let Some(oldest) = self.by_age.pop_front()
            {
                self.lines.remove(&oldest);
            }
            self.by_age.push_back(id.clone());
        }
        let line = self.lines.entry(id.clone()).or_default();
        line.replaced.retain(|&(instance, _)| instance != open.instance);
        // One that only reconnects may be the older of the two.
        if ![0, open.instance].contains(&line.instance) && !open.reconnecting {
            line.replaced.truncate(MAX_REPLACED - 1);
            line.replaced.push_front((line.instance, line.joined));
        }
        (line.instance, line.attempt, line.joined) = (open.instance, open.attempt, joined);
    }
}
