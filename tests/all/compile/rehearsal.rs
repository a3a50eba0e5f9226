//! `rid compile --test`: what it reads, and that its program can fail.

use std::fs;

use runtime_interchange::proto::{Channel, Open};

use super::batch::{Batch, STRICT};
use crate::support::{Daemon, GATE, Run, assert_mentions, gate_tick, open, repository, rid};

const TESTS: &str = "given x = 0, go.u = 1, halt.u = 0
test it waits ??/ \"long\" \\ %s $name é
  for 200000 ticks -> go
test it returns
  -> go
  x = 7 -> halt
  x = 0 for 2 ticks -> halt
  -> go
";

/// Builds and runs one set's test as its comment says.
fn play(batch: &Batch, prefix: &str) -> Run {
    batch.succeeds(&format!("cc {STRICT} {prefix}.c {prefix}_test.c -lm -o test"));
    batch.run("./test")
}

fn refusal(batch: &Batch, text: &str, arguments: &[&str], words: &[&str]) {
    let set = batch.write("refused.vdta", text);
    rid([&["compile", &set, "--out", &batch.path("refused"), "--test"], arguments].concat()).fails_with(words);
    assert!(!fs::exists(batch.path("refused")).unwrap());
}

#[test]
fn each_answer_of_a_manager_that_was_tampered_with_is_caught() {
    let mut batch = Batch::new("tampered");
    let run = batch.add(GATE, &["--test", &batch.write("gate.test", TESTS)]);
    assert_mentions(&run.stdout, &["200005 ticks"]);
    assert!(batch.read("gate_test.c").len() < 12_000);
    assert_mentions(&play(&batch, "gate").succeeds().stdout, &["gate: passed: 200005 ticks"]);

    // The test's calls go through these, which spoil one answer of one tick.
    let spoiler = r#"#include <stdlib.h>
        #include <string.h>
        #include "gate.h"
        static long ticks;
        static bool spoils(const char *what) { return ticks == 200002 && !strcmp(getenv("SPOIL"), what); }
        #define gate_sense(m, i, flags) (ticks++, gate_sense(m, i, flags), flags[1] ^= spoils("flag"))
        #define gate_verdict_of(m, g) (spoils("verdict") ? GATE_BLOCKED : gate_verdict_of(m, g))
        #define gate_location(m, g) (spoils("location") ? "out" : gate_location(m, g))
        #define gate_mode_changed(m) (gate_mode_changed(m) ^ spoils("change"))
        #define gate_is_ready(m) (gate_is_ready(m) && strcmp(getenv("SPOIL"), "ready"))
        #define gate_release(m, o, c) (released = gate_release(m, o, c), (c)->u *= spoils("sign") ? -1 : 1, released - spoils("group"))
        "#;
    batch.write("spoiler.h", spoiler);
    batch.succeeds("cc -c -include spoiler.h gate_test.c");
    batch.succeeds("cc gate.c gate_test.o -lm -o spoilt");
    let spoilt = |what| Run::of(batch.command("./spoilt").env("SPOIL", what));
    for (what, report) in [
        ("flag", "the flag of halt is suspended here, and running in the engine"),
        ("verdict", "the verdict of go is BLOCKED here, and REJECTED in the engine"),
        ("location", "the location of go is out here, and off in the engine"),
        ("group", "the released group is go here, and halt in the engine"),
        ("change", "mode_changed is false here, and true in the engine"),
        ("sign", "the command's u is 0x8000000000000000 (-0) here, and 0x0000000000000000 (0) in the engine"),
    ] {
        spoilt(what).fails_with(&["FAILED in test \"it returns\", tick 1: ", report]);
    }
    spoilt("ready").fails_with(&["IEEE 754"]);

    batch.add(&GATE.replace("LIMIT = 5", "LIMIT = 6"), &[]);
    play(&batch, "gate").fails_with(&["this test is for version"]);
}

#[test]
fn only_a_command_from_the_maths_library_may_differ_and_only_a_little() {
    let mut batch = Batch::new("tolerance");
    let trace = batch.write("trace.csv", "x\n0.5\n");
    for (function, error, passes) in [("sin", "1e-15", true), ("sin", "1e-7", false), ("sqrt", "1e-15", false)] {
        let text = format!(
            "policyset s {{ input x: float  output u: float  fallback u = 0  group g {{ emit u = {function}(x) }} }}"
        );
        batch.add(&text, &["--test", &trace]);
        let spoiler =
            format!("#define s_release(m, o, c) (released = s_release(m, o, c), (c)->u += {error}, released)");
        batch.write("spoilt.c", format!("#include \"s.h\"\n{spoiler}\n#include \"s_test.c\"\n"));
        batch.succeeds("cc s.c spoilt.c -lm -o spoilt");
        assert_eq!(batch.run("./spoilt").code, Some(i32::from(!passes)), "{function} with an error of {error}");
    }
}

#[test]
fn tests_that_fail_are_refused_and_those_that_cannot_be_played_are_named() {
    let mut batch = Batch::new("scenarios");
    let failing = batch.write("failing.test", TESTS.replace("x = 7 -> halt", "x = 7 -> go"));
    refusal(&batch, GATE, &[&failing], &["a test fails in the engine", "failing.test:6", "expected `go`"]);
    refusal(&batch, GATE, &[&batch.write("typo.test", TESTS.replace("x = 7", "y = 7"))], &["typo.test:6"]);
    refusal(&batch, GATE, &[&failing, "--vehicle", "car"], &["recordings only"]);

    let world = repository("tests/fixtures/v3/world");
    let (text, tests) = (fs::read_to_string(world.with_extension("vdta")).unwrap(), world.with_extension("test"));
    let run = batch.add(&text, &["--test", tests.to_str().unwrap()]);
    assert_mentions(&run.stderr, &["\"it stops below the roof, and while its sensor is dead\" is left out"]);
    assert_mentions(&play(&batch, &batch.prefixes[0]).succeeds().stdout, &["passed: 2 ticks"]);
}

#[test]
fn a_trace_is_played_as_far_as_it_fits() {
    let mut batch = Batch::new("traces");
    let run = batch.add(GATE, &["--test", &batch.write("log.csv", "t;gap\n0;1,5\n1;7\n"), "--column", "x=gap"]);
    assert_mentions(&run.stderr, &["has no outputs"]);
    assert_mentions(&play(&batch, "gate").succeeds().stdout, &["passed: 2 ticks"]);
    refusal(&batch, GATE, &[&batch.write("empty.jsonl", "")], &["empty"]);
    refusal(&batch, GATE, &[&batch.write("short.jsonl", "{\"input\": [1]}\n{\"input\": []}")], &["line 2"]);

    let text = "policyset wide { input x: float[1000]  output u: float  fallback u = 0  group g { emit u = sum(x) } }";
    let line = |tick: usize| format!("{{\"input\": {:?}}}\n", Vec::from_iter(1000 * tick..1000 * (tick + 1)));
    let long = batch.write("long.jsonl", (0..200).map(line).collect::<String>());
    refusal(&batch, text, &[&long], &["limit of 2097152 bytes", "`--ticks 174`"]);
    batch.add(text, &["--test", &long, "--ticks", "174"]);
    assert_mentions(&play(&batch, "wide").succeeds().stdout, &["passed: 174 ticks"]);
}

#[tokio::test]
async fn a_recorded_drive_is_put_in_the_order_of_the_set() {
    let mut batch = Batch::new("recordings");
    let directory = batch.path("recordings");
    let mut daemon = Daemon::with_settings(GATE, &[("record", &directory)]);
    gate_tick(&mut daemon.open(open("bus")).await.unwrap(), 0, 9.0).await;
    let inputs = ["spare", "x"].map(|name| Channel { name: name.into(), length: 1 }).into();
    let car = Open { inputs, groups: ["halt", "go"].map(String::from).into(), ..open("car") };
    let mut session = daemon.open(car).await.unwrap();
    session.pipelined(0, vec![9.0, 1.0], vec![vec![0.0], vec![2.0]]).await.unwrap();
    session.input(1, vec![9.0, 1.0]).await.unwrap();
    session.pipelined(2, vec![1.0, 9.0], vec![vec![3.0], vec![2.0, 2.0]]).await.unwrap();
    daemon.stop().await;

    refusal(&batch, GATE, &[&directory], &["\"bus\" and \"car\"", "--vehicle"]);
    refusal(&batch, GATE, &[&directory, "--vehicle", "van"], &["no recorded session is of"]);
    refusal(&batch, &GATE.replace("input x", "input y: bool input x"), &[&directory], &["`y` is missing"]);

    let data = |batch: &Batch| batch.read("gate_test.c").split_once(" values[]").unwrap().1.to_owned();
    batch.add(GATE, &["--test", &directory, "--vehicle", "car"]);
    assert_mentions(&play(&batch, "gate").succeeds().stdout, &["passed: 3 ticks"]);
    let recorded = data(&batch);
    let same = r#"{"input": [1], "outputs": [[2], [0]]}
                  {"input": [1], "outputs": [[], []], "skipped": true}
                  {"input": [9], "outputs": [["nan"], [3]]}"#;
    batch.add(GATE, &["--test", &batch.write("same.jsonl", same)]);
    assert_eq!(recorded, data(&batch));
}
