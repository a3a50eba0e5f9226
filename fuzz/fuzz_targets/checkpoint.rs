//! Any bytes, even with a right checksum, are refused or give a manager that ticks.
#![no_main]

use std::sync::LazyLock;

use runtime_interchange::engine::{Channel, Checkpoint, PolicySet};

static SETS: LazyLock<[PolicySet; 2]> = LazyLock::new(|| {
    [include_str!("../../tests/fixtures/v1/policy.vdta"), include_str!("../../tests/fixtures/v2/policy.vdta")]
        .map(|text| PolicySet::compile(text).unwrap())
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let content = &bytes[..bytes.len().saturating_sub(4)];
    let sealed = [content, &crc32fast::hash(content).to_le_bytes()].concat();
    assert!(bytes == sealed || Checkpoint::decode(bytes).is_err());
    let Ok(checkpoint) = Checkpoint::decode(&sealed) else { return };
    for set in &*SETS {
        let Ok(mut manager) = checkpoint.resume(set) else { continue };
        manager.input(&vec![1.0; set.inputs().iter().map(Channel::length).sum()]).unwrap();
        let outputs = vec![vec![0.5; set.fallback().len()]; set.vehicle_groups().count()];
        assert!(manager.release(&outputs).unwrap().command().iter().all(|value| value.is_finite()));
        Checkpoint::decode(&manager.checkpoint("v", None).unwrap()).unwrap();
    }
});
