//! The C as a program calls it and as a compiler is told to build it.

use super::batch::{Batch, STRICT};
use crate::support::GATE;

const ROVER: &str = "policyset rover {
  input gap: float in [0, 50]
  output v: float[2] in [-1, 2]
  fallback v = 0 by 0.5
  group planner { require v[0] <= gap - 1 }
  group swapped { emit v = [planner.v[1], planner.v[0]] }
}";

/// With `calls.c`, which uses both.
pub fn two_sets(name: &str) -> Batch {
    let mut batch = Batch::new(name);
    batch.add(GATE, &[]);
    batch.add(ROVER, &[]);
    batch.write("calls.c", include_str!("calls.c"));
    batch
}

#[test]
fn two_sets_live_in_one_program_and_calls_out_of_turn_are_safe() {
    let batch = two_sets("calls");
    batch.succeeds(&format!("cc -O2 {STRICT} calls.c gate.c rover.c -lm -o calls"));
    batch.succeeds("./calls");
}

#[test]
fn options_that_would_change_a_result_are_refused() {
    let batch = two_sets("options");
    let x87 = cfg!(target_arch = "x86_64").then_some("-mfpmath=387");
    for option in ["-ffast-math", "-Ofast", "-ffinite-math-only"].into_iter().chain(x87) {
        batch.run(&format!("cc {option} -fsyntax-only rover.c")).fails_with(&["#error"]);
    }
}

#[test]
fn a_set_needs_no_input_and_no_group_of_the_vehicles() {
    let mut batch = Batch::new("bare");
    let sets = [
        "policyset alone { output u: float  fallback u = 0  group up { emit u = last(u) + 1  require u < 3 } }",
        "policyset deaf { output u: float  fallback u = 0  group any {} }",
        "policyset never { input x: float  output u: float  fallback u = 0  group none { suspend when true } }",
    ];
    for (number, text) in sets.iter().enumerate() {
        batch.add_with_random_ticks(&format!("bare{number}"), text, 0);
    }
    batch.passes_with("cc -O1");
}
