//! The ticks that the vehicle answered by itself, until a checkpoint includes them.

use std::collections::VecDeque;

use crate::proto::MissedTicks;

/// Past either bound the oldest inputs are lost, and only their number is kept.
const MAX_TICKS: usize = 65_536;
const MAX_VALUES: usize = 1 << 22;
pub const MAX_BATCH_VALUES: usize = 1 << 24;
/// The daemon's limit for one message.
const MAX_TICKS_AT_ONCE: u64 = 65_536;

pub(super) struct Backlog {
    /// In order, with no tick left out.
    entries: VecDeque<MissedTicks>,
    pub capacity: usize,
    max_values: usize,
    ticks_at_once: u64,
}

/// An entry that holds only a command belongs to the tick that it comes before.
fn end(entry: &MissedTicks) -> u64 {
    entry.tick.saturating_add(entry.count.max(1))
}

impl Backlog {
    pub fn new() -> Self {
        Self { entries: VecDeque::new(), capacity: MAX_TICKS, max_values: MAX_VALUES, ticks_at_once: MAX_TICKS_AT_ONCE }
    }

    /// For a batch: it keeps more, and each message is no more work for the daemon than one vehicle's.
    pub fn widen(&mut self, rows: usize) {
        (self.capacity, self.max_values) = (MAX_TICKS, MAX_BATCH_VALUES);
        self.ticks_at_once = (MAX_TICKS_AT_ONCE / rows.max(1) as u64).max(1);
    }

    pub fn push(&mut self, entry: MissedTicks) {
        self.capacity = self.capacity.min(self.max_values / (entry.values.len() + entry.applied.len()).max(1)).max(1);
        self.entries.push_back(entry);
        if self.entries.len() > self.capacity + 1
            && let Some((lost, next)) = self.entries.pop_front().zip(self.entries.front_mut())
        {
            (next.tick, next.count, next.values) = (lost.tick, lost.count + next.count, Vec::new());
        }
    }

    pub fn forget_before(&mut self, tick: u64) {
        self.entries.drain(..self.entries.partition_point(|entry| end(entry) <= tick));
    }

    /// The entries that hold this tick or later ones.
    pub fn ticks_from(&self, tick: u64) -> impl Iterator<Item = &MissedTicks> {
        self.entries.range(self.entries.partition_point(|entry| end(entry) <= tick)..).filter(|entry| entry.count > 0)
    }

    pub fn ends_with_command(&self) -> bool {
        self.entries.back().is_some_and(|entry| entry.count == 0)
    }

    /// What to say next to a stream that has been told all before the tick `from`, in about `bytes`.
    pub fn part(&self, from: u64, mut bytes: usize) -> Vec<MissedTicks> {
        let (mut part, mut room) = (Vec::new(), self.ticks_at_once);
        for entry in self.entries.range(self.entries.partition_point(|entry| end(entry) <= from)..) {
            let size = 32 + 8 * (entry.values.len() + entry.applied.len());
            if (room == 0 || size > bytes) && part.last().is_some_and(|last: &MissedTicks| last.count > 0) {
                break;
            }
            let tick = entry.tick.max(from);
            let count = (entry.count - (tick - entry.tick)).min(room);
            part.push(MissedTicks { tick, count, ..entry.clone() });
            (room, bytes) = (room - count, bytes.saturating_sub(size));
        }
        part
    }
}
