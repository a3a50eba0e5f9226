use serde_json::{Value, json};

use crate::support::{F110, Files, GATE, assert_mentions, repository, rid};

pub fn check(policy: &str) -> Value {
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
fn the_shipped_sets_are_proved_and_tested_with_no_warning_or_unexplained_hazard() {
    let directories = ["policies", "policies/recipes"].map(|it| repository(it).display().to_string());
    let reports = rid(["check", "--strict", "--deny-hazards", "--json", &directories[0], &directories[1]])
        .succeeds()
        .json_lines();
    assert_eq!(reports.len(), 8);
    for report in reports {
        assert!(!report["ensures"].as_object().unwrap().is_empty(), "{report}");
        let allowed = match report["set"].as_str().unwrap() {
            "gate" => "lost_press",
            "zones" => "skipped_elements",
            _ => "none",
        };
        assert!(report["allowed_hazards"].as_array().unwrap().iter().all(|it| it["kind"] == allowed), "{report}");
    }
    rid(["test", "--strict", &directories[0], &directories[1]]).succeeds();
    assert_eq!(check(F110)["coverage"], "proved");
}

#[test]
fn f110_is_refuted_when_stopping_leaves_a_tick_early() {
    assert_refuted(&F110.replace("x >= SETTLE -> absent", "x >= SETTLE - 1 -> absent"), 6);
}

#[test]
fn f110_is_refuted_on_the_threshold_itself() {
    let head = &F110[..F110.find("  # With nothing ahead").unwrap()];
    let stopping = &format!("{}}}", &F110[F110.find("  group stopping").unwrap()..F110.find("  ensure").unwrap()]);
    assert_eq!(check(&format!("{head}{stopping}"))["coverage"], "proved");
    let trace = assert_refuted(&format!("{head}{}", stopping.replace("<=", "<")), 1);
    let front = (25..36).map(|ray| trace[0]["input"][ray].as_f64().unwrap());
    assert_eq!(front.reduce(f64::min), Some(1.2));
}

#[test]
fn sets_as_people_write_them_are_proved_without_a_warning() {
    let run = rid(["check".into(), "--strict".into(), repository("tests/cases/prover")]).succeeds();
    assert_eq!(run.stdout.matches("coverage proved").count(), 5);
    assert_eq!(check(&F110.replace("SETTLE = 6", "SETTLE = 90000"))["coverage"], "proved");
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
        ("", &["c < 1e12", "c >= 1e12"]),
        ("input x: float in [0, 10]", &["x + 1 > x - 1"]),
        ("input x: float input y: float", &["x + 2 > y", "x + 1 <= y"]),
        ("input x: float in [0, 9] input y: float in [0, 9]", &["2 * x + y > 6", "x < 2.1", "y < 2.1"]),
        ("input x: float in [0, 9] input y: float in [0, 9]", &["x - y > 1", "y > x - 1.5"]),
        ("input a: float[900]", &["a[450] > 1", "min(a[400:500]) <= 1"]),
        ("input a: float[900]", &["count_below(a[0:300], 1) == 0", "count_below(a, 1) > 0"]),
        ("input a: float[900]", &["all(a[i] > 1 for i in 100:400)", "not all(a[i] > 1 for i in 0:900)"]),
        ("input p: bool let recent = once(p, 50000) let lately = once(p, 90000)", &["not recent", "lately"]),
        ("input p: bool let held = historically(p, 50000) let before = prev(p, true)", &["not held", "before"]),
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
    for guards in [["sin(x) * sin(x) + cos(x) * cos(x) > 0.5", "x > 99"], ["c < 1e12", "x > 0"]] {
        let report = check(&either("input x: float in [0, 10]", &guards));
        assert_eq!(report["coverage"], "unknown");
        assert_mentions(report["reason"].as_str().unwrap(), &["not ruled out", "budget"]);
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
fn the_graph_in_the_manual_is_the_one_that_rid_draws() {
    let page = |name: &str| std::fs::read_to_string(repository(name)).unwrap();
    let language = page("docs/language.md");
    let mut sets = language.split("```").filter_map(|block| block.strip_prefix("vdta\n"));
    let strikes = sets.find(|set| set.starts_with("policyset strikes")).unwrap();
    let mermaid = rid(["graph", &Files::new().write("strikes.vdta", strikes)]).succeeds().stdout;
    assert!(page("docs/tools.md").contains(&mermaid), "{mermaid}");
}

#[test]
fn graphs_mark_traps() {
    let f110 = repository("policies/f110.vdta");
    let mermaid = rid(["graph".into(), f110]).succeeds().stdout;
    assert_mentions(&mermaid, &["alone (trap)\"]):::trap", "front #lt;= CLEAR / reset x"]);
    let dot =
        rid(["graph".into(), "--format".into(), "dot".into(), repository("tests/conformance/clock-trap/set.vdta")]);
    let rules = rid(["graph".into(), repository("tests/conformance/zones/set.vdta")]).succeeds().stdout;
    assert_mentions(&rules, &["emit v = 0.25 #42; planner.v<br>", "require not blocked"]);
    assert_mentions(&dot.succeeds().stdout, &["digraph", "docking (trap for some clock values)", "peripheries=2"]);
}

#[test]
fn a_proposal_out_of_range_is_no_reason_for_a_warning() {
    let groups = "group p {} group q { emit v = 2  require p.v > 2 }";
    assert_eq!(
        check(&format!("policyset s {{ output v: float in [0, 2] fallback v = 0 {groups} }}"))["warnings"],
        json!([])
    );
}
