//! The daemon's guarantees hold through the Rust client, with careless controllers and replicas that stop.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use runtime_interchange::client::{Controller, ControllerError, Decision, Values, Vehicle, VehicleBuilder};
use runtime_interchange::proto::tick_response::Message;
use runtime_interchange::proto::{Missed, MissedTicks, Open, Verdict};
use tonic::Code;

use crate::support::{Daemon, Files, GATE, PATIENCE, assert_mentions, assert_status, gate_tick, open, rid};

const RAMP: &str = "policyset s { input estop: bool  input wish: float  output v: float in [0, 9]  fallback v = 0 by 1
  let stopped = latched(estop, false)  group drive { suspend when stopped  require v <= last(v) + 2 } }";

fn obedient() -> VehicleBuilder {
    let obey = |inputs: &Values| Ok(Values::new().with("v", &inputs["wish"]));
    Vehicle::builder("car").controller("obey", obey).group("drive", ["obey"])
}

fn step(car: &mut Vehicle, estop: f64, wish: f64, budget: Duration) -> Decision {
    car.step(&Values::new().with("estop", [estop]).with("wish", [wish]), budget).unwrap()
}

fn speeds<const N: usize>(car: &mut Vehicle, wishes: [f64; N]) -> [f64; N] {
    wishes.map(|wish| step(car, 0.0, wish, PATIENCE).command["v"][0])
}

#[test]
fn a_step_that_fails_is_a_tick_and_the_fallback_eases() {
    let daemon = Daemon::serving(RAMP);
    let mut car = obedient().connect(daemon.endpoint()).unwrap();
    assert_eq!(speeds(&mut car, [2.0, 4.0]), [2.0, 4.0]);
    car.step(&Values::new().with("estop", [0.0]), PATIENCE).unwrap_err();
    assert_eq!(car.fallback()["v"], [3.0]);
    assert_eq!(speeds(&mut car, [6.0, 4.0]), [2.0, 4.0]);
    car.step(&Values::new().with("estop", [1.0]), PATIENCE).unwrap_err();
    assert_eq!(step(&mut car, 0.0, 0.0, PATIENCE).groups[0].verdict, Verdict::Suspended);
}

#[test]
fn no_tick_of_an_outage_is_lost() {
    for (ticks, press, verdict) in
        [(9000, 0.0, Verdict::Eligible), (9000, 1.0, Verdict::Suspended), (140_000, 0.0, Verdict::BadInput)]
    {
        let files = Files::new();
        let serve = || Daemon::with_settings(RAMP, &[("listen", &format!("unix:{}", files.path("rid.sock")))]);
        let mut first = serve();
        let mut car = obedient().connect(first.endpoint()).unwrap();
        speeds(&mut car, [2.0]);
        first.kill();
        (0..ticks).for_each(|tick| _ = step(&mut car, if tick == 5 { press } else { 0.0 }, 0.0, Duration::ZERO));
        let second = serve();
        assert_eq!(step(&mut car, 0.0, 2.0, PATIENCE).groups[0].verdict, verdict);
        assert_eq!(second.metric("rid_ticks_total", &[]), f64::from(ticks + 1));
    }
}

#[test]
fn a_loop_that_hangs_is_stopped_and_starts_from_rest() {
    let (daemon, (stop, stops)) = (Daemon::serving(RAMP), mpsc::channel());
    let watched = obedient().input_timeout(Duration::from_secs(1), move |command| drop(stop.send(command)));
    let mut car = watched.connect(daemon.endpoint()).unwrap();
    assert_eq!(speeds(&mut car, [2.0, 4.0]), [2.0, 4.0]);
    assert_eq!(stops.recv_timeout(PATIENCE).unwrap()["v"], [0.0]);
    assert_eq!(speeds(&mut car, [4.0, 2.0]), [0.0, 2.0]);
}

#[test]
fn a_controller_is_told_what_became_of_it_and_one_that_is_always_late_is_skipped() {
    struct Slow(mpsc::Sender<String>);
    impl Controller for Slow {
        fn control(&mut self, _: &Values) -> Result<Values, ControllerError> {
            std::thread::sleep(Duration::from_millis(600));
            Ok(Values::new().with("u", [1.0]))
        }
        fn on_suspend(&mut self) {
            self.0.send("(".into()).unwrap();
        }
        fn on_resume(&mut self) {
            self.0.send(")".into()).unwrap();
        }
        fn on_release(&mut self, decision: &Decision) {
            self.0.send(decision.command["u"][0].abs().to_string()).unwrap();
        }
    }
    let (daemon, (tell, heard)) = (Daemon::serving(GATE), mpsc::channel());
    let builder = Vehicle::builder("car")
        .stateful("slow", Slow(tell))
        .controller("brake", |_| Ok(Values::new().with("u", [0.0])));
    let mut car = builder.group("go", ["slow"]).group("halt", ["brake"]).connect(daemon.endpoint()).unwrap();
    let decisions = [(); 14].map(|()| car.step(&Values::new().with("x", [0.0]), Duration::from_millis(500)).unwrap());
    assert_eq!(heard.try_iter().collect::<String>(), "11(0000000000)1(0");
    assert_mentions(&decisions[2].failures[0].error.to_string(), &["skipped"]);
}

#[test]
fn a_replica_that_stops_in_mid_tick_costs_no_fallback() {
    for signal in ["TERM", "KILL", "STOP"] {
        let daemons = Arc::new([(); 2].map(|()| Daemon::serving(RAMP)));
        let (victims, mut calls) = (daemons.clone(), 0.0);
        let climb = move |_: &Values| {
            calls += 1.0;
            if calls == 2.0 {
                victims[0].signal(signal);
            }
            Ok(Values::new().with("v", [2.0 * calls]))
        };
        let builder = Vehicle::builder("car").controller("climb", climb).group("drive", ["climb"]);
        let mut car = builder.connect_any(daemons.iter().map(Daemon::endpoint)).unwrap();
        assert_eq!(speeds(&mut car, [0.0; 2]), [2.0, 4.0], "{signal}");
        while daemons[1].metric("rid_sessions", &[]) == 0.0 {
            std::thread::sleep(Duration::from_millis(10));
        }
        assert_eq!(speeds(&mut car, [0.0; 2]), [6.0, 8.0], "{signal}");
    }
}

#[tokio::test]
async fn a_program_takes_over_only_its_own_session() {
    let daemon = Daemon::serving(GATE);
    let of = |instance, attempt| Open { instance, attempt, reconnecting: attempt > 0, takeover: true, ..open("car") };
    let _first = daemon.open(of(1, 0)).await.unwrap();
    let _own = daemon.open(of(1, 2)).await.unwrap();
    assert_status(daemon.open(of(1, 1)).await, Code::Aborted, &["taken"]);
    assert_status(daemon.open(of(3, 1)).await, Code::AlreadyExists, &["another program"]);
    let mut heir = daemon.open(of(2, 0)).await.unwrap();
    assert_status(daemon.open(of(1, 3)).await, Code::Aborted, &["taken"]);
    gate_tick(&mut heir, 0, 0.0).await;
    heir.close().await.unwrap();
    assert_status(daemon.open(of(1, 4)).await, Code::Aborted, &["taken"]);
}

#[tokio::test]
async fn what_the_vehicle_applied_is_the_last_command_in_the_session_and_in_its_recording() {
    let files = Files::new();
    let mut daemon = Daemon::with_settings(RAMP, &[("record", &files.path(""))]);
    let mut session = daemon.open(open("car")).await.unwrap();
    let missed =
        |tick, count, applied| Missed { ticks: vec![MissedTicks { tick, count, values: vec![0.0; 2], applied }] };
    session.send(missed(0, 3, vec![5.0])).await;
    assert!(matches!(session.receive().await, Ok(Message::CaughtUp(it)) if it.next_tick == 3));
    assert_eq!(session.pipelined(3, vec![0.0; 2], vec![vec![7.0]]).await.unwrap().1.group, "drive");
    for (bad, code) in [
        (missed(0, 65_537, vec![]), Code::ResourceExhausted),
        (missed(u64::MAX, 2, vec![]), Code::InvalidArgument),
        (missed(0, 1, vec![f64::NAN]), Code::InvalidArgument),
    ] {
        let mut session = daemon.open(open("bus")).await.unwrap();
        session.send(bad).await;
        assert_status(session.receive().await, code, &[]);
    }
    daemon.stop().await;
    assert_mentions(&rid(["replay", &files.path("")]).succeeds().stdout, &["all 4 recorded"]);
}
