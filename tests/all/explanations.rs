//! What a mode change says of its cause.

use crate::support::{Files, assert_mentions, cases, rid};

const SET: &str = "policyset s {
  input stop: bool  input scan: float[3] in [0.1, 9]
  output v: float[2] in [-1, 1]  fallback v = 0
  let front = min(scan[i] for i in 0:3)
  let halted = once(stop, 1)
  group go { suspend when halted or front < 0.2  require abs(v[0]) < 0.9  require front > 1 or v[0] <= 0 }
  group slow { emit v = go.v[0] * 4  require false }
  group old { accepting on { when front > 99 -> on } }
}";

fn a_cause_names_the_rule_the_channel_the_element_and_the_value(input: &str, output: &str, words: &[&str]) {
    let files = Files::new();
    let set = files.write("s.vdta", SET);
    let line = |input, output| format!("{{\"input\": [{input}], \"outputs\": [[{output}], [0, 0]]}}\n");
    let trace = files.write("trace.jsonl", line("0, 5, 5, 5", "0, 0") + &line(input, output));
    assert_mentions(&rid(["replay", &set, &trace]).succeeds().stdout, words);
}

cases! { a_cause_names_the_rule_the_channel_the_element_and_the_value:
    a_rejection:
        "0, 5, 0.5, 5", "0.2, 0", &["go: REJECTED, `require front > 1 or v[0] <= 0` with front = 0.5, v[0] = 0.2"];
    a_suspension:
        "1, 5, 5, 5",
        "0, 0",
        &["go: SUSPENDED, `suspend when halted or front < 0.2` with halted = true", "stop = true"];
    elements_out_of_range:
        "0, 5, 65.535, 0",
        "0, 0",
        &[
            "go: BAD_INPUT",
            "old: BAD_INPUT in on with front = NaN (scan[1] = 65.53 is outside [0.1, 9], and so on for 1 more",
        ];
    a_bool_that_is_neither: "2, 5, 5, 5", "0, 0", &["halted = undefined", "(stop = 2 is neither 0 nor 1)"];
    an_output_out_of_range:
        "0, 5, 5, 5",
        "0.5, 7",
        &["go: BAD_OUTPUT, v[1] = 7 is outside [-1, 1]", "slow: BAD_OUTPUT, v[0] = 2 is outside [-1, 1]"];
    an_output_that_is_nan:
        "0, 5, 5, 5",
        "0, \"nan\"",
        &["v[1] = NaN is not a number", "slow: NO_OUTPUT, `emit v = go.v[0] * 4` with go.v[0] = NaN"];
    an_output_of_another_length: "0, 5, 5, 5", "0", &["go: BAD_OUTPUT, expected 2 values, got 1"];
}

/// The cause that `rid replay` gives for a rule that rejects these values of `x` and `y`.
fn cause_of(rule: &str, x: f64, y: f64) -> String {
    let files = Files::new();
    let set = format!(
        "policyset s {{ input x: float in [0, 9]  input y: float  output u: float  fallback u = 0  group g {{ require {rule} }} }}"
    );
    rid(["replay", &files.write("s.vdta", set), &files.write("t.csv", format!("x,y,g.u\n{x},{y},0"))]).succeeds().stdout
}

#[test]
fn numbers_have_a_few_digits() {
    assert_mentions(&cause_of("x > y", 0.1 + 0.2, 12345.678), &["x = 0.3, y = 12346\n"]);
}

#[test]
fn numbers_have_the_digits_that_their_comparison_needs() {
    assert_mentions(&cause_of("x >= 2", 1.999_987_654, 0.0), &["x = 1.99999\n"]);
    assert_mentions(&cause_of("x < 1 / 3", 1.0 / 3.0, 0.0), &["x = 0.3333333333333333\n"]);
    assert_mentions(&cause_of("x >= y", 1.234_561_1, 1.234_572_2), &["x = 1.23456, y = 1.235\n"]);
    assert_mentions(&cause_of("x >= y", 9.000_001_234, 0.0), &["x = 9.000001 is outside [0, 9]"]);
}
