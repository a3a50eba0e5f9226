//! `gate` on a steering wheel that follows its command with a lag, and that a person may hold.

use runtime_interchange::engine::Manager;

use crate::{guarded, recipe};

/// How far the wheel goes towards its command in a tick.
const FOLLOWS: f64 = 0.4;
/// What the recipe allows in a tick at 10 m/s.
const TURN: f64 = 0.03;

fn steer(manager: &mut Manager, angle: f64, wish: f64) -> f64 {
    guarded(manager, &[10.0, angle], [10.0, 0.0, wish])[2]
}

/// The wheel's angle in each tick, and its largest move.
fn follow(manager: &mut Manager, mut angle: f64, wishes: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut largest = 0.0_f64;
    for wish in wishes {
        let turn = FOLLOWS * (steer(manager, angle, wish) - angle);
        (angle, largest) = (angle + turn, largest.max(turn.abs()));
    }
    (angle, largest)
}

#[test]
fn a_planner_takes_over_a_turned_wheel_without_a_jerk() {
    for wish in [0.4, 0.0, -0.4] {
        let (angle, largest) = follow(&mut Manager::new(&recipe("gate", &[])), 0.4, std::iter::repeat_n(wish, 40));
        assert!(largest <= TURN + 1e-9 && (angle - wish).abs() < 0.01, "to {wish}: {angle}, by up to {largest}");
    }
}

#[test]
fn it_takes_over_again_from_where_a_person_has_turned_the_wheel() {
    let mut manager = Manager::new(&recipe("gate", &[]));
    follow(&mut manager, 0.0, std::iter::repeat_n(0.0, 10));
    for angle in [0.0, -0.1, -0.2, -0.3] {
        steer(&mut manager, angle, f64::NAN);
    }
    assert!((steer(&mut manager, -0.3, 0.0) + 0.3).abs() <= TURN + 1e-9);
}

#[test]
fn a_sensor_with_an_offset_does_not_turn_the_wheel_away() {
    for (offset, wish) in [(0.035, 0.0), (0.2, 0.0), (0.2, f64::NAN)] {
        let (mut manager, mut angle) = (Manager::new(&recipe("gate", &[])), 0.0);
        for _ in 0..100 {
            angle = steer(&mut manager, angle + offset, wish);
            assert!(angle.abs() <= offset, "{angle} with an offset of {offset}");
        }
        assert!(angle == wish || wish.is_nan());
    }
}

#[test]
fn a_planner_within_the_limits_is_never_trimmed_though_the_wheel_lags() {
    let (mut manager, mut angle) = (Manager::new(&recipe("gate", &[])), 0.0);
    for wish in (0..200).map(|tick| 0.29 * (f64::from(tick) / 10.0).sin()) {
        assert_eq!(steer(&mut manager, angle, wish), wish);
        angle += FOLLOWS * (wish - angle);
    }
}
