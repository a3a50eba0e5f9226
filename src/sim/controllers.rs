//! The five controllers, and the three groups that they make.

use super::car::{MAX_BRAKE, MAX_STEER, RADIUS, TOP_SPEED, curvature, full_throttle};
use super::lidar::{DIRECTIONS, RAYS};
use super::network::Network;
use super::{Command, Sensors, TICK};

/// The groups, in the order of their flags and outputs.
pub const GROUPS: [&str; 3] = ["normal", "cautious", "stopping"];

/// How far from the car's centre something counts as in its way.
const REACH: f64 = RADIUS + 0.02;

/// One car's controllers.
#[derive(Debug)]
pub struct Controllers<'a> {
    network: &'a Network,
    scratch: [Vec<f32>; 2],
    pid: DistancePid,
}

impl<'a> Controllers<'a> {
    /// Controllers that steer by this network.
    pub fn new(network: &'a Network) -> Self {
        Self { network, scratch: Default::default(), pid: DistancePid::default() }
    }

    /// Each running group's output. The network runs once for the two groups that share it, and the PID stays
    /// frozen while its group is suspended.
    pub fn run(&mut self, sensors: &Sensors, suspended: [bool; 3]) -> [Option<Command>; 3] {
        self.run_with(sensors, suspended, None)
    }

    /// With an angle in place of the network's, if one is given.
    pub(super) fn run_with(
        &mut self,
        sensors: &Sensors,
        suspended: [bool; 3],
        steer: Option<f64>,
    ) -> [Option<Command>; 3] {
        let [normal, cautious, stopping] = suspended.map(|suspended| !suspended);
        let steer = (normal || cautious)
            .then(|| steer.unwrap_or_else(|| self.network.steer(&sensors.ranges, &mut self.scratch)));
        [
            steer.filter(|_| normal).map(|steer| Command { steer, accel: full_throttle(sensors.speed) }),
            steer.filter(|_| cautious).map(|steer| Command { steer, accel: self.pid.accel(sensors, steer) }),
            stopping.then(|| swerve(sensors)).map(|steer| Command { steer, accel: brake(sensors, steer) }),
        ]
    }
}

/// Turns the distance that is left to an obstacle into a speed to hold.
#[derive(Debug, Default)]
struct DistancePid {
    integral: f64,
    previous_error: Option<f64>,
}

impl DistancePid {
    const PROPORTIONAL: f64 = 3.0;
    const INTEGRAL: f64 = 0.1;
    const DERIVATIVE: f64 = 0.1;
    /// The free path to keep. It stops the car while a pedestrian at its edge is still in the front cone.
    const PATH_GAP: f64 = 0.55;
    /// The front distance to keep. It is small, because in a corner the cone sees a wall that the path misses.
    const FRONT_GAP: f64 = 0.45;

    fn accel(&mut self, sensors: &Sensors, steer: f64) -> f64 {
        let error = (sensors.front() - Self::FRONT_GAP).min(free_path(sensors, steer) - Self::PATH_GAP);
        self.integral = (self.integral + error * TICK).clamp(-0.5, 0.5);
        let slope = self.previous_error.replace(error).map_or(0.0, |previous| (error - previous) / TICK);
        let speed = Self::PROPORTIONAL * error
            + Self::INTEGRAL * self.integral
            + Self::DERIVATIVE * slope.clamp(-TOP_SPEED, TOP_SPEED);
        let accel = (speed.clamp(0.0, TOP_SPEED) - sensors.speed) / TICK;
        accel.clamp(-MAX_BRAKE, full_throttle(sensors.speed).max(0.0))
    }
}

/// How far the car can drive at this steering angle before it touches something that it sees.
fn free_path(sensors: &Sensors, steer: f64) -> f64 {
    let bend = curvature(steer);
    let contacts = sensors.ranges.iter().zip(&*DIRECTIONS).filter_map(|(range, ray)| {
        let (ahead, aside) = (range * ray.x, range * ray.y - bend * (range * range - REACH * REACH) / 2.0);
        (ahead > 0.0 && aside.abs() < REACH).then(|| ahead - (REACH * REACH - aside * aside).sqrt())
    });
    contacts.fold(f64::INFINITY, f64::min)
}

/// Towards the more open side, at full lock once that has five eighths of the room.
fn swerve(sensors: &Sensors) -> f64 {
    const SIDE_RAYS: usize = 20;
    let room = |first: usize| sensors.ranges[first..][..SIDE_RAYS].iter().sum::<f64>();
    let (right, left) = (room(RAYS / 2 - SIDE_RAYS), room(RAYS / 2 + 1));
    MAX_STEER * (4.0 * (left - right) / (left + right).max(f64::MIN_POSITIVE)).clamp(-1.0, 1.0)
}

/// Braking grows linearly as the room ahead shrinks, and never lets go altogether.
fn brake(sensors: &Sensors, steer: f64) -> f64 {
    const BEGINS_AT: f64 = 1.8;
    const FULL_AT: f64 = 0.9;
    const LEAST: f64 = 0.15;
    let room = sensors.front().min(free_path(sensors, steer) + RADIUS);
    -MAX_BRAKE * ((BEGINS_AT - room) / (BEGINS_AT - FULL_AT)).clamp(LEAST, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pid_is_frozen_while_its_group_is_suspended() {
        let network = Network::built_in().unwrap();
        let at = |range| Sensors { ranges: [range; RAYS], speed: 0.5 };
        let cautious_after = |interlude: Option<[bool; 3]>| {
            let mut controllers = Controllers::new(&network);
            controllers.run(&at(1.1), [false; 3]);
            interlude.map(|suspended| controllers.run(&at(5.0), suspended));
            controllers.run(&at(1.05), [false; 3])[1]
        };
        assert_eq!(cautious_after(Some([false, true, false])), cautious_after(None));
        assert_ne!(cautious_after(Some([false; 3])), cautious_after(None));
    }
}
