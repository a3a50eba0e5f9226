//! The sets that people copy, under broken sensors and controllers that ask for full throttle.

use std::ops::Range;

use runtime_interchange::engine::{Manager, PolicySet};

use crate::support::repository;

const DEAD: [f64; 4] = [f64::NAN, f64::NEG_INFINITY, 65_535.0, -99.0];

fn shipped(name: &str) -> Manager {
    Manager::new(&PolicySet::compile(std::fs::read(repository(&format!("policies/{name}.vdta"))).unwrap()).unwrap())
}

fn with(mut input: Vec<f64>, slots: Range<usize>, value: f64) -> Vec<f64> {
    input[slots].fill(value);
    input
}

/// The command of a vehicle that was driving, in the first tick with `input`.
fn first_command(name: &str, healthy: &[f64], input: &[f64], outputs: &[[f64; 2]]) -> Vec<f64> {
    let mut manager = shipped(name);
    manager.input(healthy).unwrap();
    assert_eq!(manager.release(outputs).unwrap().group_index(), Some(0), "{name} drives while all is well");
    manager.input(input).unwrap();
    manager.release(outputs).unwrap().command().to_vec()
}

#[test]
fn the_cars_brake_from_the_first_tick_in_which_a_sensor_is_broken() {
    let healthy = with(vec![5.0; 62], 61..62, 2.0);
    for name in ["f110", "f110_swept"] {
        let accel = |input: &[f64]| first_command(name, &healthy, input, &[[0.0, 4.0]; 3])[1];
        for value in DEAD {
            for slots in [0..61, 25..35, 26..36, 0..25, 61..62] {
                assert_eq!(accel(&with(healthy.clone(), slots.clone(), value)), -8.0, "{name}: {slots:?} = {value}");
            }
            assert_eq!(accel(&with(with(healthy.clone(), 30..31, 0.5), 61..62, value)), -8.0, "{name}");
        }
        assert_eq!(accel(&with(healthy.clone(), 30..31, f64::NEG_INFINITY)), -8.0, "{name}");
        assert_eq!(accel(&with(healthy.clone(), 61..62, f64::INFINITY)), -8.0, "{name}");
        assert_eq!(accel(&with(healthy.clone(), 0..61, f64::INFINITY)), 4.0, "{name}: an open road");

        let touching = with(healthy.clone(), 30..31, f64::from(0.02_f32));
        assert_eq!(first_command(name, &healthy, &touching, &[[0.0, 4.0], [0.0, 4.0], [0.0, -8.0]])[1], -8.0, "{name}");
    }
}

#[test]
fn the_highway_set_brakes_for_oncoming_cars_and_broken_inputs() {
    let healthy = [vec![20.0], vec![200.0; 3], vec![20.0; 3], vec![200.0; 3], vec![20.0; 3]].concat();
    let oncoming = with(with(healthy.clone(), 2..3, 14.0), 5..6, -30.0);
    let outputs = [[5.0, 0.0], [5.0, 0.0], [5.0, 0.0], [-5.0, 0.0]];
    assert_eq!(first_command("highway", &healthy, &oncoming, &outputs), [-5.0, 0.0]);

    let accel = |input: &[f64]| first_command("highway", &healthy, input, &[[5.0, 0.0]; 4])[0];
    for (slot, value) in (0..healthy.len()).flat_map(|slot| DEAD.map(|value| (slot, value))) {
        assert_eq!(accel(&with(healthy.clone(), slot..slot + 1, value)), -5.0, "value {slot} is {value}");
    }
    assert_eq!(accel(&with(healthy.clone(), 5..6, f64::INFINITY)), -5.0);
    assert_eq!(accel(&with(with(healthy.clone(), 1..4, f64::INFINITY), 7..10, f64::INFINITY)), 5.0, "an empty road");
}
