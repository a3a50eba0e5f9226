use runtime_interchange::proto::Open;

use crate::support::{Daemon, GATE, assert_mentions, eventually, gate_tick, open};

#[tokio::test]
async fn a_scrape_shows_every_answered_tick_and_no_text_of_the_clients() {
    let daemon = Daemon::serving(GATE);
    let id = "secret\"car\n{\u{1b}[31m";
    let groups = ["go", "halt", "secret_group"].map(String::from).into();
    let mut session = daemon.open(Open { groups, ..open(id) }).await.unwrap();
    for (tick, (x, halt)) in (0..).zip([(0.0, vec![0.0]), (9.0, vec![0.0]), (9.0, vec![]), (9.0, vec![])]) {
        session.pipelined(tick, vec![x], vec![vec![1.0], halt, vec![]]).await.unwrap();
    }
    for (name, labels, value) in [
        ("rid_ticks_total", &[("set", "gate"), ("group", "go")][..], 1.0),
        ("rid_ticks_total", &[("group", "fallback")], 2.0),
        ("rid_mode_changes_total", &[], 2.0),
        ("rid_mode_changes_total", &[("from", "halt"), ("to", "fallback")], 1.0),
        ("rid_fallbacks_total", &[("reason", "no_eligible_group")], 2.0),
        ("rid_group_verdicts_total", &[("group", "go"), ("verdict", "rejected")], 3.0),
        ("rid_group_verdicts_total", &[("group", "halt"), ("verdict", "no_output")], 2.0),
        ("rid_phase_duration_seconds_count", &[("phase", "input")], 4.0),
        ("rid_phase_duration_seconds_count", &[("phase", "output")], 4.0),
        ("rid_tick_duration_seconds_count", &[], 4.0),
        ("rid_sessions", &[], 1.0),
        ("rid_policy_info", &[("version", &session.opened().policy_version)], 1.0),
    ] {
        assert_eq!(daemon.metric(name, labels), value, "{name} {labels:?}");
    }
    assert!(!daemon.get("/metrics").contains("secret"));

    session.close().await.unwrap();
    assert_eq!(daemon.metric("rid_sessions", &[]), 0.0);
    assert_eq!(daemon.logged("session closed").await["vehicle"], id);
}

#[tokio::test]
async fn a_mode_change_is_logged_with_its_cause() {
    let daemon = Daemon::serving(GATE);
    let mut session = daemon.open(open("car")).await.unwrap();
    gate_tick(&mut session, 0, 0.0).await;
    gate_tick(&mut session, 1, 7.5).await;
    let line = daemon.logged("mode change").await;
    assert_eq!([&line["vehicle"], &line["from"], &line["to"]], ["car", "go", "halt"]);
    assert_mentions(
        line["cause"].as_str().unwrap(),
        &["go: REJECTED in on, `when x >= LIMIT -> off reset calm` with x = 7.5"],
    );
}

#[tokio::test]
async fn a_dying_sensor_has_a_name() {
    let inputs = "input x: float input scan: float[3] in [0.12, 9] input stop: bool";
    let daemon = Daemon::serving(&GATE.replace("input x: float", inputs));
    let mut session = daemon.open(open("car")).await.unwrap();
    let sound = [0.0, f64::INFINITY, f64::from(0.12_f32), 9.0, 1.0];
    for (tick, input) in (0..).zip([sound, [0.0, 65.535, f64::NAN, 1.0, 0.0], [0.0, 1.0, 1.0, 0.0, 0.5]]) {
        session.input(tick, input.into()).await.unwrap();
    }
    assert_eq!(
        ["x", "scan", "stop"].map(|input| daemon.metric("rid_invalid_inputs_total", &[("input", input)])),
        [0.0, 2.0, 1.0]
    );
}

#[tokio::test]
async fn the_series_of_a_group_or_a_set_go_with_the_last_session_that_used_them() {
    let daemon = Daemon::serving(GATE);
    let is_served = |name: &str| daemon.get("/metrics").contains(&format!("={name:?}"));
    let mut waiting = daemon.open(open("car")).await.unwrap();
    daemon.reload(&GATE.replace("halt", "brief")).await;
    daemon.reload(&GATE.replace("halt", "park").replace('x', "y")).await;
    gate_tick(&mut waiting, 0, 9.0).await;
    eventually("the version between has gone", async || !is_served("brief")).await;
    assert!(is_served("halt") && is_served("x"));
    waiting.close().await.unwrap();
    eventually("the first version has gone", async || !is_served("halt") && !is_served("x")).await;
    assert_eq!(daemon.metric("rid_group_verdicts_total", &[("group", "go")]), 1.0);
    daemon.reload(&GATE.replace("gate", "other")).await;
    eventually("the set has gone", async || !is_served("gate")).await;
}
