//! The ticks of a `Missed` that are still to be run.

use std::collections::VecDeque;

use super::fault::Fault;
use crate::engine::BoundManager;
use crate::proto::{Missed, MissedTicks};

const MAX_TICKS: u64 = 65_536;

pub struct Backlog {
    pub ticks: VecDeque<MissedTicks>,
}

impl Backlog {
    /// Checks all of it before any of it runs. `lowest` is the lowest tick number that it may hold.
    pub fn new(Missed { ticks }: Missed, manager: &BoundManager, mut lowest: u64) -> Result<Self, Fault> {
        let (width, mut total) = (manager.set().fallback().len(), 0_u64);
        for MissedTicks { tick, count, values, applied } in &ticks {
            total = total.saturating_add(*count);
            if total > MAX_TICKS {
                return Err(Fault::OverLimit(format!("a Missed is longer than the limit of {MAX_TICKS} ticks")));
            }
            lowest = tick.checked_add(*count).filter(|_| *tick >= lowest).ok_or_else(|| {
                Fault::Invalid(format!("expected missed ticks from {lowest} up, got {count} from {tick}"))
            })?;
            if !values.is_empty() {
                manager.check_input(values)?;
            }
            if !(applied.is_empty() || (applied.len() == width && applied.iter().all(|value| value.is_finite()))) {
                return Err(Fault::Invalid(format!("expected an applied command of {width} finite values")));
            }
        }
        Ok(Self { ticks: ticks.into() })
    }
}
