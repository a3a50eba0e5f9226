//! The library's own promises, beside the tick that the property tests cover.

use runtime_interchange::engine::{Checkpoint, CheckpointError, Manager, MigrationError, PolicySet, TickError};

use crate::support::GATE;

fn gate(from: &str, to: &str) -> PolicySet {
    assert!(GATE.contains(from));
    PolicySet::compile(GATE.replace(from, to)).unwrap()
}

fn drive(manager: &mut Manager, inputs: &[f64]) -> Vec<String> {
    let mut tick = |x: &f64| {
        manager.input(&[*x]).unwrap();
        manager.release(&[[1.0], [0.0]]).unwrap().group().unwrap().to_owned()
    };
    inputs.iter().map(&mut tick).collect()
}

#[test]
fn a_call_that_does_not_fit_changes_nothing() {
    let mut manager = Manager::new(&gate("", ""));
    assert_eq!(manager.input(&[]), Err(TickError::InputLength { expected: 1, found: 0 }));
    manager.input(&[0.0]).unwrap();
    assert_eq!(manager.release(&[[1.0]]).unwrap_err(), TickError::GroupCount { expected: 2, found: 1 });
    assert_eq!(manager.migrate(&gate("", "")), Err(MigrationError::TickUnderWay));
    assert_eq!(manager.checkpoint("car", None), Err(TickError::TickUnderWay));
    assert_eq!(manager.release(&[[1.0], [0.0]]).unwrap().group(), Some("go"));
}

#[test]
fn a_countdown_goes_on_across_a_changed_threshold() {
    let mut manager = Manager::new(&gate("", ""));
    assert_eq!(drive(&mut manager, &[9.0, 0.0]), ["halt", "halt"]);
    manager.migrate(&gate("clock calm", "clock other, calm var added = 1")).unwrap();
    manager.migrate(&gate("LIMIT = 5", "LIMIT = 50")).unwrap();
    assert_eq!(drive(&mut manager, &[9.0, 9.0]), ["halt", "go"]);
}

#[test]
fn a_migration_that_would_lose_state_is_refused() {
    let mut manager = Manager::new(&gate("", ""));
    drive(&mut manager, &[9.0]);
    let location = MigrationError::Location { group: "go".into(), location: "off".into() };
    assert_eq!(manager.migrate(&gate("off", "away")), Err(location));
    assert_eq!(
        manager.migrate(&gate("fallback u = -1", "output w: bool fallback u = -1, w = true")),
        Err(MigrationError::Output("w".into()))
    );
    let resized = PolicySet::compile(GATE.replace("x: float", "x: float[2]").replace("x >=", "x[0] >=")).unwrap();
    assert_eq!(manager.migrate(&resized), Err(MigrationError::Input("x".into())));
}

#[test]
fn liveness_follows_clocks_up_to_its_limit_and_not_beyond() {
    let is_suspended = |bound: u32| {
        let text = format!(
            "policyset s {{ output u: float fallback u = 0 group g {{ clock c
               rejecting wait {{ when c > {bound} and c < 0 -> done else -> wait }} accepting done {{}} }} }}"
        );
        Manager::new(&PolicySet::compile(text).unwrap()).input(&[]).unwrap()[0]
    };
    assert!(is_suspended((1 << 19) - 2));
    assert!(!is_suspended((1 << 19) - 1));
}

#[test]
fn any_damage_to_a_checkpoint_is_noticed() {
    let mut manager = Manager::new(&gate("", ""));
    drive(&mut manager, &[9.0, 0.0]);
    let bytes = manager.checkpoint("car", Some(1)).unwrap();
    for at in 0..bytes.len() {
        assert_eq!(Checkpoint::decode(&bytes[..at]).unwrap_err(), CheckpointError::Damaged);
        for bit in 0..8 {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << bit;
            assert_eq!(Checkpoint::decode(&damaged).unwrap_err(), CheckpointError::Damaged);
        }
    }
    let mut later = [b"RID\x04", &bytes[4..bytes.len() - 4]].concat();
    later.extend(crc32fast::hash(&later).to_le_bytes());
    assert_eq!(Checkpoint::decode(&later).unwrap_err(), CheckpointError::UnknownVersion(4));
}

#[test]
fn a_condition_that_a_guard_and_an_output_limit_share_is_fresh_in_every_tick() {
    let text = "policyset s { input x: float output u: float fallback u = 0  let bad = is_nan(sqrt(x))
      group g { accepting on { when bad -> out  when u <= (if bad then 0.5 else 1) -> on } rejecting out {} } }";
    let mut manager = Manager::new(&PolicySet::compile(text).unwrap());
    for (x, suspended) in [(-1.0, true), (1.0, false), (f64::NAN, true), (1.0, false)] {
        assert_eq!(manager.input(&[x]).unwrap(), [suspended]);
        manager.release(&[[0.0]]).unwrap();
    }
}

#[test]
fn single_precision_stretches_the_range_of_a_float_alone() {
    let text = "policyset s { output k: int in [0, 2147483647] output v: float in [0, 0.6] fallback k = 0, v = 0
      group g {} group copy { emit k = 0, v = 0  require g.v <= 0.6 } }";
    let mut manager = Manager::new(&PolicySet::compile(text).unwrap());
    for (k, group) in [(2_147_483_647.0, "g"), (2_147_483_648.0, "copy")] {
        manager.input(&[]).unwrap();
        assert_eq!(manager.release(&[[k, 0.6_f32.into()]]).unwrap().group(), Some(group));
    }
}
