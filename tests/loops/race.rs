//! `ttc` on a race track. The car is the single-track model with the published parameters of the F1TENTH car: it
//! understeers, slips, shifts its load as it brakes, and turns its wheels late and at a limited rate.

use std::collections::VecDeque;
use std::f64::consts::PI;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};

use crate::plane::{Pose, RAYS, distance, rectangle};
use crate::track::{POINTS, Track, at, curvature};
use crate::{guarded, recipe, seeds};

const TICK: f64 = 0.025;
const SUBSTEPS: usize = 10;
const FRONT: f64 = 0.15875;
const REAR: f64 = 0.17145;
const WHEELBASE: f64 = FRONT + REAR;
const FIRST_RAY: f64 = -0.75 * PI;
const RAY_STEP: f64 = 1.5 * PI / (RAYS - 1) as f64;

struct Car {
    pose: Pose,
    speed: f64,
    steer: f64,
    yaw_rate: f64,
    slip: f64,
    /// The steering commands that are on their way to the servo.
    delayed: VecDeque<f64>,
}

impl Car {
    fn advance(&mut self, [v, steer]: [f64; 2]) {
        let dt = TICK / SUBSTEPS as f64;
        for _ in 0..SUBSTEPS {
            self.delayed.push_back(steer);
            self.steer += (self.delayed.pop_front().unwrap() - self.steer).clamp(-3.2 * dt, 3.2 * dt);
            let accel = ((v - self.speed) * if v > self.speed { 4.755 } else { 19.0 }).clamp(-9.51, 9.51);
            if self.speed < 0.5 {
                (self.yaw_rate, self.slip) = (self.speed * self.steer.tan() / WHEELBASE, 0.0);
            } else {
                // Each axle's sideways force over the mass: grip, stiffness, load and slip angle.
                let load = |arm: f64, shift: f64| (9.81 * arm + shift * accel * 0.074) / WHEELBASE;
                let front =
                    1.0489 * 4.718 * load(REAR, -1.0) * (self.steer - self.slip - FRONT * self.yaw_rate / self.speed);
                let rear = 1.0489 * 5.4562 * load(FRONT, 1.0) * (REAR * self.yaw_rate / self.speed - self.slip);
                self.slip += dt * ((front + rear) / self.speed - self.yaw_rate);
                self.yaw_rate += dt * (FRONT * front - REAR * rear) * 3.74 / 0.04712;
            }
            let (sine, cosine) = self.slip.sin_cos();
            self.pose.at = self.pose.place([dt * self.speed * cosine, dt * self.speed * sine]);
            self.pose.heading += dt * self.yaw_rate;
            self.speed += dt * accel;
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Driver {
    Cruising,
    Racing,
    FollowingGaps,
    /// Races, and then holds full speed and some angle.
    IntoTheWall,
    /// Races, and then turns the wheel a little further in each tick.
    DriftingOff,
    /// Races through a box on its line.
    IgnoringABox,
}

/// The fastest that the line allows, with this much sideways acceleration.
fn speeds(track: &Track, top: f64, grip: f64) -> Vec<f64> {
    let mut speeds: Vec<_> = (0..POINTS).map(|place| (grip / curvature(&track.line, place)).sqrt().min(top)).collect();
    for place in (0..2 * POINTS).rev() {
        let gap = distance(at(&track.line, place), at(&track.line, place + 1));
        speeds[place % POINTS] = at(&speeds, place).min((at(&speeds, place + 1).powi(2) + 2.0 * 4.0 * gap).sqrt());
    }
    speeds
}

/// Pure pursuit.
fn pursue(track: &Track, car: &Car, place: usize) -> f64 {
    let look = 0.5 + 0.17 * car.speed;
    let target = (place..).map(|it| at(&track.line, it)).find(|&it| distance(it, car.pose.at) > look).unwrap();
    let bend = 2.0 * car.pose.bearing_of(target).sin() / distance(target, car.pose.at);
    (bend * (WHEELBASE + 0.0028 * car.speed * car.speed)).atan()
}

/// Widens each near thing by the car, and steers for the deepest gap that is left.
fn follow_gap(scan: &[f64]) -> [f64; 2] {
    let mut depths: Vec<_> = scan.iter().map(|range| range.min(6.0)).collect();
    for ray in (180..900).step_by(3) {
        let spread = ((0.55 / scan[ray]).min(1.0).asin() / RAY_STEP) as usize;
        depths[ray.saturating_sub(spread)..(ray + spread).min(RAYS)].iter_mut().for_each(|it| *it = it.min(scan[ray]));
    }
    let worth = |ray: usize| depths[ray] - 0.002 * ray.abs_diff(540) as f64;
    let best = (200..880).max_by(|&a, &b| worth(a).total_cmp(&worth(b))).unwrap();
    let angle = FIRST_RAY + RAY_STEP * best as f64;
    [(1.5 + 0.7 * depths[540]).min(5.0), 0.5 * angle]
}

#[derive(Debug, PartialEq)]
enum End {
    /// After this many seconds.
    Lap(f64),
    Crash,
    Stood,
}

fn drive(track: &Track, driver: Driver, seed: u64, guard: Option<&PolicySet>) -> End {
    let mut random = Pcg64::seed_from_u64(seed);
    let (trouble, angle) = (random.random_range(60..POINTS - 60), random.random_range(0.03..0.42));
    let angle: f64 = if random.random() { angle } else { -angle };
    let mut walls = track.walls.clone();
    if driver == Driver::IgnoringABox {
        walls.extend(Pose { at: track.line[trouble], heading: angle }.outline(&rectangle(0.3, 0.3)));
    }
    let speeds = if driver == Driver::Cruising { speeds(track, 4.0, 4.0) } else { speeds(track, 7.0, 7.0) };
    let start = Pose { at: track.line[0], heading: 0.0 };
    let pose = Pose { heading: start.bearing_of(track.line[1]), ..start };
    let mut car = Car { pose, speed: 0.0, steer: 0.0, yaw_rate: 0.0, slip: 0.0, delayed: [0.0; 8].into() };
    let (mut manager, mut place, mut wish, mut standing) = (guard.map(Manager::new), 0, [0.0; 2], 0);
    for tick in 0..4000 {
        let gap_to = |place: usize| distance(at(&track.middle, place), car.pose.at);
        place = (place..place + 10).min_by(|&a, &b| gap_to(a).total_cmp(&gap_to(b))).unwrap();
        let is_seeing = manager.is_some() || driver == Driver::FollowingGaps;
        let scan = if is_seeing { car.pose.scan(&walls, FIRST_RAY, RAY_STEP, &mut random) } else { Vec::new() };
        wish = match driver {
            Driver::FollowingGaps => follow_gap(&scan),
            Driver::IntoTheWall if place >= trouble => [7.0, angle],
            Driver::DriftingOff if place >= trouble => [7.0, wish[1] + angle / 30.0],
            _ => [at(&speeds, place + 2), pursue(track, &car, place)],
        };
        wish[1] = wish[1].clamp(-0.4189, 0.4189);
        car.advance(manager.as_mut().map_or(wish, |it| guarded(it, &[&scan[..], &[car.speed]].concat(), wish)));
        standing = if car.speed < 0.05 { standing + 1 } else { 0 };
        if car.pose.hits(&rectangle(0.58, 0.31), &walls) {
            return End::Crash;
        } else if place >= POINTS {
            return End::Lap(f64::from(tick) * TICK);
        } else if standing > 120 || (tick > 1200 && matches!(driver, Driver::IntoTheWall | Driver::DriftingOff)) {
            break;
        }
    }
    End::Stood
}

#[test]
fn good_drivers_finish_every_lap_at_most_5_percent_later() {
    let (set, tracks) = (recipe("ttc", &[]), Vec::from_iter(seeds().map(Track::new)));
    let worst = [Driver::Cruising, Driver::Racing, Driver::FollowingGaps].map(|driver| {
        let ends =
            seeds().zip(&tracks).map(|(seed, track)| [None, Some(&set)].map(|it| drive(track, driver, seed, it)));
        let delay = |ends: [End; 2]| match ends {
            [End::Lap(alone), End::Lap(guarded)] => Some(100.0 * (guarded / alone - 1.0)),
            [End::Lap(_), _] => Some(f64::INFINITY),
            _ => None,
        };
        let delays: Vec<_> = ends.filter_map(delay).collect();
        let (mean, worst) =
            (delays.iter().sum::<f64>() / delays.len() as f64, delays.iter().copied().fold(f64::NAN, f64::max));
        println!("ttc, {driver:?}: {} laps, {mean:.1} % later on average and {worst:.1} % at worst", delays.len());
        worst
    });
    assert!(worst.iter().all(|&delay| delay <= 5.0));
}

#[test]
fn bad_drivers_crash_only_alone() {
    let (set, tracks) = (recipe("ttc", &[]), Vec::from_iter(seeds().map(Track::new)));
    let crashes = [Driver::IntoTheWall, Driver::DriftingOff, Driver::IgnoringABox].map(|driver| {
        let [alone, guarded] = [None, Some(&set)].map(|guard| {
            let runs = seeds().zip(&tracks).flat_map(|(seed, track)| (0..3).map(move |run| (3 * seed + run, track)));
            runs.filter(|&(seed, track)| drive(track, driver, seed, guard) == End::Crash).count()
        });
        println!("ttc, {driver:?}: of {} runs, {alone} crash alone and {guarded} guarded", 3 * tracks.len());
        (alone, guarded)
    });
    assert!(crashes.iter().all(|&(alone, guarded)| alone > 0 && guarded == 0));
}
