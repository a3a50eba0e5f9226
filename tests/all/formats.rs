//! What users stored with an earlier release must open whole. Never change a fixture: add one for each new version.

use runtime_interchange::engine::{Checkpoint, Manager, PolicySet};

use crate::support::{assert_mentions, repository, rid};

const POLICY_V1: &[u8] = include_bytes!("../fixtures/v1/policy.vdta");

fn released(manager: &mut Manager) -> (String, Vec<f64>) {
    manager.input(&[1.0, 1.0, 1.0, 1.0, 2.0, 1.0]).unwrap();
    let release = manager.release(&[[0.5, 0.5, 1.0], [0.0, 0.0, 0.0]]).unwrap();
    (release.group().unwrap().to_owned(), release.command().to_vec())
}

#[test]
fn a_policy_of_version_1_loads_with_the_same_hash() {
    let set = PolicySet::compile(POLICY_V1).unwrap();
    assert_eq!(set.version(), "ebb5245a188a5aa5");
    assert_eq!(released(&mut Manager::new(&set)), ("planner".to_owned(), vec![0.5, 0.5, 1.0]));
}

#[test]
fn a_checkpoint_of_version_1_resumes() {
    let checkpoint = Checkpoint::decode(include_bytes!("../fixtures/v1/checkpoint.bin")).unwrap();
    assert_eq!(
        (checkpoint.vehicle_id(), checkpoint.set_name(), checkpoint.last_tick()),
        ("rover-7", "everything", Some(2))
    );
    let mut manager = checkpoint.resume(&PolicySet::compile(POLICY_V1).unwrap()).unwrap();
    assert_eq!(manager.locations().collect::<Vec<_>>(), ["cooling", "on"]);
    // The planner has one strike, and so cools for four ticks, of which one is over.
    let groups = [(); 3].map(|()| {
        manager.input(&[1.0, 1.0, 1.0, 1.0, 2.0, 1.0]).unwrap();
        manager.release(&[&[0.5, 0.5, 1.0][..], &[]]).unwrap().group().map(str::to_owned)
    });
    assert_eq!(groups, [None, None, Some("planner".to_owned())]);
}

#[test]
fn a_recording_of_version_1_replays() {
    let run = rid(["replay".into(), repository("tests/fixtures/v1/recording.mcap")]).succeeds();
    assert_mentions(&run.stdout, &["planner -> ramp", "moves to version", "all 6 recorded decisions were reproduced"]);
}

const POLICY_V2: &[u8] = include_bytes!("../fixtures/v2/policy.vdta");

/// The modes in some calm ticks, of which the one numbered `acknowledged` clears the latch.
fn modes_of_version_2(mut manager: Manager, acknowledged: usize) -> Vec<String> {
    let tick = |number| {
        manager.input(&[0.0, f64::from(number == acknowledged), 5.0, 5.0, 5.0]).unwrap();
        manager.release(&[[0.5], [0.25]]).unwrap().group().unwrap_or("fallback").to_owned()
    };
    (0..5).map(tick).collect()
}

#[test]
fn a_policy_and_a_checkpoint_of_version_2_go_on_where_they_were() {
    let set = PolicySet::compile(POLICY_V2).unwrap();
    assert_eq!(modes_of_version_2(Manager::new(&set), 9), ["learner"; 5]);
    // The learner is retired, the stop was pressed, and something was near in the last of its three ticks.
    let manager = Checkpoint::decode(include_bytes!("../fixtures/v2/checkpoint.bin")).unwrap().resume(&set).unwrap();
    assert_eq!(modes_of_version_2(manager, 1), ["fallback", "slowed", "slowed", "planner", "planner"]);
}

#[test]
fn a_test_file_of_version_1_passes() {
    let run = rid(["test".into(), repository("tests/fixtures/v2/policy.vdta")]).succeeds();
    assert_mentions(&run.stdout, &["2 passed"]);
}

#[test]
fn a_policy_of_version_3_means_the_same() {
    let run = rid(["test".into(), repository("tests/fixtures/v3/policy.vdta")]).succeeds();
    assert_mentions(&run.stdout, &["1 passed"]);
}

#[test]
fn a_checkpoint_of_version_3_resumes_with_the_press_that_no_daemon_heard_of() {
    let checkpoint = Checkpoint::decode(include_bytes!("../fixtures/v3/checkpoint.bin")).unwrap();
    assert_eq!((checkpoint.vehicle_id(), checkpoint.last_tick()), ("rover-7", Some(2)));
    let manager = checkpoint.resume(&PolicySet::compile(POLICY_V2).unwrap()).unwrap();
    assert_eq!(modes_of_version_2(manager, 1)[..2], ["fallback", "learner"]);
}
