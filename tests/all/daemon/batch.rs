//! Batches, on the wire and through the Rust client.

use std::time::Duration;

use prost::Message as _;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use runtime_interchange::client::{Batch, BatchBuilder, BatchSession, Mode, Values};
use runtime_interchange::proto::tick_batch_response::Message;
use runtime_interchange::proto::{
    BatchGroupOutput, BatchInput, BatchOpen, BatchOutputs, BatchRelease, FallbackReason, Open, Regroup,
    ResetGroupRequest, Row, Rows,
};
use tonic::{Code, Status};

use crate::support::{Daemon, Files, GATE, PATIENCE, assert_mentions, assert_status, gate_tick, open, rid};

fn packed(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn rows(ids: impl IntoIterator<Item = impl ToString>) -> Vec<Row> {
    ids.into_iter().map(|id| Row { vehicle_id: id.to_string(), ..Row::default() }).collect()
}

async fn open_batch(daemon: &Daemon, open: Open, rows: Vec<Row>) -> Result<BatchSession, Status> {
    daemon
        .connect()
        .await
        .open_batch(BatchOpen { open: Some(open), rows: Some(Rows { rows, ..Rows::default() }) })
        .await
}

fn input(tick: u64, xs: &[f64]) -> BatchInput {
    BatchInput { tick, values: packed(xs).into(), ..BatchInput::default() }
}

/// A tick of `GATE`, in which `halt` asks for 0.
async fn tick(batch: &mut BatchSession, input: BatchInput, go: &[f64]) -> (Vec<u8>, BatchRelease) {
    let group = |values: &[f64]| BatchGroupOutput { values: packed(values).into(), missing: Vec::new() };
    let outputs = BatchOutputs { tick: input.tick, groups: vec![group(go), group(&vec![0.0; go.len()])] };
    batch.send(input).await;
    batch.send(outputs).await;
    match (batch.receive().await.unwrap(), batch.receive().await.unwrap()) {
        (Message::Flags(flags), Message::Release(release)) => (flags.suspended, release),
        other => panic!("{other:?}"),
    }
}

fn groups(release: &BatchRelease) -> Vec<&str> {
    release.groups.as_chunks().0.iter().map(|&index| &*release.names[u32::from_le_bytes(index) as usize]).collect()
}

#[tokio::test]
async fn each_row_decides_and_counts_as_a_stream_of_its_own() {
    let ([together, apart], mut random) = ([GATE; 2].map(Daemon::serving), Pcg64::seed_from_u64(1));
    let ids = ["a", "b", "c", "d", "e"];
    let with_checkpoints = |id| Open { checkpoints: true, ..open(id) };
    let (mut batch, mut singles) = (open_batch(&together, with_checkpoints(""), rows(ids)).await.unwrap(), Vec::new());
    for id in ids {
        singles.push((apart.open(with_checkpoints(id)).await.unwrap(), 0));
    }
    for number in 0..200 {
        if number == 100 {
            for daemon in [&together, &apart] {
                daemon.reload(&GATE.replace("LIMIT = 5", "LIMIT = 7").replace("u = -1", "u = -2")).await;
            }
        }
        let xs = ids.map(|_| [0.0, 1.0, 2.0, 3.0, 6.0, 9.0, f64::NAN][random.random_range(0..7)]);
        let go = ids.map(|_| [60.0, f64::NAN, 200.0].get(random.random_range(0..150)).copied().unwrap_or(1.0));
        let skipped = random.random_range(0..10);
        let skip = (skipped < ids.len()).then_some(skipped as u32).into_iter().collect();
        let (suspended, release) = tick(&mut batch, BatchInput { skip, ..input(number, &xs) }, &go).await;
        let saved = Rows::decode(&*release.rows).unwrap().rows;
        for (row, (single, next)) in singles.iter_mut().enumerate().filter(|&(row, _)| row != skipped) {
            let (flags, expected) =
                single.pipelined(*next, vec![xs[row]], vec![vec![go[row]], vec![0.0]]).await.unwrap();
            *next += 1;
            assert!(suspended[2 * row..][..2].iter().map(|&flag| flag == 1).eq(flags.suspended));
            assert_eq!((groups(&release)[row], &saved[row].checkpoint), (&*expected.group, &expected.checkpoint));
            assert_eq!(release.commands[8 * row..][..8], packed(&expected.command));
            assert_eq!(release.mode_changed[row] == 1, expected.mode_changed);
            assert_eq!(release.causes.get(&(row as u32)).map_or("", String::as_str), expected.cause);
            assert!(
                release.verdicts[2 * row..][..2].iter().zip(&expected.groups).all(|(&a, b)| i32::from(a) == b.verdict)
            );
        }
    }
    let counts = |daemon: &Daemon| {
        let is_count = |name: &str| name.starts_with("rid_") && (name.contains("_total") || name.contains("_count"));
        daemon.series().into_iter().filter(|(name, _)| is_count(name)).collect::<Vec<_>>()
    };
    assert_eq!(counts(&together), counts(&apart));
}

#[tokio::test]
async fn a_row_that_is_refused_or_taken_over_touches_no_other() {
    let files = Files::new();
    let tokens = files.write("tokens", "0123456789abcdef car-*\n");
    let daemon = Daemon::with_settings(GATE, &[("tokens_file", &tokens)]);
    let connection = daemon.endpoint().token("0123456789abcdef").connect().await.unwrap();
    let opening =
        |ids: &[&str]| BatchOpen { open: Some(open("")), rows: Some(Rows { rows: rows(ids), ..Rows::default() }) };
    assert_status(connection.open_batch(opening(&["truck"])).await, Code::PermissionDenied, &["truck"]);
    assert_status(open_batch(&daemon, open(""), rows(["car-1"])).await, Code::Unauthenticated, &["token"]);

    let mut batch = connection.open_batch(opening(&["truck", "car-1", "car-1", "car-2"])).await.unwrap();
    let mut single = connection.open(Open { takeover: true, ..open("car-2") }).await.unwrap();
    let (suspended, release) = tick(&mut batch, input(0, &[0.0; 4]), &[1.0; 4]).await;
    assert_eq!((suspended, &release.commands), (vec![1, 1, 0, 0, 1, 1, 1, 1], &packed(&[-1.0, 1.0, -1.0, -1.0])));
    let codes = [0, 2, 3].map(|row| Code::from(release.ended[&row].code));
    assert_eq!(codes, [Code::PermissionDenied, Code::AlreadyExists, Code::Aborted]);
    batch.close().await.unwrap();
    assert_eq!(gate_tick(&mut single, 0, 0.0).await.group, "go");
    daemon.await_metric("rid_sessions", &[], 1.0).await;
}

#[tokio::test]
async fn rows_are_reset_administered_recorded_and_moved() {
    let files = Files::new();
    let mut daemon = Daemon::with_settings(GATE, &[("record", &files.path("recordings"))]);
    let mut batch = open_batch(&daemon, open(""), rows(["a", "b", "c"])).await.unwrap();
    tick(&mut batch, input(0, &[0.0; 3]), &[60.0; 3]).await;
    let request = ResetGroupRequest { vehicle_id: "b".into(), group: "go".into(), force: false };
    daemon.admin().await.reset_group(request).await.unwrap();
    let (_, release) = tick(&mut batch, BatchInput { reset: vec![0], ..input(1, &[0.0; 3]) }, &[1.0; 3]).await;
    assert_eq!((groups(&release), &*release.mode_changed), (vec!["go", "go", "halt"], &[0, 1, 0][..]));

    batch.send(Regroup { tick: 2, leave: vec![2], join: rows(["a", "d"]), takeover: false }).await;
    let Message::Regrouped(regrouped) = batch.receive().await.unwrap() else { panic!() };
    assert_eq!(regrouped.refused.iter().map(|row| &*row.vehicle_id).collect::<Vec<_>>(), ["a"]);
    let mut single =
        daemon.open(Open { resume_from: regrouped.left[0].checkpoint.clone(), ..open("c") }).await.unwrap();
    assert_eq!(gate_tick(&mut single, 2, 0.0).await.group, "halt");
    assert_eq!(groups(&tick(&mut batch, input(3, &[0.0, 0.0, 9.0]), &[1.0; 3]).await.1), ["go", "go", "halt"]);

    daemon.stop().await;
    assert_status(batch.receive().await, Code::Unavailable, &["stopping"]);
    assert_mentions(&rid(["replay", &files.path("recordings")]).succeeds().stdout, &["10 ticks"]);
}

#[tokio::test]
async fn every_input_is_answered_and_every_limit_is_named() {
    let daemon = Daemon::with_settings(GATE, &[("max_batch_rows", "3"), ("max_batches", "2")]);
    assert_status(open_batch(&daemon, open(""), rows(0..4)).await, Code::ResourceExhausted, &["max_batch_rows"]);
    let limit = Duration::from_millis(20).try_into().ok();
    let mut late = open_batch(&daemon, Open { output_deadline: limit, ..open("") }, rows(0..2)).await.unwrap();
    let mut wrong = open_batch(&daemon, open(""), rows(2..4)).await.unwrap();
    assert_status(open_batch(&daemon, open(""), rows(4..5)).await, Code::ResourceExhausted, &["max_batches"]);

    late.send(input(0, &[0.0; 2])).await;
    wrong.send(input(0, &[0.0; 2])).await;
    wrong.send(input(1, &[0.0; 3])).await;
    for (batch, reason) in [(&mut late, FallbackReason::Deadline), (&mut wrong, FallbackReason::OutputsSkipped)] {
        batch.receive().await.unwrap();
        let Message::Release(release) = batch.receive().await.unwrap() else { panic!() };
        assert_eq!((release.commands, release.fallback_reasons), (packed(&[-1.0; 2]), vec![reason as u8; 2]));
    }
    assert_status(wrong.receive().await, Code::InvalidArgument, &["16 bytes, got 24"]);
    let flood = vec![Row::default(); 600_000];
    assert_status(open_batch(&daemon, open(""), flood).await, Code::InvalidArgument, &["tags and values"]);
}

#[tokio::test]
async fn a_single_vehicle_is_answered_while_a_batch_on_its_thread_is_at_work() {
    let heavy = GATE.replace("const LIMIT = 5", "let LIMIT = 5 + 0 * sum(sin(x + i) for i in 0:2000)");
    let daemon = Daemon::with_settings(&heavy, &[("workers", "1")]);
    let (mut batch, mut single) =
        (open_batch(&daemon, open(""), rows(0..4096)).await.unwrap(), daemon.open(open("single")).await.unwrap());
    batch.send(input(0, &[0.0; 4096])).await;
    let mut answered = 0;
    let ticking = async {
        loop {
            gate_tick(&mut single, answered, 0.0).await;
            answered += 1;
        }
    };
    tokio::select! {
        flags = batch.receive() => drop(flags.unwrap()),
        () = ticking => {}
    }
    assert!(answered > 10, "{answered}");
}

fn fleet(ids: &[&str]) -> BatchBuilder {
    let constant = |u: f64| {
        move |_: &Values, suspended: &[bool]| {
            Ok(Values::new().with("u", suspended.iter().map(|&off| if off { f64::NAN } else { u }).collect::<Vec<_>>()))
        }
    };
    let builder = Batch::builder(ids.iter().copied()).controller("go", constant(1.0)).controller("halt", constant(0.0));
    builder.group("go", ["go"]).group("halt", ["halt"])
}

#[test]
fn the_client_resumes_elsewhere_with_what_its_rows_missed() {
    let eased = GATE.replace("u = -1", "u = -1 by 0.5").replace("when u > 50 -> out", "");
    let [mut first, second] = [&*eased; 2].map(Daemon::serving);
    let mut batch = fleet(&["a", "b", "c"]).connect_any([first.endpoint(), second.endpoint()]).unwrap();
    let step = |batch: &mut Batch, xs: &[f64], budget| batch.step(&Values::new().with("x", xs), budget).unwrap();
    assert_eq!(step(&mut batch, &[0.0, 9.0, 0.0], PATIENCE).command["u"], [1.0, 0.0, 1.0]);

    first.kill();
    second.signal("STOP");
    batch.reset([1]).and(batch.skip([2])).unwrap();
    let missed = step(&mut batch, &[9.0, 0.0, 9.0], Duration::from_millis(30));
    assert!(matches!((missed.mode(0), missed.mode(2)), (Some(Mode::LocalFallback(_)), None)));
    assert_eq!((&missed.command["u"], missed.mode_changed()), (&[0.5, -1.0, -1.0][..], &[true, false, false][..]));
    second.signal("CONT");
    batch.join([("d".to_owned(), Vec::new())], false, PATIENCE).unwrap();
    assert_eq!(step(&mut batch, &[0.0; 4], PATIENCE).command["u"], [0.0, 1.0, 1.0, 1.0]);

    let left = batch.leave(["a"], PATIENCE).unwrap();
    let mut again = fleet(&["a"]).resume_from([left["a"].clone()]).connect(second.endpoint()).unwrap();
    assert_eq!(step(&mut again, &[0.0], PATIENCE).groups(0)[0].location, "off");
    assert_eq!(batch.vehicle_ids(), ["b", "c", "d"]);
    assert_mentions(
        &fleet(&["x", "b"]).connect(second.endpoint()).err().unwrap().to_string(),
        &["\"b\"", "has a session"],
    );
    assert!(batch.step(&Values::new().with("x", [0.0]), PATIENCE).is_err());
    assert_eq!(batch.fallback()["u"], [0.5; 3]);
}

#[test]
fn the_load_generator_sends_batches() {
    let daemon = Daemon::serving(GATE);
    let flags = ["--vehicles=25", "--batch=10", "--duration=300ms", "--explain", "--checkpoints", "--json"];
    let results = &rid(["load", "--server", &daemon.address].iter().chain(&flags)).succeeds().json_lines()[0];
    assert_eq!([&results["connections"], &results["ticks"], &results["lost_ticks"]], [3, 75, 0]);
    assert_eq!(daemon.metric("rid_ticks_total", &[]), 75.0);
}
