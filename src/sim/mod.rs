//! The F1/10 case study: its world, its controllers and its experiments. `docs/case-study.md` has the parameters.

pub(crate) mod arbiter;
mod car;
pub mod controllers;
pub(crate) mod experiment;
pub(crate) mod fault;
mod lidar;
pub mod network;
pub(crate) mod report;
mod track;
pub(crate) mod train;
pub(crate) mod trial;

pub use experiment::sample_trace;

/// Seconds.
const TICK: f64 = 0.1;

/// What a controller group asks of the car.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Command {
    /// Degrees, positive to the left.
    pub steer: f64,
    /// Metres per second squared.
    pub accel: f64,
}

/// What a car senses.
#[derive(Debug, Clone, Copy)]
pub struct Sensors {
    /// Metres, from right to left.
    pub ranges: [f64; lidar::RAYS],
    /// Metres per second.
    pub speed: f64,
}

impl Sensors {
    /// The input channels' values, end to end.
    pub fn values(&self) -> Vec<f64> {
        [&self.ranges[..], &[self.speed]].concat()
    }

    /// As careless controllers take them: a lost ray for a free one, and an unknown speed for none.
    fn patched(mut self) -> Self {
        self.ranges.iter_mut().filter(|range| range.is_nan()).for_each(|range| *range = lidar::MAX_RANGE);
        Self { speed: if self.speed.is_nan() { 0.0 } else { self.speed }, ..self }
    }

    /// The paper's front distance.
    pub(crate) fn front(&self) -> f64 {
        self.ranges[25..36].iter().copied().fold(f64::INFINITY, f64::min)
    }
}
