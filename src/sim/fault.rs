//! What goes wrong in a car, for a while.

use std::ops::Range;

use rand::RngExt;
use rand_pcg::Pcg64;
use serde::Serialize;

use super::Sensors;
use super::car::MAX_STEER;
use super::lidar::RAYS;

/// From 1 to 5 seconds.
const DURATION: Range<u32> = 10..51;
/// A fault is over this many ticks before the trial is, which shows whether the car drives on.
const AFTERMATH: u32 = 20;
const LOST_SHARE: Range<f64> = 0.02..0.5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    /// Every ray is NaN
    LidarDead,
    /// The last scan repeats
    LidarFrozen,
    /// Between 2 and 50 % of the rays are NaN, other ones in each tick
    LidarDropout,
    /// The speed is NaN
    SpeedDead,
    /// The network gives NaN
    ControllerNan,
    /// The network gives any angle in range
    ControllerWild,
    /// The car reaches no daemon, and applies the fallback itself
    LinkOutage,
}

/// One car's fault.
pub struct Affliction {
    fault: Fault,
    /// Counted from the car's start.
    ticks: Range<u32>,
    random: Pcg64,
    lost_share: f64,
    /// The chance that a wild network picks a new angle in a tick, so that it may jitter or hold one for long.
    restlessness: f64,
    wild_steer: f64,
    last_scan: Option<[f64; RAYS]>,
}

/// What a fault does to one tick, besides to the sensors.
#[derive(Default)]
pub struct Effect {
    pub network_gives: Option<f64>,
    pub is_cut_off: bool,
}

impl Affliction {
    /// `driving_ticks` is how long the car is to take part.
    pub fn new(fault: Fault, driving_ticks: u32, mut random: Pcg64) -> Self {
        let duration = random.random_range(DURATION);
        let onset = random.random_range(0..=driving_ticks.saturating_sub(duration + AFTERMATH));
        Self {
            fault,
            ticks: onset..onset + duration,
            lost_share: random.random_range(LOST_SHARE),
            restlessness: random.random_range(0.0..1.0),
            wild_steer: random.random_range(-MAX_STEER..=MAX_STEER),
            last_scan: None,
            random,
        }
    }

    pub fn is_over_by(&self, tick: u32) -> bool {
        tick >= self.ticks.end
    }

    pub fn strike(&mut self, tick: u32, sensors: &mut Sensors) -> Effect {
        let mut effect = Effect::default();
        match self.fault {
            _ if !self.ticks.contains(&tick) => self.last_scan = Some(sensors.ranges),
            Fault::LidarDead => sensors.ranges.fill(f64::NAN),
            Fault::LidarFrozen => sensors.ranges = *self.last_scan.get_or_insert(sensors.ranges),
            Fault::LidarDropout => {
                sensors
                    .ranges
                    .iter_mut()
                    .filter(|_| self.random.random_bool(self.lost_share))
                    .for_each(|it| *it = f64::NAN);
            }
            Fault::SpeedDead => sensors.speed = f64::NAN,
            Fault::ControllerNan => effect.network_gives = Some(f64::NAN),
            Fault::ControllerWild => {
                if self.random.random_bool(self.restlessness) {
                    self.wild_steer = self.random.random_range(-MAX_STEER..=MAX_STEER);
                }
                effect.network_gives = Some(self.wild_steer);
            }
            Fault::LinkOutage => effect.is_cut_off = true,
        }
        effect
    }
}
