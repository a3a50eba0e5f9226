//! The Rust client's program starts again from its `state_file`.

use std::time::Duration;

use runtime_interchange::client::{Batch, Error, Values, Vehicle};

use crate::support::{Daemon, Files, PATIENCE, assert_mentions};

const LATCH: &str = "policyset rover { input estop: bool  input ack: bool  output v: float  fallback v = 0
    let stopped = latched(estop, ack)  group planner { suspend when stopped } }";
/// A broken tick leaves it where it is, so only what was stored can keep this one stopped.
const LOCATION: &str = "policyset rover { input estop: bool  input ack: bool  output v: float  fallback v = 0
    group planner { accepting on { when estop -> off  else -> on }  rejecting off { when ack -> on  else -> off } } }";
const SHORT: Duration = Duration::from_millis(40);

fn car(id: &str, daemon: &Daemon, path: &str) -> Result<Vehicle, Error> {
    let builder = Vehicle::builder(id).controller("it", |_| Ok(Values::new().with("v", [1.0])));
    builder.group("planner", ["it"]).state_file(path).connect(daemon.endpoint())
}

fn speed(car: &mut Vehicle, [estop, ack]: [f64; 2], budget: Duration) -> f64 {
    car.step(&Values::new().with("estop", [estop]).with("ack", [ack]), budget).unwrap().command["v"][0]
}

/// Before an acknowledgement, and with one.
fn speeds_after_restart(id: &str, daemon: &Daemon, path: &str) -> [f64; 2] {
    let mut car = car(id, daemon, path).unwrap();
    [[0.0, 0.0], [0.0, 1.0]].map(|input| speed(&mut car, input, PATIENCE))
}

#[test]
fn the_time_in_between_is_not_known() {
    let (daemon, files) = (Daemon::serving(LATCH), Files::new());
    let path = files.path("new/directory/state");
    assert_eq!([(); 2].map(|()| speeds_after_restart("car", &daemon, &path)), [[1.0, 1.0], [0.0, 1.0]]);
}

#[test]
fn a_press_in_an_outage_outlives_the_program() {
    let (mut daemon, files) = (Daemon::serving(LOCATION), Files::new());
    let mut first_run = car("car", &daemon, &files.path("state")).unwrap();
    assert_eq!(speed(&mut first_run, [0.0, 0.0], PATIENCE), 1.0);
    daemon.kill();
    assert_eq!([1.0, 0.0].map(|estop| speed(&mut first_run, [estop, 0.0], SHORT)), [0.0; 2]);
    drop(first_run);
    assert_eq!(speeds_after_restart("car", &Daemon::serving(LOCATION), &files.path("state")), [0.0, 1.0]);
}

#[test]
fn a_batch_finds_each_vehicle_by_its_id_also_one_that_joins_later() {
    let (daemon, files) = (Daemon::serving(LOCATION), Files::new());
    let start = |ids: &[&str]| {
        let planner = |_: &Values, rows: &[bool]| Ok(Values::new().with("v", vec![1.0; rows.len()]));
        let builder = Batch::builder(ids.iter().copied()).controller("it", planner).group("planner", ["it"]);
        builder.state_file(files.path("state")).connect(daemon.endpoint()).unwrap()
    };
    let speeds = |batch: &mut Batch, presses: &[f64]| {
        let inputs = Values::new().with("estop", presses).with("ack", vec![0.0; presses.len()]);
        batch.step(&inputs, PATIENCE).unwrap().command["v"].to_vec()
    };
    speeds(&mut start(&["a", "b", "c"]), &[1.0, 0.0, 1.0]);
    assert_eq!(speeds(&mut start(&["b", "new", "a"]), &[0.0; 3]), [1.0, 1.0, 0.0]);
    let mut third_run = start(&["b"]);
    third_run.join([("c".to_owned(), Vec::new())], false, PATIENCE).unwrap();
    assert_eq!(speeds(&mut third_run, &[0.0; 2]), [1.0, 0.0]);
}

#[test]
fn a_file_of_version_1_resumes_and_another_is_refused_and_left_as_it_is() {
    let (daemon, files) = (Daemon::serving(LOCATION), Files::new());
    let stored: &[u8] = include_bytes!("../fixtures/v3/vehicle.state");
    for (content, words) in [(&b"my notes"[..], "no state file"), (stored, r#"of "rover-7", and not of "car""#)] {
        let path = files.write("state", content);
        assert_mentions(&car("car", &daemon, &path).err().unwrap().to_string(), &[words]);
        assert_eq!(std::fs::read(path).unwrap(), content);
    }
    assert_eq!(speeds_after_restart("rover-7", &daemon, &files.path("state")), [0.0, 1.0]);
}
