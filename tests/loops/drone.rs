//! `geofence` on a drone whose velocity follows its command with a lag of half a second.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::engine::{Manager, PolicySet};

use crate::plane::{Point, crosses, distance, distance_to_wall, walls_of};
use crate::{guarded, recipe, seeds};

const TICK: f64 = 0.1;
/// A field in the shape of a U, with home in its western arm.
const FENCE: [Point; 8] = [
    [-30.0, 40.0],
    [-30.0, -120.0],
    [150.0, -120.0],
    [150.0, 40.0],
    [90.0, 40.0],
    [90.0, -60.0],
    [30.0, -60.0],
    [30.0, 40.0],
];

fn fenced(corners: &[Point]) -> PolicySet {
    let [xs, ys] = [0, 1].map(|axis| Vec::from_iter(corners.iter().map(|corner| corner[axis])));
    recipe("geofence", &[("XS", &xs), ("YS", &ys)])
}

struct Drone {
    manager: Manager,
    position: [f64; 3],
    velocity: [f64; 3],
}

impl Drone {
    fn new(set: &PolicySet, position: [f64; 3]) -> Self {
        Self { manager: Manager::new(set), position, velocity: [0.0; 3] }
    }

    fn over(&self) -> Point {
        [self.position[0], self.position[1]]
    }

    /// Gives the command. It must not cross the fence.
    fn fly(&mut self, battery: f64, wish: [f64; 3]) -> [f64; 3] {
        let (before, command) =
            (self.over(), guarded(&mut self.manager, &[&self.position[..], &[battery, 0.0]].concat(), wish));
        for (axis, wanted) in command.into_iter().enumerate() {
            self.velocity[axis] += TICK / 0.5 * (wanted - self.velocity[axis]);
            self.position[axis] += TICK * self.velocity[axis];
        }
        assert!(walls_of(&FENCE).into_iter().all(|wall| !crosses(wall, [before, self.over()])), "at {before:?}");
        command
    }
}

#[test]
fn it_flies_home_around_a_bend_of_the_fence_and_lands() {
    let clockwise = Vec::from_iter(FENCE.into_iter().rev());
    for set in [fenced(&FENCE), fenced(&clockwise)] {
        let mut longest = 0;
        for mut random in seeds().map(Pcg64::seed_from_u64) {
            let mut drone =
                Drone::new(&set, [random.random_range(90.5..149.5), random.random_range(-100.0..39.5), 50.0]);
            let landed = (0..3000).find(|_| drone.fly(0.06, [0.0; 3])[2] < 0.0 && drone.position[2] <= 0.0);
            assert!(distance(drone.over(), [0.0; 2]) < 1.0, "{:?}", drone.position);
            longest = longest.max(landed.unwrap());
        }
        println!("geofence: landed at home within {:.0} s", f64::from(longest) * TICK);
    }
}

#[test]
fn a_reckless_mission_stays_between_the_fence_the_floor_and_the_ceiling() {
    let (set, mut nearest) = (fenced(&FENCE), f64::INFINITY);
    for mut random in seeds().map(Pcg64::seed_from_u64) {
        let (mut drone, mut wish) = (Drone::new(&set, [120.0, -90.0, random.random_range(10.0..110.0)]), [0.0; 3]);
        for tick in 0..1500 {
            wish = if tick % 100 == 0 { [(); 3].map(|()| random.random_range(-12.0..12.0)) } else { wish };
            drone.fly(1.0, wish);
            assert!((1.0..=120.0).contains(&drone.position[2]) || distance(drone.over(), [0.0; 2]) < 15.0);
            nearest =
                walls_of(&FENCE).into_iter().map(|wall| distance_to_wall(drone.over(), wall)).fold(nearest, f64::min);
        }
    }
    println!("geofence: a reckless mission came within {nearest:.1} m of the fence");
}

#[test]
fn a_good_mission_takes_off_tours_the_field_and_lands_unhindered() {
    let mut drone = Drone::new(&fenced(&FENCE), [0.0; 3]);
    let out = [[0.0, 0.0, 30.0], [0.0, -90.0, 30.0], [120.0, -90.0, 10.0], [120.0, 20.0, 100.0]];
    for goal in out.into_iter().chain(out.into_iter().rev()).chain([[0.0, 0.0, -0.5]]) {
        while (0..3).any(|axis| (goal[axis] - drone.position[axis]).abs() > 0.5) {
            let wish = [0, 1, 2].map(|axis| ((goal[axis] - drone.position[axis]) / 3.0).clamp(-8.0, 8.0));
            assert_eq!(drone.fly(1.0, wish), wish, "at {:?}", drone.position);
        }
    }
}
