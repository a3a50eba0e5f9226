//! Ticks that a vehicle has answered by itself, on their way into a checkpoint that leaves the program.

use crate::engine::{self, Untold};
use crate::proto::{Channel, MissedTicks, Row};

/// A run of equal ticks of all rows. A vehicle of its own is one row.
#[derive(Debug, Clone, Default)]
pub(super) struct Lapse {
    pub tick: u64,
    pub count: u64,
    /// Row after row, or empty if they are lost.
    pub values: Vec<f64>,
    pub skip: Vec<u32>,
    pub reset: Vec<u32>,
}

impl Lapse {
    pub fn of(missed: &MissedTicks) -> Self {
        Self { tick: missed.tick, count: missed.count, values: missed.values.clone(), ..Self::default() }
    }

    pub fn lost(count: u64) -> Self {
        Self { count, ..Self::default() }
    }
}

/// Puts the ticks that have come since into each row's checkpoint.
pub(super) fn fold_into(rows: &mut [Row], set_name: &str, inputs: &[Channel], lapses: impl Iterator<Item = Lapse>) {
    let mut lapses = lapses.peekable();
    if lapses.peek().is_none() {
        return;
    }
    let (width, count) = (inputs.iter().map(Channel::width).sum::<usize>(), rows.len());
    let inputs: Vec<_> = inputs.iter().map(engine::Channel::from).collect();
    let mut states: Vec<_> =
        rows.iter().map(|it| Untold::after(&it.checkpoint, &it.vehicle_id, set_name, &inputs)).collect();
    for mut lapse in lapses {
        lapse.skip.sort_unstable();
        for &row in &lapse.reset {
            states.get_mut(row as usize).map(Untold::restart);
        }
        for (row, state) in states.iter_mut().enumerate() {
            if lapse.skip.binary_search(&(row as u32)).is_err() {
                state.push(lapse.values.get(row * width..(row + 1) * width).unwrap_or_default(), lapse.count, count);
            }
        }
    }
    rows.iter_mut().zip(states).for_each(|(row, state)| row.checkpoint = state.encode());
}
