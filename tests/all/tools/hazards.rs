//! What loads and is covered, and still does what its author did not mean.

use serde_json::{Value, json};

use super::check::check;
use crate::support::{Files, assert_mentions, cases, repository, rid};

fn read(path: &str) -> String {
    std::fs::read_to_string(repository(path)).unwrap()
}

fn kinds(report: &Value) -> Vec<&str> {
    report["hazards"].as_array().unwrap().iter().map(|hazard| hazard["kind"].as_str().unwrap()).collect()
}

fn each_kind_has_its_cause_its_cure_and_a_trace_and_can_be_allowed(
    case: &str,
    kind: &str,
    words: [&str; 2],
    last_mode: &str,
) {
    let (files, policy) = (Files::new(), read(&format!("tests/cases/hazards/{case}.vdta")));
    let set = files.write("set.vdta", &policy);
    let report = rid(["check", "--json", "--traces", &files.path(""), &set]).succeeds().json_lines().remove(0);
    let place = kinds(&report).iter().position(|found| *found == kind).unwrap_or_else(|| panic!("{report}"));
    assert_mentions(&report["hazards"][place].to_string(), &words);
    let trace = files.path(&format!("{}.hazard.{}.{kind}.jsonl", report["set"].as_str().unwrap(), place + 1));
    let replayed = rid(["replay", "--json", &set, &trace]).succeeds().json_lines();
    assert!(replayed.len() < 20 && replayed.last().unwrap()["group"] == last_mode, "{case}: {replayed:?}");
    rid(["check", "--deny-hazards", &set]).fails_with(&[
        "hazard:",
        "set.vdta:",
        "cure:",
        "tick 0",
        &format!("allow {kind} in"),
    ]);

    let allow = |it: &Value| {
        format!("allow {} in {} \"a test rig\" ", it["kind"].as_str().unwrap(), it["group"].as_str().unwrap())
    };
    let allowances: String = report["hazards"].as_array().unwrap().iter().map(allow).collect();
    let allowed = files.write("set.vdta", policy.replacen("  input", &format!("{allowances} input"), 1));
    assert_mentions(&rid(["check", "--deny-hazards", &allowed]).succeeds().stdout, &["a test rig"]);
}

cases! { each_kind_has_its_cause_its_cure_and_a_trace_and_can_be_allowed:
    drives_blind: "drives-blind", "drives_blind", ["`speed` is broken", "is_nan(speed)"], "driver";
    skipped_elements: "one-good-ray", "skipped_elements", ["rest of `ranges`", "for i in 0:11"], "driver";
    lost_press: "latch-misses-a-press", "lost_press", ["lost if `gap` is broken", "latched(estop"], "drive";
    trap_not_entered: "trap-is-no-latch", "trap_not_entered", ["`stopped` is never entered", "latched("], "drive";
    frozen_timeout: "timeout-stands-still", "frozen_timeout", ["stands still", "once("], "joystick";
    held_at_rest: "dead-band", "held_at_rest", ["never leaves 0", "dead band"], "smooth";
    locked_out: "locked-out", "locked_out", ["`last(steer)`", "by 0"], "";
}

const LATCH: &str = "accepting on { when heat > 90 -> off  when gap > 0.5 -> on } rejecting off { when heat < 30 and ack -> on  else -> off }";
const WATCHDOG: &str = "var quiet = 0 accepting on { when ack -> on set quiet = 0  when gap > 0 and quiet < 300 -> on set quiet = quiet + 1  else -> off }
        rejecting off { when ack -> on set quiet = 0  else -> off }";

fn latch_behind(guard: &str) -> String {
    format!(
        "group g {{ accepting on {{ {guard}  when ack -> off  else -> on }} rejecting off {{ when heat > 90 -> on  else -> off }} }}"
    )
}

fn a_hazard_is_found_however_it_is_spelt_and_not_once_it_is_mended(items: &str, expected: Option<&str>) {
    let channels =
        "input gap: float in [0, 50] input heat: float in [0, 200] input ack: bool input scan: float[720] in [0.1, 20]";
    let report = check(&format!("policyset s {{ {channels} output v: float in [0, 5] fallback v = 0 {items} }}"));
    assert!(
        expected.map_or(kinds(&report).is_empty(), |kind| kinds(&report).contains(&kind)),
        "{items}: {}",
        report["hazards"]
    );
}

cases! { a_hazard_is_found_however_it_is_spelt_and_not_once_it_is_mended:
    a_rule_that_excuses_nan_drives_blind: "group g { require is_nan(gap) or gap > 2 }", Some("drives_blind");
    a_bold_default_drives_blind:
        "group g { require v <= gap } group t { emit v = min(g.v, gap ?? 50) }", Some("drives_blind");
    a_careful_default_is_sound: "group g { require v <= gap } group t { emit v = min(g.v, gap ?? 0) }", None;
    a_bold_default_in_a_window_drives_blind:
        "let low = mean(window(gap ?? 50, 20)) < 1 and once(true, 20, inf) group g { suspend when low }",
        Some("drives_blind");
    suspending_on_a_window_drives_blind:
        "let near = min(window(gap, 4)) < 1 group g { suspend when near }", Some("drives_blind");
    filtering_out_nan_drives_blind:
        "group g { require not any(scan[i] < 1 for i in 0:720 if not is_nan(scan[i])) }", Some("drives_blind");
    counting_nan_over_the_whole_scan_skips_elements:
        "group g { require count_below(scan[300:420], 0.7) < 3 and count(is_nan(scan[i]) for i in 0:720) < 200 }",
        Some("skipped_elements");
    a_minimum_over_each_element_is_sound: "group g { require min(scan[i] for i in 300:420) > 0.7 }", None;
    a_latch_of_locations_loses_a_press: &format!("group g {{ {LATCH} }}"), Some("lost_press");
    the_latched_function_is_sound:
        "let off = latched(heat > 90, ack) group g { suspend when off  require gap > 0.5 }", None;
    a_trap_behind_an_input_is_not_entered:
        "group g { accepting on { when heat + gap > 150 -> out  else -> on } rejecting out { else -> out } }",
        Some("trap_not_entered");
    a_trap_behind_an_output_is_sound:
        "group g { accepting on { when v > 4 -> out  else -> on } rejecting out {} }", None;
    a_counter_behind_an_input_is_a_frozen_timeout: &format!("group g {{ {WATCHDOG} }}"), Some("frozen_timeout");
    a_limit_on_change_locks_out: "group g { require v - last(v) <= 0.05 }", Some("locked_out");
    a_limit_on_change_with_a_ramp_is_sound:
        "group g { require v - last(v) <= 0.05 } group ramp { emit v = min(g.v, last(v) + 0.05) }", None;
    a_limit_on_an_older_command_locks_out:
        "let older = prev(last(v), 0) group g { require v - older <= 0.05 }", Some("locked_out");
    a_latch_behind_an_output_loses_a_press: &latch_behind("when v > 5 -> on"), Some("lost_press");
    a_latch_behind_an_input_loses_a_press: &latch_behind("when gap < 1 -> on"), Some("lost_press");
    a_latch_behind_nothing_is_sound: &latch_behind(""), None;
    a_dead_band_holds_at_rest:
        "group g { require abs(v - last(v)) <= 0.05 and (v == 0 or v >= 0.1) }", Some("held_at_rest");
    a_group_that_halts_on_a_dead_input_is_sound: "group halt { emit v = 0  require gap ?? 0 < 1 } group g {}", None;
}

#[test]
fn the_conformance_sets_have_no_hazard() {
    for case in ["mux", "gate", "fence"] {
        assert_eq!(check(&read(&format!("tests/conformance/{case}/set.vdta")))["hazards"], json!([]), "{case}");
    }
}

#[test]
fn a_table_says_who_can_drive_when_each_input_dies() {
    let expected = json!({ "estop": [], "ack": ["joystick", "planner"], "stick_moved": ["joystick"], "gap": ["joystick", "planner"] });
    assert_eq!(check(&read("tests/conformance/mux/set.vdta"))["dead_inputs"], expected);
    let printed = rid(["check".into(), repository("policies/recipes/ttc.vdta")]).succeeds().stdout;
    assert_mentions(&printed, &["if this input dies", "ranges              only the fallback"]);
}

const STEPPED: &str = "clamp(min(p.v, 0.8), last(v) - 0.05, last(v) + 0.05)";

fn a_start_that_waits_for_an_input_is_no_dead_band_and_a_limit_hides_none(groups: &str, expected: &[&str]) {
    let report = check(&format!(
        "policyset s {{ input gap: float in [0, 10]  output v: float in [0, 2]  fallback v = 0  {groups} }}"
    ));
    assert_eq!(kinds(&report).into_iter().filter(|it| *it != "drives_blind").collect::<Vec<_>>(), expected, "{groups}");
}

cases! { a_start_that_waits_for_an_input_is_no_dead_band_and_a_limit_hides_none:
    a_start_that_waits_for_an_input: "group p { require v <= 0 or last(v) > 0 or gap > 5 }", &[];
    a_start_that_needs_more_room: "group p { require v <= 0 or gap > (if last(v) > 0 then 1 else 2) }", &["locked_out"];
    a_dead_band_behind_a_limit:
        &format!("let s = {STEPPED}  group p {{ require false }}  group t {{ emit v = if s < 0.1 then 0 else s }}"),
        &["held_at_rest"];
    a_trimmed_command_with_a_limit_on_change:
        "group p { require false }  group t { emit v = min(p.v, 1.5)  require abs(v - last(v)) <= 0.1 }",
        &["locked_out"];
}

#[test]
fn one_tick_of_a_backup_can_lock_a_group_out() {
    let backup = "policyset s { input gap: float in [0, 10]  output v: float in [0, 2]  fallback v = 0 by 0
        group p { suspend when gap < 1  require abs(v - last(v)) <= 0.1 }  group stop { emit v = 0 } }";
    assert_mentions(&check(backup)["hazards"].to_string(), &["one tick of `stop` locks `p` out"]);
}
