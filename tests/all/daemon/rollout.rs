//! Candidates: their shadow, their stages and their withdrawal.

use std::fs;
use std::time::Duration;

use runtime_interchange::client::{Batch, Session, Values};
use runtime_interchange::proto::{CandidateInfo, ListSetsRequest, Open, Release, ReloadRequest, ReloadResponse};

use crate::support::{
    Daemon, Files, GATE, PATIENCE, assert_mentions, eventually, gate_tick, open, program, rid, utf16,
};

const NEXT: &str = "set.vdta.next";
const STAGES: &str = "rollout.toml";
const ROVER: &str = "policyset gate { input x: float  output u: float  fallback u = 0  allow fallback
    group go { require x < 5 }  group halt { suspend when true } }";

async fn reload(daemon: &Daemon) -> ReloadResponse {
    daemon.admin().await.reload(ReloadRequest {}).await.unwrap().into_inner()
}

async fn candidate(daemon: &Daemon) -> Option<CandidateInfo> {
    daemon.admin().await.list_sets(ListSetsRequest {}).await.unwrap().into_inner().sets.remove(0).candidate
}

struct Car(Session, u64);

impl Car {
    async fn new(daemon: &Daemon, id: &str) -> Self {
        Self(daemon.open(Open { checkpoints: true, ..open(id) }).await.unwrap(), 0)
    }

    async fn tick(&mut self, x: f64) -> Release {
        self.1 += 1;
        gate_tick(&mut self.0, self.1, x).await
    }
}

async fn fleet(daemon: &Daemon, size: usize) -> Vec<Car> {
    let mut cars = Vec::new();
    for number in 0..size {
        cars.push(Car::new(daemon, &format!("car-{number}")).await);
    }
    cars
}

/// The cars for which `go` drives.
async fn going(cars: &mut [Car], x: f64) -> Vec<usize> {
    let mut going = Vec::new();
    for (number, car) in cars.iter_mut().enumerate() {
        going.extend((car.tick(x).await.group == "go").then_some(number));
    }
    going
}

#[tokio::test]
async fn a_shadow_starts_from_the_session_and_changes_nothing() {
    let [plain, shadowed] = [GATE; 2].map(Daemon::serving);
    let mut cars = [Car::new(&plain, "a").await, Car::new(&shadowed, "a").await];
    for (tick, x) in [9.0, 0.0, 0.0, 0.0, 4.0, 0.0, 0.0, 0.0, f64::NAN].into_iter().enumerate() {
        if tick == 1 {
            shadowed.put(NEXT, GATE.replace("LIMIT = 5", "LIMIT = 3").replace("when u > 50 -> out", "")).await;
        }
        assert_eq!(cars[0].tick(x).await, cars[1].tick(x).await);
    }
    assert_eq!(shadowed.metric("rid_shadow_differences_total", &[("set", "gate")]), 3.0);
    let released = |daemon: &Daemon| {
        let is_released =
            |name: &str| ["rid_ticks", "rid_group", "rid_mode", "rid_policy"].iter().any(|it| name.starts_with(it));
        daemon.series().into_iter().filter(|(name, _)| is_released(name)).collect::<Vec<_>>()
    };
    assert_eq!(released(&plain), released(&shadowed));
    let shown = rid(["admin", "--server", &shadowed.address, "shadow"]).succeeds().stdout;
    assert_mentions(&shown, &["of 8 ticks 3 differ", "\"a\" tick 5", "in shadow: halt [0.0]", "x = 4"]);

    shadowed.put(NEXT, GATE.replace("x >= LIMIT", "(x ?? 0) >= LIMIT")).await;
    cars[1].tick(f64::NAN).await;
    let found = candidate(&shadowed).await.unwrap();
    assert_eq!((found.differences, found.unjudged), (0, 1));
    assert_mentions(&found.examples[0].candidate.as_ref().unwrap().cause, &["`go`", "no output to judge"]);
}

#[tokio::test]
async fn broken_roll_out_files_stop_nothing_and_stage_nothing() {
    let files = Files::new();
    for (name, content) in
        [("set.vdta", ROVER), (NEXT, "policyset"), ("lone.vdta.next", GATE), (STAGES, "[gate]\npercnt = 5")]
    {
        files.write(&format!("policies/{name}"), content);
    }
    let mut command = program();
    command.args(["serve", "--log-format=json", "--listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0", "--policies"]);
    let daemon = Daemon::spawn(command.arg(files.path("policies")), files).reading_logs();
    assert_mentions(&format!("{:?}", reload(&daemon).await.errors), &[NEXT, "needs its set", "percnt"]);
    assert_mentions(&format!("{:?}", daemon.put(NEXT, ROVER.replace("gate", "other")).await), &["candidate of `gate`"]);

    let (mut car, wider) = (Car::new(&daemon, "a").await, |limit| ROVER.replace("x < 5", &format!("x < {limit}")));
    daemon.put(NEXT, wider(7)).await;
    daemon.put(STAGES, utf16("[gate]\r\npercent = 100\r\n")).await;
    daemon.put(STAGES, "[gate]\npercent = 101").await;
    assert_eq!(car.tick(6.0).await.group, "go");
    daemon.put(NEXT, wider(8)).await;
    assert_eq!(car.tick(6.0).await.group, "");

    daemon.put(STAGES, "[gate]\npercent = 100").await;
    daemon.put(NEXT, wider(9).replace("input x", "input lidar: float input x")).await;
    daemon.reload(&wider(7)).await;
    let mut newcomer = Car::new(&daemon, "b").await;
    assert_eq!([car.tick(6.0).await.group, newcomer.tick(6.0).await.group], ["go", "go"]);
    assert_eq!(daemon.metric("rid_sessions_waiting", &[]), 2.0);
}

#[tokio::test]
async fn stages_pick_the_same_vehicles_everywhere_and_end_in_promotion() {
    let daemon = Daemon::with_settings(ROVER, &[("require_proved", "true")]);
    let mut cars = fleet(&daemon, 20).await;
    let version =
        daemon.put(NEXT, ROVER.replace("x < 5", "x < 7")).await.sets[0].candidate.take().unwrap().policy_version;
    assert_eq!(going(&mut cars, 6.0).await, [0; 0]);
    // By the first four bytes of each id's SHA-256.
    daemon.put(STAGES, "[gate]\npercent = 25").await;
    assert_eq!(going(&mut cars, 6.0).await, [2, 3, 7, 14, 15, 16]);
    daemon.put(STAGES, "[gate]\npercent = 50").await;
    assert_eq!(going(&mut cars, 6.0).await, [1, 2, 3, 6, 7, 9, 13, 14, 15, 16]);
    let resume_from = cars[2].tick(6.0).await.checkpoint;
    cars[2].0 = daemon.open(Open { resume_from, takeover: true, ..open("car-2") }).await.unwrap();
    assert_eq!(cars[2].0.opened().policy_version, version);
    daemon.put(STAGES, "[gate]\npercent = 100\nversion = 'another'").await;
    assert_eq!(going(&mut cars, 6.0).await, [0; 0]);
    daemon.put(STAGES, "[gate]\npercent = 100\nnever = ['car-1']").await;
    assert_eq!(going(&mut cars[..3], 6.0).await, [0, 2]);
    daemon.put(STAGES, "[gate]\nalways = ['car-1*']\nnever = ['car-10', 'car-11*']").await;
    assert_eq!(going(&mut cars[..13], 6.0).await, [1, 12]);
    daemon.put(STAGES, "[gate]\nalways = ['car-1']").await;
    assert_eq!(going(&mut cars, 6.0).await, [1]);
    daemon.await_metric("rid_rollout_sessions", &[("role", "candidate")], 1.0).await;

    fs::rename(daemon.files.path("policies/set.vdta.next"), daemon.files.path("policies/set.vdta")).unwrap();
    eventually("it is promoted", async || {
        assert_eq!(cars[1].tick(6.0).await.group, "go");
        cars[0].tick(6.0).await.group == "go"
    })
    .await;
    assert_eq!((candidate(&daemon).await, going(&mut cars, 6.0).await.len()), (None, 20));
}

#[tokio::test]
async fn no_move_loses_a_latch_or_a_retirement() {
    let daemon = Daemon::serving(GATE);
    let [mut latched, mut retired] = [Car::new(&daemon, "a").await, Car::new(&daemon, "b").await];
    retired.0.pipelined(0, vec![0.0], vec![vec![60.0], vec![0.0]]).await.unwrap();
    let next = "policyset gate { input x: float output u: float fallback u = -1
        let stopped = latched(x > 8, x < 0)  group go { suspend when stopped }  group halt {} }";
    daemon.put(NEXT, next).await;
    daemon.put(STAGES, "[gate]\npercent = 100").await;
    assert_eq!([latched.tick(9.0).await.group, retired.tick(0.0).await.group], ["halt", "halt"]);
    assert_eq!(daemon.metric("rid_sessions_waiting", &[]), 1.0);

    // Its program restarts, after the stage has ended.
    daemon.put(STAGES, "").await;
    let resume_from = latched.tick(0.0).await.checkpoint;
    latched.0 = daemon.open(Open { resume_from, takeover: true, ..open("a") }).await.unwrap();
    assert_eq!(latched.tick(0.0).await.group, "halt");

    fs::remove_file(daemon.files.path("policies/set.vdta.next")).unwrap();
    reload(&daemon).await;
    assert_eq!([latched.tick(0.0).await.group, retired.tick(0.0).await.group], ["halt", "halt"]);
    assert_eq!([latched.tick(-1.0).await.group, latched.tick(6.0).await.group], ["go", "halt"]);
    assert_eq!(daemon.metric("rid_sessions_waiting", &[]), 0.0);

    daemon.put(NEXT, next).await;
    daemon.reload(next).await;
    assert_eq!(retired.tick(0.0).await.group, "halt");
}

#[tokio::test]
async fn a_candidate_is_withdrawn_for_stranding_vehicles_and_not_for_an_obstacle() {
    let daemon = Daemon::serving(ROVER);
    let constant = |_: &Values, rows: &[bool]| Ok(Values::new().with("u", vec![1.0; rows.len()]));
    let builder = Batch::builder((0..20).map(|number| format!("car-{number}"))).controller("it", constant);
    let mut batch = builder.group("go", ["it"]).group("halt", ["it"]).connect(daemon.endpoint()).unwrap();
    let mut stranded = |x: f64| {
        let decisions = batch.step(&Values::new().with("x", [x; 20]), PATIENCE).unwrap();
        decisions.command["u"].iter().filter(|&&u| u == 0.0).count()
    };
    let mut drive = async |x: f64| {
        for _ in 0..30 {
            stranded(x);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        reload(&daemon).await;
        stranded(x)
    };
    let timid = |limit| ROVER.replace("require x < 5", &format!("suspend when x >= {limit}"));
    let by_output = ROVER.replace("require x < 5", "require u <= 5.5 - x");
    daemon.reload(&by_output).await;
    daemon.put(NEXT, timid(3)).await;
    daemon.put(STAGES, "[gate]\npercent = 50").await;
    for (x, stopped) in [(f64::NAN, 20), (0.0, 0), (9.0, 20)] {
        assert_eq!((drive(x).await, &*candidate(&daemon).await.unwrap().withdrawal), (stopped, ""));
    }
    daemon.put(STAGES, "[gate]\npercent = 50\nwithdraw = false").await;
    assert_eq!(drive(4.0).await, 10);

    daemon.put(STAGES, "[gate]\npercent = 50").await;
    assert_eq!(drive(4.0).await, 0);
    assert_mentions(daemon.logged("candidate withdrawn").await["cause"].as_str().unwrap(), &["fallback"]);
    daemon.put(STAGES, "[gate]\npercent = 100\nwithdraw = false").await;
    fs::remove_file(daemon.files.path("policies/set.vdta")).unwrap();
    reload(&daemon).await;
    daemon.reload(&by_output).await;
    assert_eq!(drive(4.0).await, 0);
    assert_eq!(
        ["rid_candidate_withdrawn", "rid_candidate_withdrawals_total"].map(|name| daemon.metric(name, &[])),
        [1.0; 2]
    );
    daemon.put(NEXT, timid(2)).await;
    assert_eq!((drive(4.0).await, daemon.metric("rid_candidate_withdrawn", &[])), (20, 0.0));
}

#[tokio::test]
async fn a_candidate_that_parks_vehicles_through_a_computed_group_is_withdrawn() {
    let daemon = Daemon::serving(ROVER);
    daemon.put(NEXT, ROVER.replace("group go", "group parked { emit u = 0 }  group go")).await;
    daemon.put(STAGES, "[gate]\npercent = 100\nwithdraw_min_ticks = 5").await;
    let mut car = Car::new(&daemon, "a").await;
    assert_eq!(car.tick(0.0).await.group, "parked");
    eventually("it drives again", async || car.tick(0.0).await.group == "go").await;
    assert_mentions(&candidate(&daemon).await.unwrap().withdrawal, &["left a vehicle standing"]);
}

#[tokio::test]
async fn a_config_map_changes_the_candidate_and_its_stage_together() {
    let daemon = Daemon::serving(ROVER);
    let link = |target: String, name: &str| {
        std::os::unix::fs::symlink(target, daemon.files.path("link")).unwrap();
        fs::rename(daemon.files.path("link"), daemon.files.path(&format!("policies/{name}"))).unwrap();
    };
    for (data, limit, stage) in [("..1", "x < 7", "percent = 100"), ("..2", "x < 9", "always = ['car-1']")] {
        daemon.files.write(&format!("policies/{data}/{NEXT}"), ROVER.replace("x < 5", limit));
        daemon.files.write(&format!("policies/{data}/{STAGES}"), format!("[gate]\n{stage}"));
    }
    link("..1".into(), "..data");
    [NEXT, STAGES].into_iter().for_each(|name| link(format!("..data/{name}"), name));
    let mut cars = fleet(&daemon, 2).await;
    eventually("both have the first", async || going(&mut cars, 6.0).await == [0, 1]).await;
    link("..2".into(), "..data");
    eventually("one has the second", async || {
        let going = going(&mut cars, 8.0).await;
        assert!(!going.contains(&0));
        going == [1]
    })
    .await;
}

#[tokio::test]
async fn a_rollout_file_of_version_1_stages_the_same_vehicles() {
    let daemon = Daemon::serving(ROVER);
    let mut cars = fleet(&daemon, 3).await;
    daemon.put(NEXT, ROVER.replace("x < 5", "x < 7")).await;
    daemon.put(STAGES, include_bytes!("../../fixtures/v2/rollout.toml")).await;
    assert_eq!(going(&mut cars, 6.0).await, [0, 2]);
}
