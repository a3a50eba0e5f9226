//! History, the period and retired groups across reloads and checkpoints.

use runtime_interchange::engine::{Checkpoint, Manager, MigrationError, PolicySet};
use runtime_interchange::proto::Open;

use crate::support::{Daemon, cases, open, rid};

const NAN: f64 = f64::NAN;

fn set(items: &str) -> PolicySet {
    let channels = "input p: bool input q: bool output u: float in [-9, 9] fallback u = 0";
    PolicySet::compile(format!("policyset s {{ {channels} {items} }}")).unwrap()
}

/// `yes` drives while the formula is true, and `no` while it is false.
fn showing(formula: &str) -> PolicySet {
    set(&format!("let it = {formula} group yes {{ require it }} group no {{ require not it }}"))
}

/// A letter for each tick: `y`, `n`, or `?` for undefined.
fn run(manager: &mut Manager, inputs: &[[f64; 2]]) -> String {
    let outputs = vec![[1.0]; manager.set().vehicle_groups().count()];
    let tick = |input: &[f64; 2]| {
        manager.input(input).unwrap();
        manager.release(&outputs).unwrap().group().map_or('?', |group| group.chars().next().unwrap())
    };
    inputs.iter().map(tick).collect()
}

fn resumed(manager: &Manager, set: &PolicySet) -> Result<Manager, MigrationError> {
    Checkpoint::decode(&manager.checkpoint("v", Some(0)).unwrap()).unwrap().resume(set)
}

const PRESS: [f64; 2] = [1.0, 0.0];
const IDLE: [f64; 2] = [0.0, 0.0];
const ACK: [f64; 2] = [0.0, 1.0];

fn what_is_remembered_carries_over_to_other_bounds(before: &str, after: &str, expected: &str) {
    // In each case `p` held two ticks before the reload.
    let mut manager = Manager::new(&showing(before));
    run(&mut manager, &[IDLE, IDLE, IDLE, IDLE, PRESS, IDLE, IDLE]);
    let mut from_checkpoint = resumed(&manager, &showing(after)).unwrap();
    manager.migrate(&showing(after)).unwrap();
    assert_eq!(run(&mut manager, &[IDLE; 5]), expected, "{before}, then {after}");
    assert_eq!(run(&mut from_checkpoint, &[IDLE; 5]), expected, "{before}, then {after}");
}

cases! { what_is_remembered_carries_over_to_other_bounds:
    a_longer_bound: "once(p, 1)", "once(p, 4)", "yynnn";
    a_shorter_bound: "once(p, 9)", "once(p, 3)", "ynnnn";
    a_span_that_comes_nearer: "once(p, 5, 9)", "once(p, 1, 4)", "yynnn";
    a_span_that_overlaps: "once(p, 5, 9)", "once(p, 4, 5)", "nyynn";
    a_span_of_one_tick: "once(p, 3, 9)", "once(p, 5, 5)", "nnynn";
    // What came before that `p` was not remembered, and may have been another.
    a_new_lower_bound: "once(p, 9)", "once(p, 5, 6)", "??yyn";
    another_function_starts_afresh: "once(p, 9)", "not historically(not p, 9)", "nnnnn";
    a_longer_window: "max(window(if p then 1 else 0, 3)) > 0", "max(window(if p then 1 else 0, 5)) > 0", "yynnn";
    a_shorter_window: "max(window(if p then 1 else 0, 9)) > 0", "max(window(if p then 1 else 0, 4)) > 0", "ynnnn";
}

#[test]
fn a_latch_that_is_not_false_holds_a_reload_up() {
    for dropping in [showing("since(not q, p)"), showing("latched(p, q) and once(p)"), set("group no {}")] {
        for first in [PRESS, [NAN, 0.0]] {
            let mut manager = Manager::new(&showing("latched(p, q)"));
            run(&mut manager, &[first, IDLE]);
            assert_eq!(manager.migrate(&dropping), Err(MigrationError::Latch("it".into())));
            assert!(resumed(&manager, &dropping).is_err());
            manager.migrate(&showing("latched(p and p, q) or false")).unwrap();
            assert_eq!(run(&mut manager, &[IDLE, ACK]), if first == PRESS { "yn" } else { "?n" });
            manager.migrate(&dropping).unwrap();
        }
    }
}

#[test]
fn a_session_keeps_the_first_period_that_it_was_given() {
    let [none, slow, fast] = ["", "tick 0.1s", "tick 50ms"].map(|tick| set(&format!("{tick} group yes {{}}")));
    let mut manager = Manager::new(&none);
    for version in [&slow, &set("tick 100ms group yes {}"), &none] {
        manager.migrate(version).unwrap();
        assert!(matches!(manager.migrate(&fast), Err(MigrationError::Tick { .. })));
        assert!(resumed(&manager, &fast).is_err());
        assert_eq!(manager.checkpoint("v", None).unwrap()[3], 1, "no history, so the first format");
    }
}

#[test]
fn a_retired_group_stays_retired_through_versions_that_lack_it() {
    let automaton = "accepting on { when p and u > 0 -> out  when q -> off  else -> on } rejecting out {}
        rejecting off { when p -> on  else -> off }";
    let (with, without) = (set(&format!("group yes {{ {automaton} }} group no {{}}")), set("group no {}"));
    for (input, expected) in [(PRESS, "n"), (ACK, "y")] {
        let mut manager = Manager::new(&with);
        assert_eq!(run(&mut manager, &[input]), "n");
        let mut manager = resumed(&resumed(&manager, &without).unwrap(), &without).unwrap();
        manager.migrate(&without).unwrap();
        manager.migrate(&with).unwrap();
        assert_eq!(run(&mut manager, &[IDLE]), expected);
    }

    let mut manager = Manager::new(&with);
    run(&mut manager, &[PRESS]);
    manager.migrate(&set("group yes { emit u = 1 } group no {}")).unwrap();
    manager.migrate(&with).unwrap();
    assert_eq!(run(&mut manager, &[IDLE]), "n", "to the vehicle, a version that computes the group lacks it");

    let mut manager = Manager::new(&with);
    run(&mut manager, &[ACK]);
    manager.migrate(&set("group yes { require not q } group no {}")).unwrap();
    assert_eq!(manager.locations().collect::<Vec<_>>(), ["-", "-"]);
    manager.migrate(&with).unwrap();
    assert_eq!(manager.locations().collect::<Vec<_>>(), ["on", "-"]);
}

#[test]
fn an_hour_of_history_adds_a_few_bytes() {
    let size = |items: &str| {
        let mut manager = Manager::new(&set(&format!("tick 10ms {items} group yes {{}}")));
        run(&mut manager, &[&[PRESS][..], &[IDLE; 2000]].concat());
        manager.checkpoint("v", None).unwrap().len()
    };
    assert_eq!(size("let it = once(p, 60min)"), size("let it = once(p, 1)"));
    assert!(size("let it = once(p, 60min)") < size("") + 24);
}

#[test]
fn a_tick_that_is_skipped_falls_back_even_beside_a_computed_group() {
    let mut manager = Manager::new(&set("let it = latched(p, q) group yes { emit u = 1 suspend when it }"));
    manager.input(&IDLE).unwrap();
    assert_eq!(manager.skip().unwrap().group(), None);
    assert_eq!(run(&mut manager, &[IDLE]), "y");
    // A tick whose input was lost.
    manager.input(&[NAN; 2]).unwrap();
    manager.skip().unwrap();
    assert_eq!(run(&mut manager, &[IDLE, ACK]), "?y");
}

#[tokio::test]
async fn the_daemon_reports_the_period_and_the_steps_and_records_all_of_it() {
    let policy = |fallback: &str| {
        format!(
            "policyset s {{ tick 20ms input stop: bool output a: float in [-9, 9] output b: float {fallback}
               let stopped = once(stop, 60ms)
               group go {{ suspend when stopped }}
               group trim {{ emit a = clamp(go.a, -9, 9), b = go.b }} }}"
        )
    };
    let recording = crate::support::Files::new();
    let mut daemon = Daemon::with_settings(&policy("fallback a = 0 by 2, b = 1"), &[("record", &recording.path(""))]);
    let outputs = ["b", "a"].map(|name| runtime_interchange::proto::Channel { name: name.into(), length: 1 }).into();
    let request = Open { outputs, groups: vec!["trim".into(), "go".into()], checkpoints: true, ..open("car") };
    let mut session = daemon.open(request.clone()).await.unwrap();
    assert_eq!(session.opened().tick.unwrap().nanos, 20_000_000);
    assert_eq!(
        (&session.opened().fallback[..], &session.opened().fallback_steps[..]),
        (&[1.0, 0.0][..], &[f64::INFINITY, 2.0][..])
    );

    let wild = || vec![vec![0.0, 0.0], vec![5.0, 50.0]];
    let (flags, release) = session.pipelined(0, vec![0.0], wild()).await.unwrap();
    assert_eq!((flags.suspended, release.group, release.command), (vec![true, false], "trim".into(), vec![5.0, 9.0]));
    let (_, release) = session.pipelined(1, vec![1.0], wild()).await.unwrap();
    assert_eq!(release.command, [1.0, 7.0]);

    let mut session = daemon.open(Open { resume_from: release.checkpoint, takeover: true, ..request }).await.unwrap();
    daemon.reload(&policy("fallback a = 0 by 3, b = 1")).await;
    let (flags, release) = session.pipelined(2, vec![0.0], wild()).await.unwrap();
    assert_eq!(
        (flags.policy_change.unwrap().fallback_steps, release.command),
        (vec![f64::INFINITY, 3.0], vec![1.0, 4.0])
    );
    daemon.stop().await;
    let replayed = rid(["replay", &recording.path("")]).succeeds().stdout;
    assert!(replayed.contains("all 3 recorded decisions were reproduced"), "{replayed}");
}
