//! Checks a report of missed ticks, all of it before any of it runs.

use super::fault::Fault;
use crate::engine::BoundManager;
use crate::proto::MissedTicks;
use crate::proto::packed::DOUBLE;

const MAX_TICKS: u64 = 65_536;

/// `lowest` is the lowest tick number that it may hold.
pub fn check(ticks: &[MissedTicks], manager: &BoundManager, lowest: u64, max_bytes: usize) -> Result<(), Fault> {
    check_order(ticks.iter().map(|it| (it.tick, it.count)), lowest)?;
    // A lost input is filled in, and must be no larger than one that could have been sent.
    if manager.layout().input_width().saturating_mul(DOUBLE) > max_bytes {
        return Err(Fault::OverLimit(format!(
            "an input is larger than the limit of {max_bytes} bytes (max_message_bytes)"
        )));
    }
    ticks.iter().try_for_each(|MissedTicks { values, applied, .. }| {
        if !values.is_empty() {
            manager.check_input(values)?;
        }
        check_applied(applied.iter().copied(), manager.set().fallback().len())
    })
}

/// Of runs of ticks, each given by its first number and its length.
pub fn check_order(runs: impl Iterator<Item = (u64, u64)>, mut lowest: u64) -> Result<(), Fault> {
    let mut total = 0_u64;
    for (tick, count) in runs {
        total = total.saturating_add(count);
        if total > MAX_TICKS {
            return Err(Fault::OverLimit(format!("a Missed is longer than the limit of {MAX_TICKS} ticks")));
        }
        lowest = tick.checked_add(count).filter(|_| tick >= lowest).ok_or_else(|| {
            Fault::Invalid(format!("expected missed ticks from {lowest} up, got {count} from {tick}"))
        })?;
    }
    Ok(())
}

pub fn check_applied(mut command: impl ExactSizeIterator<Item = f64>, width: usize) -> Result<(), Fault> {
    if command.len() == 0 || (command.len() == width && command.all(f64::is_finite)) {
        return Ok(());
    }
    Err(Fault::Invalid(format!("expected an applied command of {width} finite values")))
}
