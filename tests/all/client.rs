//! The Rust client, against real daemons that are slow, dead or replaced.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use runtime_interchange::client::{Decision, Endpoint, Error, Mode, Values, Vehicle, VehicleBuilder};
use runtime_interchange::proto::{FallbackReason, Verdict};

use crate::support::{Daemon, F110, Files, GATE, PATIENCE, assert_mentions};

const SHORT: Duration = Duration::from_millis(40);

fn u(value: f64) -> Values {
    Values::new().with("u", [value])
}

fn gate_car() -> VehicleBuilder {
    let builder = Vehicle::builder("car").controller("cruise", |_| Ok(u(1.0))).controller("brake", |_| Ok(u(0.0)));
    builder.group("go", ["cruise"]).group("halt", ["brake"])
}

fn step(car: &mut Vehicle, x: f64, budget: Duration) -> Decision {
    car.step(&Values::new().with("x", [x]), budget).unwrap()
}

#[track_caller]
fn assert_local(decision: &Decision) {
    assert!(matches!(decision.mode, Mode::LocalFallback(_)) && decision.command == u(-1.0), "{decision:?}");
}

/// A daemon on a socket that its successors can have too.
fn on_socket(files: &Files, policy: &str) -> Daemon {
    Daemon::with_settings(policy, &[("listen", &format!("unix:{}", files.path("rid.sock")))])
}

#[test]
fn a_shared_controller_runs_once_and_a_suspended_one_not_at_all() {
    let daemon = Daemon::serving(F110);
    let calls = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let counted = |calls: &Arc<AtomicUsize>, name: &'static str, value: f64| {
        let calls = calls.clone();
        move |_: &Values| {
            calls.fetch_add(1, SeqCst);
            Ok(Values::new().with(name, [value]))
        }
    };
    let mut car = Vehicle::builder("car")
        .controller("network", counted(&calls[0], "steer", 3.0))
        .controller("pid", counted(&calls[1], "accel", -2.0))
        .controller("throttle", |_| Ok(Values::new().with("accel", [1.0])))
        .controller("stop", |_| Ok(Values::new().with("steer", [0.0]).with("accel", [-8.0])))
        .group("stopping", ["stop"])
        .group("normal", ["network", "throttle"])
        .group("cautious", ["network", "pid"])
        .connect(daemon.endpoint())
        .unwrap();
    let mut at = |range: f64| {
        let decision = car
            .step(&Values::new().with("ranges", [range; 61]).with("speed", [1.0]).with("spare", []), PATIENCE)
            .unwrap();
        (
            decision.mode.to_string(),
            decision.command["accel"][0],
            decision.mode_changed,
            calls.each_ref().map(|calls| calls.load(SeqCst)),
        )
    };
    assert_eq!(at(5.0), ("normal".into(), 1.0, false, [1, 0]));
    assert_eq!(at(1.0), ("cautious".into(), -2.0, true, [2, 1]));
    assert_eq!(at(f64::NAN), ("fallback (NoEligibleGroup)".into(), -8.0, true, [2, 1]));
}

#[test]
fn a_failing_controller_gives_no_output_and_is_reported() {
    let daemon = Daemon::serving(GATE);
    let moody = |inputs: &Values| match inputs["x"][0] {
        0.0 => Err("no solution".into()),
        1.0 => panic!("a bug"),
        _ => Ok(Values::new().with("u", [1.0, 2.0])),
    };
    let builder = Vehicle::builder("car").controller("moody", moody).group("go", ["moody"]).group("halt", ["moody"]);
    let mut car = builder.connect(daemon.endpoint()).unwrap();
    for (x, report) in
        [(0.0, "moody: no solution"), (1.0, "moody: it panicked"), (2.0, "go: output `u` has 2 values, expected 1")]
    {
        let decision = step(&mut car, x, PATIENCE);
        assert_eq!(
            (decision.mode, decision.groups[0].verdict),
            (Mode::Fallback(FallbackReason::NoEligibleGroup), Verdict::NoOutput)
        );
        assert_eq!(format!("{}: {}", decision.failures[0].name, decision.failures[0].error), report);
    }
}

#[test]
fn a_dead_daemon_gets_the_local_fallback_and_its_successor_the_state() {
    let files = Files::new();
    let mut first = on_socket(&files, GATE);
    let mut car = gate_car().connect(first.endpoint()).unwrap();
    assert_eq!(step(&mut car, 9.0, PATIENCE).mode.group(), Some("halt"));
    first.kill();
    (0..5).for_each(|_| assert_local(&step(&mut car, 0.0, SHORT)));

    // The calm ticks that `go` needs have passed meanwhile.
    let _second = on_socket(&files, GATE);
    let decision = step(&mut car, 0.0, PATIENCE);
    assert_eq!((decision.mode.group(), decision.mode_changed), (Some("go"), true));
}

#[test]
fn a_frozen_daemon_never_yields_an_old_command() {
    let daemon = Daemon::serving(GATE);
    let echo = |inputs: &Values| Ok(u(inputs["x"][0]));
    let builder = Vehicle::builder("car").controller("echo", echo).group("go", ["echo"]).group("halt", ["echo"]);
    let mut car = builder.connect(daemon.endpoint()).unwrap();
    for missed in [2, 40] {
        daemon.signal("STOP");
        (0..missed).for_each(|_| assert_local(&step(&mut car, 1.0, SHORT)));
        daemon.signal("CONT");
        assert_eq!(step(&mut car, 2.0, PATIENCE).command, u(2.0));
    }
}

#[test]
fn a_release_that_the_vehicle_never_applied_does_not_become_the_last_command() {
    let policy = "policyset s { input x: float output u: float fallback u = -1 group go { accepting on { when abs(u - last(u)) <= 1 -> on } } }";
    let daemon = Arc::new(Daemon::serving(policy));
    let freezer = daemon.clone();
    let freezing_at_one = move |inputs: &Values| {
        if inputs["x"][0] == 1.0 {
            freezer.signal("STOP");
        }
        Ok(u(inputs["x"][0]))
    };
    let mut car = Vehicle::builder("car")
        .controller("echo", freezing_at_one)
        .group("go", ["echo"])
        .connect(daemon.endpoint())
        .unwrap();
    assert_eq!(step(&mut car, 0.0, PATIENCE).command, u(0.0));
    assert_local(&step(&mut car, 1.0, Duration::from_secs(1)));
    daemon.signal("CONT");
    // Within reach of 0 and of 1, but not of the -1 that the wheels have.
    assert_eq!(step(&mut car, 0.5, PATIENCE).mode, Mode::Fallback(FallbackReason::NoEligibleGroup));
}

#[test]
fn the_local_fallback_follows_a_reload() {
    let mut daemon = Daemon::serving(&GATE.replace("u = -1", "u = -7"));
    let mut car = gate_car().connect(daemon.endpoint()).unwrap();
    assert_eq!(car.fallback(), u(-7.0));
    daemon.files.write("policies/set.vdta", GATE);
    crate::support::rid(["admin", "reload", "--server", &daemon.address]).succeeds();
    step(&mut car, 0.0, PATIENCE);
    daemon.kill();
    assert_eq!(car.fallback(), u(-1.0));
}

#[test]
fn a_mistake_that_retrying_cannot_cure_is_an_error() {
    let files = Files::new();
    let mut daemon = on_socket(&files, GATE);
    let refusal = |builder: VehicleBuilder, endpoint: Endpoint| builder.connect(endpoint).err().unwrap().to_string();
    assert_mentions(&refusal(gate_car().policy_set("gait"), daemon.endpoint()), &["NotFound", "gate"]);
    assert_mentions(&refusal(gate_car().group("park", ["nobody"]), daemon.endpoint()), &["no controller \"nobody\""]);
    let nowhere = Endpoint::new(format!("unix:{}", files.path("nothing")));
    assert_mentions(&refusal(gate_car().connect_timeout(Duration::from_secs(1)), nowhere), &["cannot reach"]);

    let mut car = gate_car().connect(daemon.endpoint()).unwrap();
    assert!(
        matches!(car.step(&Values::new(), PATIENCE), Err(Error::Usage(message)) if message == "input `x` is missing")
    );
    step(&mut car, 9.0, PATIENCE);
    assert_mentions(&refusal(gate_car(), daemon.endpoint()), &["AlreadyExists"]);

    let mut heir = gate_car().takeover().resume_from(car.checkpoint()).connect(daemon.endpoint()).unwrap();
    assert_eq!(step(&mut heir, 0.0, PATIENCE).mode.group(), Some("halt"));
    let error = |car: &mut Vehicle| car.step(&Values::new().with("x", [0.0]), PATIENCE).unwrap_err().to_string();
    assert_mentions(&error(&mut car), &["Aborted"]);

    // It does not start afresh when its state no longer fits.
    daemon.kill();
    let changed = on_socket(&files, &GATE.replace("off", "away"));
    assert_mentions(&error(&mut heir), &["FailedPrecondition", "`off`"]);
    changed.files.write("policies/set.vdta", GATE);
    let mut tries = (0..3000).map(|_| {
        std::thread::sleep(Duration::from_millis(10));
        heir.step(&Values::new().with("x", [9.0]), PATIENCE)
    });
    assert_eq!(tries.find_map(Result::ok).unwrap().mode.group(), Some("halt"));
}

#[test]
fn controllers_are_not_started_when_the_flags_leave_them_no_time() {
    let daemon = Daemon::serving(GATE);
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let slow = move |_: &Values| {
        counter.fetch_add(1, SeqCst);
        std::thread::sleep(Duration::from_millis(1200));
        Ok(u(1.0))
    };
    let builder = Vehicle::builder("car").controller("slow", slow).group("go", ["slow"]).group("halt", ["slow"]);
    let mut car = builder.connect(daemon.endpoint()).unwrap();
    step(&mut car, 0.0, PATIENCE);
    daemon.signal("STOP");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            std::thread::sleep(Duration::from_millis(1500));
            daemon.signal("CONT");
        });
        assert_local(&step(&mut car, 0.0, Duration::from_secs(2)));
    });
    assert_eq!(calls.load(SeqCst), 1);
}

#[test]
fn an_unanswered_open_does_not_become_a_takeover() {
    let daemon = Daemon::with_settings(GATE, &[("keepalive_timeout", "1m")]);
    let mut driving = gate_car().connect(daemon.endpoint()).unwrap();
    daemon.signal("STOP");
    std::thread::scope(|scope| {
        let twin =
            scope.spawn(|| gate_car().connect_timeout(Duration::from_secs(5)).connect(daemon.endpoint()).is_ok());
        std::thread::sleep(Duration::from_millis(3500));
        daemon.signal("CONT");
        assert!(!twin.join().unwrap());
    });
    assert_eq!(step(&mut driving, 0.0, PATIENCE).mode.group(), Some("go"));
}

#[tokio::test]
async fn a_raw_call_that_was_cancelled_does_not_answer_the_next() {
    let daemon = Daemon::serving(GATE);
    let mut session = daemon.open(crate::support::open("car")).await.unwrap();
    daemon.signal("STOP");
    tokio::time::timeout(SHORT, session.pipelined(0, vec![0.0], vec![vec![7.0]; 2])).await.unwrap_err();
    daemon.signal("CONT");
    assert_eq!(crate::support::gate_tick(&mut session, 1, 0.0).await.command, [1.0]);
}
