//! `rid diff`.

use runtime_interchange::engine::{Manager, PolicySet};
use runtime_interchange::proto::Open;
use serde_json::{Value, json};

use crate::reference::{Generator, Wildness};
use crate::support::{Daemon, F110, Files, GATE, assert_mentions, cases, open, repository, rid};

/// It checks the exit code, and that each version replays a trace and decides otherwise than the other only at its end.
fn diff(old: &str, new: &str) -> Value {
    let files = Files::new();
    let (paths, trace) = ([files.write("old.vdta", old), files.write("new.vdta", new)], files.path("trace.jsonl"));
    let run = rid(["diff", "--json", "--counterexample", &trace, &paths[0], &paths[1]]);
    let report = run.json_lines().pop().unwrap_or_else(|| panic!("{}", run.stderr));
    let code = ["same", "differ", "", "unknown"].iter().position(|word| report["decisions"] == *word);
    assert_eq!(run.code, code.map(|code| code as i32));
    if report["decisions"] == "differ" {
        let own = Some(files.path("trace.new.jsonl")).filter(|path| std::fs::exists(path).unwrap());
        let replay = |set: &str, trace: &str| {
            let ticks = rid(["replay", "--json", set, trace]).succeeds().json_lines();
            ticks.iter().map(|it| json!([it["suspended"], it["group"], it["command"]]).to_string()).collect::<Vec<_>>()
        };
        let [mut before, mut after] = [replay(&paths[0], &trace), replay(&paths[1], own.as_ref().unwrap_or(&trace))];
        assert_eq!(report["counterexample_ticks"], before.len());
        assert_ne!(before.pop(), after.pop(), "{old}\n{new}");
        assert!(own.is_some() || before == after);
    }
    report
}

#[track_caller]
fn edited(text: &str, from: &str, to: &str) -> Value {
    assert!(text.contains(from), "{from}");
    diff(text, &text.replace(from, to))
}

const TIME_TO_COLLISION: &str = include_str!("../../cases/time-to-collision.vdta");

fn rewording_is_proved_to_change_nothing(text: &str, from: &str, to: &str) {
    assert_eq!(edited(text, from, to)["decisions"], "same", "{to}");
}

cases! { rewording_is_proved_to_change_nothing:
    a_comment: F110, "  const BRAKE", "  # Hard.\n  const BRAKE";
    a_negated_comparison: F110, "when front <= CLEAR -> warn", "when not (front > CLEAR) -> warn";
    a_strict_bound_on_a_clock: F110, "when x >= SETTLE -> drive", "when x > SETTLE - 1 -> drive";
    edges_in_another_order:
        GATE,
        "when x >= LIMIT -> off reset calm  when calm >= 3 -> on",
        "when calm >= 3 and x < 5 -> on  when x >= 5 -> off reset calm";
    a_renamed_clock: GATE, "calm", "quiet";
    both_sides_negated: F110, "-accel < kin(front, speed)", "accel > -kin(front, speed)";
    a_strict_bound_on_a_count: TIME_TO_COLLISION, "> 15 for k", ">= 16 for k";
    a_product_for_a_quotient: &GATE.replace("u > 50", "abs(u - x) / 2 > 50"), "abs(u - x) / 2", "0.5 * abs(x - u)";
    a_negated_rule: TIME_TO_COLLISION, "require time_left(v) >= 0.5", "require not (0.5 > time_left(v))";
}

const TIMED: &str = "policyset s { input x: float output u: float fallback u = 0 by 1
    let recent = once(x > 1, 5000)  group g { suspend when recent } }";

fn small_edits_come_with_a_trace(text: &str, from: &str, to: &str, words: &str) {
    let report = edited(text, from, to);
    assert_eq!(report["decisions"], "differ", "{to}: {report}");
    assert_mentions(report["reason"].as_str().unwrap(), &[words]);
}

cases! { small_edits_come_with_a_trace:
    a_threshold: F110, "CLEAR = 1.2", "CLEAR = 1.15", "tick 0";
    a_bound_on_a_clock: F110, "SETTLE = 6", "SETTLE = 7", "tick 6";
    a_wider_range: F110, "[-1, 10]", "[-1, 10.5]", "tick 0";
    a_strict_comparison: GATE, "x >= LIMIT -> off reset calm  else", "x > LIMIT -> off reset calm  else", "tick 0";
    the_fallback: GATE, "u = -1", "u = -2", "`u` is [-1.0]";
    a_narrower_output: GATE, "[-100, 100]", "[-99, 100]", "tick 0";
    a_new_input: GATE, "group halt {", "input y: bool  group halt { suspend when y ", "`halt`";
    // Only a broken sensor tells these two apart.
    a_default_for_a_broken_input: GATE, "x >= LIMIT", "(x ?? 9) >= LIMIT", "`go`";
    a_long_bound_on_history: TIMED, "5000", "5001", "tick 500";
    the_easing_of_the_fallback: TIMED, "by 1", "by 2", "`u`";
}

#[test]
fn it_lists_what_running_sessions_and_the_proofs_lose() {
    let old = "policyset s { input stop: bool  input x: float  output u: float  fallback u = 0
        let stopped = latched(stop, x > 9)
        group g { suspend when stopped  accepting a { when x > 0 -> b  else -> a }  accepting b { else -> a } }
        group h {}
        ensure stops: stop implies not released(g) }";
    let new = "policyset s { input stop: bool  input x: float  output u: float  fallback u = 0
        let near = once(x < 1, 3)
        group g { var n = 0  require (x ?? 5) > 2 or near  accepting a { else -> a set n = n + 1 } }
        ensure stops: stop implies not released(g)  ensure small: released(g) or u == 0 }";
    let report = diff(old, new);
    assert_mentions(&report["sessions"]["waiting"].to_string(), &["location `b`", "latch in `stopped`"]);
    assert_mentions(&report["sessions"]["afresh"].to_string(), &["variable `n`", "history of `near`"]);
    assert_eq!(report["claims"], json!({ "gained": ["small"], "lost": ["stops"] }));
    assert_eq!([&report["old"]["coverage"], &report["new"]["coverage"]], ["proved", "violated"]);
    assert_eq!(report["hazards"]["gained"][0]["kind"], "drives_blind");

    let files = Files::new();
    let run = rid(["diff", &files.write("a", old), &files.write("b", new)]);
    assert_mentions(&run.stdout, &["differ", "sessions that would wait", "stops, which is now violated"]);
}

#[test]
fn a_set_that_does_not_load_gives_exit_code_2() {
    let files = Files::new();
    assert_eq!(rid(["diff", &files.write("a", GATE), &files.write("c", "policyset")]).code, Some(2));
}

#[test]
fn an_input_of_another_length_leaves_the_decisions_unknown() {
    assert_eq!(edited(F110, "float[61]", "float[62]")["decisions"], "unknown");
}

fn proof_pair(name: &str) -> [String; 2] {
    ["old", "new"]
        .map(|it| std::fs::read_to_string(repository(&format!("tests/cases/proofs/{name}.{it}.vdta"))).unwrap())
}

#[test]
fn a_clock_is_followed_as_far_as_a_negated_bound() {
    let [old, new] = proof_pair("negated-bound");
    assert_eq!(diff(&old, &new)["decisions"], "differ");
}

#[test]
fn a_negative_zero_is_not_taken_for_zero() {
    let [old, new] = proof_pair("negative-zero");
    assert_eq!(diff(&old, &new)["decisions"], "differ");
}

#[tokio::test]
async fn a_lower_limit_is_at_risk_in_a_session_that_moves_and_the_daemon_says_so() {
    let [old, new] = proof_pair("lower-limit");
    let report = diff(&old, &new);
    assert_eq!(report["claims_at_risk"], json!(["limited"]));
    assert!(report["risks"]["limited"]["before"][0]["command"][0].as_f64().unwrap() > 1.1, "{report}");
    assert_eq!(diff(&new, &old)["claims_at_risk"], json!([]));

    let daemon = Daemon::serving(&old);
    daemon.reload(&new).await;
    assert_eq!(daemon.logged("claim at risk").await["claim"], "limited");
}

#[test]
fn a_claim_that_needs_an_invariant_is_at_risk_only_if_the_edit_breaks_that() {
    let old = "policyset s { input p: bool  input x: float  output u: float  fallback u = 0
        let hot = once(p, 50)  let was = prev(p, false)
        group g { require not hot and x > 1 }  ensure cools: was implies u == 0 }";
    assert_eq!(edited(old, "x > 1", "x > 2")["claims_at_risk"], json!([]));
    assert_eq!(diff(&old.replace("once(p,", "once(x > 9,"), old)["claims_at_risk"], json!(["cools"]));
}

#[test]
fn a_bool_that_becomes_an_int_hides_no_difference() {
    let old = "policyset s { input a: bool  input b: bool  input x: float in [0, 9]  output v: float in [0, 3]  fallback v = 0
        let boost = prev(if a or b then 2 else 0, 0)  group g { require v <= 1 or (boost > 1 and sin(x) > 0.9999999999) } }";
    let new = old.replace("a: bool", "a: int in [0, 1]").replace("a or b", "a > 1 or b");
    assert_ne!(diff(old, &new)["decisions"], "same");
}

fn with_body(body: &str) -> String {
    format!("policyset s {{ input p: bool  input q: bool  output v: float in [0, 3]  fallback v = 0 by 0.01 {body} }}")
}

fn a_claim_is_at_risk_however_a_session_gets_to_move(old: &str, new: &str) {
    assert_eq!(diff(old, new)["claims_at_risk"], json!(["c"]));
}

cases! { a_claim_is_at_risk_however_a_session_gets_to_move:
    only_from_a_later_location:
        &with_body("group g { accepting boot { else -> run } accepting run { when p or q -> run } }"),
        &with_body("group g { require v <= 1  accepting run { when p or q -> run } }  ensure c: v <= 1");
    with_an_understudys_state:
        &with_body("let stopped = latched(p, q)  group g { suspend when stopped }"),
        &with_body("let halted = latched(p, q)  let was = prev(halted, false)  group g { suspend when halted }
             ensure c: not was or last(v) == 0").replace(" by 0.01", "");
}

#[tokio::test]
async fn no_session_that_moves_breaks_a_claim_that_is_not_at_risk() {
    let (files, mut safe) = (Files::new(), 0);
    let first_seed = std::env::var("RID_TEST_SEED").map_or(90_000, |seed| seed.parse().unwrap());
    for seed in first_seed..first_seed + 16 {
        // Two random sets have the same names for their lets, groups and locations, with other meanings.
        let mut generator = Generator::modern(seed);
        let [(old, old_set), (new, new_set)] = [(); 2].map(|()| generator.set("s", 1));
        let paths = [files.write("old.vdta", old.to_string()), files.write("new.vdta", new.to_string())];
        let report = rid(["diff", "--json", &paths[0], &paths[1]]).json_lines().remove(0);
        let is_safe = |name: &String| report["new"]["ensures"][name] == "proved" && report["risks"][name].is_null();
        let claims: Vec<_> = (0..new.claims.len()).map(|it| format!("claim{it}")).filter(is_safe).collect();
        safe += claims.len();
        let daemon = Daemon::serving(&new.to_string());
        for run in 0..40 {
            let mut manager = Manager::new(&old_set);
            for _ in 0..=run % 6 {
                let (input, outputs) = generator.tick(&old, Wildness::Broken);
                manager.input(&input).unwrap();
                manager.release(&outputs).unwrap();
            }
            if manager.migrate_keeping_stops(&new_set).is_err() {
                continue;
            }
            let resume_from = manager.checkpoint("car", Some(0)).unwrap();
            let mut session = daemon.open(Open { resume_from, takeover: true, ..open("car") }).await.unwrap();
            for tick in 1..6 {
                let (input, outputs) = generator.tick(&new, Wildness::Broken);
                session.pipelined(tick, input, outputs).await.unwrap();
            }
        }
        for claim in claims {
            assert_eq!(daemon.metric("rid_claims_broken_total", &[("claim", &claim)]), 0.0, "{claim}\n{old}\n{new}");
        }
    }
    assert!(safe >= 5, "{safe}");
}

#[test]
fn no_run_tells_apart_what_is_proved_the_same() {
    let first_seed = std::env::var("RID_TEST_SEED").map_or(70_000, |seed| seed.parse().unwrap());
    let edits =
        [(" < ", " <= "), (" >= ", " > "), (" and ", " or "), (" + ", " - "), ("accepting", "rejecting"), ("1", "2")];
    let (mut same, mut differ) = (0, 0);
    for seed in first_seed..first_seed + 40 {
        let mut generator = Generator::modern(seed);
        let (mut set, _) = generator.set("s", seed as usize % 3);
        set.claims.clear();
        let (old, (from, to)) = (set.to_string(), edits[generator.below(edits.len())]);
        let places: Vec<_> = old.match_indices(from).map(|(place, _)| place).collect();
        let Some(&place) = places.get(generator.below(places.len().max(1))) else { continue };
        let new = format!("{}{to}{}", &old[..place], &old[place + from.len()..]);
        let Ok(sets) = [&old, &new].into_iter().map(PolicySet::compile).collect::<Result<Vec<_>, _>>() else {
            continue;
        };
        let decisions = diff(&old, &new)["decisions"].take();
        (same, differ) = (same + usize::from(decisions == "same"), differ + usize::from(decisions == "differ"));
        for run in 0..if decisions == "same" { 200 } else { 0 } {
            let mut managers = [&sets[0], &sets[1]].map(Manager::new);
            for _ in 0..10 {
                let (input, outputs) =
                    generator.tick(&set, if run % 3 == 0 { Wildness::Sound } else { Wildness::Broken });
                let [a, b] = managers.each_mut().map(|manager| {
                    let flags = manager.input(&input).unwrap().to_vec();
                    let release = manager.release(&outputs).unwrap();
                    format!("{flags:?} {:?} {:?}", release.group(), release.command())
                });
                assert_eq!(a, b, "{old}\n{new}");
            }
        }
    }
    assert!(same >= 5 && differ >= 3, "{same} the same, and {differ} differ");
}
