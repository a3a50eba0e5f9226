//! `zones` on a differential drive whose speeds change at a limited rate.

use std::f64::consts::{PI, TAU};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};

use crate::plane::{Point, Pose, RAYS, Wall, distance, rectangle};
use crate::{guarded, recipe, seeds};

const TICK: f64 = 0.1;

struct Robot {
    body: Vec<Point>,
    set: PolicySet,
    /// Of its laser, in degrees.
    view: usize,
}

impl Robot {
    fn new(body: &[Point], view: usize) -> Self {
        let [xs, ys] = [0, 1].map(|axis| Vec::from_iter(body.iter().map(|corner| corner[axis])));
        Self { body: body.to_vec(), set: recipe("zones", &[("FOOTPRINT_X", &xs), ("FOOTPRINT_Y", &ys)]), view }
    }

    fn round(view: usize) -> Self {
        let corner = |at| (TAU * f64::from(at) / 12.0).sin_cos();
        Self::new(&Vec::from_iter((0..12).map(corner).map(|(sine, cosine)| [0.2 * cosine, 0.2 * sine])), view)
    }

    fn long(view: usize) -> Self {
        Self::new(&rectangle(0.66, 0.44), view)
    }
}

struct Run<'a> {
    robot: &'a Robot,
    manager: Option<Manager>,
    walls: Vec<Wall>,
    pose: Pose,
    speeds: [f64; 2],
    random: Pcg64,
}

impl<'a> Run<'a> {
    /// In a room of 6 by 6 m about the origin, from near its western wall.
    fn new(robot: &'a Robot, is_guarded: bool, seed: u64) -> Self {
        let mut random = Pcg64::seed_from_u64(seed);
        let pose = Pose { at: [-2.2, random.random_range(-2.0..2.0)], heading: random.random_range(-1.0..1.0) };
        let walls = Pose { at: [0.0; 2], heading: 0.0 }.outline(&rectangle(6.0, 6.0));
        Self { robot, manager: is_guarded.then(|| Manager::new(&robot.set)), walls, pose, speeds: [0.0; 2], random }
    }

    fn add_box(&mut self, at: Point, length: f64, width: f64) {
        self.walls.extend(Pose { at, heading: 0.0 }.outline(&rectangle(length, width)));
    }

    /// False for a crash.
    fn step(&mut self, wish: [f64; 2]) -> bool {
        let mut scan = self.pose.scan(&self.walls, -PI, TAU / RAYS as f64, &mut self.random);
        let blind = (360 - self.robot.view) * 3 / 2;
        scan[..blind].fill(f64::NAN);
        scan[RAYS - blind..].fill(f64::NAN);
        let command = self.manager.as_mut().map_or(wish, |manager| guarded(manager, &scan, wish));
        for ((speed, wanted), most) in self.speeds.iter_mut().zip(command).zip([2.5 * TICK, 3.2 * TICK]) {
            *speed += (wanted - *speed).clamp(-most, most);
        }
        self.pose.heading += TICK * self.speeds[1] / 2.0;
        self.pose.at = self.pose.place([TICK * self.speeds[0], 0.0]);
        self.pose.heading += TICK * self.speeds[1] / 2.0;
        !self.pose.hits(&self.robot.body, &self.walls)
    }
}

/// The seconds that a planner takes through a door that is 30 cm wider than the robot.
fn through_a_door(mut run: Run<'_>) -> f64 {
    let (door, width) =
        (run.random.random_range(-1.0..1.0), 0.3 + 2.0 * run.robot.body.iter().map(|it| it[1]).fold(0.0, f64::max));
    [-1.0, 1.0].into_iter().for_each(|side| run.add_box([0.0, door + side * (2.5 + width / 2.0)], 0.1, 5.0));
    let mut goals =
        [-1.0, -0.6, -0.3, 0.0, 0.3, 0.6, 1.0].map(|x| [x, door]).into_iter().chain([[2.0, 0.0]]).peekable();
    for tick in 0..600 {
        goals.next_if(|&goal| distance(goal, run.pose.at) < 0.25);
        let Some(&goal) = goals.peek() else { return f64::from(tick) * TICK };
        let error = run.pose.bearing_of(goal);
        assert!(run.step([0.5 * (1.0 - error.abs() / 0.7).max(0.0), (2.5 * error).clamp(-1.5, 1.5)]));
    }
    f64::INFINITY
}

#[test]
fn a_good_planner_gets_through_a_door_at_most_15_percent_later() {
    for (name, robot) in [("round", Robot::round(360)), ("round, 180°", Robot::round(180)), ("long", Robot::long(360))]
    {
        let delay = |seed| {
            let [alone, guarded] = [false, true].map(|is_guarded| through_a_door(Run::new(&robot, is_guarded, seed)));
            100.0 * (guarded / alone - 1.0)
        };
        let worst = seeds().map(delay).fold(f64::NAN, f64::max);
        println!("zones, {name}: through a door {worst:.1} % later at worst");
        assert!(worst <= 15.0);
    }
}

/// A minute of random commands among posts, each held for up to three seconds. Gives the metres driven, if it does not crash.
fn blunder(mut run: Run<'_>) -> Option<f64> {
    for _ in 0..8 {
        let (at, size) = (
            [run.random.random_range(-1.2..2.5), run.random.random_range(-2.5..2.5)],
            run.random.random_range(0.05..0.5),
        );
        run.add_box(at, size, size);
    }
    let (mut wish, mut metres) = ([0.0; 2], 0.0);
    for _ in 0..600 {
        if run.random.random_range(0..15) == 0 {
            wish = [[1.0, 1.0, 0.5, 0.0, -1.0][run.random.random_range(0..5)], run.random.random_range(-2.0..2.0)];
        }
        run.step(wish).then_some(())?;
        metres += TICK * run.speeds[0].abs();
    }
    Some(metres)
}

#[test]
fn a_blundering_planner_crashes_only_alone() {
    let crashes = [("round", Robot::round(360)), ("long", Robot::long(360)), ("round, 270°", Robot::round(270))].map(
        |(name, robot)| {
            let [alone, guarded] =
                [false, true].map(|it| Vec::from_iter(seeds().filter_map(|seed| blunder(Run::new(&robot, it, seed)))));
            let [crashes_alone, crashes] = [&alone, &guarded].map(|unhurt| seeds().count() - unhurt.len());
            let metres = guarded.iter().sum::<f64>() / guarded.len() as f64;
            println!("zones, {name}: {crashes_alone} crash alone and {crashes} guarded, which drive {metres:.1} m");
            (crashes_alone, crashes, metres)
        },
    );
    assert!(crashes.iter().all(|&(alone, guarded, metres)| alone > 0 && guarded == 0 && metres > 5.0));
}
