//! Many trials, and what they add up to.

use anyhow::{Result, anyhow};
use indicatif::ProgressBar;
use rayon::prelude::*;
use serde::Serialize;
use serde_json::{Map, Value};

use super::Sensors;
use super::arbiter::{Arbiter, MODES, Remote, local_manager};
use super::network::Network;
use super::trial::{Crash, Scenario, Trial};
use crate::client::Endpoint;
use crate::engine::PolicySet;

/// Metres after its fault, from which a car counts as having driven on.
const DRIVING_ON: f64 = 1.0;

/// Who guards the cars.
#[derive(Clone, Copy)]
pub enum Guard<'a> {
    Nobody,
    InProcess(&'a PolicySet),
    /// A daemon that serves a set of this one's name. Vehicle ids start with the string.
    Daemon(&'a PolicySet, &'a Endpoint, &'a str),
}

impl<'a> Guard<'a> {
    pub fn connect(self) -> Result<Option<Remote>> {
        let Self::Daemon(_, endpoint, _) = self else { return Ok(None) };
        Remote::connect(endpoint).map(Some)
    }

    /// `remote` is what [`connect`](Self::connect) gave.
    pub fn trial(
        self,
        scenario: Scenario,
        number: u64,
        network: &'a Network,
        remote: Option<&'a Remote>,
    ) -> Result<Trial<'a>> {
        Trial::new(scenario, number, network, |car| match (self, remote) {
            (Self::Daemon(set, _, prefix), Some(remote)) => {
                remote.open(format!("{prefix}-{number}-{}", car + 1), set.name())
            }
            (Self::InProcess(set) | Self::Daemon(set, ..), _) => Ok(Arbiter::Local(Box::new(local_manager(set)?))),
            (Self::Nobody, _) => Ok(Arbiter::Absent),
        })
    }
}

/// Whole numbers only, so that the order of adding cannot change a result.
#[derive(Debug, Clone, Copy, Default)]
struct Tally {
    crashes: [u64; 3],
    ticks_by_mode: [u64; MODES.len()],
    mode_changes: u64,
    micrometres: u64,
    drove_on: u64,
    first_trial_with_crash: Option<u64>,
}

impl Tally {
    fn of(trial: &Trial<'_>, number: u64) -> Self {
        let tallies = trial.drivers.iter().map(|driver| Self {
            crashes: [Crash::Wall, Crash::Car, Crash::Pedestrian].map(|cause| u64::from(driver.crash == Some(cause))),
            ticks_by_mode: driver.ticks_by_mode,
            mode_changes: driver.mode_changes,
            micrometres: (driver.car.odometer * 1e6) as u64,
            drove_on: driver.recovered_at.is_some_and(|odometer| driver.car.odometer > odometer + DRIVING_ON).into(),
            first_trial_with_crash: driver.crash.map(|_| number),
        });
        tallies.fold(Self::default(), Self::plus)
    }

    fn plus(self, other: Self) -> Self {
        Self {
            crashes: std::array::from_fn(|cause| self.crashes[cause] + other.crashes[cause]),
            ticks_by_mode: std::array::from_fn(|mode| self.ticks_by_mode[mode] + other.ticks_by_mode[mode]),
            mode_changes: self.mode_changes + other.mode_changes,
            micrometres: self.micrometres + other.micrometres,
            drove_on: self.drove_on + other.drove_on,
            first_trial_with_crash: self.first_trial_with_crash.into_iter().chain(other.first_trial_with_crash).min(),
        }
    }
}

#[derive(Debug, Serialize)]
pub struct Crashes {
    pub wall: u64,
    pub car: u64,
    pub pedestrian: u64,
}

/// The JSON of `rid sim`. Rates and shares are from 0 to 1.
#[derive(Debug, Serialize)]
pub struct Results {
    #[serde(flatten)]
    pub scenario: Scenario,
    pub trials: u64,
    pub policy_set: Option<String>,
    pub crash_rate: f64,
    pub crash_rate_ci95: [f64; 2],
    pub crashes: Crashes,
    pub first_trial_with_crash: Option<u64>,
    pub mode_share: Map<String, Value>,
    pub change_rate: f64,
    pub mean_distance_m: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drove_on_rate: Option<f64>,
}

impl Results {
    pub fn share(&self, mode: &str) -> f64 {
        self.mode_share.get(mode).and_then(Value::as_f64).unwrap_or_default()
    }
}

pub fn run(
    scenario: Scenario,
    trials: u64,
    network: &Network,
    guard: Guard<'_>,
    progress: &ProgressBar,
) -> Result<Results> {
    let one_trial = |remote: &mut Result<Option<Remote>>, number| {
        let remote = remote.as_ref().map_err(|error| anyhow!("{error:#}"))?;
        let mut trial = guard.trial(scenario, number, network, remote.as_ref())?;
        while !trial.is_over() {
            trial.step()?;
        }
        let tally = Tally::of(&trial, number);
        progress.inc(scenario.cars.into());
        trial.close().map(|()| tally)
    };
    let tallies = (0..trials).into_par_iter().map_init(|| guard.connect(), one_trial);
    let tally = tallies.try_reduce(Tally::default, |a, b| Ok(a.plus(b)))?;

    let (cars, ticks) = ((trials * u64::from(scenario.cars)) as f64, tally.ticks_by_mode.iter().sum::<u64>() as f64);
    let [wall, car, pedestrian] = tally.crashes;
    let crash_rate = (wall + car + pedestrian) as f64 / cars;
    let shares =
        MODES.iter().zip(tally.ticks_by_mode).map(|(&mode, count)| (mode.to_owned(), (count as f64 / ticks).into()));
    Ok(Results {
        scenario,
        trials,
        policy_set: match guard {
            Guard::Nobody => None,
            Guard::InProcess(set) | Guard::Daemon(set, ..) => Some(set.name().to_owned()),
        },
        crash_rate,
        // The cars of one trial crash together, so only trials count as independent.
        crash_rate_ci95: wilson_interval(crash_rate, trials as f64),
        crashes: Crashes { wall, car, pedestrian },
        first_trial_with_crash: tally.first_trial_with_crash,
        mode_share: shares.collect(),
        change_rate: tally.mode_changes as f64 / ticks,
        mean_distance_m: tally.micrometres as f64 / 1e6 / cars,
        drove_on_rate: scenario.fault.map(|_| tally.drove_on as f64 / cars),
    })
}

fn wilson_interval(rate: f64, samples: f64) -> [f64; 2] {
    let pull = 1.96_f64.powi(2) / samples;
    let spread = (pull * rate * (1.0 - rate) + pull * pull / 4.0).sqrt();
    [-spread, spread].map(|side| ((rate + pull / 2.0 + side) / (1.0 + pull)).clamp(0.0, 1.0))
}

/// What the first of three cars senses among two pedestrians under `set`, trial after trial. For benchmarks and load.
pub fn sample_trace(set: &PolicySet, trials: u64) -> Result<Vec<Sensors>> {
    let (network, mut trace) = (Network::built_in()?, Vec::new());
    for number in 0..trials {
        let mut trial = Guard::InProcess(set).trial(
            Scenario { cars: 3, pedestrians: 2, seed: 0, fault: None },
            number,
            &network,
            None,
        )?;
        while !trial.is_over() {
            trial.step()?;
            trace.extend(trial.drivers[0].sensors);
        }
    }
    Ok(trace)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_interval_is_wilsons() {
        let rounded = |rate, samples| super::wilson_interval(rate, samples).map(|end| (end * 1e4).round() / 1e4);
        assert_eq!(rounded(0.0, 1000.0), [0.0, 0.0038]);
        assert_eq!(rounded(0.5, 100.0), [0.4038, 0.5962]);
    }
}
