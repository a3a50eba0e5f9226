//! Notices ticks that come at another rate than the set's `tick`.
//!
//! Messages arrive in bursts, so single intervals say little. The rate is measured over stretches of ticks instead.

use std::time::Duration;

const TICKS_IN_A_STRETCH: u32 = 20;
/// A shorter trace shows no rate.
const FEWEST_TICKS: u32 = 4;
/// How many times faster or slower than the set's `tick` a stretch may be.
const TOLERANCE: f64 = 1.25;

/// The stretches that are off in one direction.
#[derive(Default, Clone, Copy)]
struct Tally {
    ticks: u64,
    seconds: f64,
}

#[derive(Default, Clone)]
pub(super) struct Pace {
    last_time: Option<f64>,
    /// Of the stretch under way.
    intervals: u32,
    seconds: f64,
    measured_ticks: u64,
    fast: Tally,
    slow: Tally,
}

impl Pace {
    pub fn note(&mut self, time: Option<f64>, period: Option<Duration>) {
        let interval = time.zip(self.last_time).map(|(time, last)| time - last);
        self.last_time = time;
        let Some((interval, period)) = interval.filter(|interval| *interval >= 0.0).zip(period) else { return };
        self.intervals += 1;
        self.seconds += interval;
        if self.intervals == TICKS_IN_A_STRETCH {
            self.end_stretch(period);
        }
    }

    fn end_stretch(&mut self, period: Duration) {
        let (ticks, seconds) = (std::mem::take(&mut self.intervals), std::mem::take(&mut self.seconds));
        self.measured_ticks += u64::from(ticks);
        let tally = match seconds / (f64::from(ticks) * period.as_secs_f64()) {
            ratio if ratio < 1.0 / TOLERANCE => &mut self.fast,
            ratio if ratio > TOLERANCE => &mut self.slow,
            _ => return,
        };
        tally.ticks += u64::from(ticks);
        tally.seconds += seconds;
    }

    /// A pause is no wrong rate, so slow ticks count only if most are slow. Fast ones count from a tenth.
    pub fn warning(mut self, period: Option<Duration>) -> Option<String> {
        let period = period?;
        if self.measured_ticks == 0 && self.intervals >= FEWEST_TICKS {
            self.end_stretch(period);
        }
        let (tally, effect) = if 10 * self.fast.ticks > self.measured_ticks {
            (self.fast, "its durations end too soon, and its limits on change are too loose")
        } else if 2 * self.slow.ticks > self.measured_ticks {
            (self.slow, "its durations last too long, and it reacts later than it assumes")
        } else {
            return None;
        };
        Some(format!(
            "the set is written for `tick {period:?}`, and {} % of these ticks came every {:.1}ms: {effect}",
            100 * tally.ticks / self.measured_ticks,
            1000.0 * tally.seconds / tally.ticks as f64,
        ))
    }
}
