use serde_json::Value;

use crate::support::{F110, Files, GATE, assert_mentions, repository, rid};

fn check(policy: &str) -> Value {
    rid(["check", "--json", &Files::new().write("set.vdta", policy)]).succeeds().json_lines().remove(0)
}

/// A set in which each of the guards lets a group of its own drive.
fn either(declarations: &str, guards: &[&str]) -> String {
    let group = |(index, guard)| {
        format!(
            "group g{index} {{ clock c accepting on {{ when {guard} -> on else -> off }} rejecting off {{ when {guard} -> on else -> off }} }}\n"
        )
    };
    format!(
        "policyset s {{ {declarations} output u: float in [-9, 9] fallback u = 0 {} }}",
        guards.iter().enumerate().map(group).collect::<String>()
    )
}

/// Checks that the counterexample has this length, and that only its last tick falls back.
#[track_caller]
fn assert_refuted(policy: &str, ticks: usize) -> Vec<Value> {
    let files = Files::new();
    let (set, trace) = (files.write("set.vdta", policy), files.path("trace.jsonl"));
    assert_mentions(
        &rid(["check", &set, "--counterexample", &trace]).succeeds().stdout,
        &["violated", "a shortest trace"],
    );
    rid(["check", "--strict", &set]).fails_with(&["violated"]);
    let replayed = rid(["replay", "--json", &set, &trace]).succeeds().json_lines();
    assert_eq!(replayed.iter().position(|tick| tick["group"] == ""), Some(ticks - 1));
    assert_eq!(replayed.len(), ticks);
    replayed
}

#[test]
fn the_shipped_policies_are_proved_without_a_warning() {
    let run = rid(["check".into(), "--strict".into(), repository("policies"), repository("policies/recipes")]);
    assert_eq!(run.succeeds().stdout.matches(" loads;").count(), 8);
    assert_eq!(check(F110)["coverage"], "proved");
}

#[test]
fn f110_is_refuted_when_stopping_leaves_a_tick_early() {
    assert_refuted(&F110.replace("x >= SETTLE -> absent", "x >= SETTLE - 1 -> absent"), 6);
}

#[test]
fn f110_is_refuted_on_the_threshold_itself() {
    let (head, stopping) =
        (&F110[..F110.find("  # With nothing ahead").unwrap()], &F110[F110.find("  group stopping").unwrap()..]);
    assert_eq!(check(&format!("{head}{stopping}"))["coverage"], "proved");
    let trace = assert_refuted(&format!("{head}{}", stopping.replace("<=", "<")), 1);
    assert_eq!(trace[0]["input"][30], 1.2);
}

#[test]
fn related_comparisons_are_proved() {
    for (declarations, guards) in [
        ("input x: float", &["x < 2", "x > 1"][..]),
        ("input x: float", &["x < 1", "x == 1", "1 < x"]),
        ("input n: int", &["n <= 2", "n >= 3"]),
        ("input x: float input y: float", &["x < y", "y <= x"]),
        ("input x: float in [0, 4]", &["sqrt(x) <= 2"]),
        ("input x: float", &["x * x >= 0"]),
        ("input x: float", &["x < 0", "(sqrt(x) ?? 0) >= 0"]),
        ("input f: bool let level = if f then 1 else 2", &["level == 1", "level == 2"]),
        ("", &["c < 900", "c >= 900"]),
    ] {
        assert_eq!(check(&either(declarations, guards))["coverage"], "proved", "{guards:?}");
    }
}

#[test]
fn gaps_nan_and_independent_outputs_are_refuted() {
    for (declarations, guards, ticks) in [
        ("input x: float", &["x < 1", "x > 1"][..], 1),
        ("input x: float", &["3 * x + 1 < 8.5", "3 * x + 1 > 8.5"], 1),
        ("input x: float", &["sqrt(x) >= 0"], 1),
        ("input x: float in [0, 1]", &["x / x > 0", "x / x <= 0"], 1),
        ("input x: float", &["x * 2 - x * 3 < 1", "x * 2 - x * 3 >= 1"], 1),
        ("", &["u < 0", "u >= 0"], 1),
        ("", &["c < 900", "c > 900"], 900),
        ("", &["last(u) < 9"], 2),
    ] {
        let policy = either(declarations, guards);
        if guards[0].starts_with("last") {
            assert_eq!(check(&policy)["counterexample_ticks"], ticks);
        } else {
            assert_refuted(&policy, ticks);
        }
    }
    let strikes =
        "var n = 0 accepting on { when n >= 3 -> out  when u > 5 -> on set n = n + 1  else -> on } rejecting out {}";
    assert_refuted(&format!("policyset s {{ output u: float fallback u = 0 group g {{ {strikes} }} }}"), 4);
}

#[test]
fn what_cannot_be_decided_is_unknown_with_a_reason() {
    for (guards, reason) in [(["x + 1 > x - 1", "x > 99"], "not ruled out"), (["c < 1e12", "x > 0"], "budget")] {
        let policy = either("input x: float in [0, 10]", &guards);
        let report = check(&policy);
        assert_eq!(report["coverage"], "unknown");
        assert_mentions(report["reason"].as_str().unwrap(), &[reason]);
    }
}

#[test]
fn warnings_have_their_place_and_fail_only_under_strict() {
    let policy = "policyset s {
  input x: float  input spare: float
  output u: float  fallback u = 0
  group a {
    accepting on {
      when x > 1 -> on
      when x > 2 -> lost
    }
    rejecting lost { else -> on }
  }
  group never { rejecting off { else -> off } }
  group huge { clock c  accepting on { when c > 2e6 -> on  else -> on } }
}";
    let report = check(policy);
    let warning = |it: &Value| format!("{}:{} {}", it["line"], it["column"], it["message"].as_str().unwrap());
    assert_eq!(
        report["warnings"].as_array().unwrap().iter().map(warning).collect::<Vec<_>>(),
        [
            "2:25 unused name `spare`",
            "5:15 the guards of `on` may leave a gap",
            "7:12 this transition can never be taken",
            "9:15 location `lost` is unreachable",
            "11:9 group `never` can never be released",
            "12:9 `huge` has more than 1048576 states, so liveness ignores its clocks",
        ]
    );
    assert_eq!(report["coverage"], "proved");
    rid(["check", "--strict", &Files::new().write("set.vdta", policy)])
        .fails_with(&["warning: unused name", "set.vdta:2:25"]);
}

#[test]
fn too_long_a_search_for_live_states_is_a_warning_too() {
    let guards: String = (0..40).map(|n| format!("when c == {} -> off reset c ", 500_000 - n)).collect();
    let group = |n| {
        format!(
            "group g{n} {{ clock c rejecting off {{ {guards} when u > 0 -> on else -> off }} accepting on {{ else -> on }} }}"
        )
    };
    let policy = format!(
        "policyset s {{ output u: float fallback u = 0 group ok {{}} {} }}",
        (0..6).map(group).collect::<String>()
    );
    assert_mentions(
        &check(&policy)["warnings"].to_string(),
        &["`g5` takes the search", "limit of 134217728 steps", "ignores its clocks"],
    );
}

#[test]
fn every_file_is_checked_and_any_error_fails() {
    let files = Files::new();
    files.write("a.vdta", GATE.replace("x >= LIMIT", "x >= 1,5"));
    files.write("b.vdta", GATE);
    files.write("c.vdta", GATE);
    let words = ["a.vdta:8:", "x >= 1,5", "`1.5`", "b.vdta: `gate`", "holds the set `gate` too", "missing.vdta"];
    rid(["check", &files.path(""), &files.path("missing.vdta")]).fails_with(&words);
}

#[test]
fn graphs_mark_traps_and_the_manual_shows_the_current_one() {
    let f110 = repository("policies/f110.vdta");
    let mermaid = rid(["graph".into(), f110.clone()]).succeeds().stdout;
    assert_mentions(&mermaid, &["alone (trap)\"]):::trap", "front #lt;= CLEAR / reset x"]);
    assert!(std::fs::read_to_string(repository("docs/language.md")).unwrap().contains(&mermaid));
    let dot =
        rid(["graph".into(), "--format".into(), "dot".into(), repository("tests/conformance/clock-trap/set.vdta")]);
    let rules = rid(["graph".into(), repository("tests/conformance/zones/set.vdta")]).succeeds().stdout;
    assert_mentions(&rules, &["emit v = 0.25 #42; planner.v<br>", "require not blocked"]);
    assert_mentions(&dot.succeeds().stdout, &["digraph", "docking (trap for some clock values)", "peripheries=2"]);
}
