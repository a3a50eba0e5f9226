use std::fs;
use std::path::PathBuf;
use std::process::Command;

use runtime_interchange::proto::Open;
use serde_json::json;

use crate::support::{Daemon, Files, GATE, assert_mentions, eventually, gate_tick, open, rid};

fn recordings(directory: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "mcap")).collect()
}

#[tokio::test]
async fn a_recording_reproduces_every_decision_and_shows_what_another_set_would_do() {
    let files = Files::new();
    let directory = files.path("recordings");
    let mut daemon = Daemon::with_settings(GATE, &[("record", &directory)]);
    rid(["serve", "--record", &directory]).fails_with(&["another daemon"]);
    let first = Open { checkpoints: true, groups: ["go", "halt"].map(String::from).into(), ..open("car/../1") };
    let mut session = daemon.open(first.clone()).await.unwrap();
    gate_tick(&mut session, 0, 3.0).await;
    session.input(1, vec![f64::NAN]).await.unwrap();
    gate_tick(&mut session, 2, 9.0).await;
    daemon.reload(&GATE.replace("LIMIT = 5", "LIMIT = 10")).await;
    let resume_from = gate_tick(&mut session, 3, 9.0).await.checkpoint;
    let mut session = daemon.open(Open { resume_from, takeover: true, ..first }).await.unwrap();
    gate_tick(&mut session, 4, 0.0).await;
    gate_tick(&mut session, 5, 0.0).await;
    session.pipelined(6, vec![0.0], vec![vec![99.0], vec![0.0]]).await.unwrap();
    rid(["admin", "reset", "car/../1", "go", "--server", &daemon.address]).succeeds();
    gate_tick(&mut session, 7, 0.0).await;
    daemon.stop().await;

    let replayed = rid(["replay", "--json", &directory]).succeeds().json_lines();
    let groups: Vec<_> = replayed.iter().map(|tick| tick["group"].clone()).collect();
    assert_eq!(json!(groups), json!(["go", "", "halt", "halt", "halt", "go", "halt", "go"]));
    assert_mentions(&rid(["replay", &directory]).stdout, &["tick 3: moves to version", "all 8 recorded decisions"]);

    // Its own countdown starts a tick later, and carries over the resume.
    let stricter = files.write("stricter.vdta", GATE.replace("LIMIT = 5", "LIMIT = 2"));
    let compared = rid(["replay", "--json", &stricter, &directory]).succeeds().json_lines();
    let differing: Vec<_> =
        compared.iter().filter(|tick| tick["differs"] == true).map(|tick| tick["tick"].clone()).collect();
    assert_eq!(json!(differing), json!([0, 5, 6]));
    assert_mentions(
        &rid(["replay", &stricter, &directory]).stdout,
        &["tick 0 differs: recorded go [1.0], replayed halt [0.0]", "3 of 8"],
    );
    let needier = files.write("needier.vdta", GATE.replace("input x", "input y: bool input x"));
    rid(["replay", &needier, &directory]).fails_with(&["no recorded session fits", "`y` is missing"]);
    rid(["replay", "--vehicle", "bus", &directory]).fails_with(&["no recorded session"]);
}

#[tokio::test]
async fn replay_fails_on_a_damaged_recording_and_on_a_decision_that_differs() {
    let files = Files::new();
    let mut daemon = Daemon::with_settings(GATE, &[("record", &files.path("recordings"))]);
    gate_tick(&mut daemon.open(open("car")).await.unwrap(), 0, 1.2345).await;
    daemon.stop().await;
    let recorded = fs::read(&recordings(&files.path("recordings"))[0]).unwrap();
    let with_other_input = |bytes: &[u8]| {
        let at = bytes.windows(8).position(|window| window == 1.2345_f64.to_le_bytes());
        at.map_or(bytes.to_vec(), |at| [&bytes[..at], &9_f64.to_le_bytes(), &bytes[at + 8..]].concat())
    };
    rid(["replay", &files.write("damaged.mcap", with_other_input(&recorded))]).fails_with(&["damaged"]);

    files.write("recordings/a.mcap", with_other_input(&recorded));
    rid(["replay", &files.path("recordings")]).fails_with(&["a.mcap", "damaged", "all 1 recorded"]);
    rid(["replay", &files.write("stub.mcap", &recorded[..30])]).fails_with(&["no tick"]);

    let mut forged = mcap::Writer::new(fs::File::create(files.path("forged.mcap")).unwrap()).unwrap();
    let metadata = [("format_version".to_owned(), "1".to_owned())].into();
    forged.write_metadata(&mcap::records::Metadata { name: "rid".into(), metadata }).unwrap();
    for message in mcap::MessageStream::new(&recorded).unwrap().map(Result::unwrap) {
        forged.write(&mcap::Message { data: with_other_input(&message.data).into(), ..message }).unwrap();
    }
    drop(forged);
    rid(["replay", &files.path("forged.mcap")])
        .fails_with(&["tick 0 differs", "1 of 1 recorded decisions were not reproduced"]);

    // Repair leaves another tool's file alone.
    let foreign = fs::read(files.path("forged.mcap")).unwrap();
    let path = files.write("kept/rid-00000001-20260101T000000Z.mcap", &foreign[..foreign.len() - 10]);
    Daemon::with_settings(GATE, &[("record", &files.path("kept"))]).stop().await;
    assert_eq!(fs::read(path).unwrap(), foreign[..foreign.len() - 10]);
}

#[tokio::test]
async fn files_rotate_within_the_budget_and_each_stands_alone() {
    let files = Files::new();
    let (directory, bystander) = (files.path("recordings"), files.write("recordings/keep.txt", "mine"));
    let mut daemon = Daemon::with_settings(GATE, &[("record", &directory), ("record_budget_mb", "1")]);
    let mut session = daemon.open(open("car")).await.unwrap();
    for tick in 0..12_000 {
        gate_tick(&mut session, tick, (tick % 7) as f64).await;
    }
    daemon.stop().await;

    let kept = recordings(&directory);
    assert!(
        kept.len() >= 4 && kept.iter().map(|path| path.metadata().unwrap().len()).sum::<u64>() <= 1 << 20,
        "{kept:?}"
    );
    kept.iter().for_each(|path| _ = rid(["replay".as_ref(), path.as_os_str()]).succeeds());
    let ticks: Vec<_> =
        rid(["replay", "--json", &directory]).json_lines().iter().map(|line| line["tick"].as_u64().unwrap()).collect();
    assert!(ticks[0] > 0 && ticks.iter().copied().eq(ticks[0]..12_000));
    assert!(fs::exists(bystander).unwrap());
}

#[tokio::test]
async fn a_killed_daemons_file_is_readable_and_the_next_start_closes_it() {
    let files = Files::new();
    let directory = files.path("recordings");
    let mut daemon = Daemon::with_settings(GATE, &[("record", &directory)]);
    let mut session = daemon.open(open("car")).await.unwrap();
    for tick in 0..50 {
        gate_tick(&mut session, tick, 0.0).await;
    }
    daemon.await_metric("rid_recording_ticks_total", &[], 50.0).await;
    daemon.kill();
    assert_mentions(&rid(["replay", &directory]).succeeds().stdout, &["cut off", "all 50 recorded"]);

    Daemon::with_settings(GATE, &[("record", &directory)]).stop().await;
    let closed = fs::read(&recordings(&directory)[0]).unwrap();
    assert_eq!(mcap::MessageStream::new(&closed).unwrap().map(Result::unwrap).count(), 52);
}

#[tokio::test]
async fn a_disk_that_refuses_stops_no_tick_and_the_gap_is_counted_and_marked() {
    let files = Files::new();
    let directory = files.path("recordings");
    // A limit on file size fails a write as a full disk does, and needs no privileges.
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 200 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_rid")]);
    let mut daemon = Daemon::launch(limited, GATE, &[("record", &directory)]).reading_logs();
    let mut session = daemon.open(open("car")).await.unwrap();
    for tick in 0..3000 {
        assert_eq!(gate_tick(&mut session, tick, 0.0).await.group, "go");
    }
    daemon.logged("cannot record").await;
    let counts =
        || ["rid_recording_ticks_total", "rid_recording_dropped_ticks_total"].map(|name| daemon.metric(name, &[]));
    eventually("every tick is accounted for", async || counts().iter().sum::<f64>() == 3000.0).await;
    let [recorded, dropped] = counts();
    eventually("the gap is marked", async || {
        rid(["replay", &directory]).stdout.contains(&format!("\n{dropped} ticks were not"))
    })
    .await;

    gate_tick(&mut session, 3000, 0.0).await;
    daemon.stop().await;
    assert_mentions(&rid(["replay", &directory]).succeeds().stdout, &[&format!("all {} recorded", recorded + 1.0)]);
}

/// The ticks that a reader finds through the summary and the indexes alone.
fn indexed_ticks(path: &PathBuf) -> usize {
    let bytes = fs::read(path).unwrap();
    let summary = mcap::Summary::read(&bytes).unwrap().unwrap();
    let indexes = summary.chunk_indexes.iter().filter(|chunk| chunk.message_index_length > 0);
    let indexes = indexes.flat_map(|chunk| summary.read_message_indexes(&bytes, chunk).unwrap());
    indexes.filter(|(channel, _)| channel.topic == "/ticks").map(|(_, entries)| entries.len()).sum()
}

#[tokio::test]
async fn repair_keeps_every_whole_chunk_after_a_power_cut() {
    let files = Files::new();
    let directory = files.path("recordings");
    let mut daemon = Daemon::with_settings(GATE, &[("record", &directory)]);
    for chunk in 1..=3 {
        let mut session = daemon.open(open(&format!("car-{chunk}"))).await.unwrap();
        gate_tick(&mut session, 0, f64::from(chunk) + 0.2345).await;
        daemon.await_metric("rid_recording_ticks_total", &[], chunk.into()).await;
    }
    daemon.kill();
    let path = &recordings(&directory)[0];
    let bytes = fs::read(path).unwrap();
    let tick_in = |chunk: f64| bytes.windows(8).position(|window| window == (chunk + 0.2345).to_le_bytes()).unwrap();
    for (zeros, word) in [(tick_in(3.0)..bytes.len(), "cut off"), (tick_in(2.0)..tick_in(2.0) + 40, "damaged")] {
        let mut torn = bytes.clone();
        torn[zeros].fill(0);
        fs::write(path, torn).unwrap();
        let replayed = rid(["replay", &directory]);
        assert_mentions(&(replayed.stdout + &replayed.stderr), &[word]);
        Daemon::with_settings(GATE, &[("record", &directory)]).stop().await;
        assert_mentions(&rid(["replay", &directory]).succeeds().stdout, &["all 2 recorded"]);
        assert_eq!(indexed_ticks(path), 2);
    }
}

#[tokio::test]
async fn a_disk_that_fills_at_any_point_loses_only_what_did_not_fit() {
    let files = Files::new();
    let mut daemon = Daemon::with_settings(GATE, &[("record", &files.path("whole"))]);
    let mut session = daemon.open(open("car")).await.unwrap();
    for tick in 0..3 {
        gate_tick(&mut session, tick, 0.0).await;
        daemon.await_metric("rid_recording_ticks_total", &[], (tick + 1) as f64).await;
    }
    daemon.stop().await;
    let whole = fs::read(&recordings(&files.path("whole"))[0]).unwrap();
    let chunks = mcap::Summary::read(&whole).unwrap().unwrap().chunk_indexes;
    let ends: Vec<_> = chunks.iter().map(|chunk| (chunk.chunk_start_offset + chunk.chunk_length) as usize).collect();
    let ends = &ends[ends.len() - 3..];
    let lengths: Vec<_> = (ends[0]..ends[2] + 200).step_by(7).chain([ends[1] - 1, ends[1], whole.len() - 1]).collect();
    let name = |number: usize| format!("cut/rid-{number:08}-20260101T000000Z.mcap");
    for (number, &length) in lengths.iter().enumerate() {
        files.write(&name(number), &whole[..length]);
    }
    // The first start has no room for the endings either.
    let mut limited = Command::new("sh");
    limited.args(["-c", "trap '' XFSZ; ulimit -f 1 && exec \"$0\" \"$@\"", env!("CARGO_BIN_EXE_rid")]);
    Daemon::launch(limited, GATE, &[("record", &files.path("cut"))])
        .reading_logs()
        .logged("cannot close a recording")
        .await;
    Daemon::with_settings(GATE, &[("record", &files.path("cut"))]).stop().await;
    for (number, length) in lengths.iter().enumerate() {
        let fitted = ends.iter().filter(|end| *end <= length).count();
        assert_eq!(indexed_ticks(&files.path(&name(number)).into()), fitted, "{length} of {ends:?}");
    }
}
