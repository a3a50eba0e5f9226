//! `rid test`.

use crate::support::{Files, Run, assert_mentions, cases, rid, utf16};

const SET: &str = "policyset s { tick 100ms
  input scan: float[4] in [0, 9]  input test: bool
  output v: float in [0, 2]  output w: float  fallback v = 0 by 0.5, w = 0
  let stopped = once(test, 1s)
  group go { suspend when stopped  require min(scan) > 1 }
  ensure slow: v < 1.9
}";
const TESTS: &str = "# °C
given scan = 5, test = false, go.v = 1.5

test stops for a second
  -> go, v = 1.5, w = 0
  test = true -> fallback, v = 1, go is suspended
  test = false for 1s -> fallback, v < 1
  for 2 ticks -> go

test stops for an obstacle
  scan[1:3] = [nan, 0.5] -> go is REJECTED
  scan = inf, go = none -> go is NO_OUTPUT
";

fn run(tests: impl AsRef<[u8]>, flags: &[&str]) -> Run {
    let files = Files::new();
    files.write("s.vdta", SET);
    rid([&["test", &files.write("s.test", tests)], flags].concat())
}

#[test]
fn tests_pass_in_any_encoding_and_say_what_they_missed() {
    for tests in [TESTS.as_bytes().to_vec(), utf16(&TESTS.replace('\n', "\r\n"))] {
        assert_mentions(&run(tests, &["--strict"]).succeeds().stdout, &["2 passed, 0 failed; every rule"]);
    }
    let first = &TESTS[..TESTS.find("test stops for an").unwrap()];
    assert_mentions(
        &run(first, &[]).succeeds().stdout,
        &["s.vdta:5:44: not reached: this rule rejects `go` in no test: `min(scan) > 1`"],
    );
    run(first, &["--strict"]).fails_with(&["1 not reached"]);
}

fn a_failure_or_a_mistake_is_shown_at_its_place(from: &str, to: &str, words: &[&str]) {
    run(TESTS.replacen(from, to, 1), &[]).fails_with(words);
}

cases! { a_failure_or_a_mistake_is_shown_at_its_place:
    another_mode:
        "for 1s",
        "for 1.1s",
        &[
            "s.test:7:",
            "fails in tick 12: expected `fallback`, but `go` was released",
            "go: ELIGIBLE",
            "1 passed, 1 failed",
        ];
    a_rejection_with_its_cause:
        "go is REJECTED", "go", &["why: go: REJECTED, `require min(scan) > 1` with min(scan) = 0.5"];
    another_command: "v = 1, go", "v = 0, go", &["expected `v = 0`, but `fallback` was released with v = 1"];
    a_broken_claim: "go = none -> go is NO_OUTPUT", "v = 2 -> go", &["the claim `slow` is broken", "v = 2"];
    an_element_with_no_value: "scan = 5", "scan[0] = 5", &["no value for `scan[1]`"];
    a_group_with_no_output: ", go.v = 1.5", "", &["gives no output for `go`", "`go = none`"];
    an_arrow_in_a_name: "an obstacle", "an obstacle -> fallback", &["name holds `->`"];
    a_misspelt_input: "scan = 5", "scna = 5", &["s.test:2:7", "did you mean `scan`?"];
    a_decimal_comma: "go.v = 1.5", "go.v = 1,5", &["decimal comma"];
    a_slice_out_of_bounds: "scan[1:3]", "scan[3:5]", &["no part of `scan`"];
    a_count_with_no_unit: "for 2 ticks", "for 2", &["`for 20 ticks`"];
    too_many_ticks: "for 2 ticks", "for 1e9 ticks", &["limit of 10000000 ticks"];
    a_test_that_expects_nothing: "test stops for an obstacle", "test idle\ntest other", &["\"idle\" expects nothing"];
}
