//! Worked cases whose answers come from a separate implementation of the semantics.

use std::fs;
use std::path::Path;

use runtime_interchange::engine::{Manager, PolicySet};
use serde_json::{Value, json};

use crate::support::{Daemon, json_lines, numbers, open, outside_data, repository, rid};

const ANSWERS: [&str; 6] = ["suspended", "verdicts", "locations", "group", "command", "mode_changed"];

fn outputs(tick: &Value) -> Vec<Vec<f64>> {
    tick["outputs"].as_array().unwrap().iter().map(numbers).collect()
}

fn answers(tick: &Value) -> Value {
    ANSWERS.iter().map(|&key| tick[key].clone()).collect()
}

fn load(case: &Path) -> (String, Vec<Value>) {
    let read = |name| fs::read_to_string(case.join(name)).unwrap();
    (read("set.vdta"), json_lines(&read("ticks.jsonl")))
}

async fn check_engine_and_daemon(policy: &str, ticks: &[Value]) {
    let set = PolicySet::compile(policy).unwrap();
    let mut manager = Manager::new(&set);
    let daemon = Daemon::serving(policy);
    let mut session = daemon.open(open("car")).await.unwrap();
    for (number, tick) in (0..).zip(ticks) {
        let suspended = manager.input(&numbers(&tick["input"])).unwrap().to_vec();
        let release = manager.release(&outputs(tick)).unwrap();
        let verdicts: Vec<_> = release.verdicts().map(|verdict| verdict.as_str()).collect();
        let (group, command, changed) =
            (json!(release.group().unwrap_or("")), json!(release.command()), release.mode_changed());
        let locations: Vec<_> = manager.locations().collect();
        assert_eq!(
            json!([suspended, verdicts, locations, group, command, changed]),
            answers(tick),
            "engine, tick {number}"
        );

        let flags = session.input(number, numbers(&tick["input"])).await.unwrap();
        let release = session.outputs(number, outputs(tick)).await.unwrap();
        let statuses =
            release.groups.iter().map(|group| (&group.verdict().as_str_name()["VERDICT_".len()..], &group.location));
        let (verdicts, locations): (Vec<_>, Vec<_>) = statuses.unzip();
        let found = json!([flags.suspended, verdicts, locations, release.group, release.command, release.mode_changed]);
        // The vehicle hears nothing of computed groups.
        let mut expected = answers(tick);
        for list in [1, 2] {
            let mut groups = set.groups();
            let mut is_the_vehicles = || groups.next().is_some_and(|name| set.vehicle_groups().any(|it| it == name));
            expected[list].as_array_mut().unwrap().retain(|_| is_the_vehicles());
        }
        assert_eq!(found, expected, "daemon, tick {number}");
    }
    assert_eq!(daemon.metric("rid_ticks_total", &[]), ticks.len() as f64);
}

#[tokio::test]
async fn every_case_passes_in_the_engine_over_a_socket_and_in_replay() {
    let cases: Vec<_> =
        fs::read_dir(repository("tests/conformance")).unwrap().map(|case| case.unwrap().path()).collect();
    assert_eq!(cases.len(), 12);
    for case in cases {
        let (policy, ticks) = load(&case);
        check_engine_and_daemon(&policy, &ticks).await;
        let run = rid(["replay".into(), "--json".into(), case.join("set.vdta"), case.join("ticks.jsonl")]);
        assert_eq!(run.succeeds().json_lines(), ticks, "{case:?}");
    }
}

#[tokio::test]
#[ignore = "needs RID_TEST_DATA"]
async fn a_real_laser_log_gets_every_decision_right() {
    let (case, log) = (outside_data("conformance/laser-log"), outside_data("data/laser-log.csv"));
    let (policy, mut ticks) = load(&case);
    for (tick, row) in ticks.iter_mut().zip(fs::read_to_string(&log).unwrap().lines().skip(1)) {
        let cells: Vec<_> = row.split(',').collect();
        tick["input"] = json!([&cells[2..], &cells[1..2]].concat());
    }
    assert_eq!(ticks.len(), 756);
    check_engine_and_daemon(&policy, &ticks).await;

    let foreseen = rid(["replay".into(), "--json".into(), case.join("set.vdta"), log]).succeeds().json_lines();
    assert_eq!(foreseen.len(), ticks.len());
    for (foreseen, tick) in foreseen.iter().zip(&ticks) {
        assert_eq!(foreseen["suspended"], tick["suspended"]);
        assert!(foreseen["possible_groups"].as_array().unwrap().contains(&tick["group"]));
        assert!(tick["group"] != "normal" || foreseen["group"] == "normal");
    }
}
