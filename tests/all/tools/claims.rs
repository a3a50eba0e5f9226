//! `ensure`.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::check::check;
use crate::reference::{Generator, Reference, Wildness};
use crate::support::{Daemon, Files, assert_mentions, cases, json_lines, numbers, repository, rid};

fn with_claim(items: &str, claim: &str) -> String {
    format!(
        "policyset s {{ input p: bool input x: float in [0, 10] output u: float in [-9, 9] {items} ensure it: {claim} }}"
    )
}

/// A test for each of some sets' items with a claim that is true of them.
macro_rules! proved {
    ($($name:ident: $items:literal, $claim:literal;)*) => {$(
        #[test]
        fn $name() {
            let report = check(&with_claim($items, $claim));
            assert_eq!(report["ensures"], json!({ "it": "proved" }), "{report}");
            assert!(!report["warnings"].to_string().contains("in the claim"), "{report}");
        }
    )*};
}

proved! {
    a_stricter_premise_is_proved: "fallback u = 0 group g { require x > 1 or u <= 0 }", "x < 0.5 implies u <= 0";
    a_looser_bound_on_a_product_is_proved:
        "fallback u = 0 group g { require u <= x * x / 4 }", "released(g) implies u <= x * x / 4 + 1";
    a_limit_on_change_is_proved_through_the_fallback:
        "fallback u = 0 by 1 group g { require abs(u - last(u)) <= 1 }", "abs(u - last(u)) <= 1.001";
    a_trimmed_command_is_proved:
        "fallback u = 0 group g { emit u = clamp(h.u, -2, 2) } group h { require false }", "abs(u) <= 2";
    a_long_upper_bound_is_proved:
        "fallback u = 0 let hot = once(p, 500000) let was = prev(p, false) group g { require not hot }",
        "was implies u == 0";
    a_latch_is_proved_to_outlast_a_since:
        "fallback u = 0 let a = latched(p, x < 1) let b = since(not x < 1, p, 9) group g { suspend when a }",
        "b implies u == 0";
    a_latch_that_starts_set_is_proved_to_wait:
        "fallback u = 0 let off = latched(x < 1, p, true) let ever = once(p) group g { suspend when off }",
        "released(g) implies ever";
    a_window_is_proved_to_hold_the_tick_before:
        "fallback u = 0 let top = max(window(x, 3)) let was = prev(x, 0) ?? 0 group g { require top < 5 }",
        "was > 6 implies u == 0";
    a_long_countdown_is_proved:
        "fallback u = 0 let was = prev(p, false) group g { clock c accepting on { when p -> off reset c else -> on }
           rejecting off { when p -> off reset c when c > 70000 -> on else -> off } }",
        "(if was then 1 else 0) ?? 0 == 1 implies released(fallback)";
    a_long_lower_bound_is_proved_to_outlast_a_short_one:
        "fallback u = 0 let late = once(true, 60, inf) let soon = once(true, 20, inf) group g { require late }",
        "soon or u == 0";
    a_long_lower_bound_on_an_input_is_proved:
        "fallback u = 0 let late = once(p, 600, inf) let soon = once(p, 400, inf) group g { require late }",
        "released(g) implies soon";
}

fn proof_case(name: &str) -> Value {
    check(&std::fs::read_to_string(repository(&format!("tests/cases/proofs/{name}.vdta"))).unwrap())
}

#[test]
fn a_clock_inside_a_generator_is_followed_to_its_bound() {
    rid(["check".into(), repository("tests/cases/proofs/clock-in-generator.vdta")])
        .fails_with(&["violated: in tick 7"]);
}

#[test]
fn a_fraction_for_an_int_covers_nothing() {
    assert_ne!(proof_case("fractional-emit")["coverage"], "proved");
}

#[test]
fn a_rule_about_the_tick_before_is_proved() {
    let report = proof_case("last-tick-rule");
    assert_eq!((&report["ensures"]["no_overflow"], &report["warnings"]), (&json!("proved"), &json!([])));
}

#[test]
fn a_dead_input_may_have_been_a_fraction_before() {
    let items = "fallback u = 0 let was = prev(x, 0) group g { require was > 0.2 and was < 0.8 }";
    assert_eq!(check(&with_claim(items, "true"))["dead_inputs"]["x"], json!(["g"]));
}

const IDLE_ITEMS: &str = "fallback u = 0 let ever = once(p) let safe = u > 9 implies ever group g {}";

fn a_claim_that_says_nothing_is_proved_with_a_warning_that_names_the_part(report: Value, words: &str) {
    assert!(report["ensures"].as_object().unwrap().values().all(|answer| answer == "proved"), "{report}");
    assert_mentions(&report["warnings"].to_string(), &[words]);
}

cases! { a_claim_that_says_nothing_is_proved_with_a_warning_that_names_the_part:
    a_let_that_is_always_true: proof_case("vacuous"), "`unmodelled` is always true";
    a_premise_that_never_holds: check(&with_claim(IDLE_ITEMS, "safe")), "`u > 9` never holds";
    a_conclusion_that_is_always_true: check(&with_claim(IDLE_ITEMS, "ever implies u <= 9")), "`u <= 9` is always true";
}

#[test]
fn the_claims_of_the_conformance_sets_are_proved() {
    for case in ["mux", "zones"] {
        let report =
            check(&std::fs::read_to_string(repository(&format!("tests/conformance/{case}/set.vdta"))).unwrap());
        assert_eq!(report["ensures"].as_object().unwrap().values().collect::<Vec<_>>(), ["proved"]);
    }
}

fn a_false_claim_fails_the_check_with_a_trace_that_replays(items: &str, claim: &str, ticks: usize, words: &str) {
    let files = Files::new();
    let (set, trace) = (files.write("set.vdta", with_claim(items, claim)), files.path("trace.jsonl"));
    rid(["check", &set, "--counterexample", &trace]).fails_with(&["ensure it: violated", words]);
    let replayed = rid(["replay", "--json", &set, &trace]).succeeds().json_lines();
    assert_eq!(replayed, json_lines(&std::fs::read_to_string(&trace).unwrap()));
    assert_eq!(replayed.len(), ticks, "{claim}");
}

cases! { a_false_claim_fails_the_check_with_a_trace_that_replays:
    by_a_bold_default:
        "fallback u = 0 group g { require x ?? 9 > 1 }",
        "is_nan(x) implies u == 0",
        1,
        "`g` is released and this is false";
    by_being_undefined: "fallback u = 0 group g {}", "x >= 0 or x < 0", 1, "undefined";
    by_rounding: "fallback u = 0 group g { require abs(x) < inf }", "released(g) implies x + 1e-17 > x", 1, "false";
    by_the_easing_of_the_fallback:
        "fallback u = 0 by 0.1 group g {}",
        "released(fallback) implies abs(u - last(u)) <= 0.1",
        2,
        "the fallback is released";
    by_a_missed_deadline: "fallback u = 0 group g { emit u = 1 }", "u == 1", 1, "the outputs miss their deadline";
    only_after_700_ticks:
        "fallback u = 0 let long = once(true, 700, inf) group g { require long }",
        "not released(g)",
        701,
        "in tick 700";
}

#[tokio::test]
async fn strict_and_require_proved_need_every_claim_and_no_coverage_where_the_fallback_is_allowed() {
    let gappy = "fallback u = 0 group g { require p and x > 1 }";
    let proved = with_claim(&format!("allow fallback {gappy}"), "not p implies u == 0");
    let unknown =
        with_claim(&format!("allow fallback {gappy}"), "released(g) implies sin(u) * sin(u) + cos(u) * cos(u) > 0.5");
    // The search that ends in `unknown` outlasts this time-out, and the reload must be answered all the same.
    let settings = [("require_proved", "true"), ("open_timeout", "1s")];
    let (files, daemon) = (Files::new(), Daemon::with_settings(&proved, &settings));
    rid(["check", "--strict", &files.write("a.vdta", &proved)]).succeeds();
    for (policy, words) in [(unknown, "`it` is unknown"), (with_claim(gappy, "u < 99"), "coverage is violated")] {
        let path = files.write("a.vdta", &policy);
        rid(["check", &path]).succeeds();
        rid(["check", "--strict", &path]).fails_with(&[]);
        assert_mentions(&format!("{:?}", daemon.reload(&policy).await), &[words]);
    }
}

/// The judge is the reference evaluator, which shares no code with the engine or the prover.
#[test]
fn no_run_breaks_a_proved_claim_and_each_trace_breaks_its_own() {
    let (files, mut answers) = (Files::new(), HashMap::<String, usize>::new());
    let first_seed = std::env::var("RID_TEST_SEED").map_or(50_000, |seed| seed.parse().unwrap());
    let sets: Vec<_> =
        (0..80).map(|n| Generator::modern(first_seed + n).set(&format!("s{n}"), n as usize % 3).0).collect();
    sets.iter().enumerate().for_each(|(index, set)| _ = files.write(&format!("sets/{index:03}.vdta"), set.to_string()));
    let reports = rid(["check", "--json", "--traces", &files.path("traces"), &files.path("sets")]).json_lines();
    assert_eq!(reports.len(), sets.len());

    let mut generator = Generator::new(0);
    for (set, report) in sets.iter().zip(&reports) {
        let answer = |claim: usize| report["ensures"][format!("claim{claim}")].as_str().unwrap();
        let claims_that_are = |word: &'static str| (0..set.claims.len()).filter(move |&claim| answer(claim) == word);
        (0..set.claims.len()).for_each(|claim| *answers.entry(answer(claim).to_owned()).or_default() += 1);
        for claim in claims_that_are("violated") {
            let trace =
                std::fs::read_to_string(files.path(&format!("traces/{}.ensure.claim{claim}.jsonl", set.name))).unwrap();
            let mut reference = Reference::new(set);
            for tick in json_lines(&trace) {
                let outputs: Vec<_> = tick["outputs"].as_array().unwrap().iter().map(numbers).collect();
                reference.tick_or_skip(
                    &numbers(&tick["input"]),
                    (tick["skipped"] != Value::Bool(true)).then_some(&outputs[..]),
                );
            }
            assert!(!reference.upholds(&set.claims[claim]), "claim{claim} holds on\n{trace}\n{set}");
        }
        for run in 0..100 * claims_that_are("proved").count().min(1) {
            let mut reference = Reference::new(set);
            for number in 0..8 {
                let (input, outputs) =
                    generator.tick(set, if run % 3 == 0 { Wildness::Sound } else { Wildness::Broken });
                reference.tick_or_skip(&input, (generator.below(12) > 0).then_some(&outputs[..]));
                let broken = claims_that_are("proved").find(|&claim| !reference.upholds(&set.claims[claim]));
                assert_eq!(broken, None, "tick {number}: {input:?} {outputs:?}\n{set}");
            }
        }
    }
    println!("{answers:?}");
    assert!(answers["proved"] >= 30 && answers["violated"] >= 30, "{answers:?}");
    assert!(answers.get("unknown").is_none_or(|&unknown| unknown * 10 <= 3 * sets.len()), "{answers:?}");
}
