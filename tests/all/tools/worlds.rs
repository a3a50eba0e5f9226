//! Worlds, as far as they go without Z3.

use serde_json::Value;

use crate::support::{Files, Run, assert_mentions, cases, program, repository, rid};

pub fn case(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("tests/cases/worlds/{name}.vdta"))).unwrap()
}

fn without_z3(args: &[&str]) -> Run {
    Run::of(program().env("PATH", "").args(args))
}

fn check(text: &str) -> Value {
    without_z3(&["check", "--json", &Files::new().write("set.vdta", text)]).json_lines().remove(0)
}

fn rover(rules: &str, world: &str) -> String {
    format!(
        "policyset s {{ tick 100ms  input gap: float in [0, 50]  input _scan: float[3]  input _bump: bool
         output v: float in [-1, 2]  fallback v = 0  allow fallback  {rules}  world {{ {world} }} }}"
    )
}

#[test]
fn a_crash_can_be_replayed_and_is_what_the_physics_gives() {
    let files = Files::new();
    let set = files.write("set.vdta", case("shuttle").replace("[0.6, 1]", "[0.4, 1]"));
    let (trace, page) = (files.path("crash.jsonl"), files.path("crash.html"));
    without_z3(&["check", "--counterexample", &trace, &set]).fails_with(&["clear: violated", "start: distance"]);

    let replayed = rid(["replay", "--json", "--report", &page, &set, &trace]).succeeds().json_lines();
    let number = |value: &Value| value.as_f64().unwrap();
    let [mut distance, mut v] = ["distance", "v"].map(|name| number(&replayed[0]["world"]["before"][name]));
    for line in &replayed {
        let (push, bite) = (number(&line["command"][0]), number(&line["world"]["chosen"]["bite"]));
        assert!(distance >= 0.5 && (0.4..=1.0).contains(&bite) && line["mismatch"].is_null(), "{line}");
        assert!(line["input"][0].as_f64().is_none_or(|gap| (gap - distance).abs() <= 0.2), "{line}");
        let after = (v + push * 0.05 * if push < 0.0 { bite } else { 1.0 }).max(0.0);
        (distance, v) = (distance - (v + after) / 2.0 * 0.05, after);
    }
    assert!(distance < 0.5, "{distance}");
    assert_mentions(&std::fs::read_to_string(page).unwrap(), &["state distance", "choice bite"]);
}

#[test]
fn without_z3_what_is_not_broken_is_unknown_and_says_how_to_install_it() {
    let report = check(&case("oven"));
    assert_eq!([&report["ensures"]["never_scorches"], &report["ensures"]["stays_warm"]], ["unknown", "violated"]);
    assert_mentions(report["ensure_reasons"]["never_scorches"].as_str().unwrap(), &["apt install z3"]);
}

/// A rover that nears a wall, and senses the gap within `error`.
fn near_a_wall(rules: &str, error: f64) -> String {
    let world =
        format!("state d in [1, 3]  sense gap = d within {error}  next d = d - v * tick  ensure apart: d >= 0.3");
    rover(rules, &world)
}

fn the_search_uses_every_fault(text: &str) {
    assert_eq!(check(text)["ensures"]["apart"], "violated");
}

cases! { the_search_uses_every_fault:
    a_bold_controller: &near_a_wall("group g { require v * tick <= gap - 0.29 and v < 1.9 }", 0.0);
    noise: &near_a_wall("group g { require v * tick <= gap - 0.31 }", 0.02);
    a_dead_sensor: &near_a_wall("group g { require v * tick <= (gap ?? 50) - 0.5 }", 0.0);
    a_missed_tick:
        &near_a_wall("let was = prev(gap, 0)  group g { emit v = if gap > 0.6 and was > 0 then 1 else -1 }", 0.0)
            .replace("fallback v = 0", "fallback v = 1");
}

#[test]
fn rounding_in_the_world_breaks_no_claim() {
    // In floats, three times 0.1 is above 0.3.
    let world = "state n = 0  state x = 0  next n = n + 1, x = if n < 3 then x + 0.1 else x
                 ensure tenths: x <= 0.3  ensure few: n < 5";
    let report = check(&rover("group g { require gap > 1 }", world));
    assert_eq!([&report["ensures"]["tenths"], &report["ensures"]["few"]], ["unknown", "violated"]);
}

#[test]
fn a_sensed_let_is_an_input_in_the_check_the_replay_and_the_tests() {
    let (files, fixture) = (Files::new(), repository("tests/fixtures/v3/world.vdta"));
    rid(["test", "--strict", fixture.to_str().unwrap()]).succeeds();
    let set = files.write("set.vdta", std::fs::read_to_string(fixture).unwrap().replace("11.75", "11.6"));
    let trace = files.path("crash.jsonl");
    without_z3(&["check", "--counterexample", &trace, &set]).fails_with(&["as if `headroom` were an input"]);
    let replayed = rid(["replay", "--json", &set, &trace]).succeeds().json_lines();
    assert!(replayed.last().unwrap()["world"]["after"]["height"].as_f64().unwrap() > 11.6);
}

fn a_test_in_the_world_fails_on_a_broken_claim_or_a_value_that_it_lacks(test: &str, words: &[&str]) {
    let files = Files::new();
    let set = files.write("set.vdta", case("shuttle"));
    files.write("set.test", format!("test it\n{test}"));
    rid(["test", &set]).fails_with(words);
}

cases! { a_test_in_the_world_fails_on_a_broken_claim_or_a_value_that_it_lacks:
    a_broken_claim: "distance = 40, bite = 0.3, push = 1 for 60s -> v >= 0", &["`can_stop` is broken", "distance = "];
    a_choice_with_no_value: "distance = 40, push = 1 -> driver", &["no value for `bite`"];
    a_wrong_expectation: "distance = 40, bite = 1, push = 1 -> v > 1", &["expected `v > 1`, but it is 0.05"];
    a_misspelt_state: "distanse = 40 -> driver", &["did you mean `distance`"];
}

fn a_mistake_in_a_world_is_named(world: &str, words: &str) {
    let report = check(&rover("let was = prev(gap)  group g { require was > 1 }  ensure slow: v <= 2", world));
    assert_mentions(&report["errors"].to_string(), &[words]);
}

cases! { a_mistake_in_a_world_is_named:
    next_of_an_unknown_state: "state d = 1  next e = 2", "unknown state `e`";
    next_twice: "state d = 1  next d = 2, d = 3", "has a `next` already";
    a_state_named_as_an_input: "state gap = 1", "the set has a `gap` already";
    a_state_with_no_start: "state d", "say where it starts";
    an_empty_start: "state d in [2, 1]", "holds no value";
    an_infinite_start: "state d = inf", "must be finite";
    a_start_that_reads_a_state: "state d = 1  state e = d", "must be constant";
    a_choice_of_one_value: "choose c = 1", "for a fixed value";
    a_misspelt_keyword: "stat d = 1", "did you mean `state`";
    next_reads_an_input: "state d = 1  next d = gap", "reads no input";
    next_reads_the_last_command: "state d = 1  next d = last(v)", "no `last(o)`";
    next_reads_a_group: "state d = 1  next d = g.v", "nothing of groups";
    history: "state d = 1  let e = prev(d)", "a world has none";
    a_truth_value_for_a_state: "state d = 1  next d = d > 1", "expected a number";
    a_sensor_reads_an_output: "sense gap = v", "reads no output";
    an_input_sensed_twice: "sense gap = 1  sense gap = 2", "sensed twice";
    a_misspelt_input: "sense gaps = 1", "did you mean `gap`";
    a_sensed_output: "sense v = 1", "cannot be sensed";
    a_sensed_let_with_history: "sense was = 1", "has no history";
    a_sensed_element_out_of_bounds: "sense _scan[3] = 1", "out of bounds";
    a_sensed_array_of_another_length: "sense _scan = [1, 2]", "senses 3 values";
    a_negative_error: "sense gap = 1 within -1", "at least 0";
    a_number_for_a_bool: "sense _bump = 1", "expected a truth value";
    a_claim_reads_a_choice: "choose c in [0, 1]  ensure x: c > 0", "only states and constants";
    a_claim_reads_an_output: "ensure x: v > 0", "only states and constants";
    a_claim_declared_twice: "ensure slow: true", "declared twice";
    a_second_world: "} world {", "a second `world`";
    a_state_read_outside: "state d = 1 } ensure outside: d > 0  world {", "unknown name `d`";
}

#[test]
fn no_word_of_a_world_is_reserved() {
    let rules = "let world = gap  let sense = world  group next { require sense > 1 }";
    let report = check(&rover(
        rules,
        "state state = 1  choose choose in [0, 1]  let within = choose  next state = within  sense gap = state within within",
    ));
    assert_eq!(report["errors"].to_string(), "[]");
}

fn the_recipes_keep_clear_in_their_worlds_and_not_with_a_part_of_their_care(
    name: &str,
    claim: &str,
    [care, carelessness]: [&str; 2],
) {
    let files = Files::new();
    let [recipe, world] = ["vdta", "world"].map(|it| repository(&format!("policies/recipes/{name}.{it}")));
    let recipe = std::fs::read_to_string(recipe).unwrap();
    for (text, answer) in [(recipe.replace(care, carelessness), "violated"), (recipe, "unknown")] {
        let args = ["check", "--json", "--world", world.to_str().unwrap(), &files.write("set.vdta", text)];
        assert_eq!(without_z3(&args).json_lines()[0]["ensures"][claim], answer, "{name}");
    }
}

cases! { the_recipes_keep_clear_in_their_worlds_and_not_with_a_part_of_their_care:
    zones: "zones", "never_touches", ["1.3 * DELAY + max(", "0.5 * DELAY + max("];
    ttc: "ttc", "never_touches", ["sqrt(2 * BRAKE", "sqrt(3 * BRAKE"];
    geofence: "geofence", "below_ceiling", ["ahead(2, 12) <= CEILING", "true"];
}

#[test]
fn rounding_in_the_world_fails_no_test() {
    let files = Files::new();
    let world = "state x = 0  next x = x + 0.1  ensure tenths: x <= 0.3";
    let set = files.write("set.vdta", rover("group g { require gap > 1 }", world));
    files.write("set.test", "test it\ngap = 5, _scan = 0, _bump = false, v = 0 for 3 ticks -> x > 0");
    rid(["test", &set]).succeeds();
    files.write("set.test", "test it\ngap = 5, _scan = 0, _bump = false, v = 0 for 4 ticks -> x > 0");
    rid(["test", &set]).fails_with(&["in tick 3"]);
}

#[test]
fn a_replay_finds_what_the_world_cannot_give_and_nothing_else() {
    let (files, single) = (Files::new(), |value: f64| f64::from(value as f32).to_string());
    let set = files.write(
        "set.vdta",
        "policyset s { input gap: float in [0, 50]  output v: float in [0, 0.1]  fallback v = 0
         let room = gap - 10  group g { require room < 99 } }",
    );
    let mismatches = |world: &str, ticks: &[(&str, &str)]| {
        let line =
            |(gap, rest): &(&str, &str)| format!(r#"{{"input": ["{gap}"], "outputs": [[{}]]{rest}}}"#, single(0.1));
        let trace = files.write("trace.jsonl", ticks.iter().map(line).collect::<Vec<_>>().join("\n"));
        let world = files.write("set.world", format!("world {{ state x = 0  {world} }}"));
        let lines = rid(["replay", "--json", "--world", &world, &set, &trace]).succeeds().json_lines();
        (0..lines.len()).filter(|&tick| !lines[tick]["mismatch"].is_null()).collect::<Vec<_>>()
    };
    let laser = "sense gap = if x < 30 then x else inf";
    assert_eq!(mismatches(laser, &[("inf", ""), ("2", ""), ("inf", ""), ("-inf", "")]), [2, 3]);
    assert_eq!(mismatches(laser, &[("2", ""), ("2", r#", "skipped": true"#), ("9", ""), ("8", "")]), [3]);
    let nearing = [10.2, 10.1, 10.0].map(single);
    assert!(mismatches("sense room = x  next x = x - 0.1", &nearing.each_ref().map(|gap| (&**gap, ""))).is_empty());
    assert!(mismatches("sense gap = x  next x = if v > 0.1 then 9 else 0", &[("0", ""); 3]).is_empty());
}

#[test]
fn a_false_start_can_be_replayed_and_a_hidden_sensor_or_an_empty_file_is_told() {
    let files = Files::new();
    let world = "state x in [0, 1]  sense gap = x  sense ahead = x  ensure apart: x > 0";
    let set = files.write("set.vdta", rover("let ahead = gap ?? 50  group g { require ahead > 1 }", world));
    let trace = files.path("start.jsonl");
    without_z3(&["check", "--counterexample", &trace, &set]).fails_with(&["at the start", "both are sensed"]);
    rid(["replay", &set, &trace]).succeeds();
    rid(["check", "--world", &files.write("empty.world", ""), &set]).fails_with(&["expected `world"]);
}
