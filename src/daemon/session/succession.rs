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
    replaced: VecDeque<u64>,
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
    pub fn is_superseded(&self, open: &Open) -> bool {
        self.lines.get(&*open.vehicle_id).filter(|_| open.instance != 0).is_some_and(|line| {
            (line.instance == open.instance && line.attempt > open.attempt) || line.replaced.contains(&open.instance)
        })
    }

    pub fn readmit(&mut self, id: &str, instance: u64) {
        self.lines.get_mut(id).into_iter().for_each(|line| line.replaced.retain(|&replaced| replaced != instance));
    }

    pub fn note(&mut self, id: &Arc<str>, open: &Open) {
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
        // One that only reconnects may be the older of the two.
        if ![0, open.instance].contains(&line.instance) && !open.reconnecting {
            line.replaced.truncate(MAX_REPLACED - 1);
            line.replaced.push_front(line.instance);
        }
        (line.instance, line.attempt) = (open.instance, open.attempt);
    }
}
