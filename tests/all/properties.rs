//! Seeded random sets and traces.

use std::collections::{HashMap, HashSet};

use runtime_interchange::engine::{Checkpoint, Manager, PolicySet};
use serde_json::{Value, json};

use crate::reference::{Answer, FALLBACK, Generator, Reference, Wildness};
use crate::support::{Files, rid};

pub fn tick(manager: &mut Manager, input: &[f64], outputs: &[Vec<f64>]) -> Answer {
    let suspended = manager.input(input).unwrap().to_vec();
    let release = manager.release(outputs).unwrap();
    Answer {
        suspended,
        verdicts: release.verdicts().map(|verdict| verdict.as_str()).collect(),
        group: release.group_index(),
        command: release.command().to_vec(),
        mode_changed: release.mode_changed(),
        locations: manager.locations().map(str::to_owned).collect(),
    }
}

fn either_generator(seed: u64) -> Generator {
    if seed.is_multiple_of(2) { Generator::new(seed) } else { Generator::modern(seed) }
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

#[test]
fn the_engine_agrees_with_the_reference_evaluator() {
    let mut verdicts = HashSet::new();
    for seed in 0..6000 {
        let mut generator = if seed < 3000 { Generator::new(seed) } else { Generator::modern(seed) };
        let (set, compiled) = generator.set("random", seed as usize % if seed < 3000 { 4 } else { 3 });
        let (mut manager, mut reference) = (Manager::new(&compiled), Reference::new(&set));
        for number in 0..if seed < 3000 { 40 } else { 16 } {
            let (input, outputs) = generator.tick(&set, Wildness::Broken);
            let answer = tick(&mut manager, &input, &outputs);
            assert_eq!(
                answer,
                reference.tick(&input, &outputs),
                "seed {seed}, tick {number}: {input:?} {outputs:?}\n{set}"
            );
            verdicts.extend(answer.verdicts);
        }
    }
    assert_eq!(verdicts.len(), 7, "{verdicts:?}");
}

#[test]
fn releases_are_sound_monotonic_instantaneous_and_causal() {
    for seed in 10_000..10_500 {
        let mut generator = Generator::new(seed);
        let (set, compiled) = generator.set("random", 2);
        let trace: Vec<_> = (0..30).map(|_| generator.tick(&set, Wildness::Broken)).collect();
        let mut manager = Manager::new(&compiled);
        let answers: Vec<_> = trace.iter().map(|(input, outputs)| tick(&mut manager, input, outputs)).collect();

        // Soundness: the released group ran, its policy accepts, and its output is unchanged.
        for (answer, (_, outputs)) in answers.iter().zip(&trace) {
            let is_accepted = |group: usize| {
                let location: usize = answer.locations[group][1..].parse().unwrap();
                !answer.suspended[group]
                    && answer.verdicts[group] == "ELIGIBLE"
                    && set.groups[group].locations[location].accepting
            };
            assert_eq!(answer.group.is_some(), (0..outputs.len()).any(is_accepted), "seed {seed}");
            assert!(answer.group.is_none_or(is_accepted), "seed {seed}");
            assert_eq!(
                bits(&answer.command),
                bits(answer.group.map_or(&FALLBACK, |group| &outputs[group])),
                "seed {seed}"
            );
        }

        // Monotonicity: another future leaves the past alone. Nor does what a suspended group sends matter.
        let (fork, mut manager) = (generator.below(trace.len()), Manager::new(&compiled));
        for ((input, outputs), answer) in trace[..fork].iter().zip(&answers) {
            let (_, noise) = generator.tick(&set, Wildness::Broken);
            let sent: Vec<_> = (0..outputs.len())
                .map(|group| if answer.suspended[group] { &noise } else { outputs }[group].clone())
                .collect();
            assert_eq!(tick(&mut manager, input, &sent), *answer, "seed {seed}");
        }

        // Causality: the flags do not depend on this tick's outputs. Instantaneity: one release for one input.
        assert!(manager.skip().is_err());
        assert_eq!(manager.input(&trace[fork].0).unwrap(), answers[fork].suspended, "seed {seed}");
        assert!(manager.input(&trace[fork].0).is_err());
        assert!(manager.release(&generator.tick(&set, Wildness::Broken).1).is_ok());
        assert!(manager.skip().is_err());
    }
}

#[test]
fn a_checkpoint_or_a_reload_at_any_tick_changes_nothing() {
    for seed in 20_000..20_600 {
        let mut generator = either_generator(seed);
        let (set, compiled) = generator.set("random", 2);
        let reworded = PolicySet::compile(format!(
            "# another text\n{}",
            set.to_string().replacen("input a", "const K = 7 input a", 1)
        ))
        .unwrap();
        let (mut steady, mut restless) = (Manager::new(&compiled), Manager::new(&compiled));
        for number in 0..30 {
            let checkpoint = restless.checkpoint("car", Some(number)).unwrap();
            restless = Checkpoint::decode(&checkpoint).unwrap().resume(&compiled).unwrap();
            restless.migrate(&reworded).unwrap();
            let (input, outputs) = generator.tick(&set, Wildness::Broken);
            assert_eq!(tick(&mut restless, &input, &outputs), tick(&mut steady, &input, &outputs), "seed {seed}");
        }
    }
}

#[test]
fn no_run_of_a_proved_set_falls_back_and_none_beats_a_shortest_counterexample() {
    let answers = answers_on_coverage(Generator::new);
    assert!(answers["proved"] >= 25 && answers["violated"] >= 25, "{answers:?}");
    assert!(answers.get("unknown").is_none_or(|&unknown| unknown <= 15), "{answers:?}");
}

#[test]
fn nor_does_one_with_rules_and_history() {
    let answers = answers_on_coverage(Generator::modern);
    assert!(answers["proved"] >= 15 && answers["violated"] >= 25, "{answers:?}");
}

fn answers_on_coverage(generator: fn(u64) -> Generator) -> HashMap<String, usize> {
    let (files, mut answers) = (Files::new(), HashMap::<String, usize>::new());
    let sets: Vec<_> =
        (0..150).map(|seed| generator(30_000 + seed).set(&format!("s{seed}"), seed as usize % 3)).collect();
    for (index, (set, _)) in sets.iter().enumerate() {
        files.write(&format!("{index:03}.vdta"), set.to_string());
    }
    // The check may fail, as the sets' claims are random too.
    let reports = rid(["check", "--json", &files.path("")]).json_lines();
    assert_eq!(reports.len(), sets.len());

    let mut generator = Generator::new(0);
    for ((set, compiled), report) in sets.iter().zip(&reports) {
        *answers.entry(report["coverage"].as_str().unwrap().to_owned()).or_default() += 1;
        let safe_ticks = match (report["coverage"].as_str().unwrap(), report["counterexample_ticks"].as_u64()) {
            ("proved", _) => 40,
            (_, Some(ticks)) if report["reason"].as_str().unwrap().contains("a shortest") => ticks - 1,
            _ => 0,
        };
        let warnings = report["warnings"].to_string();
        for _ in 0..100 {
            let mut manager = Manager::new(compiled);
            for number in 0..40 {
                let (input, outputs) = generator.tick(set, Wildness::Sound);
                let answer = tick(&mut manager, &input, &outputs);
                assert!(
                    answer.group.is_some() || number >= safe_ticks,
                    "{report}\ntick {number}: {input:?} {outputs:?}\n{set}"
                );
                assert!(
                    answer.group.is_none_or(|group| !warnings.contains(&format!("`g{group}` can never"))),
                    "{report}\n{set}"
                );
            }
        }
    }
    answers
}

#[test]
fn what_replay_says_of_inputs_alone_holds_for_any_well_formed_outputs() {
    let (files, mut decided) = (Files::new(), 0);
    for seed in 40_000..40_200 {
        let mut generator = either_generator(seed);
        let (set, compiled) = generator.set("random", seed as usize % 3);
        let inputs: Vec<_> = (0..20).map(|_| generator.input(Wildness::Broken)).collect();
        let line = |input: &Vec<f64>| {
            json!({ "input": input.iter().map(f64::to_string).collect::<Vec<_>>() }).to_string() + "\n"
        };
        let trace = files.write("trace.jsonl", inputs.iter().map(line).collect::<String>());
        let foreseen =
            rid(["replay", "--json", &files.write("set.vdta", set.to_string()), &trace]).succeeds().json_lines();
        decided += foreseen.iter().filter(|line| line["depends_on_outputs"] == false).count();
        for _ in 0..20 {
            let mut manager = Manager::new(&compiled);
            for (input, foreseen) in inputs.iter().zip(&foreseen) {
                let answer = tick(&mut manager, input, &generator.tick(&set, Wildness::Sound).1);
                let group = json!(answer.group.map_or(String::new(), |group| format!("g{group}")));
                let agrees = |said: &Value, found: &Value| said.is_null() || said == found;
                let lists = [
                    ("suspended", json!(answer.suspended)),
                    ("verdicts", json!(answer.verdicts)),
                    ("locations", json!(answer.locations)),
                ];
                assert!(
                    (foreseen["group"] == group || foreseen["possible_groups"].as_array().unwrap().contains(&group))
                        && agrees(&foreseen["command"], &answer.command.clone().into())
                        && agrees(&foreseen["mode_changed"], &answer.mode_changed.into())
                        && lists
                            .iter()
                            .all(|(key, found)| (0..set.groups.len()).all(|at| agrees(&foreseen[key][at], &found[at]))),
                    "seed {seed}: {foreseen}\n{answer:?}\n{set}"
                );
            }
        }
    }
    assert!(decided > 1000, "{decided}");
}
