use std::fmt;
use std::time::Duration;

use anyhow::Result;
use hdrhistogram::Histogram;
use serde::Serialize;

use super::Plan;

/// What one thread has measured.
pub struct Tally {
    micros: Histogram<u64>,
    mode_changes: u64,
    pub first_error: Option<String>,
}

impl Default for Tally {
    fn default() -> Self {
        let micros = Histogram::new_with_max(1 << 40, 3).expect("the bounds are constant and valid");
        Self { micros, mode_changes: 0, first_error: None }
    }
}

impl Tally {
    pub fn record(&mut self, latency: Duration, vehicles: u64, mode_changes: u64) {
        self.micros.saturating_record_n(latency.as_micros() as u64, vehicles);
        self.mode_changes += mode_changes;
    }
}

/// The JSON of `rid load`.
#[derive(Debug, Serialize)]
pub struct Results {
    vehicles: u32,
    connections: u32,
    rate_hz: f64,
    duration_s: f64,
    ticks: u64,
    /// Due, but never answered. They are not in the percentiles.
    pub lost_ticks: u64,
    mode_changes: u64,
    p50_ms: f64,
    p90_ms: f64,
    p99_ms: f64,
    p999_ms: f64,
    max_ms: f64,
    first_error: Option<String>,
}

impl Results {
    pub(super) fn new(plan: &Plan, due_ticks: u64, tallies: Vec<Tally>) -> Result<Self> {
        let mut all = Tally::default();
        for tally in tallies {
            all.micros.add(&tally.micros)?;
            all.mode_changes += tally.mode_changes;
            all.first_error = all.first_error.or(tally.first_error);
        }
        let millis = |quantile| all.micros.value_at_quantile(quantile) as f64 / 1000.0;
        Ok(Self {
            vehicles: plan.vehicles,
            connections: plan.connections,
            rate_hz: (1000.0 / plan.period.as_secs_f64()).round() / 1000.0,
            duration_s: plan.duration.as_secs_f64(),
            ticks: all.micros.len(),
            lost_ticks: due_ticks - all.micros.len(),
            mode_changes: all.mode_changes,
            p50_ms: millis(0.5),
            p90_ms: millis(0.9),
            p99_ms: millis(0.99),
            p999_ms: millis(0.999),
            max_ms: millis(1.0),
            first_error: all.first_error,
        })
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { vehicles, connections, rate_hz, duration_s, ticks, lost_ticks, mode_changes, .. } = self;
        let Self { p50_ms, p90_ms, p99_ms, p999_ms, max_ms, .. } = self;
        writeln!(f, "{vehicles} vehicles at {rate_hz} Hz on {connections} connections for {duration_s} s")?;
        writeln!(f, "{ticks} ticks answered, {lost_ticks} lost, {mode_changes} mode changes")?;
        write!(
            f,
            "ms from due to release: p50 {p50_ms:.2}, p90 {p90_ms:.2}, p99 {p99_ms:.2}, p99.9 {p999_ms:.2}, max {max_ms:.2}"
        )?;
        self.first_error.iter().try_for_each(|error| write!(f, "\nfirst error: {error}"))
    }
}
