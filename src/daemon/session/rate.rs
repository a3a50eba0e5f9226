use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use super::fault::Fault;

/// Allows a steady rate, and a burst of one second's worth.
pub struct RateLimit {
    per_second: NonZeroU32,
    interval: Duration,
    /// When the messages so far would have come at the steady rate.
    paid_until: Instant,
}

impl RateLimit {
    pub fn new(per_second: NonZeroU32, now: Instant) -> Self {
        Self { per_second, interval: Duration::from_secs(1) / per_second.get(), paid_until: now }
    }

    pub fn admit(&mut self, now: Instant) -> Result<(), Fault> {
        self.paid_until = self.paid_until.max(now) + self.interval;
        if self.paid_until - now > Duration::from_secs(1) {
            let limit = self.per_second;
            return Err(Fault::OverLimit(format!("more than {limit} ticks a second (max_ticks_per_second)")));
        }
        Ok(())
    }
}
