//! No move between versions lifts a stop, whatever form it has, and none keeps a vehicle that is acknowledged.

use runtime_interchange::client::Session;
use runtime_interchange::engine::{Manager, PolicySet};
use runtime_interchange::proto::{ListSessionsRequest, Open, Release};
use tonic::Code;

use crate::support::{Daemon, assert_mentions, assert_status, open};

const FORMS: [&str; 6] = [
    "let stopped = latched(estop, ack)  group planner { suspend when stopped }",
    "let halted = latched(estop, ack)  group planner { suspend when halted }",
    "let stopped = since(not ack, estop)  group planner { require not stopped }",
    "let clear = not since(not ack, estop)  group planner { suspend when not clear }",
    "group planner { accepting on { when estop -> off  else -> on }  rejecting off { when ack -> on  else -> off } }",
    "let stopped = latched(estop, ack)  group planner { require v <= (if stopped then 0 else 2) }",
];
const NO_STOP: &str = "group planner {}";
const CALM: [f64; 2] = [0.0, 0.0];
const PRESS: [f64; 2] = [1.0, 0.0];
const ACKNOWLEDGE: [f64; 2] = [0.0, 1.0];

fn rover(body: &str) -> String {
    format!("policyset rover {{ input estop: bool  input ack: bool  output v: float  fallback v = 0  {body} }}")
}

fn pairs() -> impl Iterator<Item = (&'static str, &'static str)> {
    FORMS.into_iter().flat_map(|old| FORMS.map(|new| (old, new))).filter(|(old, new)| old != new)
}

struct Car {
    session: Session,
    version: String,
    last: Release,
}

impl Car {
    async fn resume(daemon: &Daemon, resume_from: Vec<u8>) -> Result<Self, tonic::Status> {
        let session = daemon.open(Open { checkpoints: true, takeover: true, resume_from, ..open("car") }).await?;
        let last = Release { tick: session.opened().next_tick, ..Release::default() };
        Ok(Self { version: session.opened().policy_version.clone(), session, last })
    }

    async fn new(daemon: &Daemon) -> Self {
        Self::resume(daemon, Vec::new()).await.unwrap()
    }

    async fn speeds<const N: usize>(&mut self, inputs: [[f64; 2]; N]) -> [f64; N] {
        let mut speeds = [f64::NAN; N];
        for (speed, input) in speeds.iter_mut().zip(inputs) {
            let (flags, release) =
                self.session.pipelined(self.last.tick + 1, input.into(), vec![vec![1.0]]).await.unwrap();
            self.version = flags.policy_change.map_or(self.version.clone(), |change| change.policy_version);
            (*speed, self.last) = (release.command[0], release);
        }
        speeds
    }
}

async fn waiting_reason(daemon: &Daemon) -> String {
    let listed = daemon.admin().await.list_sessions(ListSessionsRequest::default()).await.unwrap();
    listed.into_inner().sessions.remove(0).waiting_reason
}

#[tokio::test]
async fn an_edit_keeps_a_stop_in_any_form_and_arrives_once_it_is_acknowledged() {
    let daemon = Daemon::serving(&rover(NO_STOP));
    for (old, new) in pairs().chain(FORMS.map(|old| (old, NO_STOP))) {
        daemon.reload(&rover(old)).await;
        let mut car = Car::new(&daemon).await;
        assert_eq!(car.speeds([CALM, PRESS, CALM]).await, [1.0, 0.0, 0.0]);
        let version = daemon.reload(&rover(new)).await.sets.remove(0).policy_version;
        assert_eq!(car.speeds([CALM; 3]).await, [0.0; 3], "{old}\n{new}");
        assert_eq!(car.speeds([ACKNOWLEDGE, CALM]).await[1], 1.0, "{old}\n{new}");
        assert_eq!(car.version, version, "{old}\n{new}");
    }
}

#[tokio::test]
async fn however_long_a_stop_lasts_the_edit_decides_the_very_tick_that_lifts_it() {
    let daemon = Daemon::serving(&rover(NO_STOP));
    for (old, wait) in FORMS.into_iter().zip([2, 20, 32, 33, 34, 70]) {
        daemon.reload(&rover(old)).await;
        let mut car = Car::new(&daemon).await;
        car.speeds([CALM, PRESS, CALM]).await;
        let version = daemon.reload(&rover("group planner { require v < 1 }")).await.sets.remove(0).policy_version;
        for _ in 0..wait {
            assert_eq!(car.speeds([CALM]).await, [0.0], "{old}");
            assert_ne!(car.version, version, "{old}");
        }
        assert_eq!((car.speeds([ACKNOWLEDGE]).await, car.version), ([0.0], version), "{old}");
    }
}

#[tokio::test]
async fn an_edit_keeps_a_stop_where_names_mislead() {
    let gate = |name| {
        format!(
            "let by_{name} = latched(estop, ack)  group {name} {{ emit v = if by_{name} then 0 else planner.v }}  group planner {{}}"
        )
    };
    let enabled = |name| {
        format!(
            "let by_{name} = latched(ack, estop, true)  group {name} {{ suspend when not by_{name}  emit v = 1 }}  group planner {{ require false }}"
        )
    };
    let sticky = |name| {
        format!(
            "select sticky  group planner {{ suspend when estop }}  group {name} {{ suspend when ack  emit v = 0 }}"
        )
    };
    let counting = "group planner { var held = 0  accepting on { when estop -> off set held = 1  else -> on }
        rejecting off { when estop -> off set held = 1  when held == 1 and not ack -> off  else -> on } }";
    let daemon = Daemon::serving(&rover(NO_STOP));
    for (old, new) in [
        (gate("gate"), gate("limiter")),
        (gate("gate"), NO_STOP.to_owned()),
        (enabled("cruise"), enabled("travel")),
        (sticky("halt"), sticky("park")),
        (FORMS[4].to_owned(), counting.to_owned()),
    ] {
        daemon.reload(&rover(&old)).await;
        let mut car = Car::new(&daemon).await;
        assert_eq!(car.speeds([CALM, PRESS, CALM]).await, [1.0, 0.0, 0.0]);
        daemon.reload(&rover(&new)).await;
        let first = if new == counting { [f64::NAN, 0.0] } else { CALM };
        assert_eq!(car.speeds([first, CALM, CALM]).await, [0.0; 3], "{old}\n{new}");
        assert_eq!(car.speeds([ACKNOWLEDGE, CALM, CALM]).await[2], 1.0, "{old}\n{new}");
        assert_eq!(waiting_reason(&daemon).await, "", "{old}\n{new}");
    }
}

#[tokio::test]
async fn an_edit_does_not_shorten_an_acknowledgement_that_must_be_held() {
    let set = |latch: &str, held: &str| {
        let lets = format!("let {held} = historically(ack, 5)  let {latch} = latched(estop, {held})");
        rover(&format!("{lets}  group planner {{ suspend when {latch} }}"))
    };
    let daemon = Daemon::serving(&rover(NO_STOP));
    let edits = [set("stopped", "held"), set("halted", "held"), set("stopped", "kept"), set("halted", "kept")];
    for (wait, press) in [(0, 1.0), (2, 1.0), (40, 1.0), (0, f64::NAN), (40, f64::NAN)] {
        let mut drives = Vec::new();
        for edit in &edits {
            daemon.reload(&edits[0]).await;
            let mut car = Car::new(&daemon).await;
            car.speeds([CALM, PRESS, CALM]).await;
            let version = daemon.reload(edit).await.sets.remove(0).policy_version;
            for _ in 0..wait {
                car.speeds([CALM]).await;
            }
            car.speeds([[press, 1.0]]).await;
            drives.push(car.speeds([ACKNOWLEDGE; 8]).await);
            assert_eq!(car.version, version);
        }
        assert_eq!((drives[0][3], drives[0][7]), (0.0, 1.0));
        assert!(drives.iter().all(|it| *it == drives[0]), "after {wait} ticks and a press of {press}: {drives:?}");
    }
}

#[test]
fn a_latch_does_not_pass_its_stop_to_a_namesake_that_another_input_clears() {
    let set = |lets| {
        let text =
            rover(&format!("input bumper: bool  input clear: bool  {lets}  group planner {{ suspend when a or b }}"));
        PolicySet::compile(text).unwrap()
    };
    let mut manager = Manager::new(&set("let a = latched(estop, ack)  let b = latched(bumper, clear)"));
    manager.input(&[1.0, 0.0, 0.0, 0.0]).unwrap();
    manager.skip().unwrap();
    let swapped = set("let b = latched(estop, ack)  let a = latched(bumper, clear)");
    assert_mentions(&manager.migrate_keeping_stops(&swapped).unwrap_err().to_string(), &["`a` holds `planner` back"]);
}

#[tokio::test]
async fn a_shadow_that_has_seen_the_press_takes_over_at_once_and_gives_the_stop_back() {
    let daemon = Daemon::serving(&rover(NO_STOP));
    for (old, new) in pairs() {
        daemon.put("rollout.toml", "").await;
        let stable = daemon.reload(&rover(old)).await.sets.remove(0).policy_version;
        daemon.put("set.vdta.next", rover(new)).await;
        let mut car = Car::new(&daemon).await;
        car.speeds([CALM, PRESS, CALM]).await;
        daemon.put("rollout.toml", "[rover]\npercent = 100").await;
        assert_eq!(car.speeds([CALM]).await, [0.0], "{old}\n{new}");
        // A stop that only tightens a rule does not stand for one that decides it.
        assert!(car.version != stable || new == FORMS[5], "{old}\n{new}");
        daemon.put("rollout.toml", "").await;
        assert_eq!(car.speeds([CALM, CALM, ACKNOWLEDGE, CALM]).await[..2], [0.0; 2], "{old}\n{new}");
        assert_eq!((car.speeds([CALM]).await, &car.version), ([1.0], &stable), "{old}\n{new}");
    }
}

#[tokio::test]
async fn a_replica_that_lacks_the_version_keeps_the_stop_or_refuses_the_vehicle() {
    let first = Daemon::serving(&rover(NO_STOP));
    let mut checkpoints = Vec::new();
    for old in FORMS {
        first.reload(&rover(old)).await;
        let mut car = Car::new(&first).await;
        car.speeds([CALM, PRESS, CALM]).await;
        checkpoints.push((old, car.last.checkpoint));
    }
    for new in &FORMS[..5] {
        let other = Daemon::serving(&rover(new));
        for (old, checkpoint) in &checkpoints {
            let mut car =
                Car::resume(&other, checkpoint.clone()).await.unwrap_or_else(|it| panic!("{old}\n{new}\n{it}"));
            assert_eq!(car.speeds([CALM; 3]).await, [0.0; 3], "{old}\n{new}");
            assert_eq!(car.speeds([ACKNOWLEDGE, CALM]).await[1], 1.0, "{old}\n{new}");
        }
    }
    let careless = Daemon::serving(&rover(NO_STOP));
    for (_, checkpoint) in checkpoints {
        let outcome = Car::resume(&careless, checkpoint).await.map(drop);
        assert_status(outcome, Code::FailedPrecondition, &["which this replica does not have"]);
    }
}

#[tokio::test]
async fn a_countdown_is_waited_out_but_a_new_threshold_arrives_at_once() {
    let waits =
        |name, ticks| rover(&format!("let {name} = once(estop, {ticks})  group planner {{ suspend when {name} }}"));
    let daemon = Daemon::serving(&waits("shaken", 4));
    let mut car = Car::new(&daemon).await;
    car.speeds([PRESS]).await;
    daemon.reload(&waits("rattled", 4)).await;
    assert_eq!(car.speeds([CALM]).await, [0.0]);
    assert_mentions(&waiting_reason(&daemon).await, &["`shaken` holds `planner` back for up to 3 more ticks"]);
    assert_eq!(car.speeds([CALM; 4]).await, [0.0, 0.0, 0.0, 1.0]);
    assert_eq!(waiting_reason(&daemon).await, "");

    car.speeds([PRESS]).await;
    daemon.reload(&waits("rattled", 1)).await;
    assert_eq!(car.speeds([CALM; 2]).await, [0.0, 1.0]);
}

#[tokio::test]
async fn a_latch_that_starts_set_waits_for_an_acknowledgement_only_after_a_fresh_start() {
    let starts_set = rover("let stopped = latched(estop, ack, true)  group planner { suspend when stopped }");
    let daemon = Daemon::serving(&rover(FORMS[0]));
    let mut car = Car::new(&daemon).await;
    car.speeds([CALM]).await;
    daemon.reload(&starts_set).await;
    assert_eq!(car.speeds([CALM]).await, [1.0]);
    assert_eq!(Car::resume(&daemon, car.last.checkpoint).await.unwrap().speeds([CALM]).await, [1.0]);
    assert_eq!(Car::new(&daemon).await.speeds([CALM, CALM, ACKNOWLEDGE, CALM]).await, [0.0, 0.0, 1.0, 1.0]);
}

#[tokio::test]
async fn a_claim_that_a_moved_session_breaks_is_counted_and_logged_once() {
    let limited = |limit| {
        let text = rover(&format!("group planner {{ require v <= {limit} }}  ensure limited: v <= {limit}"));
        text.replace("v = 0", "v = 0 by 0.125")
    };
    let daemon = Daemon::serving(&limited(1.0));
    let mut car = Car::new(&daemon).await;
    car.speeds([CALM]).await;
    assert_eq!(daemon.metric("rid_claims_broken_total", &[]), 0.0);
    daemon.reload(&limited(0.5)).await;
    assert_eq!(car.speeds([CALM; 5]).await, [0.875, 0.75, 0.625, 0.5, 0.375]);
    assert_eq!(daemon.metric("rid_claims_broken_total", &[("set", "rover"), ("claim", "limited")]), 3.0);
    assert_mentions(daemon.logged("claim broken").await["cause"].as_str().unwrap(), &["v = 0.875"]);
    assert_eq!(daemon.logs().iter().filter(|line| line["message"] == "claim broken").count(), 1);
}

#[tokio::test]
async fn a_candidate_that_drops_the_stop_is_withdrawn_for_good() {
    let stable = rover(&format!("{}  ensure stop_means_stop: stopped implies v == 0", FORMS[0]));
    let mut daemon = Daemon::serving(&stable);
    daemon.put("set.vdta.next", rover(NO_STOP)).await;
    daemon.put("rollout.toml", "[rover]\npercent = 100").await;
    let mut car = Car::new(&daemon).await;
    car.speeds([CALM, PRESS]).await;
    assert_mentions(daemon.logged("candidate withdrawn").await["cause"].as_str().unwrap(), &["`stop_means_stop`"]);
    // The stable version saw the press as a shadow, and brings it along.
    assert_eq!(car.speeds([CALM, ACKNOWLEDGE]).await, [0.0, 1.0]);

    daemon.reload(&stable).await;
    daemon.kill();
    let restarted = Daemon::with_settings("", &[("policies", &daemon.files.path("policies"))]);
    assert_eq!(Car::new(&restarted).await.speeds([PRESS]).await, [0.0]);
    restarted.await_metric("rid_candidate_withdrawn", &[], 1.0).await;
}

#[tokio::test]
async fn a_claim_about_a_scan_is_judged_alike_whether_or_not_the_scan_is_sound() {
    let daemon = Daemon::serving(
        "policyset s { input scan: float[40] in [0, 9]  output v: float  fallback v = 0  group g { require scan[0] > 1 }
         ensure whole: count(is_nan(scan[i]) for i in 0:40) < 1
         ensure finite: max(scan) < inf
         ensure roomy: min(scan) > 2 }",
    );
    let mut session = daemon.open(open("car")).await.unwrap();
    for (tick, ray) in (0..).zip([5.0, f64::NAN, 5.0, 10.0, f64::INFINITY, 1.0, 5.0]) {
        let mut scan = vec![5.0; 40];
        scan[7] = ray;
        session.pipelined(tick, scan, vec![vec![1.0]]).await.unwrap();
    }
    let broken =
        ["whole", "finite", "roomy"].map(|claim| daemon.metric("rid_claims_broken_total", &[("claim", claim)]));
    assert_eq!(broken, [2.0, 1.0, 1.0]);
}
