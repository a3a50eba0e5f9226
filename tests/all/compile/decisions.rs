//! The C decides as the engine does, bit for bit.

use std::collections::HashSet;

use super::batch::Batch;
use super::cases::{of_arrays, of_grammar, seeds};

/// Optimised, as only then does a compiler warn of all that it can.
const CC: &str = "cc -O1";

#[test]
fn in_every_conformance_case() {
    let mut batch = Batch::new("conformance");
    batch.add_conformance();
    batch.passes_with(CC);
}

#[test]
fn in_the_shipped_sets() {
    let mut batch = Batch::new("shipped");
    batch.add_shipped_with_their_tests();
    batch.add_shipped_with_random_ticks(seeds(0..1).start);
    batch.passes_with(CC);
}

fn in_random_sets(kind: &str, text: fn(u64) -> String, seeds: impl Iterator<Item = u64>) {
    let (mut batch, mut verdicts) = (Batch::new(kind), HashSet::new());
    for seed in seeds {
        verdicts.extend(batch.add_with_random_ticks(&format!("{kind}{seed}"), &text(seed), seed));
    }
    batch.passes_with(CC);
    assert_eq!(verdicts.len(), 7, "the ticks reach only {verdicts:?}");
}

#[test]
fn in_random_sets_from_the_whole_grammar() {
    in_random_sets("grammar", of_grammar, seeds(0..8));
}

#[test]
fn in_random_sets_full_of_arrays() {
    in_random_sets("arrays", of_arrays, seeds(0..4));
}
