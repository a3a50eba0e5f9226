//! One run of some cars and pedestrians.

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde::Serialize;

use super::arbiter::{Arbiter, MODES};
use super::car::Car;
use super::controllers::Controllers;
use super::fault::{Affliction, Fault};
use super::network::Network;
use super::track::{self, Disc, LAP};
use super::{Command, Sensors, TICK, lidar};

pub const TICKS: u32 = 200;
const START_INTERVAL: u32 = 15;
/// The last of these still starts within the trial.
pub const MAX_CARS: u32 = TICKS / START_INTERVAL;
pub const MAX_PEDESTRIANS: u32 = 100;
/// Contact is looked for this often in a tick, so that a car cannot graze something between two looks.
const SUBSTEPS: u32 = 5;

pub const PEDESTRIAN_RADIUS: f64 = 0.15;
const PEDESTRIAN_TICKS: u32 = 100;
/// No pedestrian stands this near the start, or steps out this near a car.
const START_ZONE: f64 = 3.0;
const CAUTION_DISTANCE: f64 = 1.5;
/// A car is not placed while another's centre is this near.
const STARTING_ROOM: f64 = 0.7;

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Scenario {
    pub cars: u32,
    pub pedestrians: u32,
    pub seed: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault: Option<Fault>,
}

/// A generator of its own for each purpose, so that no result depends on the order of work.
pub fn random_for(seed: u64, purpose: u64) -> Pcg64 {
    Pcg64::seed_from_u64(Pcg64::seed_from_u64(seed).random::<u64>().wrapping_add(purpose))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Crash {
    Wall,
    Car,
    Pedestrian,
}

pub struct Driver<'a> {
    pub car: Car,
    starts_at: u32,
    controllers: Controllers<'a>,
    affliction: Option<Affliction>,
    /// The odometer when the fault ended.
    pub recovered_at: Option<f64>,
    pub arbiter: Arbiter<'a>,
    pub sensors: Option<Sensors>,
    command: Option<Command>,
    /// A place in [`MODES`].
    pub mode: Option<usize>,
    pub ticks_by_mode: [u64; MODES.len()],
    pub mode_changes: u64,
    pub crash: Option<Crash>,
}

struct Pedestrian {
    disc: Disc,
    due_at: u32,
    leaves_at: Option<u32>,
}

pub struct Trial<'a> {
    /// The number of ticks done.
    pub tick: u32,
    pub drivers: Vec<Driver<'a>>,
    pedestrians: Vec<Pedestrian>,
}

impl<'a> Trial<'a> {
    pub fn new(
        scenario: Scenario,
        number: u64,
        network: &'a Network,
        mut arbiter_for: impl FnMut(u32) -> Result<Arbiter<'a>>,
    ) -> Result<Self> {
        let row = u64::from(scenario.cars) << 56 | u64::from(scenario.pedestrians) << 48;
        let mut random = random_for(scenario.seed, row | number);
        let drivers = (0..scenario.cars).map(|car| {
            // A fault leaves the world as it is without one.
            let own_random = || random_for(!scenario.seed, row | u64::from(car) << 40 | number);
            Ok(Driver {
                car: Car::at_start(&mut random),
                starts_at: car * START_INTERVAL,
                controllers: Controllers::new(network),
                affliction: scenario
                    .fault
                    .map(|fault| Affliction::new(fault, TICKS - car * START_INTERVAL, own_random())),
                recovered_at: None,
                arbiter: arbiter_for(car)?,
                sensors: None,
                command: None,
                mode: None,
                ticks_by_mode: Default::default(),
                mode_changes: 0,
                crash: None,
            })
        });
        let drivers = drivers.collect::<Result<_>>()?;
        let pedestrians = (0..scenario.pedestrians).map(|_| {
            let centre =
                track::place(random.random_range(START_ZONE..LAP - START_ZONE), random.random_range(-0.45..=0.45));
            Pedestrian {
                disc: Disc { centre, radius: PEDESTRIAN_RADIUS },
                due_at: random.random_range(0..TICKS),
                leaves_at: None,
            }
        });
        Ok(Self { tick: 0, drivers, pedestrians: pedestrians.collect() })
    }

    pub fn is_over(&self) -> bool {
        self.tick == TICKS
    }

    /// The cars that have started, wrecks included. They start in order.
    pub fn started(&self) -> &[Driver<'a>] {
        &self.drivers[..self.drivers.partition_point(|driver| driver.starts_at < self.tick)]
    }

    pub fn standing(&self) -> impl Iterator<Item = Disc> {
        let is_standing =
            |pedestrian: &&Pedestrian| pedestrian.leaves_at.is_some_and(|leaves_at| self.tick < leaves_at);
        self.pedestrians.iter().filter(is_standing).map(|pedestrian| pedestrian.disc)
    }

    fn other_cars(&self, own: usize) -> impl Iterator<Item = Disc> {
        self.started().iter().enumerate().filter(move |&(index, _)| index != own).map(|(_, driver)| driver.car.disc())
    }

    pub fn step(&mut self) -> Result<()> {
        self.hold_back_next_car();
        self.tick += 1;
        let cars = self.started().len();
        for pedestrian in
            self.pedestrians.iter_mut().filter(|waiting| waiting.leaves_at.is_none() && waiting.due_at < self.tick)
        {
            if self.drivers[..cars]
                .iter()
                .all(|driver| driver.car.position.distance(pedestrian.disc.centre) > CAUTION_DISTANCE)
            {
                pedestrian.leaves_at = Some(self.tick + PEDESTRIAN_TICKS);
            }
        }
        for index in 0..cars {
            let Driver { car, crash: None, .. } = &self.drivers[index] else { continue };
            let sensors =
                Sensors { ranges: lidar::scan(car, self.other_cars(index).chain(self.standing())), speed: car.speed };
            self.drivers[index].decide(self.tick - 1, sensors)?;
        }
        for _ in 0..SUBSTEPS {
            for driver in &mut self.drivers[..cars] {
                driver.command.inspect(|&command| driver.car.drive(command, TICK / f64::from(SUBSTEPS)));
            }
            for index in 0..cars {
                if let Some(crash) = self.drivers[index].command.and_then(|_| self.contact(index)) {
                    let driver = &mut self.drivers[index];
                    (driver.crash, driver.command, driver.car.speed) = (Some(crash), None, 0.0);
                }
            }
        }
        Ok(())
    }

    /// A crash on being placed would say nothing of a policy.
    fn hold_back_next_car(&mut self) {
        let on_track = self.started().len();
        let (started, waiting) = self.drivers.split_at_mut(on_track);
        let is_in_the_way =
            |next: &Driver<'_>| started.iter().any(|it| it.car.position.distance(next.car.position) < STARTING_ROOM);
        if waiting.first().is_some_and(|next| next.starts_at == self.tick && is_in_the_way(next)) {
            waiting.iter_mut().for_each(|driver| driver.starts_at += 1);
        }
    }

    fn contact(&self, index: usize) -> Option<Crash> {
        let car = &self.drivers[index].car;
        let touches = |other: Disc| car.disc().touches(other);
        (self.standing().any(touches).then_some(Crash::Pedestrian))
            .or_else(|| self.other_cars(index).any(touches).then_some(Crash::Car))
            .or_else(|| car.touches_wall().then_some(Crash::Wall))
    }

    /// Ends the cars' sessions.
    pub fn close(self) -> Result<()> {
        self.drivers.into_iter().try_for_each(|driver| driver.arbiter.close())
    }
}

impl Driver<'_> {
    fn decide(&mut self, tick: u32, mut sensors: Sensors) -> Result<()> {
        let age = tick - self.starts_at;
        let effect =
            self.affliction.as_mut().map(|affliction| affliction.strike(age, &mut sensors)).unwrap_or_default();
        if self.affliction.as_ref().is_some_and(|affliction| affliction.is_over_by(age)) {
            self.recovered_at.get_or_insert(self.car.odometer);
        }
        let missed = if effect.is_cut_off { self.arbiter.miss(tick.into())? } else { None };
        let run = |suspended| self.controllers.run_with(&sensors.patched(), suspended, effect.network_gives);
        let (mut command, mode) = missed.map_or_else(|| self.arbiter.tick(tick.into(), &sensors, run), Ok)?;
        // Only with no manager can this reach the servo, which then stays where it is.
        if command.steer.is_nan() {
            command.steer = self.command.map_or(0.0, |previous| previous.steer);
        }
        self.ticks_by_mode[mode] += 1;
        self.mode_changes += u64::from(self.mode.replace(mode).is_some_and(|previous| previous != mode));
        (self.command, self.sensors) = (Some(command), Some(sensors));
        Ok(())
    }
}
