//! What the vehicles send: a simulated drive, so that modes change about as often as on a real one.

use std::sync::Arc;

use anyhow::Result;

use crate::daemon::BUILT_IN;
use crate::engine::PolicySet;
use crate::proto::{Channel, Opened};
use crate::sim::{Sensors, sample_trace};

const TRIALS: u64 = 10;

#[derive(Clone)]
pub struct Workload {
    trace: Arc<[Sensors]>,
    layout: Arc<Opened>,
}

impl Workload {
    pub fn new(layout: &Opened) -> Result<Self> {
        let trace = sample_trace(&PolicySet::compile(BUILT_IN)?, TRIALS)?;
        Ok(Self { trace: trace.into(), layout: Arc::new(layout.clone()) })
    }

    pub fn input_width(&self) -> usize {
        self.layout.inputs.iter().map(Channel::width).sum()
    }

    pub fn groups(&self) -> usize {
        self.layout.groups.len()
    }

    /// Whatever the set, an array gets the scan, stretched to its length, and a scalar gets the speed. Each vehicle is
    /// at another point of the drive, so that they do not all change mode at once.
    pub fn input(&self, vehicle: u32, tick: u64, mut append: impl FnMut(&[f64])) {
        let Sensors { ranges, speed } = &self.trace[(vehicle as usize * 997 + tick as usize) % self.trace.len()];
        for width in self.layout.inputs.iter().map(Channel::width) {
            match width {
                1 => append(&[*speed]),
                _ if width == ranges.len() => append(ranges),
                _ => (0..width).for_each(|ray| append(&[ranges[ray * ranges.len() / width]])),
            }
        }
    }

    /// That of each group is the fallback, the one command that is known to be well formed.
    pub fn output(&self) -> &[f64] {
        &self.layout.fallback
    }
}
