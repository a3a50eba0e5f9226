//! Nothing disturbs a vehicle that did no wrong.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use runtime_interchange::proto::{GroupOutput, Input, ListSetsRequest, Open, Outputs};

use crate::support::{Daemon, Files, GATE, eventually, gate_tick, open, program, repository};

#[tokio::test]
async fn backlogs_of_heavy_ticks_take_turns() {
    let heavy = "policyset s { input x: float output u: float fallback u = 0
        group g { suspend when x > 0 or sum(sum(sin(x + i + j / 7) for j in 0:200) for i in 0:200) > 1e9 } }";
    let daemon = Daemon::with_settings(heavy, &[("workers", "1"), ("keepalive_timeout", "1m")]);
    let sessions = [daemon.open(open("a")).await.unwrap(), daemon.open(open("b")).await.unwrap()];
    daemon.signal("STOP");
    for (session, tick) in sessions.iter().flat_map(|session| (0..201).map(move |tick| (session, tick))) {
        session.send(Input { tick, values: vec![(tick % 2) as f64] }).await;
        session.send(Outputs { tick, groups: vec![GroupOutput { values: vec![1.0] }] }).await;
    }
    tokio::time::sleep(Duration::from_millis(200)).await;
    daemon.signal("CONT");
    // Every tick changes the mode, so the log shows the order in which they ran.
    let order = || {
        daemon.logs().into_iter().filter(|line| line["message"] == "mode change").map(|line| line["vehicle"].clone())
    };
    eventually("all ticks are done", async || order().count() == 400).await;
    // In the last run the other session has nothing left to wait for.
    let longest = order().collect::<Vec<_>>().chunk_by(|a, b| a == b).map(<[_]>::len).rev().skip(1).max();
    assert!(longest <= Some(10), "{longest:?} ticks in a row");
}

#[tokio::test]
async fn opens_that_time_out_during_a_pause_end_no_session_of_their_gateway() {
    let daemon = Daemon::with_settings(GATE, &[("keepalive_timeout", "1m")]);
    let gateway = daemon.connect().await;
    let mut live = gateway.open(open("live")).await.unwrap();
    daemon.signal("STOP");
    let give_up =
        |_| tokio::time::timeout(Duration::from_millis(300), gateway.open(Open { takeover: true, ..open("live") }));
    assert!(futures_util::future::join_all((0..500).map(give_up)).await.iter().all(Result::is_err));
    tokio::time::sleep(Duration::from_millis(200)).await;
    daemon.signal("CONT");
    assert_eq!(gate_tick(&mut live, 0, 0.0).await.group, "go");
    assert_eq!(gate_tick(&mut live, 1, 0.0).await.group, "go");
}

#[tokio::test]
async fn a_flood_of_resets_stays_bounded() {
    let daemon = Daemon::with_settings(GATE, &[("workers", "1"), ("keepalive_timeout", "1m")]);
    let mut neighbour = daemon.open(open("neighbour")).await.unwrap();
    let frame = |kind: u8, flags: u8, stream: u32, body: &[u8]| {
        [&[0, 0, body.len() as u8, kind, flags][..], &stream.to_be_bytes(), body].concat()
    };
    let mut flood = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec(), frame(4, 0, 0, &[])].concat();
    for stream in (1..1_000_000).step_by(2) {
        // The headers of a POST to http://a/, and its cancellation.
        flood.extend(frame(1, 4, stream, &[0x83, 0x86, 0x84, 1, 1, b'a']));
        flood.extend(frame(3, 0, stream, &[0, 0, 0, 8]));
    }
    let mut socket = TcpStream::connect(&daemon.address).unwrap();
    let flooding = std::thread::spawn(move || drop(socket.write_all(&flood)));
    for tick in (0..).take_while(|&tick| tick == 0 || !flooding.is_finished()) {
        assert_eq!(gate_tick(&mut neighbour, tick, 0.0).await.group, "go");
        assert!(daemon.metric("process_resident_memory_bytes", &[]) < 150e6);
    }
}

#[tokio::test]
async fn a_slow_proof_delays_neither_a_revocation_nor_another_set() {
    let files = Files::new();
    let tokens = files.write("tokens", "old-token-0123456789 *");
    let daemon = Daemon::with_settings(GATE, &[("require_proved", "true"), ("tokens_file", &tokens)]);
    let claims: String = (0..5000).map(|n| format!("ensure c{n}: slow implies abs(v) <= {}\n", 1 + n)).collect();
    let slow = fs::read_to_string(repository("tests/cases/boxes.vdta"))
        .unwrap()
        .replace("  ensure stops", &(claims + "ensure stops"));
    fs::rename(daemon.files.write("next", slow), daemon.files.path("policies/a.vdta")).unwrap();
    daemon.files.write("policies/b.vdta", GATE.replace("policyset gate", "policyset quick"));
    files.write("tokens", "new-token-0123456789 *");

    let listed = async || daemon.admin().await.list_sets(ListSetsRequest {}).await.unwrap().into_inner();
    eventually("the quick set is served", async || listed().await.sets.len() > 1).await;
    let revoked = daemon.endpoint().token("old-token-0123456789").connect().await.unwrap();
    let is_refused =
        async || revoked.open(open("car")).await.is_err_and(|it| it.code() == tonic::Code::Unauthenticated);
    eventually("the token is revoked", is_refused).await;
    let listed = listed().await;
    assert!(listed.sets.iter().map(|set| &set.name).eq(["gate", "quick"]) && listed.errors.is_empty(), "{listed:?}");
}

#[tokio::test]
async fn a_restart_after_a_bad_edit_serves_the_last_good_versions() {
    let files = Files::new();
    let serve = |policies: &str| {
        let mut command = program();
        command.args(["serve", "--log-format=json", "--listen=127.0.0.1:0", "--metrics-listen=127.0.0.1:0"]);
        command.args(["--policies", &files.path(policies), "--last-good", &files.path("state")]);
        Daemon::spawn(&mut command, Files::new()).reading_logs()
    };
    let served = async |daemon: &Daemon| {
        let listed = daemon.admin().await.list_sets(ListSetsRequest {}).await.unwrap().into_inner();
        (listed.sets.into_iter().map(|set| (set.name, set.policy_version)).collect::<Vec<_>>(), listed.errors.len())
    };
    files.write("policies/a.vdta", crate::support::utf16(GATE));
    files.write("policies/gone.vdta", GATE.replace("gate", "gone"));
    drop(serve("policies"));
    fs::remove_file(files.path("policies/gone.vdta")).unwrap();
    files.write("policies/b.vdta", GATE.replace("gate", "other"));
    let (good, _) = served(&serve("policies")).await;
    assert_eq!(good.len(), 2);

    files.write("policies/a.vdta", &GATE[..90]);
    files.write("policies/0-copy.vdta", GATE.replace("gate", "other").replace("= 5", "= 6"));
    files.write("policies/new.vdta", "never good");
    for _ in 0..2 {
        let daemon = serve("policies");
        assert_eq!(served(&daemon).await, (good.clone(), 3));
        assert_eq!(daemon.logged("starting from the last good version").await["level"], "ERROR");
    }
    // A file that claims a broken one's set, and then one that is overwritten with it.
    fs::rename(files.path("policies/0-copy.vdta"), files.path("policies/c.vdta")).unwrap();
    files.write("policies/c.vdta", GATE.replace("= 5", "= 6"));
    let daemon = serve("policies");
    files.write("policies/b.vdta", GATE);
    daemon.admin().await.reload(runtime_interchange::proto::ReloadRequest {}).await.unwrap();
    assert_eq!(served(&daemon).await.0, good);
    drop(daemon);
    assert_eq!(served(&serve("policies")).await.0, good);
    assert_eq!(served(&serve("unmounted")).await, (good, 1));
}
