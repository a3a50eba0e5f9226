//! Any bytes give diagnostics that render, or a set that ticks and resumes.
#![no_main]

use runtime_interchange::engine::{Channel, Checkpoint, Manager, PolicySet};
use runtime_interchange::policy::Limits;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Small limits are reached as surely as large ones, and much sooner.
    let mut limits = Limits::default();
    (limits.expanded_size, limits.liveness_steps) = (20_000, 100_000);
    let set = match PolicySet::compile_with(bytes, limits) {
        Ok(set) => set,
        Err(errors) => return assert!(errors.render("fuzz.vdta").contains("hint")),
    };
    let (mut manager, width) = (Manager::new(&set), set.inputs().iter().map(Channel::length).sum());
    for value in [0.0, 1.0, f64::NAN, f64::INFINITY, 3.0] {
        manager.input(&vec![value; width]).unwrap();
        let release = manager.release(&vec![vec![value; set.fallback().len()]; set.vehicle_groups().count()]).unwrap();
        assert!(release.command().iter().all(|value| value.is_finite()));
    }
    let checkpoint = manager.checkpoint("v", Some(4)).unwrap();
    let resumed = Checkpoint::decode(&checkpoint).unwrap().resume(&set).unwrap();
    assert_eq!(resumed.checkpoint("v", Some(4)).unwrap(), checkpoint);
});
